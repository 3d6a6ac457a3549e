"""The values that make.R computed, and the ways to compare ours with them."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

LIKELIHOOD, POSTERIOR = (
    json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    for name in ("likelihood", "posterior")
)
ALPHA = LIKELIHOOD["alpha"]


def table(columns):
    """A data frame of R's, with NaN for NA."""
    return pd.DataFrame(
        {name: np.array(values, float, ndmin=1) for name, values in columns.items()}
    )


def assert_columns(ours, theirs, rtol=1e-5, atol=1e-9):
    """Each of R's columns is in our table, with the same values."""
    for name, values in table(theirs).items():
        assert_allclose(ours[name], values, rtol=rtol, atol=atol, err_msg=name, strict=True)


def assert_wald_table(ours, theirs, tolerance=1e-4):
    """Estimates and limits are judged in standard errors, which is how far rounding moves them."""
    theirs = table(theirs)
    assert len(ours) == len(theirs)
    assert_allclose(ours["se"], theirs["se"], rtol=tolerance)
    for name in ("estimate", "lower", "upper"):
        gap = (ours[name].to_numpy() - theirs[name]) / theirs["se"]
        assert_allclose(gap, 0, atol=2 * tolerance, err_msg=name)
    if "z" in theirs:
        assert_allclose(ours["z"], theirs["z"], rtol=tolerance, atol=tolerance)
        assert_p_values(ours["pvalue"], theirs["pvalue"], tolerance)


def assert_p_values(ours, theirs, tolerance=1e-4):
    """On the log scale, so that the tiny ones count too."""
    with np.errstate(divide="ignore"):
        assert_allclose(np.log(ours), np.log(theirs), rtol=2 * tolerance, atol=tolerance)


def assert_tests(ours, theirs):
    theirs = table(theirs)
    assert list(ours.index) == ["lr", "wald", "score", "gradient"]
    assert ours["df"].tolist() == theirs["df"].tolist()
    assert_allclose(ours["statistic"], theirs["statistic"], rtol=1e-4, atol=1e-5)
    assert_p_values(ours["pvalue"], theirs["pvalue"])


class Recorder(np.random.Generator):
    """A generator that lists the shapes and the outcome of each of its draws from a beta."""

    def __init__(self, seed, log=None):
        super().__init__(np.random.PCG64(seed))
        self.log = [] if log is None else log

    def beta(self, a, b, size=None):
        y = super().beta(a, b, size)
        self.log.append((a, b, y))
        return y


def aranda_ordaz(mu, lam):
    """The link, which at λ = 0 is the cloglog."""
    lam = np.maximum(lam, 1e-100)
    return np.log(np.expm1(-lam * np.log1p(-mu)) / lam)


def aranda_ordaz_inverse(eta, lam):
    return 1 - (1 + lam * np.exp(eta)) ** (-1 / lam)


def touching_the_logit(link, mu, anchor):
    """A link at μ, moved and scaled to have the logit's value and slope at the anchor."""
    slope = (link(anchor + 1e-6) - link(anchor - 1e-6)) / 2e-6 * anchor * (1 - anchor)
    return np.log(anchor / (1 - anchor)) + (link(mu) - link(anchor)) / slope


def agrees(ours, theirs, columns=("estimate", "se"), rtol=2e-5):
    """With a table of emmeans', in which None is what cannot be estimated."""
    for name in columns:
        expected = np.array(theirs[name], float)
        assert_allclose(ours[name], expected, rtol * (50 if name == "pvalue" else 1), 1e-7)


def notes(table):
    return " ".join(table.attrs["notes"])


def exact_terms(log_probability, t, s):
    """ℓ, its two slopes and minus its three curvatures, from a function of the beta's shapes."""

    def at(t, s):
        return log_probability(*(mpmath.exp(s) / (1 + mpmath.exp(each)) for each in (-t, t)))

    with mpmath.workdps(80):
        h = mpmath.mpf("1e-15")
        g = np.array([[at(t + i * h, s + j * h) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        rules = np.array([0, 1, 0]), np.array([-1, 0, 1]) / (2 * h), np.array([1, -2, 1]) / h**2
        orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
        return np.array([rules[i] @ g @ rules[j] for i, j in orders], float) * np.repeat([1, -1], 3)


def our_terms(terms):
    """The same, of one row."""
    return np.r_[terms.llf, terms.score[:, 0], terms.information[1, [0, 0, 1], [0, 1, 1], 0]]
