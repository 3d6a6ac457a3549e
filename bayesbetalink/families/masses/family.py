"""What the two families share: y is 0, is 1, or lies inside and then follows the beta.

They differ in how the three shares follow from a and b, the log odds behind the two masses, which
are linear in the outputs.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.interface import Average, Family, Outputs, Quantity, Terms, score_within
from bayesbetalink.families.masses.shares import MASSES, Three, places
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.links import ops

_BETA = Beta()
# A share whose log odds lie beyond this is so flat that the optimiser makes no headway.
_FAR = 10.0


class WithMasses(Family):
    """Its roles are the beta's, and then one for each limit in `masses`."""

    #: The role of each mass, and how its log odds move with logit μ and with that role's output.
    mass_roles: dict[str, Role]
    loadings: dict[str, tuple[float, float]]

    def __init__(self, masses: Sequence[str]) -> None:
        self.masses = tuple(name for name in MASSES if name in masses)
        self.has_atoms = bool(self.masses)
        self.roles = (MEAN, DISPERSION, *(self.mass_roles[name] for name in self.masses))
        self.refusal = "where masses= declares none. Add that limit, or leave masses= out."

    @staticmethod
    @abstractmethod
    def log_shares(a: Any, b: Any) -> Three:
        """One of those in `shares`."""

    @staticmethod
    @abstractmethod
    def slopes(p: Three, at: Three) -> tuple[Any, Any]:
        """Of the log share of the place where y lies, in a and b. p holds the shares."""

    @staticmethod
    @abstractmethod
    def curvatures(p: Three, at: Three) -> tuple[Any, Any, Any]:
        """Minus its second derivatives aa, ab and bb. Linear in `at`, which may be the shares."""

    @abstractmethod
    def matching(self, logit_mu: float, shares: Three) -> dict[str, float]:
        """The output of each mass's role that gives these shares."""

    # From the outputs to the shares.

    @cached_property
    def _moves(self) -> list[dict[Role, float]]:
        """For a and for b, the outputs that it sums with their signs."""
        moves = {
            name: zip((MEAN, self.mass_roles[name]), self.loadings[name], strict=True)
            for name in self.masses
        }
        return [{role: sign for role, sign in moves.get(name, ()) if sign} for name in MASSES]

    def _log_odds(self, outputs: Outputs, roles: Sequence[Role] | None = None) -> list[Any]:
        given = dict(zip(roles or self.roles, outputs, strict=True))
        return [
            sum(given[role] * sign for role, sign in each.items()) if each else np.float64(-np.inf)
            for each in self._moves
        ]

    @np.errstate(all="ignore")
    def shares(self, outputs: Outputs, roles: Sequence[Role] | None = None) -> Three:
        return Three(*map(ops.exp, self.log_shares(*self._log_odds(outputs, roles))))

    # Fitting.

    def allows(self, y: np.ndarray) -> np.ndarray:
        at = places(y)
        return np.any([at.inside, *(getattr(at, name) for name in self.masses)], axis=0)

    def prepare(self, y: np.ndarray) -> np.ndarray:
        at = places(y)
        return np.array([*_BETA.prepare(np.where(at.inside, y, 0.5)), *at])

    def score(self, outputs: Outputs, prepared: Any) -> tuple[Any, list[Any]]:
        return self._with_masses(outputs, Three(*prepared[2:]), *_BETA.score(outputs, prepared))[:2]

    def _with_masses(
        self, outputs: Outputs, at: Three, llf: Any, u: Any
    ) -> tuple[Any, list[Any], Three]:
        """ℓ and u from the beta's, which may be NaN in a row at a mass; and the shares."""
        zero, one, inside = logs = self.log_shares(*self._log_odds(outputs))
        llf, p = (
            np.where(at.inside, inside + llf, np.where(at.zero, zero, one)),
            Three(*map(np.exp, logs)),
        )
        score: dict[Role, Any] = dict.fromkeys(self.roles, 0.0)
        score[MEAN], score[DISPERSION] = (np.where(at.inside, each, 0.0) for each in u)
        for moves, slope in zip(self._moves, self.slopes(p, at), strict=True):
            for role, sign in moves.items():
                score[role] = score[role] + sign * slope
        return np.where(np.isnan(inside), -np.inf, llf), list(score.values()), p

    def terms(self, outputs: Outputs, prepared: np.ndarray) -> Terms:
        at, beta, roles = Three(*prepared[2:]), _BETA.terms(outputs, prepared), self.roles
        llf, score, p = self._with_masses(outputs, at, beta.llf, beta.score)
        information = np.zeros((2, len(roles), len(roles), len(llf)))
        # The expected information is the observed one with the shares in place of y's own place.
        for W, of_beta, where in zip(information, beta.information, (p, at), strict=True):
            np.multiply(of_beta, where.inside, out=W[:2, :2])
            W[:2, :2, where.inside < 1e-200] = 0.0
            aa, ab, bb = self.curvatures(p, where)
            for i, j, curvature in ((0, 0, aa), (0, 1, ab), (1, 0, ab), (1, 1, bb)):
                for (k, sign), (m, other) in product(
                    self._moves[i].items(), self._moves[j].items()
                ):
                    W[roles.index(k), roles.index(m)] += sign * other * curvature
        return Terms(llf, np.array(score), information)

    def guess(self, y: np.ndarray, earlier: Outputs, average: Average, by_row: bool) -> np.ndarray:
        if len(earlier) >= 2:
            return np.full(y.shape, self.constant_outputs(y, average)[len(earlier)])
        inside, within = places(y).inside, _within(y, average)
        guess = _BETA.guess(np.where(inside, y, within(y)), earlier, within, by_row)
        return np.where(inside, guess, within(guess))

    def constant_outputs(self, y: np.ndarray, average: Average) -> Outputs:
        logit_mu, log_phi = _BETA.constant_outputs(y, _within(y, average))
        # Half a row in each place keeps every share above 0.
        counts = np.array([average(at) * y.shape[-1] + 0.5 for at in places(y)])
        outputs = self.matching(logit_mu, Three(*counts / counts.sum(axis=0)))
        return [logit_mu, log_phi, *(outputs[name] for name in self.masses)]

    def rough_information(self, outputs: Outputs) -> Outputs:
        masses = (special.expit(each) * special.expit(-each) for each in outputs[2:])
        return [*_BETA.rough_information(outputs[:2]), *masses]

    def moderated(self, outputs: Outputs) -> Outputs:
        pairs = zip(self.roles, outputs, strict=True)
        return [each if role is DISPERSION else np.clip(each, -_FAR, _FAR) for role, each in pairs]

    # After a fit.

    @property
    def quantities(self) -> dict[str, Quantity]:
        of_mean = tuple(role for role in self.roles if role is not DISPERSION)
        moving = tuple(r for r in self.roles if any(r in each for each in self._moves))

        def mean(*outputs: Any) -> Any:
            shares = self.shares(outputs, of_mean)
            return shares.inside * ops.expit(outputs[0]) + shares.one

        def share(name: str) -> Quantity:
            if name not in self.masses:
                return Quantity((MEAN,), np.zeros_like)
            return Quantity(moving, lambda *outputs: getattr(self.shares(outputs, moving), name))

        return _BETA.quantities | {
            "mean": Quantity(of_mean, mean, units=1),
            "variance": Quantity(
                self.roles, lambda *o: np.exp(self.log_variance(o)), 0.25, units=2
            ),
            "beta_mean": _BETA.quantities["mean"],
            **{f"p_{name}": share(name) for name in MASSES},
        }

    def log_variance(self, outputs: Outputs) -> np.ndarray:
        (zero, one, inside), t = self.shares(outputs), outputs[0]
        # Within the beta, and between each two places: no term is negative, so nothing cancels.
        spread = zero * special.expit(t) ** 2 + one * special.expit(-t) ** 2
        return np.log(inside * (np.exp(_BETA.log_variance(outputs[:2])) + spread) + zero * one)

    def cdf(self, y: np.ndarray, outputs: Outputs) -> np.ndarray:
        zero, _, inside = self.shares(outputs)
        return np.where(y < 1, zero + inside * _BETA.cdf(y, outputs[:2]), 1.0)

    @np.errstate(all="ignore")
    def quantile(self, q: Any, outputs: Outputs) -> np.ndarray:
        zero, one, inside = self.shares(outputs)
        within = _BETA.quantile(np.clip((q - zero) / inside, 0, 1), outputs[:2])
        return np.where((q <= zero) & (zero > 0), 0.0, np.where(1 - q < one, 1.0, within))

    def normal_score(self, y: np.ndarray, outputs: Outputs, uniform: np.ndarray) -> np.ndarray:
        (zero, one, inside), at = self.shares(outputs), places(y)
        within = _BETA.normal_score(np.where(at.inside, y, 0.5), outputs[:2], uniform)
        below = np.where(at.inside, zero + inside * special.ndtr(within), 0.0)
        above = np.where(at.inside, one + inside * special.ndtr(-within), 0.0)
        below, above = (
            np.where(at.one, zero + inside, below),
            np.where(at.zero, one + inside, above),
        )
        return score_within(below, np.select([at.zero, at.one], [zero, one]), above, uniform)

    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray:
        (zero, one, _), within = self.shares(outputs), _BETA.draw(outputs[:2], rng)
        uniform = rng.random(within.shape)
        return np.where(uniform < zero, 0.0, np.where(1 - uniform <= one, 1.0, within))

    def chance_of_rounding(self, outputs: Outputs) -> np.ndarray:
        return self.shares(outputs).inside * _BETA.chance_of_rounding(outputs[:2])

    def widened(self, outputs: Outputs, variance: np.ndarray) -> Outputs:
        return [*_BETA.widened(outputs[:2], variance), *outputs[2:]]


def _within(y: np.ndarray, average: Average) -> Average:
    """The mean over the observations that lie inside."""
    inside = places(y).inside
    return lambda values: average(np.where(inside, values, 0.0)) / average(inside)
