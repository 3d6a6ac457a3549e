"""Leave-one-out: by ArviZ's PSIS, and exactly for the rows or groups where that fails."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.data.response import Scale
from bayesbetalink.errors import BetaLinkError, SamplingWarning, count, warn
from bayesbetalink.estimators.bayes import compat
from bayesbetalink.estimators.bayes.health import refit_problems
from bayesbetalink.estimators.bayes.left_out import Units
from bayesbetalink.estimators.bayes.sampling import Settings, run_nuts
from bayesbetalink.estimators.bayes.specification import Specification
from bayesbetalink.parallel import progress
from bayesbetalink.tables import noted

# A fifth of the draws are the tail, to which a Pareto distribution is fitted on five or more.
_LEAST_DRAWS = 25


def psis(idata: Any) -> Any:
    draws = idata.log_likelihood["y"][..., 0].size
    too_few = f"LOO needs {_LEAST_DRAWS} draws or more, and there are {draws}. Sample with more."
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")  # ours names the rows
            result = az.loo(idata, pointwise=True)
    except ValueError as error:
        stuck = f"LOO cannot be estimated from these draws ({error}). See summary() for the cure."
        raise BetaLinkError(too_few if draws < _LEAST_DRAWS else stuck) from None
    if draws < _LEAST_DRAWS:  # ArviZ 0 goes on, with no smoothing
        warn(too_few, SamplingWarning)
    return result


def with_ties_broken(
    groups: Mapping[str, Any], scale: Scale, rng: np.random.Generator
) -> dict[str, Any]:
    """Each y at a limit is moved beyond it at random, which spreads its PIT over the mass."""
    spread, (rng,) = dict(groups), rng.spawn(1)  # the parent's stream made the replicates
    for name in ("observed_data", "posterior_predictive"):
        y = groups[name]["y"]
        side = (y >= scale.high) * 1.0 - (y <= scale.low)
        spread[name] = groups[name].assign(y=y + side * scale.width * rng.random(y.shape))
    return spread


def unreliable(loo: Any) -> np.ndarray:
    """The positions of the observations whose Pareto k is too high."""
    read = compat.read_loo(loo)
    return np.flatnonzero(~(read.pareto_k <= read.good_k))


def warn_of_high_k(loo: Any, units: Units) -> None:
    high = unreliable(loo)
    if high.size:
        warn(
            f"Pareto k is above {compat.read_loo(loo).good_k:.2g} for "
            f"{count(high.size, units.noun)} ({units.named(high)}), so LOO may be "
            "optimistic. Pass refit=True to loo() or compare() to leave them out exactly.",
            SamplingWarning,
        )


def exact(
    specification: Specification,
    settings: Settings,
    units: Units,
    chosen: np.ndarray,
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> tuple[np.ndarray, list[list[str]]]:
    """log p(yᵢ | the others), from a posterior under the same prior and anchors without it.

    Beside the values, what went wrong in each unit's refit.
    """
    sources, positions = np.unique(units.sources[chosen], return_inverse=True)
    values, troubles = [], []
    with progress(len(sources), "Refits", progressbar) as bar:
        for source in sources:
            rng = np.random.default_rng([seed, source])
            without = specification._replace(likelihood=units.without(source))
            chains = run_nuts(without, settings, rng, n_jobs, False)
            densities = units.log_density(chains.flat, source)
            values.append(special.logsumexp(densities) - np.log(len(densities)))
            troubles.append(refit_problems(specification, chains))
            bar.update()
    return np.array(values)[positions], [troubles[i] for i in positions]


def warn_of_refits(troubles: list[list[str]], units: Units, chosen: np.ndarray) -> None:
    failed = [i for i, each in enumerate(troubles) if each]
    if failed:
        warn(
            f"The refits without {units.named(chosen[failed])} are not reliable, so Pareto k stays "
            f"high there. In the first: {' '.join(troubles[failed[0]])}",
            SamplingWarning,
        )


def ranking(
    loos: Mapping[str, Any], orders: Mapping[str, np.ndarray], refitted: bool
) -> pd.DataFrame:
    """Models by elpd, best first. `orders` line their observations up."""
    read = {name: compat.read_loo(loo) for name, loo in loos.items()}
    pointwise = pd.DataFrame({name: each.pointwise[orders[name]] for name, each in read.items()})
    shortfall = pointwise.rsub(pointwise[pointwise.sum().idxmax()], axis=0)
    root_n = np.sqrt(len(pointwise))
    table = pd.DataFrame(
        {
            "elpd": pointwise.sum(),
            "se": root_n * pointwise.std(ddof=0),
            "p_loo": {name: each.p for name, each in read.items()},
            "elpd_diff": shortfall.sum(),
            "dse": root_n * shortfall.std(ddof=0),
            "high_k": {name: unreliable(loo).size for name, loo in loos.items()},
        }
    )
    cure = "Those refits were not reliable." if refitted else "Pass refit=True."
    notes = [f"Where high_k is not 0, elpd may be too high. {cure}"] * bool(table["high_k"].any())
    return noted(table.sort_values("elpd", ascending=False, kind="stable"), notes)
