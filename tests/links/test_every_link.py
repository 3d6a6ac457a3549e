"""The one suite that every link passes. A new family is tested by existing."""

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesbetalink as bbl
from bayesbetalink import differences
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.bayes.priors.specification import specify
from bayesbetalink.families.beta.distribution import log_density
from bayesbetalink.families.roles import MEAN
from bayesbetalink.links import Link, Shape, ops
from bayesbetalink.links.base import LINKS
from benchmarks import scenarios
from tests.bayes.test_engines import assert_the_graphs_density
from tests.reference.information import assert_information_is_the_variance_of_the_score


class Scobit(Link):
    """A user's family, given by its inverse alone."""

    name = "scobit"
    shapes = (Shape(start=1.0, bounds=(0.05, 20.0)),)
    nests = {"logit": (1.0,)}

    def inverse(self, eta, lam):
        return 1 - (1 + ops.exp(eta)) ** -lam


pytestmark = pytest.mark.usefixtures("interpreted")
# Other tests define links too, and each one joins `LINKS`.
NAMES = [k for k, link in LINKS.items() if link.__module__.startswith(("bayesbetalink", __name__))]
PARAMETRIC = [name for name in NAMES if LINKS[name].shapes]
# The default priors of docs/priors.md. The other free variables are standard normal.
PRIOR_SD = {"b0_mu": 2.5, "b0_sigma": 2.5, "b_mu": 1.5}


def t_cdf(eta, nu):
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + eta**2), regularized=True) / 2
    return 1 - tail if eta > 0 else tail


def box_cox(x, power):
    return (x**power - 1) / power if power else mp.log(x)


def expit(x):
    return 1 / (1 + mp.exp(-x))


def pregibon(eta, a, b):
    guess = float(bbl.links.Pregibon().log_odds(*map(np.float64, (eta, a, b))))
    return expit(
        mp.findroot(lambda t: box_cox(expit(t), a - b) - box_cox(expit(-t), a + b) - eta, guess)
    )


# The inverse as the literature defines it, and points (η, λ…) near λ's limit and in both tails.
EXACT = {
    "logit": (expit, [(-300,), (0.3,), (200,)]),
    "probit": (mp.ncdf, [(-25,), (0.3,), (20,)]),
    "cloglog": (lambda e: 1 - mp.exp(-mp.exp(e)), [(-200,), (0.3,), (5,)]),
    "loglog": (lambda e: mp.exp(-mp.exp(-e)), [(-5,), (0.3,), (200,)]),
    "log": (mp.exp, [(-200,), (-0.3,), (-1e-9,)]),
    "cauchit": (lambda e: 0.5 + mp.atan(e) / mp.pi, [(-1e9,), (0.3,), (1e9,)]),
    "log_precision": (lambda e: 1 / mp.sqrt(1 + mp.exp(e)), [(-60,), (0.3,), (60,)]),
    "aranda_ordaz": (
        lambda e, lam: 1 - (1 + lam * mp.exp(e)) ** (-1 / lam),
        [
            (0.3, 1e-12),
            (3, 1e-6),
            (0, 0.0099),
            (0, 0.0101),
            (-200, 5),
            (300, 5),
            (900, 100),
            (0.5, -0.5),
        ],
    ),
    "aranda_ordaz_symmetric": (
        lambda e, lam: expit(2 / lam * mp.atanh(lam * e / 2)),
        [(0.3, 1e-9), (-40, 1e-4), (1, 0.199), (1, 0.201), (-3.9999, 0.5), (3.9999, 0.5)],
    ),
    "box_cox": (
        lambda e, lam: expit(mp.log(1 + lam * e) / lam),
        [(0.3, 1e-12), (-40, -1e-5), (-1.9999, 0.5), (1e9, 0.5), (1.9999, -0.5)],
    ),
    "gosset": (t_cdf, [(0.3, 0.2), (-1e6, 2), (1e6, 2), (-30, 100), (2, 8)]),
    "pregibon": (
        pregibon,
        [(0.3, 1e-10, 2e-10), (-1e4, -0.3, 0.1), (1e4, -0.3, 0.1), (2.4, 0.3, 0.1)],
    ),
    "generalized_logit": (
        lambda e, lam: expit(e) ** lam,
        [(0.3, 1e-5), (-100, 3), (200, 3), (2, 100)],
    ),
    "scobit": (lambda e, lam: 1 - expit(-e) ** lam, [(0.3, 0.05), (-8, 2), (5, 2)]),
}


