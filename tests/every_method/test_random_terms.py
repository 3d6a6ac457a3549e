"""What follows a fit with random terms in every submodel, against SciPy and NUTS."""

import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.nuts.transport import transported
from bayesbetalink.bayes.priors.specification import specify
from bayesbetalink.cli import main
from bayesbetalink.results.result import record_of
from tests.every_method import harness
from tests.every_method.harness import QUIET, SERIAL
from tests.reference.random_terms import MADE, logit

pytestmark = harness.MARKS
CUTS = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
ONES = np.random.default_rng(0).random(240) < np.linspace(0, 0.5, 8)[MADE.h - 1]
DATA = MADE.assign(both=MADE.zeros.mask(ONES, 1), ends=MADE.curved.where(MADE.curved > 0.12, 0))
DATA = DATA.assign(lo=CUTS[(at := np.searchsorted(CUTS, DATA.lasting)) - 1], hi=CUTS[at])
NEW = DATA.iloc[[3, 50, 200]]
MODELS = {
    "masses": (
        "both ~ f + s(x, k=5) + (1 | g) | (1 | h)",
        {"boundary": "inflated", "zero": "s(z, k=5) + (1 | g)", "one": "(1 | h)"},
    ),
    "ordered": (
        "ends ~ s(x, by=f, k=6) + s(month, period=12) | s(z, k=5)",
        {"boundary": "ordered"},
    ),
    "series": ("lasting ~ x + f + (1 | g) + ar1(when | g)", {}),
    "counts": ("k ~ f + s(x, z, k=8) + ar1(time | g)", {"trials": "trials"}),
    "classes": ("interval(lo, hi) ~ f + s(x, k=5) + (1 | g) | (1 | h)", {}),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def results(name):
    formula, options = MODELS[name]
    model = bbl.BetaModel(formula, DATA, dispersion_link="logit", **options)
    return model.fit(), model.sample(150, 150, 2, target_accept=0.8, **QUIET)


# Groups in all four submodels, against the oracle.


@pytest.fixture(scope="module")
def everywhere():
    options = {"boundary": "inflated", "zero": "x + (1 | g)", "one": "(1 | h)"}
    return logit("both ~ x + (1 | g) | (1 | h)", DATA, **options).fit("mle")


def averaged(function, params, x):
    """Over a node for each of the four effects."""
    a, b, log_phi, zero, slope, one, *sds = params
    points, weights = np.polynomial.hermite_e.hermegauss(16)
    u = [sd * z[..., None] for sd, z in zip(sds, np.ix_(*[points] * 4), strict=True)]
    odds = np.exp(zero + slope * x + u[2]), np.exp(one + u[3])
    mu, phi, inside = special.expit(a + b * x + u[0]), np.exp(log_phi + u[1]), 1 / (1 + sum(odds))
    y = SimpleNamespace(mu=mu, phi=phi, inside=inside, zero=odds[0] * inside, one=odds[1] * inside)
    y.mean, y.beta = inside * mu + y.one, stats.beta(mu * phi, (1 - mu) * phi)
    y.square = inside * mu * (1 + mu * phi) / (1 + phi) + y.one
    values = np.broadcast_to(function(y), (16, 16, 16, 16, len(x)))
    return np.einsum("ijkln,i,j,k,l->n", values, *[weights / weights.sum()] * 4, optimize=True)


def errors(function, fit):
    steps = 1e-3 * np.linalg.cholesky(fit.cov_params()).T
    return (
        np.linalg.norm([function(fit.params + h) - function(fit.params - h) for h in steps], axis=0)
        / 2e-3
    )


def test_predictions_for_the_population(everywhere):
    fit, x, new = everywhere, NEW.x.to_numpy(), NEW[["x", "both"]]

    def kinds(params):
        mean, square, phi, zero = (
            averaged(lambda y, n=n: getattr(y, n), params, x)
            for n in ("mean", "square", "phi", "zero")
        )
        return np.array([mean, square - mean**2, phi, zero])

    names, narrow = ("mean", "variance", "precision", "p_zero"), 2 * stats.norm.sf(0.001)
    for kind, value, se in zip(names, kinds(fit.params), errors(kinds, fit), strict=True):
        table = fit.predict(new, kind, "delta", alpha=narrow)
        assert_allclose(table["estimate"], value, rtol=1e-6)
        assert_allclose((table["upper"] - table["lower"]) / 0.002, se, rtol=2e-3)
    median = fit.predict(new, "quantile", q=0.5)["estimate"].to_numpy()
    assert_allclose(
        averaged(lambda y: y.zero + y.inside * y.beta.cdf(median), fit.params, x), 0.5, 1e-3
    )
    density = averaged(lambda y: y.inside * y.beta.pdf(0.4), fit.params, x)
    assert_allclose(fit.log_density(new.assign(both=0.4)), np.log(density), atol=5e-3)


def test_impacts_and_shares_for_the_population(everywhere):
    fit, x = everywhere, np.array([0.2, 0.7])

    def slopes(params):
        return (
            np.subtract(*(averaged(lambda y: y.mean, params, x + h) for h in (1e-4, -1e-4))) / 2e-4
        )

    theirs = np.c_[slopes(fit.params), errors(slopes, fit)]
    assert_allclose(fit.impact("x", at={"x": x})[["estimate", "se"]], theirs, rtol=1e-3)
    mean, between, square = (
        averaged(function, fit.params, DATA.x.to_numpy())
        for function in (lambda y: y.mean, lambda y: y.mean**2, lambda y: y.square)
    )
    shares = np.array([mean.var(), between.mean() - mean.mean() ** 2]) / (
        square.mean() - mean.mean() ** 2
    )
    assert_allclose(fit.explained_variance()["estimate"][:2], shares, rtol=1e-5)


def test_predictions_in_the_fitted_groups(everywhere):
    fit, p = everywhere, everywhere.params
    effects = fit.group_effects(submodel="dispersion").loc[NEW.h]
    phi = np.exp(p["gamma[Intercept]"] + effects["estimate"])
    assert_allclose(fit.predict(NEW, "precision")["estimate"], phi)
    zero = p["zero[Intercept]"] + p["zero[x]"] * NEW.x.to_numpy()
    zero += fit.group_effects("g", submodel="zero").loc[NEW.g, "estimate"].to_numpy()
    one = p["one[Intercept]"] + fit.group_effects("h", submodel="one").loc[NEW.h, "estimate"]
    shares = special.softmax([zero, one, 0 * zero], axis=0)
    assert_allclose(fit.predict(NEW, "p_zero")["estimate"], shares[0])
    with pytest.raises(bbl.BetaLinkError, match="submodel with groups"):
        fit.group_effects("g", submodel="zeros")


# Each kind of term with each kind of response.


@each_model
def test_the_fit_agrees_with_the_posterior(name):
    fit, post = results(name)
    assert fit.converged
    assert np.isfinite([fit.llf, *fit.test_terms()["pvalue"], *fit.residuals()]).all()
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.001
    asks = [
        lambda result: result.means("f", over="balanced"),
        lambda result: result.impact("x", at={"x": [0.3, 0.6], "f": "a"}),
        lambda result: result.impact("x", at={"x": [0.5], "f": "b"}, group_effects="zero"),
    ]
    for ours, theirs in ((ask(fit), ask(post)) for ask in asks):
        assert (np.abs(ours["estimate"] - theirs["estimate"]) < 0.7 * theirs["se"]).all()
        assert_allclose(ours["se"], theirs["se"], rtol=0.5)
    for result in (fit, post):
        band = result.predict(DATA[:40], interval="prediction", alpha=0.1)
        y = record_of(fit).problem.source.y[:40]
        assert ((band["lower"] <= y) & (y <= band["upper"])).mean() > 0.8
    assert post.predictive_pvalues()["pvalue"][["mean", "sd"]].between(0.02, 0.98).all()


@each_model
def test_an_impact_is_the_slope_of_the_means(name):
    fit = results(name)[0]
    for choice in ("estimated", "average"):
        options = {"group_effects": choice}
        steps = fit.contrasts("x", at={"x": [0.4001, 0.3999]}, **options)[["estimate", "se"]]
        ours = fit.impact("x", at={"x": [0.4]}, average=True, **options)[["estimate", "se"]]
        assert_allclose(np.abs(ours), np.abs(steps) / 2e-4, rtol=1e-3)


def test_a_smooth_is_never_averaged_zeroed_or_redrawn():
    fit, post = results("ordered")
    for choice in ("average", "zero"):
        assert_allclose(fit.predict(group_effects=choice), fit.predict())
        assert "group" not in str(post.mean_curve("x", group_effects=choice))
    y = np.mean([fit.model.simulate(fit.params, random_seed=seed) for seed in range(60)], axis=0)
    assert np.corrcoef(y, fit.predict()["estimate"])[0, 1] > 0.98
    ours, wald = (each.mean_curve("x")[::25] for each in (fit.bootstrap(12, **SERIAL), fit))
    assert_allclose(*(each.eval("upper - lower").mean() for each in (ours, wald)), rtol=0.5)
    with pytest.raises(bbl.BetaLinkError, match="needs group terms"):
        fit.group_effects()


@each_model
def test_the_draws_are_the_graphs(name):
    post = results(name)[1]
    graph, draw = post.model.to_pymc(), post.idata.posterior.isel(chain=0, draw=0)
    back = {"_log__": np.log, "_logodds__": special.logit}
    point = {rv.name: draw[rv.name].to_numpy() for rv in graph.free_RVs}
    point |= {
        k + end: f(v) for k, v in point.items() if k[:2] in ("s_", "r_") for end, f in back.items()
    }
    point = {each.name: point[each.name] for each in graph.value_vars}
    outputs = [graph.logp(), *graph.replace_rvs_by_values(graph.deterministics)]
    options = {"inputs": graph.value_vars, "mode": INTERPRETED, "on_unused_input": "ignore"}
    logp, *named = graph.compile_fn(outputs, **options)(point)
    assert logp == pytest.approx(post.idata.sample_stats["lp"][0, 0].item(), abs=1e-4)
    for variable, value in zip(graph.deterministics, named, strict=True):
        assert_allclose(value, draw[variable.name], atol=1e-8)
    for key, data in post.model.pymc_data(NEW).items():
        assert key in ("y_data", "lower", "upper") or np.allclose(
            data, graph[key].get_value()[NEW.index]
        )


@pytest.mark.parametrize("link", ["logit", "aranda_ordaz", "gosset"])
def test_the_samplers_map_has_its_gradient_and_its_jacobian(link):
    formula = "lasting ~ s(x, k=4) + (1 | h) + ar1(time | g) | ar1(when | g)"
    likelihood = bbl.BetaModel(formula, DATA[5:28], link, "logit")._problem.likelihood
    density = transported(specify(likelihood, None, None))
    u, steps = np.random.default_rng(0).normal(0, 0.5, density.size), 1e-5 * np.eye(density.size)
    rises = [density(u + h)[0] - density(u - h)[0] for h in steps]
    assert_allclose(density(u)[1], np.divide(rises, 2e-5), rtol=1e-4, atol=1e-4)
    jacobian = (density.points(u + steps)[0] - density.points(u - steps)[0]) / 2e-5
    assert density.points(u)[1] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)


