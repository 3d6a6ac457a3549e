"""Without groups, against SciPy."""

from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.compat import read_loo
from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.results.result import record_of
from tests.every_method import harness
from tests.every_method.harness import QUIET, Z
from tests.reference.kinds import KINDS, law

pytestmark = harness.MARKS
checks = harness.Checks(*KINDS)


@cache
class Case(harness.Case):
    def __init__(self, name):
        super().__init__(KINDS[name], KINDS[name].data(240))
        self.model = self.kind.model(self.data)

    @cached_property
    def fit(self):
        return self.model.fit(cov_type="observed")

    @cached_property
    def bootstrap(self):
        return self.fit.bootstrap(39, **QUIET)

    @cached_property
    def post(self):
        return self.model.sample(200, 200, 2, **QUIET)

    def by_row(self, params):
        return law(params, self.data).logpdf(self.data.unit.to_numpy())

    def llf(self, params):
        return self.by_row(params) @ self.data.w.to_numpy()

    def slopes(self, function, params=None):
        """A row for each parameter."""
        params = self.fit.params if params is None else params
        steps = 1e-4 * np.eye(len(params))
        return np.array([function(params + h) - function(params - h) for h in steps]) / 2e-4

    def maximum(self, **held):
        """SciPy's ℓ with some parameters held."""
        start = self.fit.params.drop(list(held))

        def loss(values):
            return -self.llf(dict(zip(start.index, values, strict=True)) | held)

        return -optimize.minimize(loss, start).fun

    def mean(self, params, rows):
        return self.low + self.width * law(params, rows).mean

    def impacts(self, params):
        """The average ones of x and g, and of z if it moves a mass."""
        data, shares = self.data, self.data.w.to_numpy() / self.data.w.sum()

        def difference(name, high, low):
            ends = (self.mean(params, data.assign(**{name: each})) for each in (high, low))
            return np.subtract(*ends) @ shares

        found = {"x": difference("x", data.x + 1e-5, data.x - 1e-5) / 2e-5}
        found["g: b vs a"] = difference("g", "b", "a")
        if "zero" in self.kind.options:
            found["z"] = difference("z", data.z + 1e-5, data.z - 1e-5) / 2e-5
        return found

    def quantities(self, params):
        y = law(params, self.new)
        found = {"mean": self.mean(params, self.new), "variance": self.width**2 * y.variance}
        found |= {"precision": y.phi, "dispersion": (1 + y.phi) ** -0.5}
        if self.masses:
            found |= {"beta_mean": self.low + self.width * y.mu, "p_zero": y.zero, "p_one": y.one}
        return found

    def assert_like_the_model(self, unit, params):
        """Responses, with a last axis over the observations, are uniform under its CDF."""
        y, unit = law(params, self.each), np.asarray(unit)
        pit = np.random.default_rng(0).uniform(y.below(unit), y.cdf(unit))
        assert stats.kstest(pit.ravel(), "uniform").pvalue > 0.001
        assert [m for m, y in {"zero": 0, "one": 1}.items() if (unit == y).any()] == self.masses


@checks("fit", "params", "labels", "llf", "converged", "link_status", "nobs", "model")
def the_maximum(c):
    assert list(c.fit.params.index) == c.model.labels == list(c.kind.truth.index)
    assert c.fit.llf == pytest.approx(c.llf(c.fit.params), rel=1e-10)
    assert_allclose(c.slopes(c.llf), 0, atol=1e-4)
    assert (c.fit.converged, c.fit.link_status) == (True, {"lambda_mu": "interior"})
    assert (c.fit.nobs, c.fit.model) == (c.data.w.sum(), c.model)
    assert_allclose(c.model.fit("map").params, c.fit.params, atol=1e-5)


