"""The response: from the user's scale to the unit interval, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import DataError, name_rows
from bayesbetalink.families import Boundary
from bayesbetalink.families.interface import Family


@dataclass(frozen=True)
class Scale:
    """The interval (low, high) on which the user measures the response."""

    low: float = 0.0
    high: float = 1.0

    @classmethod
    def of(cls, support: Any) -> "Scale":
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

    def to_user(self, unit: Any) -> Any:
        return self.low + self.width * unit

    def widened(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of differences on the user's scale. Its tests have no units."""
        return table * np.where(table.columns.isin(["df", "pvalue"]), 1.0, self.width)

    def draws_to_user(self, unit: np.ndarray) -> np.ndarray:
        """Simulated responses, at a limit or far enough from it to be modelled again."""
        if self == Scale():
            return unit
        margin = 2 * np.spacing(max(abs(self.low), abs(self.high), self.width))
        least = self.low + (margin if self.low else self.width * np.finfo(float).tiny)
        inside = np.clip(self.to_user(unit), least, self.high - margin)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, inside))


def to_unit(
    values: np.ndarray, name: str, index: Any, scale: Scale, boundary: Boundary, nobs: int
) -> tuple[np.ndarray, Family]:
    """Rescale, check the range, and apply `boundary`."""
    check_range(values, name, index, scale)
    if (least := values.min()) == values.max():
        raise DataError(
            f"The response {name!r} is {least:g} in every row, so there is nothing to model. "
            "Check the column, and any filter on the rows."
        )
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
    raise DataError(f"{' and '.join(found)}. {cure}")
