"""A posterior in ArviZ and in PyMC, its draws, and its comparison with the MLE."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes import compat
from bayesbetalink.estimands.rescaled import Rescaled
from bayesbetalink.results.result import record_of
from tests.bayes.test_figures_from_draws import mean_at, response

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
QUIET = {"random_seed": 1, "progressbar": False}
NEW = pd.DataFrame({"batch": [1, 7], "temp": [300.0, 400.0]}, ["cool", "hot"])
REFINED = {
    "beta": bbl.Prior("Normal", mu=[9, 0.01, 0], sigma=[9, 0.02, 0.3]),
    "beta[Intercept]": bbl.Prior("StudentT", nu=5, mu=-1, sigma=2),
    "lambda_mu": bbl.Prior("Gamma", alpha=2, beta=1),
}


@pytest.fixture
def refined(food):
    model = bbl.BetaModel("y ~ income + persons | persons", food)
    return model.sample(500, 300, 2, priors=REFINED, **QUIET)


def test_draws_of_predictions_and_impacts(post, gasoline):
    means = post.predict(NEW, draws=True)
    assert list(means.columns) == ["cool", "hot"]
    assert_allclose(means, mean_at(post, NEW.batch, NEW.temp), rtol=1e-9)
    quantiles = post.predict(NEW, "quantile", q=0.8, draws=True)
    assert_allclose(quantiles, response(post, NEW).ppf(0.8), rtol=1e-7)

    def average(shift):
        return mean_at(post, gasoline.batch, gasoline.temp + shift).mean(axis=1)

    slopes = post.impact("temp", average=True, draws=True)
    assert_allclose(slopes["temp"], (average(1e-3) - average(-1e-3)) / 2e-3, rtol=1e-6)


@pytest.mark.parametrize(
    "question",
    [
        lambda r, **o: r.impact(**o),
        lambda r, **o: r.impact("temp", at={"batch": 3}, **o),
        lambda r, **o: r.impact("batch", **o),
        lambda r, **o: r.predict(**o),
        lambda r, **o: r.predict(NEW, "variance", **o),
    ],
)
def test_tables_summarise_their_draws(gasoline, question):
    percent = gasoline.assign(y=100 * gasoline["yield"])
    model = bbl.BetaModel("y ~ C(batch) + temp", percent, support=(0, 100))
    for result in (model.sample(39, 100, 1, **QUIET), model.fit("mle").bootstrap(39, **QUIET)):
        table, draws = question(result), question(result, draws=True)
        assert draws.columns.equals(table.index)
        beyond = np.array([draws.min() - table["lower"], table["upper"] - draws.max()])
        assert beyond.min() > -1e-12
        assert beyond.max() < 1e-12 or isinstance(result, bbl.Bootstrap)  # which the t widens
        assert draws.attrs.get("held") == table.attrs.get("held")


def test_new_responses(post):
    drawn = post.sample_predictive(NEW)
    assert drawn.equals(post.sample_predictive(NEW))
    assert not drawn.equals(post.sample_predictive(NEW, random_seed=2))
    assert stats.kstest(response(post, NEW).cdf(drawn), "uniform").pvalue.min() > 0.001
    with pytest.raises(bbl.BetaLinkError, match="sample_predictive"):
        post.predict(NEW, interval="prediction", draws=True)


@pytest.mark.parametrize("temp", [[np.nan, 400], [np.nan, np.nan]])
def test_incomplete_rows_keep_their_columns(post, temp):
    for method in (post.sample_predictive, lambda new: post.predict(new, draws=True)):
        with pytest.warns(bbl.DataWarning, match="missing values in 'temp'"):
            drawn = method(NEW.assign(temp=temp))
        assert drawn.isna().sum().tolist() == [4000 * np.isnan(each) for each in temp]


def test_a_terms_prior_refines_that_of_the_whole(refined, tmp_path):
    beta = refined.idata.prior["beta"][0].to_numpy()
    laws = stats.t(5, -1, 2), stats.norm(0.01, 0.02), stats.norm(0, 0.3)
    assert min(stats.kstest(b, law.cdf).pvalue for b, law in zip(beta.T, laws, strict=True)) > 0.001
    assert "beta[Intercept] ~ StudentT" in " ".join(refined.summary().attrs["notes"])
    refined.save(tmp_path / "posterior.bbl")
    assert bbl.load(tmp_path / "posterior.bbl").idata.log_prior.equals(refined.idata.log_prior)


def test_idata_has_every_free_variable_and_its_log_prior(refined):
    graph, idata = refined.model.to_pymc(REFINED), refined.idata
    names = {each.name for each in (*graph.free_RVs, *graph.deterministics)}
    assert set(idata.posterior.data_vars) == set(idata.prior.data_vars) == names

    terms = [*graph.free_RVs, *graph.potentials]
    logps = graph.logp(terms, jacobian=False, sum=False)
    draw = {rv.name: idata.posterior[rv.name][1, 7].to_numpy() for rv in graph.free_RVs}
    draw["lambda_mu_log__"] = np.log(draw.pop("lambda_mu"))
    theirs = pytensor.function(graph.value_vars, logps, mode=INTERPRETED)(**draw)
    assert set(idata.log_prior.data_vars) == {each.name for each in terms}
    for term, value in zip(terms, theirs, strict=True):
        assert_allclose(idata.log_prior[term.name][1, 7], value, rtol=1e-7)


def test_arviz_plots_the_prior_and_weighs_it(refined):
    if compat._LEGACY:
        assert az.plot_dist_comparison(refined.idata, var_names=["lambda_mu"]).shape == (1, 3)
        idata = refined.idata.to_datatree()
    else:
        idata = refined.idata
        assert az.plot_prior_posterior(idata, var_names=["lambda_mu"]).viz["plot"]
    arviz_stats = pytest.importorskip("arviz_stats", reason="psense comes with ArviZ 1")
    sensitivity = arviz_stats.psense(idata, var_names=["lambda_mu", "b0_sigma"])
    # Thirty-eight rows place the level of σ, and leave λ to its prior.
    assert sensitivity["b0_sigma"] < 0.05 < sensitivity["lambda_mu"]


def test_a_prior_with_no_draws_leaves_the_rest_of_idata(twelve):
    priors = {"b_mu": bbl.Prior("Cauchy", alpha=1e4, beta=1)}
    link = bbl.links.ArandaOrdazSymmetric(1.0)
    post = bbl.BetaModel("y ~ x", twelve, link).sample(20, 50, 1, priors=priors, **QUIET)
    with pytest.warns(bbl.SamplingWarning, match="no prior group"):
        assert np.isfinite(post.idata.log_prior["b_mu"]).all()


def test_outputs_are_named_on_request(post, gasoline):
    assert not {"mu", "sigma"} & post.model.to_pymc().named_vars.keys()
    graph, draw = post.model.to_pymc(outputs=True), post.idata.posterior.isel(chain=0, draw=0)
    at = {rv: draw[rv.name].to_numpy() for rv in graph.free_RVs}

    def value(variable):
        return variable.eval(at, mode=INTERPRETED, on_unused_input="ignore")

    law = response(post, gasoline)
    assert_allclose(value(pm.logp(graph["y"], gasoline["yield"])), law.logpdf(gasoline["yield"])[0])
    for name, values in post.model.pymc_data(NEW).items():
        graph.set_data(name, values)
    assert_allclose(value(graph["mu"]), mean_at(post, NEW.batch, NEW.temp)[0])
    assert_allclose(value(graph["sigma"]), [special.expit(draw["gamma"].item())] * 2)

    held = pm.do(
        post.model.to_pymc(outputs=True), {"mu": np.full(32, 0.25), "sigma": np.full(32, 0.2)}
    )
    logp = pm.logp(held["y"], gasoline["yield"]).eval(mode=INTERPRETED)
    assert_allclose(logp, stats.beta.logpdf(gasoline["yield"], 6, 18))


@pytest.fixture(scope="module")
def vague():
    """Like betareg's ReadingSkills: λ is barely known, so β's scale is not, and the means are."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": ["no", "yes"] * 22, "x": rng.normal(size=44)})
    mu = 1 - np.exp(-np.exp(0.9 - 0.9 * (data.g == "yes") + 0.1 * data.x))
    return bbl.BetaModel("y ~ g + x", data.assign(y=rng.beta(20 * mu, 20 * (1 - mu)))).sample(
        **QUIET
    )


