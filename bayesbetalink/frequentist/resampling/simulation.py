"""Responses simulated at parameters that the user gives."""

from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import (
    BetaLinkError,
    DataWarning,
    DomainError,
    check_choice,
    count,
    name_rows,
    warn,
)
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem


def theta_of(problem: Problem, params: Any) -> np.ndarray:
    """θ from labelled or ordered values, which must keep every row inside the links' domains."""
    source, likelihood = problem.source, problem.likelihood
    labels = likelihood.layout.labels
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
    theta = likelihood.layout.theta(values)
    _check_components(likelihood, values, theta)
    outputs = _typical_outputs(likelihood, theta)
    for submodel, output in zip(likelihood.submodels, outputs, strict=True):
        outside = source.index[np.isnan(output)]
        if len(outside):
            raise DomainError(
                f"These params put {count(len(outside), 'row')} ({name_rows(outside)}) outside the "
                f"domain of the {submodel.role.name}'s link, {submodel.link.name}. Shrink the "
                "coefficients or λ."
            )
    if np.isnan(likelihood.family.mean(outputs)).any():
        raise DomainError("These params put cut[zero] above cut[one]. Give the cuts in order.")
    for note in rounding_notes(likelihood, theta):
        warn(note, DataWarning)
    return theta


def _check_components(likelihood: Likelihood, params: np.ndarray, theta: np.ndarray) -> None:
    for i, (label, _, (low, high), *_) in likelihood.layout.component_at.items():
        if not low <= params[i] <= high:
            raise DomainError(f"{label} is {params[i]:g}. Give a value in [{low:g}, {high:g}].")
    components = theta[likelihood.layout.components]
    if not likelihood.components.are_possible(components):
        raise DomainError("No effects can have all these correlations at once. Shrink them.")


def _typical_outputs(likelihood: Likelihood, theta: np.ndarray) -> list[np.ndarray]:
    """In one fixed draw of any groups."""
    return likelihood.outputs(likelihood.with_new_groups(theta, np.random.default_rng(0)))


def rounding_notes(likelihood: Likelihood, theta: np.ndarray) -> list[str]:
    design = likelihood.design
    rounded = design.nobs * design.response.average(
        design.family.chance_of_rounding(_typical_outputs(likelihood, theta))
    )
    if rounded < 0.05:
        return []
    return [
        f"On average {rounded:.2g} simulated values in each sample lie too near 0 or 1 for "
        "floating point, and are moved just inside, which biases fits to them. If they are near 1, "
        "model 1 − y instead."
    ]


def simulate(problem: Problem, params: Any, rng: np.random.Generator) -> pd.Series:
    source, likelihood = problem.source, problem.likelihood
    y = likelihood.expanded().draw(theta_of(problem, params), rng)
    return pd.Series(source.as_given(y), source.observations, name=source.response_label)
