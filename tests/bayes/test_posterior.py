import warnings

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes import compat
from bayesbetalink.bayes.checks import bridge
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.nuts import health
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.results.result import record_of
from benchmarks import calibration, scenarios

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("name", ["paper", *scenarios.FORMULAS])
@pytest.mark.once
def test_defaults_mix_on_real_data(request, name):
    if name == "paper":
        model = request.getfixturevalue("paper").model
    else:
        model = bbl.BetaModel(scenarios.FORMULAS[name], bbl.load_data(name))
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = model.sample(**QUIET)
    assert post.summary()["r_hat"].max() <= 1.01
    assert post.summary()["ess_bulk"].min() >= 400
    assert post.idata.sample_stats["diverging"].mean() <= 0.001
    assert not [each for each in caught if each.category is bbl.LinkWarning]
    *calm, priors = post.summary().attrs["notes"][-1 - (name == "stress") :]
    assert priors.startswith("Priors")
    assert ("do not determine" in str(post.summary())) == (name == "stress")
    assert all("lambda_sigma" in each for each in calm)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.once
def test_calibration():
    ranks = calibration.ranks(40, n_jobs=1)
    assert (calibration.band_levels(ranks) > 0.01 / ranks.shape[1]).all()
    assert calibration.band_levels(ranks // 2).max() < 0.001  # and the check can fail


def test_the_compiled_density_is_the_public_model(post):
    point = {name: values[0, 0] for name, values in record_of(post).chains.variables.items()}
    logp = post.model.to_pymc().compile_logp(mode=INTERPRETED)(point)
    assert density_of(record_of(post).specification)(record_of(post).chains.points[0, 0])[
        0
    ] == pytest.approx(logp)


def test_idata_works_in_arviz(post, gasoline):
    table = az.summary(post.idata, var_names=["beta", "gamma", "lambda_mu"])
    assert list(table.index) == post.model.labels
    draw = post.draws.iloc[1234]
    X = post.model.pymc_data(gasoline)["X"]
    mu, phi = (
        bbl.links.ArandaOrdaz().inverse(X @ draw[:11], draw["lambda_mu"]),
        special.expit(draw["gamma[Intercept]"]) ** -2 - 1,
    )
    assert_allclose(
        post.idata.log_likelihood["y"][1, 234],
        stats.beta.logpdf(gasoline["yield"], mu * phi, (1 - mu) * phi),
        atol=1e-9,
    )


def test_predictions_and_impacts_are_those_of_the_draws(post, gasoline):
    draws, link = post.draws.to_numpy(), bbl.links.ArandaOrdaz()
    eta = draws[:, :11] @ post.model.pymc_data(gasoline)["X"].T
    assert_allclose(
        post.predict(gasoline).T,
        np.quantile(link.inverse(eta, draws[:, -1:]), [0.5, 0.025, 0.975], 0, method="weibull"),
        rtol=1e-9,
    )
    slopes = (
        link.inverse(eta + 1e-6, draws[:, -1:]) - link.inverse(eta - 1e-6, draws[:, -1:])
    ) / 2e-6
    impact = slopes.mean(axis=1) * draws[:, 10]
    assert_allclose(
        post.impact("temp", average=True).iloc[0, :2],
        [np.median(impact), impact.std(ddof=1)],
        rtol=1e-6,
    )
    mu, phi = link.inverse(eta, draws[:, -1:]), special.expit(draws[:, 11:12]) ** -2 - 1
    limits, replicates = post.predict(interval="prediction"), post.sample_predictive()
    four_errors = 4 * np.sqrt(0.025 * 0.975 / len(draws))
    for column, level in {"lower": 0.025, "upper": 0.975}.items():
        exact = stats.beta.cdf(limits[column], mu * phi, (1 - mu) * phi).mean(axis=0)
        assert_allclose(exact, level, atol=four_errors)
        assert_allclose((replicates <= limits[column]).mean(), exact, atol=four_errors)


def test_refits_replace_the_rows_of_high_k(post):
    with pytest.warns(bbl.SamplingWarning, match="Pareto k.*refit=False") as caught:
        plain = compat.read_loo(post.loo(refit=False))
    assert sum(issubclass(each.category, UserWarning) for each in caught) == 1
    refitted, good = compat.read_loo(post.loo(refit=True, progressbar=False)), plain.pareto_k <= 0.7
    assert (refitted.pointwise == plain.pointwise).tolist() == good.tolist()
    assert_allclose(refitted.pointwise, plain.pointwise, atol=0.6)
    easiest = np.argsort(plain.pareto_k)[:2]
    record = record_of(post)
    units = units_of(record.problem, "row")
    exact = record.refits.scores(units, [(each,) for each in easiest], 0, None, False).values()
    assert_allclose([each.elpd for each in exact], plain.pointwise[easiest], atol=0.06)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
def test_weights_are_repeated_rows(food):
    weighted = bbl.BetaModel("y ~ income", food, weights="persons").sample(**QUIET)
    repeated = bbl.BetaModel("y ~ income", food.loc[food.index.repeat(food.persons)]).sample(
        **QUIET
    )
    assert_allclose(weighted.predict(food), repeated.predict(food), atol=0.005)
    table = bbl.compare({"weighted": weighted, "repeated": repeated})
    assert table["elpd_diff"].max() < 0.3
    assert weighted.idata.log_likelihood["y"].shape[-1] == food.persons.sum()


def test_the_flexible_link_wins_on_gasoline(post, gasoline):
    logit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline, "logit").sample(**QUIET)
    table = bbl.compare({"logit": logit, "flexible": post}, refit=False)
    assert list(table.index) == ["flexible", "logit"]
    theirs = az.compare(
        {"logit": logit.idata, "flexible": post.idata},
        **({} if compat._LEGACY else {"round_to": "none"}),
    )
    assert_allclose(table[["elpd_diff", "dse"]], theirs[["elpd_diff", "dse"]].abs(), rtol=1e-6)


