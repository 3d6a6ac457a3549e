"""A link's shape, apart from its level and slope, which the coefficients undo."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty, Wald
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.tables import noted


class LinkCurve(Estimand):
    """g(·, λ) over the range fitted at θ, moved and scaled to touch the logit at the average.

    `plausible` holds rows of ψ. If given, Wald's band is the one that holds all their curves.
    """

    def __init__(
        self, likelihood: Likelihood, role: Role, theta: np.ndarray, plausible: Any = None
    ) -> None:
        self._submodel, self._plausible = likelihood.submodel(role), plausible
        self._shapes = likelihood.layout.in_theta[role].shapes
        fitted = role.to_log_odds(likelihood.outputs(theta)[likelihood.family.roles.index(role)])
        self._anchor = float(special.logit(likelihood.response.average(special.expit(fitted))))
        margin = max(0.05 * np.ptp(fitted), 0.5 - np.ptp(fitted))
        self._grid = np.linspace(fitted.min() - margin, fitted.max() + margin, 101)
        self._is_inside = bool(likelihood.family.masses)
        self.index = pd.Index(special.expit(self._grid), name=role.parameter)

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self._standardised(theta[..., self._shapes])

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray | None:
        if self._plausible is None:
            return None
        curves, estimate = self._standardised(self._plausible), self.value(wald.theta)
        return np.array(
            [np.fmin(curves.min(axis=0), estimate), np.fmax(curves.max(axis=0), estimate)]
        )

    def table(self, uncertainty: Uncertainty, alpha: float) -> pd.DataFrame:
        table = uncertainty.table([self], alpha, INTERVAL).assign(logit=self._grid)
        about = (
            f"{self._submodel.role.greek} is that of the values inside the limits, and not of y."
        )
        return noted(table, [about] * self._is_inside, inside=self._is_inside)

    def _standardised(self, psi: np.ndarray) -> np.ndarray:
        level, slope = self._submodel.level_and_slope(self._anchor, psi.T[..., None])
        eta = self._submodel.eta_for_log_odds(self._grid, psi.T[..., None])
        return np.broadcast_to(
            self._anchor + (eta - level) / slope, (*psi.shape[:-1], len(self._grid))
        )
