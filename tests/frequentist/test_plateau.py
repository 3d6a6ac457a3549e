"""A λ that runs onto a plateau is a runaway, and no maximum with an enormous error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")


def two_by_two(seed):
    """Additive under the logit, with means of 0.6 and more."""
    rng, rows = np.random.default_rng(seed), np.arange(32)
    data = pd.DataFrame({"a": rows % 2, "b": rows // 2 % 2})
    mu = special.expit(0.4 + 0.6 * data.a + 0.6 * data.b)
    return data.assign(y=rng.beta(30 * mu, 30 - 30 * mu))


def held(data, lam):
    return bbl.BetaModel("y ~ a + b", data, bbl.links.ArandaOrdaz(lam)).fit("mle")


def test_it_is_called_a_runaway_and_held(tmp_path):
    data = two_by_two(68)
    with pytest.warns(bbl.LinkWarning, match="as ℓ is level beyond it. The errors take it as"):
        fit = bbl.BetaModel("y ~ a + b", data).fit("mle")
    assert (fit.converged, fit.link_status) == (True, {"lambda_mu": "runaway"})
    assert_allclose(fit.predict(), held(data, 100).predict(), 1e-3)
    assert_allclose(fit.bse[:3], held(data, fit.params["lambda_mu"]).bse[:3], 1e-4)
    fit.save(tmp_path / "fit.bbl")
    assert str(bbl.load(tmp_path / "fit.bbl").summary()) == str(fit.summary())


@pytest.mark.parametrize("seed", range(16))
def test_interior_means_that_the_bound_fits_worse(seed):
    fit = bbl.BetaModel("y ~ a + b", data := two_by_two(seed)).fit("mle")
    gap = fit.llf - held(data, 100).llf
    assert abs(gap) < 1e-4 if fit.link_status["lambda_mu"] == "runaway" else gap > 1e-5
    assert not fit.bse["lambda_mu"] > 1e3


def test_the_default_fit_stays_off_it_and_keeps_its_power():
    pairs = [
        [bbl.BetaModel("y ~ a + b", data, link).fit("reml") for link in ("aranda_ordaz", "logit")]
        for data in map(two_by_two, range(60, 76))
    ]
    assert sum(free.model.fit("mle").link_status["lambda_mu"] == "runaway" for free, _ in pairs) > 2
    for free, logit in pairs:
        assert (free.converged, free.link_status) == (True, {"lambda_mu": "interior"})
        assert free.zvalues["beta[a]"] == pytest.approx(logit.zvalues["beta[a]"], rel=0.2)
