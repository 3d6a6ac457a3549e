"""NUTS, LOO and the Bayes factor, against importance sampling in R.

A seed need not give the same draws on another machine, so every tolerance is five Monte Carlo
standard errors. R's own error is a small fraction of that.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

import bayesbetalink as bbl
from bayesbetalink.bayes.compat import read_loo
from tests.reference.values import ALPHA, POSTERIOR, table

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
QUIET = {"random_seed": 1, "progressbar": False}
LEVELS = {"lower": ALPHA / 2, "median": 0.5, "upper": 1 - ALPHA / 2}


def temperatures(bounds, draws, chains):
    link = bbl.links.ArandaOrdaz(bounds=bounds)
    model = bbl.BetaModel("yield ~ temp10 + temp", bbl.load_data("gasoline"), link)
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        return model.sample(draws, 100, chains, **QUIET)


@pytest.fixture(scope="module")
def small():
    return temperatures((0, 6), 500, 2)


def error_of_mean(values):
    """By the means of 50 batches of neighbouring draws, and no less than for independent ones."""
    values = np.asarray(values, float)
    batches = values.reshape(50, -1, *values.shape[1:]).mean(axis=1)
    return np.maximum(batches.std(axis=0) / np.sqrt(49), values.std(axis=0) / np.sqrt(len(values)))


def assert_mean(values, expected, variance):
    """A run that misses a tail also understates its error, so at most a third of it counts."""
    error = np.maximum(error_of_mean(values), np.sqrt(3 * variance / len(values)))
    assert_array_less(np.abs(np.mean(values, axis=0) - expected), 5 * error)


@pytest.mark.parametrize(("fixture", "name"), [("small", "temperatures"), ("post", "batches")])
def test_the_draws_come_from_the_posterior(request, fixture, name):
    draws, theirs = request.getfixturevalue(fixture).draws, table(POSTERIOR[name]["table"])
    standard = ((draws - theirs["mean"].to_numpy()) / theirs["sd"].to_numpy()).to_numpy()
    assert_mean(standard, 0, variance=1)
    assert_mean(standard**2, 1, variance=2)
    for column, level in LEVELS.items():
        assert_mean(draws.to_numpy() <= theirs[column].to_numpy(), level, level * (1 - level))


def densities(post):
    """p(yᵢ | θ), with a row a draw."""
    return np.exp(post.idata.log_likelihood["y"].to_numpy().reshape(-1, 32))


def of_little_influence(density, elpd):
    """The rows whose importance ratios 1/p(yᵢ | θ) are tame enough to have a standard error."""
    light = np.log(density.mean(axis=0)) - elpd < 0.1
    assert light.sum() >= 16
    return light


def test_loo_is_exact_leave_one_out(small):
    ours, theirs = read_loo(small.loo()), table(POSTERIOR["temperatures"]["loo"])
    density = densities(small)
    error = error_of_mean(1 / density) * np.exp(theirs["elpd"])
    light = of_little_influence(density, theirs["elpd"])
    assert_array_less(np.abs(ours.pointwise - theirs["elpd"])[light], 5 * error[light])

    row = bbl.compare({"small": small}).loc["small"]
    elpd, lppd = ours.pointwise.sum(), np.log(density.mean(axis=0)).sum()
    assert_allclose(
        row[["elpd", "se", "p_loo"]], [elpd, np.sqrt(32) * ours.pointwise.std(), lppd - elpd]
    )


def test_loo_pit_is_exact_leave_one_out(small):
    theirs = table(POSTERIOR["temperatures"]["loo"])
    density = densities(small)
    below = small.idata.posterior_predictive["y"] <= small.idata.observed_data["y"]
    terms = (below.to_numpy().reshape(-1, 32) - theirs["pit"].to_numpy()) / density
    binomial = np.sqrt(theirs["pit"] * (1 - theirs["pit"]) / len(terms))
    error = np.maximum(error_of_mean(terms) * np.exp(theirs["elpd"]), binomial)
    light = of_little_influence(density, theirs["elpd"])
    assert_array_less(np.abs(small.loo_pit().to_numpy() - theirs["pit"])[light], 5 * error[light])


def test_refits_are_exact_leave_one_out(fit):
    post = fit.model.sample(600, 100, 1, **QUIET)
    result, theirs = post.loo(refit=True, **QUIET), table(POSTERIOR["batches"]["loo"])
    ours = read_loo(result)
    refitted = read_loo(post.loo(refit=False)).pareto_k > ours.good_k
    assert refitted.any()
    error = theirs["variation"] / np.sqrt(post.summary()["ess_bulk"].min())
    assert_array_less(np.abs(ours.pointwise - theirs["elpd"])[refitted], 5 * error[refitted])
    density = densities(post)
    assert ours.p == pytest.approx(np.log(density.mean(axis=0)).sum() - ours.pointwise.sum())
    assert result.se == pytest.approx(np.sqrt(32) * ours.pointwise.std())


def test_link_evidence(small):
    evidence, theirs = small.link_evidence(**QUIET), POSTERIOR["temperatures"]["evidence"]
    factor = evidence.bayes_factors.iloc[0]
    assert factor["mc_error"] < 0.08
    assert abs(factor["log_bf"] - theirs["as sampled"]["log_bf"]) < 5 * factor["mc_error"]
    assert factor["bayes_factor"] == pytest.approx(np.exp(factor["log_bf"]))

    assert set(evidence.sensitivity.index) == set(theirs)
    for prior, ours in evidence.sensitivity.iterrows():
        assert abs(ours["log_bf"] - theirs[prior]["log_bf"]) < 5 * ours["mc_error"] < 0.4
        # The error of a median, from an effective sample of 300.
        error = 1.25 * theirs[prior]["sd"] / np.sqrt(300)
        assert abs(ours["lambda_mu"] - theirs[prior]["median"]) < 5 * error

    assert evidence.posterior["lambda_mu"].tolist() == small.draws["lambda_mu"].tolist()
    for name, draws in {"prior": evidence.prior, "posterior": evidence.posterior}.items():
        ours = evidence.shapes.loc[("lambda_mu", name), ["lower", "median", "upper"]]
        shares = (draws[["lambda_mu"]].to_numpy() <= ours.to_numpy()).mean(axis=0)
        assert_allclose(shares, [0.025, 0.5, 0.975], atol=2 / len(draws))


def test_a_bayes_factor_allows_for_a_prior_cut_to_the_domain():
    ours = temperatures((-5, 6), 400, 1).link_evidence(**QUIET).bayes_factors.iloc[0]
    theirs = POSTERIOR["temperatures"]["cut"]
    assert abs(ours["log_bf"] - theirs["log_bf"]) < 5 * ours["mc_error"] < -np.log(theirs["inside"])
