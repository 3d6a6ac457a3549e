"""Series: their times and refusals, and their forecasts against the dense normal's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayesbetalink as bbl
from bayesbetalink.bayes.nuts.transport import transported
from bayesbetalink.bayes.priors.specification import specify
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


def short_and_noisy(seed):
    """With an sd of 0.5, a ρ of 0.7 and a φ of 30, so that σ and the series trade off."""
    rng = np.random.default_rng(seed)
    time, g = np.divmod(np.arange(200), 20)
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(10), range(10))))
    mu = special.expit(0.5 * (root @ rng.standard_normal((10, 20))).ravel() - 0.5)
    return pd.DataFrame({"y": rng.beta(30 * mu, 30 * (1 - mu)), "time": time, "g": g})


def test_a_series_that_takes_all_the_variation_is_not_the_surer_for_it():
    fits = (logit("y ~ ar1(time | g)", short_and_noisy(seed)).fit() for seed in range(99))
    fit = next(each for each in fits if each.params["gamma[Intercept]"] > 8)
    sd, rho = fit.params.iloc[-2:]
    lags = np.abs(np.subtract.outer(range(10), range(10)))
    slopes = [np.eye(10), 2 * sd * rho**lags, sd**2 * lags * rho ** (lags - 1.0)]
    slopes = np.linalg.solve(sd**2 * rho**lags, slopes)
    information = 10 * np.einsum("aij,bji->ab", slopes, slopes)
    normal = np.sqrt(np.linalg.inv(information).diagonal()[1])
    given_sigma = np.sqrt(np.linalg.inv(information[1:, 1:])[0, 0])
    assert 1.3 * given_sigma < fit.bse.iloc[-2] < 1.2 * normal


def test_the_upper_limit_of_rho_is_fiellers():
    fit = logit("y ~ ar1(time | g)", short_and_noisy(1)).fit()
    (sd, rho), upper = fit.params.iloc[-2:], fit.conf_int(0.3)["upper"].iloc[-1]
    slopes = np.array([2 * sd * (rho - upper), sd**2])
    se = np.sqrt(slopes @ fit.cov_params().to_numpy()[-2:, -2:] @ slopes)
    assert (upper - rho) * sd**2 / se == pytest.approx(special.ndtri(0.85), rel=0.05)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ ar1(time | g)", {"dispersion_link": "logit"}),
        ("y ~ ar1(time | g) | time", {}),
        ("zeros ~ ar1(time | g)", {"boundary": "inflated"}),
        ("zeros ~ ar1(time | g)", {"boundary": "ordered"}),
    ],
)
def test_the_samplers_effects_stay_standard_as_sigma_nears_0(formula, options):
    data = short_and_noisy(1).assign(zeros=lambda d: d.y * (d.index % 7 > 1))
    model = bbl.BetaModel(formula, data, "logit", **options)
    density, size = transported(specify(model._problem.likelihood, None, None)), len(model.labels)
    noise = np.random.default_rng(0).standard_normal(200)

    def point(u):
        return density.points(np.r_[u, noise])[0][:size]

    wanted = (
        point(np.zeros(size)) - 3 * np.eye(size)[1] - 0.5 * np.eye(size)[2] * ("| time" in formula)
    )
    u = optimize.root(lambda u: point(u) - wanted, np.zeros(size)).x
    gradient = density(np.r_[u, noise])[1][size:]
    assert -gradient @ noise / (noise @ noise) == pytest.approx(1, abs=0.05)


def test_the_sampler_reaches_the_plateau_of_a_small_sigma_within_a_few_sds():
    model = bbl.BetaModel("y ~ ar1(time | g)", short_and_noisy(0), "logit", "logit")
    density = transported(specify(model._problem.likelihood, None, None))
    directions = np.random.default_rng(0).standard_normal((200, 4))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    gammas = density.points(np.pad(4 * directions, [(0, 0), (0, 200)]))[0][:, 1]
    assert gammas.min() < -2.5  # the sd of its prior
