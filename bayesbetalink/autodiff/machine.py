"""Playing a tape back, inside code that numba compiles."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from bayesbetalink.autodiff.tape import Op


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a function of `scipy.special.cython_special`, which takes one more argument, unused."""
    function = types.ExternalFunctionPointer(types.float64(*arguments, types.intc), None)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_function_pointer_type(function))
        doubles = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        return builder.call(pointer, [*doubles, context.get_constant(types.intc, 0)])

    return types.float64(address, arguments), generate


@register_jitable(error_model="numpy")
def _elementary(op: int, x: float, y: float, address: int) -> float:
    if op == Op.exp:
        return np.exp(x)
    if op == Op.log:
        return np.log(x)
    if op == Op.log1p:
        return np.log1p(x)
    if op == Op.expm1:
        return np.expm1(x)
    if op == Op.sqrt:
        return np.sqrt(x)
    if op == Op.power:
        return x**y
    if op == Op.tanh:
        return np.tanh(x)
    if op == Op.arctanh:
        return np.arctanh(x)
    if op == Op.arctan2:
        return np.arctan2(x, y)
    if op == Op.sin:
        return np.sin(x)
    if op == Op.cos:
        return np.cos(x)
    return _call(address, (x,)) if op == Op.special_of_1 else _call(address, (x, y))


@register_jitable(error_model="numpy")
def run(code: np.ndarray, r: np.ndarray, lanes: int) -> None:
    """Apply each instruction to the first `lanes` columns of the registers r.

    Arithmetic has a loop for each instruction, so that the processor takes several lanes at once.
    """
    for k in range(len(code)):
        op, out, a, b, c = np.int64(code[k, 0]), code[k, 1], code[k, 2], code[k, 3], code[k, 4]
        if op == Op.multiply:
            for i in range(lanes):
                r[out, i] = r[a, i] * r[b, i]
        elif op == Op.add:
            for i in range(lanes):
                r[out, i] = r[a, i] + r[b, i]
        elif op == Op.subtract:
            for i in range(lanes):
                r[out, i] = r[a, i] - r[b, i]
        elif op == Op.divide:
            for i in range(lanes):
                r[out, i] = r[a, i] / r[b, i]
        elif op == Op.where:
            for i in range(lanes):
                then, otherwise = r[b, i], r[c, i]
                r[out, i] = then if r[a, i] else otherwise
        elif op == Op.less:
            for i in range(lanes):
                r[out, i] = r[a, i] < r[b, i]
        elif op == Op.less_equal:
            for i in range(lanes):
                r[out, i] = r[a, i] <= r[b, i]
        elif op == Op.copysign:
            for i in range(lanes):
                r[out, i] = np.copysign(r[a, i], r[b, i])
        else:
            for i in range(lanes):
                r[out, i] = _elementary(op, r[a, i], r[b, i], c)
