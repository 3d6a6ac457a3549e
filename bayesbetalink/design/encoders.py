"""Turning raw columns into one submodel's matrix, for the training rows and for new ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import as_numbers
from bayesbetalink.errors import DataError, count, name_rows


class Encoded(NamedTuple):
    matrix: np.ndarray
    offset: np.ndarray | None

    def take(self, rows: slice) -> Encoded:
        return Encoded(self.matrix[rows], None if self.offset is None else self.offset[..., rows])


class Piece(NamedTuple):
    """What one raw column contributes: some columns of the matrix, and some of the offset."""

    positions: np.ndarray
    matrix: np.ndarray
    offset: np.ndarray

    def take(self, rows: Any) -> Piece:
        return Piece(self.positions, self.matrix[rows], self.offset[..., rows])


class Derivative(NamedTuple):
    """The slope of a `Piece` along its raw column, with the rows on which it is in doubt."""

    piece: Piece
    kinked: np.ndarray
    inexact: np.ndarray


class Term(NamedTuple):
    """A product of factors, other than the intercept, and its columns of the matrix."""

    factors: tuple[str, ...]
    positions: list[int]
    #: The other factors that these determine, as a plot does its site.
    enclosing: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return ":".join(self.factors)

    def contains(self, other: Term) -> bool:
        is_margin = {*self.factors} < {*other.factors}
        return {*other.factors} <= {*self.factors, *self.enclosing} and not is_margin


class Encoder(Protocol):
    """Its frames hold complete rows of raw columns, in whatever types the user gave."""

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the matrix's columns."""

    @property
    def columns(self) -> list[str]:
        """The raw columns that it needs."""

    @property
    def terms(self) -> list[Term]: ...

    def encode(self, frame: pd.DataFrame) -> Encoded: ...

    def whole_columns(self, term: Term) -> np.ndarray | None:
        """The term's, with a column for every level. None if its margins are terms too."""

    @property
    def redundant(self) -> tuple[str, ...]:
        """The names of the columns that nested factors or empty cells left out of the matrix."""

    @property
    def nesting(self) -> dict[str, list[str]]:
        """The raw columns that each is nested in, where that made columns redundant."""

    def unestimable(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row, the empty cell that keeps its η from being estimated; or else ""."""

    def companions(self, name: str) -> list[str]:
        """The other raw columns in the terms that hold this one, and so in its `Piece`."""

    def piece(self, frame: pd.DataFrame, name: str) -> Piece: ...

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative: ...

    def moves_in_steps(self, name: str) -> bool: ...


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
    redundant = ()

    @property
    def columns(self) -> list[str]:
        return [label for label in self.labels if label not in self.constants]

    @property
    def terms(self) -> list[Term]:
        return [Term((name,), [self.labels.index(name)]) for name in self.columns]

    @property
    def nesting(self) -> dict[str, list[str]]:
        return {}

    def whole_columns(self, term: Term) -> None:
        return None

    def unestimable(self, frame: pd.DataFrame) -> np.ndarray:
        return np.full(len(frame), "", object)

    def encode(self, frame: pd.DataFrame) -> Encoded:
        matrix = np.empty((len(frame), len(self.labels)))
        for j, label in enumerate(self.labels):
            given = label not in self.constants
            matrix[:, j] = as_numbers(frame[label]) if given else self.constants[label]
        check_finite(matrix, self.labels, frame.index)
        return Encoded(matrix, None)

    def companions(self, name: str) -> list[str]:
        return []

    def piece(self, frame: pd.DataFrame, name: str) -> Piece:
        values = as_numbers(frame[name]).to_numpy()[:, None]
        return Piece(np.array([self.labels.index(name)]), values, np.zeros(len(frame)))

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative:
        none = np.zeros(len(frame), bool)
        piece = self.piece(frame, name)._replace(matrix=np.ones((len(frame), 1)))
        return Derivative(piece, none, none)

    def moves_in_steps(self, name: str) -> bool:
        return False
