"""Stand-ins for numbers, which record the ufuncs that are applied to them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

INPUT, CONSTANT = "input", "constant"


class Step(NamedTuple):
    """A ufunc with the positions of the steps that it takes; or an input's or a constant's key."""

    name: str
    operands: tuple[int, ...] = ()
    key: str = ""


class Symbol(NDArrayOperatorsMixin):
    """The result of one step. A condition is the number 0 or 1.

    `steps` is shared by all the symbols of a recording, so a repeated step is recorded once.
    """

    __slots__ = ("position", "steps")

    def __init__(self, steps: dict[Step, int], step: Step) -> None:
        self.steps, self.position = steps, steps.setdefault(step, len(steps))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options.keys() - {"out"}:  # x += y binds x to a new symbol
            return NotImplemented
        rewrite = _REWRITES.get(ufunc.__name__)
        return rewrite(*operands) if rewrite else _apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        return _where(*operands) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its arguments; write ops.where for `if`")


def position_of(value: Any, steps: dict[Step, int]) -> int:
    """Where a symbol or a number lies in a recording."""
    if isinstance(value, Symbol):
        return value.position
    return Symbol(steps, Step(CONSTANT, key=float(value).hex())).position


def is_number(value: Any, number: float) -> bool:
    return not isinstance(value, Symbol) and value == number


def _apply(name: str, *operands: Any) -> Symbol:
    steps = next(each.steps for each in operands if isinstance(each, Symbol))
    return Symbol(steps, Step(name, tuple(position_of(each, steps) for each in operands)))


# Most of a jet's derivatives are 0 or 1, so these rules remove most of its arithmetic.


def _add(x: Any, y: Any) -> Any:
    return y if is_number(x, 0) else x if is_number(y, 0) else _apply("add", x, y)


def _multiply(x: Any, y: Any) -> Any:
    if is_number(x, 0) or is_number(y, 0):
        return np.float64(0)
    return y if is_number(x, 1) else x if is_number(y, 1) else _apply("multiply", x, y)


def _power(x: Any, y: Any) -> Any:
    if is_number(y, 0) or is_number(y, 1):
        return x if y else np.float64(1)
    return x * x if is_number(y, 2) else _apply("power", x, y)


def _where(condition: Any, x: Any, y: Any) -> Any:
    if not isinstance(condition, Symbol):
        return x if condition else y
    if position_of(x, condition.steps) == position_of(y, condition.steps):
        return x
    return _apply("where", condition, x, y)


# The rest spell out what the machine has no instruction for.
_REWRITES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "multiply": _multiply,
    "power": _power,
    "negative": lambda x: x * -1.0,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "absolute": lambda x: np.copysign(x, 1.0),
    "sign": lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x)),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "equal": lambda x, y: (x <= y) & (y <= x),
    "not_equal": lambda x, y: ~(x == y),
    "isnan": lambda x: ~(x <= x),
    "isinf": lambda x: abs(x) == np.inf,
    "invert": lambda x: 1 - x,
    "bitwise_and": _multiply,
    "bitwise_or": lambda x, y: np.where(x, 1.0, y),
    "maximum": lambda x, y: np.where((x < y) | np.isnan(y), y, x),
    "minimum": lambda x, y: np.where((y < x) | np.isnan(y), y, x),
}
