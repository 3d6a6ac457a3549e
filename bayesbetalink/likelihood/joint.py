"""The likelihood of both submodels, as a function of one vector."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Design, Predictor, check_enough_rows
from ..errors import BetaLinkError
from ..links import Link, LogPrecision
from ..links.base import resolve
from ..links.jet import Jet
from .chain import Chain, chain_for
from .density import Terms, response_terms, terms
from .submodel import EVERY_ROW, Submodel, jacobian

# Rows are taken in blocks whose temporaries stay in the processor's cache.
_BLOCK = 1024


class Rows(NamedTuple):
    """Each submodel's output with its derivatives, and the density's terms, row by row."""

    jets: tuple[Jet, Jet]
    table: np.ndarray

    @property
    def terms(self) -> Terms:
        return Terms(*self.table)


class Evaluation(NamedTuple):
    """ℓ and its derivatives at a point, in working coordinates."""

    llf: float
    score: np.ndarray
    expected: np.ndarray
    observed: np.ndarray
    #: The most information that any row holds on its logit μ.
    peak: float = 0.0
    #: The row-wise values behind the sums, kept when one block holds them all.
    rows: Rows | None = None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log-likelihood of a design under two links.

    Three vectors describe a point. `params` is what users see: β, γ, then each λ. θ is the same
    with ψ in place of λ. The working vector x holds each submodel in turn, the coefficients of
    its whitened columns and then its ψ.
    """

    design: Design
    mean_link: Link
    dispersion_link: Link

    @classmethod
    def of(cls, design: Design, mean_link: Any, dispersion_link: Any) -> Likelihood:
        """From the links as users give them. A constant submodel has no shape to estimate."""
        links = [resolve(mean_link), resolve(dispersion_link)]
        if isinstance(links[0], LogPrecision):
            raise BetaLinkError(
                "log_precision is a link for the dispersion. Pass it as dispersion_link."
            )
        for i, predictor in enumerate(design.predictors):
            if links[i]._free and predictor.is_constant:
                links[i] = links[i]._at_start()
        likelihood = cls(design, *links)
        check_enough_rows(design.nobs, likelihood.size)
        return likelihood

    @cached_property
    def submodels(self) -> tuple[Submodel, Submodel]:
        return (
            Submodel(self.design.mean, self.mean_link, True),
            Submodel(self.design.dispersion, self.dispersion_link, False),
        )

    @cached_property
    def labels(self) -> list[str]:
        mean, dispersion = self.submodels
        coefficients = mean.coefficient_labels + dispersion.coefficient_labels
        return coefficients + mean.shape_labels + dispersion.shape_labels

    @cached_property
    def in_theta(self) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
        """Where each submodel's (coefficients, shapes) lie in θ."""
        mean, dispersion = self.submodels
        a, b, c, d = _slices(
            mean.predictor.size, dispersion.predictor.size, len(mean.free), len(dispersion.free)
        )
        return (a, c), (b, d)

    @cached_property
    def in_working(self) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
        """Where each submodel's (coefficients, shapes) lie in x."""
        mean, dispersion = self.submodels
        a, b, c, d = _slices(
            mean.predictor.size, len(mean.free), dispersion.predictor.size, len(dispersion.free)
        )
        return (a, b), (c, d)

    @property
    def size(self) -> int:
        return self.in_theta[1][1].stop

    @property
    def shapes(self) -> slice:
        """Where all the shapes lie in θ."""
        return slice(self.in_theta[0][1].start, self.size)

    @cached_property
    def working_shapes(self) -> list[int]:
        """Where all the shapes lie in x."""
        return [i for _, shapes in self.in_working for i in range(shapes.start, shapes.stop)]

    @cached_property
    def to_theta(self) -> np.ndarray:
        """The matrix that takes x to θ."""
        matrix = np.zeros((self.size, self.size))
        for part, theta, x in zip(self.submodels, self.in_theta, self.in_working, strict=True):
            matrix[theta[0], x[0]] = part.predictor.to_coefficients
        for i, j in enumerate(self.working_shapes, self.shapes.start):
            matrix[i, j] = 1.0
        return matrix

    def working(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.to_theta, theta)

    @cached_property
    def powers(self) -> np.ndarray:
        """θ = params ** powers."""
        powers = np.ones(self.size)
        for part, (_, shapes) in zip(self.submodels, self.in_theta, strict=True):
            powers[shapes] = part.link._power
        return powers

    @cached_property
    def shape_bounds(self) -> np.ndarray:
        """The lower and the upper limit of each ψ, as two rows."""
        pairs = [part.link.bounds[i] for part in self.submodels for i in part.free]
        return np.array(pairs).reshape(-1, 2).T ** self.powers[self.shapes]

    @cached_property
    def response(self) -> np.ndarray:
        return response_terms(self.design.y)

    def with_response(self, y: np.ndarray) -> Likelihood:
        return replace(self, design=replace(self.design, y=y))

    def expanded(self) -> Likelihood:
        """The same likelihood with one row an observation."""
        return replace(self, design=self.design.expanded())

    def holding(self, held: Mapping[int, float]) -> Likelihood:
        """The likelihood of the other parameters, with these elements of θ held."""
        predictors, links = [], []
        for part, (coefficients, shapes) in zip(self.submodels, self.in_theta, strict=True):
            predictors.append(_hold_columns(part, _within(held, coefficients), self.design.weights))
            links.append(part.link._holding(_within(held, shapes)))
        design = replace(self.design, mean=predictors[0], dispersion=predictors[1])
        return Likelihood(design, *links)

    def pinning(self, pinned: Mapping[int, float]) -> Likelihood:
        """The same parameters, with no room for these shapes to move from these values."""
        pairs = zip(self.submodels, self.in_theta, strict=True)
        links = (part.link._pinning(_within(pinned, shapes)) for part, (_, shapes) in pairs)
        return Likelihood(self.design, *links)

    def outputs(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """logit μ and log φ of every row, at one θ or at each row of a matrix of them."""
        t, s = (
            self.output(i, theta, p.matrix, p.offset) for i, p in enumerate(self.design.predictors)
        )
        return t, s

    def output(self, part: int, theta: np.ndarray, matrix: np.ndarray, offset: Any) -> np.ndarray:
        """One submodel's output for any rows."""
        return self.submodels[part].output(*self.arguments(part, theta, matrix, offset))

    def arguments(
        self, part: int, theta: np.ndarray, matrix: np.ndarray, offset: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """One submodel's η and ψ for any rows, shaped to broadcast over a matrix of θ."""
        coefficients, shapes = self.in_theta[part]
        eta = theta[..., coefficients] @ matrix.T + (0.0 if offset is None else offset)
        psi = theta[..., shapes].T
        return eta, psi if theta.ndim == 1 else psi[..., None]

    def rows(self, x: np.ndarray) -> Rows:
        with np.errstate(all="ignore"):
            return self._rows(x, EVERY_ROW)

    def _rows(self, x: np.ndarray, block: slice) -> Rows:
        (mean, dispersion), ((beta, psi_mu), (gamma, psi_sigma)) = self.submodels, self.in_working
        t = mean.jet(mean.eta(x[beta], block), x[psi_mu])
        s = dispersion.jet(dispersion.eta(x[gamma], block), x[psi_sigma])
        return Rows((t, s), terms(t.value, s.value, self.response[:, block]))

    def evaluate(self, x: np.ndarray) -> Evaluation:
        """ℓ, the score and both informations. ℓ is −∞ where any of them is not finite."""
        with np.errstate(all="ignore"):
            total = self._evaluate_block(x, slice(0, _BLOCK), self._first_columns)
            for start in range(_BLOCK, len(self.design.y), _BLOCK):
                rows = slice(start, start + _BLOCK)
                block = self._evaluate_block(x, rows, self._columns(rows))
                sums = map(operator.add, total[:4], block[:4])
                total = Evaluation._make([*sums, max(total.peak, block.peak), None])
            usable = math.isfinite(total.llf + total.observed.sum())
        return total if usable else total._replace(llf=-np.inf)

    def _evaluate_block(self, x: np.ndarray, block: slice, columns: np.ndarray) -> Evaluation:
        rows = self._rows(x, block)
        table = rows.table
        if self.design.weights is not None:
            table = table.copy()
            table[:-1] *= self.design.weights[block]
        derivatives = self._chain.sums(columns, rows.jets, table)
        return Evaluation(float(table[0].sum()), *derivatives, rows.table[3].max(), rows)

    @cached_property
    def _chain(self) -> Chain:
        return chain_for(tuple((part.predictor.size, len(part.free)) for part in self.submodels))

    def _columns(self, block: slice) -> np.ndarray:
        return self._chain.columns([p.basis[:, block] for p in self.design.predictors])

    @cached_property
    def _first_columns(self) -> np.ndarray:
        return self._columns(slice(0, _BLOCK))

    def row_scores(self, x: np.ndarray) -> np.ndarray:
        """The score of one observation of each row, a column a row."""
        rows = self.rows(x)
        mean, dispersion = (
            jacobian(p.basis, jet) for p, jet in zip(self.design.predictors, rows.jets, strict=True)
        )
        mean *= rows.terms.u_t
        dispersion *= rows.terms.u_s
        return np.concatenate([mean, dispersion])


def _slices(*sizes: int) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate(sizes, initial=0))))


def _within(held: Mapping[int, float], where: slice) -> dict[int, float]:
    return {i - where.start: value for i, value in held.items() if where.start <= i < where.stop}


def _hold_columns(
    part: Submodel, held: Mapping[int, float], weights: np.ndarray | None
) -> Predictor:
    """Move the held columns, times their values, into the offset."""
    predictor = part.predictor
    if not held:
        return predictor
    offset = predictor.matrix[:, list(held)] @ np.array(list(held.values()), float)
    if predictor.offset is not None:
        offset += predictor.offset
    kept = [i for i in range(predictor.size) if i not in held]
    labels = [predictor.labels[i] for i in kept]
    return Predictor.build(predictor.matrix[:, kept], labels, offset, weights, part.name)
