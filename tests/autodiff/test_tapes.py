"""A tape gives what NumPy gives."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayesbetalink.autodiff import machine, symbols
from bayesbetalink.autodiff.tape import Op, record

VALUES = np.array([-np.inf, -800, -2.5, -1, -0.3, 0, 1e-12, 0.4, 1, 2, 30, np.inf, np.nan])
PAIRS = np.array(np.meshgrid(VALUES, VALUES)).reshape(2, -1)
CONDITIONAL = ("invert", "bitwise_and", "bitwise_or")
UFUNCS = sorted(
    {*Op.__members__, *symbols._REWRITES, "log_ndtr", "erfcx", "stdtr", "betaln"}
    - {"where", "special_of_1", "special_of_2"}
)


@numba.njit
def run(code, registers):
    machine.run(code, registers, registers.shape[1])


def played(formula, inputs):
    tape = record(formula, len(inputs))
    registers = np.repeat(tape.registers[:, None], inputs.shape[1], axis=1)
    registers[: len(inputs)] = inputs
    run(tape.code, registers)
    return registers[tape.outputs]


@np.errstate(all="ignore")
@pytest.mark.parametrize("name", UFUNCS)
def test_every_function_at_every_kind_of_number(name):
    ufunc = getattr(np, name, None) or getattr(special, name)

    def formula(x):
        return [ufunc(*(each > 0 if name in CONDITIONAL else each for each in x[: ufunc.nin]))]

    assert_allclose(played(formula, PAIRS), np.array(formula(PAIRS), float), rtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_random_formulas(seed):
    """Long ones, in which registers are reused, results repeat, and 0 and 1 are folded away."""
    operations = [
        np.add,
        np.subtract,
        lambda x, y: np.tanh(x * y),
        lambda x, y: x / (1 + y**2),
        lambda x, y: np.where(x < y + 0.123, x, -y),
        lambda x, y: np.maximum(x, y) ** 1 + y**0,
    ]

    def formula(x):
        rng, known = np.random.default_rng(seed), [*x, 0.0, 1.0, 2.0]
        for _ in range(150):
            operands = (known[i] for i in rng.integers(len(known), size=2))
            known.append(operations[rng.integers(len(operations))](*operands))
        return [known[i] for i in (0, 4, -1, -1, *rng.integers(len(known), size=8))]

    inputs = np.random.default_rng(seed).normal(size=(3, 37))
    theirs = [np.broadcast_to(each, 37) for each in formula(inputs)]
    assert_allclose(played(formula, inputs), theirs, rtol=1e-9, atol=1e-12)


def test_only_needed_steps_are_kept_and_each_once():
    def formula(x):
        total = x[0]
        for _ in range(100):
            np.log(total)
            total += np.exp(x[1])
        return [total]

    tape = record(formula, 2)
    assert len(tape.code) == 101
    assert len(tape.registers) == 5


@pytest.mark.parametrize(
    ("formula", "message"),
    [(lambda x: [1 if x[0] > 0 else 2], "ops.where"), (lambda x: [np.floor(x[0])], "floor")],
)
def test_what_cannot_be_recorded(formula, message):
    with pytest.raises(TypeError, match=message):
        record(formula, 1)
