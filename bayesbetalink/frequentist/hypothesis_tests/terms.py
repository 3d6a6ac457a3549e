"""The terms of each submodel, and the equations that take one out."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bayesbetalink.design.encoders import Term
from bayesbetalink.design.source import Source
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.frequentist.hypothesis_tests import spans
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation
from bayesbetalink.likelihood.problem import Problem


class Removal(NamedTuple):
    equations: list[Equation]
    #: Those that take out the terms that contain this one.
    relatives: list[Equation]
    #: Whether it is an interaction in the mean, which a free λ can absorb.
    is_absorbable: bool


def removals(problem: Problem) -> dict[str, Removal]:
    """By labels such as `beta[a:b]`. Terms are spaces of columns, whatever their coding."""
    found = {}
    for submodel in problem.likelihood.submodels:
        role, labels = submodel.role, np.array(submodel.coefficient_labels, object)
        terms, units = problem.source.encoders[role].terms, spans.units_of(submodel.predictor)
        always, own = _spans(problem.source, role, terms)
        for term, span in zip(terms, own, strict=True):
            others = compress(own, (not {*term.factors} <= {*each.factors} for each in terms))
            null = np.hstack([always, *others])
            without = spans.equations_of(np.hstack([null, span]), units, labels.tolist())
            kept = ~np.isin(labels, [next(iter(each.weights)) for each in without])
            if equations := spans.equations_of(null[kept], units[kept], labels[kept].tolist()):
                is_absorbable = role is MEAN and bool(submodel.free) and len(term.factors) > 1
                found[f"{role.symbol}[{term.label}]"] = Removal(equations, without, is_absorbable)
    return found


def _spans(source: Source, role: Role, terms: list[Term]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The coefficients that span what stays in every test, and those that span each term."""
    design, encoder = source.design, source.encoders[role]
    unit, constant = np.eye(len(encoder.labels)), design.constant_coefficients(role)
    always, found = np.delete(unit, [j for each in terms for j in each.positions], axis=1), []
    for term in terms:
        found.append(unit[:, term.positions])
        if (columns := encoder.whole_columns(term)) is not None:
            span, is_outside = spans.coefficients_of(design, role, columns)
            found[-1] = found[-1] if is_outside.any() else span  # a coding of the user's own
        if term.positions[1:] and constant.any() and not np.delete(constant, term.positions).any():
            always = np.column_stack([always, constant])  # it stands in for the intercept
    return always, found


def can_bend(source: Source, role: Role) -> bool:
    """Whether the submodel has an interaction or a curve, whose place a free λ could take."""
    encoder = source.encoders[role]
    return any(
        encoder.companions(name)
        or not (source.is_factor(name) or len(encoder.piece(source.frame[:1], name).positions) < 2)
        for name in encoder.columns
    )
