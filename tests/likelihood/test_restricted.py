"""REML's estimates: published values, glmmTMB's, and the equations written out with SciPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from tests.reference.groups import data_of
from tests.reference.kinds import KINDS, law

R = json.loads((Path(__file__).parents[1] / "reference/reml.json").read_text())
QUIET = {"random_seed": 1, "progressbar": False, "n_jobs": 1}


def reml(formula, data, link="logit", **options):
    return bbl.BetaModel(formula, data, link, "log_precision", **options).fit("reml")


def test_the_peers_values(gasoline, uncorrected):
    def phi(fit):
        return np.exp(fit.params["gamma[Intercept]"])

    assert phi(reml("yield ~ C(batch) + temp", gasoline)) == pytest.approx(290.6, rel=5e-4)
    grouped = reml("yield ~ temp + (1 | batch)", gasoline)
    assert_allclose([grouped.params.iloc[-1], phi(grouped)], [0.54435, 289.38], rtol=2e-3)
    free = reml("yield ~ C(batch) + temp", gasoline, "aranda_ordaz")
    assert free.params["lambda_mu"] == pytest.approx(6.25, abs=0.005)


@pytest.mark.parametrize("formula", R["beta"])
def test_as_in_glmmtmb(formula, uncorrected):
    boundary = "ordered" if formula.startswith("ends") else "error"
    params = reml(formula, data_of("made"), boundary=boundary).params
    for start, key in (("gamma", "gamma"), ("sd", "sds")):
        assert_allclose(params[params.index.str.startswith(start)], R["beta"][formula][key], 0.01)


def information_on_mu(y, is_ordered):
    """The beta's in the rows inside, and for the ordered beta that of the three shares."""
    a, b = y.mu * y.phi, (1 - y.mu) * y.phi
    inside = y.inside * y.phi**2 * (special.polygamma(1, a) + special.polygamma(1, b))
    zero, one = y.zero * (1 - y.zero), y.one * (1 - y.one)
    shares = zero * (1 - y.zero) + one * (1 - y.one) + (zero - one) ** 2 / y.inside
    return inside + is_ordered * shares / (y.mu * (1 - y.mu)) ** 2


@pytest.mark.parametrize("name", ["beta", "ordered", "inflated"])
def test_it_solves_both_sets_of_equations(name):
    kind = KINDS[name]
    data, w = (rows := kind.data(100, seed=2)), rows.w.to_numpy()
    fit = kind.model(data).fit("reml")
    params, steps = (
        fit.params,
        pd.DataFrame(1e-5 * np.eye(len(fit.params)), *[fit.params.index] * 2),
    )

    def slope(function, label):
        return (function(params + steps[label]) - function(params - steps[label])) / 2e-5

    of_mean = [each for each in params.index if each.startswith(("beta", "lambda_mu"))]
    J = np.array([slope(lambda p: law(p, data).mu, label) for label in of_mean])

    def u(p):
        return np.log((p["lambda_mu"] + 0.25) / 1.25) / 1.5

    curvature = [slope(u, label) ** 2 for label in of_mean]

    def adjustment(p):
        weights = w * information_on_mu(law(p, data), name == "ordered")
        return -np.linalg.slogdet(J * weights @ J.T + np.diag(curvature))[1] / 2

    assert fit.link_status == {"lambda_mu": "interior"}
    assert fit.llf == pytest.approx(fit.model.fit("mle").llf)
    for label in params.index:
        score = slope(lambda p: law(p, data).logpdf(data.unit.to_numpy()) @ w, label)
        extra = slope(adjustment, label) if label.startswith("gamma") else 0.0
        penalty = slope(lambda p: u(p) ** 2 / 2, label)
        assert score + extra - penalty == pytest.approx(0, abs=1e-3), label
        assert abs(penalty) > 0.01 or label != "lambda_mu"
        assert abs(extra) > 0.3 or not label.startswith("gamma")


@pytest.mark.parametrize("terms", ["x + g | x", "x + (1 | g)"])
def test_a_weight_is_a_repeated_row(twelve, terms):
    data = twelve.assign(w=[1, 2, 3] * 4)
    weighted = reml(f"y ~ {terms}", data, weights="w").summary()
    assert_allclose(
        weighted, reml(f"y ~ {terms}", data.loc[data.index.repeat(data.w)]).summary(), 2e-4
    )


def test_an_sd_of_zero_is_the_fit_without_groups(twelve):
    alike = pd.concat([twelve.assign(h=h) for h in "uvw"], ignore_index=True)
    grouped = reml("y ~ x + (1 | h)", alike)
    assert_allclose(grouped.params, [*reml("y ~ x", alike).params, 0], atol=1e-5)
    assert_allclose(grouped.bse[:2], reml("y ~ x", alike).bse[:2], rtol=0.01)


def test_an_unidentified_shape_costs_nothing(twelve):
    free, fixed = (reml("y ~ g", twelve, link).summary() for link in ("aranda_ordaz", "logit"))
    assert_allclose(free[fixed.columns][:4], fixed, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("seed", range(12))
def test_tiny_samples_give_a_result_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    n, link = rng.integers(9, 16), ["aranda_ordaz", "aranda_ordaz_symmetric", "pregibon"][seed % 3]
    data = {"y": rng.beta(2, 4, n), "x": rng.random(n), "g": np.arange(n) % 3}
    formula = "y ~ x + (1 | g)" if seed % 6 == 0 else "y ~ x | x"
    fit = bbl.BetaModel(formula, data, link, link).fit("reml")
    table = fit.predict(interval="prediction")
    assert table.notna().all(axis=None) or "no standard errors" in str(fit.summary())
    assert not (table["lower"] > table["estimate"]).any()
    assert fit.converged or fit.test_terms()["pvalue"].isna().all()


def test_saving_keeps_the_degrees_of_freedom(gasoline, tmp_path):
    for formula in ("yield ~ temp + temp10 | temp", "yield ~ temp + (1 | batch)"):
        fit = reml(formula, gasoline, "aranda_ordaz")
        fit.save(tmp_path / "fit.bbl")
        again = bbl.load(tmp_path / "fit.bbl")
        assert str(again.summary()) == str(fit.summary())
        assert_allclose(*(each.predict(interval="prediction") for each in (fit, again)), rtol=1e-9)


def test_refits_are_by_reml_too(gasoline):
    """The MLE's log φ would lie 0.45 higher, and its residuals a quarter further out."""
    fit = reml("yield ~ C(batch) + temp", gasoline)
    centre = fit.bootstrap(99, **QUIET).params["gamma[Intercept]"].median()
    assert centre == pytest.approx(fit.params["gamma[Intercept]"], abs=0.12)
    squares = fit.envelope(49, kind="ordinary", **QUIET)["mean"] ** 2
    assert squares.sum() == pytest.approx(21, rel=0.1)
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.05
