"""With group terms, against a Laplace approximation and quadrature written with SciPy."""

from functools import cache, cached_property
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import linalg, special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.compat import read_loo
from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.laplace_posterior import LaplacePosterior
from bayesbetalink.results.result import record_of
from tests.every_method import harness
from tests.every_method.harness import QUIET, SERIAL, Z
from tests.reference import groups as oracle
from tests.reference.groups import LEVELS, averaged, in_groups
from tests.reference.kinds import KINDS

pytestmark = harness.MARKS
checks = harness.Checks("ordered", "beta", "inflated")


@cache
class Case(harness.Case):
    def __init__(self, name):
        super().__init__(KINDS[name], oracle.grouped_data(KINDS[name], 288))
        self.model = self.under("aranda_ordaz")

    def under(self, link):
        return bbl.BetaModel(oracle.FORMULA, self.data, link, "logit", **self.kind.options)

    @cached_property
    def fit(self):
        return self.model.fit("mle")

    @cached_property
    def effects(self):
        return self.fit.group_effects()["estimate"].to_numpy().reshape(LEVELS, 2)

    @cached_property
    def bootstrap(self):
        return self.fit.bootstrap(9, **SERIAL)

    @cached_property
    def post(self):
        return self.model.sample(100, 100, 2, target_accept=0.8, **QUIET)

    @cached_property
    def drawn_effects(self):
        return record_of(self.post).chains.flat[:, -2 * LEVELS :].reshape(-1, LEVELS, 2)

    def laplace(self, params):
        return oracle.laplace(params, self.data, self.effects)

    def llf(self, params):
        return self.laplace(params)[0].sum()

    @cached_property
    def directions(self):
        """Independent moves of the parameters and the effects, each of one standard error."""
        params, root = self.fit.params, np.linalg.cholesky(self.fit.cov_params()).T
        ends = [[self.laplace(params + h * each)[1] for h in (1e-3, -1e-3)] for each in root]
        own = linalg.block_diag(*np.linalg.cholesky(self.laplace(params)[2])).T
        together = [(each, (a - b) / 2e-3) for each, (a, b) in zip(root, ends, strict=True)]
        return together + [(0, each.reshape(LEVELS, 2)) for each in own]

    def errors(self, function, *, of_effects=True):
        params, u = self.fit.params, self.effects
        changes = [
            np.subtract(*(function(params + h * a, u + h * b) for h in (1e-3, -1e-3))) / 2e-3
            for a, b in self.directions[: None if of_effects else len(params)]
        ]
        return np.linalg.norm(changes, axis=0)

    def expected(self, choice, function, params, effects, rows):
        if choice == "average":
            return averaged(function, params, rows)
        return function(in_groups(params, effects * (choice == "estimated"), rows))

    def quantities(self, choice, params, effects):
        def of(function):
            return self.expected(choice, function, params, effects, self.new)

        mean = of(lambda y: y.mean)
        square = of(lambda y: y.mean**2 + y.inside * y.mu * (1 - y.mu) / (1 + y.phi))
        square += of(lambda y: y.inside * y.mu**2 + y.one - y.mean**2)
        found = {"mean": self.low + self.width * mean, "precision": of(lambda y: y.phi)}
        found["variance"] = self.width**2 * (square - mean**2)
        if self.masses:
            inside = of(lambda y: y.inside * y.mu) / of(lambda y: y.inside)
            found |= {"beta_mean": self.low + self.width * inside, "p_zero": of(lambda y: y.zero)}
        return found

    def impacts(self, choice, params, effects):
        """The average ones of x and of g."""

        def mean(**columns):
            rows = self.data.assign(**columns)
            return self.expected(choice, lambda y: y.mean, params, effects, rows) @ self.shares

        slope = (mean(x=self.data.x + 1e-4) - mean(x=self.data.x - 1e-4)) / 2e-4
        return self.width * np.array([slope, mean(g="b") - mean(g="a")])


