"""The user's priors as plain values, which can be printed and saved."""

import inspect
from typing import Any

import numpy as np
import pymc as pm

from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.errors import BetaLinkError, check_choice, unknown
from bayesbetalink.precision import in_double


class Prior:
    """A continuous PyMC distribution, by its name and its parameters.

    Examples
    --------
    >>> bbl.Prior("Gamma", alpha=2, beta=1)
    Gamma(alpha=2, beta=1)
    """

    @in_double()
    def __init__(self, name: str, /, **parameters: Any) -> None:
        known = pm.distributions.continuous.__all__
        if name not in known or name in ("Flat", "HalfFlat", "Interpolated"):
            raise BetaLinkError(unknown("proper, continuous distribution", name, known))
        # PyMC would pass over a misspelt parameter in silence.
        signature = inspect.signature(getattr(pm, name).dist).parameters.values()
        takes = [each.name for each in signature if each.name not in ("args", "kwargs", "size")]
        for key in parameters:
            check_choice(f"parameter of {name}", key, takes)
        try:
            self.name = name
            self.parameters = {key: np.array(value, float) for key, value in parameters.items()}
            usable = np.isfinite(
                pm.logp(self.dist(), self.draw((), 0)).eval(mode=INTERPRETED)
            ).all()
            cause = "" if usable else "its density is not finite"
        except (TypeError, ValueError) as error:
            cause = str(error).splitlines()[0].rstrip(".")
        if cause:
            raise BetaLinkError(
                f"pm.{name} does not take {parameters} ({cause}). Pass its parameters as numbers."
            )

    def __repr__(self) -> str:
        def show(value: np.ndarray) -> str:
            return f"{value:g}" if not value.ndim else f"[{', '.join(map(show, value))}]"

        return f"{self.name}({', '.join(f'{key}={show(v)}' for key, v in self.parameters.items())})"

    @in_double()
    def dist(self, **options: Any) -> Any:
        """The unnamed PyMC variable."""
        return getattr(pm, self.name).dist(**self.parameters, **options)

    @in_double()
    def draw(self, shape: tuple[int, ...], random_seed: Any) -> np.ndarray:
        """An array of draws."""
        return pm.draw(self.dist(size=shape or None), random_seed=random_seed, mode=INTERPRETED)
