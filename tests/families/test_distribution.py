"""`BetaMuSigma` does all that `pm.Beta` does."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from scipy import stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.usefixtures("interpreted"),
]
SCIPY = stats.beta(0.25 * 24, 0.75 * 24)


def ours(mu=0.25, **options):
    return bbl.BetaMuSigma.dist(mu, 0.2, **options)


def value(graph):
    return graph.eval(mode=INTERPRETED)


def draw(variable):
    return pm.draw(variable, random_seed=0, mode=INTERPRETED)


def test_against_scipy():
    y, q = np.array([-1, 0, 0.01, 0.3, 0.9, 1, 2]), np.array([-1, 0, 1e-9, 0.3, 0.999, 1, 2])
    assert_allclose(value(pm.logp(ours(), y)), SCIPY.logpdf(y), rtol=1e-10)
    assert_allclose(value(pm.logcdf(ours(), y)), SCIPY.logcdf(y), rtol=1e-10, atol=1e-15)
    assert_allclose(value(pm.logccdf(ours(), y)), SCIPY.logsf(y), rtol=1e-10, atol=1e-15)
    assert_allclose(value(pm.icdf(ours(), q)), SCIPY.ppf(q), rtol=1e-10)
    assert stats.kstest(draw(ours(size=4000)), SCIPY.cdf).pvalue > 0.01
    with pytest.raises(bbl.BetaLinkError, match="sigma must lie"):
        bbl.BetaMuSigma.dist(0.5, 2.0)


def test_compiled_draws_are_the_interpreted_ones():
    variable = bbl.BetaMuSigma.dist([1e-4, 0.25], [0.9, 0.2], size=(50, 2))
    function = pytensor.function([], variable, mode="FAST_COMPILE")
    assert type(variable.owner.op) not in {type(n.op) for n in function.maker.fgraph.apply_nodes}
    assert_allclose(pm.draw(variable, random_seed=0, mode="FAST_COMPILE"), draw(variable))


def test_the_far_upper_tail():
    with mp.workdps(150):
        exact = float(mp.log(mp.betainc(6, 18, 0.9999, 1, regularized=True)))
    assert value(pm.logccdf(ours(), 0.9999)) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("logit_mu", [-800.0, -9.0, 40.0])
def test_points_lie_strictly_inside(logit_mu):
    extreme = bbl.BetaMuSigma.dist(logit_mu=logit_mu, sigma=0.9, size=100)
    for points in (draw(extreme), value(support_point(extreme)), value(pm.icdf(extreme, 0.5))):
        assert points.shape == (100,)
        assert ((points > 0) & (points < 1)).all()


@pytest.mark.parametrize(("lower", "upper"), [(0.2, 0.4), (0.3, None), (None, 0.3)])
def test_truncation(lower, upper):
    low, high = SCIPY.cdf([lower or 0, upper or 1])
    truncated, y = pm.Truncated.dist(ours(), lower, upper, size=2000), 0.3
    assert_allclose(value(pm.logp(truncated, y)), SCIPY.logpdf(y) - np.log(high - low))
    assert stats.kstest((SCIPY.cdf(draw(truncated)) - low) / (high - low), "uniform").pvalue > 0.01


def test_censoring():
    censored, y = pm.Censored.dist(ours(), 0.1, 0.9), np.array([0.1, 0.3, 0.9])
    expected = [SCIPY.logcdf(0.1), SCIPY.logpdf(0.3), SCIPY.logsf(0.9)]
    assert_allclose(value(pm.logp(censored, y)), expected, rtol=1e-10)


def test_imputation():
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        bbl.BetaMuSigma("y", [0.5, 0.25, 0.25], 0.2, observed=np.array([0.4, np.nan, 0.2]))
    logp = model.compile_logp(jacobian=False, mode=INTERPRETED)({"y_unobserved_logodds__": [0.0]})
    assert logp == pytest.approx(stats.beta.logpdf(0.4, 12, 12) + SCIPY.logpdf([0.5, 0.2]).sum())


@pytest.mark.parametrize("function", ["logp", "logcdf", "logccdf"])
def test_masked_rows_leave_the_gradient_finite(function):
    mu, y = pt.dscalar(), np.array([0, 0.2, 0.3, 1])
    total = pt.switch((y > 0) & (y < 1), getattr(pm, function)(ours(mu), y), 0).sum()
    gradient = pytensor.grad(total, mu).eval({mu: 0.25}, mode=INTERPRETED)
    name = {"logp": "logpdf", "logcdf": "logcdf", "logccdf": "logsf"}[function]
    above, below = (
        getattr(stats.beta(24 * m, 24 * (1 - m)), name)(y[1:3]).sum() for m in (0.250001, 0.249999)
    )
    assert gradient == pytest.approx((above - below) / 2e-6, rel=1e-6)
