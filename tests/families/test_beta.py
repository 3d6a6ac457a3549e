import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesbetalink as bbl
from bayesbetalink import kernels
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.families.beta.distribution import log_density
from bayesbetalink.families.beta.family import Beta

beta = Beta()


@pytest.mark.parametrize(
    ("t", "phi"), list(itertools.product([-30, -3, 0.2, 12], [0.01, 9, 25, 1e4, 1e8]))
)
def test_terms_against_mpmath(t, phi):
    s = np.log(phi)
    y = float(np.clip(beta.quantile(0.8, (t, s)), 1e-30, 1 - 1e-12))
    ours = beta.terms(np.array([[t], [s]], float), beta.prepare(np.array([y])))

    def llf(t, s):
        a, b = mp.exp(s) / (1 + mp.exp(-t)), mp.exp(s) / (1 + mp.exp(t))
        return (a - 1) * mp.log(y) + (b - 1) * mp.log1p(-mp.mpf(y)) - mp.log(mp.beta(a, b))

    with mp.workdps(60):
        value, u_t, u_s, tt, ts, ss = (
            float(mp.diff(llf, (t, s), order))
            for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        )
    assert_allclose(ours.llf, value, rtol=1e-10, atol=1e-10)
    assert_allclose(ours.score.ravel(), [u_t, u_s], rtol=1e-9, atol=1e-9)
    assert_allclose(ours.information[1].ravel(), [-tt, -ts, -ts, -ss], rtol=1e-9, atol=1e-9)
    llf, score = beta.score((t, s), beta.prepare(np.float64(y)))
    assert_allclose([llf, *score], [value, u_t, u_s], rtol=1e-9, atol=1e-9)
    graph = log_density(*map(np.float64, (y, t, s))).eval(mode=INTERPRETED)
    assert_allclose(graph, value, rtol=1e-10, atol=1e-10 + 3e-16 * phi)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.parametrize("link", ["aranda_ordaz", "aranda_ordaz_symmetric"])
def test_interpreted_and_compiled_kernels_give_the_same_bits(monkeypatch, gasoline, link):
    fits = []
    for budget in (10**12, 0):
        monkeypatch.setattr(kernels, "_work_before_compiling", budget)
        fits.append(
            bbl.BetaModel("yield ~ C(batch) + temp | temp", gasoline, link, link).fit("mle")
        )
    assert_array_equal(fits[0].params, fits[1].params)


def test_normal_scores_keep_the_upper_tail():
    y = np.array([2.0**-20, 0.25])
    assert_allclose(
        beta.normal_score(1 - y, (0.5, 3.0)), -beta.normal_score(y, (-0.5, 3.0)), rtol=1e-10
    )
