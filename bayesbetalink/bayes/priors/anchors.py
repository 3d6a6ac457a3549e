"""Coordinates in which λ changes a link's shape, and not its level or slope.

η = g(m, λ) + g′(m, λ)·m(1 − m)·(b₀ + Qb), where m is the anchor and Q holds the centred, whitened
columns. So b is in logit units near m whatever λ is, and the coefficients are linear in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.design.design import Predictor, frozen
from bayesbetalink.design.random_terms import RandomTerm
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.frequentist.optimise.maximise import maximise
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.links import Logit

#: The submodels whose anchor point a user may set.
ANCHORED = ("mean", "dispersion")


class Anchor(NamedTuple):
    """One submodel's standardisation: coefficients = whitening·(constant·level + slope·b)."""

    #: m: a typical μ, or σ.
    value: float
    whitening: np.ndarray
    #: The constant's projection on the whitened columns; (1, 0, …) if they span it.
    constant: np.ndarray
    labels: tuple[str, ...]

    @property
    def centred(self) -> bool:
        """Whether b starts with a level b₀."""
        return bool((self.constant[:1] > 1 - 1e-9).any())

    @property
    def log_odds(self) -> float:
        return float(special.logit(self.value))


@dataclass(frozen=True, eq=False)
class Anchors:
    """The part of the prior that comes from the data. Pass it as `anchors=` to freeze it.

    `BetaModel.anchors` and `Posterior.anchors` make these.

    Attributes
    ----------
    mean, dispersion
        For each submodel its anchor point `value`, a typical μ or σ; the `whitening` of its
        columns; the `constant` in whitened coordinates; and the columns' `labels`.
    """

    #: By each role's name, and then by each grouping factor's `key_of`.
    by_name: Mapping[str, Anchor]

    @property
    def mean(self) -> Anchor:
        return self.by_name["mean"]

    @property
    def dispersion(self) -> Anchor:
        return self.by_name["dispersion"]

    def __repr__(self) -> str:
        return f"<Anchors at μ = {self.mean.value:.4g} and σ = {self.dispersion.value:.4g}>"


def key_of(term: RandomTerm) -> str:
    return f"groups of {term.title}"


def group_anchors(likelihood: Likelihood, value: float) -> dict[str, Anchor]:
    """Each factor's whitening. Its labels are those of its sds and correlations."""
    found = {}
    terms = likelihood.design.random_terms
    for term, whitening in zip(terms, likelihood.components.whitenings, strict=True):
        labels = tuple(term.component_labels)
        anchor = Anchor(float(value), frozen(whitening), frozen(np.zeros(len(whitening))), labels)
        found[key_of(term)] = anchor
    return found


def anchors_of(likelihood: Likelihood, given: Anchors | Mapping[str, float] | None) -> Anchors:
    """The frozen anchors, or those of these data with any that are given put in."""
    kept = given.by_name if isinstance(given, Anchors) else {}
    values = {name: each.value for name, each in kept.items()} or _values(likelihood, given)
    found = {}
    for role, predictor in likelihood.design.predictors.items():
        if role.name in kept:
            found[role.name] = _same_columns(kept[role.name], predictor.labels, role.name)
            continue
        # A mass has no λ to standardise, so its prior takes nothing more from the data.
        centre = special.expit(np.dot(role.centre, [1, special.logit(values["mean"])]))
        found[role.name] = _anchor(values.get(role.name, centre), predictor, likelihood)
    for name, own in group_anchors(likelihood, values["mean"]).items():
        found[name] = _same_columns(kept.get(name, own), own.labels, name)
    return Anchors(found)


def _same_columns(anchor: Anchor, labels: tuple[str, ...], name: str) -> Anchor:
    if anchor.labels != labels:
        raise BetaLinkError(
            f"These anchors whiten other columns of the {name} ({', '.join(anchor.labels)}). To "
            "share only the anchor points, pass anchors={'mean': ..., 'dispersion': ...}."
        )
    return anchor


def _values(likelihood: Likelihood, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise BetaLinkError(
            "anchors must be a model's anchors, or {'mean': ..., 'dispersion': ...}."
        )
    values = dict(given or {})
    for name, value in values.items():
        check_choice("anchor", name, ANCHORED)
        if not (isinstance(value, float | np.floating) and 0 < value < 1):
            raise BetaLinkError(f"The {name}'s anchor must lie between 0 and 1, not {value!r}.")
    return _typical(likelihood) | values if len(values) < len(ANCHORED) else values


def _typical(likelihood: Likelihood) -> dict[str, float]:
    """The mean of y inside its limits, and the constant σ of a logit fit, whatever the links."""
    design = likelihood.design
    if not design.response.is_observed:
        raise BetaLinkError(
            "A model with no response needs anchors={'mean': ..., 'dispersion': ...}."
        )
    mean, *others = roles = design.family.roles
    pooled = likelihood.on(design.constant_in(others)).under(dict.fromkeys(roles, Logit()))
    estimate, at = maximise(pooled), design.predictors[mean].size
    y, inside, average = (
        design.response.rough,
        design.response.places.inside,
        design.response.average,
    )
    sigma = special.expit(estimate.theta[at])
    if design.response.noun and (at in estimate.infinite or not estimate.converged):
        # σ ran to 0 or 1. What the responses vary by in all is then the only scale there is.
        sigma = np.sqrt(special.expit(-design.family.constant_outputs(y, average)[1])) / 2
    return {"mean": average(y * inside) / average(inside), "dispersion": sigma}


def _anchor(value: float, predictor: Predictor, likelihood: Likelihood) -> Anchor:
    constant = likelihood.response.average(predictor.basis)
    reflection, axis = np.eye(predictor.size), constant - (np.arange(predictor.size) == 0)
    if constant @ constant > 1 - 1e-9 and axis @ axis > 1e-12:
        # The columns span the constant without starting with it: turn it into the first.
        reflection -= 2 * np.outer(axis, axis) / (axis @ axis)
    return Anchor(
        float(value),
        frozen(predictor.to_coefficients @ reflection),
        frozen(reflection @ constant),
        predictor.labels,
    )
