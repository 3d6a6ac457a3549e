"""Rows of raw columns in which one column can be moved, and the estimands made of them."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Derivative, Encoded, Piece
from bayesbetalink.errors import BetaLinkError, InferenceWarning, first_few, warn
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.expectations import Change, Means, Slopes
from bayesbetalink.estimands.groups.expectations import InGroups
from bayesbetalink.estimands.groups.members import AUTO, ESTIMATED, Members
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.scenarios import Population
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem

_OWN_GROUPS = "For the fitted groups alone, and not for their population."


class Scene:
    """`notes` gathers what must be said. A row stays in its groups when a column moves."""

    def __init__(
        self, problem: Problem, population: Population, group_effects: str, notes: list[str]
    ) -> None:
        self.problem, self.source, self.notes = problem, problem.source, notes
        self.frame, self.shares, naming, is_observed = population
        own = None if self.frame is self.source.frame else self.frame
        self.rows = Rows.of(problem, own, self.source.design.mean_roles)
        named = own if is_observed and group_effects != AUTO else self.frame.filter(naming)
        self.members = Members.of(problem, own, named, group_effects)
        if self.members is not None:
            notes += self.members.notes(self.frame.index)
            if is_observed and group_effects == ESTIMATED:
                notes.append(_OWN_GROUPS)

    def moved(self, values: Mapping[str, Any]) -> Self:
        if not values:
            return self
        scene = copy(self)
        scene.frame = self.frame.assign(**values)
        scene.rows = Rows.of(self.problem, scene.frame, self.rows.encoded)
        scene.members = self._members_at(values)
        return scene

    def slopes(self, names: Sequence[str], index: Any) -> Estimand:
        slopes = Slopes(index, self.rows, self.shares, [self._change(name) for name in names])
        if self.members is None:
            return slopes
        encoders, changes = self.source.group_encoders, []
        for name in names:
            pieces = (self._doubted(name, each.derivative(self.frame, name)) for each in encoders)
            changes.append(self.members.with_matrices([each.matrix for each in pieces]))
        return InGroups(slopes, self.members, changes)

    def means(self, name: str, levels: list[Any]) -> Iterator[Estimand]:
        """E[y] with one column at each of these values in turn."""
        by_role = {r: self._encoded_at(r, name, levels) for r in self.source.mean_encoders(name)}
        for level in levels:
            encoded = self.rows.encoded | {role: next(each) for role, each in by_role.items()}
            means = Means([], self.rows._replace(encoded=encoded), self.shares)
            members = self._members_at({name: level})
            yield means if members is None else InGroups(means, members)

    def _members_at(self, values: Mapping[str, Any]) -> Members | None:
        encoders = self.source.group_encoders
        if self.members is None or not any(values.keys() & each.columns for each in encoders):
            return self.members
        frame = self.frame.assign(**values)
        return self.members.with_matrices([each.matrix(frame) for each in encoders])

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
        encoders = self.source.mean_encoders(name).items()
        return {r: self._doubted(name, each.derivative(self.frame, name)) for r, each in encoders}

    def _doubted(self, name: str, derivative: Derivative) -> Piece:
        """The slopes, with a note of any rows where they are in doubt."""
        piece, kinked, inexact = derivative
        if kinked.any():
            self.notes.append(
                f"The mean has a corner at {self._values(name, kinked)}. The impact there is the "
                "mean of the slopes on either side."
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
