"""What a posterior reports, against NumPy and SciPy on its draws."""

from functools import partial

import arviz as az
import numpy as np
from numpy.testing import assert_allclose, assert_array_less
from scipy import optimize, special, stats

from tests.reference.values import (
    ALPHA,
    LIKELIHOOD,
    Recorder,
    aranda_ordaz,
    aranda_ordaz_inverse,
    assert_columns,
    table,
    touching_the_logit,
)


def mean_at(post, batch, temp):
    """μ, with a row a draw and a column for each batch and temperature."""
    draws = post.draws.to_numpy()
    effects = np.column_stack([np.zeros(len(draws)), draws[:, 1:10]])
    eta = draws[:, :1] + effects[:, np.subtract(batch, 1)] + draws[:, 10:11] * np.asarray(temp)
    return aranda_ordaz_inverse(eta, draws[:, -1:])


def response(post, data):
    """The distribution of y, with a row a draw."""
    mu = mean_at(post, data["batch"], data["temp"])
    phi = special.expit(post.draws[["gamma[Intercept]"]].to_numpy()) ** -2 - 1
    return stats.beta(mu * phi, (1 - mu) * phi)


def central(values):
    lower, upper = np.quantile(values, [ALPHA / 2, 1 - ALPHA / 2], axis=0, method="weibull")
    return {"estimate": np.median(values, axis=0), "lower": lower, "upper": upper}


def assert_band(ours, values, slack=1e-12):
    """The limits are quantiles of the values by one of the usual rules."""
    step = 1 / len(values)
    for name, level in {"lower": ALPHA / 2, "upper": 1 - ALPHA / 2}.items():
        low, high = np.quantile(values, [level - step, level + step], axis=0)
        assert ours[name].between(low - slack, high + slack).all()


def replicated(method, post, data):
    """The method's result, with its replicates and their distribution, which must be a draw's."""
    recorder = Recorder(0)
    result = method(random_seed=recorder)
    a, b, y = (np.vstack(each) for each in zip(*recorder.log, strict=True))
    every = len(post.draws) // len(y)
    assert len(y) >= 1000
    assert_allclose([a, b], np.array(response(post, data).args)[:, ::every], rtol=1e-8)
    return result, y, stats.beta(a, b)


