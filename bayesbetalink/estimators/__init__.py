"""Estimators: from a problem to an estimate or draws of θ, and what can be asked of those."""
