"""What a user must be told about where a fit ended."""

import numpy as np

from ..errors import ConvergenceWarning, InferenceWarning, LinkWarning, warn
from ..likelihood.joint import Likelihood
from .estimate import BOUNDARY, INTERIOR, RUNAWAY, Estimate, has_collapsed, link_status


def not_converged(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    if estimate.converged:
        return []
    opening = (
        f"The fit did not converge in {estimate.steps} steps, so its figures are not reliable."
    )
    if has_collapsed(likelihood, estimate.x, estimate.evaluation):
        return [
            f"{opening} σ collapses on a few rows, such as tied responses, and ℓ grows as it does. "
            "Use a fixed dispersion link, fewer dispersion terms, or model.sample()."
        ]
    return [f"{opening} Hold λ, use fewer terms, or raise max_steps."]


def irregular_shapes(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    lam = (estimate.theta ** (1 / likelihood.powers))[likelihood.shapes]
    found = []
    for (label, status), value, (low, high) in zip(
        link_status(likelihood, estimate).items(), lam, _bounds(likelihood), strict=True
    ):
        if status not in (BOUNDARY, RUNAWAY, INTERIOR):
            found.append(f"{label} is unidentified: every value fits these terms equally well")
        elif status != INTERIOR and not np.isclose(value, [low, high]).any():
            found.append(f"{label} is stopped at {value:.4g} ({status}), as σ collapses beyond it")
        elif status != INTERIOR:
            side = "lower" if status == BOUNDARY else "upper"
            found.append(f"{label} is at its {side} limit, {value:g} ({status})")
    if not found:
        return []
    return [
        f"{'; '.join(found)}. Such a λ has no Wald figures. Fix it with a fixed link or lam=, use "
        "a prior with fit(method='map', priors='default'), or use model.sample()."
    ]


def _bounds(likelihood: Likelihood) -> np.ndarray:
    return (likelihood.shape_bounds ** (1 / likelihood.powers[likelihood.shapes])).T


def conditional(likelihood: Likelihood, estimate: Estimate) -> list[str]:
    """The mark that every table of standard errors carries."""
    if estimate.converged and estimate.status.count(INTERIOR) == len(estimate.status):
        return []
    notes = [] if estimate.converged else ["The fit did not converge."]
    held = [label for label, s in link_status(likelihood, estimate).items() if s != INTERIOR]
    if held:
        notes.append(
            f"Standard errors, intervals and tests are conditional on {' and '.join(held)}, held "
            "at the estimate, and can be far too narrow."
        )
    return notes


def singular(root: np.ndarray, cov_type: str) -> list[str]:
    if np.isfinite(root).all():
        return []
    other = "" if cov_type == "expected" else ", or use cov_type='expected'"
    return [
        "The information is not positive definite at the estimate, so there are no standard "
        f"errors. Hold λ or use fewer terms{other}."
    ]


def announce(likelihood: Likelihood, estimate: Estimate, root: np.ndarray, cov_type: str) -> None:
    """One warning of each kind that applies."""
    for message in not_converged(likelihood, estimate):
        warn(message, ConvergenceWarning)
    if estimate.status.count(INTERIOR) < len(estimate.status):
        warn(irregular_shapes(likelihood, estimate)[0], LinkWarning)
    for message in singular(root, cov_type) if estimate.converged else ():
        warn(message, InferenceWarning)
