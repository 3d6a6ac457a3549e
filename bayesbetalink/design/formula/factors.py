"""One factor of a formula: its values on any rows, with what it learned from the training data."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from bayesbetalink.design.formula.evaluation import Interpreter
from bayesbetalink.design.formula.parsing import ParsedFormula, caret_hint
from bayesbetalink.errors import BetaLinkError, DataError, FormulaError
from bayesbetalink.memory import check_room

#: Raw columns by name, each under the index 0, 1, ...
Columns = Mapping[str, pd.Series]


class Factor:
    """A column, or code such as `np.log(x)`. Terms are products of these."""

    def __init__(
        self, code: str, formula: ParsedFormula, training: Columns, rows: int, weights: Any
    ) -> None:
        self.code, self.label, self._text = code, formula.aliases.restore(code), formula.text
        self._aliases, self._rows = formula.aliases.columns_in(code), rows
        self.columns = list(self._aliases.values())
        self.is_bare = code in self._aliases
        self.training = {name: training[name] for name in self.columns}
        names = {**formula.aliases.strings, **formula.context}
        check_width = partial(formula.check_width, rows)
        self._interpreter = Interpreter(names, check_width, formula.guard)
        _, self._run = formula.meanings.get(self.label, ("", code))
        self._calls_out = any(name in code for name in formula.context)
        self._learned: dict[int, Any] = {}
        self.fitted = self.evaluate(self.training, rows)
        if self._learned and weights is not None:
            self._learn_from_repeats(weights)

    def __getstate__(self) -> dict[str, Any]:
        """formulaic's value of C(x) holds a closure, which cannot be pickled."""
        has_closure = getattr(getattr(self.fitted, "__formulaic_metadata__", None), "encoder", None)
        return {key: v for key, v in vars(self).items() if key != "fitted" or not has_closure}

    @cached_property
    def fitted(self) -> Any:
        """Its value on the training rows."""
        return self.evaluate(self.training, self._rows)

    def _learn_from_repeats(self, weights: np.ndarray) -> None:
        """Knots and means must come out as they would with each row repeated."""
        total = int(weights.sum())
        check_room(
            total * (4 + len(self.columns) + 3 * self.plain(self.fitted).shape[1]),
            f"Fitting {self.label} to the {total:,} observations that the weights stand for",
            "Transform the column beforehand.",
        )
        self._learned = {}
        self.evaluate(take(self.training, np.repeat(range(self._rows), weights.astype(int))), total)
        self.fitted = self.evaluate(self.training, self._rows)

    def evaluate(self, columns: Columns, rows: int) -> Any:
        """The value as formulaic takes it: a column, several, or a categorical."""
        if self.is_bare:
            return columns[self.columns[0]]
        own = {alias: columns[name].copy() for alias, name in self._aliases.items()}
        try:
            value = self._interpreter.run(self._run, own, self._learned)
        except Exception as error:  # the code is the user's, and may raise anything
            if isinstance(error, BetaLinkError):
                raise type(error)(f"Cannot evaluate {self.label}. {error}") from None
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            hint = f" {caret_hint(self.label)}" if " ^ " in self.code else ""
            raise FormulaError(
                f"Cannot evaluate {self.label} in {self._text!r} ({cause}).{hint}"
            ) from None
        if isinstance(value, int | float | np.number):
            value = np.full(rows, value)
        if not _has_rows(_unwrapped(value), rows):
            raise FormulaError(
                f"Cannot evaluate {self.label} in {self._text!r}: it must give one value for each "
                "row. Compute it from the data's columns, or add it to the data."
            )
        return value

    @cached_property
    def is_categorical(self) -> bool:
        declared = getattr(self.fitted, "__formulaic_metadata__", None)
        if declared is not None and declared.kind.value != "unknown":
            return declared.kind.value == "categorical"
        return isinstance(self.fitted, pd.Series | pd.Categorical) and self.fitted.dtype.kind == "O"

    @cached_property
    def is_discrete(self) -> bool:
        """Whether it can move only in steps."""
        return self.is_categorical or getattr(self.fitted, "dtype", None) == np.dtype(bool)

    @cached_property
    def spans_constant(self) -> bool:
        """Whether it loses a column beside an intercept."""
        declared = getattr(self.fitted, "__formulaic_metadata__", None)
        return self.is_categorical or (declared is not None and declared.spans_intercept)

    @cached_property
    def width(self) -> int:
        """The number of its columns, or of its levels."""
        values = self.plain(self.fitted)
        return len(pd.unique(values.ravel())) if self.is_categorical else values.shape[1]

    def plain(self, value: Any) -> np.ndarray:
        """A value as a matrix: of floats, or for a categorical of its levels."""
        raw = _unwrapped(value)
        if self.is_categorical:
            return np.asarray(raw, object).reshape(-1, 1)
        try:
            matrix = np.column_stack(list(raw.values()) if isinstance(raw, dict) else [raw])
            if matrix.dtype.kind in "mMc":
                raise TypeError
            return matrix.astype(float)
        except (TypeError, ValueError, OverflowError):
            raise DataError(
                f"The term {self.label} is not numeric. Convert it to numbers, or wrap a factor "
                "in C()."
            ) from None

    def shaped(self, matrix: np.ndarray) -> Any:
        """The reverse of `plain`, for a numeric factor."""
        raw = _unwrapped(self.fitted)
        if isinstance(raw, dict | pd.DataFrame):
            raw = dict(zip(raw, matrix.T, strict=True))
        else:
            raw = matrix if np.ndim(raw) == 2 else matrix[:, 0]
        metadata = getattr(self.fitted, "__formulaic_metadata__", None)
        return raw if metadata is None else FactorValues(raw, metadata=metadata)

    def check_repeatable(self) -> None:
        """Refuse code that would mean something else on new rows than it did in the fit."""
        if self.is_bare or (not self._calls_out and self._is_rowwise):
            return
        if not self._calls_out or not self._repeats_alone():
            changed = ", or on a function that has changed since the fit" * self._calls_out
            raise FormulaError(
                f"The term {self.label} depends on the other rows, as I(x - x.mean()) does"
                f"{changed}, so it would change on new data. Use center(x) or scale(x), which "
                "remember the training data, or add the column beforehand."
            )

    @cached_property
    def _is_rowwise(self) -> bool:
        return self._repeats_alone()

    def _repeats_alone(self) -> bool:
        try:
            return all(
                self._agrees(self.evaluate(take(self.training, rows), len(rows)), rows)
                for rows in self._probes
            )
        except BetaLinkError:
            return False

    @cached_property
    def _probes(self) -> list[list[int]]:
        """Rows at the extremes of the value and of its columns, which feel the others most."""
        values = self.plain(self.fitted)[:, 0]
        keys = [pd.factorize(values)[0] if self.is_categorical else values]
        keys += [each.to_numpy() for each in self.training.values() if each.dtype.kind == "f"]
        ends = {int(row) for key in keys for row in (key.argmin(), key.argmax())}
        return [*([row] for row in ends), [self._rows // 2, self._rows // 3]]

    def _agrees(self, value: Any, rows: Any) -> bool:
        now, then = self.plain(value), self.plain(self.fitted)
        if self.is_categorical or now.shape != then[rows].shape:
            return np.array_equal(now, then[rows])
        return np.allclose(now, then[rows], rtol=1e-9, atol=1e-9 * np.abs(then).max(axis=0))


def take(columns: Columns, rows: Any) -> dict[str, pd.Series]:
    return {name: pd.Series(c.array[rows], dtype=c.dtype, name=name) for name, c in columns.items()}


def _unwrapped(value: Any) -> Any:
    while isinstance(value, FactorValues):
        value = value.__wrapped__
    return value


def _has_rows(value: Any, rows: int) -> bool:
    if isinstance(value, dict):
        return bool(value) and all(_has_rows(each, rows) for each in value.values())
    if isinstance(value, list | tuple):
        return len(value) == rows
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and shape[:1] == (rows,) and len(shape) <= 2
