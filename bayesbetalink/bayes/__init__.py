"""The model as a PyTensor graph: priors, MAP, NUTS and the checks of a posterior."""
