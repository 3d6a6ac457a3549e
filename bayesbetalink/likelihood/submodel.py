"""One half of the model: a linear predictor behind a link."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..data.design import Predictor
from ..links import Link
from ..links.jet import Jet

EVERY_ROW = slice(None)
_SECANT = 1e-3


@dataclass(frozen=True, eq=False)
class Submodel:
    """The mean or the dispersion.

    Its output is what the density takes: logit μ for the mean, log φ for the dispersion. `psi`
    is always the link's free shapes, on the scale that the link's formulas take.
    """

    predictor: Predictor
    link: Link
    is_mean: bool

    @property
    def name(self) -> str:
        return "mean" if self.is_mean else "dispersion"

    @property
    def symbol(self) -> str:
        """What the coefficients are called."""
        return "beta" if self.is_mean else "gamma"

    @property
    def suffix(self) -> str:
        return "mu" if self.is_mean else "sigma"

    @property
    def shape_symbol(self) -> str:
        return f"lambda_{self.suffix}"

    @property
    def shape_names(self) -> list[str]:
        return [self.link.shapes[i].name or str(i) for i in self.free]

    @cached_property
    def free(self) -> list[int]:
        return self.link._free

    @property
    def coefficient_labels(self) -> list[str]:
        return [f"{self.symbol}[{label}]" for label in self.predictor.labels]

    @property
    def shape_labels(self) -> list[str]:
        if len(self.link.shapes) == 1:
            return [self.shape_symbol for _ in self.free]
        return [f"{self.shape_symbol}[{name}]" for name in self.shape_names]

    def eta(self, whitened: np.ndarray, rows: slice = EVERY_ROW) -> np.ndarray:
        """η from coefficients of the whitened columns."""
        eta, offset = whitened @ self.predictor.basis[:, rows], self.predictor.offset
        return eta if offset is None else eta + offset[rows]

    def output(self, eta: Any, psi: Any) -> Any:
        formula = self.link.log_odds if self.is_mean else self.link._log_phi
        with np.errstate(all="ignore"):
            return formula(eta, *self.link._all(psi, like=eta))

    def jet(self, eta: Any, psi: Any) -> Jet:
        """The output with its derivatives in η and the free shapes. Silence NumPy around it."""
        formula = self.link._jet if self.is_mean else self.link._log_phi_jet
        jet = formula(eta, *self.link._all(psi)) if self.link.shapes else formula(eta)
        if len(self.free) == len(self.link.shapes):
            return jet
        return jet.select([0, *(i + 1 for i in self.free)])

    def eta_for(self, output: Any, psi: Any) -> Any:
        """The η that gives this output."""
        link = self.link
        with np.errstate(all="ignore"):
            return (link.predictor if self.is_mean else link._eta_for_log_phi)(
                output, *link._all(psi, like=output)
            )

    def level_and_slope(self, log_odds: Any, psi: Any) -> tuple[Any, Any]:
        """η and dη/d logit at these log odds of μ or σ, with a last axis of length 1.

        The slope is a secant, good to about 1e-7, which spares PyTensor a second derivative.
        """
        points = log_odds + np.array([-_SECANT, 0.0, _SECANT])
        with np.errstate(all="ignore"):
            eta = self.link.predictor(points, *self.link._all(psi, like=points))
        return eta[..., 1:2], (eta[..., 2:] - eta[..., :1]) / (2 * _SECANT)


def jacobian(columns: np.ndarray, jet: Jet) -> np.ndarray:
    """∂output/∂(coefficients, shapes): a row for each parameter, given one for each column."""
    size = len(columns)
    rows = np.empty((size + len(jet.first) - 1, columns.shape[1]))
    np.multiply(columns, jet.first[0], out=rows[:size])
    for i, derivative in enumerate(jet.first[1:]):
        rows[size + i] = derivative
    return rows
