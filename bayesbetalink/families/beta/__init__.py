"""The beta distribution: for NumPy, as a compiled kernel, and for PyMC."""