def shapes_of(name):
    """Values of λ a little way from the start."""
    return [shape.start + 0.2 + 0.05 * i for i, shape in enumerate(LINKS[name].shapes)]


@pytest.mark.parametrize("name", NAMES)
def test_values_and_derivatives_against_mpmath(name):
    link, (inverse, points) = LINKS[name](), EXACT[name]

    def log_odds(eta, *psi):
        mu = inverse(eta, *(mp.sqrt(each) if link._power == 2 else each for each in psi))
        return mp.log(mu / (1 - mu))

    for eta, *lam in points:
        at = [np.float64(eta), *(np.float64(each) ** link._power for each in lam)]
        with mp.workdps(200), np.errstate(all="ignore"):
            exact, jet = [mp.mpf(float(each)) for each in at], link._jet(*at)
            value = float(log_odds(*exact))
            tensor = link.log_odds(*map(pt.constant, at)).eval(mode=INTERPRETED)
            assert_allclose([link.log_odds(*at), jet.value, tensor], value, rtol=1e-10)
            for i, slope in enumerate(jet.first):
                ends = [
                    [each + side * mp.mpf("1e-40") * (i == j) for j, each in enumerate(exact)]
                    for side in (1, -1)
                ]
                assert_allclose(
                    slope,
                    float((log_odds(*ends[0]) - log_odds(*ends[1])) / mp.mpf("2e-40")),
                    rtol=1e-7,
                    atol=1e-30,
                )


