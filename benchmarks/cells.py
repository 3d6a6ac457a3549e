"""Designs with a known truth, on which the default fit is measured."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scenarios
from formulaic import model_matrix
from scipy import special

import bayesbetalink as bbl

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
DEFAULT, CUTS = "aranda_ordaz", (-2.5, 2.5)


def logit_sigma(phi):
    return special.logit((1 + phi) ** -0.5)


class Cell(NamedTuple):
    """Fixed columns and the truth behind them. `u` is a useless column; `g` names any groups."""

    data: pd.DataFrame
    mean: str
    beta: list
    dispersion: str = "1"
    gamma: tuple = (logit_sigma(30),)
    family: str = DEFAULT
    lam: tuple = (1.0, 1.0)
    #: The sds of the groups' intercepts, and of any slopes in x1.
    sds: tuple = ()
    boundary: str = "error"
    #: The term whose power is measured.
    term: str = "x1"

    def inverse(self, eta, k):
        return bbl.links.base.LINKS[self.family]().inverse(eta, self.lam[k])

    def eta(self, frame):
        spec = model_matrix(self.mean, self.data).model_spec
        return np.asarray(spec.get_model_matrix(frame)) @ self.beta

    def masses(self, mu):
        if self.boundary == "ordered":
            log_odds = special.logit(mu)
            return special.expit(CUTS[0] - log_odds), special.expit(log_odds - CUTS[1])
        return 0.2 * (self.boundary == "inflated"), 0.0

    def varying(self, frame):
        """Each group term's column, times its sd."""
        return np.array([sd * frame["x1"].to_numpy() ** j for j, sd in enumerate(self.sds)])

    def expected(self, **values):
        """E[y] in each row with these columns changed, over the population of any groups."""
        frame = self.data.assign(**values)
        sd = np.linalg.norm(self.varying(frame), axis=0) if self.sds else np.zeros(len(frame))
        mu = self.inverse(self.eta(frame)[:, None] + np.outer(sd, NODES), 0)
        zero, one = self.masses(mu)
        return ((1 - zero - one) * mu + one) @ WEIGHTS / WEIGHTS.sum()

    def sampler(self):
        """A function that draws y, in new groups each time."""
        eta, Z = self.eta(self.data), np.asarray(model_matrix(self.dispersion, self.data))
        phi, varying = self.inverse(Z @ self.gamma, 1) ** -2 - 1, self.varying(self.data)

        def draw(rng):
            shift = sum(each * rng.standard_normal(len(eta))[self.data["g"]] for each in varying)
            mu = self.inverse(eta + shift, 0)
            y = rng.beta(mu * phi, (1 - mu) * phi).clip(1e-300, 1 - 1e-16)
            (zero, one), chance = self.masses(mu), rng.random(len(y))
            return np.where(chance < zero, 0.0, np.where(1 - chance < one, 1.0, y))

        return draw

    def model(self, y, link=None, more=""):
        """With no options, but for what the data or the paper's symmetric scenario need."""
        groups = ["", " + (1 | g)", " + (1 + x1 | g)"][len(self.sds)]
        formula = f"y ~ {self.mean}{more}{groups} | {self.dispersion}"
        links = [link or self.family] * 2
        return bbl.BetaModel(formula, self.data.assign(y=y), *links, boundary=self.boundary)


def uniform(n, columns=2):
    data = pd.DataFrame(np.random.default_rng(n).random((n, columns)), None, range(1, columns + 1))
    return data.add_prefix("x").assign(u=np.random.default_rng(1).random(n))


def of_paper(name, n=100, slope=1.0):
    (family, p), (X, Z) = scenarios.SCENARIOS[name], scenarios.covariates(name, n)
    data = uniform(n).assign(x1=X[:, 1], x2=X[:, 2], z1=Z[:, 1], z2=Z[:, 2])
    return Cell(data, "x1 + x2", [p[0], p[1] * slope, p[2]], "z1 + z2", p[3:6], family, p[6:])


def of_logit(n, slope=2.0, columns=2, **options):
    data, beta = uniform(n, columns), [0.5 - slope / 2, slope, -1, *np.zeros(columns - 2)]
    return Cell(data, " + ".join(data.columns[:-1]), beta, **options)


def of_groups(levels, slope=0.5):
    """Ten rows a group. x1 and u differ only between the groups."""
    cell, g = of_logit(10 * levels, slope, sds=(0.5,)), np.arange(10 * levels) % levels
    return cell._replace(data=cell.data.assign(g=g, x1=g % 2.0, u=cell.data["u"].to_numpy()[g]))


