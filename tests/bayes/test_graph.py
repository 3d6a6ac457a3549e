"""The PyMC side, without the sampler of our own."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesbetalink as bbl
from bayesbetalink.bayes.mode import graph_density
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import specify

NORMAL = bbl.Prior("Normal", mu=0, sigma=1)


def log_posterior(model, priors, x):
    """The graph's log prior at a point, with what takes points to the parameters."""
    likelihood = model._problem.likelihood
    specification = specify(likelihood, priors, None)

    def params_at(x):
        return points.params_of(specification, points.variables_at(specification, x))

    llf = likelihood.evaluate(likelihood.layout.working(params_at(x))).llf
    return graph_density(specification)(x)[0] - llf, params_at(x), params_at


def test_the_default_prior_is_the_documented_one(food):
    model = bbl.BetaModel("y ~ income + offset(persons / 10) | persons", food, weights="persons")
    x = np.random.default_rng(0).normal(size=6) / 2
    log_prior, params, _ = log_posterior(model, None, x)
    assert log_prior == pytest.approx(stats.norm.logpdf(x, 0, [2.5, 1.5, 1, 2.5, 1, 1]).sum())
    u = np.exp(1.25 * x[[2, 5]])
    assert_allclose(params[-2:], np.array([30, 20]) * u / (np.array([29, 19]) + u))
    link, m = bbl.links.ArandaOrdaz(params[-2]), np.average(food.y, weights=food.persons)
    slope = (link.link(m + 1e-6) - link.link(m - 1e-6)) / 2e-6 * m * (1 - m)
    centred = food.income - np.average(food.income, weights=food.persons)
    q = centred / np.sqrt(np.average(centred**2, weights=food.persons))
    assert_allclose(
        params[0] + params[1] * food.income, link.link(m) + slope * (x[0] + x[1] * q), atol=1e-6
    )


def test_priors_on_the_papers_coefficients_carry_the_jacobian(food):
    model = bbl.BetaModel("y ~ income | persons", food)
    priors = {
        "beta": bbl.Prior("StudentT", nu=4, sigma=[3, 0.1]),
        "gamma": NORMAL,
        "lambda_mu": bbl.Prior("Gamma", alpha=2, beta=1),
        "lambda_sigma": bbl.Prior("Uniform", lower=0, upper=5),
    }
    x = np.random.default_rng(0).normal(size=6) / 2
    log_prior, params, params_at = log_posterior(model, priors, x)
    jacobian = (params_at(x + 1e-6 * np.eye(6)) - params_at(x - 1e-6 * np.eye(6))) / 2e-6
    expected = (
        stats.t.logpdf(params[:2], 4, 0, [3, 0.1]).sum()
        + stats.norm.logpdf(params[2:4]).sum()
        + stats.gamma.logpdf(params[4], 2)
        - np.log(5)
    )
    assert log_prior == pytest.approx(expected + np.linalg.slogdet(jacobian)[1], abs=1e-5)


def test_prior_draws_follow_a_replaced_prior(food):
    model = bbl.BetaModel("y ~ income + persons | persons", food)
    prior = model.sample_prior(
        3000, priors={"beta[income]": bbl.Prior("Laplace", mu=0, b=0.01)}, random_seed=0
    ).prior
    assert (
        stats.kstest(prior["beta"].sel(mean_term="income")[0], stats.laplace(0, 0.01).cdf).pvalue
        > 0.01
    )
    assert float(prior["lambda_sigma"].median()) == pytest.approx(1, abs=0.1)
    assert prior["lambda_sigma"].max() < 20


def test_the_prior_ignores_units_and_coding(gasoline):
    def simulate(formula, data):
        return (
            bbl.BetaModel(formula, data).sample_prior(2000, random_seed=0).prior_predictive["y"][0]
        )

    plain = simulate("yield ~ C(batch) + temp", gasoline)
    assert_allclose(
        simulate("yield ~ C(batch) + temp", gasoline.assign(temp=gasoline.temp * 1e3 + 7)).median(
            "draw"
        ),
        plain.median("draw"),
        atol=0.03,
    )
    modes = [
        bbl.BetaModel(f"yield ~ {terms}", gasoline).fit("map", priors="default")
        for terms in ("C(batch) + temp", "0 + I(temp * 1000 + 7) + C(batch)")
    ]
    assert_allclose(*(mode.predict(interval="delta") for mode in modes), rtol=1e-4)


