"""Each response's term tests and impacts in one table, with q-values across the responses."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, collected, warn
from bayesbetalink.estimands import impact as impacts
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.multiplicity import benjamini_hochberg
from bayesbetalink.estimands.uncertainty import Wald, joined_labels
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.inference import term_tests
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.many.estimates import Columns
from bayesbetalink.many.fitting import Block, Many
from bayesbetalink.many.shared import Shared
from bayesbetalink.tables import noted, notes_of

_MOST_NOTES = 5
_Q = "qvalue is Benjamini and Hochberg's, across the responses that have each p-value."


class Answer(NamedTuple):
    """The tables of some responses, all of which have the same rows and columns."""

    places: list[int]
    rows: pd.Index
    columns: list[str]
    #: By response, row and column.
    cells: np.ndarray
    notes: list[Sequence[str]]
    #: Whether their own fits would have warned.
    is_doubted: bool = False


#: From a model, and the fits of some responses to it by their positions.
Question = Callable[[Problem, dict[int, Fitted]], Iterable[Answer]]


def _answer_block(
    question: Question, shared: Shared, block: Block
) -> tuple[list[Answer], dict[int, str]]:
    """The answers, and why any responses have none."""
    answers, refusals = list[Answer](), dict[int, str]()
    for run in block.runs():
        like = shared.for_those_like(block.values[run[0]])
        recipe, shapes, fits = shared.recipe(like), Columns.of(like, shared.problem).shapes, {}
        for i in run:
            problem = shared.among(like, block.names[i], block.values[i])
            fits[i] = block.estimates.fitted(i, problem, recipe, shapes)
        try:
            answers += list(question(like, fits))
        except BetaLinkError:  # which may be only one response's
            for i, fitted in fits.items():
                try:
                    answers += question(like, {i: fitted})
                except BetaLinkError as error:
                    refusals[i] = str(error)
    return answers, refusals


def _table(many: Many, question: Question, label: str, row_name: str, **run: Any) -> pd.DataFrame:
    answers, by_note, doubted = list[Answer](), defaultdict[str, list[int]](list), list[int]()
    which = np.flatnonzero(many.estimates.converged)
    for places, (own, refusals) in many.in_blocks(
        partial(_answer_block, question), which, label, **run
    ):
        if not (answers or own) and len(set(refusals.values())) == 1 and len(places) > 1:
            raise BetaLinkError(refusals[0])  # the fault is then the question's
        for i, why in refusals.items():
            by_note[why].append(places[i])
        for each in own:
            answers.append(each._replace(places=(at := places[each.places].tolist()), notes=[]))
            doubted += at * each.is_doubted
            for i, notes in zip(at, each.notes, strict=True):
                for note in dict.fromkeys(notes):
                    by_note[note].append(i)
    if not answers:
        raise BetaLinkError(next(iter(by_note), "No response has a fit. See the table `problems`."))
    if doubted:
        doubt = (
            f"Some tests of {many.some_of(sorted(doubted))} are in doubt. Their own fits say why."
        )
        warn(doubt, InferenceWarning)
    notes = [*_gathered(many, by_note, len(which)), _Q, *many.notes]
    return noted(_stacked(many.names, answers, row_name), notes)


def _stacked(names: pd.Index, answers: list[Answer], row_name: str) -> pd.DataFrame:
    """With a row for each response and each row that any of them has."""
    first, *others = sorted({id(e.rows): e.rows for e in answers}.values(), key=len, reverse=True)
    rows = first.append(others).unique()
    columns = list(dict.fromkeys(name for each in answers for name in each.columns))
    columns.insert(q := columns.index("pvalue") + 1, "qvalue")
    cells = np.full((len(names), len(rows), len(columns)), np.nan)
    for each in answers:
        at = each.places, rows.get_indexer(each.rows), list(map(columns.index, each.columns))
        cells[np.ix_(*at)] = each.cells
    for j in range(len(rows)):
        cells[:, j, q] = benjamini_hochberg(cells[:, j, q - 1])
    outer, inner = np.divmod(np.arange(len(names) * len(rows)), len(rows))
    levels = [rows.get_level_values(k).factorize() for k in range(rows.nlevels)]
    index = pd.MultiIndex(
        [names.to_flat_index(), *(distinct for _, distinct in levels)],
        [outer, *(codes[inner] for codes, _ in levels)],
        names=[names.name or "response", *(each or row_name for each in rows.names)],
    )
    return pd.DataFrame(cells.reshape(len(index), -1), index, columns, copy=False)


def _gathered(many: Many, by_note: dict[str, list[int]], total: int) -> list[str]:
    """The notes on all responses, and then the commonest of the others."""
    own = sorted(
        (k for k, at in by_note.items() if len(at) < total), key=lambda k: -len(by_note[k])
    )
    notes = [note for note, at in by_note.items() if len(at) == total]
    notes += [f"In {many.some_of(sorted(by_note[note]))}: {note}" for note in own[:_MOST_NOTES]]
    if rest := sorted({i for note in own[_MOST_NOTES:] for i in by_note[note]}):
        notes.append(f"The own fits of {many.some_of(rest)} have further notes.")
    return notes


def _term_tests(options: tuple[Any, ...], _: Problem, fits: dict[int, Fitted]) -> Iterator[Answer]:
    indexes: dict[tuple[str, ...], pd.Index] = {}
    for i, fitted in fits.items():
        with collected() as said:
            rows, notes = term_tests.of(fitted, *options)
        if (labels := tuple(rows)) not in indexes:
            indexes[labels] = pd.Index(labels)
        columns = list(dict.fromkeys(chain(*rows.values())))
        cells = np.array([[[row.get(name, np.nan) for name in columns] for row in rows.values()]])
        yield Answer([i], indexes[labels], columns, cells, [notes], bool(said))


def test_terms(many: Many, *options: Any, **run: Any) -> pd.DataFrame:
    return _table(many, partial(_term_tests, options), "Tests", "term", **run)


@dataclass(frozen=True, eq=False)
class _Each:
    """Several fits' tables side by side, so that the estimands are made only once."""

    fits: list[Wald]
    said: list[list[str]] = field(default_factory=list)

    def table(
        self, estimands: Iterable[Estimand], alpha: float, columns: Sequence[str]
    ) -> pd.DataFrame:
        estimands = list(estimands)
        figures, notes = zip(
            *(e.figures(estimands, alpha, columns) for e in self.fits), strict=True
        )
        self.said[:] = map(list.__add__, self.said or [[]] * len(notes), notes)
        cells = np.array([column for each in figures for column in each.values()]).T
        labels = joined_labels([each.index for each in estimands])
        return pd.DataFrame(cells, labels, [*figures[0]] * len(figures))


def _impacts(
    request: impacts.ImpactRequest, like: Problem, fits: dict[int, Fitted]
) -> list[Answer]:
    each: Any = _Each([fitted.uncertainty for fitted in fits.values()])
    table = impacts.impact(like, each, request)
    cells = table.to_numpy().reshape(len(table), len(fits), -1).swapaxes(0, 1)
    notes: Any = [[*notes_of(table), *own] for own in each.said]
    return [Answer(list(fits), table.index, list(table.columns[: cells.shape[2]]), cells, notes)]


def impact(many: Many, request: impacts.ImpactRequest, **run: Any) -> pd.DataFrame:
    return _table(many, partial(_impacts, request), "Impacts", "column", **run)
