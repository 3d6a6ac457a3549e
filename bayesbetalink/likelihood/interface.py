"""What every likelihood provides. `choice.py` says which one a model and an estimator take.

θ followed by any group effects is called `theta_u`. Without groups it is θ.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.batches import only
from bayesbetalink.design.design import Design, Predictor, check_enough_rows
from bayesbetalink.design.inside import check_determined, check_some_inside
from bayesbetalink.families.interface import Family, Terms
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import Covariance, ScoreAt
from bayesbetalink.likelihood.estimate import Estimate, Evaluation
from bayesbetalink.likelihood.layout import Layout
from bayesbetalink.likelihood.objective import Objective
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.likelihood.variance_components import (
    VarianceComponents,
    root_of,
    split_effects,
)
from bayesbetalink.links import Link
from bayesbetalink.links.holding import at_start, holding, pinning, start_of
from bayesbetalink.links.jet import Jet


class RowValues(NamedTuple):
    """Each submodel's output with its derivatives, and the family's terms."""

    jets: list[Jet]
    terms: Terms

    def only(self, which: np.ndarray) -> RowValues:
        jets = [jet.pairwise(jet, lambda part, _: only(part, which)) for jet in self.jets]
        return RowValues(jets, Terms._make(each.take(which, -2) for each in self.terms))

    def put(self, which: np.ndarray, other: RowValues) -> None:
        def overwrite(ours: Any, theirs: Any) -> None:
            if np.ndim(ours):
                ours[..., which, :] = theirs

        for pair in zip(self.terms, other.terms, strict=True):
            overwrite(*pair)
        for ours, theirs in zip(self.jets, other.jets, strict=True):
            ours.pairwise(theirs, overwrite)


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A design under a link for each of its roles, and a way to estimate its parameters."""

    design: Design
    links: Mapping[Role, Link]
    #: The variance components that are no parameters, as θ would hold them.
    held: Mapping[str, float] = field(default_factory=dict)

    #: Which information its own covariance comes from, as `cov_type` names it.
    information = "expected"
    #: Whether each free shape has a penalty. None can then run away.
    is_penalised = False

    def check(self) -> None:
        """Refuse what no estimator could fit."""
        check_enough_rows(self.nobs, self.layout.size)
        if self.family.masses:
            check_some_inside(self.design, sum(s.predictor.size + len(s.free) for s in self.linked))

    def check_response(self, name_rows: Callable[[np.ndarray], str] = str) -> None:
        """Refuse what the MLE could fit to another y, but not to this one."""
        if self.family.has_atoms:
            self.check()
            check_determined(self.design, name_rows)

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
    def components(self) -> VarianceComponents:
        return VarianceComponents(self.design, self.held)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.submodels, self.components.free if self.design.random_terms else ())

    @property
    def response(self) -> Response:
        return self.design.response

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def nobs(self) -> int:
        return self.design.nobs

    # Related models. A mapping's keys are positions in θ.

    def on(self, design: Design) -> Self:
        """The same links on other rows, responses or columns."""
        return replace(self, design=design)

    def responding(self, response: Response) -> Self:
        """The same model of another response, or of a batch of them."""
        return self.on(replace(self.design, response=response))

    def only(self, which: Any) -> Self:
        """That of some responses of a batch, or of one."""
        return self.responding(self.response.only(which))

    @property
    def batch_size(self) -> int:
        """How many responses to fit together."""
        return 1

    def under(self, links: Mapping[Role, Link]) -> Self:
        """The same data, with these links in place of ours."""
        return replace(self, links={**self.links, **links})

    def expanded(self) -> Self:
        """The same likelihood with one row an observation."""
        return self.on(self.design.expanded())

    def holding(self, held: Mapping[int, float]) -> Self:
        """That of the other parameters."""
        predictors, links, layout = {}, {}, self.layout
        for role, (coefficients, shapes) in layout.in_theta.items():
            predictors[role] = _without(self.design, role, _within(held, coefficients))
            links[role] = holding(self.links[role], _within(held, shapes))
        components = {layout.labels[i]: v for i, v in held.items() if i in layout.component_at}
        design = self.design.with_predictors(predictors)
        return replace(self, design=design, links=links, held={**self.held, **components})

    def pinning(self, pinned: Mapping[int, float]) -> Self:
        """The same parameters, with no room for these shapes to move from these values."""
        spans = self.layout.in_theta.items()
        return self.under(
            {r: pinning(self.links[r], _within(pinned, at.shapes)) for r, at in spans}
        )

    def nested(self) -> tuple[Self, list[float]]:
        """With every shape held where it starts; and those values."""
        values = [psi for link in self.links.values() for psi in start_of(link)]
        return self.under({role: at_start(link) for role, link in self.links.items()}), values

    @property
    def corrected(self) -> Likelihood:
        """The same, with any effects integrated out more exactly than by Laplace's method."""
        return self

    @property
    def rough(self) -> Likelihood:
        """The same, without that correction."""
        return self

    @property
    def plain(self) -> Likelihood:
        """The model's own likelihood, which the MLE maximises and the posterior rests on."""
        return self

    # The effects of the random terms.

    def effects(self, theta_u: np.ndarray) -> list[np.ndarray]:
        return split_effects(theta_u[..., self.layout.size :], self.components.shapes)

    def covariances(self, theta: np.ndarray) -> list[np.ndarray]:
        return self.components.covariances(theta[..., self.layout.components])

    def shift(self, theta_u: np.ndarray, role: Role = MEAN) -> Any:
        """What they add to one submodel's η."""
        pairs = zip(self.design.random_terms, self.effects(theta_u), strict=True)
        return sum(term.shift(u) for term, u in pairs if term.role is role)

    @property
    def smoothing(self) -> list[int]:
        """Where the smooths' sds lie in θ."""
        labels = [label for each in self.design.smooths for label in each.component_labels]
        return [i for i, each in self.layout.component_at.items() if each.label in labels]

    def with_smooths(self, theta: np.ndarray) -> np.ndarray:
        """θ with all that a simulation needs. A smooth that it lacks is the best for the data."""
        is_lacking = self.design.smooths and len(theta) == self.layout.size
        return self.completed(theta) if is_lacking else theta

    def with_new_groups(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """θ, with groups and series drawn from their population. A smooth stays as it is."""
        theta, groups, found = self.with_smooths(theta), self.design.groups, []
        for term, covariance in zip(groups, self.covariances(theta), strict=False):
            noise = term.correlated(covariance, rng.standard_normal(term.shape))
            found.append((noise @ root_of(term.of_a_level(covariance)).T).ravel())
        stop = self.layout.size + sum(each.size for each in groups)
        return np.concatenate([theta[: self.layout.size], *found, theta[stop:]])

    def singular(self, theta: np.ndarray) -> dict[int, bool]:
        """The variance components on a boundary, by position. False if one then means nothing."""
        found = self.components.singular(theta[self.layout.components])
        return {i: found[label] for i, label in enumerate(self.layout.labels) if label in found}

    @abstractmethod
    def completed(self, theta: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """θ with the effects' mode given the data; with `rng`, a draw about that."""

    @abstractmethod
    def starting_at(self, effects: np.ndarray) -> Self:
        """The same, which searches for the mode from these effects first."""

    @abstractmethod
    def given(self, theta_u: np.ndarray) -> Any:
        """The `FixedLikelihood` of the rows, if these effects are known."""

    # Outputs, at one θ or at each row of a matrix of them.

    def outputs(self, theta: np.ndarray) -> list[np.ndarray]:
        """At the effects' mode, unless effects follow θ."""
        theta_u = theta if theta.shape[-1] > self.layout.size else self.completed(theta)
        found = []
        for each in self.submodels:
            role, predictor = each.role, each.predictor
            eta, psi = self.arguments(role, theta_u, predictor.matrix, predictor.offset)
            if self.design.has_random_terms(role):
                eta = eta + self.shift(theta_u, role)
            found.append(each.output(eta, psi))
        return found

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A response for each row, in new groups."""
        return self.response.draw(self.outputs(self.with_new_groups(theta, rng)), rng)

    def draws(self, theta: np.ndarray, rngs: Iterable[np.random.Generator]) -> list[np.ndarray]:
        """The same, from each stream."""
        if self.design.random_terms:
            return [self.draw(theta, rng) for rng in rngs]
        outputs = self.outputs(theta)
        return [self.response.draw(outputs, rng) for rng in rngs]

    def arguments(
        self, role: Role, theta: np.ndarray, matrix: np.ndarray, offset: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """One submodel's η and ψ for any rows, shaped to broadcast over a matrix of θ."""
        coefficients, shapes = self.layout.in_theta[role]
        eta = theta[..., coefficients] @ matrix.T + (0.0 if offset is None else offset)
        psi = theta[..., shapes].T
        return eta, psi if theta.ndim == 1 else psi[..., None]

    # At a working vector.

    @abstractmethod
    def evaluate(self, x: np.ndarray) -> Evaluation:
        """ℓ itself, with no adjustment or penalty."""

    @abstractmethod
    def rows(self, x: np.ndarray, here: Evaluation | None = None) -> RowValues: ...

    @abstractmethod
    def leverage(self, x: np.ndarray) -> np.ndarray:
        """Through the mean's coefficients and any effects, for one observation of each row."""

    @abstractmethod
    def unidentified_shapes(self, x: np.ndarray, here: Evaluation) -> list[bool]: ...

    @abstractmethod
    def infinities(self, x: np.ndarray, here: Evaluation) -> dict[int, float]: ...

    # Estimating.

    def restored(
        self, theta: np.ndarray, effects: np.ndarray, llf: float, **ending: Any
    ) -> Estimate:
        """An estimate from what was kept of it. `ending` holds its other fields."""
        x = self.layout.working(theta)
        x[self.layout.working_shapes] = theta[self.layout.shapes]
        likelihood = self.starting_at(effects)
        here = likelihood.evaluate(x)._replace(llf=llf, rows=None)
        ending |= {"infinite": likelihood.infinities(x, here), "singular": self.singular(theta)}
        return Estimate(x, theta, here, effects=effects, **ending)

    @abstractmethod
    def starts(self) -> Iterator[np.ndarray]:
        """Working vectors to try in turn, if no shape is free."""

    @abstractmethod
    def warm_start(self, theta: np.ndarray) -> Any:
        """What θ says of the rows, for `starts_near`."""

    @abstractmethod
    def starts_near(self, warm_start: Any, shapes: np.ndarray) -> Iterator[np.ndarray]:
        """Working vectors with these shapes that resemble another fit of the same rows."""

    @abstractmethod
    def objective(self, x: np.ndarray) -> Objective:
        """What to maximise, from this start."""

    @abstractmethod
    def failure(self, estimate: Estimate) -> str:
        """Why there is no maximum where an optimisation gave up, as a sentence; or nothing."""

    @abstractmethod
    def covariance(
        self, estimate: Estimate, cov_type: str = "expected", clusters: Clusters | None = None
    ) -> Covariance:
        """Only fixed effects offer a choice."""

    @abstractmethod
    def score_at(
        self,
        theta: np.ndarray,
        null: Estimate,
        free: list[int],
        tested: list[int],
        clusters: Clusters | None,
    ) -> ScoreAt:
        """At the θ of a `null` fit. `free` are positions in x, and `tested` in θ."""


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
    return Predictor.build(
        predictor.matrix[:, kept], labels, offset, design.response.weights, role.name
    )
