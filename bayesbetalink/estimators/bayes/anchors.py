"""Coordinates in which λ changes a link's shape, and not its level or slope.

η = g(m, λ) + g′(m, λ)·m(1 − m)·(b₀ + Qb), where m is the anchor and Q holds the centred, whitened
columns. So b is in logit units near m whatever λ is, and the coefficients are linear in it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.data.design import Predictor, frozen
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimators.mle.estimate import maximise
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.links import Logit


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
        return bool(self.constant[0] > 1 - 1e-9)

    @property
    def log_odds(self) -> float:
        return float(special.logit(self.value))


class Anchors(NamedTuple):
    """The part of the prior that comes from the data. Pass it as `anchors=` to freeze it.

    `BetaModel.anchors` and `Posterior.anchors` make these.

    Attributes
    ----------
    mean, dispersion
        For each submodel its anchor point `value`, a typical μ or σ; the `whitening` of its
        columns; the `constant` in whitened coordinates; and the columns' `labels`.
    """

    mean: Anchor
    dispersion: Anchor

    def __repr__(self) -> str:
        return f"<Anchors at μ = {self.mean.value:.4g} and σ = {self.dispersion.value:.4g}>"


def anchors_of(likelihood: Likelihood, given: Anchors | Mapping[str, float] | None) -> Anchors:
    """The frozen anchors, or those of these data with any that are given put in."""
    design = likelihood.design
    names = [role.name for role in design.predictors]
    if isinstance(given, Anchors):
        for name, anchor, predictor in zip(names, given, design.predictors.values(), strict=True):
            if anchor.labels != predictor.labels:
                raise BetaLinkError(
                    f"These anchors whiten other columns of the {name} "
                    f"({', '.join(anchor.labels)}). "
                    "To share only the anchor points, pass anchors={'mean': ..., 'dispersion': "
                    "...}."
                )
        return given
    if not isinstance(given, Mapping | None):
        raise BetaLinkError(
            "anchors must be a model's anchors, or {'mean': ..., 'dispersion': ...}."
        )
    values = dict(given or {})
    for name, value in values.items():
        check_choice("anchor", name, names)
        if not (isinstance(value, float | np.floating) and 0 < value < 1):
            raise BetaLinkError(f"The {name}'s anchor must lie between 0 and 1, not {value!r}.")
    if len(values) < len(names):
        values = _typical(likelihood) | values
    return Anchors(*(_anchor(values[r.name], p, likelihood) for r, p in design.predictors.items()))


def _typical(likelihood: Likelihood) -> dict[str, float]:
    """The mean of y, and the constant σ of a logit fit, which is the same for every link."""
    design = likelihood.design
    if np.isnan(design.y[0]):
        raise BetaLinkError(
            "A model with no response needs anchors={'mean': ..., 'dispersion': ...}."
        )
    mean, *others = roles = design.family.roles
    pooled = likelihood.on(design.constant_in(others)).under(dict.fromkeys(roles, Logit()))
    levels = special.expit(maximise(pooled).theta[-len(others) :])
    return {mean.name: design.average(design.y)} | {
        r.name: v for r, v in zip(others, levels, strict=True)
    }


def _anchor(value: float, predictor: Predictor, likelihood: Likelihood) -> Anchor:
    constant = likelihood.design.average(predictor.basis)
    reflection, axis = np.eye(predictor.size), constant - np.eye(predictor.size)[0]
    if constant @ constant > 1 - 1e-9 and axis @ axis > 1e-12:
        # The columns span the constant without starting with it: turn it into the first.
        reflection -= 2 * np.outer(axis, axis) / (axis @ axis)
    return Anchor(
        float(value),
        frozen(predictor.to_coefficients @ reflection),
        frozen(reflection @ constant),
        predictor.labels,
    )
