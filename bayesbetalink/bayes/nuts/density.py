"""The log posterior and its gradient from the analytic score, as `kernel.log_density` takes them.

Two formulas are recorded. One takes a point to the log prior and to the working vector, which holds
each submodel's standardised coefficients and its ψ. The other takes one row's η and ψ to its ℓ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Protocol, Self

import numpy as np

from bayesbetalink.autodiff.symbols import Symbol, is_number
from bayesbetalink.autodiff.tape import Tape, record
from bayesbetalink.bayes.nuts import kernel
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification, require_proper
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.links.jet import Jet


class Rounded(Protocol):
    """What NUTS runs on: a compiled density of u, and the way from u to the points."""

    @property
    def specification(self) -> Specification: ...

    @property
    def size(self) -> int: ...

    @property
    def compiled(self) -> Any: ...

    @property
    def table(self) -> np.ndarray:
        """The last argument of `compiled`, which is good for as long as this density lives."""

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]: ...

    def points(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        """The points of some draws; and by how much the log density there is above the points'."""


@dataclass(frozen=True, eq=False)
class Density:
    """A function of u, where the point is centre + root·u; at first, of the point itself."""

    specification: Specification
    arrays: kernel.Arrays

    @cached_property
    def table(self) -> np.ndarray:
        return kernel.table_of(self.arrays)

    @property
    def compiled(self) -> Any:
        return kernel.log_density()

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        return kernel.call(self.compiled, self.table, np.reshape(u, self.size))

    @property
    def size(self) -> int:
        return self.specification.likelihood.layout.size

    def whitened(self, centre: np.ndarray, root: np.ndarray) -> Self:
        arrays = self.arrays._replace(centre=centre, root=root)
        return replace(self, arrays=kernel.Arrays.of(*arrays))

    def points(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        return self.arrays.centre[0] + u @ self.arrays.root.T, 0.0


def density_of(specification: Specification) -> Density:
    """With group terms, that of a point at which every effect is 0."""
    require_proper(specification)
    likelihood, size = specification.likelihood, specification.likelihood.layout.size
    design, n = likelihood.design, likelihood.design.rows
    columns, moved, shifted, offsets = [], [], list[int](), list[np.ndarray]()
    for own in specification.submodel_priors:
        predictor, free = own.submodel.predictor, len(own.submodel.free)
        columns += [own.anchor.whitening.T @ predictor.matrix.T, np.ones((free, n))]
        shifted += [len(offsets)] * (own.submodel.role in design.random_roles)
        moved += [len(offsets)] * predictor.size + [len(offsets) + 1 + i for i in range(free)]
        offsets += [np.zeros(n) if predictor.offset is None else predictor.offset]
        offsets += [np.zeros(n)] * free
    components = len(likelihood.layout.component_at)  # which move no row
    columns, moved = [*columns, np.zeros((components, n))], moved + [0] * components
    weights = np.broadcast_to(design.response.frequencies, n)
    data = np.vstack([*offsets, design.response.prepared, weights])
    try:
        prior, entries = _record_prior(specification)
        rows = record(lambda inputs: _row(likelihood, inputs), len(data))
    except (AttributeError, TypeError) as error:
        raise BetaLinkError(
            f"The default engine cannot follow one of the links or priors: {error}. Write a link "
            "of your own with links.ops alone, or pass engine='pymc' to sample()."
        ) from error
    arrays = np.zeros(size), np.eye(size), *prior, entries, *rows, data, np.vstack(columns), moved
    return Density(specification, kernel.Arrays.of(*arrays, shifted))


def _record_prior(specification: Specification) -> tuple[Tape, list[tuple[int, int]]]:
    """A tape of the working vector and the log prior, and then of their slopes that are not 0.

    Beside it, for each slope, the positions of what moves and of what moves it.
    """
    layout, entries = specification.likelihood.layout, list[tuple[int, int]]()

    def formula(x: list[Symbol]) -> list[Any]:
        working, slopes, log_prior = list[Any](), list[Any](), 0.0
        for own in (each for each in specification.submodel_priors if each.blocks):
            span = layout.in_working[own.submodel.role]
            start = span.coefficients.start
            own_x = Jet.first_order(*x[start : span.shapes.stop])
            standard, own_prior = points.at_point(own, own_x)
            jets = [*standard.coefficients, *(lam**own.submodel.power for lam in standard.lam)]
            for i, jet in [*enumerate(jets, start), (layout.size, own_prior)]:
                moving = {j: d for j, d in enumerate(jet.first, start) if not is_number(d, 0)}
                entries.extend((i, j) for j in moving)
                slopes += moving.values()
            working += [jet.value for jet in jets]
            log_prior += own_prior.value
        for factor in specification.group_priors:
            at = range(len(working), len(working) + factor.size)
            _, jet = points.values_at(factor.variables, Jet.first_order(*x[at.start : at.stop]))
            entries.extend((layout.size, j) for j in at)
            working += [0.0] * factor.size
            slopes += jet.first
            log_prior += jet.value
        return [*working, log_prior, *slopes]

    return record(formula, layout.size), entries


def _row(likelihood: Likelihood, inputs: Sequence[Symbol]) -> list[Any]:
    """ℓ's slope in each η and ψ, and then ℓ; from those, the prepared response and the weight."""
    given = iter(inputs)
    jets = [s.jet(next(given), list(islice(given, len(s.free)))) for s in likelihood.submodels]
    *prepared, weight = given
    llf, scores = likelihood.family.score([jet.value for jet in jets], prepared)
    pairs = zip(scores, jets, strict=True)
    return [*(weight * u * slope for u, jet in pairs for slope in jet.first), weight * llf]
