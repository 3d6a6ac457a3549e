"""Each family written out with SciPy alone, as the docs define it, for one set of terms."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesbetalink as bbl

FORMULA = "y ~ x + g + offset(o) | x"
TRUTH = {
    "beta[Intercept]": -1.0,
    "beta[x]": 4.0,
    "beta[g[T.b]]": -1.0,
    "gamma[Intercept]": -1.5,
    "gamma[x]": 0.5,
    "zero[Intercept]": -2.5,
    "zero[z]": 1.5,
    "one[Intercept]": -3.0,
    "one[x]": 2.0,
    "cut[zero]": -2.5,
    "cut[one]": 2.0,
    "lambda_mu": 2.0,
}


class Law(NamedTuple):
    """The distribution of y on the scale 0 to 1."""

    zero: np.ndarray
    one: np.ndarray
    mu: np.ndarray
    phi: np.ndarray

    @property
    def inside(self):
        return 1 - self.zero - self.one

    @property
    def beta(self):
        return stats.beta(self.mu * self.phi, (1 - self.mu) * self.phi)

    @property
    def mean(self):
        return self.inside * self.mu + self.one

    @property
    def variance(self):
        return self.inside * (self.beta.var() + self.mu**2) + self.one - self.mean**2

    @np.errstate(all="ignore")
    def logpdf(self, y):
        within = np.log(self.inside) + self.beta.logpdf(y)
        return np.where(y == 0, np.log(self.zero), np.where(y == 1, np.log(self.one), within))

    def cdf(self, y):
        return self.zero + self.inside * self.beta.cdf(y) + self.one * (y >= 1)

    def below(self, y):
        """P(Y < y)."""
        return self.cdf(y) - np.where(y == 0, self.zero, np.where(y == 1, self.one, 0))

    def ppf(self, q):
        return self.beta.ppf(np.clip((q - self.zero) / self.inside, 0, 1))

    def draw(self, rng):
        return self.ppf(rng.random(self.mu.shape))


def law(params, rows):
    """`params` is a Series or a dict; or a frame of draws, which gives a row for each."""
    p = {label: np.asarray(values, float)[..., None] for label, values in params.items()}
    x, z, o, b = (np.asarray(each, float) for each in (rows.x, rows.z, rows.o, rows.g == "b"))
    lam = p.get("lambda_mu", 1.0)
    eta = p["beta[Intercept]"] + p["beta[x]"] * x + p["beta[g[T.b]]"] * b + o
    mu = -np.expm1(-np.log1p(lam * np.exp(eta)) / lam)
    phi = special.expit(p["gamma[Intercept]"] + p["gamma[x]"] * x) ** -2 - 1
    zero = np.exp(p.get("zero[Intercept]", -np.inf) + p.get("zero[z]", 0) * z)
    one = np.exp(p.get("one[Intercept]", -np.inf) + p.get("one[x]", 0) * x)
    zero, one = zero / (1 + zero + one), one / (1 + zero + one)
    zero = zero + special.expit(p.get("cut[zero]", -np.inf) - special.logit(mu))
    one = one + special.expit(special.logit(mu) - p.get("cut[one]", np.inf))
    return Law(zero, one, mu, phi)


class Kind(NamedTuple):
    """A kind of model, and which of the true parameters it has beyond the beta's."""

    options: dict
    labels: tuple = ()

    @property
    def truth(self):
        own = ("beta", "gamma", "lambda", *self.labels)
        return pd.Series({label: v for label, v in TRUTH.items() if label.startswith(own)})

    @property
    def support(self):
        return self.options.get("support", (0, 1))

    def data(self, n, seed=0):
        """With y on the user's scale, and `unit` on the scale 0 to 1."""
        rng, (low, high) = np.random.default_rng(seed), self.support
        rows = pd.DataFrame(rng.random((n, 3)) / [1, 1, 5], columns=["x", "z", "o"])
        rows = rows.assign(g=np.resize(["a", "b"], n), w=1, cluster=np.arange(n) // 3)
        if "weights" in self.options:
            rows["w"] = 1 + np.arange(n) % 3 // 2
        unit = law(self.truth, rows).draw(rng)
        return rows.assign(unit=unit, y=low + (high - low) * unit)

    def model(self, data, link="aranda_ordaz"):
        return bbl.BetaModel(FORMULA, data, link, "logit", **self.options)


RESCALED = {"support": (10, 30), "weights": "w"}
KINDS = {
    "beta": Kind(RESCALED),
    "ordered": Kind({"boundary": "ordered", **RESCALED}, ("cut",)),
    "inflated": Kind(
        {"boundary": "inflated", "zero": "z", "one": "x", **RESCALED}, ("zero", "one")
    ),
    "ordered, 0s alone": Kind({"boundary": "ordered"}, ("cut[zero]",)),
    "inflated, 1s alone": Kind({"boundary": "inflated", "one": "x"}, ("one",)),
}
