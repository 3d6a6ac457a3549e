"""The null hypotheses that users can state, as elements of θ to hold."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.data.design import Predictor
from bayesbetalink.errors import BetaLinkError, DataError, check_choice
from bayesbetalink.estimators.mle.estimate import (
    UNIDENTIFIED,
    Estimate,
    maximise_near,
    pinned,
    refit,
    restrict,
)
from bayesbetalink.estimators.mle.verdicts import held_unidentified
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.objective import Objective

Hypothesis = Mapping[str, float] | Iterable[str] | str


class Null(NamedTuple):
    """A fitted model, and the elements of its θ that a hypothesis holds."""

    objective: Objective
    estimate: Estimate
    held: dict[int, float]
    notes: tuple[str, ...] = ()


#: States a null for any fit of a model, as a bootstrap must for each of its samples.
StateNull = Callable[[Likelihood, Estimate], Null]


def stated(
    likelihood: Likelihood, estimate: Estimate, hypothesis: Hypothesis, hold_links: bool | str
) -> Null:
    held = held_values(likelihood.layout, hypothesis)
    estimate = _with_idle_shapes_at(likelihood, estimate, held)
    shapes = [
        label
        for i, label in enumerate(likelihood.layout.labels)
        if i >= likelihood.layout.shapes.start and i not in held
    ]
    if isinstance(hold_links, str):
        check_choice("λ to hold", hold_links, shapes)
        shapes = [hold_links]
    notes = []
    if hold_links and shapes:
        likelihood, estimate = _holding_shapes(likelihood, estimate, shapes)
        held = held_values(likelihood.layout, hypothesis)
        notes.append(f"The tests are conditional on {' and '.join(shapes)}, held at the estimate.")
    notes += held_unidentified(likelihood, estimate)
    return Null(pinned(likelihood, estimate), estimate, held, tuple(notes))


def _with_idle_shapes_at(
    likelihood: Likelihood, estimate: Estimate, held: Mapping[int, float]
) -> Estimate:
    """The same fit, expressed at the hypothesis' value of any λ that it cannot identify."""
    shapes = estimate.theta[likelihood.layout.shapes].copy()
    for j, status in enumerate(estimate.status):
        if status == UNIDENTIFIED:
            shapes[j] = held.get(likelihood.layout.shapes.start + j, shapes[j])
    if (shapes == estimate.theta[likelihood.layout.shapes]).all():
        return estimate
    return maximise_near(likelihood, likelihood.guide(estimate.theta), shapes)


def held_values(layout: Layout, hypothesis: Any) -> dict[int, float]:
    """Position in θ and value there, from labels with values, or labels to hold at 0."""
    if not isinstance(hypothesis, Iterable):
        raise BetaLinkError("A hypothesis names parameters, as in {'beta[x]': 0} or ['beta[x]'].")
    if not hasattr(hypothesis, "items"):
        hypothesis = dict.fromkeys([hypothesis] if isinstance(hypothesis, str) else hypothesis, 0.0)
    held = {}
    for label, value in hypothesis.items():
        check_choice("parameter", label, layout.labels)
        i = layout.labels.index(label)
        low, high = layout.limits(i)
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise BetaLinkError(f"{label} must be held at a finite number, not {value!r}.")
        if not low <= value <= high:
            other = "" if i in layout.spread_at else ", or give the link wider bounds="
            raise BetaLinkError(
                f"{label} = {value:g} lies outside its bounds, [{low:g}, {high:g}]. Choose a value "
                f"inside{other}."
            )
        held[i] = float(value) ** layout.powers[i]
    if not held:
        raise BetaLinkError("The hypothesis is empty. Name a parameter, as in {'beta[x]': 0}.")
    return held


def nested_links(
    likelihood: Likelihood, null: str | tuple[str | None, str | None]
) -> dict[str, float]:
    """The values of λ at which the links are these fixed ones."""
    hypothesis: dict[str, float] = {}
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
        hypothesis |= dict(
            zip(submodel.shape_labels, (nested[name][i] for i in submodel.free), strict=True)
        )
    if not hypothesis:
        raise BetaLinkError("No link here has a free λ to test. Fit a family such as aranda_ordaz.")
    return hypothesis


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
            "RESET cannot be run where a coefficient is infinite. Merge levels or drop its term."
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
            predictors[role] = Predictor.build(matrix, labels, predictor.offset, design.weights)
        except DataError:
            continue  # η̂₁² adds nothing to this submodel, and so no degree of freedom
        added.append(len(theta))
        theta.append(0.0)
    theta += list(start.theta[layout.spreads])
    if not added or design.nobs <= len(theta):
        raise BetaLinkError(
            "RESET cannot be run: the squared linear predictor is collinear with the terms, or "
            "there are too few rows to add it. It needs a covariate that takes several values."
        )
    larger = fixed.on(design.with_predictors(predictors))
    return Null(
        larger, refit(larger, larger.layout.working(np.array(theta))), dict.fromkeys(added, 0.0)
    )