@checks("fit", "params", "labels", "llf", "converged", "link_status", "nobs", "model")
def the_maximum(c):
    assert list(c.fit.params.index) == c.model.labels == list(oracle.truth_of(c.kind).index)
    assert c.fit.llf == pytest.approx(c.llf(c.fit.params), abs=1e-6)
    assert (c.fit.converged, c.fit.link_status) == (True, {"lambda_mu": "interior"})
    assert (c.fit.nobs, c.fit.model) == (c.data.w.sum(), c.model)
    for options in ({"method": "map"}, {"cov_type": "sandwich"}, {"groups": "cluster"}):
        with pytest.raises(bbl.BetaLinkError, match="random terms"):
            c.model.fit(**options)


@checks("means", "contrasts")
def margins(c):
    for choice in ("estimated", "average"):

        def means(params, effects, choice=choice):
            rows = (c.data.assign(g=level) for level in "ab")
            found = [c.expected(choice, lambda y: y.mean, params, effects, r) for r in rows]
            a, b = c.low + c.width * np.array(found) @ c.shares
            return np.array([a, b, a - b])

        ours = pd.concat([ask("g", group_effects=choice) for ask in (c.fit.means, c.fit.contrasts)])
        assert_allclose(ours["estimate"], means(c.fit.params, c.effects), rtol=1e-5)
        assert_allclose(ours["se"], c.errors(means, of_effects=choice != "average"), rtol=0.01)
    first = c.post.means("g", group_effects="average", draws=True).iloc[0]
    assert_allclose(first, means(c.post.draws.iloc[0], None)[:2], rtol=1e-4)


@checks("log_density", "plot_residuals")
def densities(c):
    params, unit = c.fit.params, c.new.unit.to_numpy()
    assert_allclose(c.fit.log_density(c.new), in_groups(params, c.effects, c.new).logpdf(unit))
    theirs = np.log(averaged(lambda y: np.exp(y.logpdf(unit)), params, c.new))
    assert_allclose(c.fit.log_density(c.new.drop(columns="s")), theirs, atol=1e-3)
    each = in_groups(c.post.draws, c.drawn_effects, c.new).logpdf(unit)
    assert_allclose(c.post.log_density(c.new), np.log(np.exp(each).mean(axis=0)))
    assert len(c.fit.plot_residuals("s").get_xticks()) == LEVELS


@checks("to_list", first_alone=True)
def a_manuscripts_table(c):
    table = c.fit.to_list()[0].__maketables_coef_table__
    assert table.loc["sd(x by s)", "b"] == c.fit.params["sd[x|s]"]


@checks("test_terms", first_alone=True)
def terms(c):
    larger, formula = c.under("logit").fit("mle"), oracle.FORMULA.replace(" + g", "")
    smaller = bbl.BetaModel(formula, c.data, "logit", "logit", **c.kind.options).fit("mle")
    lr = larger.test_terms().loc["beta[g]", "statistic"]
    assert lr == pytest.approx(2 * (larger.llf - smaller.llf), abs=1e-5)


@checks("cov_params", "bse", "zvalues", "pvalues", "conf_int", "summary")
def errors(c):
    fit, root = c.fit, np.linalg.cholesky(c.fit.cov_params())
    for direction in np.random.default_rng(0).standard_normal((4, len(root))):
        step = 0.01 * root @ direction
        above, centre, below = (c.llf(fit.params + side * step) for side in (1, 0, -1))
        assert (above - below) / 0.02 == pytest.approx(0, abs=0.02)
        assert (2 * centre - above - below) / 1e-4 == pytest.approx(direction @ direction, rel=0.01)
    table, (sd, _, corr) = fit.summary(), oracle.SPREADS
    assert_allclose(table.loc[sd, "upper"], fit.params[sd] * np.exp(Z * (fit.bse / fit.params)[sd]))
    z, margin = np.arctanh(fit.params[corr]), Z * fit.bse[corr] / (1 - fit.params[corr] ** 2)
    assert_allclose(fit.conf_int().loc[corr], np.tanh([z - margin, z + margin]))
    assert fit.pvalues[list(oracle.SPREADS)].isna().all()
    assert table.attrs["facts"]["Groups"] == "24 of s"


@checks("aic", "bic", "gaic", "r2", "from_arrays")
def criteria(c):
    fit, q = c.fit, len(c.fit.params)
    assert_allclose([fit.aic, fit.bic], q * np.array([2, np.log(fit.nobs)]) - 2 * fit.llf)
    options = {key: v for key, v in c.kind.options.items() if key not in ("zero", "one")}
    null = bbl.BetaModel("y ~ 1", c.data, **options).fit("mle")
    assert fit.r2 == pytest.approx(1 - np.exp(-2 * (fit.llf - null.llf) / fit.nobs))
    assert list(bbl.compare({"null": null, "ours": fit}).index) == ["ours", "null"]


