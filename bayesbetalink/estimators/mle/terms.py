"""The terms of each submodel, and the equations that take one out."""

from typing import NamedTuple

import numpy as np

from bayesbetalink.data.source import Source
from bayesbetalink.estimators.mle.equations import Equation
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.likelihood.problem import Problem


class Removal(NamedTuple):
    equations: list[Equation]
    #: The coefficients of the terms that contain this one.
    relatives: list[str]
    #: Whether it is an interaction in the mean, which a free λ can absorb.
    is_absorbable: bool


def removals(problem: Problem) -> dict[str, Removal]:
    """By labels such as `beta[a:b]`."""
    found = {}
    for submodel in problem.likelihood.submodels:
        terms, labels = problem.source.encoders[submodel.role].terms, submodel.coefficient_labels
        constant = problem.source.design.constant_coefficients(submodel.role)
        for term in terms:
            first, *rest = term.positions
            if rest and constant.any() and not np.delete(constant, term.positions).any():
                # It stands in for the intercept, which must stay.
                first, *rest = sorted(term.positions, key=lambda j: -abs(constant[j]))
                ratios = (constant / constant[first]).tolist()
                equations = [Equation({labels[j]: 1.0, labels[first]: -ratios[j]}) for j in rest]
            else:
                equations = [Equation({labels[j]: 1.0}) for j in term.positions]
            above = (each for each in terms if set(term.factors) < set(each.factors))
            found[f"{submodel.role.symbol}[{term.label}]"] = Removal(
                equations,
                [labels[j] for each in above for j in each.positions],
                submodel.role is MEAN and bool(submodel.free) and len(term.factors) > 1,
            )
    return found


def can_bend(source: Source, role: Role) -> bool:
    """Whether the submodel has an interaction or a curve, whose place a free λ could take."""
    encoder = source.encoders[role]
    return any(
        encoder.companions(name)
        or not (source.is_factor(name) or len(encoder.piece(source.frame[:1], name).positions) < 2)
        for name in encoder.columns
    )
