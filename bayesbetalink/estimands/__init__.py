"""Estimands: functions of θ with labels, which any estimator's uncertainty turns into a table."""
