"""A fit's tables of intervals: for the parameters, their profiles, the link and the residuals."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import InferenceWarning, check_alpha, check_choice, warn
from bayesbetalink.estimands.link_curve import LinkCurve
from bayesbetalink.frequentist import residuals, sandwich, verdicts
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.inference import coefficients, profile
from bayesbetalink.frequentist.optimise.maximise import pinned
from bayesbetalink.frequentist.recipe import REGULARISED
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.progress import Progress, tracked
from bayesbetalink.tables import also_noted, noted


def conf_int(
    fitted: Fitted, alpha: float, method: str, names: Sequence[str] | None
) -> pd.DataFrame:
    check_alpha(alpha)
    check_choice("method", method, ("wald", "profile"))
    labels = fitted.likelihood.layout.labels
    chosen = labels if names is None else [names] if isinstance(names, str) else list(names)
    for label in chosen:
        check_choice("parameter", label, labels)
    if method == "wald":
        parameters = coefficients.parameters(fitted)
        return fitted.uncertainty.table([parameters], alpha, ("lower", "upper")).loc[chosen]
    fitted.likelihood.design.check_not_a_survey("A profile", "Use conf_int() as it is.")
    mle = fitted.maximum("A profile interval", reached=True)
    if mle.recipe.groups is not None:
        why = sandwich.ignoring_clusters("A profile interval", "Use method='wald', or bootstrap().")
        return _withheld(pd.DataFrame(index=chosen), why)
    notes = [*_about_likelihood(mle, "Profile intervals take"), *from_the_mle(fitted)]
    return also_noted(_by_profile(mle, chosen, alpha), notes)


def from_the_mle(fitted: Fitted) -> list[str]:
    """The note beneath what a REML fit answers from the MLE."""
    is_corrected = fitted.has_groups and not fitted.recipe.is_rough
    which = "with Laplace's error corrected" if is_corrected else "as from method='mle'"
    return [f"These are the MLE's figures, {which}."] * fitted.is_reml


def _about_likelihood(mle: Fitted, subject: str) -> list[str]:
    held = verdicts.pinned_shapes(mle.likelihood, mle.estimate)
    return held + sandwich.ignoring_sandwich(subject, mle.recipe.cov_type)


def _by_profile(mle: Fitted, labels: list[str], alpha: float) -> pd.DataFrame:
    places = [mle.likelihood.layout.labels.index(label) for label in labels]
    interval = partial(profile.interval, mle.likelihood, mle.estimate, alpha=alpha)
    found = tracked(interval, places, "Profiles")
    ends = np.array([limits for limits, _ in found]).reshape(-1, 2)
    notes = []
    if np.isinf(ends).any():
        notes.append("An infinite limit means that the data set none within the bounds of λ.")
    if np.isnan(ends).any():
        notes.append("A limit is NaN where the fits along the profile did not converge.")
    if higher := [label for label, (_, rose) in zip(labels, found, strict=True) if rose]:
        notes.append(
            f"The profile of {', '.join(higher)} rises above the fit, which is a local maximum: "
            "see check_maximum(). The limits are measured from the fit."
        )
    return noted(pd.DataFrame(ends, labels, ["lower", "upper"]), notes)


def profile_of(fitted: Fitted, name: str, values: Any) -> pd.DataFrame:
    fitted.likelihood.design.check_not_a_survey("A profile", "Use conf_int().")
    mle = fitted.maximum("A profile")
    with Progress(None, "Profile"):
        table = profile.profile(mle.likelihood, mle.estimate, name, values)
    is_shape = name in mle.link_status  # and so is not held in its own profile
    notes = [] if is_shape else _about_likelihood(mle, "The profile takes")
    if mle.recipe.groups is not None:
        notes.append(sandwich.ignoring_clusters("Limits read off it", "Use conf_int()."))
    return also_noted(table, [*notes, *from_the_mle(fitted)])


def envelope(fitted: Fitted, n: int, kind: str | None, alpha: float, **run: Any) -> pd.DataFrame:
    likelihood: Any = pinned(fitted.likelihood, fitted.estimate)
    theta, index = fitted.estimate.theta, fitted.problem.source.index
    if fitted.recipe.estimator is REGULARISED:  # under ℓ alone, a refit's λ may run away
        shapes = likelihood.layout.shapes
        likelihood = likelihood.holding(dict(enumerate(theta[shapes], shapes.start)))
        theta = theta[: shapes.start]
    frame = residuals.envelope(likelihood, theta, index, n, kind, alpha, **run)
    if not fitted.estimate.converged:
        return _withheld(frame, verdicts.NO_INFERENCE)
    if fitted.recipe.groups is not None:
        cure = "Compare `observed` with `mean` alone."
        return _withheld(frame, sandwich.ignoring_clusters("The envelope", cure))
    return frame


def link_curve(fitted: Fitted, name: str, alpha: float) -> pd.DataFrame:
    submodel, recipe = fitted.likelihood.submodel(fitted.problem.role(name)), fitted.recipe
    has_profile = fitted.estimate.converged and recipe.estimator.is_mle and recipe.groups is None
    limits = conf_int(fitted, alpha, "profile" if has_profile else "wald", submodel.shape_labels)
    plausible = _shapes_within(submodel, limits)
    curve = LinkCurve(fitted.likelihood, submodel.role, fitted.estimate.theta_u, plausible)
    return curve.table(fitted.uncertainty, alpha)


def _shapes_within(submodel: Submodel, limits: pd.DataFrame) -> np.ndarray:
    """A grid of one submodel's ψ, a row a point, over its intervals and inside its bounds."""
    axes = []
    for i, (lower, upper) in zip(submodel.free, limits.to_numpy(), strict=True):
        low, high = submodel.link.bounds[i]
        axes.append(np.linspace(np.fmax(lower, low), np.fmin(upper, high), 9) ** submodel.power)
    return np.array(list(product(*axes)), float)


def _withheld(frame: pd.DataFrame, why: str) -> pd.DataFrame:
    warn(why, InferenceWarning)
    return noted(frame.assign(lower=np.nan, upper=np.nan), **frame.attrs | {"notes": [why]})