def test_a_regularised_estimate_is_finite_and_labelled(food):
    fit = bbl.BetaModel("y ~ income + persons | persons", food).fit("map", priors="default")
    assert fit.converged
    assert fit.params[-2:].between(0.3, 3).all()
    assert np.isfinite(fit.bse).all()
    assert "regularised" in str(fit.summary())
    assert "regularised" in str(fit.impact())
    with pytest.raises(bbl.BetaLinkError, match="needs the MLE"):
        fit.test_links()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"lambda": NORMAL}, "Did you mean 'lambda_mu'"),
        ({"lambda_sigma": NORMAL}, "Unknown prior"),
        ({"beta": pm.Normal.dist()}, "must be a Prior"),
        ({"beta": bbl.Prior("Normal", sigma=[1, 2])}, r"shape \(11,\)"),
        ({"beta": NORMAL, "b_mu": NORMAL}, "both b and beta"),
        ("flat", "cannot be sampled"),
    ],
)
def test_bad_priors(fit, priors, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        fit.model.sample(priors=priors)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("Norml", {}), ("Normal", {"sd": 1}), ("Normal", {"sigma": -1}), ("Flat", {})],
)
def test_bad_distributions(name, parameters):
    with pytest.raises(bbl.BetaLinkError, match=name):
        bbl.Prior(name, **parameters)


@pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
def test_pymc_samples_the_same_posterior_and_predicts_from_either(food, tmp_path):
    model = bbl.BetaModel("y ~ income", food, weights=1 + food.persons % 2)
    priors, new = {"lambda_mu": bbl.Prior("Gamma", alpha=2, beta=1)}, {"income": [30.0, 90.0]}
    options = {"priors": priors, "random_seed": 1, "progressbar": False}
    ours = model.sample(**options)
    theirs = model.sample(400, 300, 2, engine="pymc", n_jobs=1, **options)
    error = ours.summary()["sd"] / np.sqrt(theirs.summary()["ess_bulk"])
    assert (abs(theirs.summary()["mean"] - ours.summary()["mean"]) < 5 * error).all()
    assert_allclose(theirs.predict(new), ours.predict(new), atol=0.01)

    theirs.save(tmp_path / "posterior.bbl")  # loading checks the points and PyMC's lp against ours
    assert bbl.load(tmp_path / "posterior.bbl").draws.equals(theirs.draws)

    with model.to_pymc(priors):
        pm.set_data(model.pymc_data(new))
        for post in (ours, theirs):
            drawn = pm.sample_posterior_predictive(
                post.idata, predictions=True, random_seed=1, progressbar=False
            ).predictions["y"]
            own = post.sample_predictive(new).to_numpy()
            assert stats.ks_2samp(drawn.to_numpy().reshape(-1, 2), own).pvalue.min() > 0.001


@pytest.mark.once
def test_a_hierarchical_model_with_an_estimated_link():
    rng, link = np.random.default_rng(0), bbl.links.ArandaOrdaz()
    group, x, effects = np.arange(200) % 10, rng.normal(size=200), rng.normal(0, 0.6, 10)
    mu = link.inverse(effects[group] + 1.5 * x, 4.0)
    y = rng.beta(mu * 399, (1 - mu) * 399)
    with pm.Model():
        lam = pm.LogNormal("lam", 0, 1)
        intercepts = pm.Normal("intercepts", pm.Normal("level"), pm.HalfNormal("spread"), shape=10)
        eta = intercepts[group] + pm.Normal("slope", 0, 2) * x
        bbl.BetaMuSigma("y", link.inverse(eta, lam), pm.Beta("sigma", 1, 3), observed=y)
        draws = pm.sample(
            300,
            tune=300,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        ).posterior
    for name, truth in {"lam": 4.0, "slope": 1.5, "sigma": 0.05}.items():
        assert abs(draws[name].mean() - truth) < 3.5 * draws[name].std() < 0.5 * truth
    assert np.corrcoef(draws["intercepts"].mean(("chain", "draw")), effects)[0, 1] > 0.95


def test_a_prior_with_no_parameters_covers_every_coefficient(food):
    model = bbl.BetaModel("y ~ income + persons", food, "logit")
    priors = {"b_mu": bbl.Prior("Normal")}, {"b_mu": NORMAL}
    assert_allclose(*(model.fit("map", priors=each).params for each in priors), rtol=1e-9)
