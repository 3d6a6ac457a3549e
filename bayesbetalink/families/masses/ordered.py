"""The ordered beta (Kubinec, 2023): P(0) = expit(c₀ − logit μ) and P(1) = expit(logit μ − c₁)."""

from typing import Any

from scipy import special

from bayesbetalink.families.interface import Outputs
from bayesbetalink.families.masses.family import WithMasses
from bayesbetalink.families.masses.shares import Three, ordered
from bayesbetalink.families.roles import CUT_ONE, CUT_ZERO, DISPERSION


class Ordered(WithMasses):
    """a = c₀ − logit μ and b = logit μ − c₁, so the cuts are in order where a + b < 0."""

    mass_roles = {"zero": CUT_ZERO, "one": CUT_ONE}
    loadings = {"zero": (-1.0, 1.0), "one": (1.0, -1.0)}
    inside_roles = (DISPERSION,)
    mean_moves_masses = True
    log_shares = staticmethod(ordered)

    @staticmethod
    def slopes(p: Three, at: Three) -> tuple[Any, Any]:
        crowding = _crowding(p)
        return (
            at.zero * (p.one + p.inside) - at.inside * (p.zero + crowding),
            at.one * (p.zero + p.inside) - at.inside * (p.one + crowding),
        )

    @staticmethod
    def curvatures(p: Three, at: Three) -> tuple[Any, Any, Any]:
        crowding = _crowding(p)
        shared = at.inside * (crowding * (1 + crowding))
        return (
            (at.zero + at.inside) * (p.zero * (p.one + p.inside)) + shared,
            shared,
            (at.one + at.inside) * (p.one * (p.zero + p.inside)) + shared,
        )

    def matching(self, logit_mu: float, shares: Three) -> dict[str, float]:
        zero, one = special.logit([shares.zero, shares.one])
        return {"zero": logit_mu + zero, "one": logit_mu - one}

    def observe(self, name: str, outputs: Outputs, **options: Any) -> Any:
        from bayesbetalink.families.masses.distributions import OrderedBeta

        cuts = {f"cut_{mass}": each for mass, each in zip(self.masses, outputs[2:], strict=True)}
        return OrderedBeta(name, logit_mu=outputs[0], log_phi=outputs[1], **cuts, **options)


def _crowding(p: Three) -> Any:
    """How fast the log of the share inside falls as the cuts close in on each other."""
    return p.zero * p.one / (p.inside + 1e-300)  # far into a mass, both are 0