def test_bridge_sampling_against_a_known_integral():
    rng, target = np.random.default_rng(0), stats.loggamma([2, 5])
    results = [
        bridge.marginal_likelihood(
            lambda x: 7 + (x * [2, 5] - np.exp(x)).sum(), target.rvs((2, 300, 2), rng), rng
        )
        for _ in range(60)
    ]
    logs, errors = np.transpose(results)
    assert logs.mean() == pytest.approx(7 + np.log(24), abs=0.005)
    assert errors.mean() == pytest.approx(logs.std(), rel=0.3)


@pytest.mark.once
def test_bayes_factor_against_savage_dickey(food):
    post = bbl.BetaModel("y ~ income + persons", food).sample(**QUIET)
    evidence = post.link_evidence(progressbar=False)
    z = post.idata.posterior["z_mu"].to_numpy().ravel()  # here many draws lie near λ = 1, at z = 0
    assert evidence.bayes_factors["bayes_factor"].item() == pytest.approx(
        stats.norm.pdf(0) / stats.gaussian_kde(z)(0)[0], rel=0.12
    )
    assert evidence.bayes_factors["mc_error"].item() < 0.03
    assert len(evidence.sensitivity) == 5
    assert evidence.shapes.loc[("lambda_mu", "prior"), "median"] == pytest.approx(1, abs=0.1)
    assert "Sensitivity" in repr(evidence)
    assert evidence.plot().get_xscale() == "log"


def test_checks_pass_a_good_model_and_fail_a_bad_one(post, simulated):
    bad = bbl.BetaModel("y ~ x + z", simulated(300, "logit", [0, 1, 0, -4, 4, 0]), "logit").sample(
        300, 300, 2, **QUIET
    )
    for kind in ("residuals", "ecdf"):
        assert post.envelope(kind).eval("lower <= observed <= upper").mean() > 0.9
        assert bad.envelope(kind).eval("lower <= observed <= upper").mean() < 0.7
    assert post.envelope(along="temp").eval("lower <= observed <= upper").mean() > 0.9
    assert post.predictive_pvalues()["pvalue"].between(0.05, 0.95).all()
    assert bad.predictive_pvalues({"kurtosis": stats.kurtosis})["pvalue"].item() < 0.01
    assert (
        stats.kstest(post.loo_pit(), "uniform").pvalue
        > 0.05
        > stats.kstest(bad.loo_pit(), "uniform").pvalue
    )


