"""LOO, predictive checks, Bayes factors and the priors' influence."""
