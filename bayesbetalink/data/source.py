"""A design together with where it came from: the user's columns, row labels and scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import DataError, FormulaError, count, name_rows
from . import columns
from .design import Design
from .encoders import Encoded, Encoder
from .response import Scale

if TYPE_CHECKING:
    from .formula import ParsedFormula

PARTS = ("mean", "dispersion")


@dataclass(frozen=True, eq=False)
class Source:
    design: Design
    encoders: tuple[Encoder, Encoder]
    response_name: str
    #: The response of the kept rows, as the user gave it.
    response: np.ndarray
    scale: Scale
    boundary: str
    #: The labels of all the rows given, and which of them the model uses.
    all_rows: pd.Index
    kept: np.ndarray
    missing: int
    formula: ParsedFormula | None = None
    #: The user's whole frame, in which a later argument may name a column.
    data: pd.DataFrame | None = None
    #: The raw columns that the formula uses, on the kept rows.
    used: pd.DataFrame | None = None

    @cached_property
    def index(self) -> pd.Index:
        return self.all_rows if self.kept.all() else self.all_rows[self.kept]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The raw columns of the kept rows."""
        if self.used is not None:
            return self.used
        pairs = zip(self.encoders, self.design.predictors, strict=True)
        raw = {
            name: predictor.matrix[:, encoder.labels.index(name)]
            for encoder, predictor in pairs
            for name in encoder.columns
        }
        return pd.DataFrame(raw, index=self.index)

    def is_factor(self, name: str) -> bool:
        declared = self.formula.declared_factors() if self.formula else []
        return name in declared or self.frame[name].dtype.kind not in "fiumM"

    def notes(self) -> list[str]:
        """What was done to the data, for a summary."""
        notes = []
        if self.missing:
            notes.append(f"Left out for missing values: {count(self.missing, 'row')}.")
        if weightless := int((~self.kept).sum()) - self.missing:
            notes.append(f"Left out for a weight of 0: {count(weightless, 'row')}.")
        if self.design.weights is not None:
            notes.append(f"Frequency weights on {count(len(self.index), 'row')}.")
        if self.scale != Scale():
            notes.append(
                f"The response is rescaled from ({self.scale.low:g}, {self.scale.high:g}) to (0, "
                "1). Coefficients and ℓ refer to that scale; predictions and impacts to the "
                "original."
            )
        if self.boundary == "squeeze":
            notes.append(
                "The response is squeezed to (y·(n − 1) + 0.5)/n, after Smithson and Verkuilen "
                "(2006). All results refer to the squeezed response."
            )
        return notes

    def clusters(self, groups: Any) -> np.ndarray:
        """Each kept row's cluster, numbered from 0, from a column's name or an array."""
        labels = columns.per_row("groups", groups, self.data, self.all_rows)[self.kept]
        codes, distinct = pd.factorize(labels)
        if (codes < 0).any():
            raise DataError(
                f"groups is missing in {name_rows(self.index[codes < 0])}. Give every row a "
                "cluster."
            )
        if len(distinct) < 2:
            raise DataError("groups holds a single cluster. Clustered errors need many.")
        return codes

    def new_frame(self, new: Any, parts: Sequence[int]) -> pd.DataFrame:
        """New data as a frame of the raw columns that these submodels need."""
        if self.formula is None and isinstance(new, np.ndarray | list | tuple):
            new = self._frame_of_matrices(new if isinstance(new, tuple) else (new,), parts)
        needed = dict.fromkeys(name for part in parts for name in self.encoders[part].columns)
        return columns.select(columns.as_frame(new), needed)

    def _frame_of_matrices(self, matrices: tuple[Any, ...], parts: Sequence[int]) -> pd.DataFrame:
        given = dict(enumerate(matrices)) if len(matrices) > 1 else {parts[0]: matrices[0]}
        raw: dict[str, np.ndarray] = {}
        for part, matrix in given.items():
            labels, values = self.encoders[part].labels, np.atleast_2d(np.asarray(matrix, float))
            if values.shape[1:] != (len(labels),):
                raise DataError(
                    f"The new {'XZ'[part]} needs the {len(labels)} columns of the old one, not "
                    f"shape {values.shape}. Pass both matrices as a tuple (X, Z)."
                )
            for name, value in self.encoders[part].constants.items():  # type: ignore[union-attr]
                if (values[:, labels.index(name)] != value).any():
                    raise DataError(
                        f"Column {name!r} of the new {'XZ'[part]} must be {value:g}, as in the old "
                        "one."
                    )
            raw |= dict(zip(labels, values.T, strict=True))
        for part in set(parts) - set(given):
            if not set(self.encoders[part].columns) <= set(raw):
                raise DataError("This needs both submodels. Pass their matrices as a tuple (X, Z).")
        return columns.as_frame(raw)

    def encode(self, part: int, frame: pd.DataFrame) -> Encoded:
        """One submodel's matrix and offset for complete new rows."""
        self._rowwise_checked  # noqa: B018
        encoder = self.encoders[part]
        raw = {name: self._like_training(frame[name]) for name in encoder.columns}
        positional = {name: column.reset_index(drop=True) for name, column in raw.items()}
        return encoder.encode(
            pd.DataFrame(positional, pd.RangeIndex(len(frame))).set_axis(frame.index)
        )

    def _like_training(self, column: pd.Series) -> pd.Series:
        training = self.frame[column.name]
        if isinstance(training.dtype, pd.CategoricalDtype) or training.dtype == object:
            return column.astype(object)
        column = columns.plain(column, self.is_factor(str(column.name)))
        if (
            training.dtype.kind == "f"
            and not self.is_factor(str(column.name))
            and column.dtype.kind not in "fb"
        ):
            raise DataError(
                f"Column {column.name!r} was numeric when the model was made, but now holds "
                f"values such as {column.iloc[0]!r}. Convert it to numbers."
            )
        return column

    @cached_property
    def _rowwise_checked(self) -> None:
        """Refuse terms such as I(x − x.mean()), which mean something else on other rows."""
        if self.formula is None:
            return
        size = len(self.frame)
        for encoder, predictor in zip(self.encoders, self.design.predictors, strict=True):
            for rows in ([0], [size - 1], [size // 2, size // 3]):
                matrix, offset = (
                    encoder.encode(self.frame.iloc[rows]) if encoder.columns else (None, None)
                )
                pairs = (matrix, predictor.matrix), (offset, predictor.offset)
                if any(
                    a is not None
                    and b is not None
                    and not np.allclose(a, b[rows], rtol=1e-9, atol=1e-9 * np.abs(b).max(axis=0))
                    for a, b in pairs
                ):
                    raise FormulaError(
                        f"A term of {self.formula.text!r} depends on the other rows, as "
                        "I(x - x.mean()) does, so it would change on new data. Use center(x) or "
                        "scale(x), which remember the training data, or add the column beforehand."
                    )
