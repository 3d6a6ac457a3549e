"""One factor's group terms, for the training rows and for new ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.encoders import Derivative, Piece
from bayesbetalink.design.formula.algebra import codes_of
from bayesbetalink.design.formula.group_terms import GroupTerm
from bayesbetalink.design.formula.parsing import ParsedFormula, is_offset
from bayesbetalink.design.formula.terms import FormulaEncoder
from bayesbetalink.design.random_terms import MOST_COLUMNS, NOT_GIVEN, RandomTerm
from bayesbetalink.errors import DataError, FormulaError, count, name_rows
from bayesbetalink.families.roles import MEAN
from bayesbetalink.memory import check_room
from bayesbetalink.structures import Unstructured


class GroupEncoder:
    def __init__(
        self,
        formula: ParsedFormula,
        terms: Sequence[GroupTerm],
        frame: pd.DataFrame,
        weights: np.ndarray | None,
    ) -> None:
        self.factors = terms[0].factors
        self.name = ":".join(self.factors)
        self._training = frame[list(self.factors)]
        self._encoders = [FormulaEncoder(formula, each.terms, frame, weights) for each in terms]
        self._check(terms, len(frame))
        matrix = np.hstack([each.learn().matrix for each in self._encoders])
        labels = tuple(label for each in self._encoders for label in each.labels)
        self._check_labels(labels)
        sizes: list[int] = []
        for term, encoder in zip(terms, self._encoders, strict=True):
            sizes += [len(encoder.labels)] if term.correlated else [1] * len(encoder.labels)
        self._levels = [pd.Categorical(frame[name]).categories for name in self.factors]
        cells, codes = np.unique(self._positions(frame), axis=0, return_inverse=True)
        self._cells = pd.MultiIndex.from_arrays(list(cells.T))
        shown = [_shown(each)[at] for each, at in zip(self._levels, cells.T, strict=True)]
        levels = pd.MultiIndex.from_arrays(shown) if shown[1:] else shown[0]
        self.fitted = RandomTerm(
            MEAN,
            self.name,
            levels.set_names(self.factors),
            codes.ravel(),
            matrix,
            labels,
            tuple(map(Unstructured, sizes)),
        )

    @property
    def columns(self) -> list[str]:
        """The raw columns along which the groups have slopes."""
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
        matrix = np.hstack(pieces)
        whole = Piece(np.arange(matrix.shape[1]), matrix, np.zeros(len(frame)))
        return Derivative(whole, kinked, inexact)

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's level, or `NOT_GIVEN`. Unseen levels are numbered after the fitted ones."""
        codes = np.full(len(frame), NOT_GIVEN)
        if not set(self.factors) <= set(frame.columns):
            return codes
        given = frame[list(self.factors)].notna().all(axis=1).to_numpy()
        if given.any():
            typed = pd.DataFrame(
                {
                    name: like_training(frame[name][given], self._training[name], False).array
                    for name in self.factors
                }
            )
            known = self._cells.get_indexer(
                pd.MultiIndex.from_arrays(list(self._positions(typed).T))
            )
            others = typed.groupby(list(self.factors), sort=False, observed=True).ngroup()
            codes[given] = np.where(known < 0, len(self._cells) + others, known)
        return codes

    def in_fitted_levels(self, frame: pd.DataFrame) -> RandomTerm:
        codes = self.codes(frame)
        if (others := (codes == NOT_GIVEN) | (codes >= len(self._cells))).any():
            raise DataError(
                f"The graph has effects only for the fitted levels of {self.name!r}, and none for "
                f"{name_rows(frame.index[others])}. Give each row one of those, or draw new groups "
                "with a posterior's sample_predictive(new)."
            )
        return replace(self.fitted, codes=codes, matrix=self.matrix(frame))

    def _positions(self, frame: pd.DataFrame) -> np.ndarray:
        pairs = zip(self.factors, self._levels, strict=True)
        return np.column_stack(
            [
                levels.astype(object).get_indexer(frame[name].astype(object))
                for name, levels in pairs
            ]
        )

    def _check(self, terms: Sequence[GroupTerm], rows: int) -> None:
        if any(is_offset(code) for each in terms for code in codes_of(each.terms)):
            raise FormulaError(
                f"An offset has no coefficient to vary over {self.name!r}. Put it among the "
                "ordinary terms."
            )
        if not all(each.terms for each in terms):
            raise FormulaError(
                f"A group term of {self.name!r} has nothing that varies. For an intercept, write "
                f"(1 | {self.name})."
            )
        width = sum(each.least_width for each in self._encoders)
        if width > MOST_COLUMNS:
            raise FormulaError(
                f"The group terms of {self.name!r} have {width:,} columns, and the most is "
                f"{MOST_COLUMNS}. For a factor f of many levels, write (1 | {self.name}/f)."
            )
        what = f"Group terms of {count(width, 'column')} in {count(rows, 'row')}"
        check_room(2 * rows * width**2, what, "Let fewer terms vary.")

    def _check_labels(self, labels: tuple[str, ...]) -> None:
        for label in (each for i, each in enumerate(labels) if each in labels[:i]):
            raise FormulaError(
                f"{label!r} varies over {self.name!r} in two group terms. Each has an intercept "
                f"unless it starts with 0, as in (1 | {self.name}) + (0 + x | {self.name})."
            )


def _shown(levels: pd.Index) -> pd.Index:
    """Whole numbers are floats in a column that is also a covariate, or that had gaps."""
    is_whole = levels.dtype.kind == "f" and ((levels % 1 == 0) & (abs(levels) < 2**53)).all()
    return levels.astype("int64") if is_whole else levels


def encoders_of(
    formula: ParsedFormula, frame: pd.DataFrame, weights: np.ndarray | None
) -> tuple[GroupEncoder, ...]:
    by_factor: dict[frozenset[str], list[GroupTerm]] = {}
    for term in formula.groups:
        terms = by_factor.setdefault(frozenset(term.factors), [])
        if not any(list(each.terms) == list(term.terms) for each in terms):
            terms.append(term)
    return tuple(GroupEncoder(formula, terms, frame, weights) for terms in by_factor.values())
