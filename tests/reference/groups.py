"""A correlated intercept and slope added to `kinds.py`, with SciPy and dense algebra alone."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import bayesbetalink as bbl
from tests.reference.kinds import law

FORMULA = "y ~ x + g + offset(o) + (1 + x | s) | x"
SPREADS = {"sd[Intercept|s]": 0.7, "sd[x|s]": 1.5, "corr[Intercept,x|s]": -0.3}
LEVELS = 24
GLMMTMB = json.loads(Path(__file__).with_name("groups.json").read_text())


def data_of(name):
    return pd.DataFrame(GLMMTMB["data"][name])


def model_of(name, **changes):
    case = GLMMTMB["cases"][name]
    return bbl.BetaModel(case["formula"], data_of(case["data"]), **case["options"] | changes)


def truth_of(kind):
    return pd.concat([kind.truth[:-1], pd.Series(SPREADS), kind.truth[-1:]])


def covariance(params):
    a, b, r = (params[label] for label in SPREADS)
    return np.array([[a * a, r * a * b], [r * a * b, b * b]])


def grouped_data(kind, n, seed=0):
    rows, (low, high) = kind.data(n, seed), kind.support
    rows["s"], rng = np.arange(n) // 2 % LEVELS, np.random.default_rng([seed, 1])
    effects = rng.multivariate_normal([0, 0], covariance(SPREADS), LEVELS)
    unit = in_groups(kind.truth, effects, rows).draw(rng)
    return rows.assign(unit=unit, y=low + (high - low) * unit)


class _Shifted:
    """Rows whose offset may have more axes than a frame's column can."""

    def __init__(self, rows, shift):
        self.x, self.z, self.g, self.o = rows.x, rows.z, rows.g, rows.o.to_numpy() + shift


def shifted(params, rows, shift):
    return law(params, _Shifted(rows, shift))


def in_groups(params, effects, rows):
    """`effects` has a level's intercept and slope in its last axis."""
    own = effects[..., rows.s.to_numpy(), :]
    return shifted(params, rows, own[..., 0] + own[..., 1] * rows.x.to_numpy())


def averaged(function, params, rows):
    """The mean of a function of the law over all groups, by Gauss–Hermite."""
    nodes = 120 if len(rows) < 20 else 48  # the few rows are also asked for a CDF, which is steep
    z, (points, weights) = (
        np.c_[np.ones(len(rows)), rows.x],
        np.polynomial.hermite_e.hermegauss(nodes),
    )
    sd = np.sqrt(((z @ covariance(params)) * z).sum(axis=1))
    with np.errstate(all="ignore"):
        values = function(shifted(params, rows, np.clip(points, -8, 8)[:, None] * sd))
    return weights @ np.broadcast_to(values, (nodes, len(rows))) / weights.sum()


def laplace(params, rows, effects):
    """Each level's ℓ, the mode of its effects, and their covariance; from effects near the mode."""
    z, h, s = np.c_[np.ones(len(rows)), rows.x], 0.02, rows.s.to_numpy()
    members = (s == np.arange(LEVELS)[:, None]) * rows.w.to_numpy()
    prior, steps = np.linalg.inv(covariance(params)), h * np.arange(-2, 3)[:, None]
    for _ in range(30):
        f = shifted(params, rows, (effects[s] * z).sum(axis=1) + steps).logpdf(rows.unit.to_numpy())
        first, second = [1, -8, 0, 8, -1] @ f / (12 * h), [-1, 16, -30, 16, -1] @ f / (12 * h * h)
        H = prior - np.einsum("gn,ni,nj->gij", members * second, z, z)
        step = np.linalg.solve(H, ((members * first) @ z - effects @ prior)[..., None])[..., 0]
        if np.abs(step).max() < 1e-9:
            llf = members @ f[2] - ((effects @ prior) * effects).sum(axis=1) / 2
            return (
                llf - np.log(np.linalg.det(H) / np.linalg.det(prior)) / 2,
                effects,
                np.linalg.inv(H),
            )
        effects = effects + step
    raise AssertionError("The oracle found no mode.")


def by_quadrature(params, rows, effects, nodes=15):
    """Each level's exact ℓ, by adaptive Gauss–Hermite."""
    _, mode, spread = laplace(params, rows, effects)
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.stack(np.meshgrid(points, points), -1).reshape(-1, 1, 2)
    u = mode + (np.linalg.cholesky(spread) @ grid[..., None])[..., 0]
    members = (rows.s.to_numpy() == np.arange(LEVELS)[:, None]) * rows.w.to_numpy()
    logs = in_groups(params, u, rows).logpdf(rows.unit.to_numpy()) @ members.T
    logs += ((grid**2).sum(-1) - (u @ np.linalg.inv(covariance(params)) * u).sum(-1)) / 2
    volume = np.sqrt(np.linalg.det(spread) / np.linalg.det(covariance(params))) / (2 * np.pi)
    return np.log(np.outer(weights, weights).ravel() @ np.exp(logs) * volume)
