"""The parameters' tests and intervals. Under REML, each interval holds what its test accepts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.estimands.estimand import critical_value, two_sided
from bayesbetalink.estimands.link_scale import LinkScale, Scaled
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.families.roles import Role
from bayesbetalink.frequentist.fitted import Fitted


def constants(scale: LinkScale, matrix: np.ndarray) -> np.ndarray:
    """How far each linear function of the coefficients moves if η rises by 1 in every row."""
    moves = matrix @ scale.constant
    return np.where(np.abs(moves) > 1e-9 * np.abs(matrix) @ np.abs(scale.constant), moves, 0.0)


def scaled(fitted: Fitted, role: Role, matrix: np.ndarray) -> Scaled:
    """Linear functions of the coefficients of a submodel whose λ is free."""
    scale, at = fitted.scales[role], fitted.likelihood.layout.in_theta[role].coefficients
    estimate, constant = matrix @ fitted.estimate.theta[at], constants(scale, matrix)
    loadings = fitted.root[at].T @ matrix.T
    own = scale.path.scaled(estimate, loadings, constant, fitted.freedom)
    if (logit := fitted.on_the_logit(role)) is None:
        return own
    assert logit.freedom is not None
    loadings = logit.root[at].T @ matrix.T
    unit = _unit_at_centre(fitted, role)
    b, se = matrix @ logit.estimate.theta[at] / unit, np.linalg.norm(loadings, axis=0) / unit
    theirs: Any = b, se, 0.0, 0.0, logit.freedom.degrees(loadings)
    pairs = zip(theirs, own[1:], strict=True)
    return Scaled(own.path, *(np.where(constant == 0, *pair) for pair in pairs))


def _unit_at_centre(fitted: Fitted, role: Role) -> float:
    """At the point of the path that lies nearest to the logit."""
    path, centre = fitted.scales[role].path, fitted.centres(role)
    line = path.psi[-1] - path.psi[0]
    return float(np.exp(np.interp(line @ centre, path.psi @ line, path.log_unit)))


def _of_coefficients(fitted: Fitted) -> list[tuple[slice, Scaled]]:
    spans = {role: fitted.likelihood.layout.in_theta[role].coefficients for role in fitted.scales}
    return [(at, scaled(fitted, role, np.eye(at.stop - at.start))) for role, at in spans.items()]


@np.errstate(all="ignore")
def tests(fitted: Fitted) -> pd.DataFrame:
    """`z` and `pvalue`, or `t`, `df` and `pvalue`, of the parameters that can be 0."""
    ratios = fitted.params / fitted.errors
    if (freedom := fitted.freedom) is None:
        columns = {"z": ratios, "pvalue": two_sided(ratios)}
    else:
        degrees = freedom.degrees(fitted.loadings)
        for at, own in _of_coefficients(fitted):
            ratios[at], degrees[at] = own.t(0.0), own.degrees
        columns = {"t": ratios, "df": degrees, "pvalue": two_sided(ratios, degrees)}
    tested = np.zeros(len(fitted.root), bool)
    for role, span in fitted.likelihood.layout.in_theta.items():
        tested[span.coefficients] = not role.term
    tested &= fitted.estimate.regular & fitted.estimate.converged
    masked = {name: np.where(tested, values, np.nan) for name, values in columns.items()}
    return pd.DataFrame(masked, fitted.problem.labels)


def parameters(fitted: Fitted) -> Parameters:
    """The estimand behind a fit's intervals."""
    plain = fitted.parameters
    return _WithFreeShapes(plain.layout, plain.regular, plain.infinite, fitted=fitted)


@dataclass(frozen=True, eq=False)
class _WithFreeShapes(Parameters):
    fitted: Fitted = field(kw_only=True)

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        fitted, limits = self.fitted, super().wald_limits(wald, alpha)
        params = self.value(wald.theta)
        for i, component in self.layout.component_at.items():
            if component.symbol.endswith("rho") and fitted.is_reml and self.regular[i]:
                self._widen_rho(limits[:, i], i, params, wald.critical(self, alpha)[i])
        if not fitted.scales:
            return limits
        for at, own in _of_coefficients(fitted):
            limits[:, at] = _holding(own.limits(critical_value(alpha, own.degrees)), params[at])
        for role, scale in fitted.scales.items():
            at = self.layout.in_theta[role].shapes
            limits[:, at] = fitted.shape_limits(role, alpha) ** (1 / self.layout.powers[at])
            self._set_sds(limits, scale, params, alpha)
        return np.where(self.regular, limits, np.nan)

    def _widen_rho(self, limits: np.ndarray, i: int, params: np.ndarray, critical: float) -> None:
        """To Fieller's, for the ratio of a series' covariance to its variance.

        σ can take part of that variance but none of the covariance, so ρ may be far higher.
        """
        component, loadings = self.layout.component_at[i], self.fitted.loadings
        power, rho = component.power, params[i] ** component.power
        of_sd = loadings[:, [i - 1]] / params[i - 1]
        if scale := self.fitted.scales.get(component.role):
            of_sd = scale.path.for_logarithms().freed(np.zeros(1), of_sd, 1.0)
        a, b = critical * np.array([2 * of_sd[:, 0], power * rho / params[i] * loadings[:, i]])
        # The distances d = ρ̂ − ρ at which |d| = ‖b + d·a‖.
        ends = rho - np.roots([1 - a @ a, -2 * a @ b, -b @ b]) if a @ a < 1 else component.limits
        low, high = np.clip(np.sort(ends), *component.limits) ** (1 / power)
        limits[:] = min(limits[0], low), max(limits[1], high)

    def _set_sds(self, limits: np.ndarray, scale: LinkScale, params: Any, alpha: float) -> None:
        if sds := self.layout.sds_of(scale.role):
            loadings, path = self.fitted.loadings[:, sds] / params[sds], scale.path.for_logarithms()
            own = path.scaled(np.log(params[sds]), loadings, 1.0, self.fitted.freedom)
            limits[:, sds] = np.exp(own.limits(critical_value(alpha, own.degrees)))


def _holding(limits: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Limits from the logit's fit are widened to hold the estimate, but never across 0."""
    lower = np.where((limits[0] > 0) & (estimate <= 0), limits[0], np.minimum(limits[0], estimate))
    upper = np.where((limits[1] < 0) & (estimate >= 0), limits[1], np.maximum(limits[1], estimate))
    return np.array([lower, upper])
