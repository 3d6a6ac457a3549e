"""What the family can predict of any rows, and a new response in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.differences import central
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands.estimand import Estimand, central_interval
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.families.interface import Quantity
from bayesbetalink.memory import blocks_across

# In the outputs, which are logarithms and so have a natural scale.
_STEP = 1e-5
# An output's standard error that says nothing, and log odds near enough to a limit to round.
_OPEN, _FLAT = 100.0, 15.0


@dataclass(frozen=True, eq=False)
class Prediction(Estimand):
    """A quantity in each row, on the scale (0, 1). The paper's interval takes λ as known."""

    rows: Rows
    quantity: Quantity
    as_in_paper: bool = False

    @property
    def index(self) -> Any:
        return self.rows.index

    def pieces(self, draws: int) -> Iterator[Estimand]:
        return (
            replace(self, rows=self.rows.take(b)) for b in blocks_across(len(self.index), draws)
        )

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self.quantity.value(*self.rows.outputs(theta, self.quantity.roles))

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        theta, root = wald.theta, wald.root
        if len(self.quantity.roles) == 1:
            limits = self._through_link(theta, root, wald.critical(self, alpha))
        elif self.as_in_paper:
            raise BetaLinkError(
                "The paper gives intervals for the beta's mean and dispersion only. Use "
                "interval='delta'."
            )
        else:
            limits = self._through_log_odds(theta, root, wald.critical(self, alpha))
        return around(self.value(theta), limits)

    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        return on_log_odds(values, self.quantity.high)

    def _through_link(self, theta: np.ndarray, root: np.ndarray, z: Any) -> np.ndarray:
        """η ± z·se through the fitted link. The delta method adds what λ does, in units of η."""
        rows, (role,) = self.rows, self.quantity.roles
        eta, psi = rows.arguments(role, theta)
        if self.as_in_paper:
            coefficients = rows.likelihood.layout.in_theta[role].coefficients
            loadings = rows.encoded[role].matrix @ root[coefficients]
        else:
            slopes = rows.jet(role, theta).first
            loadings = rows.gradient(role, [each / slopes[0] for each in slopes]).T @ root
        margin = z * np.linalg.norm(loadings, axis=1)
        ends = np.array([rows.at_eta(role, eta + side * margin, psi) for side in (-1, 1)])
        return np.sort(self.quantity.value(ends), axis=0)

    def _through_log_odds(self, theta: np.ndarray, root: np.ndarray, z: Any) -> np.ndarray:
        """The delta method on the log odds of a quantity that depends on several submodels."""
        _, value, high, _ = self.quantity
        centre, margin = self._margin(lambda each: log_odds(value(*each) / high), theta, root, z)
        return high * special.expit(centre + np.array([-margin, margin]))

    def _margin(
        self, function: Callable[..., np.ndarray], theta: np.ndarray, root: np.ndarray, z: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log odds that are a function of the quantity's outputs, and z times their error."""
        centre, total, each = self._chained(function, theta, root)
        return centre, opened(centre, z * np.linalg.norm(total, axis=0), each)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return self._chained(lambda outputs: self.quantity.value(*outputs), theta, root)[1]

    def _chained(
        self, function: Callable[..., np.ndarray], theta: np.ndarray, root: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """A function of the quantity's outputs, its loadings, and those of each output."""
        rows, roles = self.rows, self.quantity.roles
        outputs = np.array(rows.outputs(theta, roles))
        slopes = central(function, outputs, _STEP * np.eye(len(roles))[..., None]) / _STEP
        loadings = [root.T @ rows.gradient(r, rows.jet(r, theta).first) for r in roles]
        total = np.sum([each * slope for each, slope in zip(loadings, slopes, strict=True)], 0)
        return function(outputs), total, loadings


@dataclass(frozen=True, eq=False)
class QuantileWithMasses(Prediction):
    """On a mass a quantile has no slope, so its limits come from the CDF's (Woodruff, 1952)."""

    q: float = 0.5

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        if self.as_in_paper:
            return super().wald_limits(wald, alpha)
        family, theta, estimate = self.rows.likelihood.family, wald.theta, self.value(wald.theta)
        y, z = np.minimum(estimate, np.nextafter(1.0, 0.0)), wald.critical(self, alpha)
        _, margin = self._margin(lambda o: cdf_log_odds(family.cdf(y, [*o])), theta, wald.root, z)
        levels = special.expit(special.logit(self.q) + np.array([-margin, margin]))
        limits = family.quantile(levels, self.rows.outputs(theta, family.roles))
        return around(estimate, np.where(margin == np.inf, [[0.0], [1.0]], limits))


class NewResponse(Prediction):
    """The mean, with limits for a new y that allow for the mean's own uncertainty."""

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        rows, family, theta, root = self.rows, self.rows.likelihood.family, wald.theta, wald.root
        loadings = rows.gradient(family.roles[0], rows.jet(family.roles[0], theta).first).T @ root
        outputs = family.widened(rows.outputs(theta, family.roles), (loadings**2).sum(axis=1))
        variance = Quantity(family.roles, lambda *each: family.log_variance(each))
        tail = wald.tails(Prediction(rows, variance), alpha)
        levels = np.reshape([tail, 1 - tail], (2, -1))
        return around(self.value(theta), family.quantile(levels, outputs))

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        family = self.rows.likelihood.family
        responses = family.quantile(stratified(len(theta)), self.rows.outputs(theta, family.roles))
        return around(estimate, central_interval(responses, alpha))


def around(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Widen the limits to hold the estimate: a very skewed y has its mean in a tail."""
    return np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def on_log_odds(values: np.ndarray, high: float) -> tuple[np.ndarray, np.ndarray]:
    """log(value/(1 − value/high)), which is a logarithm if there is no limit, and its slope."""
    return np.log(values) - np.log1p(-values / high), 1 / (values * (1 - values / high))


def log_odds(share: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(share, np.finfo(float).tiny, np.nextafter(1.0, 0.0)))


def cdf_log_odds(below: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(below, 1e-300, 1 - 1e-12))


def opened(centre: np.ndarray, margin: np.ndarray, loadings: list[np.ndarray]) -> np.ndarray:
    """Behind an infinite coefficient a share rounds to 0 or 1, and its slope is lost with it."""
    is_open = np.max([np.linalg.norm(each, axis=0) for each in loadings], axis=0) > _OPEN
    return np.where(is_open & (np.abs(centre) > _FLAT), np.inf, margin)


def stratified(draws: int, seed: int = 0) -> np.ndarray:
    """A column of probabilities. It serves every row, so that no row depends on another."""
    return (np.random.default_rng(seed).permutation(draws)[:, None] + 0.5) / draws
