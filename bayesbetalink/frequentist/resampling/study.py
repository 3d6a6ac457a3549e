"""What many refits say: Monte Carlo summaries, and p-values from the null's own samples."""

from collections import Counter
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, ConvergenceWarning, first_few, warn
from bayesbetalink.estimands.estimand import critical_value
from bayesbetalink.estimands.parameters import wald_limits
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import StateNull
from bayesbetalink.frequentist.hypothesis_tests.statistics import NAMES, p_values, statistics
from bayesbetalink.frequentist.resampling.replicates import Replicate, refitting_task
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.estimate import BOUNDARY, RUNAWAY, STATUSES, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.parallel import replicate
from bayesbetalink.tables import noted

T = TypeVar("T")


def finished(replicates: list[T | None], what: str, cure: str) -> tuple[list[T], list[str]]:
    """The fits that converged, and a note, also a warning, that counts the others."""
    kept = [each for each in replicates if each is not None]
    if len(kept) < 2:
        raise BetaLinkError(
            f"Only {len(kept)} of {len(replicates)} fits converged, too few for {what}. {cure}"
        )
    if len(kept) == len(replicates):
        return kept, []
    note = (
        f"{len(replicates) - len(kept):,} of {len(replicates):,} fits failed, and are left out of "
        f"{what}. {cure}"
    )
    warn(note, ConvergenceWarning)
    return kept, [note]


def status_shares(likelihood: Likelihood, kept: list[Replicate], total: int) -> pd.DataFrame:
    """For each λ, the share of all fits in each status."""
    labels = likelihood.layout.shape_labels
    seen = np.array([each.status for each in kept], str).reshape(len(kept), len(labels))
    shares = pd.DataFrame(
        {status: (seen == status).sum(axis=0) / total for status in STATUSES}, labels
    )
    return shares.assign(failed=1 - len(kept) / total)


def summarise(
    likelihood: Likelihood, theta: np.ndarray, replicates: list[Replicate | None], alpha: float
) -> pd.DataFrame:
    """The paper's table of a Monte Carlo study, with coverage and the fate of every fit."""
    kept, notes = finished(replicates, "the study", simplify(likelihood))
    true = likelihood.layout.params(theta)
    estimates = pd.DataFrame(likelihood.layout.params(np.array([each.shown for each in kept])))
    estimates = estimates.where(np.isfinite(estimates))  # which pandas leaves out of each moment
    errors, bse = estimates - true, np.array([each.bse for each in kept])
    lower, upper = wald_limits(likelihood.layout, estimates.to_numpy(), critical_value(alpha) * bse)
    columns = {
        "true": true,
        "mean": estimates.mean(axis=0),
        "bias": errors.mean(axis=0),
        "relative_bias": 100 * errors.mean(axis=0) / np.where(true == 0, np.nan, true),
        "sd": estimates.std(axis=0, ddof=1),
        "mse": (errors**2).mean(axis=0),
        "coverage": ((lower <= true) & (true <= upper)).mean(axis=0),
    }
    frame = pd.DataFrame(columns).set_axis(likelihood.layout.labels)
    frame = frame.join(status_shares(likelihood, kept, len(replicates)))
    frame["failed"] = 1 - len(kept) / len(replicates)
    if infinite := at_infinity(likelihood, kept):
        shares = estimates.isna().sum().to_numpy() / len(replicates)
        frame[BOUNDARY] = frame[BOUNDARY].where(shares == 0, shares)
        notes += [*infinite, "Those are left out of its moments, and count as not covered."]
    if bound := on_bounds(likelihood, kept):
        for i in likelihood.layout.component_at:
            share = sum(each.singular.get(i, False) for each in kept) / len(replicates)
            frame.loc[frame.index[i], BOUNDARY] = share
        notes += [*bound, "Those have no Wald interval, and count as not covered."]
    if np.isnan(bse[:, likelihood.layout.shapes]).any():
        notes.append("A λ that is not interior has no Wald interval, and counts as not covered.")
    return noted(frame, notes, replications=len(replicates))


def at_limits(shares: pd.DataFrame) -> list[str]:
    """A note for each λ that some refits left at a limit."""
    stuck = shares[BOUNDARY] + shares[RUNAWAY]
    return [
        f"{share:.1%} of the refits left {label} at a limit, which its bounds= set."
        for label, share in stuck[stuck > 0].items()
    ]


def at_infinity(likelihood: Likelihood, kept: list[Replicate]) -> list[str]:
    """A note of the coefficients that had no finite value in some refits."""
    counts = Counter(likelihood.layout.labels[i] for each in kept for i in each.infinite)
    listed = first_few([f"{label} in {n / len(kept):.1%}" for label, n in counts.most_common()])
    return [f"Some refits had a coefficient at infinity (boundary): {listed}."] * bool(counts)


def on_bounds(likelihood: Likelihood, kept: list[Replicate]) -> list[str]:
    """The same, of the variance components that ended on a boundary."""
    labels = likelihood.layout.labels
    counts = Counter(labels[i] for each in kept for i, means in each.singular.items() if means)
    listed = first_few([f"{label} in {n / len(kept):.1%}" for label, n in counts.most_common()])
    return [f"Some refits ended on a boundary: {listed}."] * bool(counts)


def _values(state: StateNull, likelihood: Likelihood, estimate: Estimate) -> np.ndarray | None:
    null = state(likelihood, estimate)
    result = statistics(null)
    return (
        result.values if null.estimate.converged and result.restricted.estimate.converged else None
    )


def bootstrap_test(
    likelihood: Likelihood, estimate: Estimate, state: StateNull, n: int, **run: Any
) -> pd.DataFrame:
    """Each statistic's rank among its values on `n` samples simulated from the restricted fit."""
    null = state(likelihood, estimate)
    observed = statistics(null)
    # The null's model may have more parameters than ours (RESET) or fewer (λ held).
    restricted = null.by_label(observed.restricted.theta)
    theta = np.array(
        [
            restricted.get(*pair)
            for pair in zip(likelihood.layout.labels, estimate.theta, strict=True)
        ]
    )
    task = refitting_task(likelihood, theta, from_truth=True, keep=partial(_values, state))
    samples = replicate(task, n, "Samples under the null", **run)
    kept, notes = finished(samples, "the p-values", simplify(likelihood))
    values = np.array(kept)
    defined = np.isfinite(values).sum(axis=0)
    pvalues = (1 + (values >= observed.values).sum(axis=0)) / (1 + defined)
    pvalues[np.isnan(p_values(observed)) | (not null.estimate.converged)] = np.nan
    if np.isnan(pvalues).any():
        notes.append(
            "A statistic that is negative or undefined has no p-value: see the fit's test."
        )
    columns = {
        "statistic": observed.values,
        "df": observed.df,
        "pvalue": pvalues,
        "samples": defined,
    }
    notes += null.notes
    return noted(pd.DataFrame(columns, NAMES), notes, failed=n - len(kept))
