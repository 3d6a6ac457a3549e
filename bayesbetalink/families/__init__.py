"""Families: the distribution of one row's response, given an output from each submodel."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.families.beta.family import Beta
from bayesbetalink.families.interface import Family
from bayesbetalink.families.masses.family import WithMasses
from bayesbetalink.families.masses.inflated import Inflated
from bayesbetalink.families.masses.ordered import Ordered
from bayesbetalink.families.masses.shares import MASSES, places

#: What each value of `boundary=` models y with.
FAMILIES: dict[str, Any] = {
    "error": Beta,
    "squeeze": Beta,
    "ordered": Ordered,
    "inflated": Inflated,
}


class Boundary(NamedTuple):
    """What the user asked for at the limits of the response."""

    name: str
    #: The limits that have a mass; None for those that the sample reaches.
    masses: tuple[str, ...] | None = None

    @classmethod
    def of(cls, name: str, masses: Any, with_terms: Iterable[str] = ()) -> Self:
        """`with_terms` names the masses that were given terms of their own."""
        check_choice("boundary", name, FAMILIES)
        for each in with_terms if name != "inflated" else ():
            raise BetaLinkError(
                f"{each}= gives a mass terms of its own, which only boundary='inflated' has. Pass "
                "that, or leave them out."
            )
        if masses is None:
            return cls(name)
        if not cls(name).has_masses:
            raise BetaLinkError("masses= goes with boundary='ordered' or boundary='inflated'.")
        masses = tuple(masses) if isinstance(masses, list | tuple | set) else (masses,)
        for each in masses:
            check_choice("mass", each, MASSES)
        return cls(name, masses)

    @property
    def has_masses(self) -> bool:
        return issubclass(FAMILIES[self.name], WithMasses)

    def family(self, y: np.ndarray | None) -> Family:
        """For a response on the scale 0 to 1. With none, both limits may be reached."""
        if not self.has_masses:
            return FAMILIES[self.name]()
        reached = [m for m in MASSES if y is None or getattr(places(y), m).any()]
        return FAMILIES[self.name](reached if self.masses is None else self.masses)
