"""How the response was measured and sampled: from the user's options to a `Response`."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesbetalink.design import columns
from bayesbetalink.design.design import frozen
from bayesbetalink.design.scale import Scale, check_range, check_varies, to_unit
from bayesbetalink.errors import BetaLinkError, DataError, name_rows
from bayesbetalink.families import Boundary
from bayesbetalink.families.counts.family import BetaBinomial, Counts
from bayesbetalink.families.intervals.family import IntervalBeta
from bayesbetalink.families.intervals.response import Intervals, Recording
from bayesbetalink.families.response import Response

MOST_TRIALS = 10**9
_FINEST = 1e-9


class Measurement(NamedTuple):
    """Each of the first three is a column's name or a value a row, until `by_row` makes arrays."""

    weights: Any = None
    sampling_weights: Any = None
    trials: Any = None
    resolution: float | None = None
    #: The column in which new rows give their trials.
    trials_name: str = "trials"

    @property
    def columns(self) -> list[str]:
        return [each for each in self[:3] if isinstance(each, str)]

    def by_row(self, data: pd.DataFrame | None, index: pd.Index) -> Self:
        """NaN where a value is missing."""
        if self.weights is not None and self.sampling_weights is not None:
            raise BetaLinkError(
                "weights= counts repeated rows, and a survey's errors need each sampled row by "
                "itself. Repeat the rows, and pass sampling_weights= alone."
            )
        found: dict[str, Any] = {}
        for name, value in zip(_CHECKS, self, strict=False):
            if name == "trials" and isinstance(value, Real):
                value = np.full(len(index), value)
            if value is not None:
                found[name] = _checked(name, columns.per_row(name, value, data, index))
        name = self.trials if isinstance(self.trials, str) else self.trials_name
        return self._replace(**found, trials_name=name)

    @property
    def either_weights(self) -> np.ndarray | None:
        return self.sampling_weights if self.weights is None else self.weights

    def nobs(self, rows: int) -> int:
        """Sampling weights add no observations."""
        return rows if self.weights is None else int(self.weights.sum())

    def take(self, rows: np.ndarray) -> Self:
        given = zip(_CHECKS, self, strict=False)
        taken: Any = {
            name: frozen(each[rows]) for name, each in given if isinstance(each, np.ndarray)
        }
        return self._replace(**taken)

    def response(
        self, values: np.ndarray, name: str, index: pd.Index, scale: Scale, boundary: Boundary
    ) -> Response:
        """Of a model's rows. `values` has two columns for intervals, and is all NaN if unknown."""
        is_observed, weights = not np.isnan(values.flat[0]), self.either_weights
        if self.is_exact(values):
            y, family = values, boundary.family(None)
            if is_observed:
                y, family = to_unit(values, name, index, scale, boundary, self.nobs(len(index)))
            found = Response(frozen(y), family)
        else:
            self._check_options(values, scale, boundary)
            found = self.measured(values, name, index, scale)
            if is_observed:
                check_varies(scale.to_user(found.y), name)
        if self.sampling_weights is not None:
            weights = self.sampling_weights / self.sampling_weights.max()
            weights = frozen(weights / weights.mean())
        return replace(found, weights=weights, is_survey=self.sampling_weights is not None)

    def is_exact(self, values: np.ndarray) -> bool:
        return values.ndim == 1 and self.trials is None and self.resolution is None

    def measured(self, values: np.ndarray, name: str, index: pd.Index, scale: Scale) -> Response:
        """Counts or intervals, of any rows."""
        if self.trials is not None:
            _check_counts(values, self.trials, name, index)
            return Counts(frozen(values.round() / self.trials), BetaBinomial(), trials=self.trials)
        for each in np.reshape(values.T, (-1, len(values))):
            check_range(each, name, index, scale)
        unit = (values - scale.low) / scale.width
        if self.resolution is not None:
            centres = np.nan_to_num(unit)  # to simulate with, the grid starts at the lower limit
            recording = Recording.of_rounding(centres, self.resolution / scale.width)
            return Intervals(frozen(unit), IntervalBeta(), recording=recording)
        lower, upper = unit.T if unit.ndim > 1 else (unit, unit)
        _check_ends(lower, upper, name, index)
        recording = Recording.of_ends(lower, upper)
        return Intervals(frozen(recording.centres), IntervalBeta(), recording=recording)

    def _check_options(self, values: np.ndarray, scale: Scale, boundary: Boundary) -> None:
        given = {
            "trials=": self.trials is not None,
            "resolution=": self.resolution is not None,
            "interval()": values.ndim > 1,
        }
        first, *more = (name for name, is_given in given.items() if is_given)
        if more:
            raise BetaLinkError(f"{first} and {more[0]} each say what the response is. Keep one.")
        if boundary.name != "error":
            what = "A count" if self.trials is not None else "An interval"
            cure = " Give a 0 the interval below what could have been seen." * (values.ndim > 1)
            raise BetaLinkError(
                f"{what} has a probability of its own at either limit, so {first} takes no "
                f"boundary={boundary.name!r}. Leave that out.{cure}"
            )
        if self.trials is not None and scale != Scale():
            raise BetaLinkError("With trials=, the response is a count. Leave support= out.")
        step = self.resolution
        if step is not None and not (
            isinstance(step, Real) and _FINEST <= float(step) / scale.width < 1
        ):
            raise BetaLinkError(
                f"resolution is the step to which y was rounded, in y's units: a number from "
                f"{_FINEST * scale.width:g} to below {scale.width:g}, and not {step!r}."
            )