@checks("test", "test_links", "profile", "check_maximum", "reset", first_alone=True)
def restricted_fits(c):
    fit = c.fit
    for label in ("gamma[x]", "corr[Intercept,x|s]"):
        value = fit.params[label] + 0.1 * fit.bse[label]
        assert_allclose(fit.test({label: value})["statistic"], 0.01, rtol=0.1)
        assert fit.llf - fit.profile(label, [value])["llf"].item() == pytest.approx(0.005, rel=0.1)
    lr = fit.test_links().loc["lr", "statistic"]
    assert lr == pytest.approx(2 * (fit.llf - c.under("logit").fit("mle").llf), abs=1e-6)
    assert fit.check_maximum(n_jobs=1, progressbar=False)["is_fit"].iloc[0]
    assert (fit.reset()["df"] == 2).all()
    assert (fit.reset()["pvalue"] > 0.001).all()


@checks("group_effects", "plot_group_effects")
def effects(c):
    table = c.fit.group_effects("s")
    assert list(table.index[:3]) == [(0, "Intercept"), (0, "x"), (1, "Intercept")]
    assert_allclose(c.effects, c.laplace(c.fit.params)[1], atol=1e-6)
    assert_allclose(table["se"], c.errors(lambda _, u: u.ravel()), rtol=1e-3)
    assert_allclose(c.post.group_effects()["estimate"], np.median(c.drawn_effects, 0).ravel())
    intercepts, slopes = (ax.lines[1].get_xdata() for ax in c.fit.plot_group_effects())
    assert_allclose(np.c_[intercepts, slopes], c.effects[np.argsort(c.effects[:, 0])])


@checks("smooths", first_alone=True)
def no_smooths(c):
    with pytest.raises(bbl.BetaLinkError, match="has no smooth"):
        c.fit.smooths()


@checks("explained_variance")
def shares_of_variance(c):
    def shares(params, _=None):
        mean = averaged(lambda y: y.mean, params, c.data)
        between = averaged(lambda y: y.mean**2, params, c.data) @ c.shares
        square = averaged(
            lambda y: y.inside * y.mu * (1 + y.mu * y.phi) / (1 + y.phi) + y.one, params, c.data
        )
        terms, both, total = [mean**2 @ c.shares, between, square @ c.shares] - (
            mean @ c.shares
        ) ** 2
        return np.array([terms / total, both / total, (both - terms) / (total - terms)])

    table = c.fit.explained_variance()
    assert_allclose(table["estimate"], shares(c.fit.params), rtol=1e-6)
    assert_allclose(table["se"], c.errors(shares, of_effects=False), rtol=1e-3)
    assert_allclose(c.post.explained_variance()["estimate"], table["estimate"], atol=0.06)


@checks("predict", "mean_curve")
def predictions(c):
    narrow = 2 * stats.norm.sf(0.001)
    for choice in ("estimated", "zero", "average"):
        values = c.quantities(choice, c.fit.params, c.effects)
        errors = c.errors(
            lambda *at, choice=choice: [*c.quantities(choice, *at).values()],
            of_effects=choice == "estimated",
        )
        first = c.quantities(choice, c.post.draws.iloc[0], c.drawn_effects[0])
        for kind, se in zip(values, errors, strict=True):
            table = c.fit.predict(c.new, kind, "delta", alpha=narrow, group_effects=choice)
            assert_allclose(table["estimate"], values[kind], rtol=1e-7)
            assert_allclose((table["upper"] - table["lower"]) / 0.002, se, rtol=2e-3)
            draws = c.post.predict(c.new, kind, group_effects=choice, draws=True)
            assert_allclose(draws.iloc[0], first[kind], rtol=1e-6)
    with pytest.raises(bbl.BetaLinkError, match="paper has no interval"):
        c.fit.predict(interval="paper")
    at = {"g": "b", "o": 0.1} | ({"z": 0.5} if "zero" in c.kind.options else {})
    for choice, level in {"average": {}, "estimated": {"s": 5}}.items():
        curve = c.fit.mean_curve("x", at=at | level)
        rows = pd.DataFrame({"x": curve.index, "z": 0.5} | at | level)
        mean = c.expected(choice, lambda y: y.mean, c.fit.params, c.effects, rows)
        assert_allclose(curve["estimate"], c.low + c.width * mean, rtol=1e-7)
        assert ("Averaged over" in str(curve)) == (choice == "average")


