"""Rows to predict at, and one submodel evaluated on them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.encoders import Encoded
from ..errors import DomainError, InferenceWarning, count, name_rows, warn
from ..likelihood.joint import Likelihood
from ..likelihood.submodel import jacobian
from ..links.jet import Jet

# An output at which μ is 0 or 1, or φ is 0 or infinite, for every practical purpose.
_EDGE = 700.0


class Rows(NamedTuple):
    """Encoded rows of one submodel: 0 for the mean, 1 for the dispersion."""

    likelihood: Likelihood
    part: int
    encoded: Encoded
    index: pd.Index

    def take(self, rows: slice) -> "Rows":
        matrix, offset = self.encoded
        encoded = Encoded(matrix[rows], None if offset is None else offset[rows])
        return self._replace(encoded=encoded, index=self.index[rows])

    def arguments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.arguments(self.part, theta, *self.encoded)

    def at_eta(self, eta: np.ndarray, psi: Any) -> np.ndarray:
        """The output, at its limit where η has left the link's domain, which contains zero."""
        submodel = self.likelihood.submodels[self.part]
        output = submodel.output(eta, psi)
        edge = np.sign(eta) * (_EDGE if submodel.is_mean else -_EDGE)
        return np.clip(np.where(np.isnan(output) & ~np.isnan(eta), edge, output), -_EDGE, _EDGE)

    def output(self, theta: np.ndarray) -> np.ndarray:
        """logit μ or log φ, at one θ or at a matrix of draws."""
        eta, psi = self.arguments(theta)
        output = self.likelihood.submodels[self.part].output(eta, psi)
        outside = np.isnan(output)
        if not outside.any():
            return np.clip(output, -_EDGE, _EDGE)
        self._report(np.atleast_2d(outside).mean(axis=0))
        return self.at_eta(eta, psi)

    def jet(self, theta: np.ndarray) -> Jet:
        return self.likelihood.submodels[self.part].jet(*self.arguments(theta))

    def gradient(self, jet: Jet) -> np.ndarray:
        """∂/∂θ of what the jet stands for: a row for each parameter, a column for each row."""
        own = np.r_[self.likelihood.in_theta[self.part]]
        gradient = np.zeros((self.likelihood.size, len(self.index)))
        gradient[own] = jacobian(self.encoded.matrix.T, jet)
        return gradient

    def _report(self, share_outside: np.ndarray) -> None:
        submodel = self.likelihood.submodels[self.part]
        where = f"outside the domain of the {submodel.name}'s link, {submodel.link.name}"
        lost = self.index[share_outside > 0.5]
        if len(lost):
            raise DomainError(
                f"The linear predictor of {count(len(lost), 'row')} ({name_rows(lost)}) lies "
                f"{where}. Stay nearer the data, or use a link that is defined for every η, such "
                "as aranda_ordaz."
            )
        warn(
            f"Up to {share_outside.max():.1%} of the draws put "
            f"{name_rows(self.index[share_outside > 0])} {where}. They count at its edge, 0 or 1. "
            "Stay nearer the data to avoid that.",
            InferenceWarning,
        )