@pytest.mark.parametrize("name", NAMES)
def test_third_derivatives_follow_from_differences_along_eta(name):
    """What a Laplace approximation's gradient will need: f_ηηη and each f_ηηψ."""
    link, inverse = LINKS[name](), EXACT[name][0]
    psi = [each**link._power for each in shapes_of(name)]

    def log_odds(eta, *psi):
        mu = inverse(eta, *(mp.sqrt(each) if link._power == 2 else each for each in psi))
        return mp.log(mu / (1 - mu))

    def with_eta(eta):
        return np.array([row[0] + 0 * eta for row in link._jet(eta, *map(np.float64, psi)).second])

    for eta in (-1.3, -0.4 if name == "log" else 0.4):
        with mp.workdps(60), np.errstate(all="ignore"):
            ours = differences.slopes(with_eta, np.float64(eta), [1.0], 1e-4)[0]
            orders = np.eye(1 + len(psi), dtype=int) + np.r_[2, [0] * len(psi)].astype(int)
            exact = [
                float(mp.diff(log_odds, (eta, *psi), tuple(map(int, n)), h=1e-12)) for n in orders
            ]
        assert_allclose(ours, exact, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_link_undoes_inverse(name):
    link, lam = LINKS[name](), shapes_of(name)
    mu = np.random.default_rng(0).uniform(0.001, 0.999, 200)
    assert_allclose(link.inverse(link.link(mu, *lam), *lam), mu, rtol=1e-9)
    on_tensors = link.link(pt.constant(mu[:5]), *lam).eval(mode=INTERPRETED)
    assert_allclose(on_tensors, link.link(mu[:5], *lam), rtol=1e-9)


@pytest.mark.parametrize("name", PARAMETRIC)
def test_nested_links(name):
    eta = np.linspace(-3, 3, 13)
    for fixed, lam in LINKS[name].nests.items():
        assert_allclose(LINKS[name]().inverse(eta, *lam), LINKS[fixed]().inverse(eta), rtol=1e-12)


def weighted_model(name, n=12):
    """The family in both submodels, with weights and offsets."""
    rng = np.random.default_rng(1)
    data = {"y": rng.uniform(0.1, 0.8, n), "x": rng.random(n), "o": rng.random(n) / 5}
    data["o"] -= name == "log"  # whose domain ends at 0
    mean_link = "logit" if name == "log_precision" else name
    return bbl.BetaModel(
        "y ~ x + offset(o) | x + offset(o)", data, mean_link, name, weights=rng.integers(1, 4, n)
    )


def likelihood_at_a_point(name):
    """At a θ that is not the maximum."""
    model = weighted_model(name)
    params = np.array([-0.3, 0.6, -0.9, 0.4, *shapes_of(name) * 2])
    return model._problem.likelihood, params**model._problem.likelihood.layout.powers


@pytest.mark.parametrize("name", NAMES)
def test_score_and_hessian_equal_autodiff(name):
    likelihood, theta = likelihood_at_a_point(name)
    symbol, design, outputs = pt.dvector(), likelihood.design, []
    for submodel, (own, shapes) in zip(
        likelihood.submodels, likelihood.layout.in_theta.values(), strict=True
    ):
        eta = pt.dot(submodel.predictor.matrix, symbol[own]) + submodel.predictor.offset
        outputs.append(submodel.output(eta, [symbol[i] for i in range(shapes.start, shapes.stop)]))
    llf = (log_density(design.response.y, *outputs) * design.response.weights).sum()
    score, direction = pytensor.grad(llf, symbol), pt.dvector()
    graphs = [llf, score, pytensor.grad((score * direction).sum(), symbol)]
    function = pytensor.function([symbol, direction], graphs, mode=INTERPRETED)
    values, scores, hessian = zip(
        *(function(theta, each) for each in likelihood.layout.to_theta.T), strict=True
    )
    ours = likelihood.evaluate(likelihood.layout.working(theta))
    assert ours.llf == pytest.approx(values[0], rel=1e-10)
    assert_allclose(ours.score, scores[0] @ likelihood.layout.to_theta, rtol=1e-7, atol=1e-8)
    assert_allclose(
        ours.observed, -np.array(hessian) @ likelihood.layout.to_theta, rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("name", NAMES)
def test_information_is_the_variance_of_the_score(name):
    likelihood, theta = likelihood_at_a_point(name)
    x = likelihood.layout.working(theta)
    assert_information_is_the_variance_of_the_score(likelihood, x, copies=3000)


@pytest.mark.parametrize("name", NAMES)
def test_the_samplers_density_is_the_graphs(name):
    assert_the_graphs_density(weighted_model(name))


def sample_of(simulated, name, n):
    params = [-0.2, 1.6, -1.2, -1.9, -0.5, 1.0, *shapes_of(name) * 2]
    if name == "pregibon":
        params[6:] = [0.1, 0.05, -0.1, 0.05]
    return bbl.BetaModel("y ~ x + z | x + z", simulated(n, name, params), name, name), np.array(
        params
    )


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("name", PARAMETRIC)
def test_mle_recovers_the_truth(simulated, name):
    model, params = sample_of(simulated, name, 3000)
    fit = model.fit("mle")
    assert fit.converged
    assert fit.test(dict(zip(model.labels, params, strict=True))).loc["lr", "pvalue"] > 0.001


@np.errstate(all="ignore")
def by_definition(name, X, y, params):
    """μ, σ and ℓ from the literature's inverse and SciPy's density, where Z = X."""
    inverse, shapes = EXACT[name][0], np.split(params[6:], 2)
    mu, sigma = (
        np.array([float(inverse(eta, *lam)) for eta in X @ coefficients])
        for coefficients, lam in zip((params[:3], params[3:6]), shapes, strict=True)
    )
    phi = sigma**-2 - 1
    return mu, sigma, stats.beta.logpdf(y, mu * phi, (1 - mu) * phi).sum()


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("name", PARAMETRIC)
@pytest.mark.once
def test_nuts_recovers_the_truth(simulated, name):
    model, params = sample_of(simulated, name, 40)
    post = model.sample(150, 150, 2, random_seed=1, progressbar=False)
    summary, idata = post.summary(), post.idata
    assert summary["r_hat"].max() < 1.1
    assert idata.sample_stats["diverging"].mean() < 0.05

    X, y = (
        model._problem.likelihood.design.predictors[MEAN].matrix,
        idata.observed_data["y"].to_numpy(),
    )
    mu, sigma, _ = by_definition(name, X, y, params)
    for kind, truth in {"mean": mu, "dispersion": sigma}.items():
        ours = post.predict(kind=kind)
        assert (np.abs(ours["estimate"] - truth) < ours["upper"] - ours["lower"]).all()

    # Forty rows say little of λ, so the density that NUTS followed is checked at its own draws.
    log_prior = sum(
        stats.norm.logpdf(values, 0, PRIOR_SD.get(key, 1)).reshape(300, -1).sum(axis=1)
        for key, values in idata.posterior.data_vars.items()
        if key.startswith(("b0_", "b_", "z_"))
    )
    followed = idata.sample_stats["lp"].to_numpy().ravel() - log_prior
    draws = post.draws.to_numpy()
    llf = [by_definition(name, X, y, draw)[2] for draw in draws[::60]]
    reported = idata.log_likelihood["y"].sum("obs").to_numpy().ravel()
    assert_allclose([followed[::60], reported[::60]], [llf, llf], rtol=0, atol=1e-6)
    shapes = np.split(draws[:, 6:], 2, axis=1)[0]
    means = LINKS[name]().inverse(X @ draws[:, :3].T, *shapes.T)
    assert_allclose(post.predict()["estimate"], np.median(means, axis=1), rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bbl.links.ArandaOrdaz(bounds=(5, 1)), "rising"),
        (lambda: bbl.links.Gosset(lam=-1), "must be finite and lie in"),
        (lambda: bbl.links.Logit(lam=1), "no shape"),
        (lambda: bbl.links.Pregibon(lam=1), "takes 2"),
        (lambda: bbl.links.ArandaOrdaz().inverse(0.0), "needs 1"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        make()


@pytest.fixture
def at_an_edge():
    """A model whose likelihood rises without limit as λ₂ moves its domain's edge onto a row."""
    name = "symmetric 1"
    y = scenarios.model(name, 100).simulate(scenarios.SCENARIOS[name][1], random_seed=0)
    model = scenarios.model(name, 100, y)
    with pytest.warns(bbl.LinkWarning):
        assert model.fit("mle").link_status["lambda_sigma"] == "runaway"
    return model


@pytest.mark.parametrize("seed", range(12))
def test_nuts_is_not_drawn_into_the_spike_at_a_domains_edge(seed):
    name = "symmetric 1"
    y = scenarios.model(name, 100).simulate(scenarios.SCENARIOS[name][1], random_seed=seed)
    likelihood = scenarios.model(name, 100, y)._problem.likelihood
    density = density_of(specify(likelihood, None, None))
    # The curvature that shapes the sampler's coordinates: about 1e4 in the bulk, 1e15 on the spike.
    assert typical_point(density, likelihood.layout).evaluation.expected.max() < 1e6


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
def test_nuts_finds_the_truth_beside_a_domains_edge(at_an_edge):
    name, params = scenarios.SCENARIOS["symmetric 1"]
    X, Z = scenarios.covariates("symmetric 1", 100)
    post = at_an_edge.sample(80, 80, 3, random_seed=0, progressbar=False)
    # One chain may linger near the edge, which spoils R̂ but not the medians of all three.
    for kind, eta in {"mean": X @ params[:3], "dispersion": Z @ params[3:6]}.items():
        ours, truth = post.predict(kind=kind), LINKS[name]().inverse(eta, 0.5)
        assert (np.abs(ours["estimate"] - truth) < ours["upper"] - ours["lower"]).all()
        assert ours["estimate"].min() > 1e-3  # σ is 1e-9 on the spike
    draws = post.draws.to_numpy()
    assert np.abs(draws[:, 3:6] @ Z.T * draws[:, -1:] / 2).max() < 1
    assert post.idata.sample_stats["diverging"].mean("draw").median() < 0.25
