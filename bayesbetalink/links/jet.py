"""Second-order forward differentiation of NumPy formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(slots=True)
class Jet:
    """A value with its derivatives in k variables.

    `first[i]` is the derivative in variable i, and `second[i][j]`, for j ≤ i, that in i and j.
    Arithmetic on jets follows the chain rule, so a formula that is given jets returns its own
    exact derivatives.
    """

    value: Any
    first: Sequence[Any]
    second: Sequence[Sequence[Any]]

    __array_ufunc__ = None  # makes `array * jet` defer to the jet

    @classmethod
    def variables(cls, *values: Any) -> list[Jet]:
        """One independent variable for each value."""
        size = len(values)
        flat = [[0.0] * (i + 1) for i in range(size)]
        return [
            cls(value, [float(i == j) for j in range(size)], flat) for i, value in enumerate(values)
        ]

    @classmethod
    def first_order(cls, *values: Any) -> list[Jet]:
        """As `variables`, with no second derivatives, whose cost is the square of the number."""
        return [
            cls(value, [float(i == j) for j in range(len(values))], [])
            for i, value in enumerate(values)
        ]

    @classmethod
    def from_kernel(cls, kernel: Callable[..., None], eta: Any, psi: Any) -> Jet:
        """The jet in (η, ψ) that `kernel(eta, psi, out)` writes: f, f_η, f_ψ, f_ηη, f_ηψ, f_ψψ."""
        eta, psi = np.asarray(eta, float), np.asarray(psi, float)
        if psi.ndim:
            eta, psi = (np.array(each) for each in np.broadcast_arrays(eta, psi))
        f = np.empty((6, *eta.shape))
        kernel(eta.ravel(), psi.ravel(), f.reshape(6, -1))
        return cls(f[0], [f[1], f[2]], [[f[3]], [f[4], f[5]]])

    def chain(self, value: Any, slope: Any, bend: Any) -> Jet:
        """f(self), from f, f′ and f″ at `self.value`."""
        first = self.first
        bent = [bend * d for d in first]
        second = [
            [slope * dd + bent[i] * first[j] for j, dd in enumerate(row)]
            for i, row in enumerate(self.second)
        ]
        return Jet(value, [slope * d for d in first], second)

    def select(self, indices: Sequence[int]) -> Jet:
        """Keep the derivatives in these variables, given in rising order."""
        second = [[self.second[i][j] for j in indices if j <= i] for i in indices]
        return Jet(self.value, [self.first[i] for i in indices], second)

    def lift(self, other: Any) -> Jet:
        """`other` as a jet in the same variables."""
        if isinstance(other, Jet):
            return other
        return Jet(other, [0.0] * len(self.first), [[0.0] * len(row) for row in self.second])

    def pairwise(self, other: Jet, combine: Callable[[Any, Any], Any]) -> Jet:
        """Apply a linear operation to the matching parts of two jets."""
        rows = zip(self.second, other.second, strict=True)
        return Jet(
            combine(self.value, other.value),
            list(map(combine, self.first, other.first)),
            [list(map(combine, mine, theirs)) for mine, theirs in rows],
        )

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        return self.pairwise(other, lambda a, b: a + b)

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return self.pairwise(self, lambda a, _: a * other)
        a, b = self, other
        first = [da * b.value + a.value * db for da, db in zip(a.first, b.first, strict=True)]
        second = [
            [
                dda * b.value
                + a.value * b.second[i][j]
                + a.first[i] * b.first[j]
                + a.first[j] * b.first[i]
                for j, dda in enumerate(row)
            ]
            for i, row in enumerate(a.second)
        ]
        return Jet(a.value * b.value, first, second)

    def __pow__(self, power: Any) -> Jet:
        x = self.value
        if isinstance(power, Jet):
            return _exp(power * self.chain(np.log(x), 1 / x, -1 / x**2))
        return self.chain(
            x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
        )

    def __rpow__(self, base: Any) -> Jet:
        return _exp(self * np.log(base))

    def __rtruediv__(self, other: Any) -> Jet:
        inverse = 1 / self.value
        return self.chain(inverse, -inverse * inverse, 2 * inverse**3) * other

    def __truediv__(self, other: Any) -> Jet:
        return self * (1 / other)

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Any) -> Jet:
        return self + -other

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __lt__(self, other: Any) -> Any:
        return self.value < self.lift(other).value

    def __gt__(self, other: Any) -> Any:
        return self.value > self.lift(other).value

    def __le__(self, other: Any) -> Any:
        return self.value <= self.lift(other).value

    def __ge__(self, other: Any) -> Any:
        return self.value >= self.lift(other).value

    __radd__ = __add__
    __rmul__ = __mul__


def _exp(jet: Jet) -> Jet:
    value = np.exp(jet.value)
    return jet.chain(value, value, value)
