"""The posterior as a PyMC model, which defines it."""
