"""The reference grid: rows of raw columns in which one moves and the others stand still."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Derivative, Encoded, Piece
from bayesbetalink.errors import (
    BetaLinkError,
    InferenceWarning,
    first_few,
    warn,
)
from bayesbetalink.estimands.averages import Weighed, slope_of
from bayesbetalink.estimands.combined import Partly, Stack
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.expectations import Change, Means, Slopes
from bayesbetalink.estimands.groups.expectations import InGroups
from bayesbetalink.estimands.groups.members import AUTO, ESTIMATED, Members
from bayesbetalink.estimands.nested_factors import COMMONEST, EQUAL, OBSERVED, Nesting
from bayesbetalink.estimands.populations import Population
from bayesbetalink.estimands.prediction import Prediction
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.target import Target
from bayesbetalink.families.roles import MEAN, Role

_EMPTY = "An empty cell: "
_OWN_GROUPS = "For the fitted groups alone, and not for their population."


def unestimable(cells: Iterable[str]) -> list[str]:
    """A note on each of these empty cells, which `gathered` joins."""
    return [f"{_EMPTY}{cell}" for cell in dict.fromkeys(cells) if cell]


def gathered(notes: Iterable[str]) -> list[str]:
    """Each note once, and those of empty cells as one."""
    notes = list(dict.fromkeys(notes))
    cells = [note.removeprefix(_EMPTY) for note in notes if note.startswith(_EMPTY)]
    notes = [note for note in notes if not note.startswith(_EMPTY)]
    if cells:
        more = f" ({len(cells) - 3:,} more cells are empty)" if cells[3:] else ""
        notes.append(
            f"No row has {', nor '.join(cells[:3])}{more}. What needs such a cell cannot be "
            "estimated, and is NaN. Choose other levels with by= or at=, or drop the interaction."
        )
    return notes


class ReferenceGrid:
    """`notes` gathers what must be said. A row stays in its groups when a column moves."""

    def __init__(
        self, target: Target, population: Population, group_effects: str, notes: list[str]
    ) -> None:
        self.target, self.source, self.notes = target, target.source, notes
        self.frame, self.shares, self._held, is_observed, changed = population
        self._nesting = Nesting(target)
        self._how = COMMONEST if self.shares is None else OBSERVED if is_observed else EQUAL
        own = None if self.frame is self.source.frame else self.frame
        self._rows = None if own is not None else Rows.of(target.problem, None, target.roles)
        named = own if is_observed and group_effects != AUTO else self.frame.filter(self._held)
        self.members = Members.of(
            target.problem, target.roles, own, named, group_effects, is_observed=is_observed
        )
        if self.members is not None:
            notes += self.members.notes(self.frame.index)
            notes += [] if own is None else self.members.extrapolations(own, own.columns)
            if is_observed and group_effects == ESTIMATED and self.members.groups:
                notes.append(_OWN_GROUPS)
        notes += target.notes
        self._settle(changed)

    @property
    def whose(self) -> str:
        return self.members.whose if self.members else ""

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            self._rows = Rows.of(self.target.problem, self.frame, self.target.roles)
        return self._rows

    def _settle(self, changed: Collection[str]) -> None:
        """Bring nested factors into line with the columns that were changed."""
        if not (following := self._nesting.following(changed, self._held)):
            return
        self.notes += self._nesting.notes(changed, self._held, self._how)
        frame, origins, shares = self._nesting.settled(self.frame, changed, self._held, self._how)
        self.frame, self._rows, self.members = (
            frame,
            None,
            self.members and self.members.take(origins),
        )
        self.members = self._members_at({name: frame[name].array for name in following})
        self.shares = None if self.shares is None else self.shares[origins] * shares

    def merged(self, moving: Collection[str]) -> Self:
        """With one row for all those that will be alike once these columns are set."""
        if self.shares is None:
            return self
        following = self._nesting.following(moving, self._held)
        names = [name for name in self.target.columns if name not in (*moving, *following)]
        keys = [self.frame[name].array for name in names]
        keys += [np.zeros(len(self.frame)), *(self.members.keys if self.members else ())]
        alike = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), observed=True)
        if 2 * alike.ngroups > len(self.frame):
            return self
        ref_grid, places = copy(self), alike.ngroup().to_numpy()
        first = np.unique(places, return_index=True)[1]
        ref_grid.frame, ref_grid.shares = self.frame.iloc[first], np.bincount(places, self.shares)
        ref_grid._rows = self._rows and self._rows.take(first)
        ref_grid.members = self.members and self.members.take(first)
        return ref_grid

    def moved(self, values: Mapping[str, Any]) -> Self:
        if not values:
            return self
        ref_grid = copy(self)
        ref_grid.frame, ref_grid._rows = self.frame.assign(**values), None
        ref_grid.members = self._members_at(values)
        ref_grid._settle(values)
        return ref_grid

    def slopes(self, names: Sequence[str], index: Any) -> Estimand:
        changes, in_groups = [self._change(name) for name in names], []
        for name in names:
            encoders = self.source.random_in(self.target.roles)
            pieces = (self._doubted(name, each.derivative(self.frame, name)) for each in encoders)
            in_groups.append([each.matrix for each in pieces])
        if not self._has_exact_slopes:
            of, pairs = (
                self._prediction(self.rows, self.members),
                zip(changes, in_groups, strict=True),
            )
            parts = [slope_of(index, of, self.shares, *pair) for pair in pairs]
            return self._where_known(Stack(index, lambda: parts))
        slopes = Slopes(index, self.rows, self.shares, changes)
        if self.members is None:
            return self._where_known(slopes)
        moved = [self.members.with_matrices(each) for each in in_groups]
        return self._where_known(InGroups(slopes, self.members, moved))

    def means(
        self, name: str, levels: list[Any], given: Mapping[str, Any] | None = None
    ) -> Iterator[Estimand]:
        """With one column at each of these values in turn, and any others as `given`."""
        if any(self.source.encoders[role].redundant for role in self.target.roles):
            for level in levels:
                own = self.moved({**(given or {}), name: level})
                yield own._where_known(own._mean(own.rows, own.members))
            return
        own = self.moved(given or {})  # only the matrix's columns that hold it need be made again
        by_role = {r: own._encoded_at(r, name, levels) for r in self.target.encoders(name)}
        for level in levels:
            encoded = own.rows.encoded | {role: next(each) for role, each in by_role.items()}
            yield own._mean(own.rows._replace(encoded=encoded), own._members_at({name: level}))

    @property
    def _has_exact_slopes(self) -> bool:
        return self.target.kind == "mean" and (not self.members or self.members.roles == [MEAN])

    def _mean(self, rows: Rows, members: Members | None) -> Estimand:
        if not self._has_exact_slopes:
            shares = np.ones(len(rows.index)) if self.shares is None else self.shares
            return Weighed([], self._prediction(rows, members), shares, self.shares is not None)
        means = Means([], rows, self.shares)
        return means if members is None else InGroups(means, members)

    def _prediction(self, rows: Rows, members: Members | None) -> Prediction:
        return Prediction(rows, members, self.target.quantity)

    def _where_known(self, estimand: Estimand) -> Estimand:
        cells = self.source.unestimable(self.frame, self.target.roles)
        if (is_known := cells == "").all():
            return estimand
        self.notes += unestimable(cells)
        return Partly(estimand, is_known if self.shares is None else np.array(False))

    def _members_at(self, values: Mapping[str, Any]) -> Members | None:
        if self.members is None:
            return None
        if self.source.design.smooths:
            self.notes += self.members.extrapolations(self.frame.assign(**values), values)
        return self.members.moved(self.frame, values)

    def _encoded_at(self, role: Role, name: str, levels: list[Any]) -> Iterator[Encoded]:
        encoder, (matrix, offset) = self.source.encoders[role], self.rows.encoded[role]
        frame = self.frame[[name, *encoder.companions(name)]]
        if frame.shape[1] == 1:  # one row of each level serves for all
            coding = encoder.piece(pd.DataFrame({name: levels}), name)
            pieces = (coding.take([i]) for i in range(len(levels)))
        else:
            pieces = (encoder.piece(frame.assign(**{name: level}), name) for level in levels)
        rest = (
            np.zeros(len(frame)) if offset is None else offset - encoder.piece(frame, name).offset
        )
        for piece in pieces:
            changed = np.array(matrix, order="F")
            changed[:, piece.positions] = piece.matrix
            yield Encoded(changed, rest + piece.offset)

    def _change(self, name: str) -> Change:
        seen = self.source.frame[name]
        if seen.dtype.kind != "f" or seen.min() == seen.max():
            raise BetaLinkError(
                f"{name!r} must be a number that varies in the data to have an impact."
            )
        encoders = self.target.encoders(name).items()
        return {r: self._doubted(name, each.derivative(self.frame, name)) for r, each in encoders}

    def _doubted(self, name: str, derivative: Derivative) -> Piece:
        """The slopes, with a note of any rows where they are in doubt."""
        piece, kinked, inexact = derivative
        if kinked.any():
            self.notes.append(
                f"The {self.target.noun} has a corner at {self._values(name, kinked)}. The impact "
                "there is the mean of the slopes on either side."
            )
        if inexact.any():
            self.notes.append(
                f"The slope could not be found to six digits at {self._values(name, inexact)}, and "
                "is NaN if it may be infinite. Centre the column, or compare two predictions."
            )
            warn(self.notes[-1], InferenceWarning)
        return piece

    def _values(self, name: str, rows: np.ndarray) -> str:
        values = np.unique(self.frame[name].to_numpy(float)[rows])
        return f"{name} = {first_few([f'{value:.10g}' for value in values])}"
