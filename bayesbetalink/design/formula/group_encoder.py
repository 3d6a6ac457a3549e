"""One factor's group terms, for the training rows and for new ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesbetalink.design.formula.algebra import codes_of
from bayesbetalink.design.formula.group_terms import GroupTerm
from bayesbetalink.design.formula.levels import Levels
from bayesbetalink.design.formula.parsing import ParsedFormula, is_offset
from bayesbetalink.design.formula.random_encoder import RandomEncoder
from bayesbetalink.design.formula.terms import FormulaEncoder
from bayesbetalink.design.random_terms import MOST_COLUMNS, NOT_GIVEN, Groups
from bayesbetalink.errors import DataError, FormulaError, count, name_rows
from bayesbetalink.families.roles import Role
from bayesbetalink.memory import check_room
from bayesbetalink.structures import Unstructured


class GroupEncoder(RandomEncoder):
    def __init__(
        self,
        formula: ParsedFormula,
        role: Role,
        terms: Sequence[GroupTerm],
        frame: pd.DataFrame,
        weights: np.ndarray | None,
    ) -> None:
        self.factors = terms[0].factors
        self.name = ":".join(self.factors)
        self._encoders = [FormulaEncoder(formula, each.terms, frame, weights) for each in terms]
        self._check(terms, len(frame))
        matrix = np.hstack([each.learn().matrix for each in self._encoders])
        labels = tuple(label for each in self._encoders for label in each.labels)
        self._check_labels(labels)
        sizes: list[int] = []
        for term, encoder in zip(terms, self._encoders, strict=True):
            sizes += [len(encoder.labels)] if term.correlated else [1] * len(encoder.labels)
        self.levels = levels = Levels(self.factors, frame)
        structures = tuple(map(Unstructured, sizes))
        self.fitted = Groups(
            role, self.name, levels.index, matrix, labels, structures, levels.fitted
        )

    def in_fitted_levels(self, frame: pd.DataFrame) -> Groups:
        codes = fitted_codes(self.levels, self.name, frame)
        return replace(self.fitted, codes=codes, matrix=self.matrix(frame))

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


def fitted_codes(levels: Levels, name: str, frame: pd.DataFrame) -> np.ndarray:
    codes = levels.codes(frame)
    if (others := (codes == NOT_GIVEN) | (codes >= len(levels.index))).any():
        raise DataError(
            f"The graph has effects only for the fitted levels of {name!r}, and none for "
            f"{name_rows(frame.index[others])}. Give each row one of those, or draw new groups "
            "with a posterior's sample_predictive(new)."
        )
    return codes


def group_encoders(
    formula: ParsedFormula, role: Role, frame: pd.DataFrame, weights: np.ndarray | None
) -> list[GroupEncoder]:
    by_factor: dict[frozenset[str], list[GroupTerm]] = {}
    for term in (each for each in formula.groups if each.role == role.name):
        terms = by_factor.setdefault(frozenset(term.factors), [])
        if not any(list(each.terms) == list(term.terms) for each in terms):
            terms.append(term)
    return [GroupEncoder(formula, role, terms, frame, weights) for terms in by_factor.values()]
