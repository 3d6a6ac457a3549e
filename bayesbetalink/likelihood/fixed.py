"""The likelihood of all the submodels, as an `Objective`."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.design.design import Design, Predictor, check_enough_rows
from bayesbetalink.design.inside import check_some_inside
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.families.interface import Family, Terms
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood import chain, ridge, separation, starts
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.objective import Evaluation
from bayesbetalink.likelihood.submodel import EVERY_ROW, Submodel
from bayesbetalink.links import Link, LogPrecision
from bayesbetalink.links.base import free_shapes, resolve
from bayesbetalink.links.holding import at_start, holding, pinning, start_of
from bayesbetalink.links.jet import Jet
from bayesbetalink.memory import blocks

# Rows are taken in blocks: long enough to hide Python's overhead, with about this many cells of
# columns so that their temporaries stay in the processor's cache.
_BLOCK_CELLS, _LEAST_BLOCK = 130_000, 1024
# A collapsed row's information on its mean. The paper's simulations reach 1e8, and their fits 1e12.
_COLLAPSED = 1e14


class RowValues(NamedTuple):
    """Each submodel's output with its derivatives, and the family's terms."""

    jets: list[Jet]
    terms: Terms


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log-likelihood of a design, under a link for each of its roles."""

    design: Design
    links: Mapping[Role, Link]
    #: Whether its fits, and those of the related models, solve REML's equations, with a penalty on
    #: each free shape. ℓ stays the same.
    is_restricted: bool = False

    @classmethod
    def of(cls, design: Design, *given: Any) -> Self:
        """From the links as users give them. A constant submodel has no shape to estimate."""
        links, chosen = {}, map(resolve, given)
        for role in design.predictors:
            link = next(chosen) if role.has_link else role.own_link()
            if isinstance(link, LogPrecision) and role.own_link is not LogPrecision:
                raise BetaLinkError(
                    "log_precision is a link for the dispersion. Pass it as dispersion_link."
                )
            is_unidentified = free_shapes(link) and design.is_constant(role)
            links[role] = at_start(link) if is_unidentified else link
        likelihood = cls(design, links)
        likelihood.check()
        return likelihood

    def check(self) -> None:
        """Refuse what no estimator could fit."""
        check_enough_rows(self.nobs, self.layout.size)
        if self.family.masses:
            check_some_inside(self.design, sum(s.predictor.size + len(s.free) for s in self.linked))

    def __str__(self) -> str:
        return ", ".join(repr(each.link) for each in self.linked)

    @cached_property
    def submodels(self) -> tuple[Submodel, ...]:
        return tuple(Submodel(r, p, self.links[r]) for r, p in self.design.predictors.items())

    @property
    def linked(self) -> list[Submodel]:
        """The submodels whose link the user chose."""
        return [each for each in self.submodels if each.role.has_link]

    def submodel(self, role: Role) -> Submodel:
        return self.submodels[self.family.roles.index(role)]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.submodels)

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def nobs(self) -> int:
        return self.design.nobs

    # Related models.

    def on(self, design: Design) -> Self:
        """The same links on other rows, responses or columns."""
        return replace(self, design=design)

    def under(self, links: Mapping[Role, Link]) -> Self:
        """The same data, with these links in place of ours."""
        return replace(self, links={**self.links, **links})

    def expanded(self) -> Self:
        """The same likelihood with one row an observation."""
        return self.on(self.design.expanded())

    def holding(self, held: Mapping[int, float]) -> Self:
        predictors, links = {}, {}
        for role, (coefficients, shapes) in self.layout.in_theta.items():
            predictors[role] = _without(self.design, role, _within(held, coefficients))
            links[role] = holding(self.links[role], _within(held, shapes))
        return self.on(self.design.with_predictors(predictors)).under(links)

    def pinning(self, pinned: Mapping[int, float]) -> Self:
        spans = self.layout.in_theta.items()
        return self.under(
            {r: pinning(self.links[r], _within(pinned, at.shapes)) for r, at in spans}
        )

    def nested(self) -> tuple[Self, list[float]]:
        values = [psi for link in self.links.values() for psi in start_of(link)]
        return self.under({role: at_start(link) for role, link in self.links.items()}), values

    # Group effects, of which there are none here. θ followed by them is whole.

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """θ with the effects' mode given the data; with `rng`, a draw about that."""
        return theta

    def with_new_groups(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """θ, or each row of them, with effects drawn from their population."""
        return theta

    def starting_at(self, effects: np.ndarray) -> Self:
        return self

    def given(self, theta_u: np.ndarray) -> Likelihood:
        """The likelihood of the rows, if these effects are known."""
        return self

    def singular(self, theta: np.ndarray) -> dict[int, bool]:
        return {}

    # Outputs, at one θ or at each row of a matrix of them.

    def outputs(self, theta: np.ndarray) -> list[np.ndarray]:
        pairs = ((each, each.predictor) for each in self.submodels)
        return [s.output(*self.arguments(s.role, theta, p.matrix, p.offset)) for s, p in pairs]

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A response for each row, in new groups."""
        return self.family.draw(self.outputs(self.with_new_groups(theta, rng)), rng)

    def arguments(
        self, role: Role, theta: np.ndarray, matrix: np.ndarray, offset: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """One submodel's η and ψ for any rows, shaped to broadcast over a matrix of θ."""
        coefficients, shapes = self.layout.in_theta[role]
        eta = theta[..., coefficients] @ matrix.T + (0.0 if offset is None else offset)
        psi = theta[..., shapes].T
        return eta, psi if theta.ndim == 1 else psi[..., None]

    # Derivatives, at a working vector.

    @cached_property
    def prepared(self) -> np.ndarray:
        return self.family.prepare(self.design.y)

    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues:
        with np.errstate(all="ignore"):
            return (here and here.rows) or self._rows(x, EVERY_ROW)

    def _rows(self, x: np.ndarray, block: slice) -> RowValues:
        pairs = zip(self.submodels, self.layout.in_working.values(), strict=True)
        jets = [each.jet(each.eta(x[at.coefficients], block), x[at.shapes]) for each, at in pairs]
        terms = self.family.terms([jet.value for jet in jets], self.prepared[..., block])
        return RowValues(jets, terms)

    @cached_property
    def _blocks(self) -> list[slice]:
        return blocks(
            len(self.design.y), max(_BLOCK_CELLS // max(self.layout.size, 16), _LEAST_BLOCK)
        )

    def evaluate(self, x: np.ndarray) -> Evaluation:
        with np.errstate(all="ignore"):
            total = self._evaluate_block(x, self._blocks[0], self._first_columns)
            for rows in self._blocks[1:]:
                block = self._evaluate_block(x, rows, self._columns(rows))
                sums = map(operator.add, total[:4], block[:4])
                total = Evaluation._make([*sums, max(total.peak, block.peak), None])
            usable = math.isfinite(total.llf + total.observed.sum())
        return total if usable else total._replace(llf=-np.inf)

    def _evaluate_block(self, x: np.ndarray, block: slice, columns: np.ndarray) -> Evaluation:
        rows, weights = self._rows(x, block), self.design.weights
        llf, u, W = rows.terms if weights is None else (a * weights[block] for a in rows.terms)
        derivatives = self._chain.sums(columns, rows.jets, u, W)
        peak = rows.terms.information[0, 0, 0].max()
        return Evaluation(float(llf.sum()), *derivatives, peak, rows)

    @cached_property
    def _chain(self) -> chain.Chain:
        return chain.chain_for(tuple((s.predictor.size, len(s.free)) for s in self.submodels))

    def _columns(self, block: slice) -> np.ndarray:
        return self._chain.columns([each.predictor.basis[:, block] for each in self.submodels])

    @cached_property
    def _first_columns(self) -> np.ndarray:
        return self._columns(self._blocks[0])

    def _jacobians(self, rows: RowValues) -> list[np.ndarray]:
        pairs = zip(self.submodels, rows.jets, strict=True)
        return [chain.jacobian(each.predictor.basis, jet.first) for each, jet in pairs]

    def meat(self, x: np.ndarray, root: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        rows, weights = self.rows(x), self.design.frequencies
        scores = root.T @ np.vstack(
            list(map(operator.mul, self._jacobians(rows), rows.terms.score))
        )
        if groups is None:
            return (scores * weights) @ scores.T
        sums = np.array([np.bincount(groups, row * weights) for row in scores])
        return sums @ sums.T

    def information_factors(self, x: np.ndarray) -> list[np.ndarray]:
        rows = self.rows(x)
        return chain.factors(self._jacobians(rows), rows.terms.expected * self.design.frequencies)

    # Help for the optimiser.

    def starts(self) -> Iterator[np.ndarray]:
        return starts.from_data(self.design, self.submodels)

    def warm_start(self, theta: np.ndarray) -> Any:
        return self.outputs(theta)

    def starts_near(self, warm_start: Any, shapes: np.ndarray) -> Iterator[np.ndarray]:
        return starts.near(self.design, self.submodels, self.family.moderated(warm_start), shapes)

    def with_information(self, x: np.ndarray, here: Evaluation) -> Evaluation:
        return here

    def bend(self, x: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        (jets, terms), bent = self.rows(x, here), target.copy()
        for k, (coefficients, shapes) in enumerate(self.layout.in_working.values()):
            steps = target[coefficients] - x[coefficients], target[shapes] - x[shapes]
            if steps[0].size and steps[1].any():
                weights, block = terms.expected[k, k], here.expected[coefficients, coefficients]
                weights = weights if self.design.weights is None else weights * self.design.weights
                bent[coefficients] -= ridge.overshoot(
                    self.submodels[k], jets[k], weights, block, *steps
                )
        return bent

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        pairs = zip(self.submodels, self.rows(x, here).jets, strict=True)
        return [
            unidentified
            for each, jet in pairs
            for unidentified in ridge.unidentified_shapes(self.design, each, jet)
        ]

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        if not self.family.masses or here.llf == -np.inf:
            return {}
        return separation.infinities(self.submodels, self.layout, x, here.expected)

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> bool:
        return bool(
            here.peak > _COLLAPSED
            and here.peak > 1e5 * np.median(self.rows(x, here).terms.expected[0, 0])
        )


def _within(held: Mapping[int, float], where: slice) -> dict[int, float]:
    return {i - where.start: value for i, value in held.items() if where.start <= i < where.stop}


def _without(design: Design, role: Role, held: Mapping[int, float]) -> Predictor:
    """Move the held columns, times their values, into the offset."""
    predictor = design.predictors[role]
    if not held:
        return predictor
    offset = predictor.matrix[:, list(held)] @ np.array(list(held.values()), float)
    if predictor.offset is not None:
        offset += predictor.offset
    kept = [i for i in range(predictor.size) if i not in held]
    labels = [predictor.labels[i] for i in kept]
    return Predictor.build(predictor.matrix[:, kept], labels, offset, design.weights, role.name)
