"""Hypotheses as linear equations, and the statistics that test them."""
