"""How one factor varies along one of its raw columns: its slope, and whether it jumps."""

import numpy as np
import pandas as pd

from bayesbetalink.design.formula.factors import Columns, Factor, take
from bayesbetalink.design.slopes import Function, Slopes, has_jump, slopes
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.memory import blocks

_BLOCK = 20_000
# The number of intervals that are searched for a jump.
_SEARCHES = 100


def _along(factor: Factor, columns: Columns, name: str) -> Function:
    others = {each: columns[each] for each in factor.columns if each != name}

    def function(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        try:
            return factor.plain(factor.evaluate(take(others, rows) | {name: pd.Series(x)}, len(x)))
        except BetaLinkError:  # it refuses values between those of the data
            return np.full((len(x), factor.width), np.nan)

    return function


def slopes_along(factor: Factor, columns: Columns, name: str) -> Slopes:
    x, seen = columns[name].to_numpy(), factor.training[name].to_numpy()
    if factor.is_bare:
        return Slopes(np.ones((len(x), 1)), *np.zeros((2, len(x)), bool))
    span = seen.min(), seen.max()
    typical = np.ptp(factor.plain(factor.fitted), axis=0) / np.ptp(span)
    found = [
        slopes(_along(factor, take(columns, b), name), x[b], span, typical)
        for b in blocks(len(x), _BLOCK)
    ]
    return Slopes(*map(np.concatenate, zip(*found, strict=True)))


def jumps_along(factor: Factor, name: str) -> bool:
    """Whether the factor jumps anywhere within the range of the data."""
    if factor.is_discrete or factor.is_bare or factor.training[name].dtype.kind != "f":
        return factor.is_discrete
    factor.check_repeatable()
    x, values = factor.training[name].to_numpy(), factor.plain(factor.fitted)
    distinct, first = np.unique(x, return_index=True)
    picked = np.unique(np.linspace(0, len(distinct) - 1, _SEARCHES + 1).astype(int))
    rows, low, high = first[picked[:-1]], distinct[picked[:-1]], distinct[picked[1:]]
    if len(factor.columns) > 1:  # where it jumps then differs from row to row
        more = np.r_[first[picked], values.argmin(axis=0), values.argmax(axis=0)]
        rows = np.r_[rows, more]
        low, high = np.r_[low, 0 * more + x.min()], np.r_[high, 0 * more + x.max()]
    least = 1e-6 * np.ptp(values, axis=0) + 1e-13 * np.abs(values).max(axis=0)
    function = _along(factor, take(factor.training, rows), name)
    return bool(len(rows)) and has_jump(function, low, high, least)
