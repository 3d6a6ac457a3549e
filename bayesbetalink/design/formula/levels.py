"""The levels of a grouping factor, which may be the combinations of several columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.random_terms import NOT_GIVEN


class Levels:
    def __init__(self, factors: Sequence[str], frame: pd.DataFrame) -> None:
        self.factors, self._training = list(factors), frame[list(factors)]
        self._levels = [pd.Categorical(frame[name]).categories for name in factors]
        positions = self._positions(frame)
        #: Each fitted row's level.
        self.fitted = np.zeros(len(frame), int)
        for own, levels in zip(positions, self._levels, strict=True):
            _, first, self.fitted = np.unique(self.fitted * len(levels) + own, True, True)
        self._cells = pd.MultiIndex.from_arrays([own[first] for own in positions])
        shown = [
            _shown(each)[own[first]] for each, own in zip(self._levels, positions, strict=True)
        ]
        self.index = (pd.MultiIndex.from_arrays(shown) if shown[1:] else shown[0]).set_names(
            factors
        )

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's level, or `NOT_GIVEN`. Unseen levels are numbered after the fitted ones."""
        codes = np.full(len(frame), NOT_GIVEN)
        if not set(self.factors) <= set(frame.columns):
            return codes
        given = frame[self.factors].notna().all(axis=1).to_numpy()
        if given.any():
            typed = pd.DataFrame(
                {
                    name: like_training(frame[name][given], self._training[name], False).array
                    for name in self.factors
                }
            )
            known = self._cells.get_indexer(pd.MultiIndex.from_arrays(self._positions(typed)))
            others = typed.groupby(self.factors, sort=False, observed=True).ngroup()
            codes[given] = np.where(known < 0, len(self._cells) + others, known)
        return codes

    def _positions(self, frame: pd.DataFrame) -> list[np.ndarray]:
        pairs = zip(self.factors, self._levels, strict=True)
        return [own.astype(object).get_indexer(frame[name].astype(object)) for name, own in pairs]


def _shown(levels: pd.Index) -> pd.Index:
    """Whole numbers are floats in a column that is also a covariate, or that had gaps."""
    is_whole = levels.dtype.kind == "f" and ((levels % 1 == 0) & (abs(levels) < 2**53)).all()
    return levels.astype("int64") if is_whole else levels
