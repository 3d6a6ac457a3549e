"""Predictions and impacts: functions of θ, with a band from a covariance or from draws."""
