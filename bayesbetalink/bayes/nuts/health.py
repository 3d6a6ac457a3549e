"""Whether the draws can be trusted."""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayesbetalink.bayes.nuts.sampling import MOST_DEPTH, Chains
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.errors import count

MOST_R_HAT, LEAST_ESS = 1.01, 400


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


def refit_problems(specification: Specification, chains: Chains) -> list[str]:
    """The checks of a first fit's sampler, for draws that the user does not see."""
    return problems(chains, of_parameters(specification, chains))


def problems(chains: Chains, table: pd.DataFrame) -> list[str]:
    """One plain message, with its cure, for each kind of trouble. `table` is `convergence`."""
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
    r_hat, ess = table["r_hat"].fillna(np.inf), table[["ess_bulk", "ess_tail"]].fillna(0).stack()
    if r_hat.max() > MOST_R_HAT:
        found.append(
            f"R̂ is {r_hat.max():.3f} for {r_hat.idxmax()}, above {MOST_R_HAT}: the chains "
            "disagree. Raise tune and draws; if it stays, narrow λ's bounds=."
        )
    if ess.min() < LEAST_ESS:
        label, column = ess.idxmin()
        found.append(
            f"The {column.removeprefix('ess_')} effective sample size is {ess.min():.0f} for "
            f"{label}, below {LEAST_ESS}, so its interval is imprecise. Raise draws."
        )
    return found
