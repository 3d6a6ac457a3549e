"""The restricted likelihood, with a penalty on each free shape, around any other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import DomainError
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import Covariance, ScoreAt, interior
from bayesbetalink.likelihood.estimate import INTERIOR, LIMITS, Estimate, Evaluation
from bayesbetalink.likelihood.interface import Likelihood, RowValues
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.restricted import kenward_roger
from bayesbetalink.likelihood.restricted.around import Around, AroundRows
from bayesbetalink.likelihood.restricted.linearised import Linearised
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links import Link


@dataclass(frozen=True, eq=False, kw_only=True)
class RestrictedLikelihood(Likelihood):
    """It differs from `inner` in what is maximised and in the covariance, and not in ℓ."""

    inner: Likelihood
    #: What works out the adjustment for such an `inner`.
    around_type: type[Around]

    is_penalised = True

    @classmethod
    def of(cls, inner: Likelihood, around_type: type[Around]) -> Self:
        return cls(inner.design, inner.links, inner.held, inner=inner, around_type=around_type)

    def objective(self, x: np.ndarray) -> Linearised:
        return Linearised(self.inner.objective(x), self.around_type.adjustment_at)

    def around(self, estimate: Estimate, spared: Sequence[bool] = ()) -> Around:
        """`spared` marks any shapes that go without their penalty."""
        return self.around_type(self.inner, estimate, spared)

    def covariance(
        self, estimate: Estimate, cov_type: str = "expected", clusters: Clusters | None = None
    ) -> Covariance:
        """Kenward and Roger's, or a survey's sandwich. A λ at a limit is as uncertain as any."""
        status = tuple(INTERIOR if own in LIMITS else own for own in estimate.status)
        free = interior(self.layout, estimate._replace(status=status))
        if clusters is not None:
            return Covariance(AroundRows(self.inner, estimate, ()).sandwich(free, clusters))
        try:
            around = self.around(estimate)
        except DomainError:
            return kenward_roger.unknown(self.layout.size, len(free))
        if not np.isfinite(root := around.root_for_intervals(free)).all():
            return kenward_roger.unknown(*root.shape)
        return kenward_roger.widened(root, around.adjustment, around.to_theta, self.nobs)

    # Related models are restricted too.

    def on(self, design: Design) -> Self:
        return self.of(self.inner.on(design), self.around_type)

    def responding(self, response: Response) -> Self:
        return self.of(self.inner.responding(response), self.around_type)

    def under(self, links: Mapping[Role, Link]) -> Self:
        return self.of(self.inner.under(links), self.around_type)

    def holding(self, held: Mapping[int, float]) -> Self:
        return self.of(self.inner.holding(held), self.around_type)

    def starting_at(self, effects: np.ndarray) -> Self:
        return self.of(self.inner.starting_at(effects), self.around_type)

    @property
    def rough(self) -> Self:
        inner = self.inner.rough
        return self if inner is self.inner else self.of(inner, self.around_type)

    # The rest is the inner one's.

    @property
    def plain(self) -> Likelihood:
        return self.inner.plain

    @property
    def batch_size(self) -> int:
        return self.inner.batch_size

    @cached_property
    def submodels(self) -> tuple[Submodel, ...]:
        return self.inner.submodels

    @cached_property
    def layout(self) -> Layout:
        return self.inner.layout

    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        return self.inner.completed(theta, rng)

    def given(self, theta_u: np.ndarray) -> Any:
        return self.inner.given(theta_u)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return self.inner.evaluate(x)

    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues:
        return self.inner.rows(x, here)

    def leverage(self, x: np.ndarray) -> np.ndarray:
        return self.inner.leverage(x)

    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]:
        return self.inner.unidentified_shapes(x, here)

    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]:
        return self.inner.infinities(x, here)

    def starts(self) -> Iterator[np.ndarray]:
        return self.inner.starts()

    def warm_start(self, theta: np.ndarray) -> Any:
        return self.inner.warm_start(theta)

    def starts_near(self, warm_start: Any, shapes: np.ndarray) -> Iterator[np.ndarray]:
        return self.inner.starts_near(warm_start, shapes)

    def failure(self, estimate: Estimate) -> str:
        return self.inner.failure(estimate)

    def score_at(
        self,
        theta: np.ndarray,
        null: Estimate,
        free: list[int],
        tested: list[int],
        clusters: Clusters | None,
    ) -> ScoreAt:
        return self.inner.score_at(theta, null, free, tested, clusters)
