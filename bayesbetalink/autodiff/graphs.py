"""Evaluating PyTensor's graphs without compiling them."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from scipy import special

#: Evaluates a graph with NumPy, for what is run only a few times.
INTERPRETED = Mode(linker="py", optimizer=None)


def _multiply(x: Any, y: Any) -> Any:
    """0 if either is. A gradient holds 0 times the slope of an idle branch, which may be NaN."""
    return np.where((x == 0) | (y == 0), 0.0, np.multiply(x, y))


# The scalar operations that no function of NumPy or SciPy will do as it is.
_OPERATIONS: dict[str, Any] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(_multiply, factors),
    "TrueDiv": lambda x, y: np.where(x == 0, 0.0, np.divide(x, y)),
    "Cast": lambda x: 1.0 * x,
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "Softplus": lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": lambda x: np.where(x < -1, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


@np.errstate(all="ignore")
def replay(outputs: list[Any], inputs: Mapping[Any, Any]) -> list[Any]:
    """A graph of scalars, applied to numbers, arrays or symbols. Its assertions are skipped."""
    known = dict(inputs)

    def value(variable: Any) -> Any:
        if variable not in known:
            known[variable] = work_out(variable)
        return known[variable]

    def work_out(variable: Any) -> Any:
        if variable.owner is None:
            return np.asarray(variable.data, float if variable.dtype != "bool" else bool)[()]
        op, operands = variable.owner.op, variable.owner.inputs
        if isinstance(op, Alloc | Sum | CheckAndRaise):  # each leaves a scalar as it is
            return value(operands[0])
        if not isinstance(op, Elemwise):
            raise TypeError(f"the operation {op} is not elementwise")
        return _function(op.scalar_op)(*map(value, operands))

    return [value(each) for each in outputs]


def _function(operation: Any) -> Callable[..., Any]:
    if type(operation).__name__ in _OPERATIONS:
        return _OPERATIONS[type(operation).__name__]
    if getattr(operation, "nfunc_spec", None) is None:
        raise TypeError(f"the operation {operation} is not NumPy's or SciPy's")
    module, _, name = operation.nfunc_spec[0].rpartition(".")
    return getattr(special if module else np, name)
