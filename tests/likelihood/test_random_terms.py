"""Groups outside the mean and series against glmmTMB, and smooths against mgcv."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.reference.groups import data_of
from tests.reference.random_terms import AIRQUALITY, MADE, R, logit

NARROW = 0.999


def on_the_logit(fit, new=None, high=1):
    """η and its error, from an interval so narrow that t is z to a percent."""
    table = special.logit(fit.predict(new, interval="delta", alpha=NARROW) / high)
    return table["estimate"], (table["upper"] - table["lower"]) / 2 / stats.norm.isf(NARROW / 2)


@pytest.mark.parametrize(
    ("terms", "llf", "params"),
    [
        (
            "(1 | Subject) | (1 | Subject)",
            226.60707,
            {"sd[Intercept|Subject]": 0.303037, "gamma_sd[Intercept|Subject]": 0.854146}
            | {"beta[Intercept]": 0.024095, "beta[Days]": 0.084159, "gamma[Intercept]": 4.297601},
        ),
        (
            "ar1(Days | Subject)",
            230.66598,
            {"sd[Days|Subject]": 0.420452, "rho[Days|Subject]": 0.903503}
            | {"beta[Intercept]": 0.019510, "beta[Days]": 0.095187, "gamma[Intercept]": 4.948984},
        ),
    ],
)
def test_sleepstudy(terms, llf, params):
    fit = logit(f"Reaction ~ Days + {terms}", data_of("sleepstudy"), support=(0, 500)).fit("mle")
    assert fit.llf == pytest.approx(llf, abs=1e-5)
    assert fit.params.to_dict() == pytest.approx(params, abs=5e-6)


def test_groups_in_the_zeros_of_cbpp(r_responses):
    options = {"boundary": "inflated", "zero": "(1 | period)"}
    data = pd.DataFrame(r_responses["cbpp"])
    fit = logit("I(incidence / size) ~ C(period)", data, **options).fit("mle")
    found = [fit.llf, *fit.params[["zero[Intercept]", "zero_sd[Intercept|period]"]]]
    assert_allclose(found, [-6.147444, -0.505606, 0.915226], atol=2e-6)


def test_airquality():
    """Its restricted likelihood has a second maximum as high, where s(Temp) has an edf of 3."""
    fit = logit("Ozone ~ s(Temp) + s(Wind)", AIRQUALITY, support=(0, 200)).fit()
    table = fit.means("Temp", at={"Wind": 10, "Temp": [65, 80, 92]}) / 200
    assert_allclose(table["estimate"], [0.0895, 0.1859, 0.3095], atol=5e-4)
    assert_allclose(table["se"], [0.0100, 0.0120, 0.0269], rtol=0.04)
    assert_allclose(fit.smooths()["edf"], [1.00, 2.95], atol=0.02)


@pytest.mark.parametrize("name", R["glmmtmb"])
def test_as_in_glmmtmb(name):
    theirs = R["glmmtmb"][name]
    fit = logit(theirs["formula"], **theirs["options"] or {}).fit("mle")
    assert fit.llf == pytest.approx(theirs["llf"], abs=1e-6)
    assert_allclose(fit.params, theirs["coefficients"] + theirs["spreads"], atol=1e-4)
    assert_allclose(fit.bse[:2], theirs["beta_se"], rtol=1e-3)
    if "zero" not in theirs["formula"]:
        eta, se = on_the_logit(fit, MADE[:5])
        assert_allclose(eta, theirs["eta"], atol=1e-4)
        assert_allclose(se, theirs["eta_se"], rtol=2e-3)


@pytest.mark.parametrize("name", R["mgcv"])
def test_as_in_mgcv(name):
    """Its cyclic basis is a cubic spline's, and it scales two columns alike."""
    theirs = R["mgcv"][name]
    fit = logit(theirs["formula"]).fit()
    eta, se = on_the_logit(fit)
    assert np.abs((eta - theirs["eta"]) / se).max() < 0.2
    assert_allclose(se, theirs["eta_se"], rtol=0.06)
    assert_allclose(fit.smooths()["edf"], theirs["edf"], rtol=0.01)
    assert np.exp(fit.params["gamma[Intercept]"]) == pytest.approx(theirs["phi"], rel=0.005)


def test_groups_in_the_dispersion_widen_remls_errors_as_they_do_the_mles():
    """The expected information would give 0.0050."""
    formula = "Reaction ~ Days + (1 | Subject) | (1 | Subject)"
    table = logit(formula, data_of("sleepstudy"), support=(0, 500)).fit().summary()
    assert table.loc["beta[Days]", "se"] == pytest.approx(0.00692, rel=0.1)
    assert table.loc["gamma[Intercept]", "df"] == pytest.approx(17, abs=3)
