"""Leave-one-out: by ArviZ's PSIS, and exactly for the rows or groups where that fails."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd

from bayesbetalink.bayes import compat
from bayesbetalink.bayes.checks.folds import folds_of
from bayesbetalink.bayes.checks.left_out import Units
from bayesbetalink.bayes.checks.refits import Refits, Score
from bayesbetalink.errors import BetaLinkError, SamplingWarning, count, warn
from bayesbetalink.tables import noted

AUTO, MOST_REFITS = "auto", 10
# A fifth of the draws are the tail, to which a Pareto distribution is fitted on five or more.
_LEAST_DRAWS = 25
# In one unit's elpd: about that of a mean density that rests on sixteen draws.
_MOST_ERROR = 0.25


class RefitRequest(NamedTuple):
    """How to refit."""

    refit: bool | str
    seed: int
    n_jobs: int | None
    progressbar: bool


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
    groups: Mapping[str, Any], is_atom: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """A replicate that ties goes above or below at random, which spreads the PIT over the jump."""
    (rng,) = rng.spawn(1)  # the parent's stream made the replicates
    y, observed = groups["posterior_predictive"]["y"], groups["observed_data"]["y"].to_numpy()
    sides = np.sign(rng.random(y.shape) - rng.random(len(observed)))
    moved = y + sides * (1 + abs(observed)) * (is_atom & (y.to_numpy() == observed))
    return {**groups, "posterior_predictive": groups["posterior_predictive"].assign(y=moved)}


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
            "optimistic. Leave out refit=False, and they are left out exactly.",
            SamplingWarning,
        )


class Exact(NamedTuple):
    """The units that were refitted, by position, and in how many refits."""

    positions: np.ndarray
    scores: list[Score]
    folds: int

    @property
    def elpd(self) -> np.ndarray:
        return np.array([each.elpd for each in self.scores])


def check_refit(refit: object) -> None:
    if not isinstance(refit, bool | np.bool_) and refit != AUTO:
        raise BetaLinkError(f"refit must be 'auto', True or False, not {refit!r}.")


def exact(refits: Refits, units: Units, loo: Any, request: RefitRequest) -> Exact:
    """Refit where PSIS cannot be trusted, or else warn of it."""
    if not request.refit:
        warn_of_high_k(loo, units)
        return Exact(np.empty(0, int), [], 0)
    chosen = np.union1d(unreliable(loo), units.alone())
    sources = np.unique(units.sources[chosen])
    folds = folds_of(units, sources, MOST_REFITS if request.refit == AUTO else len(sources))
    options = request.seed, request.n_jobs, request.progressbar
    by_source = refits.scores(units, folds, *options)
    # An outlier lies in the far tail of its fold's draws, so only a refit of its own can score it.
    sharing = [source for fold in folds if len(fold) > 1 for source in fold]
    worst = sorted(sharing, key=lambda source: -by_source[source].error)[:MOST_REFITS]
    apart = [(source,) for source in worst if by_source[source].error > _MOST_ERROR]
    by_source |= refits.scores(units, apart, *options)
    scores = [_judged(by_source[source]) for source in units.sources[chosen].tolist()]
    if failed := [i for i, each in enumerate(scores) if each.troubles]:
        warn(
            f"The refits without {count(len(failed), units.noun)} ({units.named(chosen[failed])}) "
            "are not reliable, and neither is LOO there. In the first: "
            + " ".join(scores[failed[0]].troubles),
            SamplingWarning,
        )
    return Exact(chosen, scores, len(folds))


def _judged(score: Score) -> Score:
    if score.error <= _MOST_ERROR:
        return score
    trouble = "Too few draws come near what was left out. Pass refit=True, or raise draws."
    return score._replace(troubles=[*score.troubles, trouble])


def corrected(loo: Any, units: Units, found: Exact) -> Any:
    """ArviZ's result with the refits' values, and with what it must say of itself."""
    chosen, notes = found.positions, units.notes
    if chosen.size:
        sound = np.array([not each.troubles for each in found.scores])
        loo = compat.with_exact_rows(loo, chosen, found.elpd, sound)
        size = count(chosen.size, units.noun)
        if found.folds < len(np.unique(units.sources[chosen])):
            notes.append(
                f"{size} needed refits, and are scored by {found.folds}-fold cross-validation. For "
                "a refit each, pass refit=True."
            )
        else:
            notes.append(f"Scored by exact refits: {size} ({units.named(chosen)}).")
    return compat.saying(loo, notes)


def exact_pit(found: Exact, is_atom: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Where an observation has a probability, which is exp(elpd), a random place in that jump."""
    cdf = np.array([each.cdf for each in found.scores])
    at_mass = is_atom[found.positions]
    mass = np.minimum(np.exp(found.elpd[at_mass]), cdf[at_mass])
    cdf[at_mass] -= mass * rng.random(len(mass))
    return cdf


def ranking(
    loos: Mapping[str, Any], orders: Mapping[str, np.ndarray], refitted: bool | str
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
    cure = "Those refits were not reliable." if refitted else "Leave out refit=False."
    notes = (
        [f"Where high_k is not 0, elpd may be too high. {cure}"] if table["high_k"].any() else []
    )
    return noted(table.sort_values("elpd", ascending=False, kind="stable"), notes)
