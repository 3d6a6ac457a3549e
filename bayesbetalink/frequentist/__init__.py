"""Maximum likelihood: the optimiser, and the inference that rests on it."""
