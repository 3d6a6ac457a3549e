"""ℓ at a point; and where a maximisation ended, with a verdict on each λ."""

from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED = "interior", "boundary", "runaway", "unidentified"
STATUSES = (INTERIOR, BOUNDARY, RUNAWAY, UNIDENTIFIED)
LIMITS = (BOUNDARY, RUNAWAY)
#: Under REML, a shape that is left at its penalty's centre because no maximum has it free.
HELD = "held"
#: The shapes that no refit moves.
PINNED = (UNIDENTIFIED, HELD)


class Evaluation(NamedTuple):
    """ℓ and its derivatives at a point, or at one for each response of a batch."""

    llf: Any
    score: np.ndarray
    #: The informations. Where they are costly they are None, until `with_information` adds them.
    expected: Any = None
    observed: Any = None
    #: The most information that any row holds on its mean.
    peak: Any = 0.0
    #: The row-wise values behind the sums, if the objective wants them again at this point.
    rows: Any = None
    #: That of the objective that this one wraps, if it does.
    inner: Any = None

    def only(self, which: np.ndarray) -> "Evaluation":
        inner = self.inner and self.inner.only(which)
        rows = inner.rows if inner else self.rows and self.rows.only(which)
        return Evaluation._make([*(each[which] for each in self[:5]), rows, inner])

    def put(self, which: np.ndarray, other: "Evaluation") -> None:
        """Overwrite these responses' figures."""
        for ours, theirs in zip(self[:5], other, strict=False):
            ours[which] = theirs
        if self.inner or self.rows:
            (self.inner or self.rows).put(which, other.inner or other.rows)

    def apart(self, which: np.ndarray) -> Iterator["Evaluation"]:
        """That of each of these responses, without its rows."""
        inner = self.inner.apart(which) if self.inner else repeat(None)
        return map(Evaluation, *(each[which] for each in self[:5]), repeat(None), inner)


class Estimate(NamedTuple):
    """Where a maximisation ended. `status` has an entry for each shape."""

    x: np.ndarray
    theta: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int
    status: tuple[str, ...]
    #: Whether a dispersion shape stopped short of its bounds, at the last value before a collapse.
    capped: bool = False
    #: Whether it ran out of steps.
    cut_short: bool = False
    #: By position, the coefficients whose maximum lies at ±∞; NaN for one that is then
    #: undetermined. `theta` holds a point so far along the way that its outputs are the limit's.
    infinite: Mapping[int, float] = {}
    #: The group effects' mode, and the variance components that `Likelihood.singular` names.
    effects: np.ndarray = np.empty(0)
    singular: Mapping[int, bool] = {}

    @property
    def theta_u(self) -> np.ndarray:
        """θ, followed by any effects."""
        return np.concatenate([self.theta, self.effects])

    @property
    def llf(self) -> float:
        return float(self.evaluation.llf)

    @property
    def df(self) -> int:
        """The number of parameters that the data identify."""
        return len(self.theta) - self.status.count(UNIDENTIFIED)

    @property
    def at_a_limit(self) -> bool:
        return any(status in LIMITS for status in self.status)

    @property
    def regular(self) -> np.ndarray:
        """Which elements of θ have Wald inference: those that are finite and off their bounds."""
        shapes = [status == INTERIOR for status in self.status]
        others = range(len(self.theta) - len(shapes))
        inside = [i not in self.infinite and i not in self.singular for i in others]
        return np.array(inside + shapes, bool)
