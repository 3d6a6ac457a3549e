"""A smooth's penalised part, for the training rows and for new ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Derivative
from bayesbetalink.design.formula.algebra import terms_of
from bayesbetalink.design.formula.factors import Factor
from bayesbetalink.design.formula.parsing import ParsedFormula
from bayesbetalink.design.formula.random_calls import SmoothTerm
from bayesbetalink.design.formula.random_encoder import RandomEncoder, whole
from bayesbetalink.design.formula.terms import FormulaEncoder
from bayesbetalink.design.smooths import MOST_SIZE, SIZES, Basis, Smooth
from bayesbetalink.digits import spelled
from bayesbetalink.errors import DataError, FormulaError, count
from bayesbetalink.families.roles import Role
from bayesbetalink.memory import check_room
from bayesbetalink.structures import Unstructured

#: Of a smooth's factor. Each has a variance of its own.
MOST_LEVELS = 30
_LEAST_VALUES = 4


class Arguments:
    """The columns that a smooth is a function of, and any factor by which it differs."""

    def __init__(
        self, formula: ParsedFormula, term: SmoothTerm, frame: pd.DataFrame, weights: Any
    ) -> None:
        self.term, self.width = term, len(term.arguments)
        codes = [*term.arguments, *filter(None, [term.options.get("by")])]
        self.encoders = [
            FormulaEncoder(formula, terms_of(f"0 + {code}", formula.aliases, ())[0], frame, weights)
            for code in codes
        ]
        self._check([factor for each in self.encoders for factor in each.factors.values()])
        matrices = [each.learn().matrix for each in self.encoders]
        self.fitted = np.hstack(matrices)
        self.size, self.period = (self._number(formula, name) for name in ("k", "period"))

    def _check(self, factors: list[Factor]) -> None:
        label = self.term.label
        for factor in factors[: self.width]:
            if factor.is_discrete or factor.width != 1:
                raise DataError(
                    f"{label} needs a number, and {factor.label} is "
                    f"{'a factor' if factor.is_discrete else 'several columns'}. Make it an "
                    f"ordinary term, a group term (1 | {factor.label}), or the by= of a smooth."
                )
        for factor in factors[self.width :]:
            if not factor.is_categorical:
                raise DataError(
                    f"The by= of {label} must be a factor. For a smooth at each value of "
                    f"{factor.label}, write by=C({factor.label}); or use both in one smooth."
                )
            if factor.width > MOST_LEVELS:
                raise DataError(
                    f"The by= of {label} has {factor.width:,} levels, and the most is "
                    f"{MOST_LEVELS}. Give them one smooth, and a group term for their differences."
                )

    def _number(self, formula: ParsedFormula, name: str) -> float | None:
        if (code := self.term.options.get(name)) is None:
            return None
        value = np.nan
        if not formula.columns_in(code) and code not in formula.aliases:
            factor = Factor(code, formula, {}, 1, None)
            value = float(factor.plain(factor.fitted)[0, 0])
        least, most = (self.width + 2, MOST_SIZE) if name == "k" else (1e-300, 1e300)
        if not least <= value <= most or (name == "k" and value % 1):
            what = f"a whole number from {least} to {most}" if name == "k" else "a positive number"
            raise FormulaError(
                f"The {name}= of {self.term.label} must be {what}, not "
                f"{formula.aliases.restore(code)}."
            )
        return value


class SmoothEncoder(RandomEncoder):
    """With a factor, that of one level: the one whose indicator is column `level`."""

    def __init__(
        self,
        formula: ParsedFormula,
        role: Role,
        arguments: Arguments,
        level: int | None,
        weights: np.ndarray | None,
    ) -> None:
        self.arguments, self.term, self._encoders = arguments, arguments.term, arguments.encoders
        self._level, self.name = level, self.term.label
        if level is not None:
            self.name += f":{arguments.encoders[-1].labels[level - arguments.width]}"
        x, self.rows = self._split(arguments.fitted)
        self.x = x[self.rows]
        self.shares = np.ones(len(self.x)) if weights is None else weights[self.rows]
        self.shares = self.shares / self.shares.sum()
        self.distinct = self._distinct()
        self.size = self._size()
        check_room(4 * len(x) * self.size, f"{self.name} in {count(len(x), 'row')}", "Lower k=.")
        basis = formula.saved_bases.get((role.name, self.name)) or self.basis(self.size)
        matrix = self.values(basis)
        levels = pd.RangeIndex(matrix.shape[1])
        self.fitted = Smooth(role, self.name, levels, matrix, ("basis",), (Unstructured(1),), basis)

    def basis(self, size: int) -> Basis:
        return Basis.of(self.x, self.shares, size, self.arguments.period)

    def values(self, basis: Basis) -> np.ndarray:
        """On the training rows."""
        return self._values(basis, self.arguments.fitted)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return self._values(self.fitted.basis, super().matrix(frame))

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative:
        inner, kinked, inexact = super().derivative(frame, name)
        slopes = self._values(self.fitted.basis, super().matrix(frame), inner.matrix)
        return whole(slopes, kinked, inexact)

    def in_fitted_levels(self, frame: pd.DataFrame) -> Smooth:
        return replace(self.fitted, matrix=self.matrix(frame))

    def beyond(self, frame: pd.DataFrame) -> list[str]:
        """A note, if some rows lie outside the range of the fitted ones."""
        x, rows = self._split(super().matrix(frame))
        low, high = self.x.min(axis=0), self.x.max(axis=0)
        slack = 1e-9 * (high - low)
        outside = ((x[rows] < low - slack) | (x[rows] > high + slack)).any(axis=0)
        if self.fitted.basis.is_cyclic or not outside.any():
            return []
        j = int(outside.argmax())
        return [
            f"{self.name} is extrapolated: it was fitted where {self._encoders[j].labels[0]} runs "
            f"from {spelled(low[j])} to {spelled(high[j])}. Beyond that it runs on straight, and "
            "its errors do not allow for a bend."
        ]

    def _split(self, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns, and which rows are of our level."""
        x = arguments[:, : self.arguments.width]
        return x, np.ones(len(x), bool) if self._level is None else arguments[:, self._level] > 0

    def _values(self, basis: Basis, arguments: np.ndarray, along: Any = None) -> np.ndarray:
        x, rows = self._split(arguments)
        found = np.zeros((len(x), basis.weights.shape[1]))
        found[rows] = basis.values(x[rows], along if along is None else along[rows, : x.shape[1]])
        return found

    def _distinct(self) -> int:
        x, period = self.x, self.arguments.period
        if period is not None:
            x = np.round(x / period, 10) % 1
        return len(pd.DataFrame(x.round(10) if period else x).drop_duplicates())

    def _size(self) -> int:
        """That asked for; or the usual one, or as much of it as there are distinct values."""
        width, asked = self.arguments.width, self.arguments.size
        if self.distinct < (needed := int(asked or _LEAST_VALUES * width)):
            cure = "Lower k=." if asked else "Make it an ordinary term, or a factor with C()."
            raise DataError(
                f"{self.name} has {count(self.distinct, 'distinct value')}, and needs {needed}. "
                + cure
            )
        if (
            np.linalg.matrix_rank((self.x - self.x[0]) / np.ptp(self.x, axis=0).clip(1e-300))
            < width
        ):
            raise DataError(f"The points of {self.name} lie on a line. Smooth one of its columns.")
        return int(asked or min(SIZES[width - 1], self.distinct))


def smooth_encoders(
    formula: ParsedFormula, role: Role, frame: pd.DataFrame, weights: np.ndarray | None
) -> Iterator[SmoothEncoder]:
    terms = [each for each in formula.smooths if each.role == role.name]
    keys = [({*each.arguments}, each.options.get("by")) for each in terms]
    for i, term in enumerate(terms):
        if keys[i] in keys[:i]:
            raise FormulaError(f"The {role.name} has {term.label} twice. Keep one.")
        arguments = Arguments(formula, term, frame, weights)
        for level in range(arguments.width, arguments.fitted.shape[1]) or [None]:
            encoder = SmoothEncoder(formula, role, arguments, level, weights)
            if len(terms) == 1 and _stands_alone(formula, role, arguments):
                encoder.fitted = replace(encoder.fitted, absorbs_link=True)
            yield encoder


def _stands_alone(formula: ParsedFormula, role: Role, arguments: Arguments) -> bool:
    """Whether all of the submodel is a function of this smooth's columns."""
    roles = [each.role for each in formula.groups] + [each.role for each in formula.series]
    own = {name for each in arguments.encoders for name in each.columns}
    return role.name not in roles and own >= {*formula.columns_in(formula.terms_for(role.name))}
