"""The impact ∂μ/∂x of a raw column, through every term that holds it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..data.encoders import Encoded
from ..data.source import Source
from ..errors import BetaLinkError, check_alpha
from ..likelihood.joint import Likelihood
from ..links import ops
from ..links.jet import Jet
from ..tables import noted
from . import scenarios
from .rows import Rows
from .uncertainty import Draws, Wald, central_interval, critical_value


class Effect(NamedTuple):
    """μ of some rows; or ∂μ/∂x, given the derivatives in x of their matrix and offset."""

    rows: Rows
    change: Rows | None = None

    def take(self, block: slice) -> "Effect":
        return Effect(self.rows.take(block), self.change and self.change.take(block))

    def value(self, theta: np.ndarray) -> np.ndarray:
        log_odds = self.rows.output(theta)
        if self.change is None:
            return special.expit(log_odds)
        slope = special.expit(log_odds) * special.expit(-log_odds) * self.rows.jet(theta).first[0]
        # Beyond the edge of a link's domain μ stands still.
        return np.where(np.isnan(slope), 0.0, slope) * self.change.arguments(theta)[0]

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        mu = ops.expit(self.rows.jet(theta))
        if self.change is None:
            return self.rows.gradient(mu)
        slope = Jet(mu.first[0], [row[0] for row in mu.second], [])
        gradient = self.rows.gradient(slope) * self.change.arguments(theta)[0]
        gradient[self.rows.likelihood.in_theta[0][0]] += self.change.encoded.matrix.T * slope.value
        return gradient


def impact(
    source: Source,
    likelihood: Likelihood,
    spread: Wald | Draws,
    name: str | None,
    at: Mapping[str, Any] | None,
    average: bool,
    alpha: float,
) -> pd.DataFrame:
    """A frame of estimate, se, lower and upper, on the user's scale."""
    check_alpha(alpha)
    if name is None:
        return _all_averages(source, likelihood, spread, at, alpha)
    scenarios.check_in_mean(source, name)
    if _moves_in_steps(source, name):
        raise BetaLinkError(
            f"The mean moves in steps along {name!r}, so a derivative would miss its effect. Make "
            "the steps a factor column and ask for its impact, or compare two predictions."
        )
    swept = scenarios.sweep(source, name, at)
    sample = source.frame.assign(**scenarios.settings(source, at, name))
    weights = np.ones(len(sample)) if source.design.weights is None else source.design.weights
    shares = weights / weights.sum() if average else None

    def measure(frame: pd.DataFrame, slope: bool) -> np.ndarray:
        rows = Rows(likelihood, 0, source.encode(0, frame), frame.index)
        change = rows._replace(encoded=_derivative(source, frame, name)) if slope else None
        with np.errstate(all="ignore"):
            return _measure(Effect(rows, change), spread, shares)

    def at_each(values: Any, slope: bool) -> np.ndarray:
        base = sample if average else swept.iloc[:1]
        return np.hstack([measure(base.assign(**{name: value}), slope) for value in values])

    index = swept.index
    if source.is_factor(name):
        measured = at_each(index, slope=False) - at_each([_reference(source, name)], slope=False)
    elif not average:
        measured = measure(swept, slope=True)
    elif at is not None and name in at:
        measured = at_each(index, slope=True)
    else:
        measured, index = measure(sample, slope=True), pd.Index([name])
    frame = pd.DataFrame(_summarise(measured * source.scale.width, spread, alpha), index=index)
    return noted(frame, spread.notes)


def _all_averages(
    source: Source,
    likelihood: Likelihood,
    spread: Wald | Draws,
    at: Mapping[str, Any] | None,
    alpha: float,
) -> pd.DataFrame:
    frames, notes = [], list(spread.notes)
    for name in source.encoders[0].columns:
        if _moves_in_steps(source, name):
            notes.append(f"{name!r} has no row, because the mean moves in steps along it.")
            continue
        frame = impact(source, likelihood, spread, name, at, True, alpha)
        if source.is_factor(name):
            reference = _reference(source, name)
            frame = frame[frame.index != reference]
            frame.index = [f"{name}: {level} vs {reference}" for level in frame.index]
        elif at is not None and name in at:
            frame.index = [f"{name} at {value}" for value in frame.index]
        frames.append(frame)
    if not frames:
        raise BetaLinkError("No column of the mean submodel has an impact. Compare predictions.")
    return noted(pd.concat(frames), notes)


def _moves_in_steps(source: Source, name: str) -> bool:
    return name in source.encoders[0].stepped_columns and not source.is_factor(name)


def _measure(effect: Effect, spread: Wald | Draws, shares: np.ndarray | None) -> np.ndarray:
    """The estimate, and below it the draws or the loadings on θ's root. All of it is linear."""
    if isinstance(spread, Wald):
        measured = np.vstack(
            [effect.value(spread.theta), spread.root.T @ effect.gradient(spread.theta)]
        )
        return measured if shares is None else measured @ shares[:, None]
    pieces = []
    for block in spread.blocks(len(effect.rows.index)):
        here = effect.take(block)
        values = here.value(spread.theta)
        first = values[0] if spread.estimate is None else here.value(spread.estimate)
        measured = np.vstack([first, values])
        pieces.append(measured if shares is None else measured @ shares[block, None])
    return np.hstack(pieces) if shares is None else np.sum(pieces, axis=0)


def _summarise(measured: np.ndarray, spread: Wald | Draws, alpha: float) -> dict[str, np.ndarray]:
    estimate, rest = measured[0], measured[1:]
    if isinstance(spread, Wald):
        se = np.linalg.norm(rest, axis=0)
        lower, upper = (estimate + sign * critical_value(alpha) * se for sign in (-1, 1))
    else:
        estimate = np.median(rest, axis=0) if spread.estimate is None else estimate
        se, (lower, upper) = rest.std(axis=0, ddof=1), central_interval(rest, alpha)
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


def _reference(source: Source, name: str) -> Any:
    """The level that the coding leaves out: the first of those with the most zeros."""
    swept = scenarios.sweep(source, name, None)
    return swept.index[np.count_nonzero(source.encode(0, swept).matrix, axis=1).argmin()]


def _derivative(source: Source, frame: pd.DataFrame, name: str) -> Encoded:
    """∂(matrix, offset)/∂x, by differences towards the middle: a spline ends where the data do."""
    seen, x = source.frame[name].to_numpy(), frame[name].to_numpy()
    if x.dtype.kind not in "fiu" or not np.ptp(seen):
        raise BetaLinkError(f"{name!r} must be a number that varies in the data to have an impact.")
    width = np.ptp(seen)
    # A positive column may be inside a logarithm, whose scale is the value itself.
    scale = np.clip(np.abs(x), 1e-6 * width, width) if seen.min() > 0 else width
    step = (x + np.where(x > seen.min() + width / 2, -2e-6, 2e-6) * scale) - x
    here, near, far = (_terms(source, frame.assign(**{name: x + i * step})) for i in range(3))
    slopes = (4 * (near - here) - (far - here)) / (2 * step[:, None])
    return Encoded(slopes[:, :-1], slopes[:, -1])


def _terms(source: Source, frame: pd.DataFrame) -> np.ndarray:
    matrix, offset = source.encode(0, frame)
    return np.column_stack([matrix, np.zeros(len(frame)) if offset is None else offset])
