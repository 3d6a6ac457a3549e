"""The null hypotheses that users can state, as elements of θ to hold."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Predictor
from ..errors import BetaLinkError, DataError, check_choice
from ..likelihood.joint import Likelihood
from .estimate import UNIDENTIFIED, Estimate, maximise_near, pinned, refit, restrict

Hypothesis = Mapping[str, float] | Iterable[str] | str


class Null(NamedTuple):
    """A fitted model, and the elements of its θ that a hypothesis holds."""

    likelihood: Likelihood
    estimate: Estimate
    held: dict[int, float]
    notes: tuple[str, ...] = ()


def stated(
    likelihood: Likelihood, estimate: Estimate, hypothesis: Hypothesis, hold_links: bool | str
) -> Null:
    held = held_values(likelihood, hypothesis)
    estimate = _with_idle_shapes_at(likelihood, estimate, held)
    shapes = [
        label
        for i, label in enumerate(likelihood.labels)
        if i >= likelihood.shapes.start and i not in held
    ]
    if isinstance(hold_links, str):
        check_choice("λ to hold", hold_links, shapes)
        shapes = [hold_links]
    if not (hold_links and shapes):
        return Null(pinned(likelihood, estimate), estimate, held)
    fixed, estimate = holding_shapes(likelihood, estimate, shapes)
    note = f"The tests are conditional on {' and '.join(shapes)}, held at the estimate."
    return Null(pinned(fixed, estimate), estimate, held_values(fixed, hypothesis), (note,))


def _with_idle_shapes_at(
    likelihood: Likelihood, estimate: Estimate, held: Mapping[int, float]
) -> Estimate:
    """The same fit, expressed at the hypothesis' value of any λ that it cannot identify."""
    shapes = estimate.theta[likelihood.shapes].copy()
    for j, status in enumerate(estimate.status):
        if status == UNIDENTIFIED:
            shapes[j] = held.get(likelihood.shapes.start + j, shapes[j])
    if (shapes == estimate.theta[likelihood.shapes]).all():
        return estimate
    return maximise_near(likelihood, likelihood.outputs(estimate.theta), shapes)


def held_values(likelihood: Likelihood, hypothesis: Any) -> dict[int, float]:
    """Position in θ and value there, from labels with values, or labels to hold at 0."""
    if not isinstance(hypothesis, Iterable):
        raise BetaLinkError("A hypothesis names parameters, as in {'beta[x]': 0} or ['beta[x]'].")
    if not hasattr(hypothesis, "items"):
        hypothesis = dict.fromkeys([hypothesis] if isinstance(hypothesis, str) else hypothesis, 0.0)
    held = {}
    for label, value in hypothesis.items():
        check_choice("parameter", label, likelihood.labels)
        i = likelihood.labels.index(label)
        low, high = limits(likelihood, i)
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise BetaLinkError(f"{label} must be held at a finite number, not {value!r}.")
        if not low <= value <= high:
            raise BetaLinkError(
                f"{label} = {value:g} lies outside its bounds, [{low:g}, {high:g}]. Choose a value "
                "inside, or give the link wider bounds=."
            )
        held[i] = float(value) ** likelihood.powers[i]
    if not held:
        raise BetaLinkError("The hypothesis is empty. Name a parameter, as in {'beta[x]': 0}.")
    return held


def limits(likelihood: Likelihood, i: int) -> tuple[float, float]:
    """The bounds of one parameter, on the user's scale."""
    pairs = [part.link.bounds[j] for part in likelihood.submodels for j in part.free]
    return pairs[i - likelihood.shapes.start] if i >= likelihood.shapes.start else (-np.inf, np.inf)


def nested_links(
    likelihood: Likelihood, null: str | tuple[str | None, str | None]
) -> dict[str, float]:
    """The values of λ at which the links are these fixed ones."""
    hypothesis: dict[str, float] = {}
    names = (null, null) if isinstance(null, str) else null
    for part, name in zip(likelihood.submodels, names, strict=True):
        if name is None or not part.free:
            continue
        link = part.link
        nested = {
            other: lam
            for other, lam in link.nests.items()
            if all(held in (None, value) for held, value in zip(link.lam, lam, strict=True))
        }
        if name not in nested:
            raise BetaLinkError(
                f"The {part.name}'s link, {link!r}, does not nest {name!r}. It nests: "
                f"{', '.join(nested) or 'none'}. Name one of those, or use compare on two fits."
            )
        hypothesis |= dict(
            zip(part.shape_labels, (nested[name][i] for i in part.free), strict=True)
        )
    if not hypothesis:
        raise BetaLinkError("No link here has a free λ to test. Fit a family such as aranda_ordaz.")
    return hypothesis


def holding_shapes(
    likelihood: Likelihood, estimate: Estimate, labels: Iterable[str]
) -> tuple[Likelihood, Estimate]:
    """The same fit, as that of a model in which these λ are known."""
    shapes = map(likelihood.labels.index, labels)
    restricted = restrict(likelihood, estimate.theta, {i: estimate.theta[i] for i in shapes})
    return restricted.likelihood, restricted.estimate


def reset(likelihood: Likelihood, estimate: Estimate) -> Null:
    """The fit with η̂₁² added to both submodels and each λ held, and the null that removes it."""
    fixed, start = holding_shapes(likelihood, estimate, likelihood.labels[likelihood.shapes])
    design = fixed.design
    square = fixed.submodels[0].eta(start.x[fixed.in_working[0][0]]) ** 2
    predictors, theta, added = [], [], []
    for part, (coefficients, _) in zip(fixed.submodels, fixed.in_theta, strict=True):
        predictor = part.predictor
        theta += list(start.theta[coefficients])
        try:
            matrix, labels = np.column_stack([predictor.matrix, square]), [*predictor.labels, "η²"]
            predictor = Predictor.build(matrix, labels, predictor.offset, design.weights)
        except DataError:
            pass  # η̂₁² adds nothing to this submodel, and so no degree of freedom
        else:
            added.append(len(theta))
            theta.append(0.0)
        predictors.append(predictor)
    if not added or design.nobs <= len(theta):
        raise BetaLinkError(
            "RESET cannot be run: the squared linear predictor is collinear with the terms, or "
            "there are too few rows to add it. It needs a covariate that takes several values."
        )
    larger = replace(fixed, design=replace(design, mean=predictors[0], dispersion=predictors[1]))
    return Null(larger, refit(larger, larger.working(np.array(theta))), dict.fromkeys(added, 0.0))
