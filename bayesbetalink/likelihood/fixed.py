"""The likelihood of independent rows, with its analytic score and informations."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesbetalink.batches import choose, every, plain, some
from bayesbetalink.families.response import Response
from bayesbetalink.likelihood import chain, ridge, separation, starts
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import (
    ROBUST,
    Covariance,
    ScoreAt,
    information_root,
    interior,
    padded,
    root_from_rows,
)
from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.interface import Likelihood, RowValues
from bayesbetalink.likelihood.leverage import leverage_of
from bayesbetalink.likelihood.objective import Objective
from bayesbetalink.likelihood.submodel import EVERY_ROW
from bayesbetalink.memory import blocks

# Rows are taken in blocks: long enough to hide Python's overhead, with about this many cells of
# columns so that their temporaries stay in the processor's cache.
_BLOCK_CELLS, _LEAST_BLOCK = 64_000, 1024
# So are responses, though more of them, since the slow ones finish in small batches.
_BATCH_CELLS, _MOST = 400_000, 500
# What another response leaves as it is.
_OF_COLUMNS = "submodels", "layout", "_blocks", "_chain", "_first_columns"
# A collapsed row's information on its mean. The paper's simulations reach 1e8, and their fits 1e12.
_COLLAPSED = 1e14
COLLAPSE = (
    "σ collapses on a few rows, such as tied responses, and ℓ grows as it does. If y was rounded, "
    "pass resolution=."
)
# What a sandwich keeps of a variance of which it sees nothing, so that its root has an inverse.
_UNSEEN = 1e-12


@dataclass(frozen=True, eq=False)
class FixedLikelihood(Likelihood):
    """It is its own objective, whose points are working vectors."""

    tolerance = 0.0

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        return theta

    def starting_at(self, effects: np.ndarray) -> Self:
        return self

    def given(self, theta_u: np.ndarray) -> Self:
        return self

    def responding(self, response: Response) -> Self:
        found = super().responding(response)
        vars(found).update({name: getattr(self, name) for name in _OF_COLUMNS})
        return found

    @property
    def batch_size(self) -> int:
        return max(min(_BATCH_CELLS // (self.design.rows * max(self.layout.size, 8)), _MOST), 1)

    # Derivatives, at a working vector.

    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues:
        with np.errstate(all="ignore"):
            return (here and here.rows) or self._rows(x, EVERY_ROW)

    def _rows(self, x: np.ndarray, block: slice) -> RowValues:
        pairs = zip(self.submodels, self.layout.in_working.values(), strict=True)
        jets = [each.jet(*each.arguments(x, at, block)) for each, at in pairs]
        return RowValues(jets, self.response.terms([jet.value for jet in jets], block))

    @cached_property
    def _blocks(self) -> list[slice]:
        return blocks(
            self.design.rows, max(_BLOCK_CELLS // max(self.layout.size, 16), _LEAST_BLOCK)
        )

    def evaluate(self, x: np.ndarray) -> Evaluation:
        with np.errstate(all="ignore"):
            total = self._evaluate_block(x, self._blocks[0], self._first_columns)
            for rows in self._blocks[1:]:
                block = self._evaluate_block(x, rows, self._columns(rows))
                sums = map(operator.add, total[:4], block[:4])
                total = Evaluation._make([*sums, np.maximum(total.peak, block.peak), None, None])
            usable = abs(total.llf + total.observed.sum(axis=(-2, -1))) < np.inf
        return total if every(usable) else total._replace(llf=choose(usable, total.llf, -np.inf))

    def _evaluate_block(self, x: np.ndarray, block: slice, columns: np.ndarray) -> Evaluation:
        rows, weights = self._rows(x, block), self.response.weights
        llf, u, W = rows.terms if weights is None else (a * weights[block] for a in rows.terms)
        derivatives = self._chain.sums(columns, rows.jets, u, W)
        peak = plain(rows.terms.information[0, 0, 0].max(axis=-1))
        return Evaluation(plain(llf.sum(axis=-1)), *derivatives, peak, rows)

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

    def leverage(self, x: np.ndarray) -> np.ndarray:
        """The diagonal of (WΣ)^½ X (XᵀΣWX)⁻¹ Xᵀ (ΣW)^½."""
        (jets, terms), copies = self.rows(x), self.response.copies
        root = np.sqrt(terms.expected[0, 0] * self.response.frequencies) * jets[0].first[0]
        return np.minimum(
            leverage_of(self.submodels[0].predictor.basis * root, len(root)) / copies, 1.0
        )

    # Covariances.

    def covariance(
        self, estimate: Estimate, cov_type: str = "expected", clusters: Clusters | None = None
    ) -> Covariance:
        free, here = interior(self.layout, estimate), estimate.evaluation
        information = here.expected if cov_type == "expected" else here.observed
        root = information_root(padded(information, estimate), free)
        if cov_type == "expected" and self.family.has_expected and not np.isfinite(root).all():
            root[free] = root_from_rows(self.information_factors(estimate.x), free)
        if cov_type in ROBUST:
            root = self.sandwiched(estimate.x, root, clusters)
        return Covariance(self.layout.to_theta @ root)

    def score_at(
        self,
        theta: np.ndarray,
        null: Estimate,
        free: list[int],
        tested: list[int],
        clusters: Clusters | None,
    ) -> ScoreAt:
        there, to_theta = self.evaluate(x := self.layout.working(theta)), self.layout.to_theta
        root = information_root(padded(there.expected, null), free)
        robust = root if clusters is None else self.sandwiched(x, root, clusters)
        rows = (to_theta[tested] @ each for each in (root, robust))
        return ScoreAt(np.linalg.solve(to_theta.T, there.score)[tested], *(r @ r.T for r in rows))

    def sandwiched(
        self, x: np.ndarray, root: np.ndarray, clusters: Clusters | None, penalty: Any = 0.0
    ) -> np.ndarray:
        """The root of the sandwich whose bread has this root, both in working coordinates.

        The squares of `penalty` are in the bread's diagonal, and so join the meat's.
        """
        if not np.isfinite(root).all():
            return root
        rows, weights = self.rows(x), self.response.frequencies
        scores = root.T @ np.vstack([*map(operator.mul, self._jacobians(rows), rows.terms.score)])
        weighed = scores * weights
        meat = weighed @ scores.T if clusters is None else clusters.meat(weighed)
        values, axes = np.linalg.eigh(meat + (root.T * penalty**2) @ root)
        return root @ (axes * np.sqrt(np.maximum(values, _UNSEEN)))

    def information_factors(self, x: np.ndarray) -> list[np.ndarray]:
        """Matrices F with a column a row, such that the expected information is Σ FFᵀ."""
        rows = self.rows(x)
        return chain.factors(self._jacobians(rows), rows.terms.expected * self.response.frequencies)

    # As an objective.

    def starts(self) -> Iterator[np.ndarray]:
        return starts.from_data(self.design, self.submodels)

    def warm_start(self, theta: np.ndarray) -> Any:
        return self.outputs(theta)

    def starts_near(self, warm_start: Any, shapes: np.ndarray) -> Iterator[np.ndarray]:
        return starts.near(self.design, self.submodels, self.family.moderated(warm_start), shapes)

    def objective(self, x: np.ndarray) -> Self:
        return self

    def start(self, x: np.ndarray) -> np.ndarray:
        return x

    def with_information(self, x: np.ndarray, here: Evaluation) -> Evaluation:
        return here

    def bend(self, x: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        (jets, terms), bent, step = self.rows(x, here), target.copy(), target - x
        for k, (coefficients, shapes) in enumerate(self.layout.in_working.values()):
            steps = step[..., coefficients], step[..., shapes]
            if steps[0].size and np.count_nonzero(steps[1]):
                weights = terms.expected[k, k] * self.response.frequencies
                block = here.expected[..., coefficients, coefficients]
                bent[..., coefficients] -= ridge.overshoot(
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
        if not self.family.has_atoms or here.llf == -np.inf:
            return {}
        return separation.infinities(self.submodels, self.layout, x, here.expected)

    def has_collapsed(self, x: np.ndarray, here: Evaluation) -> Any:
        return has_collapsed(here.peak, lambda: self.rows(x, here))

    def restarts(self, x: np.ndarray) -> Iterator[tuple[Objective, np.ndarray]]:
        return iter(())

    def simpler(self, x: np.ndarray, here: Evaluation, moves: Any = None) -> None:
        return None

    def finished(self, end: Estimate) -> Estimate:
        return end._replace(evaluation=end.evaluation._replace(rows=None))

    def failure(self, estimate: Estimate) -> str:
        return COLLAPSE if self.has_collapsed(estimate.x, estimate.evaluation) else ""


def has_collapsed(peak: Any, rows: Callable[[], RowValues]) -> Any:
    """Whether a few rows hold nearly all the information. The rows are made only if they may."""
    if not some(is_high := peak > _COLLAPSED):
        return is_high
    return is_high & (peak > 1e5 * np.median(rows().terms.expected[0, 0], axis=-1))
