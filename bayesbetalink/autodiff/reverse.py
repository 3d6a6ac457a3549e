"""Reverse differentiation of recorded arithmetic, whose cost does not grow with the inputs."""

from collections.abc import Callable, Sequence
from typing import Any

from bayesbetalink.autodiff.symbols import Symbol

#: From the slope g in a step's result f, that in each of its operands.
_RULES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda g, f, x, y: (g, g),
    "subtract": lambda g, f, x, y: (g, -g),
    "multiply": lambda g, f, x, y: (g * y, g * x),
    "divide": lambda g, f, x, y: (g / y, -(g / y) * f),
    "sqrt": lambda g, f, x: (0.5 * g / f,),
    "exp": lambda g, f, x: (g * f,),
    "log": lambda g, f, x: (g / x,),
}


def gradient(result: Symbol, inputs: Sequence[Symbol]) -> list[Any]:
    steps = list(result.steps)
    symbols = [Symbol(result.steps, step) for step in steps]
    slopes: dict[int, Any] = {result.position: 1.0}
    for at in range(result.position, -1, -1):
        name, operands, _ = steps[at]
        if operands and at in slopes:
            shares = _RULES[name](slopes[at], symbols[at], *(symbols[i] for i in operands))
            for i, share in zip(operands, shares, strict=True):
                slopes[i] = slopes.get(i, 0.0) + share
    return [slopes.get(each.position, 0.0) for each in inputs]
