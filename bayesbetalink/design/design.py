"""The one immutable value that the data layer ends in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.design.random_terms import Groups, RandomTerm
from bayesbetalink.design.series import Series
from bayesbetalink.design.smooths import Smooth
from bayesbetalink.errors import BetaLinkError, DataError, count
from bayesbetalink.families.interface import Family
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import Role
from bayesbetalink.memory import check_room

# A column is collinear when less than this share of its length is new.
_COLLINEAR = 1e-11


def frozen(values: Any) -> np.ndarray:
    """A read-only copy, so that nobody can change a model's data under it."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Predictor:
    """One linear predictor, η = matrix·coefficients + offset.

    All numerical work uses `basis`, whose rows span the same space as the matrix's columns and
    are orthogonal with weighted mean square 1: matrix·to_coefficients = basisᵀ.
    """

    matrix: np.ndarray
    labels: tuple[str, ...]
    offset: np.ndarray | None
    basis: np.ndarray
    to_coefficients: np.ndarray

    @classmethod
    def build(
        cls,
        matrix: np.ndarray,
        labels: Sequence[str],
        offset: np.ndarray | None,
        weights: np.ndarray | None,
        name: str = "mean",
    ) -> Predictor:
        """Whiten the columns, and refuse collinear ones."""
        to_coefficients = _whitener(matrix, labels, weights, name)
        return cls(matrix, tuple(labels), offset, to_coefficients.T @ matrix.T, to_coefficients)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def is_constant(self) -> bool:
        """Whether every row has the same η, whatever the coefficients."""
        return (
            self.offset is None and self.size <= 1 and bool((self.matrix == self.matrix[0]).all())
        )

    def take(self, rows: Any) -> Predictor:
        """Some rows, under the same whitening."""
        offset = None if self.offset is None else self.offset[rows]
        basis = np.ascontiguousarray(self.basis[:, rows])
        return replace(self, matrix=self.matrix[rows], offset=offset, basis=basis)


@dataclass(frozen=True, eq=False)
class Design:
    """A response, and a predictor for each role of its family, to which random terms may add."""

    response: Response
    predictors: Mapping[Role, Predictor]
    #: Any smooths come last.
    random_terms: tuple[RandomTerm, ...] = ()

    @property
    def family(self) -> Family:
        return self.response.family

    @property
    def rows(self) -> int:
        return self.response.rows

    @property
    def nobs(self) -> int:
        return self.response.nobs

    @property
    def effects(self) -> int:
        """The number of the random terms' effects."""
        return sum(each.size for each in self.random_terms)

    @property
    def groups(self) -> list[Groups]:
        """The random terms that stand for a population: group terms and series."""
        return [each for each in self.random_terms if isinstance(each, Groups)]

    @property
    def smooths(self) -> list[Smooth]:
        return [each for each in self.random_terms if isinstance(each, Smooth)]

    @property
    def random_roles(self) -> list[Role]:
        """The mean, and each other role that has random terms."""
        return [r for k, r in enumerate(self.predictors) if not k or self.has_random_terms(r)]

    @property
    def mean_roles(self) -> tuple[Role, ...]:
        """The roles that E[y] depends on."""
        return self.family.quantities["mean"].roles

    @property
    def repeats(self) -> np.ndarray:
        """The row behind each observation: a row of weight 2 appears twice."""
        rows = np.arange(self.rows)
        if self.response.counted is None:
            return rows
        # Room for what follows such a list: a copy of the design, and a fit to it.
        self.check_room(32 + 2 * sum(p.size for p in self.predictors.values()), "A simulation")
        return np.repeat(rows, self.response.counted.astype(int))

    def has_random_terms(self, role: Role) -> bool:
        return any(each.role is role for each in self.random_terms)

    def has_series(self, role: Role) -> bool:
        return any(isinstance(each, Series) and each.role is role for each in self.random_terms)

    def is_constant(self, role: Role) -> bool:
        """Whether every row has the same output in this role."""
        return not self.has_random_terms(role) and self.predictors[role].is_constant

    def with_response(self, **changes: Any) -> Design:
        """The same columns with another `y`, or other `weights`."""
        return replace(self, response=replace(self.response, **changes))

    def with_predictors(self, predictors: Mapping[Role, Predictor]) -> Design:
        return replace(self, predictors={**self.predictors, **predictors})

    def constant_in(self, roles: Iterable[Role]) -> Design:
        """The same data with no covariates or groups in these roles."""
        ones = np.ones((self.rows, 1))
        constant = Predictor.build(ones, ["Intercept"], None, self.response.weights)
        design = self.with_predictors(predictors := dict.fromkeys(roles, constant))
        kept = tuple(each for each in self.random_terms if each.role not in predictors)
        return replace(design, random_terms=kept)

    def constant_coefficients(self, role: Role) -> np.ndarray:
        """The coefficients that make η 1 in every row; zeros if none do."""
        predictor = self.predictors[role]
        whitened = self.response.average(predictor.basis)
        coefficients = predictor.to_coefficients @ whitened
        matters = np.abs(coefficients) * np.abs(predictor.matrix).max(axis=0) > 1e-7
        return coefficients * (matters & (whitened @ whitened > 1 - 1e-10))

    def take(self, rows: Any) -> Design:
        predictors = {role: each.take(rows) for role, each in self.predictors.items()}
        terms = tuple(each.take(rows) for each in self.random_terms)
        return Design(self.response.take(rows), predictors, terms)

    def repeated(self, times: np.ndarray) -> Design:
        """The data with each row this many times over. It refuses columns that become collinear."""
        taken = self.take(np.flatnonzero(times))
        weights = times[times > 0] * taken.response.frequencies
        predictors = {
            role: Predictor.build(each.matrix, each.labels, each.offset, weights)
            for role, each in taken.predictors.items()
        }
        return taken.with_predictors(predictors).with_response(weights=weights)

    def check_not_a_survey(self, what: str, instead: str) -> None:
        if self.response.is_survey:
            raise BetaLinkError(
                f"{what} has no meaning under sampling weights, which give only a "
                f"pseudo-likelihood. {instead}"
            )

    def check_room(self, each: float, what: str) -> None:
        """Refuse to hold this many numbers for each observation, if they would not fit."""
        cure = "Ask for fewer draws or samples, or use fewer rows."
        if self.response.counted is not None:
            cure = (
                "A row of weight w counts as w observations here. Use what needs no simulation, "
                "such as conf_int(), or smaller weights."
            )
        check_room(self.nobs * each, f"{what} of {count(self.nobs, 'observation')}", cure)

    def check_room_for_effects(self, draws: Any) -> None:
        if isinstance(draws, int | np.integer):  # any other is refused where it is used
            what = f"Keeping {draws:,} draws of {self.effects:,} group effects"
            check_room(3 * draws * self.effects, what, "Ask for fewer draws or samples.")

    def expanded(self) -> Design:
        """The same data with one row an observation."""
        if self.response.counted is None:
            return self
        return self.take(self.repeats).with_response(weights=None)


