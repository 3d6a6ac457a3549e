"""Nested factors in a grid: to set a plot is to set its site, which has its own plots."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.estimands.target import Target

#: How the levels within another factor's are weighed. The last keeps only one.
OBSERVED, EQUAL, COMMONEST = "as often as they were observed", "equally", "the commonest"


class Settled(NamedTuple):
    """Rows, with the one that each was made from and its share of that."""

    frame: pd.DataFrame
    origins: np.ndarray
    shares: np.ndarray


class Nesting:
    """Only that which made columns redundant counts: other factors can be set freely."""

    def __init__(self, target: Target) -> None:
        self._source = source = target.source
        every = (pair for role in target.roles for pair in source.encoders[role].nesting.items())
        #: The factors that each lies within, the outermost first.
        self.outer = dict(sorted((pair for pair in every if pair[1]), key=lambda p: len(p[1])))
        self._determined = {
            inner: [name for name in outer if self._determines(inner, name)]
            for inner, outer in self.outer.items()
        }

    def _determines(self, inner: str, outer: str) -> bool:
        return self._source.frame[[inner, outer]].drop_duplicates()[inner].is_unique

    def enclosing(self, names: Collection[str]) -> dict[str, str]:
        """The other factors that these determine, each with one that does."""
        pairs = ((name, outer) for name in names for outer in self._determined.get(name, ()))
        return {outer: name for name, outer in pairs if outer not in names}

    def following(self, changed: Collection[str], held: Collection[str]) -> list[str]:
        """The factors that `settled` sets anew."""
        found = [name for name in self.enclosing(changed) if name not in held]
        for inner, outer in self.outer.items():
            if inner not in (*changed, *held, *found) and not {*changed, *found}.isdisjoint(outer):
                found.append(inner)
        return found

    def settled(
        self, frame: pd.DataFrame, changed: Collection[str], held: Collection[str], how: str
    ) -> Settled:
        """The rows made possible again after some columns were changed."""
        origins, shares = np.arange(len(frame)), np.ones(len(frame))
        enclosing = self.enclosing(changed)
        for name in self.following(changed, held):
            keys = [enclosing[name]] if name in enclosing else self.outer[name]
            levels = self._levels(keys, name, how)
            asked = pd.DataFrame({i: frame[key].to_numpy(object) for i, key in enumerate(keys)})
            found = asked.reset_index(names="row").merge(levels, how="left")
            rows, old = found["row"].to_numpy(), frame[name].to_numpy(object)
            # A combination without rows keeps its level, and is then found not to be estimable.
            values = np.where(found["share"].isna(), old[rows], found["level"])
            frame = frame.iloc[rows].assign(**{name: values})
            origins, shares = origins[rows], shares[rows] * found["share"].fillna(1.0).to_numpy()
        return Settled(frame, origins, shares)

    def _levels(self, keys: list[str], name: str, how: str) -> pd.DataFrame:
        """Those of a factor within each cell of the keys, which are in columns 0, 1 and so on."""
        source, outer = self._source, list(range(len(keys)))
        rows = source.frame[[*keys, name]].astype(object).set_axis([*outer, "level"], axis=1)
        rows["share"] = source.design.response.frequencies * 1.0
        cells = (
            rows.reset_index(drop=True)
            .groupby([*outer, "level"], sort=False, as_index=False)["share"]
            .sum()
        )
        if how == COMMONEST:
            cells = cells.loc[cells.groupby(outer)["share"].idxmax()]
        cells = cells if how == OBSERVED else cells.assign(share=1.0)
        cells["share"] /= cells.groupby(outer)["share"].transform("sum")
        return cells.astype(dict.fromkeys([*outer, "level"], object))

    def notes(self, changed: Collection[str], held: Collection[str], how: str) -> list[str]:
        enclosing = self.enclosing(changed)
        taken = "is at its commonest level" if how == COMMONEST else f"has its levels weighed {how}"
        return [
            f"{name} goes with {enclosing[name]}, which is nested in it."
            if name in enclosing
            else f"{name} {taken} within each {' and '.join(self.outer[name])}."
            for name in self.following(changed, held)
        ]
