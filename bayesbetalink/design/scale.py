"""The response: from the user's scale to the unit interval, and back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesbetalink.errors import DataError, name_rows
from bayesbetalink.families import Boundary
from bayesbetalink.families.interface import Family

# What arithmetic may leave between a value and a limit, as a share of the scale's size.
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Scale:
    """The interval (low, high) on which the user measures the response."""

    low: float = 0.0
    high: float = 1.0
    #: Whether `snapped` moves anything. It did not for a result that version 0.1 saved.
    snaps: bool = field(default=True, compare=False)

    @classmethod
    def of(cls, support: Any) -> "Scale":
        if isinstance(support, Scale):
            return support
        try:
            low, high = map(float, support)
        except (TypeError, ValueError):
            low = high = np.nan
        if not (low < high and np.isfinite(high - low)):
            raise DataError(
                f"support must be two finite, rising numbers such as (0, 100), not {support!r}."
            )
        return cls(low, high)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def _rounding(self) -> float:
        return float(_ROUNDING * max(abs(self.low), abs(self.high)))

    def snapped(self, values: np.ndarray) -> np.ndarray:
        """With those within rounding of a limit at it, as 0.7 + 0.2 + 0.1 is at 1."""
        found, margin = np.array(values, float).ravel(), self._rounding
        if (
            found.size
            and self.low + 2 * margin < found.min()
            and found.max() < self.high - 2 * margin
        ):
            return found.reshape(np.shape(values))
        for limit, inwards in ((self.low, 1), (self.high, -1)):
            near = np.flatnonzero((np.abs(found - limit) <= margin) & self.snaps)
            if limit == 0:  # what cancellation leaves has few digits, unlike a real 1e-200
                inside = inwards * found[near]
                is_left = (np.frexp(inside)[0] * 2**16 % 1 == 0) & (inside > 1e-6 * margin)
                near = near[is_left | (inside < 0)]
            found[near] = limit
        return found.reshape(np.shape(values))

    def to_user(self, unit: Any) -> Any:
        return self.low + self.width * unit

    def draws_to_user(self, unit: np.ndarray) -> np.ndarray:
        """Simulated responses, at a limit or far enough from it to be modelled again."""
        margin = 2 * self._rounding
        least = self.low + (margin if self.low else self.width * np.finfo(float).tiny)
        inside = np.clip(self.to_user(unit), least, self.high - margin)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, inside))


def to_unit(
    values: np.ndarray, name: str, index: Any, scale: Scale, boundary: Boundary, nobs: int
) -> tuple[np.ndarray, Family]:
    """Rescale, check the range, and apply `boundary`."""
    check_range(values, name, index, scale)
    check_varies(values, name)
    y = (values - scale.low) / scale.width
    family = boundary.family(y)
    if boundary.name == "squeeze":
        return squeezed(y, nobs), family
    refused = ~family.allows(y)
    if refused.any():
        found = [
            f"{at.sum()} exact {end:g}{'' if at.sum() == 1 else 's'} ({name_rows(index[at])})"
            for end, at in ((scale.low, refused & (y <= 0)), (scale.high, refused & (y >= 1)))
            if at.any()
        ]
        raise DataError(f"The response {name!r} has {' and '.join(found)}, {family.refusal}")
    return y, family


def check_varies(values: np.ndarray, name: str) -> None:
    if (least := values.min()) == values.max():
        raise DataError(
            f"The response {name!r} is {least:g} in every row, so there is nothing to model. "
            "Check the column, and any filter on the rows."
        )


def squeezed(y: np.ndarray, nobs: int) -> np.ndarray:
    return (y * (nobs - 1) + 0.5) / nobs


def check_range(values: np.ndarray, name: str, index: Any, scale: Scale) -> None:
    found = [
        f"{at.sum()} {'value' if at.sum() == 1 else 'values'} of {name!r} "
        f"{'is' if at.sum() == 1 else 'are'} {side} ({name_rows(index[at])})"
        for side, at in (
            (f"above {scale.high:g}", values > scale.high),
            (f"below {scale.low:g}", values < scale.low),
        )
        if at.any()
    ]
    if not found:
        return
    if scale == Scale() and np.nanmin(values) >= 0 and np.nanmax(values) <= 100:
        cure = "For percentages, pass support=(0, 100)."
    else:
        cure = "Correct them, or pass the limits of the scale as support=(low, high)."
    if scale == Scale() and not (values > np.floor(values)).any() and np.nanmin(values) >= 0:
        cure += " For counts out of n, pass trials=."
    raise DataError(f"{' and '.join(found)}. {cure}")
