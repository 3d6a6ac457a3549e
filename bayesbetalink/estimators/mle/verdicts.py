"""What a user must be told about where a fit ended."""

from collections.abc import Sequence

import numpy as np

from bayesbetalink.errors import ConvergenceWarning, InferenceWarning, LinkWarning, first_few, warn
from bayesbetalink.estimators.mle.estimate import (
    BOUNDARY,
    INTERIOR,
    LIMITS,
    UNIDENTIFIED,
    Estimate,
    link_status,
    on_a_plateau,
)
from bayesbetalink.families.masses.shares import places
from bayesbetalink.likelihood.groups.marginal import Marginal
from bayesbetalink.likelihood.joint import Likelihood

_WORDS = {np.inf: "plus infinity", -np.inf: "minus infinity"}


def not_converged(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if estimate.converged:
        return []
    opening = (
        f"The fit did not converge in {estimate.steps} steps, so its figures are not reliable."
    )
    if isinstance(likelihood, Marginal) and likelihood.is_flat(estimate.whole):
        return [
            f"{opening} The Laplace approximation breaks down, as the rows of some group fit two "
            "values of its effect. Use the logit, narrower bounds= for λ, or model.sample()."
        ]
    if likelihood.has_collapsed(estimate.x, estimate.evaluation):
        return [
            f"{opening} σ collapses on a few rows, such as tied responses, and ℓ grows as it does. "
            "Use a fixed dispersion link, fewer dispersion terms, or model.sample()."
        ]
    if estimate.cut_short:
        return [f"{opening} Hold λ, use fewer terms, or raise max_steps."]
    return [
        f"{opening} No step raises ℓ any further, so more will not help. Use fixed links or fewer "
        "dispersion terms, and look for rows of extreme weight or leverage."
    ]


def shapes_at_limits(likelihood: Likelihood, estimate: Estimate, for_errors: Estimate) -> list[str]:
    """In `for_errors`, a λ is interior if the covariance allows for it."""
    layout, is_level = likelihood.layout, on_a_plateau(likelihood, estimate)
    lam, found = layout.params(estimate.theta)[layout.shapes], dict[str, list[str]]()
    for j, (label, status) in enumerate(link_status(likelihood, estimate).items()):
        if status not in LIMITS:
            continue
        if np.isclose(lam[j], layout.lambda_bounds[j]).any():
            side = "lower" if status == BOUNDARY else "upper"
            what = f"{label} is at its {side} limit, {lam[j]:g} ({status})"
        else:
            why = "ℓ is level" if is_level[j] else "σ collapses"
            what = f"{label} is stopped at {lam[j]:.4g} ({status}), as {why} beyond it"
        if for_errors.status[j] == INTERIOR:
            found.setdefault("The errors allow for its uncertainty", []).append(what)
        else:
            found.setdefault("Such a λ has no Wald figures", []).append(what)
    return [
        f"{'; '.join(each)}. {so}. Fix it with a fixed link or lam=, use a prior with "
        "fit(method='map', priors='default'), or use model.sample()."
        for so, each in found.items()
    ]


def at_infinity(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if not estimate.infinite:
        return []
    labels, at = likelihood.layout.labels, places(likelihood.design.y)
    found = first_few(
        [
            f"{labels[i]} is {_WORDS.get(value, 'undetermined')}"
            for i, value in estimate.infinite.items()
        ]
    )
    empty = " or ".join(repr(m) for m in likelihood.family.masses if not getattr(at, m).any())
    cause = (
        f"no row lies at the mass {empty}. Leave that out of masses="
        if empty
        else "the terms tell some rows at a limit from all others, as when a level is all 0s or "
        "has none. Merge such levels or drop the term"
    )
    return [
        f"{found} (boundary), because {cause}, or use model.sample(). Such a coefficient has no "
        "Wald figures; its profile interval and likelihood-ratio test hold."
    ]


def spreads_on_bounds(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if not estimate.singular:
        return []
    found = []
    for i, means in estimate.singular.items():
        label, value = likelihood.layout.labels[i], estimate.theta[i]
        if not means:
            found.append(f"{label} then means nothing, and is shown as {value:g} (unidentified)")
        elif value in likelihood.layout.limits(i):
            found.append(f"{label} is {value:g} (boundary)")
        else:
            found.append(f"{label} is part of a singular matrix (boundary)")
    return [
        f"{'; '.join(found)}. That is common where groups are few or differ little, and does not "
        "show that they are alike. Such a parameter has no Wald figures, and the other errors take "
        "it as known. Use its profile interval, fewer group terms, or model.sample()."
    ]


def held_unidentified(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    """Which λ the terms leave nothing to do, and under which link the figures then stand."""
    if UNIDENTIFIED not in estimate.status:
        return []
    status, params = link_status(likelihood, estimate), likelihood.layout.params(estimate.theta)
    held = []
    for submodel in likelihood.submodels:
        lam = tuple(params[likelihood.layout.in_theta[submodel.role].shapes])
        name = "".join(
            f" (the {key})" for key, at in submodel.link.nests.items() if tuple(at) == lam
        )
        held += [
            f"{label} is unidentified and held at {value:.4g}{name}"
            for label, value in zip(submodel.shape_labels, lam, strict=True)
            if status[label] == UNIDENTIFIED
        ]
    return [
        f"These terms fit equally well under every λ, so {', and '.join(held)}. Coefficients, "
        "errors and tests are those of that link."
    ]


def blurred_unidentified(labels: Sequence[str]) -> list[str]:
    """The same, where priors keep such a λ moving."""
    return [
        f"These terms fit equally well under every λ, so {' and '.join(labels)} "
        f"{'is' if len(labels) == 1 else 'are'} unidentified and placed by the priors alone, and "
        "the coefficients blur over λ. Report impacts or predictions, or use a fixed link."
    ] * bool(labels)


def conditional(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    """The mark that every table of standard errors carries."""
    notes = [] if estimate.converged else ["The fit did not converge."]
    status = link_status(likelihood, estimate)
    held = [likelihood.layout.labels[i] for i in estimate.infinite]
    if held := held + [label for label in status if status[label] in LIMITS]:
        notes.append(
            f"Standard errors, intervals and tests are conditional on {' and '.join(held)}, held "
            "at the estimate, and can be far too narrow."
        )
    if bound := [likelihood.layout.labels[i] for i, means in estimate.singular.items() if means]:
        notes.append(f"Errors are conditional on {' and '.join(bound)}, held on the boundary.")
    return notes + held_unidentified(likelihood, estimate)


def singular(likelihood: Likelihood, root: np.ndarray, cov_type: str) -> list[str]:
    if np.isfinite(root).all():
        return []
    other = (
        "" if cov_type == "expected" or likelihood.design.groups else ", or use cov_type='expected'"
    )
    return [
        "The information is not positive definite at the estimate, so there are no standard "
        f"errors. Hold λ or use fewer terms{other}."
    ]


def announce(
    likelihood: Likelihood,
    estimate: Estimate,
    for_errors: Estimate,
    root: np.ndarray,
    cov_type: str,
) -> None:
    """One warning of each kind that applies."""
    for message in not_converged(likelihood, estimate):
        warn(message, ConvergenceWarning)
    if estimate.status.count(INTERIOR) < len(estimate.status):
        said = shapes_at_limits(likelihood, estimate, for_errors)
        warn(" ".join(said + held_unidentified(likelihood, estimate)), LinkWarning)
    for message in at_infinity(likelihood, estimate) + spreads_on_bounds(likelihood, estimate):
        warn(message, InferenceWarning)
    for message in singular(likelihood, root, cov_type) if estimate.converged else ():
        warn(message, InferenceWarning)
