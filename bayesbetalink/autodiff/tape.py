"""A recorded formula, as instructions for `machine.run`."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.autodiff.symbols import CONSTANT, INPUT, Step, Symbol, position_of

#: The instructions, named for their ufuncs. The last two call a function of `scipy.special`.
Op = IntEnum(
    "Op",
    "multiply add subtract divide where less less_equal copysign "
    "exp log log1p expm1 sqrt power tanh arctanh arctan2 sin cos special_of_1 special_of_2",
)


class Tape(NamedTuple):
    """The registers hold the inputs, then the constants, and then what is worked out."""

    #: A row an instruction: its `Op`, the register that it fills, and three operands.
    code: np.ndarray
    #: What each holds before the tape runs.
    registers: np.ndarray
    #: The register in which each result is left.
    outputs: np.ndarray


@np.errstate(all="ignore")
def record(formula: Callable[[list[Symbol]], Sequence[Any]], inputs: int) -> Tape:
    """The steps that lead to a formula's results. One that cannot be recorded is a TypeError."""
    positions: dict[Step, int] = {}
    results = formula([Symbol(positions, Step(INPUT, key=str(i))) for i in range(inputs)])
    outputs = [position_of(each, positions) for each in results]
    steps = list(positions)
    last_use = _last_uses(steps, outputs)
    constants = [i for i in sorted(last_use) if steps[i].name == CONSTANT]
    register = {position: i for i, position in enumerate([*range(inputs), *constants])}
    code, spare, count = [], list[int](), len(register)
    for position in sorted(last_use.keys() - register.keys()):
        step = steps[position]
        register[position], count = (spare.pop(), count) if spare else (count, count + 1)
        code.append(_instruction(step, register[position], [register[i] for i in step.operands]))
        # Reusing registers keeps them in the processor's cache.
        spare += [
            register[i] for i in {*step.operands} if last_use[i] == position and steps[i].operands
        ]
    registers = np.zeros(count)
    registers[[register[i] for i in constants]] = [float.fromhex(steps[i].key) for i in constants]
    return Tape(
        np.array(code, np.uint64).reshape(-1, 5),
        registers,
        np.array([register[i] for i in outputs], np.uint64),
    )


def _last_uses(steps: list[Step], outputs: list[int]) -> dict[int, int]:
    """For each step that the outputs need, the last step to read it."""
    last_use = dict.fromkeys(outputs, len(steps))
    for position in reversed(range(len(steps))):
        if position in last_use:
            for operand in steps[position].operands:
                last_use.setdefault(operand, position)
    return last_use


def _instruction(step: Step, target: int, operands: list[int]) -> list[int]:
    first, second, third = (*operands, 0, 0)[:3]
    if step.name in Op.__members__:
        return [Op[step.name], target, first, second, third]
    address = _special_function(step.name, len(operands))
    return [Op[f"special_of_{len(operands)}"], target, first, second, address]


@cache
def _special_function(name: str, arguments: int) -> int:
    """The address of SciPy's function of doubles, among its versions for other types."""
    from numba.extending import get_cython_function_address
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)"
    for version in (name, *(f"__pyx_fuse_{i}{name}" for i in range(3))):
        try:
            signature = LowLevelCallable.from_cython(cython_special, version).signature
        except ValueError:
            continue
        if signature == wanted and arguments <= 2:
            return get_cython_function_address(cython_special.__name__, version)
    raise TypeError(f"the function {name} has no instruction")
