"""From a design and its links to a function of one vector, with its derivatives."""
