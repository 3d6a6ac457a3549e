"""Nested factors and empty cells, against emmeans, car and a model with a mean for each cell."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from tests.reference.values import notes

PERCENTS = "38 39 58 24 34 30 30 19 25 15 16 23 28 31 30 23 31 42 38 49 51 19 26 44 26 31 43 65 69 "
PERCENTS += "78 52 54 55 24 28 41"
PLOTS = pd.DataFrame(
    {"y": np.array(PERCENTS.split(), float) / 100, "site": np.repeat([*"ABCD"], 9)}
)
PLOTS = PLOTS.assign(rep=np.tile(np.repeat([*"123"], 3), 4), id=lambda d: d.site + d.rep)
BALANCED = {"over": "balanced"}


@pytest.mark.parametrize("terms", ["site / id", "site + id", "id + site", "site / C(rep)"])
def test_the_peers_values(logit, terms):
    fit = logit(f"y ~ {terms}", PLOTS)
    assert (len(fit.params), round(fit.llf, 5)) == (12 + 1, 49.52104)
    for over in ("balanced", "sample"):
        means = fit.means("site", over=over)["estimate"]
        assert_allclose(means, [0.33122, 0.26723, 0.36107, 0.51711], atol=6e-6)
    assert sorted(fit.test_terms()["df"]) == [3, 8]


def test_a_subgroup_compares_the_levels_that_it_has(logit):
    pairs = logit("y ~ id", PLOTS).contrasts("id", by="site")
    assert len(pairs) == 12
    assert pairs.loc[("A", "A1 - A2"), "pvalue"] == pytest.approx(0.0082, abs=5e-5)


@pytest.fixture(scope="module")
def near(trial):
    """In the normal limit, where least squares is exact."""
    plots = trial.a + (trial.s % (trial.a.map({"p": 2, "q": 3, "r": 4}))).astype(str)
    return trial.assign(y=0.5 + (trial.y - 0.5) / 100, plot=plots)


def holed(data):
    return data[(data.a != "r") | (data.b != "v")]


def as_in_r(fit, theirs):
    for number in (2, 3):
        ours, tests = fit.test_terms(type=number), theirs[f"type_{number}"]
        labels = [f"beta[{term}]" for term in tests["term"]]
        assert list(ours.loc[labels, "df"]) == tests["df"]
        assert_allclose(ours.loc[labels, "pvalue"], tests["pvalue"], 2e-3)
        assert ours.drop(labels)["pvalue"].isna().all()
    for name, factors in {"means": "a", "cells": ["a", "b"]}.items():
        if name in theirs:
            ours = fit.means(factors, **BALANCED)
            for column in ("estimate", "se", "lower"):
                assert_allclose(ours[column], np.array(theirs[name][column], float), 0, 3e-8)


def test_an_empty_cell_as_in_emmeans_and_car(near, r_contrasts):
    fit = bbl.BetaModel("y ~ a * b + x", holed(near), "logit").fit()
    as_in_r(fit, r_contrasts["empty"])
    assert "No row has a = r with b = v" in notes(fit.means("a"))
    assert list(fit.contrasts("a")["pvalue"].isna()) == [False, True, True]
    assert list(fit.contrasts("a", by="b").loc["v"].index) == ["p - q"]
    assert fit.means("a", letters=True)["letters"].tolist() == ["a", "b", ""]


def test_nesting_as_in_emmeans_and_car(near, r_contrasts):
    as_in_r(bbl.BetaModel("y ~ a / plot + b + x", near, "logit").fit(), r_contrasts["nested"])


def test_a_new_row_in_an_empty_cell_has_no_prediction(logit, trial, tmp_path):
    logit("y ~ a * b + x", holed(trial)).save(tmp_path / "fit.bbl")
    fit, rows = bbl.load(tmp_path / "fit.bbl"), {"a": ["r", "r"], "b": ["u", "v"], "x": [0.5, 0.5]}
    with pytest.warns(bbl.DataWarning, match="a = r with b = v"):
        predicted = fit.predict(rows, interval="delta")
    assert predicted.isna().sum(axis=1).tolist() == [0, 3]


def test_without_the_interaction_an_empty_cell_is_extrapolated(logit, trial):
    additive = logit("y ~ a + b + x", holed(trial))
    means = additive.means("a", by="b")
    assert means["estimate"].notna().all()
    assert "No row has (b = v, a = r)" in notes(means)
    assert len(additive.impact("x", average=True, by=["a", "b"])) == 5


def test_collinear_numbers_stay_an_error(logit, trial):
    with pytest.raises(bbl.DataError, match="twice"):
        logit("y ~ a * b + x + twice", holed(trial).assign(twice=2 * trial.x))


@pytest.mark.parametrize("seed", range(12))
def test_exactly_the_filled_cells_are_estimated(logit, seed):
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product(map(list, ["pqr", "uvw", "kl"]), names=[*"abc"]).to_frame(
        False
    )
    filled = cells[rng.random(18) < 0.7]
    data = filled.loc[filled.index.repeat(rng.integers(2, 5, len(filled)))]
    mu = special.expit(rng.normal(0, 0.5, 18))[data.index]
    data = data.assign(y=rng.beta(20 * mu, 20 - 20 * mu), cell=data.a + data.b + data.c)
    terms = ["a * b * c", "C(c, Sum) * b * C(a, Helmert)", "a:b:c", "0 + c * a * b"][seed % 4]
    fit, plain = logit(f"y ~ {terms}", data), logit("y ~ cell", data)
    assert (fit.llf, len(fit.params)) == pytest.approx((plain.llf, len(plain.params)))
    means = fit.means(["a", "b", "c"]).dropna()
    assert ["".join(each) for each in means.index] == list(plain.means("cell").index)
    assert_allclose(means, plain.means("cell"), 1e-5)
    if seed % 4 < 2:
        pairs = [pd.get_dummies(data[one] + data[other]) for one, other in ("ab", "ac", "bc")]
        three_way = len(filled) - np.linalg.matrix_rank(1.0 * np.hstack(pairs))
        assert fit.test_terms()["df"].filter(regex=":.*:").sum() == three_way


def test_draws_have_the_same_gaps(logit, trial):
    fit = logit("ends ~ a * b + x", holed(trial), boundary="ordered")
    quiet = {"random_seed": 1, "progressbar": False, "n_jobs": 1}
    with pytest.warns(bbl.SamplingWarning):
        results = fit.model.sample(150, 150, 1, **quiet), fit.bootstrap(39, **quiet)
    theirs = fit.means("a", by="b")
    for result in results:
        assert_allclose(result.means("a", by="b")["estimate"], theirs["estimate"], atol=0.03)
        assert list(result.contrasts("a")["pvalue"].isna()) == [False, True, True]
