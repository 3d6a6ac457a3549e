"""Group terms: the likelihood with their normal effects integrated out, after Laplace."""
