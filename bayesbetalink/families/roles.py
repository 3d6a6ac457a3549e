"""Roles: what each submodel is for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bayesbetalink.links import Link, Logit, LogPrecision
from bayesbetalink.links.stable import log_phi_from_sigma, logit_sigma_from_phi


def _unchanged(log_odds: Any) -> Any:
    return log_odds


@dataclass(frozen=True)
class Role:
    """A submodel's names, the scale of its output, and its default prior.

    A link gives the log odds of a parameter in (0, 1). The output is what the family takes.
    """

    name: str
    #: What its coefficients, its parameter and its matrix are called.
    symbol: str
    parameter: str
    greek: str
    matrix: str
    #: The sd of the default prior on its standardised slopes.
    slope_sd: float
    #: The link under which the output is η itself.
    own_link: type[Link] = Logit
    #: Between the log odds and the output, for arrays, tensors and jets.
    to_output: Callable[[Any], Any] = field(default=_unchanged, repr=False)
    to_log_odds: Callable[[Any], Any] = field(default=_unchanged, repr=False)
    #: −1 if the output falls as the log odds rise.
    direction: int = 1
    #: Whether it can take a row's variance to 0, where ℓ is infinite.
    can_collapse: bool = False
    #: Whether the user chooses its link. A mass's role has none: its output is its η.
    has_link: bool = True
    #: The label of its one coefficient, if it takes no terms.
    term: str = ""
    #: For a role without a link, the centre of the default prior on its level: this much, plus
    #: that many times the log odds of the mean's anchor.
    centre: tuple[float, float] = (0.0, 0.0)

    @property
    def dimension(self) -> str:
        """What its coefficients run over. Roles with a `term` share one variable."""
        return f"{self.symbol if self.term else self.name}_term"

    @property
    def kind(self) -> str:
        """The kind of prediction that shows it."""
        return self.name if self.has_link else f"p_{self.name}"

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> str:
        """It is pickled as its name here, so that `is` still tells which role it is."""
        return self.name.upper()


#: Its output is logit μ.
MEAN = Role("mean", "beta", "mu", "μ", "X", slope_sd=1.5)
#: Its output is log φ, where φ = (1 − σ²)/σ².
DISPERSION = Role(
    "dispersion",
    "gamma",
    "sigma",
    "σ",
    "Z",
    slope_sd=1.0,
    own_link=LogPrecision,
    to_output=log_phi_from_sigma,
    to_log_odds=logit_sigma_from_phi,
    direction=-1,
    can_collapse=True,
)

#: Their outputs are log(P(0)/P(inside)) and log(P(1)/P(inside)).
ZERO, ONE = (
    Role(name, name, name, "", f"X_{name}", slope_sd=1.5, has_link=False, centre=(-2.0, 0.0))
    for name in ("zero", "one")
)
#: Their outputs are the ordered beta's cuts, on the scale of logit μ.
CUT_ZERO, CUT_ONE = (
    Role(
        f"cut_{name}",
        "cut",
        f"cut_{name}",
        "",
        f"X_cut_{name}",
        slope_sd=1.5,
        has_link=False,
        term=name,
        centre=(distance, 1.0),
    )
    for name, distance in (("zero", -3.0), ("one", 3.0))
)
