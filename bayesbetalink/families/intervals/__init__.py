"""A proportion that is known only to lie in an interval: a class, or a rounded value."""
