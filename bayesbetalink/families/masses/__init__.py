"""The beta distribution with masses at 0 and 1: ordered or inflated, for NumPy and for PyMC."""
