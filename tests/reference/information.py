"""The expected information, checked by simulation."""

import numpy as np

from bayesbetalink.likelihood.chain import jacobian


def assert_information_is_the_variance_of_the_score(likelihood, x, copies):
    """To four standard errors, over this many samples drawn at the working vector x."""
    rows = np.tile(np.arange(likelihood.nobs), copies)
    many = likelihood.on(likelihood.design.expanded().take(rows))
    y = many.family.draw(many.outputs(likelihood.layout.to_theta @ x), np.random.default_rng(2))
    jets, terms = many.on(many.design.with_response(y=y)).rows(x)
    blocks = zip(many.submodels, jets, terms.score, strict=True)
    scores = np.vstack([jacobian(each.predictor.basis, jet.first) * u for each, jet, u in blocks])
    products = scores[:, None] * scores
    error = products.std(axis=-1) * np.sqrt(scores.shape[1]) / copies
    assert (
        np.abs(products.sum(axis=-1) / copies - likelihood.evaluate(x).expected) < 4 * error
    ).all()
