"""A smaller fit, as equations in the parameters of a larger one."""

from typing import NoReturn

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.design.same_rows import check_same_data, common_order
from bayesbetalink.errors import BetaLinkError, first_few
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests import spans
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Statement
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links import Link


def statement(larger: Fitted, smaller: Fitted) -> Statement:
    """Its `start` is the smaller fit itself."""
    ours, theirs = larger.problem.source, smaller.problem.source
    check_same_data({"this fit": ours, "the smaller one": theirs})
    if larger.likelihood.family.roles != smaller.likelihood.family.roles:
        _refuse("they treat exact 0s and 1s differently")
    if smaller.likelihood.layout.size > larger.likelihood.layout.size and smaller.df > larger.df:
        raise BetaLinkError(
            f"The fit that was passed has more parameters than this one ({smaller.df} against "
            f"{larger.df}), so it is not nested in it. Call test on the larger fit."
        )
    rows = _same_rows(larger, smaller)
    layout, its = larger.likelihood.layout, smaller.likelihood.layout
    params = dict(zip(its.labels, its.params(smaller.estimate.theta).tolist(), strict=True))
    equations, start = list[Equation](), dict[str, float]()
    for big, small in zip(larger.likelihood.submodels, smaller.likelihood.submodels, strict=True):
        coefficients, psi = (smaller.estimate.theta[at] for at in its.in_theta[small.role])
        eta = _eta(small, coefficients)[rows]
        if theirs.design.is_constant(small.role):  # which any link can be
            own = larger.estimate.theta[layout.in_theta[big.role].shapes]
            eta = big.eta_for(small.output(eta, psi), own)
        else:
            held, values = _shapes(big, small, params)
            equations, start = equations + held, start | values
        held, values = _coefficients(ours.design, big, small, rows, eta)
        equations, start = equations + held, start | values
    held, values = _components(larger, smaller, params)
    equations, start = equations + held, start | values
    if not equations:
        raise BetaLinkError("The two fits are of the same model, so there is nothing to test.")
    theta = larger.estimate.theta.copy()
    for label, value in start.items():
        theta[layout.labels.index(label)] = value ** layout.powers[layout.labels.index(label)]
    there = larger.likelihood.plain.starting_at(np.empty(0)).evaluate(layout.working(theta)).llf
    if not np.isclose(
        there, smaller.likelihood.plain.evaluate(smaller.estimate.x).llf, rtol=1e-6, atol=1e-4
    ):
        _refuse("this model cannot reproduce its likelihood, as when the rows' groups differ")
    return Statement(equations, dict(zip(layout.labels, theta.tolist(), strict=True)))


def _refuse(why: str) -> NoReturn:
    raise BetaLinkError(
        f"The fit that was passed is not nested in this one: {why}. Call test on the larger of two "
        "nested fits, or use compare for any two."
    )


def _same_rows(larger: Fitted, smaller: Fitted) -> np.ndarray:
    """For each of the larger fit's rows, the smaller one's."""
    ours, theirs = larger.problem.source, smaller.problem.source
    y, their_y = ours.design.response.y, theirs.design.response.y
    if ours.index.equals(theirs.index) and (y == their_y).all():
        return np.arange(len(ours.index))
    rows = np.empty(len(ours.index), int)
    rows[ours.design.repeats[common_order(ours)]] = theirs.design.repeats[common_order(theirs)]
    return rows


def _offset(submodel: Submodel) -> np.ndarray:
    offset = submodel.predictor.offset
    return np.zeros(len(submodel.predictor.matrix)) if offset is None else offset


def _eta(submodel: Submodel, coefficients: np.ndarray) -> np.ndarray:
    return submodel.predictor.matrix @ coefficients + _offset(submodel)


def _coefficients(
    design: Design, big: Submodel, small: Submodel, rows: np.ndarray, eta: np.ndarray
) -> tuple[list[Equation], dict[str, float]]:
    predictor, name = big.predictor, big.role.name
    targets = np.column_stack([small.predictor.matrix[rows], eta - _offset(big)])
    found, outside = spans.coefficients_of(design, big.role, targets)
    if outside[:-1].any():
        lacking = np.array(small.coefficient_labels)[outside[:-1]].tolist()
        _refuse(f"this one's {name} submodel lacks {first_few(lacking)}")
    if outside[-1]:
        _refuse(f"the offsets of their {name} submodels differ")
    labels, at = big.coefficient_labels, found[:, -1]
    equations = spans.equations_of(found[:, :-1], spans.units_of(predictor), labels, at)
    return equations, dict(zip(labels, at.tolist(), strict=True))


def _fixed_name(link: Link) -> str | None:
    names = [name for name, lam in link.nests.items() if tuple(lam) == link.lam]
    return names[0] if names else None if link.shapes else link.name


def _shapes(
    big: Submodel, small: Submodel, params: dict[str, float]
) -> tuple[list[Equation], dict[str, float]]:
    name, why = _fixed_name(small.link), f"{big.link!r} does not nest {small.link!r}"
    if name is not None and name == _fixed_name(big.link):
        return [], {}
    if type(big.link) is type(small.link):
        lam = small.link.lam
    else:
        lam = big.link.nests.get(name or "") or _refuse(why)
    if any(ours not in (None, theirs) for ours, theirs in zip(big.link.lam, lam, strict=True)):
        _refuse(why)
    equations, values = [], {}
    for i, label in zip(big.free, big.shape_labels, strict=True):
        values[label] = params[label] if (held := lam[i]) is None else held
        if not big.link.bounds[i][0] <= values[label] <= big.link.bounds[i][1]:
            _refuse(f"its {label}, {values[label]:g}, lies outside this one's bounds")
        equations += [Equation({label: 1.0}, values[label])] * (held is not None)
    return equations, values


def _components(
    larger: Fitted, smaller: Fitted, params: dict[str, float]
) -> tuple[list[Equation], dict[str, float]]:
    ours, theirs = (
        list(each.likelihood.layout.component_at.values()) for each in (larger, smaller)
    )
    labels = [each.label for each in ours]
    if lacking := [each.label for each in theirs if each.label not in labels]:
        _refuse(f"this one lacks {first_few(lacking)}")
    values = {label: params.get(label, 0.0) for label in labels}
    # A correlation goes with its sd, and needs no equation then.
    theta, layout = larger.estimate.theta.copy(), larger.likelihood.layout
    theta[layout.components] = [each.is_sd and each.label in params for each in ours]
    unidentified = [
        layout.labels[i] for i, means in larger.likelihood.singular(theta).items() if not means
    ]
    return [
        Equation({label: 1.0}) for label in labels if label not in [*params, *unidentified]
    ], values
