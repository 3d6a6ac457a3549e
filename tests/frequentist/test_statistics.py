import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesbetalink as bbl
from bayesbetalink.frequentist.hypothesis_tests import mixture

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")


def test_against_separate_fits(simulated):
    data = simulated()
    fit = bbl.BetaModel("y ~ x + z | x + z", data).fit("mle")
    table = fit.test({"beta[z]": -2.0})
    restricted = bbl.BetaModel("y ~ x + offset(-2 * z) | x + z", data).fit("mle")
    assert table.loc["lr", "statistic"] == pytest.approx(2 * (fit.llf - restricted.llf), abs=1e-8)
    assert table.loc["wald", "statistic"] == pytest.approx(
        ((fit.params["beta[z]"] + 2) / fit.bse["beta[z]"]) ** 2
    )
    assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 1))


def test_the_four_agree_in_large_samples(simulated):
    fit = bbl.BetaModel("y ~ x + z | x + z", simulated(30_000)).fit("mle")
    null = (fit.params + 1.5 * fit.bse)[["beta[x]", "lambda_mu"]]
    statistic = fit.test(null)["statistic"]
    assert_allclose(statistic, statistic["lr"], rtol=0.05)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_mixture_weights_against_simulation(size):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size)) + 2 * np.eye(size)
    whiten, draws = np.linalg.inv(root), rng.normal(size=(8000, size))
    positive = [np.count_nonzero(optimize.nnls(whiten, z)[0]) for z in draws]
    assert_allclose(
        mixture.weights(root @ root.T), np.bincount(positive, minlength=size + 1) / 8000, atol=0.02
    )


@pytest.mark.parametrize(("link", "lam"), [("aranda_ordaz", 0), ("aranda_ordaz_symmetric", 0)])
def test_boundary_nulls_are_one_sided(simulated, link, lam):
    tables = []
    for seed in range(60):
        data = simulated(300, link, [-2, 3, -2, -3, 0, 0, lam, 0.1], seed)
        tables.append(bbl.BetaModel("y ~ x + z", data, link).fit("mle").test({"lambda_mu": 0}))
    statistics, pvalues = (
        np.array([table[column] for table in tables]) for column in ("statistic", "pvalue")
    )
    at_zero = statistics[:, 0] == 0
    assert 0.3 < at_zero.mean() < 0.7
    assert (pvalues[at_zero] == 1).all()
    assert_allclose(pvalues[~at_zero], stats.chi2.sf(statistics[~at_zero], 1) / 2)
    assert (pvalues < 0.05).mean() < 0.12
    assert "mixture 0.500" in str(tables[0])


def test_no_wald_test_of_a_runaway(food):
    table = (
        bbl.BetaModel("y ~ income + persons | persons", food).fit("mle").test({"lambda_sigma": 1})
    )
    assert table["statistic"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test({"beta[tmp]": 0}), r"Did you mean 'beta\[temp\]'"),
        (lambda fit: fit.test({"lambda_mu": -1}), "outside its bounds"),
        (lambda fit: fit.test({}), "empty"),
        (lambda fit: fit.test_links("probit"), "It nests: logit, cloglog"),
        (lambda fit: fit.profile("lambda"), "lambda_mu"),
    ],
)
def test_bad_hypotheses(fit, call, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        call(fit)


def test_reset_needs_a_covariate(gasoline):
    with pytest.raises(bbl.BetaLinkError, match="collinear"):
        bbl.BetaModel("yield ~ 1", gasoline).fit("mle").reset()


def test_profile_limits_are_where_the_likelihood_ratio_rejects(fit):
    for label, limits in fit.conf_int(0.1, "profile", names=["beta[temp]", "lambda_mu"]).iterrows():
        assert_allclose([fit.test({label: v}).loc["lr", "pvalue"] for v in limits], 0.1, rtol=1e-4)
    profile = fit.profile("beta[temp]")
    assert profile["llf"].max() == pytest.approx(fit.llf)
    assert (profile["llf"].iloc[[0, -1]] < fit.llf - 5).all()


def test_profile_intervals_are_open_where_the_data_set_no_limit(food):
    limits = (
        bbl.BetaModel("y ~ income + persons | persons", food).fit("mle").conf_int(method="profile")
    )
    assert limits.loc["lambda_mu"].tolist() == [0, np.inf]
    assert limits.loc["gamma[persons]", "upper"] == np.inf
    assert 0 < limits.loc["gamma[persons]", "lower"] < 1


def test_a_lone_maximum(fit):
    maxima = fit.check_maximum()
    assert maxima["is_fit"].tolist() == [True]
    assert "No higher maximum" in str(maxima)
