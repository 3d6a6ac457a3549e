"""Rows to predict at, and the submodels evaluated on them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Encoded
from bayesbetalink.errors import DomainError, InferenceWarning, count, name_rows, warn
from bayesbetalink.families.roles import MEAN, Role
from bayesbetalink.likelihood.chain import jacobian
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links.jet import Jet

# An output at which its parameter is 0 or 1, for every practical purpose.
_EDGE = 700.0


class Rows(NamedTuple):
    """The matrices and offsets of some roles. θ is one vector, or a row for each draw."""

    likelihood: Likelihood
    encoded: dict[Role, Encoded]
    index: pd.Index
    #: Those of counts. Without them, what is predicted is of the underlying proportion.
    trials: np.ndarray | None = None

    @classmethod
    def of(cls, problem: Problem, frame: pd.DataFrame | None, roles: Iterable[Role]) -> "Rows":
        """From complete rows of raw columns; the fitted ones for None."""
        source = problem.source
        if frame is None:
            fitted = source.design.predictors
            encoded = {role: Encoded(fitted[role].matrix, fitted[role].offset) for role in roles}
            return cls(problem.likelihood, encoded, source.index)
        encoded = {role: source.encoders[role].encode(frame) for role in roles}
        return cls(problem.likelihood, encoded, frame.index)

    def take(self, rows: Any) -> "Rows":
        encoded = {role: each.take(rows) for role, each in self.encoded.items()}
        trials = None if self.trials is None else self.trials[rows]
        return Rows(self.likelihood, encoded, self.index[rows], trials)

    def with_trials(self, outputs: Sequence[Any]) -> list[Any]:
        return [*outputs, *[self.trials] * (self.trials is not None)]

    def shifted(self, shift: Any, role: Role = MEAN) -> "Rows":
        """With this added to one η. It may have a row for each draw."""
        matrix, offset = self.encoded[role]
        moved = Encoded(matrix, shift if offset is None else offset + shift)
        return self._replace(encoded=self.encoded | {role: moved})

    def arguments(self, role: Role, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood.arguments(role, theta, *self.encoded[role])

    def at_eta(self, role: Role, eta: np.ndarray, psi: Any) -> np.ndarray:
        """The output, at its limit where η has left the link's domain, which reaches zero."""
        output = self.likelihood.submodel(role).output(eta, psi)
        edge = np.sign(eta) * role.direction * _EDGE
        return np.clip(np.where(np.isnan(output) & ~np.isnan(eta), edge, output), -_EDGE, _EDGE)

    def outputs(self, theta: np.ndarray, roles: Iterable[Role]) -> list[np.ndarray]:
        return [self._output(role, theta) for role in roles]

    def jet(self, role: Role, theta: np.ndarray) -> Jet:
        return self.likelihood.submodel(role).jet(*self.arguments(role, theta))

    def gradient(self, role: Role, slopes: Sequence[Any]) -> np.ndarray:
        """∂f/∂θ from ∂f/∂(η, shapes): a row for each parameter, a column for each row."""
        layout = self.likelihood.layout
        gradient = np.zeros((layout.size, len(self.index)))
        gradient[np.r_[tuple(layout.in_theta[role])]] = jacobian(
            self.encoded[role].matrix.T, slopes
        )
        return gradient

    def summed_gradient(self, role: Role, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """That of the output's weighted sum over the rows, as one column."""
        layout, (in_eta, *in_shapes) = self.likelihood.layout, self.jet(role, theta).first
        gradient, (coefficients, shapes) = np.zeros(layout.size), layout.in_theta[role]
        gradient[coefficients] = (weights * in_eta) @ self.encoded[role].matrix
        gradient[shapes] = [np.sum(weights * each) for each in in_shapes]
        return gradient[:, None]

    def _output(self, role: Role, theta: np.ndarray) -> np.ndarray:
        eta, psi = self.arguments(role, theta)
        output = self.likelihood.submodel(role).output(eta, psi)
        outside = np.isnan(output)
        if not outside.any():
            return np.clip(output, -_EDGE, _EDGE)
        self._report(role, np.atleast_2d(outside).mean(axis=0))
        return self.at_eta(role, eta, psi)

    def _report(self, role: Role, share_outside: np.ndarray) -> None:
        where = f"outside the domain of the {role.name}'s link, {self.likelihood.links[role].name}"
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
