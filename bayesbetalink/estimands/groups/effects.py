"""The effects of one grouping factor's levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.random_terms import Groups
from bayesbetalink.errors import BetaLinkError, check_choice, unknown
from bayesbetalink.estimands.degrees_of_freedom import Student
from bayesbetalink.estimands.estimand import Estimand, critical_value
from bayesbetalink.estimands.uncertainty import Uncertainty, Wald
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks_across
from bayesbetalink.tables import noted, notes_of


def with_groups(likelihood: Likelihood, what: str) -> Likelihood:
    if not likelihood.design.groups:
        raise BetaLinkError(
            f"{what} needs group terms, and this model has none. Add one, such as (1 | subject)."
        )
    return likelihood


@dataclass(frozen=True, eq=False)
class Effects(Estimand):
    index: Any
    #: The size of θ, and where these lie among the effects that follow it.
    size: int
    positions: np.ndarray
    role: Role

    def value(self, theta: np.ndarray) -> np.ndarray:
        return theta[..., self.size + self.positions]

    def pieces(self, draws: int) -> Iterator[Estimand]:
        for block in blocks_across(len(self.positions), draws):
            yield Effects(self.index[block], self.size, self.positions[block], self.role)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.zeros((root.shape[1], len(self.positions)))

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray | None:
        """As those of their submodel's coefficients, where the effects change scale with λ."""
        if self.role not in wald.scales or not isinstance(wald, Student):
            return None
        loadings, rest = wald.loadings(self)
        own = wald.scales[self.role].path.scaled(
            self.value(wald.theta), loadings, 0, wald.freedom, rest
        )
        return own.limits(critical_value(alpha, own.degrees))

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        return sparse.eye_array(len(theta) - self.size, format="csr")[self.positions]


def _chosen(groups: list[Groups], name: str | None, submodel: str | None) -> Groups:
    """Of a factor that is in several submodels, by default the first."""
    if submodel is not None:
        check_choice("submodel with groups", submodel, dict.fromkeys(g.role.name for g in groups))
        groups = [each for each in groups if each.role.name == submodel]
    names = list(dict.fromkeys(each.name for each in groups))
    if name is None and names[1:]:
        raise BetaLinkError(f"Name the grouping factor: {' or '.join(map(repr, names))}.")
    # lme4 names a nested factor from the inside out, and a series may go by its subjects.
    same = (each for each in groups if {*each.factor.split(":")} == {*str(name).split(":")})
    for each in chain((each for each in groups if name in (None, each.name)), same):
        return each
    raise BetaLinkError(unknown("grouping factor", name, names))


def group_effects(
    likelihood: Likelihood,
    uncertainty: Uncertainty,
    name: str | None,
    submodel: str | None,
    alpha: float,
) -> pd.DataFrame:
    """By level, and then by term if the factor has several."""
    groups = with_groups(likelihood, "group_effects").design.groups
    k = groups.index(own := _chosen(groups, name, submodel))
    start, index = sum(each.size for each in groups[:k]), own.levels
    if own.labels[1:]:
        keys = own.levels.repeat(len(own.labels))
        arrays = [keys.get_level_values(i) for i in range(keys.nlevels)]
        index = pd.MultiIndex.from_arrays([*arrays, pd.Index(own.labels * len(index), name="term")])
    effects = Effects(index, likelihood.layout.size, start + np.arange(own.size), own.role)
    table = uncertainty.table([effects], alpha).set_axis(index)
    notes = [
        f"Effects add to the {own.role.name}'s η, and change scale with λ as the coefficients do."
    ]
    notes *= bool(likelihood.submodel(own.role).free)
    if isinstance(uncertainty, Wald):
        covariance = own.of_a_level(likelihood.covariances(uncertainty.theta)[k])
        if (is_zero := covariance.diagonal() == 0).any():
            table.iloc[np.tile(is_zero, len(own.levels)), 1:] = np.nan
            notes.append("Effects whose sd is estimated at 0 have no errors. Use model.sample().")
    return noted(table, [*notes_of(table), *notes], factor=own.title, terms=list(own.labels))
