"""What a question is about: E[y], or another kind of prediction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.encoders import Encoder
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimands.mixture import quantity_of
from bayesbetalink.families.interface import Quantity
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem


@dataclass(frozen=True, eq=False)
class Target:
    problem: Problem
    kind: str = "mean"
    #: The probability of a quantile.
    q: float | None = None

    def __post_init__(self) -> None:
        kind, q = self.kind, self.q
        check_choice("kind", kind, [*self.problem.likelihood.family.quantities, "quantile"])
        if kind != "quantile" and q is not None:
            raise BetaLinkError(
                f"q has no meaning for kind={kind!r}. Pass kind='quantile' with it."
            )
        if kind == "quantile" and not (isinstance(q, float | np.floating) and 0 < q < 1):
            raise BetaLinkError(
                f"kind='quantile' needs one q between 0 and 1, such as 0.9, not {q!r}."
            )

    @property
    def source(self) -> Source:
        return self.problem.source

    @cached_property
    def quantity(self) -> Quantity:
        design = self.source.design
        return quantity_of(design.family, self.kind, self.q, has_groups=bool(design.groups))

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.quantity.roles

    @property
    def noun(self) -> str:
        if self.kind.startswith("p_"):
            return f"probability of {self.source.limits[self.kind[2:]]:g}"
        if self.kind == "quantile":
            return "median" if self.q == 0.5 else f"{self.q:g} quantile"
        return "mean inside the limits" if self.kind == "beta_mean" else self.kind

    @property
    def depends_on_trials(self) -> bool:
        return self.kind in ("variance", "quantile")

    @property
    def notes(self) -> list[str]:
        """For a question about no particular rows."""
        is_of_y = self.depends_on_trials and self.source.measurement.trials is not None
        return [
            f"The {self.noun} is the underlying proportion's, without binomial noise."
        ] * is_of_y

    # The columns that move it.

    @cached_property
    def columns(self) -> list[str]:
        """The raw ones, but for those that only name groups."""
        return self.source.columns_of(self.roles)

    def encoders(self, name: str) -> dict[Role, Encoder]:
        """Those of the submodels through which a raw column acts."""
        encoders = {role: self.source.encoders[role] for role in self.roles}
        return {role: encoder for role, encoder in encoders.items() if name in encoder.columns}

    def encoders_with(self, name: str) -> list[Encoder]:
        """The same, with those of the random terms."""
        groups = self.source.random_in(self.roles)
        return [*self.encoders(name).values(), *(e for g in groups for e in g.encoders_with(name))]

    def check_column(self, name: str, *, or_grouping: bool = False) -> None:
        if name in self.columns or (or_grouping and name in self.source.grouping_columns):
            return
        if name in self.source.grouping_columns:
            raise BetaLinkError(
                f"Column {name!r} only names groups. Use group_effects() to see what they do, or "
                "predict for each of its levels."
            )
        for role in self.source.encoders:
            if name in self.source.columns_of([role]):
                raise BetaLinkError(
                    f"Column {name!r} is in the {role.name} submodel only, so it does not move the "
                    f"{self.noun}. Pass kind={role.kind!r} to see what it does."
                )
        check_choice(f"column of the {self.roles[0].name} submodel", name, self.columns)

    # From the scale (0, 1) to the user's.

    @property
    def origin(self) -> float:
        return self.source.scale.low if self.quantity.units == 1 else 0.0

    @property
    def unit(self) -> float:
        return self.source.scale.width**self.quantity.units

    def to_user(self, values: Any) -> Any:
        return self.origin + self.unit * values

    def widened(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of differences. Its tests have no units."""
        return table * np.where(table.columns.isin(["df", "pvalue"]), 1.0, self.unit)
