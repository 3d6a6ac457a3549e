"""The terms of each submodel, and the equations that take one out."""

from itertools import compress
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from bayesbetalink.design.encoders import Term
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.frequentist.hypothesis_tests import spans
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.likelihood.submodel import Submodel

if TYPE_CHECKING:
    from bayesbetalink.design.formula.terms import FormulaEncoder


class Removal(NamedTuple):
    equations: list[Equation]
    #: Those that take out the terms that contain this one.
    relatives: list[Equation]
    #: Whether it is an interaction in the mean, which a free λ can absorb.
    is_absorbable: bool
    #: Whether empty cells leave only some of its hypothesis to test.
    is_partial: bool


def removals(problem: Problem, type: int = 2) -> dict[str, Removal]:
    """By labels such as `beta[a:b]`. Terms are spaces of columns, whatever their coding.

    One that empty cells leave nothing to test has no equations.
    """
    found = problem.source.once(_removals, type)
    if problem.likelihood.submodel(MEAN).free:
        return found
    return {label: each._replace(is_absorbable=False) for label, each in found.items()}


def _removals(source: Source, type: int) -> dict[str, Removal]:
    found = {}
    for role, predictor in source.design.predictors.items():
        labels = np.array(Submodel(role, predictor, role.own_link()).coefficient_labels, object)
        encoder, units = source.encoders[role], spans.units_of(predictor)
        always, own = _spans(source, role, terms := encoder.terms)
        for term, span in zip(terms, own, strict=True):
            null = np.hstack([always, *compress(own, (not each.contains(term) for each in terms))])
            without = spans.equations_of(np.hstack([null, span]), units, labels.tolist())
            kept = ~np.isin(labels, [next(iter(each.weights)) for each in without])
            equations = spans.equations_of(null[kept], units[kept], labels[kept].tolist())
            whole = len(equations)
            if type == 3 and without:
                relatives = [each for each in terms if each is not term and each.contains(term)]
                rest = (_balanced(source, role, each, term) for each in relatives)
                equations = spans.equations_of(np.hstack([null, *rest]), units, labels.tolist())
                without = []
            if equations or encoder.redundant:
                is_absorbable = role is MEAN and len(term.factors) > 1
                removal = Removal(equations, without, is_absorbable, len(equations) < whole)
                found[f"{role.symbol}[{term.label}]"] = removal
    return found


def _balanced(source: Source, role: Role, relative: Term, term: Term) -> np.ndarray:
    """The coefficients that span what a relative adds, if it leaves the term's means alone."""
    encoder = cast("FormulaEncoder", source.encoders[role])
    codes = encoder.codes_in(relative), encoder.codes_in(term)
    columns = encoder.crossing.averaging_to_zero(*codes, source.design.response.weights)
    span, is_outside = spans.coefficients_of(source.design, role, columns)
    if is_outside.any():
        raise BetaLinkError(
            f"Type III has no meaning for {term.label!r}, since {relative.label!r} lacks a margin "
            "or has a coding of your own. Add the margins, or use type=2."
        )
    return span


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
