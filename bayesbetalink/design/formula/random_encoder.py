"""What turns raw columns into a random term's rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Derivative, Piece
from bayesbetalink.design.formula.terms import FormulaEncoder


class RandomEncoder(ABC):
    #: The term, on the training rows.
    fitted: Any
    #: The columns that name its levels.
    factors: tuple[str, ...] = ()
    #: Those of the columns along which it has slopes.
    _encoders: Sequence[FormulaEncoder] = ()

    @property
    def columns(self) -> list[str]:
        """The raw columns that its matrix needs."""
        return list(dict.fromkeys(name for each in self._encoders for name in each.columns))

    def encoders_with(self, name: str) -> list[FormulaEncoder]:
        return [each for each in self._encoders if name in each.columns]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return np.hstack([each.encode(frame).matrix for each in self._encoders])

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative:
        """Of the whole matrix, in one raw column."""
        pieces = [np.zeros((len(frame), len(each.labels))) for each in self._encoders]
        kinked, inexact = np.zeros((2, len(frame)), bool)
        for piece, encoder in zip(pieces, self._encoders, strict=True):
            if name in encoder.columns:
                own = encoder.derivative(frame, name)
                piece[:, own.piece.positions] = own.piece.matrix
                kinked, inexact = kinked | own.kinked, inexact | own.inexact
        return whole(np.hstack(pieces), kinked, inexact)

    @abstractmethod
    def in_fitted_levels(self, frame: pd.DataFrame) -> Any:
        """The term on new rows, which must need no effects but its own."""


def whole(slopes: np.ndarray, kinked: np.ndarray, inexact: np.ndarray) -> Derivative:
    piece = Piece(np.arange(slopes.shape[1]), slopes, np.zeros(len(slopes)))
    return Derivative(piece, kinked, inexact)
