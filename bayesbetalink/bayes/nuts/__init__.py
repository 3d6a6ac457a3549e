"""The same posterior without PyMC, compiled once, and NUTS on it."""
