"""Fitting every response, a block at a time. A block needs nothing but itself, on any worker."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from bayesbetalink import estimators
from bayesbetalink.errors import (
    BetaLinkError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    InferenceWarning,
    collected,
    count,
    first_few,
    warn,
)
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.optimise.together import maximise_together
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.many.estimates import NONE, Columns, Estimates
from bayesbetalink.many.responses import Responses, patterns
from bayesbetalink.many.shared import Shared
from bayesbetalink.memory import blocks, blocks_across
from bayesbetalink.parallel import run_blocks
from bayesbetalink.progress import tick

T = TypeVar("T")
#: What can become of a response, but for a sound fit.
OUTCOMES = REFUSED, UNCONVERGED, CAUTION = "refused", "not converged", "caution"
# Fitted one at a time, this many still take longer than a job does to send.
_LEAST_BLOCK = 10
_OTHER_MEANING = (
    "It has no rows in a level from which others are measured. The coefficients that this changes "
    "are NaN here, and its own fit has them."
)
#: By position, an outcome and its reason.
Problems = dict[int, tuple[str, str]]


class Block(NamedTuple):
    """Some responses, with those of one pattern next to each other."""

    names: list[Any]
    values: np.ndarray
    patterns: np.ndarray
    estimates: Estimates

    def runs(self) -> list[list[int]]:
        """The positions in each pattern."""
        starts = np.flatnonzero(np.diff(self.patterns)) + 1
        return [each.tolist() for each in np.split(np.arange(len(self.names)), starts)]


def _fit_block(shared: Shared, block: Block) -> tuple[Estimates, Problems]:
    estimates, problems = Estimates.empty(len(block.names), shared.problem.likelihood), Problems()
    for run in block.runs():
        try:
            like = shared.for_those_like(block.values[run[0]])
        except BetaLinkError as error:
            problems |= dict.fromkeys(run, (REFUSED, str(error)))
            continue
        fits, columns = {}, Columns.of(like, shared.problem)
        has_own_meaning = len(columns.own) < like.likelihood.layout.size
        with collected() as said:
            for i, fitted in _fits(shared, like, block, run):
                if isinstance(fitted, BetaLinkError):
                    problems[i] = REFUSED, str(fitted)
                    continue
                said.clear()
                fits[i] = fitted
                fitted.announce()
                if reasons := [*map(str, said), *[_OTHER_MEANING] * has_own_meaning]:
                    problems[i] = (
                        CAUTION if fitted.estimate.converged else UNCONVERGED,
                        " ".join(reasons),
                    )
        estimates.keep(fits, columns)
        tick()
    return estimates, problems


def _fits(
    shared: Shared, like: Problem, block: Block, run: list[int]
) -> Iterator[tuple[int, Fitted | BetaLinkError]]:
    problems, recipe = {}, None
    for i in run:
        try:
            recipe = recipe or shared.recipe(like)
            problem = shared.among(like, block.names[i], block.values[i])
            estimators.check_estimable(problem)
            problems[i] = problem
        except BetaLinkError as error:
            yield i, error
    if recipe is None:
        return
    likelihoods = [recipe.likelihood(each.likelihood) for each in problems.values()]
    # Each rounded response has a grid of its own, which is more than its y.
    is_alone = like.source.measurement.resolution is not None
    together = (
        [None] * len(problems)
        if is_alone
        else maximise_together(likelihoods, max_steps=shared.max_steps)
    )
    for (i, problem), estimate in zip(problems.items(), together, strict=True):
        try:
            yield i, estimators.estimated(problem, recipe, shared.max_steps, estimate)
        except BetaLinkError as error:
            yield i, error


@dataclass(frozen=True, eq=False)
class Many:
    """What a `ManyFits` shows."""

    shared: Shared
    names: pd.Index
    #: A row for each response, on the shared model's rows.
    values: np.ndarray
    estimates: Estimates
    problems: Problems

    @classmethod
    def of(cls, shared: Shared, responses: Responses, **run: Any) -> Self:
        names, values, refused = responses
        estimates = Estimates.empty(len(names), shared.problem.likelihood)
        problems = {i: (REFUSED, why) for i, why in refused.items()}
        many = cls(shared, names, values, estimates, problems)
        which = np.delete(np.arange(len(names)), list(refused))
        for places, (own, said) in many.in_blocks(_fit_block, which, "Fitting", **run):
            estimates.put(places, own)
            problems |= {int(places[i]): each for i, each in said.items()}
        return replace(many, problems=dict(sorted(problems.items())))

    def in_blocks(
        self, task: Callable[[Shared, Block], T], which: np.ndarray, label: str, **run: Any
    ) -> Iterator[tuple[np.ndarray, T]]:
        """The positions in each block, with its result. The blocks never depend on `n_jobs`."""
        if not len(which):
            return iter(())
        shared, source = self.shared, self.problem.source
        keys = patterns(self.values, source.scale if shared.boundary.has_masses else None)
        order = which[np.argsort(keys[which], kind="stable")]
        size = max(shared.problem.likelihood.batch_size, _LEAST_BLOCK)
        places = [order[each] for each in blocks(len(order), size)]
        made = (
            Block(self.names[at].tolist(), self.values[at], keys[at], self.estimates.take(at))
            for at in places
        )
        work, sizes = partial(task, shared.without_data()), list(map(len, places))
        return zip(places, run_blocks(work, made, sizes, label, **run), strict=True)

    @property
    def problem(self) -> Problem:
        """The stand-in's."""
        return self.shared.problem

    @property
    def nobs(self) -> np.ndarray:
        counted = self.problem.likelihood.response.copies
        weights = np.broadcast_to(counted, self.values.shape[1])
        pieces = (
            ~np.isnan(self.values[each]) @ weights for each in blocks_across(*self.values.shape)
        )
        return np.concatenate(list(pieces)).astype(int)

    def fitted(self, i: int) -> Fitted:
        if self.estimates.steps[i] == NONE:
            raise DataError(f"{self.names[i]!r} has no fit. {self.problems[i][1]}")
        problem = self.shared.alone(self.names[i], self.values[i])
        shapes = Columns.of(problem, self.problem).shapes
        return self.estimates.fitted(i, problem, self.shared.recipe(problem), shapes)

    @property
    def notes(self) -> list[str]:
        """How many responses had each outcome, and how many lack rows."""
        wording = {
            REFUSED: "Refused, and so NaN",
            UNCONVERGED: "Not converged, and so NaN",
            CAUTION: "Fitted with a caution",
        }
        places = {
            words: [i for i, (own, _) in self.problems.items() if own == outcome]
            for outcome, words in wording.items()
        }
        lacks_rows = self.estimates.converged & (self.nobs < self.problem.likelihood.nobs)
        places["Fitted without the rows in which they are missing"] = lacks_rows.nonzero()[
            0
        ].tolist()
        notes = [f"{words}: {self.some_of(at)}." for words, at in places.items() if at]
        return notes + ["The table `problems` has each reason."] * bool(self.problems)

    def some_of(self, places: list[int]) -> str:
        """Say '4 of 50 responses (a, b, c and 1 more)'."""
        names = first_few(self.names[places], 3)
        return f"{len(places):,} of {count(len(self.names), 'response')} ({names})"

    def announce(self) -> None:
        """One warning, of the gravest kind."""
        if not (notes := self.notes):
            return
        outcomes = {outcome for outcome, _ in self.problems.values()}
        kind = InferenceWarning if outcomes == {CAUTION} else DataWarning
        for i in np.flatnonzero(~self.estimates.converged)[:1].tolist():
            notes.append(f"The first is that of {self.names[i]}: {self.problems[i][1]}")
        warn(" ".join(notes), ConvergenceWarning if UNCONVERGED in outcomes else kind)
