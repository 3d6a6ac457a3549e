"""NUTS with group terms: its map is exact, its priors are as documented, and it mixes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink import differences
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.compat import read_loo
from bayesbetalink.bayes.nuts.laplace_posterior import LaplacePosterior
from bayesbetalink.bayes.nuts.transport import transported
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import specify
from bayesbetalink.results.result import record_of
from tests.reference.groups import data_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
QUIET = {"random_seed": 1, "progressbar": False}
GAMMA = bbl.Prior("Gamma", alpha=4, beta=8)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("terms", "link", "priors"),
    [
        ("(1 | a) + (1 | b) + (1 | c)", "logit", None),
        ("(1 + x + z | c) + (1 + x || c:plot)", "aranda_ordaz", None),
        ("(1 + x | b)", "aranda_ordaz", {"sd[x|b]": GAMMA, "lambda_mu": GAMMA}),
        ("(1 + x | b) + (0 + z | b)", "generalized_logit", {"sd": GAMMA, "beta[x]": GAMMA}),
    ],
)
def test_the_map_is_exact(terms, link, priors):
    model = bbl.BetaModel(f"y ~ x + {terms}", data_of("made")[:70], link, weights="w")
    specification, graph = specify(model._problem.likelihood, priors, None), model.to_pymc(priors)
    density = transported(specification)
    u, axes = 0.5 * np.random.default_rng(0).standard_normal(density.size), np.eye(density.size)
    (logp, gradient), (point, log_jacobian) = density(u), density.points(u)
    assert_allclose(gradient, differences.slopes(lambda u: density(u)[0], u, axes, 1e-5), atol=1e-5)
    jacobian = differences.slopes(lambda u: density.points(u)[0], u, axes, 1e-5)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)

    blocks = specification.variables
    *pieces, _ = np.split(point, np.cumsum([each.size or 1 for each in blocks]))
    values = {b.name: piece.reshape(b.shape) for b, piece in zip(blocks, pieces, strict=True)}
    values |= points.noise_at(specification, point)
    at = {graph.rvs_to_values[rv].name: values[rv.name] for rv in graph.free_RVs}
    assert logp - log_jacobian == pytest.approx(graph.compile_logp(mode=INTERPRETED)(at), abs=1e-7)

    marginal, x = LaplacePosterior(specification), point[: len(model.labels)]
    slopes = differences.slopes(lambda x: marginal(x)[0], x, np.eye(len(x)), 1e-4)
    assert_allclose(marginal(x)[1], slopes, atol=1e-4)


def test_the_default_prior():
    data = data_of("made")
    data[["x", "z"]] = (
        np.linalg.qr(data[["x", "z"]] - data[["x", "z"]].mean())[0] * np.sqrt(240) * [1, 10]
    )
    model = bbl.BetaModel("y ~ 1 + (1 + x + z | c)", data, "logit")
    prior = model.sample_prior(2000, random_seed=0).prior.isel(chain=0)
    for sd in prior["sd"].to_numpy().T * [[1], [1], [10]]:
        assert stats.kstest(sd, stats.halfnorm(0, 1.5).cdf).pvalue > 0.001
    for corr in prior["corr"].to_numpy().T:  # the margins of LKJ(2) in three dimensions
        assert stats.kstest(corr, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.001
    scores = (prior["effects_c"][:, 0].to_numpy() / prior["sd"].to_numpy()).T
    assert stats.kstest(scores[2], "norm").pvalue > 0.001
    assert np.polyfit(prior["corr"][:, 2], scores[1] * scores[2], 1)[0] == pytest.approx(1, abs=0.2)


def test_an_sd_has_exactly_the_prior_that_it_is_given():
    model = model_of("a correlated slope", link="aranda_ordaz")
    prior = model.sample_prior(1000, priors={"sd[Days|Subject]": GAMMA}, random_seed=0).prior
    assert stats.kstest(prior["sd"][0, :, 1], stats.gamma(4, scale=1 / 8).cdf).pvalue > 0.001
    for name, message in {
        "sd": "cannot be negative",
        "corr[Intercept,Days|Subject]": "LKJ",
    }.items():
        with pytest.raises(bbl.BetaLinkError, match=message):
            model.sample(priors={name: bbl.Prior("Normal")})
    with pytest.raises(bbl.BetaLinkError, match="other columns of the groups of Subject"):
        model.sample_prior(anchors=model_of("an independent slope").anchors)


@pytest.mark.once
def test_the_posterior_is_that_of_importance_sampling(twelve):
    """With a grid for each group's effect, so that nothing of ours is used."""
    model = bbl.BetaModel("y ~ x + (1 | g)", twelve, "logit")
    post, rng = model.sample(**QUIET), np.random.default_rng(0)
    mean, dispersion = model.anchors.mean, model.anchors.dispersion
    x, y = stats.zscore(twelve.x.to_numpy()), twelve.y.to_numpy()
    law = stats.multivariate_t(
        [0, 0.75, 0, -0.7], np.diag([0.4, 0.1, 0.35, 0.6]) ** 2, df=4, seed=rng
    )
    b0, b, level, log_s = (proposals := law.rvs(6000)).T[..., None, None]
    phi, grid = (
        special.expit(dispersion.log_odds + level) ** -2 - 1,
        np.linspace(-1.6, 1.6, 81)[:, None],
    )
    mu = special.expit(mean.log_odds + b * x + grid)
    rows = stats.beta.logpdf(y, mu * phi, (1 - mu) * phi).reshape(6000, 81, 4, 3).sum(axis=2)
    logs = special.logsumexp(rows + stats.norm.logpdf(grid, b0, np.exp(log_s)), axis=1).sum(axis=1)
    logs += stats.norm.logpdf(proposals[:, :3], 0, [2.5, 1.5, 2.5]).sum(axis=1) - law.logpdf(
        proposals
    )
    logs += stats.halfnorm.logpdf(np.exp(proposals[:, 3]), 0, 1.5) + proposals[:, 3]
    weights = special.softmax(np.where(proposals[:, 3] > -3.5, logs, -np.inf))
    draws = np.c_[post.draws["beta[x]"] * twelve.x.std(ddof=0), np.log(post.draws.iloc[:, 3])]
    centre = weights @ proposals[:, [1, 3]]
    spread = np.sqrt(weights @ (proposals[:, [1, 3]] - centre) ** 2)
    assert_allclose((draws.mean(axis=0) - centre) / spread, 0, atol=0.1)
    assert_allclose(draws.std(axis=0), spread, rtol=0.1)


