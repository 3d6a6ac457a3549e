"""The delta method when the covariance is itself uncertain: t in place of z."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.uncertainty import Wald


class Degrees(Protocol):
    """How uncertain any covariance is, as `KenwardRoger` says it of REML's."""

    @property
    def errors(self) -> np.ndarray: ...

    def degrees(self, loadings: np.ndarray, rest: Any = 0.0) -> np.ndarray:
        """NaN where the covariance says nothing."""

    def bounded(self, degrees: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Student(Wald):
    freedom: Degrees = field(kw_only=True)

    def errors(self, estimand: Estimand) -> np.ndarray:
        loadings, rest = self.loadings(estimand)
        errors = np.hypot(np.linalg.norm(loadings, axis=0), np.sqrt(rest))
        return np.where(
            np.isnan(self.freedom.degrees(loadings, rest)) & (errors > 0), np.nan, errors
        )

    def degrees(self, estimand: Estimand) -> np.ndarray:
        return self.freedom.degrees(*self.loadings(estimand))

    def degrees_of_variance(self, log_variance: Estimand) -> np.ndarray:
        loadings = log_variance.loadings(self.theta, self.freedom.errors)
        return self.freedom.bounded(2 / (loadings**2).sum(axis=0))

    def columns(self, wanted: Sequence[str]) -> Sequence[str]:
        return wanted
