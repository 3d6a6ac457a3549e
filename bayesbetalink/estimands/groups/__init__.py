"""Estimands of a model with group terms."""
