"""Tables of confidence intervals for the parameters."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from bayesbetalink.errors import check_alpha, check_choice
from bayesbetalink.estimators.mle import profile
from bayesbetalink.estimators.mle.estimate import Estimate
from bayesbetalink.likelihood.objective import Objective
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.tables import noted


def check(
    objective: Objective, alpha: float, method: str, names: Sequence[str] | None
) -> list[str]:
    """Check the request, and return the labels that it is for."""
    check_alpha(alpha)
    check_choice("method", method, ("wald", "profile"))
    chosen = (
        objective.layout.labels
        if names is None
        else [names]
        if isinstance(names, str)
        else list(names)
    )
    for label in chosen:
        check_choice("parameter", label, objective.layout.labels)
    return chosen


def by_profile(
    objective: Objective, estimate: Estimate, labels: list[str], alpha: float
) -> pd.DataFrame:
    found = [
        profile.interval(objective, estimate, objective.layout.labels.index(each), alpha)
        for each in labels
    ]
    ends = np.array([limits for limits, _ in found]).reshape(-1, 2)
    notes = []
    if np.isinf(ends).any():
        notes.append("An infinite limit means that the data set none within the bounds of λ.")
    if np.isnan(ends).any():
        notes.append("A limit is NaN where the fits along the profile did not converge.")
    if higher := [label for label, (_, rose) in zip(labels, found, strict=True) if rose]:
        notes.append(
            f"The profile of {', '.join(higher)} rises above the fit, which is a local maximum: "
            "see check_maximum(). The limits are measured from the fit."
        )
    return noted(pd.DataFrame(ends, labels, ["lower", "upper"]), notes)


def shapes_within(submodel: Submodel, limits: pd.DataFrame) -> np.ndarray:
    """A grid of one submodel's ψ, a row a point, over its intervals and inside its bounds."""
    axes = []
    for i, (lower, upper) in zip(submodel.free, limits.to_numpy(), strict=True):
        low, high = submodel.link.bounds[i]
        axes.append(np.linspace(np.fmax(lower, low), np.fmin(upper, high), 9) ** submodel.power)
    return np.array(list(product(*axes)), float)
