"""The beta's probability of an interval, as a sum that serves arrays, tapes and tensors alike.

In z = logit y the density is log-concave, with its mode at logit μ. Gauss's rule on either side
gives the probability together with the moments that are its derivatives. Unlike a difference of
incomplete beta functions, it keeps its digits in both tails, in a narrow interval and at any φ.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.autodiff.symbols import Symbol
from bayesbetalink.links import ops

#: The log odds that stand for 0 and 1. PyTensor would try a plain float in single precision.
FAR = np.float64(1e100)
_NODES, _WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(20))
# The log density falls by this much before the rest is left out.
_FALL = 27.0
# The density bends only near z = 0, so in a range that comes near, the nodes spread out from there.
_BEND = 4.0
_LARGEST = 600.0


def _least(x: Any, y: Any) -> Any:
    return ops.where(x < y, x, y) if ops.is_tensor(x, y) else np.minimum(x, y)


def _most(x: Any, y: Any) -> Any:
    return ops.where(x > y, x, y) if ops.is_tensor(x, y) else np.maximum(x, y)


class Density(NamedTuple):
    """That of z, reflected so that t = logit μ ≤ 0."""

    t: Any
    mu: Any
    phi: Any

    def fall(self, z: Any) -> Any:
        """Of its logarithm, from the mode."""
        gap = z - self.t
        near = _least(gap, _LARGEST)
        return self.phi * (ops.log1p(self.mu * ops.expm1(near)) + (gap - near) - self.mu * gap)

    def reach(self, z: Any, side: float) -> Any:
        """How far beyond z it has fallen away, or a little further."""

        def slope(at: Any) -> Any:
            return _most(side * self.phi * (ops.expit(at) - self.mu), 1e-300)

        start, bend = self.fall(z), self.phi * ops.expit(z) * ops.expit(-z) + 1e-300
        steepest = self.phi * (1 - self.mu if side > 0 else self.mu)
        x = _least(_FALL / 2 / slope(z), ops.log1p(ops.sqrt(_FALL / bend)))
        x = _most(x, _FALL / steepest)
        # Newton's method on the fall's logarithm comes from below, and on the fall ends above.
        for is_last in (False, False, True):
            there = z + side * x
            fall = _most(self.fall(there) - start, 1e-9)
            step = _FALL - fall if is_last else fall * ops.log(_FALL / fall)
            x = _least(_most(x + step / slope(there), x / 2), FAR)
        return x


class Rule(NamedTuple):
    """Two ranges of z, which make up the interval or else all that lies outside it."""

    ranges: Sequence[tuple[Any, Any]]
    is_outside: Any
    #: The interval's point of highest density, by which the weights are divided.
    peak: Any

    @classmethod
    def of(cls, density: Density, low: Any, high: Any) -> "Rule":
        """Where the interval holds nearly all, only what lies outside has digits."""
        peak = _least(_most(density.t, low), high)
        inner = [ops.where(abs(each) < FAR, each, peak) for each in (low, high)]
        # At least half lies below the mode.
        has_bulk = (low <= -FAR) | (density.fall(inner[0]) > 1)
        is_outside = has_bulk & (low < density.t) & (density.t < high)
        ranges = []
        for side, end, z in zip((-1.0, 1.0), (low, high), inner, strict=True):
            start = ops.where(is_outside, z, peak)
            room = ops.where(is_outside, ops.where(abs(end) < FAR, FAR, 0.0), abs(end - peak))
            ranges.append((start, start + side * _least(density.reach(start, side), room)))
        return cls(ranges, is_outside, peak)

    def sums(self, terms: Callable[..., Sequence[Any]], *by_row: Any) -> list[Any]:
        """Of each of the `terms` of a node, its weight and what belongs to its row."""
        below, above = (_along(terms, start, stop, by_row) for start, stop in self.ranges)
        return [a + b for a, b in zip(below, above, strict=True)]


def _along(terms: Callable[..., Sequence[Any]], start: Any, stop: Any, by_row: Any) -> Any:
    if isinstance(start, np.ndarray) and not (rows := start != stop).all():
        own = _along(terms, start[rows], stop[rows], [each[rows] for each in by_row])
        found = np.zeros((len(own), len(rows)))
        found[:, rows] = own
        return found
    centre = _least(_most(0.0, _least(start, stop)), _most(start, stop))
    straight = _BEND * ops.exp(_least(_most(abs(centre) / _BEND - 2, 0.0), 50.0))
    scale = _least(straight, _BEND + abs(stop - start))
    first, last = (_arcsinh((each - centre) / scale) for each in (start, stop))
    middle, width, size = (first + last) / 2, last - first, scale * abs(last - first)

    def at(node: Any, weight: Any) -> Sequence[Any]:
        grown = ops.exp(middle + width * node)
        shrunk = 1 / grown
        return terms(
            centre + scale / 2 * (grown - shrunk), size * (weight / 2) * (grown + shrunk), *by_row
        )

    if isinstance(start, Symbol):  # which has no axes
        return [sum(each[1:], each[0]) for each in zip(*map(at, _NODES, _WEIGHTS), strict=True)]
    return [each.sum(axis=0) for each in at(_NODES[:, None], _WEIGHTS[:, None])]


def _arcsinh(x: Any) -> Any:
    size = _least(abs(x), 1e12)
    found = ops.log1p(size + size * size / (1 + ops.sqrt(1 + size * size)))
    return ops.where(x < 0, -found, found)


def reflected(logit_mu: Any, log_phi: Any, low: Any, high: Any) -> tuple[Any, Density, Any, Any]:
    """The sign that was given to z, its density, and the interval's ends."""
    is_low = logit_mu < 0
    sign = ops.where(is_low, 1.0, -1.0)
    density = Density(sign * logit_mu, ops.expit(sign * logit_mu), ops.exp(log_phi))
    return sign, density, ops.where(is_low, low, -high), ops.where(is_low, high, -low)
