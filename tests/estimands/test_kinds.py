"""Means, contrasts and impacts of any kind of prediction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from tests.reference.kinds import KINDS, law
from tests.reference.values import agrees

ORACLES = {
    "precision": lambda of: of.phi,
    "variance": lambda of: 400 * of.variance,
    "quantile": lambda of: 10 + 20 * of.ppf(0.6),
    "beta_mean": lambda of: 10 + 20 * of.mu,
    "p_one": lambda of: of.one,
}


def test_precisions_as_in_emmeans(investing, factorial, r_contrasts):
    ours = investing.means("arrangement", kind="precision")
    assert list(ours["estimate"].round(2)) == [1.98, 2.47]
    assert list(ours["se"].round(3)) == [0.120, 0.229]
    agrees(factorial.means("b", kind="precision"), r_contrasts["precision"])
    variances = factorial.means("a", kind="variance", over="balanced")
    agrees(variances, r_contrasts["variance"], ["estimate"])


@pytest.fixture(scope="module", params=["ordered", "inflated"])
def massed(request):
    data = KINDS[request.param].data(300)
    return KINDS[request.param].model(data).fit("mle"), data


@pytest.mark.parametrize("kind", ORACLES)
def test_against_scipy(massed, kind):
    fit, data = massed
    asked = {"kind": kind, "q": 0.6 if kind == "quantile" else None}

    def at(params, x):
        return np.average(ORACLES[kind](law(params, data.assign(x=x))), weights=data.w)

    def with_error(function):
        steps = np.diag(1e-4 * fit.bse)
        slopes = [function(fit.params + h) - function(fit.params - h) for h in steps]
        gradient = np.array(slopes) / 2 / steps.diagonal()
        return function(fit.params), np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient)

    two = {"at": {"x": [0.3, 0.5]}, **asked}
    for table, function in [
        (fit.means("x", **two), lambda p: at(p, 0.3)),
        (fit.contrasts("x", **two), lambda p: at(p, 0.3) - at(p, 0.5)),
        (fit.contrasts("x", scale="ratio", **two), lambda p: at(p, 0.3) / at(p, 0.5)),
        (
            fit.impact("x", average=True, **asked),
            lambda p: (at(p, data.x + 1e-5) - at(p, data.x - 1e-5)) / 2e-5,
        ),
    ]:
        assert_allclose(table[["estimate", "se"]].iloc[0], with_error(function), 2e-3)


@pytest.mark.parametrize("kind", ["p_zero", "variance"])
def test_over_the_population_of_groups(logit, trial, kind):
    fit = logit("ends ~ a + x + (1 + x | s)", boundary="ordered")

    def at(**values):
        return fit.predict(trial.assign(**values), kind, group_effects="average")["estimate"].mean()

    assert fit.means("a", kind=kind).loc["q", "estimate"] == pytest.approx(at(a="q"))
    slope = (at(x=trial.x + 1e-4) - at(x=trial.x - 1e-4)) / 2e-4
    assert fit.impact("x", average=True, kind=kind)["estimate"].item() == pytest.approx(slope, 1e-4)


def test_from_draws(factorial, drawn):
    theirs = factorial.contrasts("b", kind="dispersion")
    for result in drawn:
        ours = result.contrasts("b", kind="dispersion")
        assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], atol=0.015)


def test_a_column_of_another_submodel_names_its_kind(logit):
    with pytest.raises(bbl.BetaLinkError, match="Pass kind='dispersion'"):
        logit("y ~ a | b").means("b")
