"""Smooths: their notation and refusals, what cannot change them, and their tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from tests.reference.random_terms import MADE, logit

DATA = MADE.assign(three=MADE.h % 3, twice=2 * MADE.x, many=(MADE.index % 40).astype(str) + "s")


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("s(x)", "beta[x] sd[s(x)]"),
        ("x + s(x, k=5)", "beta[x] sd[s(x)]"),
        ("s(np.sqrt(x))", "beta[np.sqrt(x)] sd[s(np.sqrt(x))]"),
        ("s(month, period=12)", "sd[s(month)]"),
        ("s(x, by=f)", "beta[f[T.b]] beta[f[a]:x] beta[f[b]:x] sd[s(x):f[a]] sd[s(x):f[b]]"),
        ("1 | s(z)", "gamma[z] gamma_sd[s(z)]"),
    ],
)
def test_notation(terms, labels):
    assert [
        each for each in logit(f"curved ~ {terms}").labels if "Inter" not in each
    ] == labels.split()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(f)", "needs a number, and f is a factor"),
        ("s(C(h))", "is a factor"),
        ("s(three)", "3 distinct values, and needs 4"),
        ("s(h, k=9)", "8 distinct values, and needs 9. Lower k="),
        ("s(x, k=2)", "a whole number from 3 to 200"),
        ("s(x, k=z)", "a whole number"),
        ("s(x, period=0)", "a positive number"),
        ("s(x, z, period=1)", "one column"),
        ("s(x, z, h)", "one column or two"),
        ("s(x, bs='cr')", "the options by=, k= and period="),
        ("s(x, by=z)", "must be a factor"),
        ("s(x, by=many)", "40 levels, and the most is 30"),
        ("s(x, twice)", "lie on a line"),
        ("s(x) + s(x, k=5)", "twice"),
        ("s(x):f", "a term of its own"),
        ("s(xx)", "'x'"),
        ("s('x')", "without quotes"),
        ("C(month) + s(month, period=12)", "can take any shape"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        logit(f"curved ~ {terms}", DATA).fit()


def test_a_survey_has_no_likelihood_to_choose_the_penalty():
    with pytest.raises(bbl.DataError, match=r"bs\(x, df=5\)"):
        logit("curved ~ s(x)", sampling_weights="trials")


def test_a_function_of_the_callers_keeps_its_meaning(tmp_path):
    def s(x):
        return x**2

    fit = bbl.BetaModel("curved ~ s(x)", MADE, "logit").fit()
    assert_allclose(fit.params, bbl.BetaModel("curved ~ I(x**2)", MADE, "logit").fit().params)
    fit.save(tmp_path / "fit.bbl")
    assert_allclose(bbl.load(tmp_path / "fit.bbl", trusted=True).params, fit.params)
    with pytest.raises(bbl.StorageError, match="would run code: s"):
        bbl.load(tmp_path / "fit.bbl")


def test_units_order_and_weights_change_nothing():
    formula, data = "peaked ~ s(x, z, k=15) + s(month, period=12)", MADE[:100].assign(w=[1, 2] * 50)
    fit = logit(formula, data, weights="w").fit()
    other = data.assign(x=1e6 + 1e3 * data.x, z=-data.z / 1e4, month=data.month + 24)
    again = logit(formula, other.loc[other.index.repeat(other.w)][::-1]).fit()
    assert_allclose(again.predict(other, interval="delta"), fit.predict(interval="delta"), 1e-4)
    assert_allclose(again.smooths(), fit.smooths(), 1e-3, 1e-6)


def test_a_cyclic_smooth_meets_itself():
    fit, ends = logit("curved ~ s(month, period=12)").fit(), {"month": [-0.5, 11.5, 23.5]}
    assert np.ptp(fit.predict(ends)["estimate"]) < 1e-12
    assert np.ptp(fit.impact("month", at=ends)["estimate"]) < 1e-12
    assert "extrapolated" not in str(fit.predict(ends))


def test_beyond_its_range_it_is_straight_and_says_so():
    fit = logit("curved ~ s(x) + f").fit()
    beyond = fit.predict({"x": [1.5, 2, 2.5], "f": ["a"] * 3})
    assert np.diff(special.logit(beyond["estimate"]), 2) == pytest.approx(0, abs=1e-8)
    far = {"at": {"x": 2}}
    for table in (
        beyond,
        fit.means("f", **far),
        fit.impact("x", **far),
        fit.mean_curve("x", **far),
    ):
        assert "s(x) is extrapolated" in str(table)
    for table in (fit.predict(MADE), fit.means("f"), fit.impact(), fit.mean_curve("x")):
        assert "extrapolated" not in str(table)


def test_alone_it_absorbs_the_link():
    assert bbl.BetaModel("curved ~ s(x)", MADE).fit().link_status == {"lambda_mu": "unidentified"}
    assert bbl.BetaModel("curved ~ s(x) + z", MADE).fit().link_status["lambda_mu"] != "unidentified"


def along(curve, seed=0, rows=300):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, rows))
    mu = special.expit(curve(x))
    return pd.DataFrame({"x": x, "z": z, "y": rng.beta(30 * mu, 30 - 30 * mu)})


def test_the_summary_says_when_the_basis_is_too_small():
    data = along(lambda x: np.sin(30 * x))
    said = logit("y ~ s(x) + s(z)", data).fit().summary().attrs["notes"]
    assert [each for each in said if "too small" in each] == [
        "The basis of s(x) is too small: the residuals still curve along it (p < 0.001). Try k=20."
    ]
    assert "too small" not in str(logit("y ~ s(x, k=25)", data).fit().summary())


def test_the_straight_part_is_tested_with_it_unless_it_is_a_term():
    data = along(lambda x: x, seed=1)
    whole, apart, line = (logit(f"y ~ {terms}", data).fit() for terms in ("s(x)", "x + s(x)", "x"))
    assert_allclose(
        whole.smooths()[["edf", "statistic"]], [[1, line.zvalues["beta[x]"] ** 2]], 0.01
    )
    assert apart.smooths()["pvalue"].item() == 1
    assert list(whole.test_terms().index) == ["beta[s(x)]"]
    assert list(apart.test_terms().index) == ["beta[x]", "beta[s(x)]"]


def test_its_statistic_is_near_the_restricted_likelihood_ratio():
    fit = logit("y ~ x + s(x)", along(lambda x: 0.15 * np.sin(7 * x))).fit()
    ratio = fit.test(["sd[s(x)]"]).loc["lr"]
    assert ratio["statistic"] > 5
    assert fit.smooths()["statistic"].item() == pytest.approx(ratio["statistic"], rel=0.06)


def test_each_level_has_a_test_of_its_own_whatever_the_coding():
    data = along(lambda x: np.sin(5 * x) * (np.arange(300) % 2)).assign(f=["a", "b"] * 150)
    own, beside = (logit(f"y ~ {t}s(x, by=f)", data).fit() for t in ("", "x + "))
    assert (own.smooths()["pvalue"] < 0.01).tolist() == [False, True]
    assert_allclose(beside.smooths(), own.smooths(), 1e-4)
    assert list(own.test_terms().index) == ["beta[f]", "beta[s(x):f[a]]", "beta[s(x):f[b]]"]
