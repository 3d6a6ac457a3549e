"""What the family can predict of any rows, and a new response in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special

from bayesbetalink.differences import EXACT, slope, slopes
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands.estimand import Estimand, along, central_interval, short_steps
from bayesbetalink.estimands.groups.members import Members
from bayesbetalink.estimands.mixture import Mixture, log_odds
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.families.interface import Quantity
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.memory import blocks_across

_SIDES = np.array([[-1.0], [1.0]])
# A standard error of η that says nothing, and log odds near enough to a limit to round.
_OPEN, _FLAT = 100.0, 15.0


@dataclass(frozen=True, eq=False)
class Prediction(Estimand):
    """A function of each row's `Mixture`, on the scale (0, 1)."""

    rows: Rows
    #: None where no random terms move the quantity.
    members: Members | None
    quantity: Quantity
    #: The paper's interval takes λ as known.
    as_in_paper: bool = False

    @property
    def index(self) -> Any:
        return self.rows.index

    def pieces(self, draws: int) -> Iterator[Estimand]:
        return map(self.take, blocks_across(len(self.index), draws))

    def take(self, block: slice) -> Self:
        members = self.members and self.members.take(block)
        return replace(self, rows=self.rows.take(block), members=members)

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self.quantity.value(self._mixture(theta))

    def _mixture(self, theta: np.ndarray) -> Mixture:
        return Mixture.of(self.rows, theta, self.members.spreads(theta) if self.members else {})

    def _of(self, function: Callable[[Mixture], np.ndarray]) -> "Prediction":
        return Prediction(self.rows, self.members, self.quantity._replace(value=function))

    def _nudged(self, theta: np.ndarray, role: Role, nudge: Any) -> np.ndarray:
        """Its value with this added to one η."""
        rows = self.rows
        if self.members is not None:
            spreads = self.members.spreads(theta)
            return self.quantity.value(Mixture.of(rows.shifted(nudge, role), theta, spreads))
        eta, psi = rows.arguments(role, theta)
        output = rows.at_eta(role, eta + nudge, psi)
        return self.quantity.value(Mixture(rows, {role: output}))

    # Slopes.

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        """With one node, θ acts through a few outputs, whose own slopes are known."""
        rows = self.rows
        if self.members is not None:
            return along(self, theta, root, short_steps(rows.likelihood.layout, root))
        given = self._mixture(theta).given

        def value(outputs: np.ndarray) -> np.ndarray:
            moved = dict(zip(given, outputs, strict=True))
            return self.quantity.value(Mixture(rows, moved))

        rises = slopes(value, np.array([*given.values()]), np.eye(len(given))[..., None], EXACT)
        loadings = (root.T @ rows.gradient(role, rows.jet(role, theta).first) for role in given)
        return np.sum([each * rise for each, rise in zip(loadings, rises, strict=True)], axis=0)

    def in_effects(self, theta: np.ndarray) -> Any:
        if self.members is None:
            return None
        return self.members.gradient(theta, {r: self._rise(theta, r) for r in self.members.roles})

    def _rise(self, theta: np.ndarray, role: Role) -> np.ndarray:
        return slope(partial(self._nudged, theta, role), EXACT)

    # Limits.

    def straightened(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        return on_log_odds(values, self.quantity.high)

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        """η ± z·se through the fitted link; or with several submodels, the same in the log odds."""
        theta, (roles, value, high, _) = wald.theta, self.quantity
        if len(roles) > 1 and self.as_in_paper:
            raise BetaLinkError(
                "The paper gives intervals for the beta's mean and dispersion only. Use "
                "interval='delta'."
            )
        z = wald.critical(self, alpha)
        if len(roles) == 1:
            nudges = _SIDES * z * self._error_in_eta(wald)
            limits = np.sort([self._nudged(theta, roles[0], nudge) for nudge in nudges], axis=0)
        else:
            centre, margin = self._margin(lambda each: log_odds(value(each) / high), wald, z)
            limits = high * special.expit(centre + _SIDES * margin)
        return around(self.value(theta), limits)

    def _error_in_eta(self, wald: Wald) -> np.ndarray:
        """How far η would have to move, to move its parameter by its standard error."""
        rows, role = self.rows, self.quantity.roles[0]
        if self.members is not None:
            mean = self._of(_logit_of_mean if role is MEAN else self._straight)
            return wald.errors(mean) / np.abs(mean._rise(wald.theta, role))
        if self.as_in_paper:
            return self._errors_given_shapes(wald, role)
        first = rows.jet(role, wald.theta).first
        loadings = rows.gradient(role, [each / first[0] for each in first]).T @ wald.root
        return np.linalg.norm(loadings, axis=1)

    def _straight(self, mixture: Mixture) -> np.ndarray:
        return self.straightened(self.quantity.value(mixture))[0]

    def _errors_given_shapes(self, wald: Wald, role: Role) -> np.ndarray:
        coefficients = self.rows.likelihood.layout.in_theta[role].coefficients
        return np.linalg.norm(self.rows.encoded[role].matrix @ wald.root[coefficients], axis=1)

    def _margin(
        self, function: Callable[[Mixture], np.ndarray], wald: Wald, z: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some log odds, and z times their error."""
        odds = self._of(function)
        centre, margin = odds.value(wald.theta), z * wald.errors(odds)
        # Behind an infinite coefficient a share rounds to 0 or 1, and its slope is lost with it.
        if (is_flat := np.abs(centre) > _FLAT).any():
            errors = [self._errors_given_shapes(wald, role) for role in self.rows.encoded]
            margin = np.where(is_flat & (np.max(errors, axis=0) > _OPEN), np.inf, margin)
        return centre, margin


def _logit_of_mean(mixture: Mixture) -> np.ndarray:
    sides = mixture.average(lambda outputs: special.expit(_SIDES[..., None] * outputs[0]))
    return np.log(sides[1]) - np.log(sides[0])


@dataclass(frozen=True, eq=False)
class Quantile(Prediction):
    """On a mass or a count it has no slope, and with groups each value is a search.

    There its limits come from the CDF's (Woodruff, 1952).
    """

    q: float = 0.5

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        has_steps = self.rows.likelihood.family.masses or self.rows.trials is not None
        if self.as_in_paper or not (self.members or has_steps):
            return super().wald_limits(wald, alpha)
        estimate = self.value(wald.theta)
        y = np.minimum(estimate, np.nextafter(1.0, 0.0))
        if self.rows.trials is not None:  # at n of n, the CDF is 1 whatever θ
            y = np.minimum(y, 1 - 1 / self.rows.trials)

        def odds(mixture: Mixture) -> np.ndarray:
            return special.logit(np.clip(mixture.cdf(y), 1e-300, 1 - 1e-12))

        _, margin = self._margin(odds, wald, wald.critical(self._of(odds), alpha))
        levels = special.expit(special.logit(self.q) + _SIDES * margin)
        limits = self._mixture(wald.theta).quantile(levels)
        return around(estimate, np.where(margin == np.inf, [[0.0], [1.0]], limits))


class NewResponse(Prediction):
    """The mean, with limits for a new y that allow for the mean's own uncertainty."""

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        tail = wald.tails(self._of(Mixture.log_variance), alpha)
        levels = np.reshape([tail, 1 - tail], (2, -1))
        return around(self.value(wald.theta), self._widened(wald).quantile(levels))

    def _widened(self, wald: Wald) -> Mixture:
        """The mean's error joins the spread of the groups, or else the family's dispersion."""
        rows, family, theta = self.rows, self.rows.likelihood.family, wald.theta
        if self.members is not None:
            spreads = self.members.spreads(theta)
            shift, sd = spreads.get(MEAN, (0.0, 0.0))
            wider = shift, np.hypot(sd, self._error_in_eta(wald))
            return Mixture.of(rows, theta, {**spreads, MEAN: wider})
        loadings = rows.gradient(MEAN, rows.jet(MEAN, theta).first).T @ wald.root
        outputs = family.widened(self._mixture(theta).outputs(), (loadings**2).sum(axis=1))
        return Mixture(rows, dict(zip(family.roles, outputs, strict=False)))

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        seeds = {MEAN: 1, DISPERSION: 3}
        points = {role: special.ndtri(_stratified(len(theta), k)) for role, k in seeds.items()}
        outputs = self._mixture(theta).outputs(points)
        family = self.rows.likelihood.family
        responses = family.quantile(_stratified(len(theta), seed=0), outputs[: len(family.roles)])
        if (n := self.rows.trials) is not None:
            from scipy.stats import binom

            responses = binom.ppf(_stratified(len(theta), seed=2), n, responses) / n
        return around(estimate, central_interval(responses, alpha))


def around(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Widen the limits to hold the estimate: a very skewed y has its mean in a tail."""
    return np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def on_log_odds(values: np.ndarray, high: float) -> tuple[np.ndarray, np.ndarray]:
    """log(value/(1 − value/high)), which is a logarithm if there is no limit, and its slope."""
    return np.log(values) - np.log1p(-values / high), 1 / (values * (1 - values / high))


def _stratified(draws: int, seed: int) -> np.ndarray:
    """A column of probabilities. It serves every row, so that no row depends on another."""
    return (np.random.default_rng(seed).permutation(draws)[:, None] + 0.5) / draws
