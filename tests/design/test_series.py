"""Series: their times and refusals, and their forecasts against the dense normal's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from tests.reference.random_terms import MADE, logit

DATA = MADE.assign(pair=MADE.index // 2, years=MADE.time / 365, w=1 + (MADE.index == 7))
POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("ar1(time | h)", {}, r"more than once in a series \(rows"),
        ("ar1(time)", {}, "more than once in a series"),
        ("ar1(time | g)", {"weights": "w"}, r"more than once in a series \(row 7"),
        ("ar1(f | g)", {}, "must be a column of numbers or dates"),
        ("ar1(time | pair)", {}, "No series of .* has three times"),
        ("ar1(years | g)", {}, "smaller unit"),
        ("ar1(time + 0 | g)", {}, r"as in ar1\(time \| subject\)"),
        ("ar1(times | g)", {}, "'time'"),
        ("x:ar1(time | g)", {}, "a term of its own"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        logit(f"lasting ~ {terms}", DATA, **options).fit()


def test_rho_is_for_one_unit_of_time_and_dates_count_in_days():
    weekly = logit("lasting ~ x + ar1(time | g)").fit()
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * MADE.time, "D")
    daily = logit("lasting ~ x + ar1(time | g)", MADE.assign(time=dates)[::-1]).fit()
    assert daily.params.iloc[-1] ** 7 == pytest.approx(weekly.params.iloc[-1], rel=1e-5)
    assert_allclose(daily.conf_int().iloc[-1] ** 7, weekly.conf_int().iloc[-1], rtol=0.01)
    assert_allclose(daily.bse[:4], weekly.bse[:4], rtol=1e-3)
    later = {"x": [0.5], "g": [3], "time": ["2020-05-06"]}
    assert_allclose(daily.predict(later), weekly.predict(later | {"time": [18]}), 1e-5)


def given_the_fitted(params, effects, times):
    """The mean and the covariance of one subject's effects at these times."""
    (sd, rho), every = params.iloc[-2:], np.r_[effects.index, times]
    K, n = sd**2 * rho ** np.abs(every - every[:, None]), len(effects)
    weights = np.linalg.solve(K[:n, :n], K[:n, n:])
    return effects.to_numpy() @ weights, K[n:, n:] - K[n:, :n] @ weights


@pytest.mark.parametrize("response", ["lasting", "turning"])
def test_forecasts_and_gaps(response):
    fit, times = logit(f"{response} ~ x + ar1(time | g)").fit("mle"), np.arange(-2, 22)
    shift, covariance = given_the_fitted(fit.params, fit.group_effects("g")["estimate"][3], times)
    sd, (a, b) = np.sqrt(covariance.diagonal().clip(0)), fit.params[:2]
    theirs = WEIGHTS @ special.expit(a + b * 0.5 + shift + POINTS[:, None] * sd) / WEIGHTS.sum()
    ours = fit.predict(pd.DataFrame({"x": 0.5, "g": 3, "time": times}))
    assert_allclose(ours["estimate"], theirs, rtol=1e-6)
    assert "predicted from its nearest fitted times in 12 rows" in str(ours)
    others = pd.DataFrame({"x": 0.5, "g": [3, 99, 3], "time": [10_000, 5, None]})
    average = fit.predict(others, group_effects="average")["estimate"]
    assert_allclose(fit.predict(others)["estimate"], average)


def test_a_named_subject_follows_its_series_and_no_other_question_does():
    fit = logit("lasting ~ time + ar1(time | g)").fit()
    at = {"time": [2, 9, 20]}
    own, population = (fit.predict(pd.DataFrame(at | g))["estimate"] for g in ({"g": 3}, {}))
    for ask in (fit.mean_curve, fit.means):
        assert_allclose(ask("time", at=at | {"g": 3})["estimate"], own)
        assert_allclose(ask("time", at=at)["estimate"], population)


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_a_series_that_takes_all_the_variation_is_a_boundary_with_errors(method):
    """There logit y is the series itself, and the errors are those of generalised least squares."""
    model = logit("lasting ~ x + ar1(time | g)")
    data = MADE.assign(lasting=model.simulate([-0.5, 1, 20, 0.3, 0.6], random_seed=2))
    fit = logit("lasting ~ x + ar1(time | g)", data).fit(method)
    assert "the series takes all the variation" in str(fit.summary())
    (sd, rho), (t, g), X = (
        fit.params[-2:],
        MADE[["time", "g"]].to_numpy().T,
        np.c_[MADE.x**0, MADE.x],
    )
    V = sd**2 * rho ** np.abs(t - t[:, None]) * (g == g[:, None])
    assert_allclose(fit.bse[:2] ** 2, np.linalg.inv(X.T @ np.linalg.solve(V, X)).diagonal(), 0.06)


def test_one_series():
    data = MADE.assign(t=MADE.index)
    fit = logit("lasting ~ x + ar1(t)", data).fit()
    assert list(fit.params.index[-2:]) == ["sd[t]", "rho[t]"]
    assert_allclose(fit.predict(data), fit.predict())
    assert "population" in str(fit.mean_curve("x"))


@pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
def test_new_times_are_drawn_together():
    post = logit("lasting ~ ar1(time | g)").sample(500, 200, 2, random_seed=1, progressbar=False)
    new = pd.DataFrame({"g": [3, 3, 3, 99, 99, None], "time": [60, 60, 59, 4, 1, 1]})
    drawn = special.logit(post.sample_predictive(new, random_seed=1)).corr().to_numpy()
    share, rho = drawn[0, 1], post.draws["rho[time|g]"].mean()
    assert share > 0.5
    assert_allclose(
        drawn[[0, 3, 0, 4], [2, 4, 3, 5]], [share * rho, share * rho**3, 0, 0], atol=0.07
    )


def test_simulated_series_have_its_correlations():
    model = logit("lasting ~ ar1(time | g)")
    y = np.array([model.simulate([0, 20, 0.5, -0.6], random_seed=seed) for seed in range(100)])
    u, gaps = special.logit(y) / 0.5, MADE.groupby("g").time.diff()[1:].fillna(0).to_numpy()
    products = pd.Series((u[:, 1:] * u[:, :-1]).mean(axis=0)).groupby(gaps).mean()
    assert_allclose(products[:3], [0, -0.6, 0.36], atol=0.06)
