"""The beta, seen through an interval. A row whose ends are equal is exact."""

from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.beta import kernel
from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.interface import Outputs, Terms
from bayesbetalink.families.intervals.quadrature import FAR, Density, Rule, reflected
from bayesbetalink.memory import blocks

# So many rows' nodes stay in the processor's cache.
_BLOCK = 2000
#: Beyond this log φ the beta is a point, for every interval.
POINT = 60.0


class IntervalBeta(Beta):
    """All that follows a fit is of the proportion itself, and so is the beta's.

    An expected information would need every interval that a row could have had. In its place
    stands the beta's less the variance of its score within the interval, whose mean that is.
    """

    has_atoms = True
    has_expected = False

    def terms(self, outputs: Outputs, prepared: np.ndarray) -> Terms:
        t, s = (
            outputs[0],
            np.minimum(outputs[1], np.where(prepared[0] < prepared[1], POINT, np.inf)),
        )
        found = kernel.terms(t, s, np.array([_peak(t, prepared), prepared[2]]))
        for rows in _in_blocks(prepared):
            llf, u, W = (each[..., rows] for each in found)
            own = _moments(t[rows], s[rows], prepared[:, rows], llf, u, W[0])
            found.llf[rows], found.score[:, rows] = (
                np.where(own[0] < np.inf, own[0], -np.inf),
                own[1],
            )
            (u_t, u_s), (tt, ts, ss) = own[1:]
            tt = np.maximum(tt, 0.0)
            found.information[..., rows] = [
                [[tt, ts], [ts, ss]],
                [[tt + np.tanh(t[rows] / 2) * u_t, ts - u_t], [ts - u_t, ss - u_s]],
            ]
        return found

    def score(self, outputs: Outputs, prepared: Any) -> tuple[Any, list[Any]]:
        (t, s), is_exact = outputs, prepared[0] == prepared[1]
        s = np.where(is_exact, s, np.minimum(s, POINT))
        llf, u = kernel.score(t, s, [_peak(t, prepared), prepared[2]])
        own, scores, _ = _moments(t, s, prepared, llf, u)
        pairs = zip(u, scores, strict=True)
        return np.where(is_exact, llf, own), [np.where(is_exact, *pair) for pair in pairs]

    def moderated(self, outputs: Outputs) -> Outputs:
        return [np.clip(outputs[0], -10.0, 10.0), outputs[1]]


def response_terms(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The log odds of the ends; and in an exact row, log(y(1 − y))."""
    with np.errstate(divide="ignore"):
        spread = np.where(lower == upper, np.log(lower) + np.log1p(-lower), 0.0)
    return np.array([*np.clip(special.logit([lower, upper]), -FAR, FAR), spread])


def _peak(t: Any, prepared: Any) -> Any:
    return np.minimum(np.maximum(t, prepared[0]), prepared[1])


def _in_blocks(prepared: np.ndarray) -> list[Any]:
    """The rows that are not exact."""
    if (is_wide := prepared[0] < prepared[1]).all():
        return blocks(len(is_wide), _BLOCK)
    rows = np.flatnonzero(is_wide)
    return [rows[each] for each in blocks(len(rows), _BLOCK)] * bool(len(rows))


@np.errstate(all="ignore")
def _moments(t: Any, s: Any, prepared: Any, llf: Any, u: Any, W: Any = None) -> tuple[Any, ...]:
    """ℓ, u, and with the beta's W the interval's; from the beta's ℓ and u at the peak."""
    sign, density, low, high = reflected(t, s, prepared[0], prepared[1])
    rule = Rule.of(density, low, high)
    total, *sums = _sums(density, rule, W is not None)
    # The beta's scores are linear in z and in the fall. Outside, they are centred on 0.
    scale, is_outside = sign * density.phi * density.mu * (1 - density.mu), rule.is_outside
    outside = np.exp(llf) * total
    weight = np.where(is_outside, -np.exp(llf) / (1 - outside), 1 / total)
    share, (z, fall) = weight * total, (weight * scale * sums[0], -weight * sums[1])
    scores = [share * u[0] + z, share * u[1] + fall]
    llf = np.where(is_outside, np.log1p(-outside), llf + np.log(total))
    if W is None:
        return llf, scores, None
    squares = weight * scale * scale * sums[2], -weight * scale * sums[3], weight * sums[4]
    information = []
    for (i, j), square in zip(((0, 0), (0, 1), (1, 1)), squares, strict=True):
        first = (z, fall)
        about_0 = square + u[i] * first[j] + u[j] * first[i] + share * u[i] * u[j]
        without = share * W[i, j] - about_0 + scores[i] * scores[j]
        information.append(np.where(is_outside, without, W[i, j] - square + first[i] * first[j]))
    return llf, scores, information


def _sums(density: Density, rule: Rule, with_squares: bool) -> list[Any]:
    """The density's integral over its value at the peak, and those of the moments about that."""

    def terms(z: Any, step: Any, peak: Any, at_peak: Any, *own: Any) -> list[Any]:
        gap, fall = z - peak, Density(*own).fall(z) - at_peak
        weight = step * np.exp(-fall)
        gaps, falls = weight * gap, weight * fall
        return [
            weight,
            gaps,
            falls,
            *((gaps * gap, gaps * fall, falls * fall) if with_squares else ()),
        ]

    return rule.sums(terms, rule.peak, density.fall(rule.peak), *density)