def test_leaving_out_a_subject_integrates_its_series_out():
    formula = "lasting ~ x + ar1(time | g) | (1 | g)"
    fit = logit(formula).fit("mle")
    problem, params = record_of(fit).problem, np.r_[fit.params, np.zeros(260)]
    units = units_of(problem, "g")
    assert list(units.labels) == list(range(1, 21))
    assert units.log_densities(params[None]).sum() == pytest.approx(fit.llf, abs=1e-4)


@each_model
def test_saving(name, tmp_path):
    for result in results(name):
        result.save(tmp_path / "result.bbl")
        for again in (bbl.load(tmp_path / "result.bbl"), pickle.loads(pickle.dumps(result))):
            assert_allclose(
                again.predict(NEW, interval="delta"), result.predict(NEW, interval="delta"), 1e-6
            )
            assert_allclose(again.log_density(NEW), result.log_density(NEW), 1e-6)


def test_priors_go_by_each_submodels_name():
    model, tight = results("masses")[0].model, bbl.Prior("HalfNormal", sigma=0.01)
    prior = model.sample_prior(50, priors={"zero_sd": tight}, random_seed=1).prior
    assert prior["zero_sd"].max() < 0.05 < 1 < min(prior[name].max() for name in ("sd", "one_sd"))
    with pytest.raises(bbl.BetaLinkError, match="Correlations always have"):
        logit("lasting ~ ar1(time | g)").sample_prior(priors={"rho": tight})