@checks("from_arrays")
def matrices(c):
    X = c.model.pymc_data(c.data)
    options = c.kind.options | {m: X[f"X_{m}"] for m in ("zero", "one") if m in c.kind.options}
    options |= {"weights": c.data.w}
    ours = bbl.BetaModel.from_arrays(c.data.y, X["X"], X["Z"], "logit", "logit", **options).fit(
        "mle"
    )
    theirs = c.kind.model(c.data.assign(o=0), "logit").fit("mle")
    assert_allclose(ours.params, theirs.params, rtol=1e-9)
    assert_allclose(ours.predict(interval="delta"), theirs.predict(interval="delta"), rtol=1e-7)


@checks("cov_params", "bse", "zvalues", "pvalues", "conf_int", "summary")
def errors(c):
    fit = c.fit
    bread = np.linalg.inv(-c.slopes(lambda params: c.slopes(c.llf, params)))
    assert_allclose(fit.cov_params(), bread, rtol=2e-3, atol=1e-6)
    table, tested = fit.summary(), fit.zvalues.notna()
    assert_allclose(table["upper"], fit.params + Z * fit.bse)
    assert_allclose(fit.pvalues[tested], 2 * stats.norm.sf(abs(fit.params / fit.bse)[tested]))
    assert_allclose(c.model.fit("mle").bse, fit.bse, rtol=0.3)

    scores = pd.DataFrame(c.slopes(c.by_row).T * c.data.w.to_numpy()[:, None])
    sums = scores.groupby(c.data.cluster).sum().to_numpy()
    clustered = c.model.fit(cov_type="clustered", groups="cluster").cov_params()
    assert_allclose(clustered, bread @ sums.T @ sums @ bread * 80 / 79, rtol=5e-3, atol=1e-5)
    meat = scores.T @ scores.div(c.data.w, axis=0)
    assert_allclose(
        c.model.fit(cov_type="sandwich").bse ** 2, np.diag(bread @ meat @ bread), rtol=5e-3
    )


@checks("aic", "bic", "gaic", "r2")
def criteria(c):
    fit, q = c.fit, len(c.fit.params)
    assert_allclose(
        [fit.aic, fit.bic, fit.gaic(3)], q * np.array([2, np.log(fit.nobs), 3]) - 2 * fit.llf
    )
    options = {key: v for key, v in c.kind.options.items() if key not in ("zero", "one")}
    null = bbl.BetaModel("y ~ 1", c.data, **options).fit("mle")
    assert fit.r2 == pytest.approx(1 - np.exp(-2 * (fit.llf - null.llf) / fit.nobs))
    assert list(bbl.compare({"null": null, "ours": fit}).index) == ["ours", "null"]


@checks("test", "test_links", "profile", "check_maximum", "reset")
def restricted_fits(c):
    fit, label = c.fit, c.model.labels[-2]
    value = fit.params[label] + fit.bse[label]
    tests, llf = fit.test({label: value}), c.maximum(**{label: value})
    assert tests.loc["lr", "statistic"] == pytest.approx(2 * (fit.llf - llf), abs=1e-4)
    assert_allclose(tests["statistic"], 1, atol=0.4)
    assert fit.profile(label, [value])["llf"].item() == pytest.approx(llf, abs=1e-4)
    upper = fit.conf_int(method="profile", names=[label])["upper"].item()
    assert 2 * (fit.llf - c.maximum(**{label: upper})) == pytest.approx(Z**2, abs=1e-3)
    lr = fit.test_links().loc["lr", "statistic"]
    assert lr == pytest.approx(2 * (fit.llf - c.maximum(lambda_mu=1.0)), abs=1e-4)
    assert fit.check_maximum(progressbar=False)["is_fit"].iloc[0]
    assert (fit.reset()["df"] == 2).all()
    assert (fit.reset()["pvalue"] > 0.001).all()


