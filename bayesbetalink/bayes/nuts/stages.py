"""A chain of maps ahead of `kernel.log_density`, compiled like it, for models with groups.

Each stage takes linear forms of the values so far, and plays a tape on many lanes of them. The
gradient comes back through a second tape. The last forms are the density's arguments, and the log
of a factor by which to multiply it.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable
from scipy import sparse

from bayesbetalink.autodiff import machine, reverse
from bayesbetalink.autodiff.tape import record
from bayesbetalink.bayes.nuts import kernel
from bayesbetalink.bayes.nuts.kernel import DOUBLES, pointer
from bayesbetalink.bayes.priors.small_matrices import dot
from bayesbetalink.links.jet import Jet

_LANES = 64
# A stage's arrays: its place, its forms in three, and each tape in three.
_PLACE, _POINTERS, _INDICES, _WEIGHTS, _TAPES, _ARRAYS = 0, 1, 2, 3, 4, 10
#: Sparse, with a column for each value. The first value is 1, and the next are u.
Forms = Any


class Stages:
    """`room` is no less than the number of results that all the stages will have."""

    def __init__(self, size: int, room: int) -> None:
        self._width, self._values, self._inputs = 1 + size + room, 1 + size, 0
        self._arrays: list[np.ndarray] = []
        self.u = self._picking(1, size)

    def _picking(self, start: int, count: int) -> Forms:
        return sparse.eye_array(count, self._width, k=start, format="csr")

    def constant(self, numbers: Any) -> Forms:
        return sparse.csr_array(np.reshape(numbers, (-1, 1))) @ self._picking(0, 1)

    def add(
        self, formula: Callable[..., Any], inputs: Sequence[Forms], *, by_jets: bool = False
    ) -> list[Forms]:
        """The formula's results. Each input and each result has a form for each lane.

        Jets follow any link or prior. Without them, only arithmetic can be differentiated.
        """
        size, lanes = len(inputs), inputs[0].shape[0]
        forward = record(formula, size)
        results = len(forward.outputs)

        def pulled(given: list[Any]) -> Sequence[Any]:
            own, slopes = given[:size], given[size:]
            if by_jets:
                jets = Jet.first_order(*own)
                return dot([*map(jets[0].lift, formula(jets))], slopes).first
            return reverse.gradient(dot(formula(own), slopes), own)

        tapes = *forward, *record(pulled, size + results)
        self._arrays += self._stage(sparse.vstack(inputs), lanes, tapes)
        start, self._values = self._values, self._values + results * lanes
        self._inputs += size * lanes
        assert self._values <= self._width
        return [self._picking(start + i * lanes, lanes) for i in range(results)]

    def _stage(self, forms: Forms, lanes: int, tapes: Sequence[np.ndarray]) -> list[np.ndarray]:
        forms, place = sparse.csr_array(forms), [lanes, self._inputs, self._values]
        return list(map(kernel.as_matrix, [place, forms.indptr, forms.indices, forms.data, *tapes]))

    def ending(self, forms: Sequence[Forms], table: np.ndarray | None) -> list[np.ndarray]:
        """The arrays of `compiled`. With no density's table, it writes the forms themselves."""
        last = sparse.vstack(forms)
        density = [0, 0] if table is None else [kernel.log_density().address, table.ctypes.data]
        sizes = [len(self._arrays) // _ARRAYS, self._width, self._inputs + last.shape[0]]
        return [kernel.as_matrix([*sizes, *density]), *self._arrays, *self._stage(last, 0, [])]


def total(forms: Forms) -> Forms:
    return sparse.csr_array(np.ones((1, forms.shape[0]))) @ forms


@intrinsic
def _density(_: Any, address: Any, size: Any, u: Any, gradient: Any, logp: Any, table: Any) -> Any:
    """Call a compiled density, at the addresses of its arguments."""
    function = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = context.get_function_pointer_type(types.ExternalFunctionPointer(function, None))
        pointers = map(builder.inttoptr, values[2:], map(context.get_value_type, function.args[1:]))
        return builder.call(builder.inttoptr(values[0], kind), [values[1], *pointers])

    return types.int64(*[types.intp] * 6), generate


@register_jitable
def _array(table: np.ndarray, at: Any, dtype: Any) -> np.ndarray:
    return numba.carray(pointer(table[at, 0]), (table[at, 1], table[at, 2]), dtype)


def _staged_density(size: int, u: Any, gradient: Any, logp: Any, user_data: Any) -> int:
    head = _array(numba.carray(user_data, (1, 3), np.intp), np.int64(0), np.intp)[0]
    stages = head[0]
    table = numba.carray(user_data, (1 + stages * _ARRAYS + _TAPES, 3), np.intp)
    # The second row of each holds the slopes in the first.
    values, inputs = np.zeros((2, head[1])), np.zeros((2, head[2]))
    values[0, 0] = 1.0
    for j in range(np.int64(size)):
        values[0, 1 + j] = u[j]

    for turn in range(2 * stages + 2):
        back = np.int64(turn > stages)
        at = 1 + _ARRAYS * (2 * stages + 1 - turn if back else turn)
        place = _array(table, at + _PLACE, np.intp)[0]
        lanes, first_input, first_result = place[0], place[1], place[2]
        pointers = _array(table, at + _POINTERS, np.uint64)[0]
        indices = _array(table, at + _INDICES, np.uint64)[0]
        weights, forms = _array(table, at + _WEIGHTS, np.float64)[0], len(pointers) - 1
        for i in range(0 if back else forms):
            total = 0.0
            for k in range(pointers[i], pointers[i + 1]):
                total += weights[k] * values[0, indices[k]]
            inputs[0, first_input + i] = total

        if turn == stages:
            logp[0] = inputs[0, -1]
            if not head[3]:
                for i in range(forms - 1):
                    gradient[i] = inputs[0, first_input + i]
                return 0
            # The density takes the log factor's place, so that no more room is needed.
            x, slopes = inputs[0, first_input:].ctypes.data, inputs[1, first_input:].ctypes.data
            _density(head[3], forms - 1, x, slopes, inputs[0, -1:].ctypes.data, head[4])
            logp[0] += inputs[0, -1]
            inputs[1, -1] = 1.0
        elif lanes:
            tape = at + _TAPES + 3 * back
            initial = _array(table, tape + 1, np.float64)[0]
            outputs, count = _array(table, tape + 2, np.uint64)[0], forms // lanes
            registers = np.empty((len(initial), min(lanes, _LANES)))
            for j in range(len(initial)):
                for i in range(registers.shape[1]):
                    registers[j, i] = initial[j]
            for start in range(0, lanes, _LANES):
                some = min(_LANES, lanes - start)
                for j in range(count):
                    for i in range(some):
                        registers[j, i] = inputs[0, first_input + j * lanes + start + i]
                for j in range(back * table[at + _TAPES + 2, 2]):
                    for i in range(some):
                        registers[count + j, i] = values[1, first_result + j * lanes + start + i]
                machine.run(_array(table, tape, np.uint64), registers, some)
                target = inputs[1, first_input:] if back else values[0, first_result:]
                for j in range(len(outputs)):
                    for i in range(some):
                        target[j * lanes + start + i] = registers[outputs[j], i]

        for i in range(forms if back else 0):
            for k in range(pointers[i], pointers[i + 1]):
                values[1, indices[k]] += weights[k] * inputs[1, first_input + i]

    total = logp[0]
    for j in range(np.int64(size)):
        gradient[j] = values[1, 1 + j]
        total += gradient[j]
    return 0 if abs(total) < np.inf else 1


@cache
def compiled() -> Any:
    return kernel.as_density(_staged_density)