@pytest.mark.parametrize(("lam", "ends"), [(0.0, (-3, 0.8)), (60.0, (-3, 12))])
def test_a_prior_that_holds_the_shape_back_warns_only_if_the_fit_suffers(lam, ends):
    rng, link = np.random.default_rng(0), bbl.links.ArandaOrdaz()
    x = np.linspace(*ends, 150)
    mu = link.inverse(x, lam)
    model = bbl.BetaModel("y ~ x", {"x": x, "y": rng.beta(2e4 * mu, 2e4 * (1 - mu))})
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = model.sample(200, 200, 1, **QUIET)
    said = [str(each.message) for each in caught if each.category is bbl.LinkWarning]
    off = np.abs(post.predict(draws=True).mean() - mu) / post.predict(draws=True).std()
    assert (off.max() > 4) == (lam == 60)
    assert ["lambda_mu" in each and "bounds=" in each for each in said] == [True] * (lam == 60)
    assert ("The data do not determine lambda_mu" in str(post.summary())) == (lam == 0)


def test_a_summary_has_every_prior_in_a_few_lines(post, twelve):
    (note,) = post.summary().attrs["notes"]
    assert len(note) < 200
    assert note.startswith(
        "Priors: b0_mu, b0_sigma ~ Normal(0, 2.5); b_mu ~ Normal(0, 1.5); lambda_mu ~ "
        "logit-normal(0 to 30, median 1, scale 1.25). b is in logits per sd, from μ = 0.197"
    )
    assert "90% credible" in str(post.summary(0.1))
    idle = bbl.BetaModel("y ~ g", twelve).sample(20, 50, 1, **QUIET)
    assert "The data do not determine lambda_mu, so its prior does." in str(idle.summary())


def test_each_trouble_gives_one_message(post):
    shifted = record_of(post).chains.params + np.arange(4)[:, None, None]
    statistics = {"diverging": np.eye(4, 1000, dtype=bool), "tree_depth": 10 * np.eye(4, 1000)}
    chains = record_of(post).chains._replace(statistics=statistics)
    messages = health.problems(chains, health.convergence(shifted))
    assert [text.split()[:3] for text in messages] == [
        ["4", "draws", "of"],
        ["4", "draws", "of"],
        ["R̂", "is", messages[2].split()[2]],
        ["The", "bulk", "effective"],
    ]
    assert "greatest tree depth" in messages[1]
    with pytest.warns(bbl.SamplingWarning, match="The (bulk|tail) effective sample size"):
        short = post.model.sample(30, 100, 1, **QUIET)
    assert "effective sample size" in str(short.summary())


def test_a_reml_fit_beside_the_posterior_is_not_called_the_mle(post):
    reml = post.model.fit("reml")
    both, columns = post.compare_mle(reml), ["reml", "reml_lower", "reml_upper"]
    assert_allclose(both[columns], reml.summary()[["estimate", "lower", "upper"]])
    assert_allclose(both.impacts[columns], reml.impact()[["estimate", "lower", "upper"]])
    assert "mle" not in str(both).replace("at the MLE", "").lower()  # which ℓ is
    legend = post.plot_compare_mle(reml).get_legend().get_texts()
    assert "REML estimate and Wald, 95%" in [each.get_text() for each in legend]


def test_compare_mle(post, fit, gasoline):
    table = post.compare_mle(fit)
    assert table["mle"].tolist() == fit.params.tolist()
    # The MLE of σ ignores the 12 parameters that the mean takes from 32 rows.
    assert table.loc["gamma[Intercept]", "disagree"]
    assert not table.loc["beta[C(batch)[T.3]]", "disagree"]
    with pytest.raises(bbl.BetaLinkError, match="same model"):
        post.compare_mle(bbl.BetaModel("yield ~ C(batch) + temp", gasoline, "box_cox").fit("mle"))