@checks("predict", "mean_curve")
def predictions(c):
    for kind, value in c.quantities(c.fit.params).items():
        table = c.fit.predict(c.new, kind, "delta")
        assert_allclose(table["estimate"], value, rtol=1e-8)
        slopes = c.slopes(lambda params, kind=kind: c.quantities(params)[kind])
        se = np.sqrt(np.diag(slopes.T @ c.fit.cov_params() @ slopes))
        narrow = c.fit.predict(c.new, kind, "delta", alpha=2 * stats.norm.sf(0.001))
        assert_allclose((narrow["upper"] - narrow["lower"]) / 0.002, se, rtol=1e-3)
        draws = c.quantities(c.post.draws)[kind]
        assert_allclose(c.post.predict(c.new, kind, draws=True), draws, rtol=1e-7)
        assert_allclose(
            c.post.predict(c.new, kind)["estimate"], np.median(draws, axis=0), rtol=1e-7
        )
    y = law(c.fit.params, c.data)
    for q in (0.03, 0.5, 0.9):
        assert_allclose(
            c.fit.predict(None, "quantile", q=q)["estimate"], c.low + c.width * y.ppf(q), rtol=1e-7
        )
    for result in (c.fit, c.bootstrap, c.post):
        limits = (result.predict(interval="prediction", alpha=0.2) - c.low) / c.width
        assert 0.78 < (y.cdf(limits["upper"]) - y.below(limits["lower"])).mean() < 0.93
    at = {"g": "b", "o": 0.1} | ({"z": 0.5} if "zero" in c.kind.options else {})
    curve = c.fit.mean_curve("x", at=at)
    rows = pd.DataFrame({"x": curve.index, "z": 0.5} | at)
    assert_allclose(curve["estimate"], c.mean(c.fit.params, rows))


@checks("impact")
def impacts(c):
    ours = c.fit.impact().drop("o")
    assert_allclose(ours["estimate"], pd.Series(c.impacts(c.fit.params))[ours.index], rtol=1e-6)
    slopes = c.slopes(lambda params: pd.Series(c.impacts(params))[ours.index].to_numpy())
    assert_allclose(ours["se"] ** 2, np.diag(slopes.T @ c.fit.cov_params() @ slopes), rtol=1e-3)
    for result, draws in ((c.post, c.post.draws), (c.bootstrap, c.bootstrap.params)):
        theirs = pd.DataFrame(c.impacts(draws))
        assert_allclose(result.impact(draws=True)[theirs.columns], theirs, rtol=1e-5)


@checks("means", "contrasts")
def margins(c):
    def means(params):
        shares = c.data.w.to_numpy() / c.data.w.sum()
        return np.array([c.mean(params, c.data.assign(g=level)) @ shares for level in "ab"])

    ours, slopes = c.fit.means("g"), c.slopes(means)
    assert_allclose(ours["estimate"], means(c.fit.params))
    assert_allclose(ours["se"] ** 2, np.diag(slopes.T @ c.fit.cov_params() @ slopes), rtol=1e-3)
    contrast, impact = c.fit.contrasts("g").iloc[0], c.fit.impact(pvalues=True).loc["g: b vs a"]
    assert_allclose(contrast.iloc[[0, 1, 4]], impact.iloc[[0, 1, 4]] * [-1, 1, 1])
    for result, draws in ((c.post, c.post.draws), (c.bootstrap, c.bootstrap.params)):
        assert_allclose(result.means("g", draws=True), means(draws).T)
        assert_allclose(result.contrasts("g")["se"], np.subtract(*means(draws)).std(ddof=1))


@checks("log_density")
def densities(c):
    for result in (c.fit, c.bootstrap):
        assert_allclose(result.log_density(c.data), c.by_row(c.fit.params))
    assert_allclose(c.post.log_density(), np.log(np.exp(c.by_row(c.post.draws)).mean(axis=0)))


@checks("test_terms")
def terms(c):
    lr = c.fit.test_terms().loc["beta[g]", "statistic"]
    assert lr == pytest.approx(2 * (c.fit.llf - c.maximum(**{"beta[g[T.b]]": 0.0})), abs=1e-4)


