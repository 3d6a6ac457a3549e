"""The impact ∂μ/∂x of a raw column, through every term that holds it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..data.encoders import Encoded, Piece
from ..data.source import Source
from ..errors import BetaLinkError, InferenceWarning, check_alpha, first_few, warn
from ..likelihood.joint import Likelihood
from ..links import ops
from ..links.jet import Jet
from ..tables import noted
from . import scenarios
from .rows import Rows
from .uncertainty import Draws, Wald, central_interval, critical_value


class _Found(NamedTuple):
    #: A column for each label: the estimate, and below it the draws or the loadings on θ's root.
    #: All of that is linear, so measures may be averaged and subtracted.
    measures: np.ndarray
    index: Any
    notes: list[str]


class _Scene(NamedTuple):
    """Rows of raw columns, with their shares in an average if one is wanted."""

    source: Source
    spread: Wald | Draws
    frame: pd.DataFrame
    rows: Rows
    shares: np.ndarray | None

    @classmethod
    def of(
        cls,
        source: Source,
        likelihood: Likelihood,
        spread: Wald | Draws,
        frame: pd.DataFrame,
        average: bool,
    ) -> "_Scene":
        design = source.design
        weights = np.ones(len(frame)) if design.weights is None else design.weights
        fitted = Encoded(design.mean.matrix, design.mean.offset)
        encoded = fitted if frame is source.frame else source.encoders[0].encode(frame)
        rows = Rows(likelihood, 0, encoded, frame.index)
        return cls(source, spread, frame, rows, weights / weights.sum() if average else None)

    def slopes(self, names: Sequence[str]) -> _Found:
        """∂μ/∂x for each of these columns."""
        pieces, notes = zip(*map(self._derivative, names), strict=True)
        measures = self._measure(self.rows, pieces)
        return _Found(measures, names, [note for each in notes for note in each])

    def differences(self, name: str, levels: list[Any], reference: Any) -> np.ndarray:
        """μ at each level of a factor, less that at the reference."""
        distinct = list(dict.fromkeys([*levels, reference]))
        means = dict(zip(distinct, self._means_at(name, distinct), strict=True))
        return np.hstack([means[level] - means[reference] for level in levels])

    def _means_at(self, name: str, levels: list[Any]) -> Iterator[np.ndarray]:
        encoder, (matrix, offset) = self.source.encoders[0], self.rows.encoded
        frame, matrix = self.frame[[name, *encoder.companions(name)]], matrix.copy()
        rest = 0.0 if offset is None else offset - encoder.piece(frame, name).offset
        if frame.shape[1] == 1:  # one row of each level serves for all
            coding = encoder.piece(pd.DataFrame({name: levels}), name)
            pieces = (coding.take(np.full(len(frame), i)) for i in range(len(levels)))
        else:
            pieces = (encoder.piece(frame.assign(**{name: level}), name) for level in levels)
        for piece in pieces:
            matrix[:, piece.positions] = piece.matrix
            rows = self.rows._replace(encoded=Encoded(matrix, rest + piece.offset))
            yield self._measure(rows, [None])

    def _derivative(self, name: str) -> tuple[Piece, list[str]]:
        seen = self.source.frame[name]
        if seen.dtype.kind != "f" or seen.min() == seen.max():
            raise BetaLinkError(
                f"{name!r} must be a number that varies in the data to have an impact."
            )
        piece, kinked, inexact = self.source.encoders[0].derivative(self.frame, name)
        notes = []
        if kinked.any():
            notes.append(
                f"The mean has a corner at {self._values(name, kinked)}. The impact there is the "
                "mean of the slopes on either side."
            )
        if inexact.any():
            notes.append(
                f"The slope could not be found to six digits at {self._values(name, inexact)}, and "
                "is NaN if it may be infinite. Centre the column, or compare two predictions."
            )
            warn(notes[-1], InferenceWarning)
        return piece, notes

    def _values(self, name: str, rows: np.ndarray) -> str:
        values = np.unique(self.frame[name].to_numpy(float)[rows])
        return f"{name} = {first_few([f'{value:.10g}' for value in values])}"

    @np.errstate(all="ignore")
    def _measure(self, rows: Rows, changes: Sequence[Piece | None]) -> np.ndarray:
        """Of μ for None, and of ∂μ/∂x for the derivative in x of the matrix and the offset."""
        spread, shares = self.spread, self.shares
        if isinstance(spread, Wald):
            theta = spread.theta
            pairs = zip(
                _values(rows, theta, changes), _gradients(rows, theta, changes, shares), strict=True
            )
            return np.hstack(
                [np.vstack([_average(v, shares), spread.root.T @ g]) for v, g in pairs]
            )
        blocks = []
        for block in spread.blocks(len(rows.index)):
            here = rows.take(block)
            parts = [each and each.take(block) for each in changes]
            first = spread.theta[0] if spread.estimate is None else spread.estimate
            pairs = zip(
                _values(here, first, parts), _values(here, spread.theta, parts), strict=True
            )
            own = None if shares is None else shares[block]
            blocks.append(np.array([_average(np.vstack(pair), own) for pair in pairs]))
        by_change = np.concatenate(blocks, axis=2) if shares is None else np.sum(blocks, axis=0)
        return np.hstack(list(by_change))


def _average(values: np.ndarray, shares: np.ndarray | None) -> np.ndarray:
    return values if shares is None else values @ shares[:, None]


def _eta_slope(rows: Rows, theta: np.ndarray, change: Piece) -> np.ndarray:
    coefficients = theta[..., rows.likelihood.in_theta[0][0]]
    return coefficients[..., change.positions] @ change.matrix.T + change.offset


def _values(rows: Rows, theta: np.ndarray, changes: Sequence[Piece | None]) -> Iterator[np.ndarray]:
    log_odds = rows.output(theta)
    mu = special.expit(log_odds)
    if any(changes):
        slope = mu * special.expit(-log_odds) * rows.jet(theta).first[0]
        slope[np.isnan(slope)] = 0.0  # beyond the edge of a link's domain μ stands still
    for change in changes:
        yield mu if change is None else slope * _eta_slope(rows, theta, change)


def _gradients(
    rows: Rows, theta: np.ndarray, changes: Sequence[Piece | None], shares: np.ndarray | None
) -> Iterator[np.ndarray]:
    mu = ops.expit(rows.jet(theta))
    slope = Jet(mu.first[0], [row[0] for row in mu.second], [])
    shared = rows.gradient(slope if any(changes) else mu)
    for change in changes:
        if change is None:
            yield _average(shared, shares)
            continue
        scale = _eta_slope(rows, theta, change)
        gradient = shared * scale if shares is None else _average(shared, shares * scale)
        gradient[change.positions] += _average(change.matrix.T * slope.value, shares)
        yield gradient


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
        average, found = True, _all_averages(source, likelihood, spread, at)
    else:
        scenarios.check_in_mean(source, name)
        if _moves_in_steps(source, name):
            raise BetaLinkError(
                f"The mean moves in steps along {name!r}, so a derivative would miss its effect. "
                "Make the steps a factor column and ask for its impact, or compare two predictions."
            )
        rows = (scenarios.sample if average else scenarios.sweep)(source, name, at)
        rows = rows[:1] if source.is_factor(name) and not average else rows
        found = _along(_Scene.of(source, likelihood, spread, rows, average), name, at)
    held = scenarios.held(source, name, at, average)
    columns = _summarise(found.measures * source.scale.width, spread, alpha)
    notes = dict.fromkeys(
        [*scenarios.describe(held, average), *spread.caveats(alpha), *found.notes]
    )
    return noted(pd.DataFrame(columns, found.index), notes, held=held)


def _along(scene: _Scene, name: str, at: Mapping[str, Any] | None) -> _Found:
    source, grid = scene.source, scenarios.grid(scene.source, name, at)
    if source.is_factor(name):
        return _Found(scene.differences(name, grid.tolist(), _reference(source, name)), grid, [])
    if scene.shares is None:
        return scene.slopes([name])._replace(index=grid)
    if name not in (at or {}):
        return scene.slopes([name])
    frames = (scene.frame.assign(**{name: value}) for value in grid)
    scenes = (_Scene.of(source, scene.rows.likelihood, scene.spread, f, True) for f in frames)
    return _joined([each.slopes([name]) for each in scenes])._replace(index=grid)


def _all_averages(
    source: Source, likelihood: Likelihood, spread: Wald | Draws, at: Mapping[str, Any] | None
) -> _Found:
    stepped = [name for name in source.encoders[0].columns if _moves_in_steps(source, name)]
    names = [name for name in source.encoders[0].columns if name not in stepped]
    if not names:
        raise BetaLinkError("No column of the mean submodel has an impact. Compare predictions.")
    rows = scenarios.sample(source, names[0] if len(names) == 1 else None, at)
    scene = _Scene.of(source, likelihood, spread, rows, True)
    # These are measured together, since they share the costly part: the link's derivatives.
    numbers = [name for name in names if not source.is_factor(name) and name not in (at or {})]
    together = scene.slopes(numbers) if numbers else None
    found = []
    for name in names:
        if together and name in numbers:
            found.append(
                _Found(together.measures[:, [numbers.index(name)]], [name], together.notes)
            )
        elif source.is_factor(name):
            levels, reference = scenarios.grid(source, name, at), _reference(source, name)
            measures = scene.differences(name, levels.tolist(), reference)
            labels = [f"{name}: {level} vs {reference}" for level in levels if level != reference]
            found.append(_Found(measures[:, levels != reference], labels, []))
        else:
            each = _along(scene, name, at)
            found.append(each._replace(index=[f"{name} at {value}" for value in each.index]))
    notes = [f"{name!r} has no row, because the mean moves in steps along it." for name in stepped]
    return _joined(found, notes)


def _joined(found: Sequence[_Found], notes: Sequence[str] = ()) -> _Found:
    return _Found(
        np.hstack([each.measures for each in found]),
        [label for each in found for label in each.index],
        [*notes, *(note for each in found for note in each.notes)],
    )


def _moves_in_steps(source: Source, name: str) -> bool:
    return not source.is_factor(name) and source.encoders[0].moves_in_steps(name)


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
    encoder, levels = source.encoders[0], source.levels(name)
    others = {each: source.typical[each].iloc[0] for each in encoder.companions(name)}
    matrix = encoder.piece(pd.DataFrame({name: levels} | others), name).matrix
    return levels[np.count_nonzero(matrix, axis=1).argmin()]
