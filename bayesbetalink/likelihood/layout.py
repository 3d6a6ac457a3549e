"""Where each parameter lies, in the three vectors that describe a point."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links.base import penalty_of


class Span(NamedTuple):
    """One submodel's share of a vector."""

    coefficients: slice
    shapes: slice


class VarianceComponent(NamedTuple):
    """A standard deviation or a correlation of a random term."""

    label: str
    #: θ holds it to this power.
    power: float
    limits: tuple[float, float]
    #: Its size if the effects moved η by about 1.
    unit: float
    role: Role
    #: The share of the covariance that is lost to its rounding.
    rounding: float = 0.0

    @property
    def symbol(self) -> str:
        return self.label.partition("[")[0]

    @property
    def is_sd(self) -> bool:
        return self.symbol.endswith("sd")


class Layout:
    """`params` is what users see: the coefficients, any variance components, and then each λ.

    θ is the same with ψ = λ ** power in place of λ, and each sd squared. The working vector x holds
    each submodel in turn: the coefficients of its whitened columns, and then its ψ. The variance
    components come last there. Group effects may follow `params` or θ.
    """

    def __init__(
        self, submodels: Sequence[Submodel], components: Sequence[VarianceComponent] = ()
    ) -> None:
        self.labels = [label for each in submodels for label in each.coefficient_labels]
        #: Where the variance components lie in θ, and each by its position there.
        self.components = slice(len(self.labels), len(self.labels) + len(components))
        self.component_at = dict(enumerate(components, self.components.start))
        self.labels += [each.label for each in components]
        self.labels += [label for each in submodels for label in each.shape_labels]
        self.size = len(self.labels)
        #: Where all the shapes lie in θ, and in x.
        self.shapes = slice(self.components.stop, self.size)
        self.working_shapes: list[int] = []
        self.in_theta: dict[Role, Span] = {}
        self.in_working: dict[Role, Span] = {}
        #: The matrix that takes x to θ.
        self.to_theta = np.zeros((self.size, self.size))
        self.powers = np.ones(self.size)
        #: The limits of each λ.
        self.lambda_bounds = [each.link.bounds[i] for each in submodels for i in each.free]
        self.penalties = [penalty_of(s.link.shapes[i]) for s in submodels for i in s.free]
        coefficient, shape, at = 0, self.shapes.start, 0
        for each in submodels:
            size, free = each.predictor.size, len(each.free)
            theta = Span(slice(coefficient, coefficient + size), slice(shape, shape + free))
            x = Span(slice(at, at + size), slice(at + size, at + size + free))
            self.in_theta[each.role], self.in_working[each.role] = theta, x
            self.to_theta[theta.coefficients, x.coefficients] = each.predictor.to_coefficients
            if free:
                self.to_theta[theta.shapes, x.shapes] = np.eye(free)
                self.powers[theta.shapes] = each.power
                self.working_shapes += range(x.shapes.start, x.shapes.stop)
            coefficient, shape, at = theta.coefficients.stop, theta.shapes.stop, x.shapes.stop
        for j, (i, component) in enumerate(self.component_at.items(), at):
            self.to_theta[i, j], self.powers[i] = 1.0, component.power

    @property
    def shape_labels(self) -> list[str]:
        return self.labels[self.shapes]

    @cached_property
    def shape_bounds(self) -> np.ndarray:
        """The lower and the upper limit of each ψ, as two rows."""
        return np.array(self.lambda_bounds).reshape(-1, 2).T ** self.powers[self.shapes]

    @property
    def centres(self) -> np.ndarray:
        """Each ψ where its penalty is least: for most families, at the logit."""
        return np.clip([each.centre for each in self.penalties], *self.shape_bounds)

    @property
    def collapsing(self) -> np.ndarray:
        """Which shapes are of a link that can take a row's variance to 0."""
        spans = ((role, shapes) for role, (_, shapes) in self.in_theta.items())
        return np.array([r.can_collapse for r, at in spans for _ in range(at.start, at.stop)], bool)

    def sds_of(self, role: Role) -> list[int]:
        return [i for i, each in self.component_at.items() if each.is_sd and each.role is role]

    def limits(self, i: int) -> tuple[float, float]:
        """The bounds of one of `params`."""
        if i >= self.shapes.start:
            return self.lambda_bounds[i - self.shapes.start]
        return self.component_at[i].limits if i in self.component_at else (-np.inf, np.inf)

    def params(self, theta: np.ndarray) -> np.ndarray:
        """Without any effects."""
        return theta[..., : self.size] ** (1 / self.powers)

    def theta(self, params: np.ndarray) -> np.ndarray:
        """With any effects."""
        theta = params.copy()
        theta[..., : self.size] **= self.powers
        return theta

    def with_shapes(self, x: np.ndarray, shapes: Sequence[float]) -> np.ndarray:
        """A working vector, from one that lacks them."""
        return np.insert(x, [j - i for i, j in enumerate(self.working_shapes)], shapes, axis=-1)

    def working(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.to_theta, theta[: self.size])
