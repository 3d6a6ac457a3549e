"""The prior of one number, as formulas for arrays, symbols and first-order jets."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesbetalink.autodiff.graphs import replay
from bayesbetalink.links.jet import Jet
from bayesbetalink.precision import in_double


class UnivariatePrior(NamedTuple):
    """A PyMC distribution with scalar parameters. Its formulas are read off PyMC's own graphs.

    A point is a value on the unbounded scale on which PyMC samples it.
    """

    name: str
    parameters: Mapping[str, float]

    def log_density(self, value: Any) -> Any:
        return self._evaluate("log_density", value)

    def from_point(self, x: Any) -> tuple[Any, Any]:
        """The value, and the log of its slope in x."""
        return self._evaluate("backward", x), self._evaluate("log_jacobian", x)

    def to_point(self, value: Any) -> Any:
        return self._evaluate("forward", value)

    def _evaluate(self, formula: str, x: Any) -> Any:
        limits = tuple((key, v if np.isinf(v) else None) for key, v in self.parameters.items())
        inputs, formulas = _graphs(self.name, limits)
        numbers = [x.value if isinstance(x, Jet) else x, *self.parameters.values()]
        known = dict(zip(inputs, numbers, strict=True))
        if not isinstance(x, Jet):
            return replay(formulas[formula][:1], known)[0]
        value, slope = replay(formulas[formula], known)
        return x.chain(value, slope, bend=np.nan)


@cache
@in_double()
def _graphs(
    name: str, limits: tuple[tuple[str, float | None], ...]
) -> tuple[list[Any], dict[str, list[Any]]]:
    """The argument and the parameters; and each formula of them, with its slope.

    An infinite parameter is a constant, by which PyMC sees that a side has no bound.
    """
    x = pt.dscalar("x")
    parameters = {key: pt.dscalar(key) if v is None else pt.constant(v) for key, v in limits}
    with pm.Model(model=None) as model:
        variable = getattr(pm, name)("variable", **parameters)
    formulas = {"backward": x, "forward": x, "log_jacobian": 0 * x}
    if transform := model.rvs_to_transforms[variable]:
        methods = transform.backward, transform.forward, transform.log_jac_det
        formulas = {k: f(x, *variable.owner.inputs) for k, f in zip(formulas, methods, strict=True)}
    formulas["log_density"] = pm.logp(variable, x)
    slopes = {k: pytensor.grad(f, x, disconnected_inputs="ignore") for k, f in formulas.items()}
    return [x, *parameters.values()], {key: [formulas[key], slopes[key]] for key in formulas}