def test_the_surface():
    fit = logit("peaked ~ s(x, z) + f").fit()
    table = fit.mean_curve(["x", "z"], at={"f": "b"})
    assert_allclose(table, fit.predict(table.index.to_frame().assign(f="b"), interval="delta"))
    assert table["estimate"].idxmax() == pytest.approx((0.4, 0.6), abs=0.06)
    ax = fit.plot_mean(["x", "z"], at={"f": "b"})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    top = ax.collections[-1].get_paths()[-1].vertices.mean(axis=0)
    assert top == pytest.approx((0.4, 0.6), abs=0.08)
    assert len(fit.plot_mean(["x", "z"], facet="f")) == 2
    for names, options in ((["x", "f"], {}), (["x", "z"], {"by": "f"})):
        with pytest.raises(bbl.BetaLinkError, match="surface"):
            fit.plot_mean(names, **options)


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(bbl.Fit, "plot_diagnostics", lambda fit, **_: fit.plot_residuals())
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    formula = "lasting ~ s(x, z, k=8) + ar1(time | g) | s(month, period=12, k=5) + (1 | h)"
    links = ["--link", "logit", "--dispersion-link", "logit"]
    assert not main([str(path), formula, *links, "--out", str(tmp_path / "out")])
    assert "s(x, z), edf" in capsys.readouterr().out
    made = {each.name for each in (tmp_path / "out").iterdir()}
    assert {"fit_smooth_1_x_z.png", "fit_smooth_2_gamma_month.png"} <= made
    assert "fit_group_effects_2_gamma_h.csv" in made
    assert len(pd.read_csv(tmp_path / "out/fit_smooths.csv").dropna(subset="edf")) == 2
