"""Compound functions that stay accurate at their removable singularities and in their tails."""

from collections.abc import Callable, Sequence
from math import factorial, log
from typing import Any

import numpy as np

from bayesbetalink.links import ops
from bayesbetalink.links.jet import Jet

# Past ±TAIL, 1 + e^|x| is e^|x| to the last bit, and e^(4·TAIL) in a Hessian does not overflow.
TAIL = 100.0
# Inside this radius nine terms are exact; outside it a second derivative loses under 1e-11.
_SERIES_RADIUS = 0.01
_ORDERS = range(9)


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Horner's rule, lowest power first."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _patched(direct: Callable[[Any], Any], series: Sequence[float]) -> Callable[[Any], Any]:
    """`direct` away from zero, and its power series near zero."""

    def function(x: Any) -> Any:
        small = (x < _SERIES_RADIUS) & (x > -_SERIES_RADIUS)
        near = polynomial(ops.where(small, x, 0.0), series)
        return ops.where(small, near, direct(ops.where(small, 0.5, x)))

    def dispatch(x: Any) -> Any:
        if isinstance(x, Jet):
            f = function(*Jet.variables(x.value))
            return x.chain(f.value, f.first[0], f.second[0][0])
        # Only derivatives cancel near zero: the value itself is exact everywhere but at zero.
        return function(x) if ops.is_tensor(x) else np.where(x == 0, series[0], direct(x))

    return dispatch


log1p_ratio = _patched(lambda x: ops.log1p(x) / x, [(-1) ** k / (k + 1) for k in _ORDERS])
expm1_ratio = _patched(lambda x: ops.expm1(x) / x, [1 / factorial(k + 1) for k in _ORDERS])
# These two take the square of the argument: atanh(√x)/√x and tanh(√x)/√x.
arctanh_ratio = _patched(
    lambda x: ops.arctanh(ops.sqrt(x)) / ops.sqrt(x), [1 / (2 * k + 1) for k in _ORDERS]
)
tanh_ratio = _patched(
    lambda x: ops.tanh(ops.sqrt(x)) / ops.sqrt(x),
    [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075],
)


def clip_tails(x: Any) -> Any:
    """x, held inside ±TAIL."""
    if isinstance(x, np.ndarray):
        return np.minimum(np.maximum(x, -TAIL), TAIL)
    return ops.where(x > TAIL, TAIL, ops.where(x < -TAIL, -TAIL, x))


def log_expm1(x: Any) -> Any:
    """log(e^x − 1), for x > 0."""
    return x + ops.log(-ops.expm1(-x))


def log_expm1_exp(x: Any) -> Any:
    """log(e^(e^x) − 1): the log odds of a probability whose cloglog is x."""
    inner = clip_tails(x)
    return log_expm1(ops.exp(inner)) + (x - inner)


def log_softplus(x: Any) -> Any:
    """log log(1 + e^x): the cloglog of a probability whose log odds are x."""
    inner = ops.where(x < -TAIL, -TAIL, x)
    return ops.log(ops.softplus(inner)) + (x - inner)


def log_phi_from_sigma(logit_sigma: Any) -> Any:
    """log φ = log((1 − σ²)/σ²), from logit σ."""
    if isinstance(logit_sigma, Jet):
        total = 2 + np.exp(-logit_sigma.value)
        rest = 2 / total
        return logit_sigma.chain(np.log(total) - logit_sigma.value, rest - 2, rest - rest * rest)
    return log(2) - logit_sigma + ops.softplus(-logit_sigma - log(2))


def logit_sigma_from_phi(log_phi: Any) -> Any:
    """logit σ, where σ = (1 + φ)^(−1/2), from log φ."""
    return -log_expm1_exp(log_softplus(log_phi) - log(2))
