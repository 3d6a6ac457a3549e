"""The beta-binomial, against mpmath, SciPy and glmmTMB."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.api import GLM, families

import bayesbetalink as bbl
from bayesbetalink.families.beta.kernel import shape_parameters
from bayesbetalink.families.counts import kernel
from bayesbetalink.families.counts.tails import tails
from tests.reference.values import exact_terms, our_terms


@pytest.fixture(scope="module")
def cbpp(r_responses):
    return pd.DataFrame(r_responses["cbpp"])


def terms(k, n, t, s):
    k, n, t, s = np.broadcast_arrays(*(np.atleast_1d(each) * 1.0 for each in (k, n, t, s)))
    return kernel.terms(t.copy(), s.copy(), kernel.response_terms(k, n))


@pytest.mark.parametrize("seed", range(25))
def test_derivatives_from_all_or_nothing_to_the_binomial(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 7, 40, 151, 10_000, 10**9]))
    k, t, s = int(rng.integers(n + 1)), rng.normal(0, 4), rng.uniform(-6, 25)

    def log_probability(a, b):
        return mpmath.log(mpmath.binomial(n, k) * mpmath.beta(a + k, b + n - k) / mpmath.beta(a, b))

    exact = exact_terms(log_probability, t, s)
    assert_allclose(our_terms(terms(k, n, t, s)), exact, 1e-8, 1e-11)
    llf, scores = kernel.score(t, s, kernel.response_terms(np.r_[k], np.r_[n]))
    assert_allclose(np.ravel([llf, *scores]), exact[:3], 1e-8, 1e-11)


@pytest.mark.parametrize("n", [2, 150, 151, 3000])
def test_the_information_and_the_tails_are_sums_over_k(n):
    rng, k = np.random.default_rng(n), np.arange(n + 1)
    for t, s in zip(rng.normal(0, 2.5, 5), rng.uniform(-2, 7, 5), strict=True):
        chances, every = stats.betabinom.pmf(k, n, *shape_parameters(t, s)), terms(k, n, t, s)
        expected = (every.score * chances) @ every.score.T
        sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert_allclose((every.expected[..., 0] - expected) / sizes, 0, atol=3e-3)
        j = rng.integers(n + 1)
        sums = chances[:j].sum(), chances[j], chances[j + 1 :].sum()
        assert_allclose(tails(j, n, t, s), sums, 1e-7, 1e-290)


@pytest.mark.parametrize(("t", "s"), [(0, 2), (-3, 0), (-9, 9), (1, 10.5), (1, 16), (6, 3)])
def test_the_tails_of_many_trials(t, s):
    chances = stats.betabinom.pmf(np.arange(40_001), 40_000, *shape_parameters(t, s))
    k = np.searchsorted(below := chances.cumsum(), [1e-4, 0.1, 0.5, 0.9999])
    theirs = below[k] - chances[k], chances[k], below[-1] - below[k]
    assert_allclose(tails(k, 40_000, t, s), theirs, 1e-5, 1e-10)


def test_the_peers_values(logit, cbpp):
    fit = logit("incidence ~ C(period)", cbpp, trials="size")
    theirs = [-88.041647, -1.318773, -0.968885, -1.250929, -1.472520, 2.383488]
    assert_allclose([fit.llf, *fit.params], theirs, atol=2e-5)
    fit = logit("incidence ~ 1 + (1 | period)", cbpp, trials="size")
    assert_allclose([fit.llf, *fit.params], [-92.252746, -2.183818, 2.258448, 0.494156], atol=2e-5)


def test_more_from_glmmtmb(logit, cbpp, r_responses):
    herds = logit("incidence ~ C(period) + (1 | herd)", cbpp, trials="size")
    formula = "incidence ~ C(period) | np.log(size)"
    varying = bbl.BetaModel(formula, cbpp, "cloglog", "log_precision", trials="size")
    for fit, name in ((herds, "herds"), (varying.fit(cov_type="observed"), "varying")):
        theirs = r_responses[name]
        assert fit.llf == pytest.approx(theirs["llf"], abs=1e-5)
        assert_allclose(fit.params[:5], theirs["params"][:5], 1e-3)
        assert_allclose(fit.bse[:5], theirs["se"][:5], 2e-3)


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_no_more_than_binomial_variation_ends_at_the_binomial(method):
    x = np.linspace(-2, 2, 30)
    data = pd.DataFrame({"x": x, "k": np.round(20 * special.expit(x) + np.sin(40 * x))})
    fit = bbl.BetaModel("k ~ x", data, "logit", trials=20).fit(method)
    glm = GLM(np.c_[data.k, 20 - data.k], np.c_[x**0, x], families.Binomial()).fit()
    assert_allclose([*fit.params, fit.llf], [*glm.params, -np.inf, glm.llf], 1e-5, 1e-6)
    assert_allclose(fit.bse[:2], glm.bse, 1e-3)
    assert fit.summary().loc["gamma[Intercept]", "note"] == "boundary"
    assert "σ is 0 (boundary)" in str(fit.summary())
    assert fit.impact()["se"].notna().all()
    assert fit.predict({"x": 0.0}, "variance")["estimate"].item() == pytest.approx(1 / 80, 1e-3)


@pytest.mark.parametrize("n", [10**6, 10**9])
def test_very_many_trials_show_the_proportion_itself(trial, n):
    exact = bbl.BetaModel("y ~ x + a | b", trial).fit()
    fit = bbl.BetaModel("k ~ x + a | b", trial.assign(k=(n * trial.y).round()), trials=n).fit()
    assert_allclose([*fit.params, *fit.bse], [*exact.params, *exact.bse], 2e-3)
    assert_allclose(fit.residuals(), exact.residuals("quantile"), atol=2e-3)


def test_a_level_without_successes_is_infinite(logit, cbpp):
    none = cbpp.assign(incidence=cbpp.incidence * (cbpp.period != 4))
    with pytest.warns(bbl.InferenceWarning, match="minus infinity"):
        fit = logit("incidence ~ C(period)", none, trials="size")
    assert list(fit.means("period")["se"].isna()) == [False, False, False, True]


def test_new_rows_give_their_own_n(logit, cbpp):
    fit = logit("incidence ~ C(period)", cbpp, trials="size")
    assert fit.predict({"period": 1})["estimate"].item() == pytest.approx(0.2110, abs=1e-4)
    with pytest.raises(bbl.DataError, match="their trials in a column 'size'"):
        fit.predict({"period": 1}, interval="prediction")
    limits = fit.predict({"period": [1, 1], "size": [4, 1000]}, interval="prediction")
    assert limits["upper"].iloc[0] == 0.75 > limits["upper"].iloc[1]
    assert "underlying proportion" in str(fit.means("period", kind="variance"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"incidence": 99}, {}, r"above its trials in row 3"),
        ({"incidence": 0.5}, {}, r"no whole number in row 3.*not the share"),
        ({"incidence": -1}, {}, r"negative in row 3"),
        ({"size": 0}, {}, r"whole numbers from 1.*\(row 3\)"),
        ({"size": 5.5}, {}, r"not 5.5 \(row 3\)"),
        ({}, {"boundary": "inflated"}, "probability of its own"),
        ({}, {"support": (0, 100)}, "Leave support= out"),
        ({}, {"resolution": 0.1}, "Keep one"),
        ({}, {"trials": None}, "pass trials="),
    ],
)
def test_bad_counts(logit, cbpp, change, options, message):
    data = cbpp.astype(float)
    data.loc[3, list(change)] = list(change.values())
    with pytest.raises(bbl.BetaLinkError, match=message):
        logit("incidence ~ C(period)", data, **{"trials": "size"} | options)


def test_single_trials_show_no_dispersion(logit, cbpp):
    with pytest.raises(bbl.DataError, match="logistic regression"):
        logit("I(incidence > 0) ~ C(period)", cbpp, trials=1)


def test_a_missing_n_leaves_its_row_out(logit, cbpp):
    with pytest.warns(bbl.DataWarning, match=r"missing values in 'size' \(row 0\)"):
        fit = logit("incidence ~ 1", cbpp.assign(size=cbpp["size"][1:]), trials="size")
    assert fit.llf == pytest.approx(logit("incidence ~ 1", cbpp[1:], trials="size").llf)


def test_in_scikit_learn(cbpp):
    X, share = cbpp[["period", "size"]], cbpp.incidence / cbpp["size"]
    regressor = bbl.BetaRegressor("logit", trials="size").fit(X, share)
    fit = bbl.BetaModel("incidence ~ period", cbpp, "logit", trials="size").fit()
    assert_allclose(regressor.predict(X), fit.predict()["estimate"])
    assert regressor.log_score(X, share) == pytest.approx(fit.log_density().mean())