@checks("sample_predictive")
def new_responses(c):
    def chance(choice, side, values, rows):
        unit = (values.to_numpy() - c.low) / c.width
        return c.expected(choice, lambda y: getattr(y, side)(unit), c.fit.params, c.effects, rows)

    for choice in ("estimated", "average"):
        for q in (0.03, 0.5, 0.9):
            table = c.fit.predict(c.new, "quantile", "delta", q=q, group_effects=choice)
            assert_array_less(chance(choice, "below", table["estimate"], c.new), q + 1e-4)
            assert_array_less(q - 1e-4, chance(choice, "cdf", table["estimate"], c.new))
        rows = c.data[:12]
        for result in (c.fit, c.post):
            band = result.predict(rows, interval="prediction", alpha=0.2, group_effects=choice)
            # A limit may lie on a mass, and is then right if that mass holds its level.
            for limit, low, high in (("lower", 0.02, 0.12), ("upper", 0.88, 0.98)):
                assert chance(choice, "cdf", band[limit], rows).mean() > low
                assert chance(choice, "below", band[limit], rows).mean() < high
    y, unit = (
        in_groups(c.post.draws, c.drawn_effects, c.each),
        (c.post.sample_predictive() - c.low) / c.width,
    )
    pit = np.random.default_rng(0).uniform(y.below(unit), y.cdf(unit))
    assert stats.kstest(pit.ravel(), "uniform").pvalue > 0.001
    # Rows of one new group are as alike as the ICC says, and those of two are not.
    twins = c.data.iloc[[3] * 30].assign(s=[90] * 10 + [*range(100, 110)] + [None] * 10)
    together = c.post.sample_predictive(twins).set_axis(range(30), axis=1).corr().to_numpy()
    alike = [together[k : k + 10, k : k + 10][np.triu_indices(10, 1)].mean() for k in (0, 10, 20)]
    mean, square = (averaged(lambda y, k=k: y.mean**k, c.fit.params, c.new)[0] for k in (1, 2))
    variance = c.quantities("average", c.fit.params, None)["variance"][0] / c.width**2
    assert_allclose(alike, [(square - mean**2) / variance, 0, 0], atol=0.09)


@checks("impact")
def impacts(c):
    labels = ["x", "g: b vs a"]
    for choice in ("estimated", "zero", "average"):
        ours = c.fit.impact(group_effects=choice).loc[labels]
        assert_allclose(ours["estimate"], c.impacts(choice, c.fit.params, c.effects), rtol=1e-6)
        errors = c.errors(
            lambda *at, choice=choice: c.impacts(choice, *at), of_effects=choice == "estimated"
        )
        assert_allclose(ours["se"], errors, rtol=2e-3)
        draws = c.post.impact("x", average=True, group_effects=choice, draws=True)
        theirs = c.impacts(choice, c.post.draws.iloc[-1], c.drawn_effects[-1])
        assert draws.iloc[-1].item() == pytest.approx(theirs[0], rel=1e-5)
    at = {"x": [0.2, 0.9], "g": "b", "o": 0.1, "s": 5} | (
        {"z": 0.5} if "zero" in c.kind.options else {}
    )
    rows = pd.DataFrame({"z": 0.5} | at)

    def slopes(params, u):
        ends = (in_groups(params, u, rows.assign(x=rows.x + h)).mean for h in (1e-4, -1e-4))
        return c.width * np.subtract(*ends) / 2e-4

    theirs = np.c_[slopes(c.fit.params, c.effects), c.errors(slopes)]
    assert_allclose(c.fit.impact("x", at=at)[["estimate", "se"]], theirs, rtol=1e-3)


