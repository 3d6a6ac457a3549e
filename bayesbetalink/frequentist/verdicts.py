"""What a user must be told about where a fit ended."""

from collections.abc import Sequence

import numpy as np

from bayesbetalink.errors import ConvergenceWarning, InferenceWarning, LinkWarning, first_few, warn
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.frequentist.optimise.maximise import link_status, on_a_plateau
from bayesbetalink.likelihood.advice import has_shapes, simplify
from bayesbetalink.likelihood.estimate import (
    BOUNDARY,
    HELD,
    INTERIOR,
    LIMITS,
    RUNAWAY,
    UNIDENTIFIED,
    Estimate,
)
from bayesbetalink.likelihood.interface import Likelihood

NO_INFERENCE = "The fit did not converge, so it gives no interval or p-value."
UNCORRECTED = (
    "Laplace's error could not be corrected here, so ℓ and the sds may be off. Check them with "
    "model.sample()."
)
# The log φ below which nearly every count is 0 or n.
_ALL_OR_NONE = -10.0
_WORDS = {np.inf: "plus infinity", -np.inf: "minus infinity"}


def not_converged(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if estimate.converged:
        return []
    opening = f"The fit did not converge in {estimate.steps} steps, so it has no inference."
    default = "use the default fit" * (has_shapes(likelihood) and not likelihood.is_penalised)
    if not (why := likelihood.failure(estimate)) and estimate.cut_short:
        return [f"{opening} {simplify(likelihood, 'raise max_steps')}"]
    why = why or "No step raises ℓ any further: look for rows of extreme weight or leverage."
    return [f"{opening} {why} {simplify(likelihood, default, 'use model.sample()')}"]


def _shapes(likelihood: Likelihood, estimate: Estimate) -> dict[str, str]:
    """Each λ's value in words, with the name of the link that it gives."""
    params, found = likelihood.layout.params(estimate.theta), dict[str, str]()
    for submodel in likelihood.submodels:
        lam = tuple(params[likelihood.layout.in_theta[submodel.role].shapes])
        names = (key for key, at in submodel.link.nests.items() if tuple(at) == lam)
        name = "".join(f" (the {each})" for each in names)
        found |= {k: f"{v:.4g}{name}" for k, v in zip(submodel.shape_labels, lam, strict=True)}
    return found


def shapes_at_limits(likelihood: Likelihood, estimate: Estimate, for_errors: Estimate) -> list[str]:
    """In `for_errors`, a λ is interior if the covariance allows for it."""
    layout, is_level = likelihood.layout, on_a_plateau(likelihood, estimate)
    lam, values = layout.params(estimate.theta)[layout.shapes], _shapes(likelihood, estimate)
    found: dict[str, list[str]] = {}
    for j, (label, status) in enumerate(link_status(likelihood, estimate).items()):
        if status not in LIMITS:
            continue
        if np.isclose(lam[j], layout.lambda_bounds[j]).any():
            side = "lower" if status == BOUNDARY else "upper"
            what = f"{label} is at its {side} limit, {values[label]}"
        else:
            why = "ℓ is level" if is_level[j] else "σ collapses"
            what = f"{label} is stopped at {values[label]}, as {why} beyond it"
            what += " (if y was rounded, pass resolution=)" * (not is_level[j])
        if for_errors.status[j] == INTERIOR:
            so = "The errors allow for its uncertainty."
        elif _has_run_away(estimate):
            so = (
                "The errors take it as known, and can be far too small. Use the default fit, a "
                "fixed link or model.sample()."
            )
        else:
            so = "The errors take it as known."
        found.setdefault(so, []).append(what)
    return [f"{'; '.join(each)}. {so}" for so, each in found.items()]


def _has_run_away(estimate: Estimate) -> bool:
    return RUNAWAY in estimate.status or estimate.capped


def _of_sigma(likelihood: Likelihood, estimate: Estimate) -> list[int]:
    """The infinite coefficients that take σ to 0, where that is a model like any other."""
    at = likelihood.layout.in_theta[DISPERSION].coefficients
    own = [i for i in estimate.infinite if at.start <= i < at.stop]
    if not own or not likelihood.family.can_vanish:
        return []
    return own * bool(likelihood.outputs(estimate.theta_u)[1].min() > _ALL_OR_NONE)


def no_dispersion(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if not (own := _of_sigma(likelihood, estimate)):
        return []
    where = "" if likelihood.design.is_constant(DISPERSION) else " in some rows"
    labels = first_few([likelihood.layout.labels[i] for i in own])
    return [
        f"σ is 0{where} (boundary): the counts vary no more than binomial ones. So there is no "
        f"finite {labels}, and the other errors are the binomial's."
    ]


def all_in_series(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if not likelihood.design.has_series(MEAN):
        return []
    return [
        "σ is next to 0 (boundary), since the series takes all the variation. So γ has no useful "
        "estimate, and each row's fitted value is its y."
    ] * bool(np.median(likelihood.leverage(estimate.x)) > 0.99)


def at_infinity(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if not (infinite := estimate.infinite.keys() - _of_sigma(likelihood, estimate)):
        return []
    labels, at = likelihood.layout.labels, likelihood.response.places
    found = first_few(
        [
            f"{labels[i]} is {_WORDS.get(value, 'undetermined')}"
            for i, value in estimate.infinite.items()
            if i in infinite
        ]
    )
    empty = " or ".join(repr(m) for m in likelihood.family.masses if not getattr(at, m).any())
    cause = (
        f"no row lies at the mass {empty}. Leave that out of masses="
        if empty
        else "the terms tell some rows at a limit from all others, as when a level is all 0s or "
        "has none. Merge such levels or drop the term"
    )
    if likelihood.response.noun:
        cause = (
            "some rows fit perfectly, as when a level is all at one limit or all in one class, or "
            "every count is 0 or n. Merge such levels or drop the term"
        )
    return [
        f"{found} (boundary), because {cause}, or use model.sample(). What rests on such a "
        "coefficient has no Wald figures."
    ]


def _on_bounds(likelihood: Likelihood, estimate: Estimate) -> list[int]:
    """A smooth whose sd is 0 is a straight line, which its edf says."""
    return [i for i, means in estimate.singular.items() if means and i not in likelihood.smoothing]


def components_on_bounds(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    layout, found, flat = likelihood.layout, [], []
    for i in _on_bounds(likelihood, estimate):
        if estimate.theta[i] in layout.limits(i):
            found.append(f"{layout.labels[i]} is {estimate.theta[i]:g}")
        else:
            flat.append(layout.labels[i])
    if flat:
        found.append(f"the matrix of {first_few(flat, 2)} is singular")
    if not found:
        return []
    return [f"On a boundary, as is common with few or similar groups: {first_few(found)}."]


def pinned_shapes(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    """Which λ stay where they are, and so under which link the figures stand."""
    rounded = ". If y was rounded, pass resolution=" * (not likelihood.response.noun)
    reasons = {
        UNIDENTIFIED: "These terms fit alike under any λ",
        HELD: "No maximum leaves it free, as with tied responses" + rounded,
    }
    status, values, notes = link_status(likelihood, estimate), _shapes(likelihood, estimate), []
    for kind, why in reasons.items():
        if held := [
            f"{label} is held at {values[label]}" for label in status if status[label] == kind
        ]:
            notes.append(f"{' and '.join(held)}. {why}.")
    return notes


def blurred_unidentified(labels: Sequence[str]) -> list[str]:
    """The same, where priors keep such a λ moving."""
    return [
        f"These terms fit equally well under every λ, so {' and '.join(labels)} "
        f"{'is' if len(labels) == 1 else 'are'} unidentified and placed by the priors alone, and "
        "the coefficients blur over λ. Report impacts or predictions, or use a fixed link."
    ] * bool(labels)


def conditional(likelihood: Likelihood, estimate: Estimate, has_degrees: bool) -> list[str]:
    """The mark that every table of standard errors carries."""
    status = link_status(likelihood, estimate)
    held = [label for label in status if status[label] in LIMITS]
    if not has_degrees:  # REML's degrees of freedom allow for such a variance component
        held += [likelihood.layout.labels[i] for i in _on_bounds(likelihood, estimate)]
    if not held:
        return []
    return [f"Errors are conditional on {' and '.join(held)}, and can be far too small."]


def singular(likelihood: Likelihood, root: np.ndarray, cov_type: str) -> list[str]:
    if np.isfinite(root).all():
        return []
    other = "use cov_type='expected'" * (
        cov_type != "expected"
        and not (likelihood.design.random_terms or likelihood.response.is_survey)
        and likelihood.family.has_expected
    )
    if likelihood.design.groups and not likelihood.family.has_expected:
        return [
            "There are no standard errors, since the Laplace approximation is poor here, as when "
            "most groups stay within one class. Use model.sample()."
        ]
    return [
        "The information is not positive definite at the estimate, so there are no standard "
        f"errors. {simplify(likelihood, other)}"
    ]


def announce(likelihood: Likelihood, estimate: Estimate, root: np.ndarray, cov_type: str) -> None:
    """One warning of each kind that the user must act on."""
    for message in not_converged(likelihood, estimate):
        warn(message, ConvergenceWarning)
    if not estimate.converged:
        return
    if _has_run_away(estimate) and not likelihood.is_penalised:
        warn(" ".join(shapes_at_limits(likelihood, estimate, estimate)), LinkWarning)
    for message in at_infinity(likelihood, estimate) + singular(likelihood, root, cov_type):
        warn(message, InferenceWarning)
