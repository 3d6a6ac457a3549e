"""Ratios, controls, weights, letters and tests of type III, against emmeans, multcomp and car."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.estimands import dunnett
from bayesbetalink.estimands.letters import letters
from tests.reference.values import agrees, notes

BALANCED = {"over": "balanced"}
WEIGHTS = {"trend": [-1, 0, 1], "bend": [1, -2, 1], "first": {"p": 1, "q": -0.5, "r": -0.5}}


def agrees_at_once(ours, theirs):
    """multcomp integrates by simulation, and finds its quantile to about three digits."""
    assert_allclose(ours["pvalue"], theirs["pvalue"], 2e-3, 2e-5)
    assert_allclose((ours["lower"] - theirs["lower"]) / ours["se"], 0, atol=5e-3)


def test_the_peers_values(batches):
    odds = batches.contrasts("batch", scale="odds_ratio", adjust=None, **BALANCED).loc["1 / 3"]
    assert_allclose(odds[["estimate", "lower", "upper"]], [1.168147, 0.973864, 1.401190], 2e-6)
    ratio = batches.contrasts("batch", scale="ratio", adjust=None, **BALANCED).loc["1 / 3"]
    assert ratio["pvalue"] == pytest.approx(0.0961, abs=5e-5)
    control = batches.contrasts("batch", against=1, **BALANCED).loc["3 - 1"]
    assert [round(control["estimate"], 4), round(control["pvalue"], 2)] == [-0.0324, 0.38]


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_ratios_as_in_emmeans(factorial, r_contrasts, scale):
    ours = factorial.contrasts("a", scale=scale, **BALANCED)
    agrees(ours, r_contrasts[scale], ("estimate", "se", "lower", "pvalue"))
    assert list(ours.index) == ["p / q", "p / r", "q / r"]


def test_ratios_are_of_the_means_on_the_users_scale(logit, trial):
    fit = logit("y ~ a + x + (1 | s)", trial.assign(y=10 + 20 * trial.y), support=(10, 30))
    p, q, _ = fit.means("a")["estimate"]
    assert fit.contrasts("a", scale="ratio")["estimate"].iloc[0] == pytest.approx(p / q)
    odds = fit.contrasts("a", scale="odds_ratio", adjust=None).iloc[0]
    assert odds["estimate"] == pytest.approx((p - 10) / (30 - p) * (30 - q) / (q - 10))
    for scale in ("ratio", "odds_ratio"):  # to first order, they are one test
        pvalues = (fit.contrasts("a", scale=s)["pvalue"] for s in (scale, "difference"))
        assert_allclose(*map(special.ndtri, pvalues), 0.05, 0.02)


def test_a_control_and_weights_as_in_multcomp(factorial, r_contrasts):
    control = factorial.contrasts(["a", "b"], against=("p", "u"), **BALANCED)
    agrees_at_once(control, r_contrasts["control"])
    assert "5 contrasts at once, by Dunnett's method" in notes(control)
    weighed = factorial.contrasts("a", weights=WEIGHTS, **BALANCED)
    agrees(weighed, r_contrasts["weights"])
    agrees_at_once(weighed, r_contrasts["weights"])
    assert list(weighed.index) == list(WEIGHTS)


def test_dunnetts_t_in_the_normal_limit(trial, r_contrasts):
    near = trial.assign(y=0.5 + (trial.y - 0.5) / 100)[:16]
    ours = bbl.BetaModel("y ~ a + b", near, "logit").fit().contrasts("a", against="q", **BALANCED)
    agrees_at_once(ours, r_contrasts["control_t"])
    assert_allclose(ours["df"], 12, 1e-3)


@pytest.mark.parametrize("size", [2, 9, 60])
def test_dunnetts_tail_keeps_its_digits(size):
    """With equal correlations it is one integral."""
    c, z = np.array([0.5, 2, 3, 5, 8]), np.linspace(-14, 14, 5601)[:, None]
    outside = special.ndtr(z - c * np.sqrt(2)) + special.ndtr(-z - c * np.sqrt(2))
    with np.errstate(divide="ignore"):
        exact = np.trapezoid(stats.norm.pdf(z) * -np.expm1(size * np.log1p(-outside)), z, axis=0)
    ours = dunnett.log_tail((np.eye(size) + 1) / 2)(c * np.sqrt(2))
    assert_allclose(np.exp(ours), exact, 5e-3)


def test_letters_as_in_multcomp(batches, r_contrasts):
    ours = batches.means("batch", letters=True, **BALANCED)["letters"]

    def sharing(each):
        return [bool({*a} & {*b}) for a, b in combinations(each, 2)]

    assert sharing(ours) == list(batches.contrasts("batch", **BALANCED)["pvalue"] >= 0.05)
    assert sharing(ours) == sharing(r_contrasts["letters"])


@pytest.mark.parametrize("seed", range(20))
def test_levels_share_a_letter_exactly_if_they_do_not_differ(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 14)
    differ = np.triu(rng.random((size, size)) < rng.random(), 1)
    found = letters(estimates := rng.random(size), 1.0 * (differ | differ.T))
    for i, j in combinations(range(size), 2):
        assert bool({*found[i]} & {*found[j]}) != differ[i, j]
    assert all(found)
    assert "a" in found[estimates.argmin()]


def test_more_letters_than_the_alphabet_has():
    found = letters(np.arange(60.0), 1 - np.eye(60))
    assert len({*found}) == 60


def test_type_3_as_in_car(logit, r_contrasts):
    for name, formula in [
        ("type_3", "y ~ a * b * c + a * x"),
        ("type_3_mixed", "y ~ a * b + x + (1 | s)"),
    ]:
        fit = logit(formula, fitting={"cov_type": "observed"})
        ours = fit.test_terms("wald", type=3)["statistic"]
        assert_allclose(ours[list(r_contrasts[name])], list(r_contrasts[name].values()), 1e-3)


def test_draws_agree_with_the_delta_method(factorial, drawn):
    for asked in ({"scale": "odds_ratio"}, {"against": "q"}, {"weights": WEIGHTS}):
        theirs = factorial.contrasts("a", **asked)
        for result in drawn:
            ours = result.contrasts("a", **asked)
            for name in ("estimate", "lower", "upper"):
                assert_allclose((ours[name] - theirs[name]) / theirs["se"], 0, atol=0.6)
    for result in drawn:
        means, ratios = (
            result.means("a", draws=True),
            result.contrasts("a", scale="ratio", draws=True),
        )
        assert_allclose(ratios["p / r"], means["p"] / means["r"])
        assert list(result.means("a", letters=True)["letters"]) == ["a", "b", "a"]


@pytest.mark.parametrize(
    "levels",
    [["a - b", "a", "b - a"], ["1-2", "1", "-2"], [0.1, 0.1 + 1e-9, 0.3], ["a / b", "(a", "b)"]],
)
def test_labels_stay_distinct(logit, trial, levels):
    named = trial.a.map(dict(zip("pqr", levels, strict=True)))
    fit = logit("y ~ C(a)", trial.assign(a=pd.Categorical(named, levels)))
    for scale in ("difference", "ratio"):
        assert fit.contrasts("a", scale=scale).index.nunique() == 3
    assert len({*str(fit.impact()).splitlines()}) == len(str(fit.impact()).splitlines())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "z"}, "Unknown level in against= 'z'"),
        ({"against": "p", "adjust": "tukey"}, "for all the pairs"),
        ({"against": "p", "weights": WEIGHTS}, "Pass one"),
        ({"weights": [1, -1, 0]}, "names each contrast"),
        ({"weights": {"w": [1, -1]}}, "each of the 3 levels"),
        ({"weights": {"w": [1, -0.33, -0.66]}}, "must sum to 0"),
        ({"scale": "odds_ratio", "kind": "precision"}, None),
        ({"scale": "log"}, "Unknown scale"),
        ({"q": 0.5}, "no meaning"),
    ],
)
def test_bad_requests(factorial, options, message):
    name = "b" if message is None else "a"
    with pytest.raises(bbl.BetaLinkError, match=message or "has no odds"):
        factorial.contrasts(name, **options)
