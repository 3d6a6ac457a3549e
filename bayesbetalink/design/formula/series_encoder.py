"""A series, for the training rows and for new ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.encoders import Derivative, check_finite
from bayesbetalink.design.formula.group_encoder import fitted_codes
from bayesbetalink.design.formula.levels import Levels
from bayesbetalink.design.formula.random_calls import SeriesTerm
from bayesbetalink.design.formula.random_encoder import RandomEncoder, whole
from bayesbetalink.design.series import Series, steps_of
from bayesbetalink.errors import DataError, name_rows
from bayesbetalink.families.roles import Role

# Over a whole unit, the correlation of times that lie closer than this would round to 0.
_LEAST_STEP = 0.04


class SeriesEncoder(RandomEncoder):
    def __init__(
        self, role: Role, term: SeriesTerm, frame: pd.DataFrame, weights: np.ndarray | None
    ) -> None:
        self.time, self.subject_factors = term.time, term.factors
        self.factors, factor = (*term.factors, term.time), ":".join(term.factors)
        self.name = f"ar1({' | '.join(filter(None, [term.time, factor]))})"
        self._training = frame[term.time]
        self._check_columns(term)
        self._subjects = Levels(term.factors, frame) if factor else None
        self._levels = levels = Levels(self.factors, frame)
        first = np.unique(levels.fitted, return_index=True)[1]
        subjects, times = self.subjects(frame.iloc[first]), self.times(frame.iloc[first])
        self._check_times(frame, subjects, weights)
        step, structure = steps_of(subjects, times)
        if step < _LEAST_STEP:
            raise DataError(
                f"In {self.name}, the times lie about {step:.2g} apart, so the correlation over a "
                "whole unit would round to 0. Give them in a smaller unit, such as hours for days."
            )
        own = levels.index, self.matrix(frame), (term.time,), (structure,), levels.fitted
        self.fitted = Series(role, self.name, *own, subjects, times)

    def subjects(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's, as `Levels.codes` gives them."""
        return np.zeros(len(frame), int) if self._subjects is None else self._subjects.codes(frame)

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        """NaN where none is given. Dates count in days."""
        times = np.full(len(frame), np.nan)
        if self.time in frame and (given := frame[self.time].notna().to_numpy()).any():
            column = like_training(frame[self.time][given], self._training, False)
            if column.dtype.kind in "mM":
                column = (column - self._training.min()) / pd.Timedelta(days=1)
            times[given] = column
            check_finite(times[given, None], [self.time], frame.index[given])
        return times

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return np.ones((len(frame), 1))

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative:
        """A series has no slope, so a row keeps its effect."""
        return whole(np.zeros((len(frame), 1)), *np.zeros((2, len(frame)), bool))

    def in_fitted_levels(self, frame: pd.DataFrame) -> Series:
        codes = fitted_codes(self._levels, self.name, frame)
        return replace(self.fitted, codes=codes, matrix=self.matrix(frame))

    def _check_columns(self, term: SeriesTerm) -> None:
        if self._training.dtype.kind not in "fiumM" or term.time in term.factors:
            raise DataError(
                f"In {self.name}, the time {self.time!r} must be a column of numbers or dates, and "
                f"it holds {self._training.iloc[0]!r}. Number the times, so that gaps are known."
            )

    def _check_times(self, frame: pd.DataFrame, subjects: np.ndarray, weights: Any) -> None:
        """A row of weight 2 is two rows."""
        codes = self._levels.fitted
        if (sizes := np.bincount(codes, weights)).max() > 1:
            rows = codes == sizes.argmax()
            raise DataError(
                f"{self.name} has the time {self._training[rows].iloc[0]} more than once in a "
                f"series ({name_rows(frame.index[rows])}). Name all that tells the series apart, "
                f"as in ar1({self.time} | site/plot), or correct the times."
            )
        if np.bincount(subjects).max() < 3:
            raise DataError(
                f"No series of {self.name} has three times, so its sd and correlation cannot both "
                "be told from the rows' own variation. Use a group term, such as (1 | subject)."
            )
