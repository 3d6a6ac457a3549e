"""An estimand that gives only its values gets a table from every estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.results.result import record_of


class Ratio(Estimand):
    """The temperature at which η is 0 in the first batch."""

    index = ("ratio",)

    def value(self, theta):
        return -theta[..., [0]] / theta[..., [10]]


def row(result):
    return record_of(result).uncertainty.table([Ratio()], 0.1).loc["ratio"]


def test_the_delta_method(fit):
    (a, b), covariance = fit.params.iloc[[0, 10]], fit.cov_params().iloc[[0, 10], [0, 10]]
    gradient = np.array([-1 / b, a / b**2])
    se = np.sqrt(gradient @ covariance.to_numpy() @ gradient)
    assert_allclose(
        row(fit), -a / b + np.array([0, 1, -1.6448536, 1.6448536]) * se + [0, a / b, 0, 0]
    )


@pytest.mark.parametrize("kind", ["bootstrap", "posterior"])
def test_draws(fit, post, kind):
    result = post if kind == "posterior" else fit.bootstrap(99, random_seed=0)
    draws = post.draws if kind == "posterior" else result.params
    ratios = -draws["beta[Intercept]"] / draws["beta[temp]"]
    centre = ratios.median() if kind == "posterior" else row(fit)["estimate"]
    limits = np.quantile(ratios, [0.05, 0.95], method="weibull")
    estimate, se, lower, upper = row(result)
    assert_allclose([estimate, se], [centre, ratios.std()])
    if kind == "posterior":
        assert_allclose([lower, upper], limits)
    else:  # widened by the bootstrap-t, which with 20 df reaches 1.725·√(32/20) errors
        assert lower <= limits[0] < limits[1] <= upper
        assert (upper - lower) / 2 == pytest.approx(2.18 * row(fit)["se"], rel=0.2)
