"""Marginal means, contrasts and impacts by subgroup, against emmeans and marginaleffects."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

import bayesbetalink as bbl
from bayesbetalink.estimands import multiplicity, studentized_range
from tests.reference.values import agrees, notes


def test_the_peers_values(batches, investing):
    def both(row):
        return pytest.approx([row["estimate"], row["se"]], abs=6e-7)

    assert both(batches.means("batch", over="balanced").loc[1]) == [0.312209, 0.0120085]
    contrast = batches.contrasts("batch", over="balanced").loc["1 - 3"]
    assert both(contrast) == [0.0323641, 0.0191592]
    assert contrast["pvalue"] == pytest.approx(0.8020, abs=5e-5)
    for over, values in {
        "balanced": [0.494849, 0.0149109],
        "sample": [0.487664, 0.0144068],
    }.items():
        assert both(investing.means("arrangement", over=over).loc["single"]) == values
    by = {"name": "age", "average": True, "by": "arrangement"}
    assert both(investing.impact(**by).loc["single"]) == [0.0077632, 0.0059118]
    assert both(investing.impact(**by).loc["team"]) == [0.0427660, 0.0073549]
    difference = investing.impact(**by, differences=True).loc["team - single"]
    assert both(difference) == [0.0350028, 0.0094467]


def test_balanced_means_as_in_emmeans(factorial, r):
    theirs, over = r["balanced"], {"over": "balanced"}
    agrees(factorial.means("a", **over), theirs["means"])
    agrees(by := factorial.means("a", by="b", **over), theirs["by"])
    assert (by.index.names, by.index[1]) == (["b", "a"], ("u", "q"))
    agrees(factorial.means(["a", "b"], **over), theirs["cells"])
    agrees(factorial.means("b", at={"x": 0.9, "c": "l"}, **over), theirs["at"])
    assert "equal weights over the levels of c." in notes(by)
    assert list(by.attrs["held"]) == ["x"]


@pytest.mark.parametrize(("adjust", "by"), [("tukey", "b"), ("holm", None), (None, None)])
def test_contrasts_as_in_emmeans(factorial, r, adjust, by):
    ours = factorial.contrasts("a", by=by, over="balanced", adjust=adjust)
    agrees(ours, r["balanced"][adjust or "none"], ("estimate", "se", "lower", "pvalue"))
    assert list(ours.columns) == ["estimate", "se", "lower", "upper", "pvalue"]
    assert list(ours.index.get_level_values(-1)[:3]) == ["p - q", "p - r", "q - r"]


def test_over_the_sample_as_in_marginaleffects(factorial, r):
    theirs, tested = r["sample"], ("estimate", "se", "pvalue")
    agrees(factorial.means("a"), theirs["means"])
    agrees(factorial.contrasts("a", adjust=None), theirs["contrasts"], tested)
    options = {"average": True, "by": "a", "pvalues": True}
    agrees(factorial.impact("b", **options).xs("v", level="b"), theirs["factor_by"], tested)
    agrees(factorial.impact("x", **options), theirs["slopes_by"], rtol=1e-4)
    agrees(factorial.impact("x", differences=True, **options), theirs["differences"], tested, 1e-4)


def test_with_groups_as_in_emmeans(logit, r):
    fit = logit("y ~ a * b + x + (1 | s)")
    typical = {"over": "balanced", "group_effects": "zero"}
    agrees(fit.means("a", **typical), r["mixed"]["means"], rtol=5e-4)
    agrees(fit.contrasts("a", **typical), r["mixed"]["tukey"], ("estimate", "se", "pvalue"), 5e-4)
    assert "Averaged over the population" in notes(fit.means("a", over="balanced"))
    assert fit.impact("x", average=True, by="s")["se"].notna().sum() == 12


def test_means_are_averages_of_predictions(logit, trial):
    data = trial.assign(y=10 + 20 * trial.y, w=1 + trial.index % 3, half=trial.index % 2 == 0)
    fit = logit("y ~ a * x + b + offset(x / 5)", data, weights="w", support=(10, 30))
    means = fit.means("a", by="half")
    for (half, a), mean in means["estimate"].items():
        rows = data[data.half == half].assign(a=a)
        assert mean == pytest.approx(np.average(fit.predict(rows)["estimate"], weights=rows.w))
    assert ((means["lower"] < means["estimate"]) & (means["estimate"] < means["upper"])).all()
    assert_allclose(means["upper"] - means["lower"], 3.92 * means["se"], rtol=0.01)
    at = fit.means("x", by="a", at={"x": [0, 1], "a": ["r", "p"]})
    assert at.loc[("p", 1), "estimate"] == pytest.approx(
        np.average(fit.predict(data.assign(a="p", x=1))["estimate"], weights=data.w)
    )
    contrasts, unit = (
        fit.contrasts("a"),
        logit("y ~ a * x + b + offset(x / 5)", data.assign(y=trial.y), weights="w"),
    )
    assert_allclose(contrasts, unit.contrasts("a") * [20, 20, 20, 20, 1], rtol=1e-6)


def test_the_limits_of_a_mean_stay_inside_the_support(logit):
    data = {"y": [1e-4, 0.02, 0.002, 0.5, 0.05, 0.9], "g": list("aaabbb")}
    means = logit("y ~ g", data).means("g", alpha=0.001)
    assert (means["estimate"] - 3.29 * means["se"]).min() < 0 < means["lower"].min()


def test_impacts_of_every_column_and_of_curves_by_subgroup(factorial):
    every = factorial.impact(by="b", pvalues=True)
    assert list(every.loc["u"].index) == ["a: q vs p", "a: r vs p", "x", "c: l vs k"]
    assert_allclose(
        every.xs("x", level=1), factorial.impact("x", average=True, by="b", pvalues=True)
    )
    differences = factorial.impact(by="b", differences=True).loc["v - u", "estimate"]
    assert_allclose(differences, every.loc["v", "estimate"] - every.loc["u", "estimate"])
    assert_allclose(factorial.impact("x", by="b").loc["v"], factorial.impact("x", at={"b": "v"}))
    assert_allclose(
        factorial.mean_curve("x", by="b").loc["v"], factorial.mean_curve("x", at={"b": "v"})
    )
    assert np.isnan(factorial.impact("a", pvalues=True).loc["p", "pvalue"])
    assert list(factorial.impact().columns) == ["estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("adjust", ["tukey", "holm", None])
@pytest.mark.once
def test_draws_agree_with_the_delta_method(factorial, drawn, adjust):
    theirs = factorial.contrasts("a", by="b", adjust=adjust)
    for result in drawn:
        ours = result.contrasts("a", by="b", adjust=adjust)
        assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], atol=0.02)
        assert_allclose(ours["pvalue"], theirs["pvalue"], atol=0.12)
        assert ((ours["lower"] * ours["upper"] > 0) == (ours["pvalue"] < 0.05)).all()
        draws, means = result.contrasts("a", draws=True), result.means("a", draws=True)
        assert_allclose(draws["p - r"], means["p"] - means["r"])


@pytest.mark.once
def test_tukeys_intervals_cover_every_pair_at_once(logit):
    rng, g = np.random.default_rng(0), np.repeat(list("abcde"), 60)
    tables = [logit("y ~ g", {"y": rng.beta(6, 9, 300), "g": g}).contrasts("g") for _ in range(150)]
    misses = sum((each["lower"] * each["upper"] > 0).any() for each in tables)
    assert misses == sum((each["pvalue"] < 0.05).any() for each in tables)
    assert stats.binomtest(misses, 150, 0.05).pvalue > 0.01


@pytest.mark.parametrize("k", [2, 3, 10, 50, 1000])
def test_the_studentized_range(k):
    q = np.array([0.0, 0.5, 2, 4, 5.5, 7])
    assert_allclose(
        studentized_range.tail(q, k), stats.studentized_range.sf(q, k, np.inf), 1e-6, 1e-10
    )
    critical = studentized_range.solved(partial(studentized_range.tail, k=k), 0.05, k * k, np.inf)
    assert critical == pytest.approx(stats.studentized_range.isf(0.05, k, np.inf))
    far = k * (k - 1) * special.ndtr(-30 / np.sqrt(2))  # where Bonferroni's bound is exact
    assert studentized_range.tail([30, 1e4, np.nan], k) == pytest.approx(
        [far, 0, np.nan], rel=1e-9, abs=0, nan_ok=True
    )


def test_holm():
    pvalues = np.random.default_rng(0).random(30) ** 4
    assert_allclose(multiplicity.holm(pvalues), multipletests(pvalues, method="holm")[1])


@pytest.mark.parametrize(
    ("method", "name", "options", "message"),
    [
        ("means", "aa", {}, "Unknown column of the mean submodel 'aa'. Did you mean 'a'"),
        ("means", "x", {}, "'x' is a number with 1"),
        ("means", [], {}, "Name a factor"),
        ("means", "a", {"by": "a"}, "within its own levels"),
        ("means", "a", {"by": "bb"}, "Unknown column 'bb'"),
        ("means", "a", {"by": "s", "over": "balanced"}, "Unknown column of the mean submodel 's'"),
        ("means", "a", {"over": "all"}, "Unknown over 'all'"),
        ("means", "a", {"at": {"a": ["p", "z"]}}, "unknown level 'z'"),
        ("means", "a", {"at": {"x": [0, 1]}}, "must be one value"),
        ("contrasts", "a", {"at": {"a": "p"}}, "only the level p"),
        ("contrasts", "a", {"at": {"a": ["p", "p"]}}, "different values"),
        ("contrasts", "a", {"adjust": "bh"}, "Unknown adjust 'bh'"),
        ("impact", "x", {"differences": True}, "needs by="),
        ("impact", "x", {"by": 3}, "by must be a column's name"),
    ],
)
def test_bad_requests(factorial, method, name, options, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        getattr(factorial, method)(name, **options)


def test_levels_keep_their_order_and_type(logit, trial):
    order = pd.CategoricalDtype(["r", "p", "q"], ordered=True)
    fit = logit(
        "y ~ a + b", trial.assign(a=trial.a.astype(order), b=trial.b.map({"u": "0-1", "v": "2+"}))
    )
    assert list(fit.contrasts("a").index) == ["r - p", "r - q", "p - q"]
    assert list(fit.contrasts("b", by="a").loc["r"].index) == ["(0-1) - 2+"]


def test_a_small_level_that_is_all_zeros_has_no_contrast(logit, trial):
    few = trial[(trial.a != "r") | (trial.groupby("a").cumcount() < 2)]
    with pytest.warns(bbl.InferenceWarning, match="minus infinity"):
        fit = logit("ends ~ a", few.assign(ends=few.ends * (few.a != "r")), boundary="ordered")
    table = fit.contrasts("a")
    assert table["estimate"].notna().all()
    assert list(table["pvalue"].isna()) == list(table["se"].isna()) == [False, True, True]
    assert "rests on an infinite coefficient" in notes(table)
