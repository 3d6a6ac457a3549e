"""Turning raw columns into one submodel's matrix, for the training rows and for new ones."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, FormulaError, count, name_rows

if TYPE_CHECKING:
    from .formula import ParsedFormula


_STEPS = re.compile(
    r"[<>%]|[=!]=|//|\b(floor|ceil|round|rint|trunc|sign|digitize|heaviside|isin)\("
)


class Encoded(NamedTuple):
    matrix: np.ndarray
    offset: np.ndarray | None


def check_finite(matrix: np.ndarray, labels: Sequence[str], index: Any) -> None:
    """Name the first column that holds an infinite or undefined value, and its rows."""
    if np.isfinite(matrix).all():
        return
    for label, column in zip(labels, matrix.T, strict=True):
        bad = ~np.isfinite(column)
        if bad.any():
            kind = "infinite" if np.isinf(column[bad]).all() else "undefined or infinite"
            raise DataError(
                f"{label!r} is {kind} in {count(bad.sum(), 'row')} ({name_rows(index[bad])}). "
                "Correct or remove those rows, or change the transformation."
            )


@dataclass(frozen=True)
class ArrayEncoder:
    """Columns that are used as they are. `constants` holds those that never vary."""

    labels: tuple[str, ...]
    constants: dict[str, float]

    @property
    def columns(self) -> list[str]:
        return [label for label in self.labels if label not in self.constants]

    @property
    def stepped_columns(self) -> list[str]:
        return []

    def encode(self, frame: pd.DataFrame) -> Encoded:
        given = {label: frame.get(label, self.constants.get(label)) for label in self.labels}
        matrix = np.column_stack([np.broadcast_to(v, len(frame)) for v in given.values()]).astype(
            float
        )
        check_finite(matrix, self.labels, frame.index)
        return Encoded(matrix, None)


class FormulaEncoder:
    """One part of a formula, with the levels, knots and means that it learned from the data."""

    def __init__(self, formula: ParsedFormula, terms: Any, frame: pd.DataFrame) -> None:
        from .formula import is_offset

        self._formula, self._spec = formula, terms
        self.columns = formula.columns_in(*terms)
        learned = self._evaluate(frame)
        self._spec = spec = learned.model_spec
        self._names = [formula.restore(name) for name in spec.column_names]
        self._is_offset = np.array([is_offset(name) for name in spec.column_names], bool)
        self.labels = tuple(
            n for n, offset in zip(self._names, self._is_offset, strict=True) if not offset
        )
        self.has_factors = bool(_levels(spec))
        codes = (factor.expr for term in terms for factor in term.factors)
        #: The columns that enter through a factor, a comparison or rounding, and move η in steps.
        self.stepped_columns = formula.columns_in(*_levels(spec), *filter(_STEPS.search, codes))
        self.learned = self._separate(learned, frame)

    def encode(self, frame: pd.DataFrame) -> Encoded:
        return self._separate(self._evaluate(frame), frame)

    def _separate(self, evaluated: Any, frame: pd.DataFrame) -> Encoded:
        try:
            values = np.asarray(evaluated)
            if values.dtype.kind in "mM":
                raise TypeError
            matrix = values.astype(float).reshape(len(frame), len(self._names))
        except (TypeError, ValueError):
            raise DataError(
                f"The terms {', '.join(self._names)} are not all numeric. Convert the columns to "
                "numbers, or wrap a factor in C()."
            ) from None
        check_finite(matrix, self._names, frame.index)
        offset = matrix[:, self._is_offset].sum(axis=1) if self._is_offset.any() else None
        return Encoded(matrix[:, ~self._is_offset], offset)

    def _evaluate(self, frame: pd.DataFrame) -> Any:
        from formulaic.errors import FormulaicError
        from formulaic.materializers import PandasMaterializer

        from .formula import alias

        formula = self._formula
        names = {name: alias(formula.columns.index(name)) for name in self.columns}
        data = frame[self.columns].rename(columns=names).reset_index(drop=True)
        materializer = PandasMaterializer(data, {**formula.context, "offset": lambda x: x})
        try:
            # Undefined values and unseen levels get errors of our own, which name the rows.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                matrix = materializer.get_model_matrix(
                    self._spec, na_action="ignore", output="numpy"
                )
        except (FormulaicError, ValueError, TypeError) as error:
            cause = " ".join(formula.restore(error).split())
            raise FormulaError(f"Cannot evaluate {formula.text!r}. {cause}") from None
        for expression, levels in _levels(matrix.model_spec).items():
            values = pd.Series(materializer.factor_cache[expression].values.__wrapped__)
            unseen = ~values.isin(levels).to_numpy()
            if unseen.any():
                raise DataError(
                    f"Factor {formula.restore(expression)!r} has the unknown level "
                    f"{values[unseen].tolist()[0]!r} ({name_rows(frame.index[unseen])}). The model "
                    f"knows only: {', '.join(map(repr, pd.Index(levels[:20]).tolist()))}. Use one "
                    "of those."
                )
        return matrix


def _levels(spec: Any) -> dict[str, list[Any]]:
    states = {expression: state for expression, (_, state) in spec.encoder_state.items()}
    return {name: state["categories"] for name, state in states.items() if "categories" in state}


Encoder = ArrayEncoder | FormulaEncoder
