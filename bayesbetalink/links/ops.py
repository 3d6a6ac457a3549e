"""Elementary functions for writing a link once.

Each takes NumPy arrays, PyTensor tensors, or the jets that carry derivatives for the MLE, and
returns the same kind. A family of your own is written with these and with `+ - * / **`.
"""

from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np
from scipy import special

from bayesbetalink.links.jet import Jet

__all__ = [
    "arccot",
    "arctanh",
    "exp",
    "expit",
    "expm1",
    "log",
    "log1p",
    "log_ndtr",
    "logit",
    "softplus",
    "sqrt",
    "tanh",
    "where",
]


def is_tensor(*values: Any) -> bool:
    """Whether any value is a PyTensor variable, found without importing PyTensor."""
    return any(map(hasattr, values, repeat("owner")))


def _elementary(
    on_array: Callable[[Any], Any],
    on_tensor: str | Callable[[Any, Any], Any],
    derivatives: Callable[[Any, Any], tuple[Any, Any]],
) -> Callable[[Any], Any]:
    """A function from its NumPy form, its PyTensor form, and (f′, f″) given x and f(x)."""

    def function(x: Any) -> Any:
        if isinstance(x, Jet):
            value = on_array(x.value)
            return x.chain(value, *derivatives(x.value, value))
        if hasattr(x, "owner"):
            import pytensor.tensor as pt

            return getattr(pt, on_tensor)(x) if isinstance(on_tensor, str) else on_tensor(pt, x)
        return on_array(x)

    return function


def _softplus(x: Any) -> Any:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def _expit_derivatives(x: Any, f: Any) -> tuple[Any, Any]:
    rest = special.expit(-x)
    return f * rest, f * rest * (rest - f)


def _log_ndtr_tensor(pt: Any, x: Any) -> Any:
    low, high = pt.switch(x < 0, x, 0.0), pt.switch(x < 0, 0.0, x)
    root = np.sqrt(2.0)
    lower_tail = pt.log(pt.erfcx(-low / root) / 2) - low**2 / 2
    return pt.switch(x < 0, lower_tail, pt.log1p(-pt.erfc(high / root) / 2))


def _log_ndtr_derivatives(x: Any, _: Any) -> tuple[Any, Any]:
    mills = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    return mills, -mills * (x + mills)


exp = _elementary(np.exp, "exp", lambda x, f: (f, f))
expm1 = _elementary(np.expm1, "expm1", lambda x, f: (np.exp(x), np.exp(x)))
log = _elementary(np.log, "log", lambda x, f: (1 / x, -1 / x**2))
log1p = _elementary(np.log1p, "log1p", lambda x, f: (1 / (1 + x), -1 / (1 + x) ** 2))
sqrt = _elementary(np.sqrt, "sqrt", lambda x, f: (0.5 / f, -0.25 / (f * x)))
tanh = _elementary(np.tanh, "tanh", lambda x, f: (1 - f**2, -2 * f * (1 - f**2)))
arctanh = _elementary(np.arctanh, "arctanh", lambda x, f: (1 / (1 - x**2), 2 * x / (1 - x**2) ** 2))
expit = _elementary(special.expit, "sigmoid", _expit_derivatives)
softplus = _elementary(
    _softplus, "softplus", lambda x, f: (special.expit(x), special.expit(x) * special.expit(-x))
)
log_ndtr = _elementary(special.log_ndtr, _log_ndtr_tensor, _log_ndtr_derivatives)
arccot = _elementary(
    lambda x: np.arctan2(1.0, x),
    lambda pt, x: pt.arctan2(1.0, x),
    lambda x, f: (-1 / (1 + x**2), 2 * x / (1 + x**2) ** 2),
)


def logit(p: Any) -> Any:
    """log(p / (1 − p))."""
    return log(p) - log1p(-p)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose elementwise. Keep both branches finite, or PyTensor's gradient may be NaN."""
    if is_tensor(condition, then, otherwise):
        import pytensor.tensor as pt

        return pt.switch(condition, then, otherwise)
    jet = then if isinstance(then, Jet) else otherwise
    if isinstance(jet, Jet):
        return jet.lift(then).pairwise(jet.lift(otherwise), lambda a, b: np.where(condition, a, b))
    return np.where(condition, then, otherwise)


def constant(x: Any) -> Any:
    """The value of `x`, with no derivative passing through it."""
    if is_tensor(x):
        from pytensor.gradient import disconnected_grad

        return disconnected_grad(x)
    return x.value if isinstance(x, Jet) else x
