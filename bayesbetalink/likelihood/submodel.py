"""One submodel: a linear predictor behind a link, in a role."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.design.design import Predictor
from bayesbetalink.families.roles import Role
from bayesbetalink.links import Link, ops
from bayesbetalink.links.base import every_shape, free_shapes, jet_of, power_of
from bayesbetalink.links.jet import Jet

EVERY_ROW = slice(None)
_SECANT = 1e-3


class Standard(NamedTuple):
    """η and dη/d output at one output, with the slopes in ψ of the level and of the log unit."""

    level: float
    unit: float
    level_slopes: np.ndarray
    stretches: np.ndarray


@dataclass(frozen=True, eq=False)
class Submodel:
    """`psi` is always the link's free shapes, on the scale that its formulas take: λ ** power."""

    role: Role
    predictor: Predictor
    link: Link

    @cached_property
    def free(self) -> list[int]:
        return free_shapes(self.link)

    @property
    def power(self) -> int:
        return power_of(self.link)

    @property
    def shape_symbol(self) -> str:
        return f"lambda_{self.role.parameter}"

    @property
    def shape_names(self) -> list[str]:
        return [self.link.shapes[i].name or str(i) for i in self.free]

    @property
    def coefficient_labels(self) -> list[str]:
        return [f"{self.role.symbol}[{term}]" for term in self.terms]

    @property
    def terms(self) -> list[str]:
        return [self.role.term or label for label in self.predictor.labels]

    @property
    def shape_labels(self) -> list[str]:
        if len(self.link.shapes) == 1:
            return [self.shape_symbol for _ in self.free]
        return [f"{self.shape_symbol}[{name}]" for name in self.shape_names]

    def eta(self, whitened: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """η from coefficients of the whitened columns."""
        eta, offset = whitened.dot(self.predictor.basis[:, rows]), self.predictor.offset
        return eta if offset is None else eta + offset[rows]

    def arguments(self, x: np.ndarray, at: Any, rows: slice = EVERY_ROW) -> tuple[Any, Any]:
        """η and ψ, from its span of a working vector or of a batch of them."""
        psi = x[at.shapes] if x.ndim == 1 else x.T[at.shapes, :, None]
        return self.eta(x[..., at.coefficients], rows), psi

    def output(self, eta: Any, psi: Any) -> Any:
        if type(self.link) is self.role.own_link:
            return eta
        with np.errstate(all="ignore"):
            return self.role.to_output(self.link.log_odds(eta, *every_shape(self.link, psi, eta)))

    def jet(self, eta: Any, psi: Any) -> Jet:
        """The output with its derivatives in η and the free shapes. Silence NumPy around it."""
        if type(self.link) is self.role.own_link:
            return Jet(eta, [1.0], [[0.0]])
        return self.role.to_output(jet_of(self.link, eta, psi))

    def eta_for(self, output: Any, psi: Any) -> Any:
        """The η that gives this output."""
        if type(self.link) is self.role.own_link:
            return output
        with np.errstate(all="ignore"):
            return self.eta_for_log_odds(self.role.to_log_odds(output), psi)

    def eta_for_log_odds(self, log_odds: Any, psi: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.link.predictor(log_odds, *every_shape(self.link, psi, log_odds))

    @np.errstate(all="ignore")
    def standard(self, output: float, psi: np.ndarray) -> Standard:
        eta = self.eta_for(np.array([output]), psi)
        jet = self.jet(eta, psi)
        first, mixed = np.hstack(jet.first), np.hstack([row[0] for row in jet.second])
        moves = -first[1:] / first[0]
        return Standard(eta[0], 1 / first[0], moves, -(mixed[1:] + mixed[0] * moves) / first[0])

    def level_and_slope(self, log_odds: Any, psi: Any) -> tuple[Any, Any]:
        """η and dη/d logit at one value of the log odds.

        The slope is a secant, good to about 1e-7, which spares PyTensor a second derivative.
        """
        near = log_odds + np.array([-_SECANT, 0.0, _SECANT])
        if ops.is_tensor(*psi):  # one vector keeps the graph small
            eta = self.eta_for_log_odds(near, psi)
        else:
            eta = [self.eta_for_log_odds(each, psi) for each in near]
        return eta[1], (eta[2] - eta[0]) / (2 * _SECANT)