_CHECKS = {
    "weights": (
        lambda x: (x >= 0) & (x == x.round()),
        "weights count how often each row was observed, so they must be whole numbers of 0 or more",
        "For a survey's weights, pass sampling_weights=. To let the precision vary by row, put a "
        "term or an offset in the dispersion submodel.",
    ),
    "sampling_weights": (
        lambda x: x >= 0,
        "sampling_weights must be numbers of 0 or more",
        "Give each row the inverse of its chance of being sampled.",
    ),
    "trials": (
        lambda x: (x >= 1) & (x <= MOST_TRIALS) & (x == x.round()),
        f"trials must be whole numbers from 1 to {MOST_TRIALS:,}",
        "Correct them, and leave out any rows without trials.",
    ),
}


def _checked(name: str, given: pd.Series) -> np.ndarray:
    allows, rule, cure = _CHECKS[name]
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := given.notna().to_numpy() & ~(np.isfinite(values) & allows(values))).any():
        where = name_rows(given.index[bad])
        raise DataError(f"{rule}, not {given[bad].tolist()[0]!r} ({where}). {cure}")
    return values


def _check_counts(k: np.ndarray, n: np.ndarray, name: str, index: pd.Index) -> None:
    for rows, fault, cure in (
        (
            np.abs(k - k.round()) > 1e-9 * n.clip(max=1000),
            "is no whole number",
            "With trials=, the response is the count k, and not the share k/n.",
        ),
        (k < 0, "is negative", "Correct it, or mark it as missing."),
        (k.round() > n, "is above its trials", "trials= counts successes and failures together."),
    ):
        if rows.any():
            raise DataError(f"The count {name!r} {fault} in {name_rows(index[rows])}. {cure}")


def _check_ends(lower: np.ndarray, upper: np.ndarray, name: str, index: pd.Index) -> None:
    if (rows := lower > upper).any():
        raise DataError(
            f"In {name}, the lower end is above the upper in {name_rows(index[rows])}. Correct "
            "them, or swap the two columns."
        )
    if (rows := (upper == 0) | (lower == 1)).any():
        raise DataError(
            f"In {name}, both ends are at a limit in {name_rows(index[rows])}, where the beta has "
            "no mass. Give such a row the interval of the values that would be recorded so."
        )