def test_a_change_of_scale_is_no_disagreement(vague):
    table = vague.compare_mle()
    assert list(table.index) == vague.model.labels
    assert not table["sd_ratio"][:3].between(0.5, 2).any()
    assert list(table.index[table["disagree"]]) == ["lambda_mu"]
    assert "differ only by λ's scale" in table.attrs["notes"][-1]


def test_a_prior_that_moves_a_coefficient_is_a_disagreement(vague):
    priors = {"beta[x]": bbl.Prior("Normal", mu=-0.2, sigma=0.02)}
    table = vague.model.sample(priors=priors, **QUIET).compare_mle()
    assert table.loc["beta[x]", "disagree"]
    assert table.impacts["disagree"]["x"]


def test_rescaled_coefficients_have_the_errors_of_a_known_shape(food):
    formula = "y ~ income + persons + offset(income / 99) | persons"
    fit = bbl.BetaModel(formula, food, dispersion_link="logit", weights="persons").fit("mle")
    link = bbl.links.ArandaOrdaz(fit.params["lambda_mu"])
    held, record = (
        bbl.BetaModel(formula, food, link, "logit", weights="persons").fit("mle"),
        record_of(fit),
    )
    rescaled = Rescaled(record.problem, record.problem.role("mean"), record.estimate.theta)
    ours = record.uncertainty.table([rescaled], 0.05)
    assert_allclose(ours["estimate"], held.params[:3], rtol=1e-6)
    # Not exactly, since the match leaves out the little that μ and σ share.
    assert_allclose(ours["se"], held.bse[:3], rtol=0.01)


def test_impacts_stand_side_by_side(vague):
    table, fit = vague.compare_mle(alpha=0.1), vague.model.fit("mle")
    impacts = table.impacts
    assert list(impacts.columns) == list(table.columns)
    assert_allclose(impacts.iloc[:, :4], fit.impact(alpha=0.1))
    assert_allclose(impacts.iloc[:, 4:8], vague.impact(alpha=0.1))
    for text in (repr(table), table._repr_html_(), table.to_latex()):
        assert "g: yes vs no" in text
    assert len(pd.concat([table, vague.compare_mle()]).round(2).describe()) == 8


def test_a_model_with_no_impacts(twelve):
    table = bbl.BetaModel("y ~ 1", twelve).sample(50, 50, 1, **QUIET).compare_mle()
    assert table.impacts.empty
    assert "No column" in table.impacts.attrs["notes"][0]
    assert "impacts" not in repr(table)
