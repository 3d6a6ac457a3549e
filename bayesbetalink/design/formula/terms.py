"""One part of a formula as a matrix. We evaluate its factors, and formulaic multiplies them out."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from math import prod
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.parser import types

from bayesbetalink.design.columns import like_training
from bayesbetalink.design.encoders import Derivative, Encoded, Piece, Term, check_finite
from bayesbetalink.design.formula import variation
from bayesbetalink.design.formula.algebra import codes_of
from bayesbetalink.design.formula.factors import Columns, Factor
from bayesbetalink.design.formula.parsing import ParsedFormula, is_offset
from bayesbetalink.errors import DataError, FormulaError, name_rows

# C(x, a matrix of one's own), which may have any number of columns.
_OWN_CODING = re.compile(r"C\(.*, (?!levels=|spans_intercept=|(contrasts=)?(contr\.|[A-Z]\w+\())")


class FormulaEncoder:
    """The terms of one part, with the levels, knots and means that they learned from the data."""

    def __init__(
        self, formula: ParsedFormula, terms: Any, frame: pd.DataFrame, weights: np.ndarray | None
    ) -> None:
        self._formula, self._index = formula, frame.index
        self.columns = formula.columns_in(*codes_of(terms))
        self._training = {name: frame[name].reset_index(drop=True) for name in self.columns}
        self.factors = {
            code: Factor(code, formula, self._training, len(frame), weights)
            for code in codes_of(terms)
        }
        self._terms = {types.Term(map(_looked_up, t.factors)): codes_of([t]) for t in terms}
        for factor in self.factors.values():
            if not factor.is_categorical:
                values = factor.plain(factor.fitted)
                check_finite(values, [factor.label] * values.shape[1], frame.index)

    @property
    def least_width(self) -> int:
        """No more than the number of labels, found without making the matrix."""
        spans, own = [0], 0
        for codes in self._terms.values():
            factors = [self.factors[code] for code in codes]
            if not any(is_offset(f.code) or _OWN_CODING.match(f.code) for f in factors):
                spans.append(prod(f.width for f in factors))
                own += prod(f.width - f.spans_constant for f in factors)
        return max(own, *spans)

    def learn(self) -> Encoded:
        """Settle the labels and the coding of the factors, and encode the training rows."""
        values = {code: factor.fitted for code, factor in self.factors.items()}
        matrix, self._spec = self._multiply(list(self._terms), values, self._index)
        self._names = [self._formula.aliases.restore(name) for name in self._spec.column_names]
        self._is_offset = np.array([is_offset(name) for name in self._spec.column_names], bool)
        self.labels = tuple(np.array(self._names, object)[~self._is_offset])
        return self._separated(matrix, self._index)

    def encode(self, frame: pd.DataFrame) -> Encoded:
        values = self._evaluate(self.factors, self._typed(frame, self.factors), len(frame))
        return self._separated(self._multiply(self._spec, values, frame.index)[0], frame.index)

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Those of its one factor, as a response has."""
        ((code, factor),) = self.factors.items()
        value = self._evaluate([code], self._typed(frame, [code]), len(frame))[code]
        return factor.plain(value)[:, 0]

    @property
    def terms(self) -> list[Term]:
        found = []
        for term, codes in self._terms.items():
            indices = self._positions([term])
            positions = (np.cumsum(~self._is_offset) - 1)[indices[~self._is_offset[indices]]]
            if codes and len(positions):
                factors = [self.factors[code] for code in codes]
                found.append(Term(tuple(each.label for each in factors), positions.tolist()))
        return found

    def whole_columns(self, term: Term) -> np.ndarray | None:
        codes = [code for code, each in self.factors.items() if each.label in term.factors]
        terms = {frozenset(own): each for each, own in self._terms.items()}
        margins = (frozenset(codes) - {c} for c in codes if self.factors[c].spans_constant)
        if all(each in terms for each in margins):
            return None
        values = {code: self.factors[code].fitted for code in codes}
        return self._multiply([terms[frozenset(codes)]], values, self._index)[0]

    def check_offsets(self) -> None:
        for factor in self.factors.values():
            if is_offset(factor.code) and (factor.is_categorical or factor.width != 1):
                what = "a factor" if factor.is_categorical else f"{factor.width} columns"
                raise FormulaError(
                    f"An offset is one numeric column, but {factor.label} is {what}. Add a column "
                    "with each row's offset, or make this an ordinary term."
                )

    def check_cells(self, role: str) -> None:
        """Refuse an interaction of factors that has no row for some combination of their levels."""
        for codes in self._terms.values():
            every = [self.factors[code] for code in codes]
            factors = [each for each in every if each.is_discrete]
            if len(factors) < 2 or not (empty := _first_empty_cells(factors)):
                continue
            raise DataError(
                f"No row has {empty}, so the term {':'.join(each.label for each in every)} of the "
                f"{role} submodel cannot be estimated. Drop that interaction, merge levels, or "
                "make one factor of the cells that have rows."
            )

    def companions(self, name: str) -> list[str]:
        codes = codes_of(self._terms_with(self._factors_with(name)))
        return [each for each in self._formula.columns_in(*codes) if each != name]

    def piece(self, frame: pd.DataFrame, name: str) -> Piece:
        terms = self._terms_with(self._factors_with(name))
        codes = codes_of(terms)
        values = self._evaluate(codes, self._typed(frame, codes), len(frame))
        return self._piece(terms, self._columns_of(terms, values, frame.index))

    def derivative(self, frame: pd.DataFrame, name: str) -> Derivative:
        """By the product rule, since a term is linear in each of its factors."""
        moving = self._factors_with(name)
        terms = self._terms_with(moving)
        kinked, inexact = np.zeros((2, len(frame)), bool)
        if moving[0].is_bare and len(codes_of(terms)) == 1:  # a plain linear term
            return Derivative(self._piece(terms, np.ones((len(frame), 1))), kinked, inexact)
        columns = self._typed(frame, codes_of(terms))
        values = self._evaluate(codes_of(terms), columns, len(frame))
        positions = self._positions(terms)
        total = np.zeros((len(frame), len(positions)))
        for factor in moving:
            slopes = variation.slopes_along(factor, columns, name)
            own, changed = self._terms_with([factor]), {factor.code: factor.shaped(slopes.values)}
            total[:, np.searchsorted(positions, self._positions(own))] += self._columns_of(
                own, values | changed, frame.index
            )
            kinked, inexact = kinked | slopes.kinked, inexact | slopes.inexact
        return Derivative(self._piece(terms, total), kinked, inexact)

    def moves_in_steps(self, name: str) -> bool:
        return any(variation.jumps_along(factor, name) for factor in self._factors_with(name))

    def _factors_with(self, name: str) -> list[Factor]:
        return [factor for factor in self.factors.values() if name in factor.columns]

    def _terms_with(self, factors: Iterable[Factor]) -> list[Any]:
        codes = {factor.code for factor in factors}
        return [term for term, own in self._terms.items() if not codes.isdisjoint(own)]

    def _typed(self, frame: pd.DataFrame, codes: Iterable[str]) -> Columns:
        factors = [self.factors[code] for code in codes]
        ordered = self._formula.columns_in(*(f.code for f in factors if re.search("[<>]", f.code)))
        return {
            name: like_training(frame[name], self._training[name], name in ordered).reset_index(
                drop=True
            )
            for name in dict.fromkeys(name for factor in factors for name in factor.columns)
        }

    def _evaluate(self, codes: Iterable[str], columns: Columns, rows: int) -> dict[str, Any]:
        for code in codes:
            self.factors[code].check_repeatable()
        return {code: self.factors[code].evaluate(columns, rows) for code in codes}

    def _multiply(
        self, terms: Any, values: Mapping[str, Any], index: pd.Index
    ) -> tuple[np.ndarray, Any]:
        """The matrix of some terms, or of what formulaic learned of them; and the latter."""
        if isinstance(terms, list):
            terms = formulaic.Formula(terms, _ordering="none")
        materializer = PandasMaterializer(pd.DataFrame(index=range(len(index))), values)
        try:
            # Undefined values and unseen levels get errors of our own, which name the rows.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                matrix = materializer.get_model_matrix(terms, na_action="ignore", output="numpy")
                spec = matrix.model_spec
                numbers = np.asarray(matrix, float).reshape(len(index), len(spec.column_names))
        except (FormulaicError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            cause = " ".join(self._formula.aliases.restore(error).split())
            raise FormulaError(f"Cannot evaluate {self._formula.text!r}. {cause}") from None
        for code, (_, state) in spec.encoder_state.items():
            if "categories" in state and code in values:
                _check_levels(self.factors[code], values[code], state["categories"], index)
        return numbers, spec

    def _columns_of(self, terms: list[Any], values: Mapping[str, Any], index: Any) -> np.ndarray:
        return self._multiply(self._spec.subset(terms, ordering="none"), values, index)[0]

    def _positions(self, terms: list[Any]) -> np.ndarray:
        return np.array([j for term in terms for j in self._spec.term_indices[term]], int)

    def _piece(self, terms: list[Any], matrix: np.ndarray) -> Piece:
        positions = self._positions(terms)
        offsets, without_offsets = self._is_offset[positions], np.cumsum(~self._is_offset) - 1
        return Piece(
            without_offsets[positions[~offsets]],
            matrix[:, ~offsets],
            matrix[:, offsets].sum(axis=1),
        )

    def _separated(self, matrix: np.ndarray, index: pd.Index) -> Encoded:
        check_finite(matrix, self._names, index)
        offset = matrix[:, self._is_offset].sum(axis=1) if self._is_offset.any() else None
        return Encoded(matrix[:, ~self._is_offset], offset)


def _looked_up(factor: Any) -> Any:
    return factor if factor.expr == "1" else types.Factor(factor.expr, eval_method="lookup")


def _first_empty_cells(factors: Sequence[Factor], most: int = 3) -> str:
    values = [pd.Categorical(each.plain(each.fitted)[:, 0]) for each in factors]
    seen = set(zip(*(each.tolist() for each in values), strict=True))
    empty = (cell for cell in product(*(each.categories for each in values)) if cell not in seen)
    named = [
        " with ".join(f"{f.label} = {level}" for f, level in zip(factors, cell, strict=True))
        for cell in islice(empty, most)
    ]
    others = prod(len(each.categories) for each in values) - len(seen) - len(named)
    return ", nor ".join(named) + f" ({others:,} more cells are empty)" * bool(others)


def _check_levels(factor: Factor, value: Any, levels: Sequence[Any], index: pd.Index) -> None:
    values = pd.Series(factor.plain(value)[:, 0], dtype=object)
    unseen = ~values.isin(levels).to_numpy()
    if unseen.any():
        raise DataError(
            f"Factor {factor.label!r} has the unknown level {values[unseen].tolist()[0]!r} "
            f"({name_rows(index[unseen])}). The model knows only: "
            f"{', '.join(map(repr, pd.Index(levels[:20]).tolist()))}. Use one of those."
        )