@pytest.mark.once
@pytest.mark.parametrize("name", ["two levels", "two rows a level", "nested"])
def test_the_defaults_need_no_tuning(twelve, name):
    rng, g = np.random.default_rng(0), np.arange(60) // 2
    mu = special.expit(0.3 * rng.standard_normal(30))[g]
    model = {
        "two levels": bbl.BetaModel("y ~ x + (1 | h)", twelve.assign(h=np.arange(12) // 6)),
        "two rows a level": bbl.BetaModel(
            "y ~ (1 | g)", {"y": rng.beta(20 * mu, 20 * (1 - mu)), "g": g}
        ),
        "nested": model_of("nested"),
    }[name]
    post = model.sample(**QUIET)
    assert post.summary()["r_hat"].max() <= 1.01
    assert post.summary()["ess_bulk"].min() > 1000
    assert record_of(post).chains.statistics["diverging"].sum() <= 4


def test_leaving_out_a_group_with_those_nested_in_it_and_others_across_it():
    data = data_of("made")[:90]
    post = bbl.BetaModel("y ~ x + (1 | c/plot) + (1 | b)", data, "logit").sample(
        200, 200, 2, **QUIET
    )
    record, draw = record_of(post), post.idata.posterior.isel(chain=0, draw=0)
    units, rows, rng = units_of(record.problem, "c"), data[data.c == 2], np.random.default_rng(0)
    intercept, slope, gamma, site_sd, plot_sd, _ = post.draws.iloc[0]
    u = rng.standard_normal((100_000, 4))
    shift = (
        site_sd * u[:, :1]
        + plot_sd * u[:, rows["plot"]]
        + draw["effects_b"].to_numpy()[rows.b - 1, 0]
    )
    mu, phi = (
        special.expit(intercept + slope * rows.x.to_numpy() + shift),
        special.expit(gamma) ** -2 - 1,
    )
    logs = stats.beta.logpdf(rows.y.to_numpy(), mu * phi, (1 - mu) * phi).sum(axis=1)
    theirs = special.logsumexp(logs) - np.log(100_000)
    assert units.log_density(record.chains.flat[:1], [1]).item() == pytest.approx(theirs, abs=0.06)

    plots = units_of(record.problem, "c:plot")
    smoothed = read_loo(post.loo(leave_out="c:plot", refit=False))
    easiest = smoothed.pareto_k.argsort()[:1]
    (exact,) = record.refits.scores(plots, [tuple(easiest)], 0, None, False).values()
    assert_allclose(exact.elpd, smoothed.pointwise[easiest], atol=0.15)


def test_comparing_by_rows_and_by_groups(twelve, tmp_path):
    def sampled(formula, data):
        return bbl.BetaModel(formula, data, "logit").sample(100, 100, 1, **QUIET)

    renamed = twelve.assign(g=twelve.g.map({"a": "z", "b": "y", "c": "x"}))[::-1]
    posts = {"x": sampled("y ~ x + (1 | g)", twelve), "none": sampled("y ~ (1 | g)", renamed)}
    table = bbl.compare(posts, leave_out="group", refit=False)
    ours, theirs = (
        read_loo(each.loo(leave_out="g", refit=False)).pointwise for each in posts.values()
    )
    assert table.loc["none", "dse"] == pytest.approx(np.sqrt(3) * np.std(ours - theirs[::-1]))
    assert "one level of 'g'" in str(table)
    assert "one row at a time" in str(
        bbl.compare(posts | {"plain": sampled("y ~ x", twelve)}, refit=False)
    )
    regrouped = sampled("y ~ x + (1 | g)", twelve.assign(g=np.arange(12) // 4))
    with pytest.raises(bbl.BetaLinkError, match="different groups"):
        bbl.compare(posts | {"other": regrouped}, leave_out="g")
    trial = sampled("y ~ x + (1 | row)", twelve.rename(columns={"g": "row"}))
    assert len(read_loo(trial.loo(refit=False)).pointwise) == 12
    with pytest.raises(bbl.BetaLinkError, match="a row or a level"):
        trial.loo(leave_out="row")
    trial.idata.to_netcdf(tmp_path / "draws.nc")