@checks("to_list")
def a_manuscripts_table(c):
    for result, centre in ((c.fit, c.fit.params), (c.post, c.post.draws.median())):
        assert_allclose(result.to_list()[0].__maketables_coef_table__["b"], centre)


@checks("plot_residuals")
def residuals_by_column(c):
    points = c.fit.plot_residuals("z").collections[0].get_offsets()
    assert_allclose(points, np.c_[c.data.z, c.fit.residuals()])


@checks("residuals", "leverage", "cooks_distance", "envelope")
def diagnostics(c):
    fit, y, unit = c.fit, law(c.fit.params, c.data), c.data.unit.to_numpy()
    assert_allclose(fit.residuals("ordinary"), (unit - y.mean) / np.sqrt(y.variance))
    pit = special.ndtr(fit.residuals("quantile"))
    assert pit.between(y.below(unit) - 1e-12, y.cdf(unit) + 1e-12).all()
    assert fit.residuals().name == ("quantile" if c.masses else "weighted2")
    assert fit.residuals("quantile", random_seed=5).equals(fit.residuals("quantile")) != bool(
        c.masses
    )
    if c.masses:
        with pytest.raises(bbl.BetaLinkError, match="infinite at 0 and 1"):
            fit.residuals("weighted2")
    assert fit.leverage @ c.data.w == pytest.approx(3)
    # Σ h·r²/(1 − h) is about the number of coefficients.
    assert fit.cooks_distance @ c.data.w == pytest.approx(3, rel=0.3)
    for band in (
        fit.envelope(39, **QUIET),
        c.post.envelope(),
        c.post.envelope("ecdf"),
        c.post.envelope(along="x"),
    ):
        assert band.eval("lower <= observed <= upper").mean() > 0.7


@checks("mass_shares", "plot_mass_shares")
def shares(c):
    if not c.masses:
        with pytest.raises(bbl.BetaLinkError, match="no mass"):
            c.fit.plot_mass_shares()
        return
    for result, params in (
        (c.fit, c.fit.params),
        (c.bootstrap, c.fit.params),
        (c.post, c.post.draws),
    ):
        table, rows = result.mass_shares("g"), c.each[c.each.g == "b"]
        assert list(table.index.unique("mass")) == c.masses
        for name in c.masses:
            p, ours = getattr(law(params, rows), name), table.loc[name, "b"]
            observed = np.mean(rows.unit == (name == "one"))
            assert_allclose(ours[:3], [len(rows), observed, p.mean()], rtol=5e-3)
            sd = np.sqrt((p * (1 - p)).mean() / len(rows) + p.mean(axis=-1).var())
            assert ours["upper"] - ours["lower"] == pytest.approx(2 * Z * sd, rel=0.2)
    quarters = c.fit.mass_shares().loc[c.masses[0]]
    assert_allclose(quarters["n"] / len(c.each), [1, 0.25, 0.25, 0.25, 0.25], atol=0.05)
    assert len(c.fit.plot_mass_shares("x").collections) == len(c.masses)


@checks("simulate", "monte_carlo", "bootstrap", "failed")
def refits(c):
    y = [c.model.simulate(c.kind.truth, random_seed=seed) for seed in range(10)]
    c.assert_like_the_model((np.array(y) - c.low) / c.width, c.kind.truth)
    study = c.model.monte_carlo(c.kind.truth, 20, **QUIET)
    assert_array_less(study["bias"].abs(), 1.5 * study["sd"])
    assert study["coverage"].mean() > 0.8
    assert c.bootstrap.failed == 0
    assert_allclose(c.bootstrap.bse[3:-1], c.fit.bse[3:-1], rtol=0.5)
    assert_array_less(c.bootstrap.params.max(), c.bootstrap.conf_int()["upper"] + 1e-9)
    few = c.fit.bootstrap(9, **QUIET)
    assert_allclose(few.test(["beta[g[T.b]]"], hold_links=True)["pvalue"], 0.1)
    assert few.test_links()["statistic"]["lr"] == c.fit.test_links()["statistic"]["lr"]
    assert few.reset()["pvalue"].between(0.1, 1).all()


