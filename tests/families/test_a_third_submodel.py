"""A family with three roles, whose mean is not μ, needs no change to what lies above it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from bayesbetalink.data import build
from bayesbetalink.estimands.impact import impact
from bayesbetalink.estimands.prediction import predict
from bayesbetalink.estimators import point
from bayesbetalink.estimators.mle import hypotheses
from bayesbetalink.families import FAMILIES
from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.interface import Quantity, Terms
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import ops

ZERO = Role("zero", "delta", "nu", "ν", "W", slope_sd=1.0)


class WithZeros(Beta):
    """0 with probability ν, and otherwise the beta. Only what a fit and its means need."""

    roles = (MEAN, DISPERSION, ZERO)

    def allows(self, y):
        return y < 1

    def prepare(self, y):
        return np.vstack([super().prepare(np.where(y > 0, y, 0.5)), y > 0])

    def terms(self, outputs, prepared):
        beta, inside, nu = super().terms(outputs, prepared[:2]), prepared[2], ops.expit(outputs[2])
        information = np.zeros((2, 3, 3, len(nu)))
        information[:, :2, :2] = beta.information * np.array([1 - nu, inside])[:, None, None]
        information[:, 2, 2] = nu * (1 - nu)
        llf = np.where(inside, beta.llf + np.log1p(-nu), np.log(nu))
        return Terms(llf, np.vstack([beta.score * inside, 1 - inside - nu]), information)

    def guess(self, y, earlier, average, by_row):
        return np.zeros(len(y))

    def rough_information(self, outputs):
        return 1.0, 1.0, 1.0

    @property
    def quantities(self):
        return {"mean": Quantity((MEAN, ZERO), lambda t, z: ops.expit(t) * ops.expit(-z), units=1)}


RNG = np.random.default_rng(0)
x, w = RNG.random((2, 800))
TRUTH = np.array([-1.0, 4.0, -2.0, -1.5, 1.0, -1.0, 3.0])


def parts(params, x=x, w=w):
    lam = params[6]
    mu = 1 - (1 + lam * np.exp(params[0] + params[1] * x)) ** (-1 / lam)
    return mu, special.expit(params[2]) ** -2 - 1, special.expit(params[3:6] @ [1 + 0 * x, x, w])


def mean(params, **moved):
    mu, _, nu = parts(params, **moved)
    return mu * (1 - nu)


def simulate():
    mu, phi, nu = parts(TRUTH)
    return RNG.beta(mu * phi, (1 - mu) * phi) * (RNG.random(len(x)) > nu)


y = simulate()


def llf(params):
    mu, phi, nu = parts(params)
    inside = stats.beta.logpdf(np.where(y > 0, y, 0.5), mu * phi, (1 - mu) * phi) + np.log1p(-nu)
    return np.where(y > 0, inside, np.log(nu)).sum()


def gradient(function, params):
    return np.array([function(params + h) - function(params - h) for h in 1e-4 * np.eye(7)]) / 2e-4


@pytest.fixture
def fitted(monkeypatch):
    monkeypatch.setitem(FAMILIES, "zeros", WithZeros())
    columns = pd.DataFrame({"one": 1.0, "x": x, "w": w})
    source = build.from_arrays(y, (columns[["one", "x"]], None, columns), None, (0, 1), "zeros")
    problem = Problem.of(source, "aranda_ordaz", "logit", "logit")
    return point.fit(problem, "newton", "observed", None, None, None, 200)


def test_the_fit_and_its_covariance_against_scipy(fitted):
    theta, best = fitted.estimate.theta, optimize.minimize(lambda p: -llf(p), TRUTH)
    assert list(fitted.problem.labels[3:]) == ["delta[one]", "delta[x]", "delta[w]", "lambda_mu"]
    assert fitted.estimate.llf == pytest.approx(-best.fun, abs=1e-7)
    hessian = gradient(lambda p: gradient(llf, p), theta)
    assert_allclose(fitted.root @ fitted.root.T, np.linalg.inv(-hessian), rtol=1e-4, atol=1e-6)
    factors = fitted.likelihood.information_factors(fitted.estimate.x)
    assert_allclose(sum(f @ f.T for f in factors), fitted.estimate.evaluation.expected, atol=1e-8)


def test_a_test_in_the_third_submodel(fitted):
    best = optimize.minimize(lambda p: -llf(np.insert(p, 5, 0)), np.delete(TRUTH, 5))
    table = fitted.test(lambda *fit: hypotheses.stated(*fit, "delta[w]", False))
    assert table.loc["lr", "statistic"] == pytest.approx(2 * (fitted.estimate.llf + best.fun), 1e-5)


def test_means_and_impacts_are_those_of_y(fitted):
    def impacts(params):
        moves = ({"x": x + 1e-4}, {"x": x - 1e-4}), ({"w": w + 1e-4}, {"w": w - 1e-4})
        return np.array([(mean(params, **a) - mean(params, **b)).mean() / 2e-4 for a, b in moves])

    theta, asked = fitted.estimate.theta, (fitted.problem, fitted.uncertainty)
    table = impact(*asked, None, None, True, 0.05)
    assert list(table.index) == ["x", "w"]
    assert_allclose(table["estimate"], impacts(theta), rtol=1e-6)
    assert_allclose(
        table["se"], np.linalg.norm(fitted.root.T @ gradient(impacts, theta), axis=0), 1e-5
    )
    band = predict(*asked, None, "mean", "delta", None, 0.9)
    se = np.linalg.norm(fitted.root.T @ gradient(mean, theta), axis=0)
    assert_allclose(band["estimate"], mean(theta), rtol=1e-12)
    assert_allclose(band["upper"] - band["lower"], 2 * stats.norm.isf(0.45) * se, rtol=1e-4)
