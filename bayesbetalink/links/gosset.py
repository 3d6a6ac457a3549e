"""Student's t distribution as a link (Koenker and Yoon, 2009)."""

from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.links import ops
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.jet import Jet
from bayesbetalink.links.penalty import Penalty

# A double-exponential rule for an integrand that decays on (0, ∞).
_GRID = np.arange(-3.6, 4.3, 0.15)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _NODES * (1 + np.exp(-_GRID))


def _log_tail_integral(start: Any, nu: Any) -> Any:
    """log ∫ cosh(v)^−ν dv from `start` to ∞, up to a constant, on tensors."""

    def log_cosh(v: Any) -> Any:
        return v + ops.softplus(-2 * v)

    width = 1 / (nu * ops.tanh(start) + ops.sqrt(nu))
    fall = log_cosh(start[..., None] + width[..., None] * _NODES) - log_cosh(start)[..., None]
    total = (ops.exp(-nu[..., None] * fall) * _WEIGHTS).sum(axis=-1)
    return ops.log(total * width) - nu * log_cosh(start)


def _log_tail(x: Any, nu: Any) -> Any:
    """log P(T > x) for x ≥ 0."""
    if not ops.is_tensor(x, nu):
        return np.log(special.stdtr(nu, -x))
    # PyTensor cannot differentiate betainc twice, or at all at x = 0. With T = √ν·sinh(v), the
    # density of v is proportional to cosh(v)^−ν, and quadrature is as smooth as we need.
    import pytensor.tensor as pt

    start = pt.arcsinh(x / ops.sqrt(nu))
    return _log_tail_integral(start, nu) - _log_tail_integral(0 * nu, nu) - np.log(2)


class Gosset(Link):
    """μ = the CDF of Student's t on λ degrees of freedom, at η.

    It is the cauchit at λ = 1 and nears the probit as λ grows. It does not nest the logit, which
    λ ≈ 8 resembles.
    """

    name = "gosset"
    shapes = (
        Shape(
            start=1.0,
            bounds=(0.2, 100.0),
            valid=(0.1, 1e4),
            prior_bounds=(0.5, 100.0),
            prior_median=8.0,
            penalty=Penalty(8.0, 1.5, shift=0.0),
        ),
    )
    nests = {"cauchit": (1.0,)}

    def log_odds(self, eta: Any, nu: Any) -> Any:
        sign = ops.where(eta < 0, -1.0, 1.0)
        log_tail = _log_tail(sign * eta, nu)
        return sign * (ops.log1p(-ops.exp(log_tail)) - log_tail)

    def predictor(self, log_odds: Any, *psi: Any) -> Any:
        (nu,) = psi
        if not isinstance(nu, Jet):
            return super().predictor(log_odds, nu)
        # SciPy's CDF takes no jets, so differentiate log_odds(η(ν), ν) = constant.
        eta = super().predictor(log_odds, nu.value)
        f = self._jet(eta, nu.value)
        (d_eta, d_nu), ((d_eta_eta,), (d_eta_nu, d_nu_nu)) = f.first, f.second
        slope = -d_nu / d_eta
        return nu.chain(eta, slope, -(d_nu_nu + slope * (2 * d_eta_nu + slope * d_eta_eta)) / d_eta)

    def _slope(self, eta: Any, nu: Any, log_odds: Any) -> Any:
        """The t density over μ(1 − μ)."""
        log_density = -(nu + 1) / 2 * np.log1p(eta**2 / nu) - special.betaln(nu / 2, 0.5)
        return np.exp(log_density + ops.softplus(log_odds) + ops.softplus(-log_odds)) / np.sqrt(nu)

    def _jet(self, eta: Any, nu: Any) -> Jet:
        # No closed form exists in ν: fourth-order differences are good to about 1e-9.
        step = 4e-3 * nu
        grid = [nu + k * step for k in range(-2, 3)]
        values = [self.log_odds(eta, each) for each in grid]
        slopes = [self._slope(eta, each, value) for each, value in zip(grid, values, strict=True)]

        def d_nu(f: list[Any]) -> Any:
            return (8 * (f[3] - f[1]) - (f[4] - f[0])) / (12 * step)

        value, slope = values[2], slopes[2]
        d_eta_eta = slope * (slope * np.tanh(value / 2) - (nu + 1) * eta / (nu + eta**2))
        d_nu_nu = (16 * (values[1] + values[3]) - values[0] - values[4] - 30 * value) / 12 / step**2
        return Jet(value, [slope, d_nu(values)], [[d_eta_eta], [d_nu(slopes), d_nu_nu]])
