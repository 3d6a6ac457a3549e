"""What follows a fit of counts, classes, rounded values or a known precision, against SciPy."""

import pickle
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.bayes.compat import read_loo
from tests.bayes.test_engines import assert_the_graphs_density

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
QUIET = {"random_seed": 1, "progressbar": False, "n_jobs": 1}
CUTS = np.array([0, 5, 25, 50, 75, 95, 100])
PERCENT = {"support": (0, 100)}
KINDS = {
    "counts": ("k ~ x", {"trials": "n"}),
    "classes": ("interval(lo, hi) ~ x", PERCENT),
    "limit": ("interval(y * (y > 20), np.maximum(y, 20)) ~ x", PERCENT),
    "rounded": ("tens ~ x", {"resolution": 10, **PERCENT}),
    "known": ("y ~ x | 0 + offset(np.log(n))", PERCENT),
}


def rows(size=40):
    rng = np.random.default_rng(0)
    x, n, g = rng.normal(size=size), rng.integers(4, 20, size), np.arange(size) % 5
    mu = special.expit(0.7 * x - 0.8 + rng.normal(0, 0.4, 5)[g])
    y = 100 * rng.beta(mu * n, (1 - mu) * n)
    ends = {"lo": CUTS[np.searchsorted(CUTS, y) - 1], "hi": CUTS[np.searchsorted(CUTS, y)]}
    columns = {"x": x, "n": n, "g": g, "y": y, "k": rng.binomial(n, y / 100), "tens": y.round(-1)}
    return pd.DataFrame(columns | ends).assign(w=1 + np.arange(size) % 4 // 3)


class Case(NamedTuple):
    name: str
    data: pd.DataFrame

    def model(self, link="logit", groups=""):
        formula, options = KINDS[self.name]
        formula = formula.replace("~ x", f"~ x{groups}")
        return bbl.BetaModel(formula, self.data, link, "log_precision", weights="w", **options)

    def law(self, params, shift=0.0):
        p, d = np.asarray(params).T[..., None], self.data
        mu = special.expit(p[0] + p[1] * d.x.to_numpy() + shift)
        phi = d.n.to_numpy() if self.name == "known" else np.exp(p[2])
        shapes = mu * phi, (1 - mu) * phi
        return stats.betabinom(d.n, *shapes) if self.name == "counts" else stats.beta(*shapes)

    @property
    def ends(self):
        """Where the CDF's jump begins and ends."""
        d = self.data
        found = {
            "counts": (100 * (d.k - 1), 100 * d.k),
            "classes": (d.lo, d.hi),
            "limit": (d.y * (d.y > 20), d.y.clip(20)),
            "rounded": (d.tens - 5, d.tens + 5),
            "known": (d.y, d.y),
        }
        return np.array(found[self.name]) / 100

    @np.errstate(all="ignore")
    def log_density(self, params, shift=0.0):
        law, (lower, upper) = self.law(params, shift), self.ends
        if self.name == "counts":
            return law.logpmf(upper)
        wide = np.log(np.maximum(law.cdf(upper) - law.cdf(lower), law.sf(lower) - law.sf(upper)))
        return np.where(lower < upper, wide, law.logpdf(upper))


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    return Case(request.param, rows())


@pytest.fixture(scope="module")
def mle(case):
    return case.model().fit("mle")


def test_the_maximum_and_its_scores(case, mle):
    found = optimize.minimize(lambda p: -case.log_density(p) @ case.data.w, mle.params + 0.1)
    assert_allclose([*mle.params, mle.llf], [*found.x, -found.fun], 1e-4)
    for scores in (mle.log_density(), mle.log_density(case.data)):
        assert_allclose(scores, case.log_density(mle.params), 1e-7)
    below, above = case.law(mle.params).cdf(case.ends)
    pit = special.ndtr(mle.residuals("quantile"))
    assert ((below - 1e-9 <= pit) & (pit <= above + 1e-9)).all()
    if (is_wide := above > below).any():
        assert stats.kstest(((pit - below) / (above - below))[is_wide], "uniform").pvalue > 0.01


def test_predictions(case, mle):
    law, unit = case.law(mle.params), 1 / case.data.n if case.name == "counts" else 100
    assert_allclose(mle.predict(case.data)["estimate"], law.mean() * unit)
    assert_allclose(mle.predict(case.data, "variance")["estimate"], law.var() * unit**2)
    quantiles = mle.predict(kind="quantile", q=0.8, interval="delta")
    assert_allclose(quantiles["estimate"], law.ppf(0.8) * unit)
    assert (quantiles["lower"] < quantiles["upper"]).mean() > 0.7
    limits = mle.predict(interval="prediction")
    assert (limits["upper"] >= law.ppf(0.97) * unit - 1e-9).all()
    assert (limits["upper"] <= law.ppf(0.995) * unit + 1e-9).all()


@pytest.mark.once
def test_refits(case, mle):
    assert_allclose(mle.bootstrap(60, **QUIET).bse, mle.bse, 0.3)
    envelope = mle.envelope(19, **QUIET)
    assert envelope["observed"].between(envelope["lower"], envelope["upper"]).mean() > 0.6
    simulated = mle.model.simulate(mle.params, random_seed=1)
    steps = {"counts": 1, "classes": 0.5, "rounded": 10}
    assert np.allclose(simulated, (simulated / (step := steps.get(case.name, 1e-9))).round() * step)
    assert simulated.max() > 1


@pytest.mark.once
@pytest.mark.parametrize("link", ["aranda_ordaz", "aranda_ordaz_symmetric", "probit", "log"])
def test_the_default_fit_under_any_link_and_saved(case, mle, link, tmp_path):
    fit = case.model(link).fit()
    assert_allclose((fit.impact() - mle.impact())["estimate"] / mle.impact()["se"], 0, atol=2.5)
    assert_allclose(*(special.ndtri(each.test_terms()["pvalue"]) for each in (fit, mle)), 0.25)
    fit.save(tmp_path / "fit.bbl")
    for again in (bbl.load(tmp_path / "fit.bbl"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        assert_allclose(again.log_density(case.data), fit.log_density())


@pytest.mark.once
def test_groups_against_quadrature(case):
    fit, d = case.model(groups=" + (1 | g)").fit("mle"), case.data
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    heights = case.log_density(fit.params, fit.params.iloc[-1] * points[:, None])
    by_group = np.array([np.bincount(d.g, each * d.w) for each in heights])
    weights = weights[:, None] / weights.sum()
    assert fit.llf == pytest.approx(special.logsumexp(by_group, 0, weights).sum(), abs=0.05)
    averaged = fit.log_density(d, group_effects="average")
    assert_allclose(averaged, special.logsumexp(heights, 0, weights), 1e-5)
    assert (fit.model.fit().impact()["se"] > 0.9 * fit.impact()["se"]).all()


@pytest.mark.parametrize("name", ["counts", "limit", "known"])
def test_the_graph(name, interpreted):
    model = (case := Case(name, rows())).model()
    assert_the_graphs_density(case.model("aranda_ordaz"))
    assert_allclose(model.fit("map").params, model.fit("mle").params, 1e-5)
    with model.to_pymc() as graph:
        pm.set_data(model.pymc_data({"x": [0.0, 1.0], "n": [3, 1000]}))
        drawn = pm.draw(graph["y"], 50, random_seed=1)
    assert drawn.shape == (50, 2)
    assert list(drawn.max(axis=0) > 3) == [False, name == "counts"]


@pytest.mark.once
def test_the_posterior(case, mle, tmp_path):
    post, repeats = case.model().sample(300, 200, 1, **QUIET), np.repeat(range(40), case.data.w)
    assert_allclose((post.draws.median() - mle.params) / mle.bse, 0, atol=0.5)
    pointwise = case.log_density(post.draws)[:, repeats]
    assert_allclose(post.idata.log_likelihood["y"][0], pointwise, 1e-6)
    elpd = -special.logsumexp(-pointwise, 0, 1 / 300)
    assert read_loo(post.loo(refit=False)).pointwise.sum() == pytest.approx(elpd.sum(), abs=0.3)
    below, above = case.law(mle.params).cdf(case.ends)[:, repeats]
    pit = post.loo_pit(refit=False)
    assert np.mean(pit - (below + above) / 2) == pytest.approx(0, abs=0.03)
    assert post.predictive_pvalues().loc["mean", "pvalue"] == pytest.approx(0.5, abs=0.3)
    observed = post.idata.observed_data["y"].to_numpy()
    assert post.sample_predictive().to_numpy().mean() == pytest.approx(observed.mean(), 0.1)
    post.save(tmp_path / "post.bbl")
    assert_allclose(bbl.load(tmp_path / "post.bbl").impact(), post.impact())


def test_the_peers_known_precision_and_log_link(logit, gasoline):
    fit = logit("yield ~ temp | 0 + offset(np.log(gravity))", gasoline)
    assert_allclose([fit.llf, *fit.params], [38.228746, -4.030204, 0.00771195], 3e-5)
    assert_allclose(fit.model.fit().conf_int(), fit.conf_int(), 1e-6)
    fit = bbl.BetaModel("yield ~ temp", gasoline, "log", "log_precision").fit("mle")
    theirs = [39.906927, -3.623514, 0.00578641, np.log(26.23028)]
    assert_allclose([fit.llf, *fit.params], theirs, 1e-5)
    with pytest.raises(bbl.BetaLinkError, match="dispersion_link='log_precision'"):
        bbl.BetaModel("yield ~ temp | 0 + offset(np.log(gravity))", gasoline)
