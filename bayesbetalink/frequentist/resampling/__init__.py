"""Simulated and resampled data, and what their refits say."""
