"""Intervals as they were observed, and those in which other values would have been recorded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesbetalink.families.beta.kernel import shape_parameters
from bayesbetalink.families.interface import Outputs, score_within
from bayesbetalink.families.intervals.family import response_terms
from bayesbetalink.families.response import Response

_GOLDEN = (np.sqrt(5) - 1) / 2
# Ends that are this close, as a share of the scale, are the same end.
_SAME = 1e-12


class Recording(NamedTuple):
    """How each row would record any value. Inside its own interval, that is as it did.

    Elsewhere it is in the class between two `cuts`; or without those, on a grid of `steps`.
    """

    lower: np.ndarray
    upper: np.ndarray
    #: What stands for its interval. The grid passes through it.
    centres: np.ndarray
    #: 0 where other values would be exact.
    steps: np.ndarray
    cuts: np.ndarray | None = None
    #: Which of the classes hold exact values.
    is_exact: np.ndarray | None = None

    @classmethod
    def of_rounding(cls, y: np.ndarray, resolution: float) -> Self:
        lower, upper = _cut(y - resolution / 2, y + resolution / 2)
        return cls(lower, upper, y, np.full(len(y), resolution))

    @classmethod
    def of_ends(cls, lower: np.ndarray, upper: np.ndarray) -> Self:
        """Intervals that never overlap are classes. If some values are exact, so are the gaps."""
        is_wide, centres = lower < upper, (lower + upper) / 2
        cuts = np.unique(np.r_[0.0, lower[is_wide], upper[is_wide], 1.0].round(12))
        places = np.searchsorted(cuts, centres).clip(1, len(cuts) - 1) - 1
        is_seen = np.bincount(places[is_wide], minlength=len(cuts) - 1) > 0
        is_class = np.abs(np.diff(cuts)[places] - (upper - lower)) < 3 * _SAME
        is_apart = ~is_seen[places] | np.isin(centres.round(12), cuts)
        if np.where(is_wide, is_class, is_apart).all():
            return cls(lower, upper, centres, 0 * lower, cuts, ~is_seen & ~is_wide.all())
        is_limit = ((lower == 0) | (upper == 1)) & ~is_wide.all()  # one of detection
        return cls(lower, upper, centres, np.where(is_limit, 0.0, upper - lower))

    def take(self, rows: Any) -> Self:
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:4]})

    @np.errstate(all="ignore")
    def __call__(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The lower and upper ends, and the value that stands for them."""
        if self.cuts is None or self.is_exact is None:
            grid = self.centres + np.round((y - self.centres) / self.steps) * self.steps
            centres = np.where(self.steps > 0, grid, y)
            ends = _cut(centres - self.steps / 2, centres + self.steps / 2)
            found = (*np.where(self.steps > 0, ends, y), np.clip(centres, 0, 1))
        else:
            places = np.searchsorted(self.cuts, y).clip(1, len(self.cuts) - 1) - 1
            ends = np.where(self.is_exact[places], y, [self.cuts[places], self.cuts[places + 1]])
            found = (*ends, ends.mean(axis=0) + 0 * y)
        is_own = (self.lower <= y) & (y <= self.upper)
        return tuple(np.where(is_own, *pair) for pair in zip(self[:3], found, strict=True))


def _cut(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """To the support."""
    margin = _SAME * (upper - lower)
    return np.array(
        [np.where(lower < margin, 0.0, lower), np.where(upper > 1 - margin, 1.0, upper)]
    )


@dataclass(frozen=True, eq=False)
class Intervals(Response):
    """y stands for its interval: it is the rounded value, or else the middle."""

    recording: Recording = field(kw_only=True)

    noun = "intervals"

    @cached_property
    def ends(self) -> tuple[np.ndarray, ...]:
        return self.recording(self.y)[:2]

    @property
    def rough(self) -> np.ndarray:
        """Spread over each interval, since ties would suggest that σ is 0."""
        lower, upper = self.ends
        return lower + (upper - lower) * (0.1 + 0.8 * (np.arange(self.rows) * _GOLDEN % 1))

    @property
    def grain(self) -> np.ndarray:
        return self.ends[1] - self.ends[0]

    @property
    def shows_spread(self) -> np.ndarray:
        cuts = np.unique(np.r_[0.0, 1.0, *self.ends].round(12))
        return np.full(self.rows, len(cuts) > 3)

    def take(self, rows: Any) -> Self:
        return replace(super().take(rows), recording=self.recording.take(rows))

    @cached_property
    def prepared(self) -> np.ndarray:
        return response_terms(*self.ends)

    def cdf(self, outputs: Outputs) -> np.ndarray:
        return self.family.cdf(self.ends[1], outputs)

    def normal_score(self, outputs: Outputs, uniform: Any) -> np.ndarray:
        (a, b), (lower, upper) = shape_parameters(*outputs), self.ends
        below, above = special.betainc(a, b, lower), special.betainc(b, a, 1 - upper)
        within = np.where(
            below < above,
            special.betainc(a, b, upper) - below,
            special.betainc(b, a, 1 - lower) - above,
        )
        return score_within(below, np.maximum(within, 0.0), above, uniform)

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        return self.recording(super().draw(outputs, rng))[2]

    @property
    def data(self) -> dict[str, np.ndarray]:
        lower, upper = self.ends
        return {"y_data": (lower + upper) / 2, "lower": lower, "upper": upper}

    def observe(self, outputs: Outputs, data: Mapping[str, Any], **options: Any) -> Any:
        from bayesbetalink.families.intervals.distribution import interval_beta

        ends = data["lower"], data["upper"]
        return interval_beta("y", *outputs, *ends, observed=data["y_data"], **options)
