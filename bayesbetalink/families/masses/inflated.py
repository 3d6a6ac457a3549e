"""The inflated beta (Ospina and Ferrari, 2010), in which each mass has a regression of its own."""

from typing import Any

import numpy as np

from bayesbetalink.families.interface import Outputs
from bayesbetalink.families.masses.family import WithMasses
from bayesbetalink.families.masses.shares import Three, inflated
from bayesbetalink.families.roles import DISPERSION, MEAN, ONE, ZERO


class Inflated(WithMasses):
    """Where y lies is a multinomial logit, whose a and b are the masses' own outputs."""

    mass_roles = {"zero": ZERO, "one": ONE}
    loadings = {"zero": (0.0, 1.0), "one": (0.0, 1.0)}
    inside_roles = (MEAN, DISPERSION)
    log_shares = staticmethod(inflated)

    @staticmethod
    def slopes(p: Three, at: Three) -> tuple[Any, Any]:
        return at.zero - p.zero, at.one - p.one

    @staticmethod
    def curvatures(p: Three, at: Three) -> tuple[Any, Any, Any]:
        return p.zero * (p.one + p.inside), -p.zero * p.one, p.one * (p.zero + p.inside)

    def matching(self, logit_mu: float, shares: Three) -> dict[str, float]:
        return {
            "zero": np.log(shares.zero / shares.inside),
            "one": np.log(shares.one / shares.inside),
        }

    def observe(self, name: str, outputs: Outputs, **options: Any) -> Any:
        from bayesbetalink.families.masses.distributions import InflatedBeta

        odds = {f"log_odds_{m}": each for m, each in zip(self.masses, outputs[2:], strict=True)}
        return InflatedBeta(name, logit_mu=outputs[0], log_phi=outputs[1], **odds, **options)
