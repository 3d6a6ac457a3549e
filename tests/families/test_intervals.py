"""Classes, limits of detection and rounding, against mpmath and SciPy."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from bayesbetalink.families.intervals.family import IntervalBeta, response_terms
from bayesbetalink.families.intervals.response import Recording
from tests.reference.values import exact_terms, our_terms

CUTS = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
#: logit μ, log φ and the ends.
EXTREMES = [
    (2, 7, 0, 0.01),  # a probability of 1e-1700, in the lower tail
    (-2, 7, 0.99, 1),
    (-1, 6, 0, 0.9),  # and one within 1e-200 of 1
    (1, 6, 0.3, 1),
    (0.5, 3, 0.4, 0.4 + 1e-7),
    (-6, -1, 0, 1e-30),
    (5, -1.5, 0.6, 1),
    (0, -3, 0.02, 0.97),
]


def drawn(seed):
    rng = np.random.default_rng(seed)
    lower, upper = np.sort(special.expit(rng.normal(0, 2.5, 2)))
    ends = [(0, upper), (lower, 1), (lower, upper)][seed % 3]
    return rng.normal(0, 2.5), rng.uniform(-2, 6), *ends


@pytest.mark.parametrize(("t", "s", "lower", "upper"), [*EXTREMES, *map(drawn, range(24))])
def test_the_incomplete_betas_derivatives(t, s, lower, upper):
    def log_probability(a, b):
        def below(a, b, x):
            return mpmath.betainc(a, b, 0, x, regularized=True)

        low, high = mpmath.mpf(lower), mpmath.mpf(upper)
        if high <= a / (a + b):
            return mpmath.log(below(a, b, high) - below(a, b, low))
        if low >= a / (a + b):
            return mpmath.log(below(b, a, 1 - low) - below(b, a, 1 - high))
        return mpmath.log1p(-below(a, b, low) - below(b, a, 1 - high))

    outputs, prepared = (
        np.array([[t], [s]], float),
        response_terms(*np.array([[lower], [upper]], float)),
    )
    exact, tolerance = exact_terms(log_probability, t, s), 1e-8 if s > 2 else 2e-6
    ours = our_terms(IntervalBeta().terms(outputs, prepared))
    assert_allclose(ours, exact, tolerance, tolerance * np.abs(exact).max() / 100)
    llf, scores = IntervalBeta().score(outputs, prepared)
    assert_allclose(np.ravel([llf, *scores]), ours[:3], 1e-10)


@pytest.mark.parametrize(("t", "s"), [(-1, 2), (-3, 0), (0, 18)])
def test_the_classes_probabilities_sum_to_1_and_their_informations_to_fishers(t, s):
    terms = IntervalBeta().terms(
        np.full((6, 2), [t, s], float).T, response_terms(CUTS[:-1], CUTS[1:])
    )
    chances = np.exp(terms.llf)
    assert chances.sum() == pytest.approx(1, abs=1e-8)
    fisher = (terms.score * chances) @ terms.score.T
    assert_allclose(terms.information @ chances, [fisher, fisher], 1e-6, 1e-6)


def test_the_peers_values(logit, stress):
    fit = logit("anxiety ~ stress | stress", stress, resolution=0.04)
    theirs = [-253.03197, -4.050536, 4.964962, 2.371829, -0.730835]
    assert_allclose([fit.llf, *fit.params], theirs, atol=1e-4)
    ends = stress.assign(lo=100 * (stress.anxiety - 0.02).clip(0), hi=100 * stress.anxiety + 2)
    same = logit("interval(lo, hi) ~ stress | stress", ends, support=(0, 100))
    assert_allclose(same.params, fit.params, 1e-6)


def test_rounding_keeps_sigma_from_collapsing(stress):
    formula = "anxiety ~ stress | stress"
    assert "pass resolution=" in str(bbl.BetaModel(formula, stress).fit().summary())
    with pytest.warns(bbl.ConvergenceWarning, match="pass resolution="):
        bbl.BetaModel(formula, stress).fit("mle")
    assert {*bbl.BetaModel(formula, stress, resolution=0.04).fit().link_status.values()} == {
        "interior"
    }


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_equal_or_close_ends_are_exact(trial, method):
    cov_type = "observed" if method == "mle" else None
    exact = bbl.BetaModel("y ~ x + a | b", trial).fit(method, cov_type=cov_type)
    for formula, options in (("interval(y, y)", {}), ("y", {"resolution": 1e-6})):
        fit = bbl.BetaModel(f"{formula} ~ x + a | b", trial, **options).fit(method)
        assert_allclose(fit.impact(), exact.impact(), 1e-4)


@pytest.mark.parametrize(
    ("observed", "recorded"),
    [
        ([(0, 0.1), (0.1, 0.3), (0.6, 1)], [(0.3, 0.6)] * 3),  # a class that nobody was in
        ([(0, 0.1), (0.2, 0.2), (0.7, 0.7)], [(0.42, 0.42)] * 3),
        ([(0, 0.5), (0.2, 0.2), (0.1, 0.25)], [(0, 0.5), (0.42, 0.42), (0.4, 0.55)]),
    ],
)
def test_another_value_is_recorded_as_the_data_were(observed, recorded):
    recording = Recording.of_ends(*np.transpose(observed))
    assert_allclose(np.transpose(recording(recording.centres)[:2]), observed)
    *ends, middles = recording(np.full(3, 0.42))
    assert_allclose(np.transpose(ends), recorded)
    assert_allclose(recording(middles)[:2], ends)


@pytest.fixture
def classes(trial):
    places = np.searchsorted(CUTS, trial.y)
    return trial.assign(lo=CUTS[places - 1], hi=CUTS[places])


def test_a_probability_is_not_compared_with_a_density(logit, classes):
    fits = {
        "classes": logit("interval(lo, hi) ~ x", classes),
        "middles": logit("I((lo + hi) / 2) ~ x", classes),
        "rounded": logit("I((lo + hi) / 2) ~ x", classes, resolution=0.1),
        "counts": logit("I(20 * (lo + hi)) ~ x", classes, trials=40),
        "more": logit("I(40 * (lo + hi)) ~ x", classes, trials=80),
    }
    for one, other in (("classes", "middles"), ("counts", "middles"), ("counts", "classes")):
        with pytest.raises(bbl.BetaLinkError, match="A probability cannot be compared"):
            bbl.compare({one: fits[one], other: fits[other]})
    for one, other in (("classes", "rounded"), ("counts", "more")):
        with pytest.raises(bbl.BetaLinkError, match="different responses"):
            bbl.compare({one: fits[one], other: fits[other]})
    assert (
        len(bbl.compare({"x": fits["classes"], "a": logit("interval(lo, hi) ~ a", classes)})) == 2
    )


@pytest.mark.parametrize(
    ("ends", "options", "message"),
    [
        ((0.6, 0.5), {}, "lower end is above the upper in row 3"),
        ((0, 0), {}, "both ends are at a limit in row 3"),
        ((0.5, 75), {}, r"above 1 \(row 3\)"),
        ((0, 1), {"boundary": "ordered"}, "probability of its own"),
        ((0, 1), {"resolution": 0.1}, "Keep one"),
    ],
)
def test_bad_intervals(logit, classes, ends, options, message):
    classes.loc[3, ["lo", "hi"]] = ends
    with pytest.raises(bbl.BetaLinkError, match=message):
        logit("interval(lo, hi) ~ x", classes, **options)


@pytest.mark.parametrize("step", [0, -0.1, 5, "0.1", np.nan])
def test_bad_resolutions(logit, step):
    with pytest.raises(bbl.BetaLinkError, match="resolution is the step"):
        logit("y ~ x", resolution=step)


def test_two_classes_show_no_dispersion(logit, trial):
    low = 0.4 * (trial.y > 0.4)
    with pytest.raises(bbl.DataError, match="logistic regression"):
        logit("interval(lo, hi) ~ x", trial.assign(lo=low, hi=0.4 + 1.5 * low))


def test_a_callers_own_interval_keeps_its_meaning(classes):
    interval = 0.95
    data = pd.DataFrame(classes).assign(interval=classes.x)
    assert bbl.BetaModel("interval(lo, hi) ~ interval", data, "logit").fit("mle").llf < 0

    def interval(lo, hi):  # noqa: F811
        return (lo + hi) / 2

    theirs = bbl.BetaModel("interval(lo, hi) ~ x", classes).fit("mle")
    assert theirs.llf == pytest.approx(bbl.BetaModel("I(lo/2 + hi/2) ~ x", classes).fit("mle").llf)
