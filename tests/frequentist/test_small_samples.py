"""The MLE's sandwich and bootstrap, where few rows stand behind a figure."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.results.reports import TOO_NARROW


def two_levels(seed, rare, n=40):
    y = np.random.default_rng(seed).beta(12, 18, n)
    return bbl.BetaModel("y ~ a", {"y": y, "a": np.where(np.arange(n) < rare, "r", "c")}, "logit")


def test_a_sandwich_tells_nothing_of_a_level_with_one_row():
    with pytest.warns(bbl.InferenceWarning, match=r"no error for beta\[a\[T.r\]\].*row 0 alone"):
        fit = two_levels(0, 1).fit(cov_type="sandwich")
    assert fit.bse.isna().tolist() == [False, True, False]
    assert fit.contrasts("a")[["lower", "upper", "pvalue"]].isna().all(axis=None)
    assert np.isnan(fit.test_terms("wald")["pvalue"]).all()


@pytest.mark.parametrize("rare", [3, 8, 20])
def test_a_sandwichs_rows_count_by_their_shares_of_the_variance(rare):
    fit, sizes = two_levels(0, rare).fit(cov_type="sandwich"), np.array([rare, 40 - rare])
    effective = (1 / sizes).sum() ** 2 / (sizes**-3.0).sum()
    assert fit.summary()["df"].iloc[1] == pytest.approx(effective - 1, rel=0.03)


def test_a_sandwich_in_a_small_sample_points_to_the_default():
    assert TOO_NARROW in two_levels(0, 6, 12).fit(cov_type="sandwich").summary().attrs["notes"]


@pytest.mark.once
@pytest.mark.parametrize("rare", [2, 4])
def test_a_sandwichs_test_of_a_rare_level_keeps_its_size(rare):
    pvalues = [two_levels(i, rare).fit(cov_type="sandwich").pvalues.iloc[1] for i in range(200)]
    assert np.mean(np.less(pvalues, 0.05)) < 0.1


@pytest.mark.once
def test_the_bootstrap_covers_the_dispersion_in_twenty_rows():
    """Percentiles alone cover in about half."""
    data = pd.DataFrame(np.random.default_rng(0).random((20, 4)), columns=list("abcd"))
    mu, truth, hits = special.expit(data.a - data.b), special.logit(31**-0.5), 0
    for seed in range(60):
        y = np.random.default_rng(seed).beta(30 * mu, 30 - 30 * mu)
        fit = bbl.BetaModel("y ~ a + b + c + d", data.assign(y=y), "logit").fit("mle")
        limits = fit.bootstrap(39, random_seed=seed, n_jobs=1, progressbar=False).conf_int()
        hits += limits["lower"].iloc[-1] < truth < limits["upper"].iloc[-1]
    assert stats.binomtest(hits, 60, 0.95, "less").pvalue > 0.01
