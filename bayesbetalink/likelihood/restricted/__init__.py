"""Restricted likelihood: what estimating the mean costs the dispersion and the sds."""
