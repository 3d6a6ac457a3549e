"""Newton's method. It goes to the nearest maximum in a box, and says how it ended.

The responses of a batch take their steps together, each by its own rules, and leave as they end.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.batches import along_rows, choose, dot, every, negated, only, some
from bayesbetalink.frequentist.optimise.direction import Box, feasible_step
from bayesbetalink.likelihood.estimate import Evaluation
from bayesbetalink.likelihood.objective import Function
from bayesbetalink.progress import tick

# The Newton decrement is the squared distance to the maximum, in standard errors.
TOLERANCE = 1e-13
# Where rounding in ℓ or its score stops the optimisation, this is still near enough.
_ROUNDING_TOLERANCE = 1e-7
_BACKTRACKS = 20
# An optimisation that keeps needing steps this short is crawling along the edge of a link's domain.
_CRAWL, _PATIENCE = 1e-3, 5
# Away from an edge, one such step or this many of any length show that the expected information
# is a poor guide, as when one row carries most of the weight. Damped Newton steps then take over.
_SLOW = 25
# An optimisation has stalled when this many steps together gain so little.
_STALL, _LEAST_PROGRESS = 15, 1e-4


class Optimisation(NamedTuple):
    """Of one response."""

    x: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int


class _Trial(NamedTuple):
    """The end of a step, and whether ℓ rose by a tenth of what its slope promised."""

    x: np.ndarray
    there: Evaluation
    gained: Any
    #: How often it was shortened, and whether a link's domain stopped the try before.
    backtracks: Any
    at_edge: Any

    def only(self, which: np.ndarray) -> _Trial:
        return _Trial(self.x[which], self.there.only(which), *(only(e, which) for e in self[2:]))


@dataclass(slots=True)
class _Ascent:
    """Of the responses that are still on their way."""

    function: Any
    box: Box
    here: Evaluation
    #: ℓ at the last few points.
    heights: list[Any]
    x: np.ndarray
    #: Each response's in the batch.
    places: np.ndarray
    max_steps: Any
    #: The whole step from here, the share of it to try, and the most that the box allows.
    step: Any = None
    fraction: Any = 1.0
    reach: Any = 1.0
    decrement: Any = np.inf
    crawls: Any = 0
    #: Levenberg and Marquardt's, or 0 until it is needed.
    damping: Any = 0.0

    def only(self, which: np.ndarray) -> _Ascent:
        return _Ascent(
            self.function.only(which),
            self.box.only(which),
            self.here.only(which),
            [each[which] for each in self.heights],
            *(only(getattr(self, name), which) for name in self.__slots__[4:]),
        )

    def ends(self, stops: Any, steps: int, tolerance: float) -> Iterator[tuple[int, Optimisation]]:
        converged = self.decrement < max(tolerance, _ROUNDING_TOLERANCE)
        if self.x.ndim == 1:
            yield 0, Optimisation(self.x, self.here, bool(converged), steps)
            return
        stops, converged, _ = np.broadcast_arrays(stops, converged, self.places)
        converged = converged[stops].tolist()
        own = self.x[stops], self.here.apart(stops), converged, [steps] * len(converged)
        yield from zip(self.places[stops].tolist(), map(Optimisation, *own), strict=True)

    def aim(self, steps: int, tolerance: float) -> Any:
        """Find the next step. Returns which responses have none worth taking."""
        here = self.here = self.function.with_information(self.x, self.here)
        self.step, previous = feasible_step(self.x, here, self.box), self.decrement
        decrement = self.decrement = dot(here.score, self.step)
        at_rounding_level = (previous / 2 < decrement) & (decrement < _ROUNDING_TOLERANCE)
        is_spent = (self.crawls > _PATIENCE) | (steps == self.max_steps)
        if every(stops := (decrement < tolerance) | at_rounding_level | is_spent):
            return stops
        if steps >= _STALL:
            stops |= here.llf - self.heights[0] < _LEAST_PROGRESS
        self.reach = self.box.reach(self.x, self.step)
        self.fraction = choose(self.reach < 4 * self.fraction, self.reach, 4 * self.fraction)
        return stops | self.function.has_collapsed(self.x, here)

    def search(self, backtracks: int = 0, at_edge: Any = False) -> _Trial:
        """The first try that gains enough. Each is shorter than the last, or more damped."""
        x, here, box = self.x, self.here, self.box
        if backtracks == _BACKTRACKS:
            return _Trial(x, here, False, backtracks, at_edge)
        step, fraction = self.step, self.fraction / 3**backtracks
        if some(is_damped := self.damping > 0):
            step = feasible_step(x, here, box, self.damping * 4**backtracks)
            fraction = choose(is_damped, box.reach(x, step), fraction)
        step = along_rows(fraction) * step
        promised, target = dot(here.score, step), box.clip(x + step)
        if box.indices and some(is_far := self.decrement > 1e-6):
            target = choose(is_far, self.function.bend(x, here, target), target)
        there = self.function.evaluate(target)
        slack = choose(promised > 1e-4, 1e-12, 1e-9) * (1 + abs(here.llf))
        gained = there.llf >= here.llf + 0.1 * promised - slack
        if every(gained):
            return _Trial(target, there, gained, backtracks, at_edge)
        is_outside = there.llf == -np.inf
        if not some(gained):
            return self.search(backtracks + 1, is_outside)
        rest = np.flatnonzero(~gained)
        later = self.only(rest).search(backtracks + 1, is_outside[rest])
        counts, at_edge = np.full(len(x), backtracks), np.full(len(x), at_edge)
        target[rest], gained[rest] = later.x, later.gained
        counts[rest], at_edge[rest] = later.backtracks, later.at_edge
        if some(later.gained):
            there.put(rest, later.there)
        return _Trial(target, there, gained, counts, at_edge)

    def move(self, trial: _Trial, steps: int) -> None:
        fraction, is_damped = self.fraction / 3.0**trial.backtracks, self.damping > 0
        is_short = fraction < _CRAWL * self.reach
        self.crawls = choose(is_damped, 0, (self.crawls + 1) * (is_short & trial.at_edge))
        is_misled = negated(trial.at_edge) & (is_short | (steps >= _SLOW))
        self.damping = choose(is_damped, self.damping * 4.0**trial.backtracks / 5, 1.0 * is_misled)
        self.fraction = choose((fraction == self.reach) | (self.decrement < 1), 1.0, fraction)
        self.x, self.here = trial.x, trial.there
        self.heights = [*self.heights[1 - _STALL :], trial.there.llf]


def optimise(
    function: Function,
    x: np.ndarray,
    box: Box,
    *,
    here: Evaluation | None = None,
    max_steps: Any = 200,
    tolerance: float = TOLERANCE,
) -> list[Optimisation]:
    """Maximise from x. In a batch it has a row for each response, as `max_steps` may."""
    here = function.evaluate(x) if here is None else here
    ascent = _Ascent(function, box, here, [here.llf], x, np.arange(np.size(here.llf)), max_steps)
    ends, stops = dict[int, Optimisation](), here.llf == -np.inf

    def is_over(stops: Any, steps: int) -> bool:
        """Let these responses leave, and say whether they were the last."""
        nonlocal ascent
        if not some(stops):
            return False
        ends.update(ascent.ends(stops, steps, tolerance))
        if not every(stops):
            ascent = ascent.only(np.flatnonzero(~stops))
        return every(stops)

    for steps in () if is_over(stops, 0) else count():
        if is_over(ascent.aim(steps, tolerance), steps):
            break
        trial = ascent.search()
        if is_over(negated(trial.gained), steps):
            break
        ascent.move(trial if every(trial.gained) else trial.only(trial.gained.nonzero()[0]), steps)
        tick()
    return [ends[i] for i in range(len(ends))]
