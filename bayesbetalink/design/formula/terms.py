"""One part of a formula as a matrix. We evaluate its factors, and formulaic multiplies them out."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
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
from bayesbetalink.design.formula.crossing import Crossing, Redundancy, independent
from bayesbetalink.design.formula.factors import Columns, Factor
from bayesbetalink.design.formula.parsing import ParsedFormula, is_offset
from bayesbetalink.errors import DataError, FormulaError, count, name_rows, silenced
from bayesbetalink.memory import check_room

MOST_EMPTY = 10_000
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
        self.crossing = Crossing(self.factors, list(self._terms.values()))
        self._redundancies: list[tuple[list[Any], Redundancy]] = []
        for factor in self.factors.values():
            if not factor.is_categorical:
                values = factor.plain(factor.fitted)
                check_finite(values, [factor.label] * values.shape[1], frame.index)

    @property
    def least_width(self) -> int:
        """No more than the number of columns that it multiplies out, found without making them."""
        spans, own = [0], 0
        for factors in self._plain_terms():
            spans.append(prod(f.width for f in factors))
            own += prod(f.width - f.spans_constant for f in factors)
        return max(own, *spans)

    @property
    def least_rank(self) -> int:
        """No more than the number of those that are not redundant."""
        if len(self.crossing.discrete) < 2:
            return self.least_width
        spans, own = [0], 0
        for factors in self._plain_terms():
            numbers = [f for f in factors if not f.is_discrete]
            cells = self.crossing.count(*(f.code for f in factors if f.is_categorical))
            spans.append(cells * prod(f.width for f in numbers))
            own += (numbers == factors) * prod(f.width - f.spans_constant for f in numbers)
        return max(own, *spans)

    def _check_room_for_redundant(self) -> None:
        empty = 0
        for factors in self._plain_terms():
            if len(codes := [f.code for f in factors if f.is_categorical]) > 1:
                cells = prod(self.factors[code].width for code in codes)
                empty += (
                    (cells - self.crossing.count(*codes)) * prod(f.width for f in factors) // cells
                )
        if empty > MOST_EMPTY:
            raise FormulaError(
                f"The interactions have {empty:,} empty cells, and the most is {MOST_EMPTY:,}. If "
                "each plot has a label of its own, write site + plot for site / plot."
            )
        rows, width = len(self._index), self.least_width
        check_room(
            3 * rows * width + 6 * max(width - empty, 0) ** 2,
            f"A model of {count(rows, 'row')} and {count(width, 'column')}",
            "Use fewer terms, or factors with fewer levels.",
        )

    def _plain_terms(self) -> Iterator[list[Factor]]:
        for codes in self._terms.values():
            if not any(is_offset(code) or _OWN_CODING.match(code) for code in codes):
                yield [self.factors[code] for code in codes]

    def learn(self, *, dropping: bool = False) -> Encoded:
        """Settle the labels and the coding of the factors, and encode the training rows."""
        if dropping := dropping and len(self.crossing.discrete) > 1:
            self._check_room_for_redundant()
        values = {code: factor.fitted for code, factor in self.factors.items()}
        matrix, self._spec = self._multiply(list(self._terms), values, self._index)
        names = np.array([self._formula.aliases.restore(n) for n in self._spec.column_names], "O")
        self._is_offset = np.array([is_offset(name) for name in self._spec.column_names], bool)
        self._names, self._is_kept = names.tolist(), ~self._is_offset
        check_finite(matrix, self._names, self._index)
        if dropping and not _has_full_rank(matrix):
            self._drop_redundant(values)
        self.labels = tuple(names[self._is_kept])
        self.redundant = tuple(names[~self._is_kept & ~self._is_offset])
        return self._separated(matrix)

    def _drop_redundant(self, values: Mapping[str, Any]) -> None:
        """Terms that share their numbers can be tied by the cells. Others stay collinear."""
        for one, other in self.crossing.twins():
            raise DataError(
                f"{one.label!r} and {other.label!r} divide the rows alike, so they are collinear "
                "and their effects cannot be told apart. Keep one."
            )
        by_numbers: dict[frozenset[str], list[Any]] = {}
        for term, codes in self._terms.items():
            if not any(map(is_offset, codes)):
                numbers = frozenset(codes).difference(self.crossing.discrete)
                by_numbers.setdefault(numbers, []).append(term)
        for terms in by_numbers.values():
            if not set(codes_of(terms)).isdisjoint(self.crossing.discrete):
                found = Redundancy.of(self._generic(terms, values, self._index))
                self._is_kept[np.delete(self._positions(terms), found.kept)] = False
                self._redundancies.append((terms, found))

    def _generic(self, terms: list[Any], values: Any, index: pd.Index) -> Iterator[np.ndarray]:
        numbers = [code for code in codes_of(terms) if code not in self.crossing.discrete]
        multiply = partial(self._columns_of, terms, index=index)
        return self.crossing.generic(numbers, values, len(index), multiply)

    def unestimable(self, frame: pd.DataFrame) -> np.ndarray:
        codes, frame = self.crossing.discrete, frame.reset_index(drop=True)
        cells = frame.groupby(self._formula.columns_in(*codes), observed=True).ngroup()
        _, first, places = np.unique(cells, return_index=True, return_inverse=True)
        frame = frame.iloc[first]
        values = self._evaluate(codes, self._typed(frame, codes), len(frame))
        holds = [
            found.holds_in(next(self._generic(terms, values, frame.index)))
            for terms, found in self._redundancies
        ]
        why = np.array(self.crossing.empty_cells(values), object)
        return np.where(np.all(holds, axis=0), "", why)[places]

    @property
    def nesting(self) -> dict[str, list[str]]:
        if not self.redundant:
            return {}
        raw = {
            code: own.columns[0]
            for code in self.crossing.discrete
            if len((own := self.factors[code]).columns) == 1
            and self._training[own.columns[0]].nunique() == self.crossing.count(code)
        }
        pairs = self.crossing.nesting.items()
        return {raw[i]: [raw[o] for o in outer if o in raw] for i, outer in pairs if i in raw}

    def encode(self, frame: pd.DataFrame) -> Encoded:
        values = self._evaluate(self.factors, self._typed(frame, self.factors), len(frame))
        matrix, _ = self._multiply(self._spec, values, frame.index)
        check_finite(matrix, self._names, frame.index)
        return self._separated(matrix)

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Those of its one factor, as a response has."""
        ((code, factor),) = self.factors.items()
        value = self._evaluate([code], self._typed(frame, [code]), len(frame))[code]
        return factor.plain(value)[:, slice(2) if self._formula.has_interval else 0]

    @property
    def terms(self) -> list[Term]:
        found, places = [], np.cumsum(self._is_kept) - 1
        for term, codes in self._terms.items():
            own = self._positions([term])
            if codes and not self._is_offset[own].all():
                outer = self.crossing.enclosing(codes) if self.redundant else []
                factors, enclosing = (
                    tuple(self.factors[code].label for code in each) for each in (codes, outer)
                )
                found.append(Term(factors, places[own[self._is_kept[own]]].tolist(), enclosing))
        return found

    def codes_in(self, term: Term) -> list[str]:
        return [code for code, each in self.factors.items() if each.label in term.factors]

    def whole_columns(self, term: Term) -> np.ndarray | None:
        codes, terms = self.codes_in(term), {frozenset(own): t for t, own in self._terms.items()}
        margins = (frozenset(codes) - {c} for c in codes if self.factors[c].spans_constant)
        if all(each in terms for each in margins) and not self.redundant:
            return None
        values = {code: self.factors[code].fitted for code in codes}
        matrix = self._multiply([terms[frozenset(codes)]], values, self._index)[0]
        return matrix[:, matrix.any(axis=0)]

    def check_offsets(self) -> None:
        for factor in self.factors.values():
            if is_offset(factor.code) and (factor.is_categorical or factor.width != 1):
                what = "a factor" if factor.is_categorical else f"{factor.width} columns"
                raise FormulaError(
                    f"An offset is one numeric column, but {factor.label} is {what}. Add a column "
                    "with each row's offset, or make this an ordinary term."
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
            with silenced(), np.errstate(all="ignore"):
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
        own, places = self._positions(terms), np.cumsum(self._is_kept) - 1
        kept, offsets = self._is_kept[own], self._is_offset[own]
        return Piece(places[own[kept]], matrix[:, kept], matrix[:, offsets].sum(axis=1))

    def _separated(self, matrix: np.ndarray) -> Encoded:
        offset = matrix[:, self._is_offset].sum(axis=1) if self._is_offset.any() else None
        return Encoded(matrix[:, self._is_kept], offset)


def _looked_up(factor: Any) -> Any:
    return factor if factor.expr == "1" else types.Factor(factor.expr, eval_method="lookup")


def _has_full_rank(matrix: np.ndarray) -> bool:
    return matrix.shape[1] <= len(matrix) and bool(independent(matrix.T @ matrix).all())


def _check_levels(factor: Factor, value: Any, levels: Sequence[Any], index: pd.Index) -> None:
    values = pd.Series(factor.plain(value)[:, 0], dtype=object)
    unseen = ~values.isin(levels).to_numpy()
    if unseen.any():
        raise DataError(
            f"Factor {factor.label!r} has the unknown level {values[unseen].tolist()[0]!r} "
            f"({name_rows(index[unseen])}). The model knows only: "
            f"{', '.join(map(repr, pd.Index(levels[:20]).tolist()))}. Use one of those."
        )
