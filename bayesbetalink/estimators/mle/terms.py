"""The terms of each submodel, and the equations that take one out."""

from typing import NamedTuple

import numpy as np

from bayesbetalink.data.design import Design
from bayesbetalink.estimators.mle.equations import Equation
from bayesbetalink.families.roles import MEAN
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.likelihood.submodel import Submodel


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
        constant = _constant(problem.source.design, submodel)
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


def _constant(design: Design, submodel: Submodel) -> np.ndarray:
    """The coefficients that make η 1 in every row; zeros if none do."""
    predictor = submodel.predictor
    whitened = design.average(predictor.basis)
    coefficients = predictor.to_coefficients @ whitened
    matters = np.abs(coefficients) * np.abs(predictor.matrix).max(axis=0) > 1e-7
    return coefficients * (matters & (whitened @ whitened > 1 - 1e-10))
