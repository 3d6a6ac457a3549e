"""k of n: the beta-binomial."""
