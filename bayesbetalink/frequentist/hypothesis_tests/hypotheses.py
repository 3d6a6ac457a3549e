"""The null hypotheses that users can state, as elements of θ to hold."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.design.design import Predictor
from bayesbetalink.errors import BetaLinkError, DataError, check_choice
from bayesbetalink.families.roles import MEAN
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation, matrix_of, reduced
from bayesbetalink.frequentist.optimise.maximise import (
    link_status,
    maximise_near,
    pinned,
    refit,
    restrict,
)
from bayesbetalink.frequentist.verdicts import pinned_shapes
from bayesbetalink.likelihood.estimate import HELD, PINNED, UNIDENTIFIED, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.layout import Layout


class Statement(NamedTuple):
    """A hypothesis, by the labels of the parameters."""

    equations: Sequence[Equation]
    #: θ at or near the maximum under it, if that is known.
    start: Mapping[str, float] | None = None
    #: Equations that hold under the alternative too. Each starts with a label of its own.
    without: Sequence[Equation] = ()


class Null(NamedTuple):
    """A fitted model, and the elements of its θ that a hypothesis holds."""

    likelihood: Likelihood
    estimate: Estimate
    held: dict[int, float]
    notes: tuple[str, ...] = ()
    statement: Statement = Statement([])

    @property
    def start(self) -> np.ndarray:
        """Where the restricted fit sets out from. A λ that is held stays where it is."""
        start, layout = self.statement.start, self.likelihood.layout
        pairs = zip(layout.shape_labels, self.estimate.status, strict=True)
        lacking = set(start or ()) - set(layout.labels)
        if start is None or lacking or any(status in PINNED for _, status in pairs):
            return self.estimate.theta
        return self._basis @ [start[label] for label in layout.labels]

    @property
    def _basis(self) -> np.ndarray:
        return _basis(self.likelihood.layout, self.statement.equations)

    def by_label(self, theta: np.ndarray) -> dict[str, float]:
        """A θ of this likelihood, as the model that was fitted would hold it."""
        pairs = zip(self.likelihood.layout.labels, np.linalg.solve(self._basis, theta), strict=True)
        found = dict(pairs)
        for (first, _), *others in (each.weights.items() for each in self.statement.without):
            found[first] = -sum(weight * found[label] for label, weight in others)
        return found


#: States a null for any fit of a model, as a bootstrap must for each of its samples.
StateNull = Callable[[Likelihood, Estimate], Null]


def is_separable(likelihood: Likelihood, statement: Statement) -> bool:
    """Whether each equation holds one parameter, or only the coefficients of one submodel."""
    parts = [set(each.coefficient_labels) for each in likelihood.submodels]
    return all(
        len(each.weights) == 1 or any(each.weights.keys() <= part for part in parts)
        for each in reduced(statement.equations)
    )


def stated(
    likelihood: Likelihood, estimate: Estimate, statement: Statement, hold_links: bool | str
) -> Null:
    statement = statement._replace(equations=reduced(statement.equations))
    values = {next(iter(each.weights)): each.value for each in statement.equations}
    estimate = _with_unidentified_at(likelihood, estimate, held_values(likelihood.layout, values))
    likelihood, estimate, notes = with_links_held(likelihood, estimate, values, hold_links)
    notes += pinned_shapes(likelihood, estimate)
    status = link_status(likelihood, estimate)
    tested = [likelihood.layout.labels.index(each) for each in values if status.get(each) == HELD]
    likelihood = pinned(likelihood, estimate, but=tested)
    if statement.without:
        likelihood, estimate = _rebased(likelihood, estimate, statement.without)
        firsts = (next(iter(each.weights)) for each in statement.without)
        zeros = held_values(likelihood.layout, dict.fromkeys(firsts, 0.0))
        _, likelihood, estimate = restrict(likelihood, estimate.theta, zeros)
        likelihood = pinned(likelihood, estimate)
    if any(len(each.weights) > 1 for each in statement.equations):
        likelihood, estimate = _rebased(likelihood, estimate, statement.equations)
    held = held_values(likelihood.layout, values)
    return Null(likelihood, estimate, held, tuple(notes), statement)


def with_links_held(
    likelihood: Likelihood, estimate: Estimate, tested: Collection[str], hold_links: bool | str
) -> tuple[Likelihood, Estimate, list[str]]:
    """The fit under `hold_links`, and a note of that."""
    shapes = [label for label in likelihood.layout.shape_labels if label not in tested]
    if isinstance(hold_links, str):
        check_choice("λ to hold", hold_links, shapes)
        shapes = [hold_links]
    if not (hold_links and shapes):
        return likelihood, estimate, []
    note = f"The tests are conditional on {' and '.join(shapes)}, held at the estimate."
    return *_holding_shapes(likelihood, estimate, shapes), [note]


def _basis(layout: Layout, equations: Sequence[Equation]) -> np.ndarray:
    """The matrix that puts each equation's left side in the place of its first parameter."""
    basis = np.eye(layout.size)
    places = [layout.labels.index(next(iter(each.weights))) for each in equations]
    basis[places] = matrix_of(equations, layout.labels)
    return basis