def test_summary(post):
    ours, draws = post.summary(ALPHA), post.draws.to_numpy()
    theirs = central(draws) | {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
    theirs["median"] = theirs.pop("estimate")
    assert_columns(ours, theirs, rtol=1e-10)
    names = ["beta", "gamma", "lambda_mu"]
    measures = {
        "r_hat": az.rhat,
        "ess_bulk": partial(az.ess, method="bulk"),
        "ess_tail": partial(az.ess, method="tail", prob=(0.05, 0.95)),
    }
    for column, measure in measures.items():
        values = measure(post.idata, var_names=names)
        assert_allclose(ours[column], np.hstack([values[name] for name in names]), rtol=1e-8)


def test_compare_mle(post):
    ours, draws = post.compare_mle(alpha=ALPHA), post.draws.to_numpy()
    mle = table(LIKELIHOOD["cases"]["Aranda-Ordaz mean"]["summary"])
    theirs, sd = central(draws), draws.std(axis=0, ddof=1)
    theirs["median"] = theirs.pop("estimate")
    shift, ratio = (theirs["median"] - mle["estimate"]) / sd, sd / mle["se"]
    theirs |= {"mle": mle["estimate"], "se": mle["se"], "sd": sd, "sd_ratio": ratio}
    assert_columns(ours, theirs | {"mle_lower": mle["lower"], "mle_upper": mle["upper"]})
    assert_allclose(ours["shift"], shift, atol=1e-5)
    assert ours["disagree"].tolist() == ((shift.abs() > 0.75) | ~ratio.between(2 / 3, 1.5)).tolist()


def test_every_kind_of_prediction(post):
    new = {"batch": [1, 7], "temp": [300, 400]}
    y = response(post, new)
    phi = np.add(*y.args)
    kinds = {
        "mean": y.mean(),
        "variance": y.var(),
        "precision": phi,
        "dispersion": (1 + phi) ** -0.5,
    }
    for kind, values in kinds.items():
        assert_columns(post.predict(new, kind, alpha=ALPHA), central(values), rtol=1e-8)
    assert_columns(post.predict(new, "quantile", q=0.8, alpha=ALPHA), central(y.ppf(0.8)))


def test_impacts_and_the_mean_curve(post, gasoline):
    def assert_impact(ours, values):
        assert_columns(ours, central(values) | {"se": values.std(axis=0, ddof=1)})

    temp = np.array([250.0, 350.0])
    at = {"temp": temp, "batch": 7}
    slopes = (mean_at(post, [7], temp + 1e-3) - mean_at(post, [7], temp - 1e-3)) / 2e-3
    assert_impact(post.impact("temp", at=at, alpha=ALPHA), slopes)
    assert_columns(post.mean_curve("temp", at=at, alpha=ALPHA), central(mean_at(post, [7], temp)))
    levels = np.transpose([mean_at(post, [b], gasoline["temp"]).mean(axis=1) for b in range(1, 11)])
    assert_impact(post.impact("batch", average=True, alpha=ALPHA), levels - levels[:, :1])


def test_sample_predictive(post, gasoline):
    ours, y, _ = replicated(post.sample_predictive, post, gasoline)
    assert ours.shape == (len(post.draws), 32)
    assert_allclose(ours, y)


def test_predictive_p_values(post, gasoline):
    ours, simulated, model = replicated(post.predictive_pvalues, post, gasoline)
    observed = np.broadcast_to(gasoline["yield"], simulated.shape)
    statistics = {
        "mean": np.mean,
        "sd": np.std,
        "skewness": stats.skew,
        "min": np.min,
        "max": np.max,
    }
    statistics["chi_square"] = lambda y, axis: ((y - model.mean()) ** 2 / model.var()).sum(axis)
    assert list(ours.index) == list(statistics)
    for name, statistic in statistics.items():
        own, others = statistic(observed, axis=1), statistic(simulated, axis=1)
        theirs = [np.median(own), np.median(others), np.mean(others >= own)]
        assert_allclose(ours.loc[name, ["observed", "replicated", "pvalue"]], theirs)


def test_the_envelope_of_the_ecdf(post, gasoline):
    ours, simulated, _ = replicated(partial(post.envelope, "ecdf", alpha=ALPHA), post, gasoline)
    grid = np.unique(gasoline["yield"])
    ecdf = (simulated[..., None] <= grid).mean(axis=1)
    assert_allclose(ours.index, grid)
    observed = stats.ecdf(gasoline["yield"]).cdf.probabilities
    assert_columns(ours, {"observed": observed, "mean": ecdf.mean(axis=0)})
    assert_band(ours, ecdf)


def test_the_envelope_along_a_column(post, gasoline):
    ours, simulated, _ = replicated(
        partial(post.envelope, along="temp", alpha=ALPHA), post, gasoline
    )
    assert ours["value"].is_monotonic_increasing
    theirs = {"value": gasoline["temp"], "observed": gasoline["yield"], "mean": simulated.mean(0)}
    assert_columns(ours.sort_index().astype(float), theirs)
    assert_band(ours.sort_index(), simulated)


def test_the_envelope_of_the_residuals(post, gasoline):
    ours, used = post.envelope(alpha=ALPHA), 1000
    assert_allclose(ours["score"], LIKELIHOOD["half_normal_scores"])
    residuals = np.abs(stats.norm.ppf(response(post, gasoline).cdf(gasoline["yield"])))
    thinned = residuals[:: len(residuals) // used]
    assert_allclose(ours["observed"], np.median(np.sort(thinned), axis=0), rtol=1e-7)
    assert list(ours.index) == list(np.argsort(np.median(thinned, axis=0)))

    # The k-th of 32 half-normal values is the half-normal quantile of a Beta(k, 33 − k).
    rank = stats.beta(np.arange(1, 33), np.arange(32, 0, -1))
    for name, level in {"lower": ALPHA / 2, "upper": 1 - ALPHA / 2}.items():
        error = np.sqrt(level * (1 - level) / used)
        assert_allclose(rank.cdf(stats.halfnorm.cdf(ours[name])), level, atol=5 * error)
    values = stats.halfnorm.ppf(rank.ppf((np.arange(500)[:, None] + 0.5) / 500))
    assert_array_less(np.abs(ours["mean"] - values.mean(0)), 5 * values.std(0) / np.sqrt(used))


def test_link_curve(post, gasoline):
    ours, lam = post.link_curve(alpha=ALPHA), post.draws[["lambda_mu"]].to_numpy()
    mu = ours.index.to_numpy()

    def curve(anchor, lam=lam):
        return touching_the_logit(partial(aranda_ordaz, lam=lam), mu, anchor)

    # The anchor is the average fitted mean of one central draw, and the curve's end reveals it.
    average = response(post, gasoline).mean().mean(axis=1)
    anchor = optimize.brentq(
        lambda m: curve(m, np.median(lam))[-1] - ours["estimate"].iloc[-1],
        *np.quantile(average, [0, 1]),
    )
    curves = curve(anchor)
    assert_columns(
        ours, {"estimate": np.median(curves, axis=0), "logit": special.logit(mu)}, atol=1e-6
    )
    assert_band(ours, curves, slack=1e-6)