@checks("link_curve")
def links(c):
    for result in (c.fit, c.post):
        curve = result.link_curve()
        assert curve.eval("lower <= estimate <= upper").all()
        assert (curve["estimate"] - curve["logit"]).abs().min() < 1e-3
        assert ("not of y" in str(curve)) == bool(c.masses)
    with pytest.raises(bbl.BetaLinkError, match="submodel"):
        c.fit.link_curve("zero")


@checks("sample", "draws", "idata", "compare_mle", "sample_predictive", "predictive_pvalues")
def the_posterior(c):
    post, draws = c.post, c.post.draws
    assert_allclose(post.summary()["median"], draws.median())
    assert not post.compare_mle().impacts["disagree"].any()
    symbols = dict.fromkeys(label.partition("[")[0] for label in c.model.labels)
    assert_allclose(np.column_stack([post.idata.posterior[s][0] for s in symbols]), draws[:200])
    each = law(draws, c.each).logpdf(c.each.unit.to_numpy())
    assert_allclose(post.idata.log_likelihood["y"].to_numpy().reshape(each.shape), each, atol=1e-8)
    for drawn in (post.sample_predictive(), post.sample_predictive(c.each)):
        c.assert_like_the_model((drawn - c.low) / c.width, draws)
    pvalues = post.predictive_pvalues()["pvalue"]
    assert {f"share_{name}" for name in c.masses} <= set(pvalues.index)
    assert pvalues.between(0.005, 0.995).all()


@checks("loo", "loo_pit", "link_evidence")
def leaving_out(c):
    unit, y = c.each.unit.to_numpy(), law(c.post.draws, c.each)
    ratios = np.exp(-y.logpdf(unit))
    ours = read_loo(c.post.loo(refit=False))
    tame, easiest = ours.pareto_k < 0.5, np.argsort(ratios.std(0) / ratios.mean(0))[:1]
    assert_allclose(ours.pointwise[tame], -np.log(ratios.mean(0))[tame], atol=0.05)
    record = record_of(c.post)
    units = units_of(record.problem, "row")
    (exact,) = record.refits.scores(units, [tuple(units.sources[easiest])], 0, None, False).values()
    assert_allclose(exact.elpd, ours.pointwise[easiest], atol=0.02)
    low, high = (np.average(each, 0, ratios) for each in (y.below(unit), y.cdf(unit)))
    pit = c.post.loo_pit(refit=False)
    assert pit.between(low - 0.12, high + 0.12).all()
    assert stats.kstest(pit, "uniform").pvalue > 0.001
    if c.masses:
        moved = c.post.loo_pit(refit=False, random_seed=2).to_numpy() != pit.to_numpy()
        assert moved[(unit == 0) | (unit == 1)].mean() > 0.5

    def laplace(likelihood):
        density = density_of(record.specification._replace(likelihood=likelihood))
        top = typical_point(density, likelihood.layout).evaluation
        return top.llf - np.linalg.slogdet(top.observed / (2 * np.pi))[1] / 2

    flexible, logit = (m._problem.likelihood for m in (c.model, c.kind.model(c.data, "logit")))
    log_bf = c.post.link_evidence(progressbar=False).bayes_factors["log_bf"].item()
    assert log_bf == pytest.approx(laplace(flexible) - laplace(logit), abs=0.4)


