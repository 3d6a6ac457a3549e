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
PRIORS = {
    "b0_mu": ("Normal", 0.75),
    "b_mu": ("Normal", 0.4),
    "b0_sigma": ("Normal", 0.5),
    "b_sigma": ("Normal", 0.4),
}


def _rank(seed):
    rng = np.random.default_rng(0)
    X, Z = (np.column_stack([np.ones(ROWS), rng.random(ROWS)]) for _ in range(2))
    priors = {name: bbl.Prior(family, mu=0, sigma=sd) for name, (family, sd) in PRIORS.items()}
    options = {"priors": priors, "anchors": ANCHORS}
    prior = bbl.BetaModel.from_arrays(None, X, Z).sample_prior(1, random_seed=seed, **options)
    truth = np.concatenate(
        [np.ravel(prior.prior[name]) for name in ("beta", "gamma", "lambda_mu", "lambda_sigma")]
    )
    model = bbl.BetaModel.from_arrays(np.ravel(prior.prior_predictive["y"]), X, Z)
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        post = model.sample(
            KEPT * THINNING, 300, 1, random_seed=[seed, 1], progressbar=False, **options
        )
    return (post.draws[::THINNING] < truth).sum()


def ranks(data_sets, n_jobs):
    return pd.DataFrame(Parallel(n_jobs)(delayed(_rank)(seed) for seed in range(data_sets)))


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
    options = parser.parse_args()
    levels = band_levels(ranks(options.data_sets, options.jobs))
    print(pd.DataFrame({"p": levels, "inside the 99% band": levels > 0.01}))


if __name__ == "__main__":
    main()
