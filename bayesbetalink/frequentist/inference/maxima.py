"""A scan over the shapes for maxima other than the one that the fit found."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import DomainError, count, name_rows
from bayesbetalink.frequentist.optimise.maximise import link_status, maximise_near, restrict
from bayesbetalink.frequentist.verdicts import not_converged
from bayesbetalink.likelihood.estimate import UNIDENTIFIED, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.parallel import run_all
from bayesbetalink.tables import noted

# A row has collapsed when its precision is this many times what the fit gave it.
_COLLAPSE = 100.0


def _grid(likelihood: Likelihood, estimate: Estimate) -> list[tuple[float, ...]]:
    points = 7 if len(estimate.status) <= 2 else 3
    axes = []
    for psi, status, (low, high) in zip(
        estimate.theta[likelihood.layout.shapes],
        estimate.status,
        likelihood.layout.shape_bounds.T,
        strict=True,
    ):
        # Even steps near zero and geometric ones far from it, as the links' shapes change.
        axis = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), points))
        axes.append([psi] if status == UNIDENTIFIED else np.clip(axis, low, high).tolist())
    return list(product(*axes))


def _optimise_from(
    likelihood: Likelihood, theta: np.ndarray, psi: tuple[float, ...]
) -> Estimate | None:
    try:
        held = restrict(
            likelihood, theta, dict(enumerate(psi, likelihood.layout.shapes.start))
        ).theta
        return maximise_near(likelihood, likelihood.warm_start(held), np.array(psi))
    except DomainError:
        return None


def _spike(likelihood: Likelihood, fit: Estimate, other: Estimate) -> np.ndarray:
    """The few rows on which σ has collapsed, if they give most of a higher maximum's gain."""
    design = likelihood.design
    before, after = likelihood.rows(fit.x), likelihood.rows(other.x)
    jets = zip(design.family.roles, before.jets, after.jets, strict=True)
    collapsed = np.any(
        [b.value - a.value > np.log(_COLLAPSE) for r, a, b in jets if r.can_collapse], 0
    )
    gain = after.terms.llf - before.terms.llf
    average = design.response.average
    is_spike = average(collapsed) < 0.5 and average(gain * collapsed) > average(gain) / 2 > 0
    return collapsed & is_spike


def scan(likelihood: Likelihood, fit: Estimate, index: pd.Index, **run: Any) -> pd.DataFrame:
    """The distinct maxima reached from a grid of λ, highest first."""
    starts = _grid(likelihood, fit)
    ends = run_all(partial(_optimise_from, likelihood, fit.theta), starts, "Starts", **run)
    found = [fit]
    for end in ends:
        if end is not None and end.converged and all(abs(end.llf - e.llf) > 1e-4 for e in found):
            found.append(end)
    # Optimisations that never end lead up a spike. The highest stands for them all.
    unfinished = [end for end in ends if end is not None and not end.converged]
    top = max(unfinished, key=lambda end: end.llf, default=fit)
    if top.llf > max(end.llf for end in found) + 1e-4:
        found.append(top)
    rows = [_describe(likelihood, fit, end, index) for end in sorted(found, key=lambda e: -e.llf)]
    failed = len(unfinished) + sum(end is None for end in ends)
    notes = not_converged(likelihood, fit) or [_verdict(rows[0], len(starts))]
    if failed:
        notes.append(f"{failed} of the {len(starts)} starts did not end at a maximum.")
    return noted(pd.DataFrame(rows), notes, failed=failed)


def _describe(
    likelihood: Likelihood, fit: Estimate, end: Estimate, index: pd.Index
) -> dict[str, Any]:
    shapes, spike = likelihood.layout.shapes, _spike(likelihood, fit, end)
    lam = likelihood.layout.params(end.theta)[shapes]
    return {
        "llf": end.llf,
        "gain": end.llf - fit.llf,
        **dict(zip(likelihood.layout.labels[shapes], lam, strict=True)),
        "status": ", ".join(link_status(likelihood, end).values()),
        "converged": end.converged,
        "is_fit": end is fit,
        "spike": bool(spike.any()),
        "spike_rows": index[spike].tolist(),
    }


def _verdict(highest: dict[str, Any], starts: int) -> str:
    if highest["is_fit"]:
        return f"No higher maximum was found from {count(starts, 'start')}."
    opening = f"The fit is a local maximum: ℓ reaches {highest['llf']:.3f} elsewhere."
    if highest["spike"]:
        rows = highest["spike_rows"]
        return (
            f"{opening} That is a spike: σ collapses on {count(len(rows), 'row')} "
            f"({name_rows(rows)}), which give most of the gain. It is no reason to leave the fit."
        )
    return f"{opening} That is no spike on a few rows. Compare it, by a fit with λ held there."
