"""Simulation-based calibration: the rank of the true value among posterior draws is uniform."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bayesbetalink as bbl

ROWS, KEPT, THINNING = 40, 99, 5
# Frozen, so that the prior does not depend on the data. A σ this small, under a tighter prior on
# its level, keeps simulated responses within what floating point can hold.
ANCHORS = {"mean": 0.3, "dispersion": 0.08}
PRIORS = {"b0_mu": 0.75, "b_mu": 0.4, "b0_sigma": 0.5, "b_sigma": 0.4}
# For the masses: wide enough that some data sets leave one empty, and few lack rows inside.
MASSES = {
    "error": [],
    "ordered": ["b0_cut_zero", "b0_cut_one"],
    "inflated": ["b0_zero", "b_zero", "b0_one"],
}


def _ranked(model, prior, seed, options):
    symbols = dict.fromkeys(label.partition("[")[0] for label in model.labels)
    truth = np.concatenate([np.ravel(prior.prior[name]) for name in symbols])
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        post = model.sample(
            KEPT * THINNING, 300, 1, random_seed=[seed, 1], progressbar=False, **options
        )
    return (post.draws[::THINNING] < truth).sum()


def _rank(seed, boundary):
    rng = np.random.default_rng(0)
    X, Z = (np.column_stack([np.ones(ROWS), rng.random(ROWS)]) for _ in range(2))
    spreads = PRIORS | dict.fromkeys(MASSES[boundary], 0.75)
    priors = {name: bbl.Prior("Normal", mu=0, sigma=sd) for name, sd in spreads.items()}
    options, ends = {"priors": priors, "anchors": ANCHORS}, {"boundary": boundary}
    if boundary != "error":
        ends |= {"masses": ("zero", "one"), "zero": X if boundary == "inflated" else None}
    prior = bbl.BetaModel.from_arrays(None, X, Z, **ends).sample_prior(
        1, random_seed=seed, **options
    )
    model = bbl.BetaModel.from_arrays(np.ravel(prior.prior_predictive["y"]), X, Z, **ends)
    return _ranked(model, prior, seed, options)


def _rank_with_groups(seed, boundary):
    """A correlated slope in groups of 2 to 14 rows, crossed with three levels. λ is free."""
    rng, g = np.random.default_rng(0), np.repeat(range(7), [2, 2, 3, 4, 6, 9, 14])
    data = pd.DataFrame({"y": rng.random(ROWS), "x": rng.random(ROWS), "g": g})
    data, ends = data.assign(h=data.index % 3), {"boundary": boundary}
    if boundary != "error":
        ends |= {"masses": ("zero", "one"), "zero": "x" if boundary == "inflated" else "1"}
    spreads = PRIORS | dict.fromkeys(MASSES[boundary], 0.75)
    priors = {name: bbl.Prior("Normal", mu=0, sigma=sd) for name, sd in spreads.items()}
    del priors["b_sigma"]
    # One sd has a prior of its own, and the others keep the default.
    priors["sd[Intercept|h]"] = bbl.Prior("HalfNormal", sigma=0.5)
    formula, options = "y ~ x + (1 + x | g) + (1 | h)", {"priors": priors, "anchors": ANCHORS}
    prior = bbl.BetaModel(formula, data, **ends).sample_prior(1, random_seed=seed, **options)
    y = np.ravel(prior.prior_predictive["y"])
    # A choice by the data alone leaves the ranks uniform.
    if ((y > 0) & (y < 1e-12) | (y < 1) & (y > 1 - 1e-12)).any() or (y % 1 > 0).sum() < 8:
        return _rank_with_groups([*np.ravel(seed), 0, 1], boundary)
    model = bbl.BetaModel(formula, data.assign(y=y), **ends)
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        post = model.sample(
            KEPT * THINNING, 300, 1, random_seed=[*np.ravel(seed), 1], progressbar=False, **options
        )
    found = {}
    for name in (*dict.fromkeys(label.partition("[")[0] for label in model.labels), "effects_g"):
        draws, truth = post.idata.posterior[name][0, ::THINNING], prior.prior[name][0, 0]
        own = np.ravel((draws.to_numpy() < truth.to_numpy()).sum(axis=0))
        found |= {f"{name} {j}": own[j] for j in range(len(own)) if j < 4 or j > 11}
    return found


def _rank_as_measured(seed, response):
    """Counts of 1 to 30, or six cover classes, with both λ free."""
    rng, anchors = np.random.default_rng(0), {"mean": 0.3, "dispersion": 0.3}
    data = pd.DataFrame(rng.random((ROWS, 3)), columns=["x", "z", "y"])
    data["n"] = rng.integers(1, 31, ROWS)
    priors = {name: bbl.Prior("Normal", mu=0, sigma=sd) for name, sd in PRIORS.items()}
    options, rng = {"priors": priors, "anchors": anchors}, np.random.default_rng([seed, 2])
    prior = bbl.BetaModel("y ~ x | z", data).sample_prior(1, random_seed=seed, **options)
    y, cuts = np.ravel(prior.prior_predictive["y"]), np.array([0, 5, 25, 50, 75, 95, 100]) / 100
    places = np.searchsorted(cuts, y)
    data = data.assign(k=rng.binomial(data.n, y), lo=cuts[places - 1], hi=cuts[places])
    left, trials = ("k", "n") if response == "counts" else ("interval(lo, hi)", None)
    model = bbl.BetaModel(f"{left} ~ x | z", data, trials=trials)
    return _ranked(model, prior, seed, options)


def ranks(data_sets, n_jobs, boundary="error", groups=False, response=None):
    if response:
        tasks = (delayed(_rank_as_measured)(s, response) for s in range(data_sets))
        return pd.DataFrame(Parallel(n_jobs)(tasks))
    rank = _rank_with_groups if groups else _rank
    return pd.DataFrame(Parallel(n_jobs)(delayed(rank)(s, boundary) for s in range(data_sets)))


def band_levels(ranks):
    """For each column, one minus the level of the narrowest simultaneous ECDF band that holds it.

    The bands are those of Säilynoja, Bürkner and Vehtari (2022), calibrated by simulation.
    """
    n, grid = len(ranks), np.arange(1, KEPT + 1)

    def extremity(columns):
        counts = (columns[..., None] < grid).sum(axis=0)
        law = stats.binom(n, grid / (KEPT + 1))
        return np.minimum(law.cdf(counts), law.sf(counts - 1)).min(axis=-1)

    uniform = extremity(np.random.default_rng(0).integers(0, KEPT + 1, (n, 5000)))
    return pd.Series((uniform[:, None] <= extremity(ranks.to_numpy())).mean(axis=0), ranks.columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--boundary", choices=MASSES, default="error")
    parser.add_argument("--groups", action="store_true", help="with group terms")
    parser.add_argument("--response", choices=("counts", "intervals"), help="in place of those")
    options = parser.parse_args()
    kind = options.boundary, options.groups, options.response
    levels = band_levels(ranks(options.data_sets, options.jobs, *kind))
    print(pd.DataFrame({"p": levels, "inside the 99% band": levels > 0.01}))


if __name__ == "__main__":
    main()
