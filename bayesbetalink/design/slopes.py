"""Slopes and jumps of functions that can only be evaluated, at any scale, origin or steepness."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

#: f(x, rows): a row of values for each x, with any other arguments taken from those rows.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

ACCURACY = 1e-6
# Not a round number, which a periodic function could keep in step with.
_SHRINK = 3.2713
_MOST_STEPS, _ORDER = 130, 5
_SETTLED, _PROMISING = 1e-9, 1e-3
# What extrapolation, and a few operations, make of the rounding of one value.
_ROUNDING = 8 * np.finfo(float).eps
_PIECES, _MOST_ROUNDS = 16, 30
# Takes the slopes of the pieces to what a cubic through them leaves over.
_CUBICS = np.linalg.qr(np.vander(np.linspace(-1, 1, _PIECES), 4))[0]
_RESIDUAL = np.eye(_PIECES) - _CUBICS @ _CUBICS.T


class Slopes(NamedTuple):
    """NaN where there is no finite slope. The masks have one entry a row."""

    values: np.ndarray
    #: Where the two sides differ, and `values` holds their mean.
    kinked: np.ndarray
    #: Where `ACCURACY` was not reached.
    inexact: np.ndarray


@np.errstate(all="ignore")
def slopes(f: Function, x: np.ndarray, span: tuple[float, float], typical: np.ndarray) -> Slopes:
    """df/dx, from points between x and the ends of `span`: a spline ends where the data do.

    An error that is negligible beside the `typical` slope of each column counts as none.
    """
    here = f(x, np.arange(len(x)))
    rooms = np.minimum(span[0] - x, 0.0), np.maximum(span[1] - x, 0.0)
    (left, left_error), (right, right_error) = (_one_sided(f, x, here, room) for room in rooms)
    values = np.where(left_error < right_error, left, right)
    error = np.minimum(left_error, right_error)
    scale = np.fmax(np.abs(left), np.abs(right)) + _PROMISING * typical
    kinked = np.maximum(left_error, right_error) < 1e-2 * ACCURACY * scale
    kinked &= np.abs(left - right) > ACCURACY * scale
    values = np.where(kinked, (left + right) / 2, values)
    scale = np.abs(values) + _PROMISING * typical
    values[~(error <= 0.01 * scale)] = np.nan
    return Slopes(values, kinked.any(axis=1), ~(error <= ACCURACY / 4 * scale).all(axis=1))


def _secants(
    f: Function, x: np.ndarray, here: np.ndarray, room: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Ever shorter secants, extrapolated to a step of 0, for the rows that are still `wanted`.

    Yields those rows, the slope, its change from its neighbours in Neville's table, the rounding
    that the values' size implies, and whether the values still differ in enough digits.
    """
    rows, steps, table = np.arange(len(x)), list[np.ndarray](), list[np.ndarray]()
    for level in range(1, _MOST_STEPS):
        step = (x[rows] + room[rows] / _SHRINK**level) - x[rows]
        grains = np.abs(step / np.spacing(x[rows]))
        going = (grains > 2) & wanted[rows].any(axis=1)
        rows, step = rows[going], step[going, None]
        if not len(rows):
            return
        there, previous = f(x[rows] + step[:, 0], rows), [each[going] for each in table]
        steps = [step, *(each[going] for each in steps[: _ORDER - 1])]
        table = [(there - here[rows]) / step]
        for earlier, longer in zip(previous, steps[1:], strict=False):
            table.append(table[-1] + (table[-1] - earlier) * step / (longer - step))
        if len(previous) > 1:
            values = np.array(table[1 : len(previous)])
            changes = np.maximum(abs(values - previous[1:]), abs(values - table[: len(values)]))
            order = np.where(np.isnan(changes), np.inf, changes).argmin(axis=0)[None]
            slope, change = (np.take_along_axis(each, order, 0)[0] for each in (values, changes))
            rounding = _ROUNDING * np.maximum(abs(there), abs(here[rows])) / abs(step)
            yield rows, slope, change, rounding, (grains[going, None] > 1e5) & (table[0] != 0)


def _one_sided(
    f: Function, x: np.ndarray, here: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope towards x + room, and its error."""
    best, error = np.full(here.shape, np.nan), np.full(here.shape, np.inf)
    wanted, improving = np.ones((2, *here.shape), bool)
    found = np.zeros(here.shape, bool)  # whether some step has given the first digits
    for rows, slope, change, rounding, has_digits in _secants(f, x, here, room, wanted):
        # Past the best step, noise grows and may agree by chance: only an exact slope counts there.
        settled = (change <= _SETTLED * abs(slope) + rounding) & (has_digits | ~found[rows])
        closer = improving[rows] & (change < error[rows])
        better = wanted[rows] & (settled | closer | ~found[rows])
        # The next shorter step shows whether the best one agreed by chance.
        doubted = wanted[rows] & improving[rows] & ~better
        error[rows] = np.where(doubted, np.fmax(error[rows], change), error[rows])
        error[rows] = np.where(better, np.nan_to_num(change + rounding, nan=np.inf), error[rows])
        best[rows] = np.where(better, slope, best[rows])
        found[rows] |= change < _PROMISING * abs(slope)
        improving[rows], wanted[rows] = better, wanted[rows] & ~settled
    return best, error


@np.errstate(all="ignore")
def has_jump(f: Function, low: np.ndarray, high: np.ndarray, least: np.ndarray) -> bool:
    """Whether f jumps by more than `least` between low[i] and high[i], for any row i.

    Each round keeps the piece of each interval whose rise is most unlike the others'. That excess
    dies away where f is continuous, wanders near a pole, and stands still at a jump.
    """
    rows, previous = np.arange(len(low)), np.full(len(low), np.nan)
    for taken in range(1, _MOST_ROUNDS + 1):
        grid = np.linspace(low, high, _PIECES + 1, axis=1)
        values = f(grid.ravel(), rows.repeat(_PIECES + 1)).reshape(*grid.shape, -1)
        rises, widths = np.diff(values, axis=1), np.diff(grid, axis=1)[..., None]
        odd = abs(_RESIDUAL @ np.nan_to_num(rises / widths / least, posinf=0, neginf=0)).max(axis=2)
        piece, each = (odd / np.sqrt(_RESIDUAL.diagonal())).argmax(axis=1), np.arange(len(rows))
        low, high = grid[each, piece], grid[each, piece + 1]
        size = odd[each, piece] / _RESIDUAL.diagonal()[piece] * (high - low)
        ended = high - low < 2 * _PIECES * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        ended |= taken == _MOST_ROUNDS
        if (ended & (size > 1) & (np.abs(size - previous) < 1e-4 * size)).any():
            return True
        going = (size > 1) & ~ended
        if not going.any():
            break
        rows, low, high, previous = rows[going], low[going], high[going], size[going]
    return False
