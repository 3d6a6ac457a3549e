"""A kind of response is a `Response` and a `Family`. The beta-binomial, written here, fits."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.design import build
from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.beta.kernel import shape_parameters
from bayesbetalink.families.interface import Terms
from bayesbetalink.families.response import Response

MOST = 12


class BetaBinomial(Beta):
    def terms(self, outputs, prepared):
        k, n = prepared
        llf, score, observed = derivatives(k, n, *outputs)
        every = np.arange(MOST + 1)[:, None]
        heights, scores, _ = derivatives(np.minimum(every, n), n, *outputs)
        expected = np.einsum("kn,ikn,jkn->ijn", np.exp(heights) * (every <= n), scores, scores)
        return Terms(llf, score, np.array([expected, observed]))

    def guess(self, y, *others):
        return super().guess(0.05 + 0.9 * y, *others)


def derivatives(k, n, logit_mu, log_phi):
    (a, b), mu = shape_parameters(logit_mu, log_phi), special.expit(logit_mu)

    def rises(order):
        ends = (a, k), (b, n - k), (a + b, n)
        return (special.polygamma(order, z + m) - special.polygamma(order, z) for z, m in ends)

    (A, B, C), (AA, BB, CC), v = rises(0), rises(1), a * (1 - mu)
    score = np.array([v * (A - B), a * (A - C) + b * (B - C)])
    mixed = score[0] + v * (a * AA - b * BB)
    second = [
        [(1 - 2 * mu) * score[0] + v**2 * (AA + BB), mixed],
        [mixed, score[1] + a**2 * AA + b**2 * BB - (a + b) ** 2 * CC],
    ]
    return stats.betabinom.logpmf(k, n, a, b), score, -np.array(second)


@dataclass(frozen=True, eq=False)
class Counts(Response):
    trials: np.ndarray = field(kw_only=True)

    def take(self, rows):
        return replace(super().take(rows), trials=self.trials[rows])

    @cached_property
    def prepared(self):
        return np.array([np.round(self.y * self.trials), self.trials])

    @property
    def places(self):
        return super().places._make(np.repeat([[False], [False], [True]], self.rows, axis=1))

    def draw(self, outputs, rng):
        return rng.binomial(self.trials, super().draw(outputs, rng)) / self.trials


@pytest.fixture
def data(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(150), "n": rng.integers(4, MOST + 1, 150)})
    frame["g"] = np.arange(150) // 10
    mu = special.expit(2 * frame.x - 1 + rng.normal(0, 0.6, 15)[frame.g])
    frame["k"] = rng.binomial(frame.n, rng.beta(5 * mu, 5 * (1 - mu)))

    def counts(y, family, weights):  # in place of an option
        return Counts((frame.k / frame.n).to_numpy(), BetaBinomial(), trials=frame.n.to_numpy())

    monkeypatch.setattr(build, "Response", counts)
    return frame.assign(y=(frame.k + 0.5) / (frame.n + 1))


def log_mass(data, eta, log_phi):
    return stats.betabinom.logpmf(data.k, data.n, *shape_parameters(eta, log_phi))


def test_without_groups(data):
    model = bbl.BetaModel("y ~ x", data, "logit", "log_precision")
    fit, x = model.fit("mle"), data.x.to_numpy()
    theirs = optimize.minimize(lambda p: -log_mass(data, p[0] + p[1] * x, p[2]).sum(), [0, 0, 1])
    assert_allclose([*fit.params, fit.llf], [*theirs.x, -theirs.fun], rtol=1e-4)
    assert_allclose(model.fit().params, fit.params, atol=0.3 * fit.bse.min())
    refits = fit.bootstrap(40, random_seed=1, n_jobs=1, progressbar=False)
    assert_allclose(refits.bse, fit.bse, rtol=0.3)


def test_with_groups(data):
    fit = bbl.BetaModel("y ~ x + (1 | g)", data, "logit", "log_precision").fit("mle")
    (intercept, slope, log_phi, sd), u = fit.params, fit.group_effects()["estimate"].to_numpy()

    def joint(u):
        rows = log_mass(data, intercept + slope * data.x.to_numpy() + u[data.g], log_phi)
        return np.bincount(data.g, rows) + stats.norm.logpdf(u, 0, sd)

    below, at, above = (joint(u + h) for h in (-1e-3, 0, 1e-3))
    assert_allclose((above - below) / 2e-3, 0, atol=1e-4)
    laplace = at - np.log((2 * at - above - below) / 1e-6 / (2 * np.pi)) / 2
    assert fit.llf == pytest.approx(laplace.sum(), abs=1e-4)
