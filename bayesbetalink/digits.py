"""How many digits a figure is shown with. The tables themselves keep them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

# The columns that are in an estimate's units, and the decimals of some others.
_IN_UNITS = ("estimate", "se", "lower", "upper", "observed", "predicted", "mean")
_DECIMALS = (
    dict.fromkeys(("statistic", "logit_statistic", "z", "t", "llf", "aic", "bic"), 2)
    | dict.fromkeys(("edf", "elpd", "p_loo", "elpd_diff", "dse"), 2)
    | {"r2": 3}
)


def spelled(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.{digits}g}"
    return str(value)


def spelled_apart(values: Sequence[Any]) -> list[str]:
    """In as few digits as tell the different ones apart."""
    for digits in range(6, 18):
        if len({*(names := [spelled(value, digits) for value in values])}) == len({*values}):
            return names
    return list(map(repr, values))


def p_text(p: float, digits: int = 4) -> str:
    """Neither 0 nor 1, which no p-value is."""
    least = 10.0**-digits
    if p < least or p > 1 - least:
        return f"<{least:.{digits}f}" if p < least else f">{1 - least:.{digits}f}"
    return "" if np.isnan(p) else f"{p:.{digits}f}"


def p_equals(p: float) -> str:
    """For a sentence."""
    return "p < 0.0001" if p < 1e-4 else "p > 0.99" if p > 0.99 else f"p = {p:.2g}"


def is_pvalue(column: object) -> bool:
    return isinstance(column, str) and column.endswith(("pvalue", "qvalue"))


def as_text(
    table: pd.DataFrame, digits: int | None = None, *, p_alone: bool = False, missing: str = "NaN"
) -> pd.DataFrame:
    """The columns that we know, as text. A table that was rounded keeps the digits that it has."""
    frame, floats = pd.DataFrame(table), [dtype.kind == "f" for dtype in table.dtypes]
    known = {*_IN_UNITS, *_DECIMALS, "df", "df_denom"}
    names = {j: n for j, n in enumerate(frame) if floats[j] and (n in known or is_pvalue(n))}
    if not names:
        return frame
    values = frame.loc[:, floats].to_numpy(float, na_value=np.nan)
    with np.errstate(all="ignore"):
        kept = [d for d in range(1, 9) if np.array_equal(values, values.round(d), equal_nan=True)]
    frame, by_row = frame.copy(), _decimals(frame)
    for j, name in names.items():
        column = frame.iloc[:, j].to_numpy(float, na_value=np.nan)
        if is_pvalue(name):
            texts = [p_text(p, min([*kept, max(digits or 4, 2)])) for p in column]
        elif name.startswith("df"):
            is_fraction = (column > np.floor(column)).any()
            texts = [_fixed(each, int(is_fraction), missing) for each in column]
        elif kept or p_alone or (by_row is None and name not in _DECIMALS):
            continue
        else:
            places = np.full(len(column), _DECIMALS.get(name, by_row)).tolist()
            texts = [_fixed(each, d, missing) for each, d in zip(column, places, strict=True)]
        frame.isetitem(j, np.array(texts, object))
    return frame


@np.errstate(all="ignore")
def _decimals(frame: pd.DataFrame) -> np.ndarray | None:
    """For each row, enough for two digits of its error; without one, for three of its figures."""
    own = {n: c.to_numpy() for n, c in frame.items() if n in _IN_UNITS and c.dtype.kind == "f"}
    if "se" in own:
        errors = own["se"]
    elif {"lower", "upper"} <= own.keys():
        errors = (own["upper"] - own["lower"]) / 4
    else:
        return None
    sizes = np.fmin.reduce([np.where(each == 0, np.nan, np.abs(each)) for each in own.values()])
    needed = 1 - np.floor(np.log10(errors))
    needed = np.where(np.isfinite(needed), needed, 2 - np.floor(np.log10(sizes)))
    if not (is_known := np.isfinite(needed)).any():
        return np.full(len(frame), 3)
    needed = np.clip(np.where(is_known, needed, needed[is_known].max()), 2, 300).astype(int)
    return np.full(len(frame), needed.max()) if np.ptp(needed) <= 2 else needed


def _fixed(value: float, decimals: int, missing: str) -> str:
    if np.isnan(value):
        return missing
    if value and (decimals > 8 or abs(value) >= 1e9):
        digits = np.clip(decimals + np.floor(np.log10(abs(value))), 1, 15)
        return f"{value:.{min(int(digits), 15 if decimals > 8 else 3)}e}"
    return f"{value:.{min(decimals, 8)}f}"
