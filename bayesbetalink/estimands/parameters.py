"""The parameters themselves, as users see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.likelihood.layout import Layout


@dataclass(frozen=True, eq=False)
class Parameters(Estimand):
    layout: Layout
    #: Which of them have a standard error or an interval; the others get NaN.
    regular: np.ndarray

    @property
    def index(self) -> Any:
        return self.layout.labels

    def value(self, theta: np.ndarray) -> np.ndarray:
        params = self.layout.params(theta)
        return params if theta.ndim == 1 else np.where(self.regular, params, np.nan)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        powers = self.layout.powers
        if all(self.regular) and max(powers.tolist()) == 1:  # the usual case, done sooner
            return root.T
        with np.errstate(all="ignore"):
            return root.T * np.where(self.regular, theta ** (1 / powers - 1) / powers, np.nan)