def _rebased(
    likelihood: Likelihood, estimate: Estimate, equations: Sequence[Equation]
) -> tuple[Likelihood, Estimate]:
    """The same fit in those parameters. Its working vector does not change."""
    basis, predictors = _basis(likelihood.layout, equations), {}
    for role, old in likelihood.design.predictors.items():
        at = likelihood.layout.in_theta[role].coefficients
        matrix = np.linalg.solve(basis[at, at].T, old.matrix.T).T
        whitener = basis[at, at] @ old.to_coefficients
        predictors[role] = replace(old, matrix=matrix, to_coefficients=whitener)
    lost = np.flatnonzero(basis[:, list(estimate.infinite)].any(axis=1)).tolist()
    infinite = {i: estimate.infinite.get(i, np.nan) for i in lost}
    rebased = likelihood.on(likelihood.design.with_predictors(predictors))
    return rebased, estimate._replace(theta=basis @ estimate.theta, infinite=infinite)


def _with_unidentified_at(
    likelihood: Likelihood, estimate: Estimate, held: Mapping[int, float]
) -> Estimate:
    """The same fit, expressed at the hypothesis' value of any λ that it cannot identify."""
    shapes = estimate.theta[likelihood.layout.shapes].copy()
    for j, status in enumerate(estimate.status):
        if status == UNIDENTIFIED:
            shapes[j] = held.get(likelihood.layout.shapes.start + j, shapes[j])
    if (shapes == estimate.theta[likelihood.layout.shapes]).all():
        return estimate
    return maximise_near(likelihood, likelihood.warm_start(estimate.theta), shapes)


def check_value(label: str, value: Any) -> None:
    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise BetaLinkError(f"{label} must be held at a finite number, not {value!r}.")


def held_values(layout: Layout, values: Mapping[str, float]) -> dict[int, float]:
    """Position in θ and value there, from labels with values."""
    held = {}
    for label, value in values.items():
        check_choice("parameter", label, layout.labels)
        check_value(label, value)
        i = layout.labels.index(label)
        low, high = layout.limits(i)
        if not low <= value <= high:
            other = "" if i in layout.component_at else ", or give the link wider bounds="
            raise BetaLinkError(
                f"{label} = {value:g} lies outside its bounds, [{low:g}, {high:g}]. Choose a value "
                f"inside{other}."
            )
        held[i] = float(value) ** layout.powers[i]
    return held


def nested_links(
    likelihood: Likelihood, null: str | tuple[str | None, str | None]
) -> tuple[dict[str, float], dict[str, str]]:
    """The values of λ at which the links are these fixed ones, and `BetaModel`'s arguments."""
    hypothesis, arguments = dict[str, float](), {}
    names = [null] * len(likelihood.linked) if isinstance(null, str) else null
    for submodel, name in zip(likelihood.linked, names, strict=True):
        if name is None or not submodel.free:
            continue
        link = submodel.link
        nested = {
            other: lam
            for other, lam in link.nests.items()
            if all(held in (None, value) for held, value in zip(link.lam, lam, strict=True))
        }
        if name not in nested:
            raise BetaLinkError(
                f"The {submodel.role.name}'s link, {link!r}, does not nest {name!r}. It nests: "
                f"{', '.join(nested) or 'none'}. Name one of those, or use compare on two fits."
            )
        arguments["link" if submodel.role is MEAN else f"{submodel.role.name}_link"] = name
        hypothesis |= dict(
            zip(submodel.shape_labels, (nested[name][i] for i in submodel.free), strict=True)
        )
    if not hypothesis:
        raise BetaLinkError("No link here has a free λ to test. Fit a family such as aranda_ordaz.")
    return hypothesis, arguments


def _holding_shapes(
    likelihood: Likelihood, estimate: Estimate, labels: Iterable[str]
) -> tuple[Likelihood, Estimate]:
    """The same fit, as that of a model in which these λ are known."""
    held = {i: estimate.theta[i] for i in map(likelihood.layout.labels.index, labels)}
    return likelihood.holding(held), restrict(likelihood, estimate.theta, held).estimate


def reset(likelihood: Likelihood, estimate: Estimate) -> Null:
    """The fit with η̂₁² in the mean and the dispersion and each λ held, and the null without it."""
    if estimate.infinite:
        raise BetaLinkError(
            "RESET cannot be run where a coefficient is infinite. Merge levels or drop its term"
            + ("; at σ = 0, test a curve as a term." if likelihood.family.can_vanish else ".")
        )
    fixed, start = _holding_shapes(likelihood, estimate, likelihood.layout.shape_labels)
    design = fixed.design
    mean, layout = fixed.submodels[0], fixed.layout
    square = mean.eta(start.x[layout.in_working[mean.role].coefficients]) ** 2
    predictors, theta, added = {}, [], []
    for role, predictor in design.predictors.items():
        theta += list(start.theta[layout.in_theta[role].coefficients])
        if not role.has_link:
            continue
        try:
            matrix, labels = np.column_stack([predictor.matrix, square]), [*predictor.labels, "η²"]
            predictors[role] = Predictor.build(
                matrix, labels, predictor.offset, design.response.weights
            )
        except DataError:
            continue  # η̂₁² adds nothing to this submodel, and so no degree of freedom
        added.append(len(theta))
        theta.append(0.0)
    theta += list(start.theta[layout.components])
    if not added or design.nobs <= len(theta):
        raise BetaLinkError(
            "RESET cannot be run: the squared linear predictor is collinear with the terms, or "
            "there are too few rows to add it. It needs a covariate that takes several values."
        )
    larger = fixed.on(design.with_predictors(predictors))
    return Null(
        larger, refit(larger, larger.layout.working(np.array(theta))), dict.fromkeys(added, 0.0)
    )
