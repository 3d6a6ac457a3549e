"""Whether the draws can be trusted, and whether the data or the prior placed λ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesbetalink.errors import BetaLinkWarning, LinkWarning, SamplingWarning, count
from bayesbetalink.estimators.bayes.default_priors import BoundedPrior
from bayesbetalink.estimators.bayes.sampling import MOST_DEPTH, Chains
from bayesbetalink.estimators.bayes.specification import Specification

if TYPE_CHECKING:
    from bayesbetalink.estimators.bayes.priors import Prior

MOST_R_HAT, LEAST_ESS = 1.01, 400
# A normal score: the prior puts 0.35% of its mass beyond it.
_FAR_OUT = 2.7


@np.errstate(all="ignore")  # a chain that never moved gives NaN, which is reported
def convergence(draws: np.ndarray) -> pd.DataFrame:
    """Bulk and tail ESS, and R̂, for each element of the last axis."""
    if len(draws) == 1:  # ArviZ wants two chains; it would split this one in any case
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    dataset = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    measures = {
        "ess_bulk": az.ess(dataset),
        "ess_tail": az.ess(dataset, method="tail", prob=(0.05, 0.95)),
        "r_hat": az.rhat(dataset),
    }
    return pd.DataFrame({name: value["x"].to_numpy() for name, value in measures.items()})


def of_parameters(specification: Specification, chains: Chains) -> pd.DataFrame:
    layout = specification.likelihood.layout
    return convergence(chains.params[..., : layout.size]).set_axis(layout.labels)


def problems(
    specification: Specification, chains: Chains, table: pd.DataFrame
) -> list[tuple[str, type[BetaLinkWarning]]]:
    """One plain message, with its cure, for each kind of trouble. `table` is `convergence`."""
    held = _held_back(specification, chains)
    return [(message, SamplingWarning) for message in _sampling_problems(chains, table)] + [
        (message, LinkWarning) for message in held
    ]


def refit_problems(specification: Specification, chains: Chains) -> list[str]:
    """The checks of a first fit's sampler, for draws that the user does not see."""
    return _sampling_problems(chains, of_parameters(specification, chains))


def _sampling_problems(chains: Chains, table: pd.DataFrame) -> list[str]:
    found = []
    diverging = chains.statistics["diverging"]
    if diverging.any():
        found.append(
            f"{count(int(diverging.sum()), 'draw')} of {diverging.size:,} diverged, so part of the "
            "posterior may be missed. Raise target_accept towards 0.99, or narrow λ's bounds=."
        )
    if deepest := int((chains.statistics["tree_depth"] >= MOST_DEPTH).sum()):
        found.append(
            f"{count(deepest, 'draw')} of {diverging.size:,} reached the greatest tree depth, "
            f"{MOST_DEPTH}, so the chains may be slow to reach the tails. Raise tune, lower "
            "target_accept, or narrow λ's bounds=."
        )
    r_hat, ess = (
        table["r_hat"].fillna(np.inf),
        table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1),
    )
    if r_hat.max() > MOST_R_HAT:
        found.append(
            f"R̂ is {r_hat.max():.3f} for {r_hat.idxmax()}, above {MOST_R_HAT}: the chains "
            "disagree. Raise tune and draws; if it stays, narrow λ's bounds=."
        )
    if ess.min() < LEAST_ESS:
        found.append(
            f"The effective sample size is {ess.min():.0f} for {ess.idxmin()}, below {LEAST_ESS}, "
            "so its interval is imprecise. Raise draws."
        )
    return found


def normal_scores(prior: Prior | BoundedPrior, lam: np.ndarray) -> np.ndarray:
    """λ on the scale on which its prior is standard normal."""
    if isinstance(prior, BoundedPrior):
        share = np.clip((lam - prior.low) / (prior.high - prior.low), 1e-300, 1 - 1e-16)
        return (special.logit(share) - prior.centre) / prior.spread
    reference = np.sort(prior.draw((20_000,), np.random.default_rng(0)))
    return np.interp(lam, reference, special.ndtri((np.arange(20_000) + 0.5) / 20_000))


def _held_back(specification: Specification, chains: Chains) -> list[str]:
    """Name each λ that lies in its prior's tail and would move on without it.

    Take the posterior of λ's normal score as N(m, s²). The likelihood alone then peaks at
    m/(1 − s²). That must be far out in the prior, and more than one s beyond m.
    """
    found, draws = [], chains.flat[:, specification.likelihood.layout.shapes].T
    for (label, prior), lam in zip(specification.shape_priors().items(), draws, strict=True):
        scores = normal_scores(prior, lam)
        m, s = scores.mean(), scores.std()
        beyond_the_prior = abs(m) > max(1, _FAR_OUT * (1 - s * s))
        if beyond_the_prior and (abs(m) * s > 1 - s * s or s < 1e-9):
            found.append(
                f"{label} (median {np.median(lam):.3g}) from going {'higher' if m > 0 else 'lower'}"
            )
    if not found:
        return []
    return [
        f"Only its prior keeps {' and '.join(found)}, so it will follow that prior's bound. Report "
        "impacts and not coefficients, and see link_evidence() for other bounds; or hold λ."
    ]
