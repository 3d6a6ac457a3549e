"""Responses simulated at parameters that the user gives."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.source import Source
from ..errors import BetaLinkError, DataWarning, DomainError, check_choice, count, name_rows, warn
from ..likelihood import beta
from ..likelihood.joint import Likelihood


def theta_of(source: Source, likelihood: Likelihood, params: Any) -> np.ndarray:
    """θ from labelled or ordered values, which must keep every row inside the links' domains."""
    labels = likelihood.labels
    if hasattr(params, "items"):
        for label, _ in params.items():
            check_choice("parameter", label, labels)
        params = [params[label] for label in labels if label in params]
    try:
        values = np.array(params, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(labels),) or not np.isfinite(values).all():
        raise BetaLinkError(f"params must hold one finite number for each of: {', '.join(labels)}.")
    theta = values**likelihood.powers
    for part, output in zip(likelihood.submodels, likelihood.outputs(theta), strict=True):
        outside = source.index[np.isnan(output)]
        if len(outside):
            raise DomainError(
                f"These params put {count(len(outside), 'row')} ({name_rows(outside)}) outside the "
                f"domain of the {part.name}'s link, {part.link.name}. Shrink the coefficients or λ."
            )
    for note in rounding_notes(likelihood, theta):
        warn(note, DataWarning)
    return theta


def rounding_notes(likelihood: Likelihood, theta: np.ndarray) -> list[str]:
    design = likelihood.design
    rounded = design.nobs * design.average(beta.chance_of_rounding(*likelihood.outputs(theta)))
    if rounded < 0.05:
        return []
    return [
        f"On average {rounded:.2g} simulated values in each sample lie too near 0 or 1 for "
        "floating point, and are moved just inside, which biases fits to them. If they are near 1, "
        "model 1 − y instead."
    ]


def simulate(
    source: Source, likelihood: Likelihood, params: Any, rng: np.random.Generator
) -> pd.Series:
    y = beta.draw(*likelihood.expanded().outputs(theta_of(source, likelihood, params)), rng)
    index = source.index[likelihood.design.repeats]
    return pd.Series(source.scale.draws_to_user(y), index, name=source.response_name)