def check_enough_rows(nobs: int, parameters: int, *, at_least: bool = False) -> None:
    if nobs <= parameters:
        raise DataError(
            f"Too few rows: {count(nobs, 'observation')} cannot determine "
            f"{count(parameters, 'parameter')}{' or more' * at_least}. Use fewer terms or fixed "
            "links, or more data."
        )


def _whitener(
    matrix: np.ndarray, labels: Sequence[str], weights: np.ndarray | None, name: str
) -> np.ndarray:
    """R⁻¹ of the weighted QR decomposition, with a positive diagonal."""
    if not len(labels):
        return np.empty((0, 0))
    total = len(matrix) if weights is None else weights.sum()
    weighted = matrix if weights is None else matrix * np.sqrt(weights)[:, None]
    gram = weighted.T @ weighted / total
    lengths = np.sqrt(gram.diagonal())
    upper, failed = lapack.dpotrf(gram)
    # Cholesky is much the faster, but squares the condition number.
    if failed or (upper.diagonal() < 1e-2 * lengths).any():
        upper = np.linalg.qr(weighted, mode="r") / np.sqrt(total)
        upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
        _check_rank(upper, lengths, labels, name)
    return lapack.dtrtri(upper)[0]


def _check_rank(upper: np.ndarray, lengths: np.ndarray, labels: Sequence[str], name: str) -> None:
    pivots = np.zeros(len(labels))
    pivots[: len(upper)] = upper.diagonal()
    dependent = np.flatnonzero(pivots <= _COLLINEAR * lengths)
    if not dependent.size:
        return
    column = int(dependent[0])
    if lengths[column] == 0:
        cause = "is zero in every row"
    else:
        loadings = np.linalg.solve(upper[:column, :column], upper[:column, column])
        involved = np.flatnonzero(np.abs(loadings) * lengths[:column] > 1e-8 * lengths[column])
        cause = "is collinear with " + ", ".join(repr(labels[i]) for i in involved.tolist())
    raise DataError(
        f"Column {labels[column]!r} of the {name} submodel {cause}, so its coefficient cannot be "
        "estimated. Remove a term, or merge the levels that have too few rows for it."
    )
