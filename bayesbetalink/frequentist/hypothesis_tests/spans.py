"""Spaces of columns within a submodel's own, as equations in its coefficients."""

from collections.abc import Sequence

import numpy as np

from bayesbetalink.design.design import Design, Predictor
from bayesbetalink.families.roles import Role
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation

# A column lies in a span if no more than this share of its length is outside.
_OUTSIDE = 1e-7


def units_of(predictor: Predictor) -> np.ndarray:
    """The columns' lengths. In these units rounding can be told from a weight."""
    return np.linalg.norm(predictor.matrix, axis=0)


def coefficients_of(
    design: Design, role: Role, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those that give each of these columns, and for which of them there are none."""
    predictor = design.predictors[role]
    whitened = (predictor.basis * design.response.frequencies) @ columns / design.nobs
    left = np.linalg.norm(columns - predictor.basis.T @ whitened, axis=0)
    is_outside = left > _OUTSIDE * np.linalg.norm(columns, axis=0) + 1e-12
    return predictor.to_coefficients @ whitened, is_outside


def equations_of(
    span: np.ndarray, units: np.ndarray, labels: Sequence[str], at: np.ndarray | None = None
) -> list[Equation]:
    """They say that the coefficients are `at`, plus some combination of the span's columns.

    Each starts with a coefficient that is in no other.
    """
    from scipy.linalg import qr

    at, span = np.zeros(len(units)) if at is None else at, span * units[:, None]
    span = span / np.linalg.norm(span, axis=0).clip(1e-300)
    span[np.abs(span) < _OUTSIDE] = 0.0
    kept, follow = np.empty(0, int), np.empty((len(units), 0))
    if span.size:
        upper, order = qr(span.T, mode="r", pivoting=True)
        kept = order[: (np.abs(upper.diagonal()) > _OUTSIDE).sum()]
        follow = span @ np.linalg.pinv(span[kept])
        follow = np.where(np.abs(follow) < _OUTSIDE, 0.0, follow) * units[kept] / units[:, None]
    size, equations = np.linalg.norm(at * units) + 1.0, []
    for i in np.setdiff1d(range(len(at)), kept):
        others = {labels[j]: -float(w) for j, w in zip(kept, follow[i], strict=True) if w}
        value = at[i] - follow[i] @ at[kept]
        is_zero = abs(value) * units[i] < _OUTSIDE * size
        equations.append(Equation({labels[i]: 1.0, **others}, 0.0 if is_zero else float(value)))
    return equations
