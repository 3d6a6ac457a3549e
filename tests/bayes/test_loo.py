"""LOO refits by itself where importance sampling fails, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.bayes.checks import loo, refits
from bayesbetalink.bayes.checks.bridge import MarginalLikelihood
from bayesbetalink.bayes.checks.folds import folds_of
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.bayes.compat import read_loo

QUIET = {"random_seed": 1, "progressbar": False}
CENTRED = {"mean": 0.5, "dispersion": 0.5}
CALM = np.random.default_rng(0).beta(120, 280, 19)
few_draws = pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")


def sampled(y, **options):
    model = bbl.BetaModel(
        "y ~ 1", {"y": y, "w": options.pop("w", 1 + 0 * y)}, weights="w", **options
    )
    return model.sample(1500, 300, 2, anchors=CENTRED, **QUIET)


def by_quadrature(y, others):
    """log p(y | others) and its CDF, where logit μ and logit σ are Normal(0, 2.5)."""
    t, s = np.meshgrid(np.linspace(-2, 1, 200), np.linspace(-4.5, 1.5, 150))
    mu, phi = special.expit(t), special.expit(s) ** -2 - 1
    law = stats.beta(mu * phi, (1 - mu) * phi)
    log = law.logpdf(others[:, None, None]).sum(axis=0) - (t**2 + s**2) / 2 / 2.5**2
    log -= special.logsumexp(log)
    return special.logsumexp(log + law.logpdf(y)), (np.exp(log) * law.cdf(y)).sum()


@pytest.fixture
def runs(monkeypatch):
    """The weights of each posterior that a refit samples."""
    seen, run = [], refits.run_nuts

    def counted(specification, *rest):
        seen.append(specification.likelihood.response.weights)
        return run(specification, *rest)

    monkeypatch.setattr(refits, "run_nuts", counted)
    return seen


@pytest.mark.parametrize("outlier", [0.42, 0.9])
def test_an_outlier_is_refitted_once_and_without_a_warning(outlier, runs):
    post, (elpd, cdf) = sampled(np.r_[CALM, outlier]), by_quadrature(outlier, CALM)
    with pytest.warns(bbl.SamplingWarning, match=r"Pareto k.*\(row 19\)"):
        plain = read_loo(post.loo(refit=False)).pointwise
    assert not runs
    result, so_far = post.loo(progressbar=False), len(runs)
    assert read_loo(result).pointwise[19] == pytest.approx(elpd, abs=0.2)
    assert plain[19] > elpd + 0.4
    assert read_loo(result).pointwise[:19].tolist() == plain[:19].tolist()
    assert "exact refits: 1 observation (row 19)" in result.notes[-1]
    assert not result.warning
    # A few draws decide so small a tail, which is therefore known only to a factor of two.
    assert (1 - cdf) / 2 - 1e-9 < 1 - post.loo_pit()[19] < 2 * (1 - cdf) + 1e-9
    table = bbl.compare({"one": post})
    assert_allclose(table.loc["one", ["elpd", "high_k"]], [read_loo(result).pointwise.sum(), 0])
    assert "one: Scored by exact refits" in str(table)
    assert len(runs) == so_far
    with pytest.raises(bbl.BetaLinkError, match="'auto', True or False"):
        post.loo(refit="no")


def test_too_many_are_folded_and_an_outlier_gets_its_own(runs, monkeypatch):
    y, w = np.r_[CALM, 0.9], np.r_[3, np.ones(19)]
    post, each = sampled(y, w=w), y.repeat(w.astype(int))
    monkeypatch.setattr(loo, "MOST_REFITS", 2)
    monkeypatch.setattr(loo, "unreliable", lambda _: np.array([0, 1, 2, 3, 4, 21]))
    result = post.loo(progressbar=False)
    assert "6 observations needed refits, and are scored by 2-fold" in result.notes[-1]
    left_out = [np.flatnonzero(w - weights).tolist() for weights in runs]
    assert left_out == [[0, 2], [1, 19], [19]]
    assert runs[0][0] == 2
    theirs = [by_quadrature(y[0], np.delete(each, [0, 4]))] * 3
    theirs += [by_quadrature(y[1], np.delete(each, [3, 21]))]
    ours = read_loo(result).pointwise
    assert_allclose(np.c_[ours[:4], post.loo_pit()[:4]], theirs, atol=0.03)
    assert ours[21] == pytest.approx(by_quadrature(0.9, each[:21])[0], abs=0.1)
    post.loo(refit=True, progressbar=False)
    assert [np.flatnonzero(w - weights).tolist() for weights in runs[3:]] == [[0], [1], [2]]


@few_draws
def test_a_refitted_row_at_a_mass(monkeypatch):
    post = sampled(np.r_[0.0, 0.0, CALM, 1.0], boundary="inflated")
    monkeypatch.setattr(loo, "unreliable", lambda _: np.array([0, 21]))
    # Without the only 1, the shares of 0s and 1s have the priors' log odds, Normal(−2, 2.5).
    a, b = np.meshgrid(*[np.linspace(-14, 6, 200)] * 2)
    total = special.logsumexp([0 * a, a, b], axis=0)
    prior = -((a + 2) ** 2 + (b + 2) ** 2) / 2 / 2.5**2 - 21 * total
    zero = np.average(np.exp(a - total), weights=np.exp(prior + a + b))
    one = np.average(np.exp(b - total), weights=np.exp(prior + 2 * a))
    assert_allclose(read_loo(post.loo()).pointwise[[0, 21]], np.log([zero, one]), atol=0.15)
    pit = np.array([post.loo_pit(random_seed=k)[[0, 21]] for k in range(12)])
    shares = np.abs(pit - [0, 1]) / [zero, one]
    assert (shares.max(axis=0) < 1.2).all()
    assert (shares.std(axis=0) > 0.15).all()


def design(formula, weights=None):
    """Sites 0 to 3 have two plots of three rows, site 4 has one plot, and plot 9 has one row."""
    rng, plot = np.random.default_rng(0), np.r_[np.arange(27) // 3, 9]
    data = pd.DataFrame({"plot": plot, "site": np.r_[plot[:27] // 2, 0], "day": np.arange(28) % 3})
    mu = special.expit(rng.normal(0, 0.3, 10)[plot])
    data = data.assign(y=rng.beta(20 * mu, 20 * (1 - mu)), pair=np.arange(28) % 14)
    return bbl.BetaModel(formula, data, "logit", weights=weights)


def test_who_is_alone():
    def alone(leave_out, weights=None):
        problem = design("y ~ (1 | site) + (1 | plot) + (1 | day)", weights)._problem
        return units_of(problem, leave_out).alone().tolist()

    assert alone("row") == [27]
    assert alone("row", np.r_[2, np.ones(27)]) == [28]
    assert alone("row", np.r_[np.ones(27), 2]) == []
    assert alone("plot") == [8]
    assert alone("site") == []
    assert alone("day") == [0]


@pytest.mark.parametrize(
    "formula", ["y ~ C(pair)", "y ~ 1 | C(site)", "y ~ (1 | plot) + (1 | pair)"]
)
def test_folds_leave_each_level_some_rows(formula):
    model = design(formula)
    frame, order = model._problem.source.frame, np.random.default_rng(0).permutation(28)
    for most in (7, 10):
        folds = folds_of(units_of(model._problem, "row"), order, most)
        assert sorted(row for fold in folds for row in fold) == list(range(28))
        assert len(folds) == most
        assert max(map(len, folds)) <= 6
        for name in frame.columns.difference(["y"]):
            assert all(frame[name].iloc[list(fold)].is_unique for fold in folds)


@few_draws
def test_a_lone_row_and_its_group_are_scored_as_a_new_group(monkeypatch):
    model = design("y ~ (1 | plot)")
    post, data = model.sample(400, 200, 1, **QUIET), model._problem.source.data
    monkeypatch.setattr(loo, "unreliable", lambda _: np.empty(0, int))
    rest = bbl.BetaModel("y ~ (1 | plot)", data[:27], "logit")
    theirs = rest.sample(1000, 200, 1, anchors=post.anchors, **QUIET).log_density(data[27:]).item()
    result = post.loo(progressbar=False)
    assert "(row 27)" in result.notes[-1]
    assert read_loo(result).pointwise[27] == pytest.approx(theirs, abs=0.08)
    monkeypatch.setattr(loo, "unreliable", lambda _: np.array([9]))
    by_plot = post.loo(leave_out="plot", progressbar=False)
    assert "exact refits: 1 group (9)" in by_plot.notes[-1]
    assert read_loo(by_plot).pointwise[9] == pytest.approx(theirs, abs=0.08)
    monkeypatch.setattr(refits, "ratio_of_constants", lambda *_: MarginalLikelihood(0.0, np.inf))
    monkeypatch.setattr(loo, "unreliable", lambda _: np.empty(0, int))
    assert read_loo(post.loo(**QUIET)).pointwise[27] == pytest.approx(theirs, abs=0.25)


@few_draws
@pytest.mark.once
def test_any_column_is_left_out_with_or_without_a_group_term():
    grouped, plain = (design(f).sample(1000, 200, 1, **QUIET) for f in ("y ~ (1 | plot)", "y ~ 1"))
    data = plain.model._problem.source.data
    rest = bbl.BetaModel("y ~ 1", data[data.site != 2], "logit")
    draws = rest.sample(2000, 200, 1, anchors=plain.anchors, **QUIET).draws.to_numpy()
    mu, phi = special.expit(draws[:, :1]), special.expit(draws[:, 1:]) ** -2 - 1
    jointly = stats.beta.logpdf(data.y[data.site == 2], mu * phi, (1 - mu) * phi).sum(axis=1)
    results = [read_loo(each.loo(leave_out="site", **QUIET)).pointwise for each in (grouped, plain)]
    assert results[1][2] == pytest.approx(special.logsumexp(jointly) - np.log(2000), abs=0.15)
    assert [len(each) for each in results] == [5, 5]
    table = bbl.compare({"grouped": grouped, "plain": plain}, leave_out="site")
    assert_allclose(table.loc[["grouped", "plain"], "elpd"], np.sum(results, axis=1), atol=0.3)
    with pytest.raises(bbl.BetaLinkError, match="Unknown leave_out 'sit'"):
        plain.loo(leave_out="sit")
