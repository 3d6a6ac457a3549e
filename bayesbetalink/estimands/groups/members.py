"""Which groups some rows are in, and what the random terms add to their η."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.random_terms import NOT_GIVEN
from bayesbetalink.design.series import Series
from bayesbetalink.design.smooths import Smooth
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimands.groups.parts import InLevels, InSeries, OnCurve, Part
from bayesbetalink.estimands.mixture import Spreads
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem

CHOICES = ESTIMATED, AVERAGE, ZERO = "estimated", "average", "zero"
#: The default of a question: the population of groups, but for those that `at` or `by` name.
AUTO = "auto"


@dataclass(frozen=True, eq=False)
class Members:
    likelihood: Likelihood
    choice: str
    parts: Sequence[Part]

    @classmethod
    def of(
        cls,
        problem: Problem,
        roles: Sequence[Role],
        frame: pd.DataFrame | None,
        named: pd.DataFrame | None,
        choice: str,
        *,
        is_observed: bool = False,
    ) -> Self | None:
        """From raw columns, and those that name the levels; None stands for the fitted rows."""
        check_choice("group_effects", choice, (AUTO, *CHOICES))
        if not (encoders := (source := problem.source).random_in(roles)):
            return None
        if choice == AUTO and named is not None:
            named = _with_enclosing(source, named)
        parts = [_part(source, each, frame, named, choice, is_observed) for each in encoders]
        return cls(problem.likelihood, choice, parts).with_matrices([p.matrix for p in parts])

    @property
    def roles(self) -> list[Role]:
        return list(dict.fromkeys(each.encoder.fitted.role for each in self.parts))

    @property
    def groups(self) -> list[InLevels]:
        return [each for each in self.parts if isinstance(each, InLevels)]

    @property
    def matrices(self) -> list[np.ndarray]:
        return [each.matrix for each in self.parts]

    def with_matrices(self, matrices: Sequence[np.ndarray]) -> Self:
        parts = (
            replace(each, matrix=0 * z if self.choice == ZERO and each in self.groups else z)
            for each, z in zip(self.parts, matrices, strict=True)
        )
        return replace(self, parts=list(parts))

    def moved(self, frame: pd.DataFrame, values: Mapping[str, Any]) -> Self:
        """The same rows, with some columns set."""
        if not (following := [each for each in self.parts if any(map(each.follows, values))]):
            return self
        frame = frame.assign(**values)
        parts = [each.at(frame) if each in following else each for each in self.parts]
        return replace(self, parts=parts).with_matrices([each.matrix for each in parts])

    def take(self, rows: Any) -> Self:
        return replace(self, parts=[each.take(rows) for each in self.parts])

    @property
    def keys(self) -> list[np.ndarray]:
        return [key for each in self.parts for key in each.keys]

    # At θ.

    def _in(self, theta: np.ndarray, role: Role) -> Iterator[tuple[Part, np.ndarray, np.ndarray]]:
        """Its parts, each with its effects and their covariance."""
        effects, covariances = self.likelihood.effects(theta), self.likelihood.covariances(theta)
        for each in (each for each in self.parts if each.encoder.fitted.role is role):
            yield each, effects[each.number], covariances[each.number]

    def _zeros(self, theta: np.ndarray) -> np.ndarray:
        return np.zeros((*theta.shape[:-1], len(self.parts[0].matrix)))

    def shift(self, theta: np.ndarray, role: Role = MEAN) -> np.ndarray:
        """What the smooths and the known groups add."""
        return sum((p.shift(u, c) for p, u, c in self._in(theta, role)), self._zeros(theta))

    def covariance(self, theta: np.ndarray, other: Self, role: Role = MEAN) -> np.ndarray:
        """Between what the other groups add, and what they would add with other matrices."""
        theirs = {each.number: each.matrix for each in other.parts}
        own = (each.covariance(c, theirs[each.number]) for each, _, c in self._in(theta, role))
        return sum(own, self._zeros(theta))

    def sd(self, theta: np.ndarray, role: Role = MEAN) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariance(theta, self, role), 0.0))

    def spreads(self, theta: np.ndarray) -> Spreads:
        return {role: (self.shift(theta, role), self.sd(theta, role)) for role in self.roles}

    def drawn(self, theta: np.ndarray, rng: np.random.Generator, role: Role) -> np.ndarray:
        """What all the terms add, if each new group is drawn."""
        return sum((p.drawn(u, c, rng) for p, u, c in self._in(theta, role)), self._zeros(theta))

    def gradient(self, theta: np.ndarray, slopes: Mapping[Role, np.ndarray]) -> Any:
        """In the effects, and sparse, of a value for each row that has these slopes in `shift`."""
        from scipy import sparse

        rows, terms = len(self.parts[0].matrix), self.likelihood.design.random_terms
        blocks = [sparse.csr_array((rows, each.size)) for each in terms]
        for role, own in slopes.items():
            for each, _, covariance in self._in(theta, role):
                blocks[each.number] = sparse.diags_array(own) @ each.gradient(covariance)
        return sparse.hstack(blocks, "csr")

    # In words.

    @property
    def whose(self) -> str:
        """For a figure, which has no room for `notes`."""
        if self.choice == ZERO and self.groups:
            return "for a typical group"
        return "" if all(each.known.all() for each in self.groups) else "averaged over groups"

    def notes(self, index: pd.Index) -> list[str]:
        if not self.groups:
            return []
        if self.choice == ZERO:
            return ["For a typical group, whose effects are 0."]
        is_unnamed = all((each.codes == NOT_GIVEN).all() for each in self.groups)
        if self.choice == AVERAGE or (self.choice == AUTO and is_unnamed):
            return ["Averaged over the population of groups."]
        return list(dict.fromkeys(note for each in self.groups for note in each.notes(index)))

    def extrapolations(self, frame: pd.DataFrame, changed: Collection[str]) -> list[str]:
        """A note on each smooth of these columns whose range the rows leave."""
        curves = (e for e in self.parts if e not in self.groups and any(map(e.follows, changed)))
        return [note for each in curves for note in each.encoder.beyond(frame)]


def _part(
    source: Source,
    encoder: Any,
    frame: pd.DataFrame | None,
    named: pd.DataFrame | None,
    choice: str,
    is_observed: bool,
) -> Part:
    term = encoder.fitted
    matrix = term.matrix if frame is None else encoder.matrix(frame)
    own = encoder, source.design.random_terms.index(term), matrix
    if isinstance(term, Smooth):
        return OnCurve(*own)
    beyond = term.count * (choice == AVERAGE)
    if not isinstance(term, Series):
        codes = term.codes if named is None else encoder.levels.codes(named)
        return InLevels(*own, np.where(codes == NOT_GIVEN, codes, codes + beyond))
    times = term.times[term.codes] if frame is None else encoder.times(frame)
    codes, is_timed = term.clusters, ~np.isnan(times)
    if named is not None:
        # A time that nobody chose, and no note tells of, must not pick an effect.
        is_known = is_observed or encoder.time in source.columns_of([term.role])
        is_timed &= encoder.time in named or (is_known and bool(term.factor))
        codes = encoder.subjects(named)
    codes = np.where(is_timed & (codes != NOT_GIVEN), codes + beyond, NOT_GIVEN)
    return InSeries(*own, codes, np.nan_to_num(times))


def _with_enclosing(source: Source, named: pd.DataFrame) -> pd.DataFrame:
    """The named groups, and those that they are nested in: to name a plot is to name its site."""
    given = [name for name in source.grouping_columns if name in named]
    if not given:
        return named
    cells = source.frame[source.grouping_columns].drop_duplicates()
    distinct = cells.drop_duplicates(given)
    typed = {name: like_training(named[name], source.frame[name], False) for name in given}
    places = pd.MultiIndex.from_frame(distinct[given].astype(object)).get_indexer(
        pd.MultiIndex.from_frame(pd.DataFrame(typed).astype(object))
    )
    enclosing = {
        name: distinct[name].array.take(places, allow_fill=True)
        for name in cells.columns.difference(given)
        if len(cells.drop_duplicates([*given, name])) == len(distinct)
    }
    factors, known = [each.factors for each in source.random_encoders], {*given, *enclosing}
    factors += [getattr(each, "subject_factors", ()) for each in source.random_encoders]
    for name in (each for each in given if each not in source.mean_columns):
        lacking = min(({*each} - known for each in factors if name in each), key=len)
        if lacking:
            raise BetaLinkError(
                f"{name!r} names a group only together with {', '.join(map(repr, sorted(lacking)))}"
                ". Add that to at= or by=."
            )
    return named.assign(**enclosing)
