"""A covariance structure is one class. Compound symmetry, written here, is the nested model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from bayesbetalink.bayes.priors.small_matrices import cholesky
from bayesbetalink.design.formula import group_encoder
from bayesbetalink.structures import STRUCTURES, Structure


class CompoundSymmetry(Structure):
    name, symbol, prior = "compound", "rho", "uniform"

    @property
    def sd_of(self):
        return [0] * self.size

    @property
    def pairs(self):
        return [(0, 1)]

    @property
    def limits(self):
        return -1 / (self.size - 1), 1.0

    def labels(self, columns, factor):
        return [f"sd[each|{factor}]", f"rho[each|{factor}]"]

    def correlations(self, values):
        return np.where(np.eye(self.size), 1.0, values[..., 1, None, None])

    def whitening(self, exact):
        return np.eye(self.size)

    def coordinates(self, whitening, held):
        return Eigenvalues(self.projections)

    @property
    def projections(self):
        level = np.full((self.size, self.size), 1 / self.size)
        return np.array([level, np.eye(self.size) - level])

    def directions(self, axes):
        return self.projections @ axes @ axes.T

    @property
    def prior_shapes(self):
        return [1.0]

    def correlation_root(self, variables):
        rho, columns = self.limits[0] + np.ptp(self.limits) * next(variables), range(self.size)
        lower = cholesky([[1.0 if i == j else rho for j in columns] for i in columns])
        return (row[: i + 1] for i, row in enumerate(lower))


class Eigenvalues(NamedTuple):
    """Their signed roots."""

    projections: np.ndarray
    size: int = 2

    def whitened(self, point, unit):
        return np.tensordot((unit * point) ** 2, self.projections, 1)

    def point(self, whitened, unit):
        ranks = np.trace(self.projections, axis1=1, axis2=2)
        return np.sqrt(np.tensordot(self.projections, whitened) / ranks) / unit


@pytest.fixture
def models(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(240) // 12, "f": np.arange(240) % 3, "x": rng.random(240)})
    eta = data.x + rng.normal(0, 0.6, 20)[data.g] + rng.normal(0, 0.4, (20, 3))[data.g, data.f]
    data = data.assign(y=rng.beta(40 * special.expit(eta), 40 * special.expit(-eta)))[7:]
    nested = bbl.BetaModel("y ~ x + (1 | g) + (1 | g:f)", data, "logit", "logit")
    monkeypatch.setattr(group_encoder, "Unstructured", CompoundSymmetry)  # in place of a syntax
    monkeypatch.setitem(STRUCTURES, "compound", CompoundSymmetry)
    return bbl.BetaModel("y ~ x + (0 + C(f) | g)", data, "logit", "logit"), nested


@pytest.mark.parametrize("method", ["mle", "reml"])
def test_fits(models, method, tmp_path):
    models[0].fit(method).save(tmp_path / "fit.bbl")
    ours, nested = bbl.load(tmp_path / "fit.bbl"), models[1].fit(method)
    between, within = nested.params.filter(like="sd[") ** 2
    assert ours.llf == pytest.approx(nested.llf, abs=1e-5)
    assert ours.params["sd[each|g]"] ** 2 == pytest.approx(between + within, rel=1e-4)
    assert ours.params["rho[each|g]"] == pytest.approx(between / (between + within), rel=1e-4)
    assert_allclose(ours.conf_int()[:3], nested.conf_int()[:3], rtol=2e-3)
    assert_allclose(*(each.predict(interval="delta") for each in (ours, nested)), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
def test_a_posterior(models):
    post, fit = models[0].sample(150, 100, 1, random_seed=1, progressbar=False), models[0].fit()
    assert (abs(post.draws.median() - fit.params) < 0.6 * fit.bse).all()
    assert_allclose(post.idata.posterior["rho"].squeeze(), post.draws["rho[each|g]"])
    assert "rho" in models[0].to_pymc().named_vars