@checks("residuals", "leverage", "cooks_distance", "envelope", "mass_shares", "plot_mass_shares")
def diagnostics(c):
    fit, y, unit = c.fit, in_groups(c.fit.params, c.effects, c.data), c.data.unit.to_numpy()
    variance = y.variance * (1 - fit.leverage)
    assert_allclose(fit.residuals("ordinary"), (unit - y.mean) / np.sqrt(variance), atol=1e-5)
    at_the_mode = special.ndtri((y.below(unit) + y.cdf(unit)) / 2)
    assert np.corrcoef(fit.residuals("quantile"), at_the_mode)[0, 1] > 0.85
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert 3 < fit.leverage @ c.data.w < 3 + 2 * LEVELS
    assert fit.cooks_distance @ c.data.w == pytest.approx(fit.leverage @ c.data.w, rel=0.4)
    for band in (c.post.envelope(), c.post.envelope(along="s")):
        assert band.eval("lower <= observed <= upper").mean() > 0.7
    if c.masses:
        assert fit.mass_shares("s").loc[("zero", "all"), "predicted"] == pytest.approx(
            y.zero @ c.shares
        )
        assert len(c.post.plot_mass_shares().collections) == 2


@checks("simulate", "monte_carlo", "bootstrap", "failed", first_alone=True)
def refits(c):
    truth = oracle.truth_of(c.kind)
    y = (np.array([c.model.simulate(truth, random_seed=k) for k in range(150)]) - c.low) / c.width
    mean = averaged(lambda y: y.mean, truth, c.each)
    between = averaged(lambda y: y.mean**2, truth, c.each) - mean**2
    twins = np.flatnonzero(c.each.index.duplicated())  # which share their covariates and group
    assert (y - mean).mean() == pytest.approx(0, abs=0.01)
    products = (y - mean)[:, twins] * (y - mean)[:, twins - 1]
    assert products.mean() == pytest.approx(between[twins].mean(), rel=0.12)
    study = c.model.monte_carlo(truth, 6, **SERIAL)
    assert study["coverage"].mean() > 0.7
    assert c.bootstrap.failed == 0
    assert c.bootstrap.params.shape == (9, len(truth))
    for choice in ("estimated", "average"):
        ours, wald = (
            each.impact("x", average=True, group_effects=choice) for each in (c.bootstrap, c.fit)
        )
        assert_allclose(ours["se"], wald["se"], rtol=0.6)
    assert c.fit.envelope(9, **SERIAL).eval("lower <= observed <= upper").mean() > 0.5


@checks("sample", "draws", "idata", "compare_mle", "predictive_pvalues", "link_curve")
def the_posterior(c):
    post, draws, posterior = c.post, c.post.draws, c.post.idata.posterior
    assert_allclose(post.summary()["median"], draws.median())
    assert not post.compare_mle(c.fit).impacts["disagree"].any()
    assert_allclose(posterior["sd"].sel(sd_term="x|s")[0], draws["sd[x|s]"][:100])
    assert_allclose(posterior["effects_s"][0], c.drawn_effects[:100])
    each = in_groups(draws, c.drawn_effects, c.each).logpdf(c.each.unit.to_numpy())
    assert_allclose(post.idata.log_likelihood["y"].to_numpy().reshape(each.shape), each, atol=1e-7)
    assert post.predictive_pvalues()["pvalue"].between(0.005, 0.995).all()
    assert post.link_curve().eval("lower <= estimate <= upper").all()


@checks("loo", "loo_pit")
def leaving_out(c):
    assert "one row at a time" in c.post.loo(refit=False).notes[0]
    assert stats.kstest(c.post.loo_pit(refit=False), "uniform").pvalue > 0.001
    record, by_level = record_of(c.post), c.post.loo(leave_out="s", refit=False)
    assert "one level of 's'" in by_level.notes[0]
    densities = units_of(record.problem, "s").log_densities(record.chains.flat)
    params, effects = c.post.draws.iloc[7], c.drawn_effects[7]
    assert_allclose(densities[7], oracle.laplace(params, c.data, effects)[0], atol=1e-5)
    assert_allclose(densities[7], oracle.by_quadrature(params, c.data, effects), atol=0.05)
    tame, raw = read_loo(by_level).pareto_k < 0.5, -np.log(np.exp(-densities).mean(axis=0))
    assert_allclose(read_loo(by_level).pointwise[tame], raw[tame], atol=0.1)