def of_slopes(slope=0.5):
    """Twelve groups of eight rows, half of each treated. The treatment's effect varies."""
    cell, rows = of_logit(96, slope, sds=(0.5, 0.4)), np.arange(96)
    return cell._replace(data=cell.data.assign(g=rows // 8, x1=rows % 2.0))


def of_two_by_two(slope=0.6):
    """Eight rows a cell, with means of 0.6 and more, and no interaction."""
    rows = np.arange(32)
    return Cell(uniform(32).assign(x1=rows % 2.0, x2=rows // 2 % 2.0), "x1 + x2", [0.4, slope, 0.6])


def of_interaction():
    """Five rows a cell, with means of 0.2, 0.4, 0.4 and 0.55, and φ = 400. x3 does nothing."""
    rows, (low, middle, high) = np.arange(20), special.logit([0.2, 0.4, 0.55])
    data = uniform(20, 3).assign(x1=rows % 2.0, x2=rows // 2 % 2.0)
    beta = [low, middle - low, middle - low, 0, high - 2 * middle + low]
    return Cell(data, "x1 * x2 + x3", beta, gamma=(logit_sigma(400),), term="x1:x2")


def of_two_by_three(term="x1:f", slope=0.7, interaction=0.7):
    """Eight rows a cell, and a covariate."""
    rows = np.arange(48)
    data = uniform(48).assign(x1=rows % 2.0, f=np.array(list("abc"))[rows // 2 % 3])
    return Cell(data, "x1 * f + x2", [-1.2, slope, 0.5, 1.0, 0.5, 0, -interaction], term=term)


def with_useless_dispersion():
    cell = of_logit(40)
    return cell._replace(dispersion="x2", gamma=(*cell.gamma, 0.0))


CELLS = {
    "Logit, a weak x, n = 50": partial(of_logit, 50, 0.5),
    "Logit, a useless dispersion term, n = 40": with_useless_dispersion,
    "Cloglog, n = 100": lambda: Cell(uniform(100), "x1 + x2", [-1.5, 3, -1], lam=(0.0, 1.0)),
    "λ = 8, n = 60": lambda: Cell(uniform(60), "x1 + x2", [-1, 8, -2], lam=(8.0, 1.0)),
    "Asymmetric 1, n = 100": partial(of_paper, "asymmetric 1"),
    "Asymmetric 2, n = 100": partial(of_paper, "asymmetric 2"),
    "Logit, n = 15": partial(of_logit, 15),
    "Logit, n = 30": partial(of_logit, 30),
    "Logit, 2 × 2": of_two_by_two,
    "Logit, 2 × 3 and a covariate": of_two_by_three,
    "Logit, ordered, n = 30": partial(of_logit, 30, boundary="ordered"),
    "Logit, 20% zeros, n = 60": partial(of_logit, 60, boundary="inflated"),
    "Symmetric 1, n = 100": partial(of_paper, "symmetric 1"),
    "Logit, 8 groups": partial(of_groups, 8),
    "Logit, slopes in 12 groups": of_slopes,
}
WEAK = {
    "n = 15": partial(of_logit, 15, 1.0),
    "n = 30": partial(of_logit, 30, 0.7),
    "n = 50": partial(of_logit, 50, 0.5),
    "2 × 2, a main effect": partial(of_two_by_two, 0.4),
    "2 × 2, the interaction": of_interaction,
    "2 × 3, a main effect": partial(of_two_by_three, "x1", 0.3, 0.0),
    "2 × 3, the interaction": of_two_by_three,
    "Asymmetric 2, n = 100": partial(of_paper, "asymmetric 2", slope=0.0008),
    "20% zeros, n = 60": partial(of_logit, 60, 0.5, boundary="inflated"),
    "8 groups": partial(of_groups, 8, 1.1),
    "Slopes in 12 groups": partial(of_slopes, 0.4),
}
LARGER = {
    "Logit, n = 50": partial(of_logit, 50),
    "Logit, n = 100": partial(of_logit, 100),
    "Logit, n = 100, 10 columns": partial(of_logit, 100, columns=10),
    "Logit, 20 groups": partial(of_groups, 20),
    "Asymmetric 1, n = 500": partial(of_paper, "asymmetric 1", 500),
}