@checks("to_pymc", "pymc_data", "anchors", "sample_prior")
def the_graph(c):
    graph, draw = c.model.to_pymc(outputs=True), c.post.idata.posterior.isel(chain=0, draw=0)
    point = {rv.name: draw[rv.name].to_numpy() for rv in graph.free_RVs}
    assert graph.compile_logp(mode=INTERPRETED)(point) == pytest.approx(
        c.post.idata.sample_stats["lp"][0, 0].item()
    )
    for name, values in c.model.pymc_data(c.new).items():
        graph.set_data(name, values)
    y = law(c.post.draws.iloc[0], c.new)
    theirs = {"mu": y.mu} | {f"p_{name}": getattr(y, name) for name in c.masses}
    theirs |= {"mean": y.mean} if c.masses else {}
    function = pytensor.function(
        graph.free_RVs, [graph[name] for name in theirs], mode=INTERPRETED, on_unused_input="ignore"
    )
    assert_allclose(function(**point), list(theirs.values()))

    inside = c.each.unit[c.each.unit.between(0, 1, "neither")]
    mean = c.model.anchors.mean
    assert mean.value == pytest.approx(inside.mean())
    narrow = {b: bbl.Prior("Normal", sigma=0.3) for b in ("b0_mu", "b_mu", "b0_sigma", "b_sigma")}
    prior = c.model.sample_prior(20, priors=narrow, anchors=c.post.anchors, random_seed=0)
    symbols = dict.fromkeys(label.partition("[")[0] for label in c.model.labels)
    draws = pd.DataFrame(
        np.column_stack([prior.prior[s][0] for s in symbols]), None, c.model.labels
    )
    c.assert_like_the_model((prior.prior_predictive["y"][0] - c.low) / c.width, draws)


@checks("group_effects", "plot_group_effects", "explained_variance")
def groups(c):
    for ask in (c.fit.group_effects, c.fit.plot_group_effects, c.post.explained_variance):
        with pytest.raises(bbl.BetaLinkError, match="needs group terms"):
            ask()
    assert c.fit.predict(c.new, group_effects="average").equals(c.fit.predict(c.new))


@checks("save")
def saving(c):
    from tempfile import TemporaryDirectory

    for result in (c.fit, c.post, c.model.fit("map", priors="default")):
        with TemporaryDirectory() as folder:
            result.save(f"{folder}/result.bbl")
            loaded = bbl.load(f"{folder}/result.bbl")
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(loaded.predict(c.new), result.predict(c.new), rtol=1e-12)


@checks(
    *("plot_mean", "plot_impact", "plot_link", "plot_profile", "plot_envelope", "plot_prior"),
    *("plot_diagnostics", "plot_loo_pit", "plot_compare_mle"),
)
def figures(c):
    def drawn(ax, line=0):
        return ax.lines[line].get_ydata()

    fit, post, few = c.fit, c.post, {"n": 5, **QUIET}
    assert_allclose(drawn(fit.plot_mean("x")), fit.mean_curve("x")["estimate"])
    assert_allclose(drawn(post.plot_impact("x")), post.impact("x")["estimate"])
    assert_allclose(drawn(fit.plot_envelope(**few)), fit.envelope(**few)["mean"])
    assert_allclose(drawn(post.plot_envelope()), post.envelope()["mean"])
    assert drawn(fit.plot_profile("gamma[x]")).max() == pytest.approx(fit.llf)
    points = fit.plot_diagnostics(**few)[0, 0].collections[0].get_offsets()
    assert_allclose(points[:, 1], fit.residuals(random_seed=1))
    assert np.abs(drawn(post.plot_loo_pit(refit=False))).max() < 0.12
    assert len(post.plot_compare_mle().get_yticks()) == len(c.model.labels)
    assert len(c.model.plot_prior(5, random_seed=0).lines) == 6
    assert post.plot_link().collections


@checks("smooths", first_alone=True)
def no_smooths(c):
    with pytest.raises(bbl.BetaLinkError, match="has no smooth"):
        c.fit.smooths()


@checks.parametrize()
def test_methods(kind, check):
    check(Case(kind))


def test_every_method_has_a_check(fit):
    assert harness.every_method(fit) == checks.names
