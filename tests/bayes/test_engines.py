"""The default engine samples the posterior that the PyMC graph defines."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesbetalink as bbl
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.mode import graph_density
from bayesbetalink.bayes.nuts import handover
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import specify
from bayesbetalink.links import Link, Shape
from bayesbetalink.links.base import LINKS
from bayesbetalink.links.jet import Jet

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
QUIET = {"random_seed": 1, "progressbar": False}
# Every distribution that a Prior takes, and the other ways to give the parameters of some.
PRIORS = [
    ("AsymmetricLaplace", {"kappa": 1.5, "mu": 0.1, "b": 2}),
    ("Beta", {"alpha": 2, "beta": 3}),
    ("Beta", {"mu": 0.3, "sigma": 0.1}),
    ("Cauchy", {"alpha": 0.2, "beta": 2}),
    ("ChiSquared", {"nu": 3}),
    ("ExGaussian", {"mu": 0.2, "sigma": 1.1, "nu": 0.7}),
    ("Exponential", {"lam": 2}),
    ("Exponential", {"scale": 2}),
    ("Gamma", {"alpha": 2, "beta": 0.5}),
    ("Gamma", {"mu": 2, "sigma": 0.7}),
    ("Gumbel", {"mu": 0.1, "beta": 2}),
    ("HalfCauchy", {"beta": 2}),
    ("HalfNormal", {"tau": 0.3}),
    ("HalfStudentT", {"nu": 3, "sigma": 2}),
    ("InverseGamma", {"alpha": 3, "beta": 2}),
    ("Kumaraswamy", {"a": 2, "b": 3}),
    ("Laplace", {"mu": 0.1, "b": 2}),
    ("LogNormal", {"mu": 0.1, "sigma": 0.5}),
    ("Logistic", {"mu": 0.1, "s": 2}),
    ("LogitNormal", {"mu": 0.1, "sigma": 2}),
    ("Moyal", {"mu": 0.1, "sigma": 2}),
    ("Normal", {}),
    ("Normal", {"mu": 0.3, "tau": 2}),
    ("Pareto", {"alpha": 3, "m": 0.2}),
    ("Rice", {"nu": 1, "sigma": 2}),
    ("SkewNormal", {"alpha": 3, "mu": 0.1, "sigma": 2}),
    ("SkewStudentT", {"a": 2, "b": 3, "mu": 0.1, "sigma": 2}),
    ("StudentT", {"nu": 4, "sigma": 2}),
    ("Triangular", {"lower": -2, "upper": 3, "c": 0.9}),
    ("TruncatedNormal", {"mu": 0.1, "sigma": 2, "lower": -1, "upper": 2}),
    ("TruncatedNormal", {"mu": 0.1, "sigma": 2, "lower": -1}),
    ("TruncatedNormal", {"mu": 0.1, "sigma": 2, "lower": -np.inf, "upper": 1}),
    ("Uniform", {"lower": -1, "upper": 2}),
    ("VonMises", {"mu": 0.1, "kappa": 2}),
    ("Wald", {"mu": 1, "lam": 2}),
    ("Weibull", {"alpha": 2, "beta": 3}),
]


def assert_the_graphs_density(model, priors=None):
    specification = specify(model._problem.likelihood, priors, None)
    ours, theirs = density_of(specification), graph_density(specification)
    # PyMC gives LogitNormal no transform.
    lowest = 0 if "LogitNormal" in repr(priors) else -0.5
    for x in np.random.default_rng(0).uniform(lowest, 0.5, (3, ours.size)):
        (logp, gradient), (their_logp, their_gradient) = ours(x), theirs(x)
        assert np.isfinite(logp)
        # PyTensor keeps some of its priors' constants in single precision.
        assert logp == pytest.approx(their_logp, rel=1e-10, abs=1e-6 if priors else 1e-9)
        assert_allclose(gradient, their_gradient, rtol=1e-6, atol=1e-6)
    return specification, x


def test_every_distribution_is_listed():
    unusable = {"Flat", "HalfFlat", "Interpolated", "PolyaGamma"}
    assert {name for name, _ in PRIORS} == set(pm.distributions.continuous.__all__) - unusable


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("first", range(0, len(PRIORS), 4), ids=lambda i: f"from {PRIORS[i][0]}")
def test_every_prior(twelve, first):
    pairs = zip(("b0_mu", "b_mu", "b0_sigma", "b_sigma"), PRIORS[first : first + 4], strict=True)
    priors = {key: bbl.Prior(name, **parameters) for key, (name, parameters) in pairs}
    model = bbl.BetaModel("y ~ x + g | x", twelve, "logit", "log_precision")
    specification, x = assert_the_graphs_density(model, priors)
    assert_allclose(points.points_of(specification, points.variables_at(specification, x)), x)


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [
        ("ExGaussian", {"mu": 0, "sigma": 1, "nu": 0.001}, stats.norm()),
        ("ExGaussian", {"mu": 0, "sigma": 1, "nu": 0.06}, stats.exponnorm(0.06)),
    ],
)
def test_a_branch_that_is_not_taken_may_overflow(twelve, name, parameters, law):
    model, priors = bbl.BetaModel("y ~ x", twelve, "logit"), {"b_mu": bbl.Prior(name, **parameters)}
    ours, default = (
        density_of(specify(model._problem.likelihood, each, None))([0.1, 0.2, 0.3])[1][1]
        for each in (priors, None)
    )
    slope = (law.logpdf(0.200001) - law.logpdf(0.199999)) / 2e-6
    assert ours - default == pytest.approx(slope + 0.2 / 1.5**2, abs=1e-5)
    assert model.fit("map", priors=priors).converged


def test_priors_on_coefficients_and_shapes(food):
    priors = {
        "beta": bbl.Prior("StudentT", nu=4, sigma=[3, 0.1, 0.5]),
        "beta[income]": bbl.Prior("Laplace", mu=0, b=0.05),
        "gamma[persons]": bbl.Prior("Cauchy", alpha=0, beta=1),
        "lambda_mu": bbl.Prior("Gamma", alpha=2, beta=1),
        "lambda_sigma": bbl.Prior("Uniform", lower=0, upper=0.5),
    }
    formula = "y ~ income + persons | persons"
    model = bbl.BetaModel(formula, food, dispersion_link="aranda_ordaz_symmetric")
    assert_the_graphs_density(model, priors)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + x | 0 + g", "y ~ x | 1 + offset(x / 9)"])
def test_submodels_of_every_form(twelve, formula):
    assert_the_graphs_density(bbl.BetaModel(formula, twelve, bbl.links.ArandaOrdaz(2.0), "logit"))


@pytest.mark.parametrize("rows", [63, 64, 65, 200])
def test_any_number_of_rows_with_one_left_out(simulated, rows):
    model = bbl.BetaModel("y ~ x + z | z", simulated(rows).assign(w=1), weights="w")
    specification = specify(model._problem.likelihood, None, None)
    likelihood, x = specification.likelihood, np.linspace(-0.5, 0.6, 7)
    params = points.params_of(specification, points.variables_at(specification, x))
    each = likelihood.response.log_density(likelihood.outputs(params))
    logp, density = points.log_prior_at(specification, x) + each.sum(), density_of(specification)
    fewer = specification._replace(likelihood=units_of(model._problem, "row").without([rows - 1]))
    assert_allclose([density(x)[0], density_of(fewer)(x)[0]], [logp, logp - each[-1]])


def test_outside_a_links_domain_there_is_no_density(twelve):
    model = bbl.BetaModel("y ~ x", twelve, "aranda_ordaz_symmetric")
    assert not np.isfinite(
        density_of(specify(model._problem.likelihood, None, None))([0, 9, 2, 0])[0]
    )


def test_a_link_that_cannot_be_recorded(twelve, monkeypatch):
    monkeypatch.setitem(LINKS, "branching", None)

    class Branching(Link):
        name, shapes = "branching", (Shape(start=1.0, bounds=(0.1, 5.0)),)

        def log_odds(self, eta, lam):
            return eta if isinstance(lam, Jet) and lam > 9 else eta * lam + eta**3

    with pytest.raises(bbl.BetaLinkError, match=r"ops\.where.*engine='pymc'"):
        bbl.BetaModel("y ~ x", twelve, Branching).sample()


def test_an_unknown_engine(fit):
    with pytest.raises(bbl.BetaLinkError, match="Did you mean 'pymc'"):
        fit.model.sample(engine="PyMC3")


def test_both_ways_into_nutpie_give_the_same_draws(fit, monkeypatch):
    by_address, made = handover._by_address, []
    monkeypatch.setattr(handover, "_by_address", lambda *a: made.append(by_address(*a)) or made[0])
    direct = fit.model.sample(30, 50, 2, **QUIET)
    assert made
    monkeypatch.delattr("nutpie._lib.LogpFunc")
    assert fit.model.sample(30, 50, 2, **QUIET).draws.equals(direct.draws)
    assert len(made) == 1


def test_any_number_of_threads_gives_the_same_draws(food):
    model = bbl.BetaModel("y ~ income + persons", food, bbl.links.ArandaOrdaz(bounds=(0, 5)))
    one, two = (model.sample(50, 100, 2, n_jobs=jobs, **QUIET) for jobs in (1, 2))
    assert one.draws.equals(two.draws)
    assert one.draws["lambda_mu"].max() < 5


def test_a_cold_cache_gives_the_same_draws_and_needs_no_pymc(post, tmp_path):
    script = (
        "import sys, bayesbetalink as bbl;"
        "model = bbl.BetaModel('yield ~ C(batch) + temp', bbl.load_data('gasoline'));"
        "post = model.sample(random_seed=1); post.idata; post.save(sys.argv[1]);"
        "bbl.load(sys.argv[1]); assert 'pytensor' not in sys.modules"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    subprocess.run([sys.executable, "-c", script, tmp_path / "p.bbl"], env=environment, check=True)
    assert bbl.load(tmp_path / "p.bbl").draws.equals(post.draws)
