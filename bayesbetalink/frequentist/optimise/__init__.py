"""From a start to the nearest maximum, with a verdict on each λ."""
