"""The impact on E[y] of a raw column, through every term that holds it."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.data.encoders import Derivative, Encoded, Piece
from bayesbetalink.data.source import Source
from bayesbetalink.errors import BetaLinkError, InferenceWarning, check_alpha, first_few, warn
from bayesbetalink.estimands import scenarios
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.groups.means import InGroups
from bayesbetalink.estimands.groups.members import ESTIMATED, Members
from bayesbetalink.estimands.means import Change, Difference, Means, Slopes
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import Uncertainty
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.tables import noted, notes_of

At = Mapping[str, Any] | None
_OWN_GROUPS = (
    "These figures are for the fitted groups. For the population that those came from, pass "
    "group_effects='average'."
)


class Request(NamedTuple):
    """The arguments of `Result.impact`."""

    name: str | None
    at: At
    average: bool
    alpha: float
    group_effects: str


class _Scene:
    """Rows of raw columns, of which estimands are made. `notes` gathers what must be said.

    A row stays in its groups when a column moves.
    """

    def __init__(
        self, problem: Problem, frame: pd.DataFrame, request: Request, notes: list[str]
    ) -> None:
        self.problem, self.source, self.notes = problem, problem.source, notes
        design, is_fitted = self.source.design, frame is self.source.frame
        self.frame, own = frame, None if is_fitted else frame
        self.rows = Rows.of(problem, own, design.mean_roles)
        self.shares = None
        if request.average:
            self.shares = np.full(len(frame), design.frequencies) / design.nobs
        named = own if request.average else frame.filter(scenarios.naming(request.name, request.at))
        self.members = Members.of(problem, own, named, request.group_effects)
        if self.members is not None:
            notes += self.members.notes(frame.index)
            notes += [_OWN_GROUPS] * (request.average and request.group_effects == ESTIMATED)

    def moved(self, name: str, value: Any) -> "_Scene":
        scene = copy(self)
        scene.frame = self.frame.assign(**{name: value})
        scene.rows = Rows.of(self.problem, scene.frame, self.rows.encoded)
        scene.members = self._members_at(name, value)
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

    def differences(self, name: str, levels: list[Any], reference: Any) -> Iterator[Estimand]:
        """E[y] at each level of a factor, less that at the reference."""
        means = self._at_levels(name, [reference, *levels])
        base = next(means)
        for level, mean in zip(levels, means, strict=True):
            yield Difference([f"{name}: {level} vs {reference}"], mean, base)

    def _at_levels(self, name: str, levels: list[Any]) -> Iterator[Estimand]:
        by_role = {r: self._encoded_at(r, name, levels) for r in self.source.mean_encoders(name)}
        for level in levels:
            encoded = self.rows.encoded | {role: next(each) for role, each in by_role.items()}
            means = Means([], self.rows._replace(encoded=encoded), self.shares)
            members = self._members_at(name, level)
            yield means if members is None else InGroups(means, members)

    def _members_at(self, name: str, value: Any) -> Members | None:
        encoders = self.source.group_encoders
        if self.members is None or not any(name in each.columns for each in encoders):
            return self.members
        frame = self.frame.assign(**{name: value})
        return self.members.with_matrices([each.matrix(frame) for each in encoders])

    def _encoded_at(self, role: Role, name: str, levels: list[Any]) -> Iterator[Encoded]:
        encoder, (matrix, offset) = self.source.encoders[role], self.rows.encoded[role]
        frame = self.frame[[name, *encoder.companions(name)]]
        rest = 0.0 if offset is None else offset - encoder.piece(frame, name).offset
        if frame.shape[1] == 1:  # one row of each level serves for all
            coding = encoder.piece(pd.DataFrame({name: levels}), name)
            pieces = (coding.take(np.full(len(frame), i)) for i in range(len(levels)))
        else:
            pieces = (encoder.piece(frame.assign(**{name: level}), name) for level in levels)
        for piece in pieces:
            changed = matrix.copy()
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


def impact(problem: Problem, uncertainty: Uncertainty, request: Request) -> pd.DataFrame:
    """A frame of estimate, se, lower and upper, on the user's scale."""
    name, at, average, alpha, _ = request
    check_alpha(alpha)
    source, notes = problem.source, list[str]()
    if name is None:
        average, table = True, _all_averages(problem, uncertainty, request, notes)
    else:
        scenarios.check_in_mean(source, name)
        if _moves_in_steps(source, name):
            raise BetaLinkError(
                f"The mean moves in steps along {name!r}, so a derivative would miss its effect. "
                "Make the steps a factor column and ask for its impact, or compare two predictions."
            )
        rows = (scenarios.sample if average else scenarios.sweep)(source, name, at)
        rows = rows[:1] if source.is_factor(name) and not average else rows
        table = uncertainty.table(_along(_Scene(problem, rows, request, notes), name, at), alpha)
        if source.is_factor(name) or not average or name in (at or {}):
            table.index = scenarios.grid(source, name, at)
    held = scenarios.held(source, name, at, average)
    notes = [*scenarios.describe(held, average), *notes_of(table), *notes]
    return noted(table * source.scale.width, dict.fromkeys(notes), held=held)


def _along(scene: _Scene, name: str, at: At, with_reference: bool = True) -> Iterator[Estimand]:
    """One column's impacts, labelled as in the table of all columns."""
    source, grid = scene.source, scenarios.grid(scene.source, name, at)
    if source.is_factor(name):
        reference = _reference(source, name)
        levels = [level for level in grid.tolist() if with_reference or level != reference]
        yield from scene.differences(name, levels, reference)
    elif scene.shares is None or name not in (at or {}):
        yield scene.slopes([name], grid if scene.shares is None else [name])
    else:
        for value in grid:
            yield scene.moved(name, value).slopes([name], [f"{name} at {value}"])


def _all_averages(
    problem: Problem, uncertainty: Uncertainty, request: Request, notes: list[str]
) -> pd.DataFrame:
    source, at = problem.source, request.at
    stepped = [name for name in source.mean_columns if _moves_in_steps(source, name)]
    names = [name for name in source.mean_columns if name not in stepped]
    notes += [f"{name!r} has no row, because the mean moves in steps along it." for name in stepped]
    if not names:
        why = "".join(f" It moves in steps along {name!r}." for name in stepped)
        raise BetaLinkError(
            f"No column of the mean submodel has an impact.{why} Compare predictions."
        )
    rows = scenarios.sample(source, names[0] if len(names) == 1 else None, at)
    scene, places = _Scene(problem, rows, request._replace(average=True), notes), list[int]()

    def estimands() -> Iterator[Estimand]:
        numbers = [name for name in names if not source.is_factor(name) and name not in (at or {})]
        if numbers:
            places.extend(map(names.index, numbers))
            yield scene.slopes(numbers, numbers)
        for name in (name for name in names if name not in numbers):
            for each in _along(scene, name, at, with_reference=False):
                places.append(names.index(name))
                yield each

    table = uncertainty.table(estimands(), request.alpha)
    return table.iloc[np.argsort(places, kind="stable")]


def _moves_in_steps(source: Source, name: str) -> bool:
    encoders = source.encoders_with(name)
    return not source.is_factor(name) and any(each.moves_in_steps(name) for each in encoders)


def _reference(source: Source, name: str) -> Any:
    """The level that the coding leaves out: the first of those with the most zeros."""
    (encoder, *_), levels = source.encoders_with(name), source.levels(name)
    others = {each: source.typical[each].iloc[0] for each in encoder.companions(name)}
    matrix = encoder.piece(pd.DataFrame({name: levels} | others), name).matrix
    return levels[np.count_nonzero(matrix, axis=1).argmin()]