@checks("link_evidence", first_alone=True)
def evidence(c):
    def laplace(model):
        likelihood = model._problem.likelihood
        density = LaplacePosterior(record_of(c.post).specification._replace(likelihood=likelihood))
        top = typical_point(density, likelihood.layout).evaluation
        return top.llf - np.linalg.slogdet(top.observed / (2 * np.pi))[1] / 2

    log_bf = c.post.link_evidence(progressbar=False).bayes_factors["log_bf"].item()
    assert log_bf == pytest.approx(laplace(c.model) - laplace(c.under("logit")), abs=0.5)


@checks("to_pymc", "pymc_data", "anchors", "sample_prior")
def the_graph(c):
    graph, draw = c.model.to_pymc(outputs=True), c.post.idata.posterior.isel(chain=0, draw=0)
    values = {rv.name: draw[rv.name].to_numpy() for rv in graph.free_RVs}
    point = values | {
        "s_s_log__": np.log(values["s_s"]),
        "r_s_logodds__": special.logit(values["r_s"]),
    }
    logp = graph.compile_logp(mode=INTERPRETED)({v.name: point[v.name] for v in graph.value_vars})
    assert logp == pytest.approx(c.post.idata.sample_stats["lp"][0, 0].item())
    for name, data in c.model.pymc_data(c.new).items():
        graph.set_data(name, data)
    names = ["sd", "corr", "effects_s", "mu"]
    function = pytensor.function(
        graph.free_RVs, [graph[name] for name in names], mode=INTERPRETED, on_unused_input="ignore"
    )
    *named, mu = function(**values)
    for name, ours in zip(names, named, strict=False):
        assert_allclose(ours, draw[name])
    assert_allclose(mu, in_groups(c.post.draws.iloc[0], c.drawn_effects[0], c.new).mu)
    with pytest.raises(bbl.DataError, match="only for the fitted levels of 's'"):
        c.model.pymc_data(c.new.assign(s=[0, 1, 99]))
    priors = [
        each.sample_prior(20, anchors=a, random_seed=0).prior
        for each, a in ((c.model, None), (c.model, c.post.anchors))
    ]
    assert_allclose(*(each["effects_s"] for each in priors))


@checks("save")
def saving(c):
    for result in (c.fit, c.post, c.model.fit("map", priors="default")):
        with TemporaryDirectory() as folder:
            result.save(f"{folder}/result.bbl")
            loaded = bbl.load(f"{folder}/result.bbl")
        assert str(loaded.summary()) == str(result.summary())
        assert_allclose(loaded.group_effects(), result.group_effects(), rtol=1e-9)
        assert_allclose(loaded.predict(c.new), result.predict(c.new), rtol=1e-12)


@checks(
    *("plot_mean", "plot_impact", "plot_link", "plot_profile", "plot_envelope", "plot_prior"),
    *("plot_diagnostics", "plot_loo_pit", "plot_compare_mle"),
    first_alone=True,
)
def figures(c):
    def drawn(ax):
        return ax.lines[0].get_ydata()

    fit, post, typical = c.fit, c.post, {"group_effects": "zero"}
    assert_allclose(
        drawn(fit.plot_mean("x", **typical)), fit.mean_curve("x", **typical)["estimate"]
    )
    assert_allclose(
        drawn(post.plot_impact("x", **typical)), post.impact("x", **typical)["estimate"]
    )
    assert_allclose(drawn(post.plot_envelope()), post.envelope()["mean"])
    assert drawn(fit.plot_profile("sd[x|s]", [fit.params["sd[x|s]"]])) == pytest.approx(fit.llf)
    points = fit.plot_diagnostics(n=2, **SERIAL)[0, 0].collections[0].get_offsets()
    assert_allclose(points[:, 1], fit.residuals(random_seed=1))
    assert np.abs(drawn(post.plot_loo_pit(refit=False))).max() < 0.15
    assert len(post.plot_compare_mle(fit).get_yticks()) == len(c.model.labels)
    assert len(c.model.plot_prior(5, random_seed=0).lines) == 6
    assert post.plot_link().collections


@checks.parametrize()
def test_methods(kind, check):
    check(Case(kind))


def test_every_method_has_a_check(fit):
    assert harness.every_method(fit) == checks.names
