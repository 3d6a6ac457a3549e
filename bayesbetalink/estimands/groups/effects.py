"""The effects of one grouping factor's levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimands.degrees_of_freedom import Student
from bayesbetalink.estimands.estimand import Estimand, critical_value
from bayesbetalink.estimands.uncertainty import Uncertainty, Wald
from bayesbetalink.families.roles import MEAN
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.memory import blocks_across
from bayesbetalink.tables import noted, notes_of


def with_groups(likelihood: Likelihood, what: str) -> Likelihood:
    if not likelihood.design.random_terms:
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

    def value(self, theta: np.ndarray) -> np.ndarray:
        return theta[..., self.size + self.positions]

    def pieces(self, draws: int) -> Iterator[Estimand]:
        for block in blocks_across(len(self.positions), draws):
            yield Effects(self.index[block], self.size, self.positions[block])

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return np.zeros((root.shape[1], len(self.positions)))

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray | None:
        """As those of the mean's coefficients, where the effects change scale with λ."""
        if MEAN not in wald.scales or not isinstance(wald, Student):
            return None
        loadings, rest = wald.loadings(self)
        own = wald.scales[MEAN].path.scaled(self.value(wald.theta), loadings, 0, wald.freedom, rest)
        return own.limits(critical_value(alpha, own.degrees))

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        return sparse.eye_array(len(theta) - self.size, format="csr")[self.positions]


def group_effects(
    likelihood: Likelihood, uncertainty: Uncertainty, name: str | None, alpha: float
) -> pd.DataFrame:
    """By level, and then by term if the factor has several."""
    marginal = with_groups(likelihood, "group_effects")
    groups = marginal.design.random_terms
    names = [each.name for each in groups]
    if name is None and names[1:]:
        raise BetaLinkError(f"Name the grouping factor: {' or '.join(map(repr, names))}.")
    # lme4 names a nested factor from the inside out.
    same = [each for each in names if {*each.split(":")} == {*str(name).split(":")}]
    name = names[0] if name is None else (*same, name)[0]
    check_choice("grouping factor", name, names)
    own = groups[k := names.index(name)]
    start, index = sum(each.size for each in groups[:k]), own.levels
    if own.labels[1:]:
        keys = own.levels.repeat(len(own.labels))
        arrays = [keys.get_level_values(i) for i in range(keys.nlevels)]
        index = pd.MultiIndex.from_arrays([*arrays, pd.Index(own.labels * len(index), name="term")])
    effects = Effects(index, likelihood.layout.size, start + np.arange(own.size))
    table = uncertainty.table([effects], alpha).set_axis(index)
    notes = ["Effects add to the mean's η, and change scale with λ as the coefficients do."]
    notes *= bool(likelihood.submodels[0].free)
    if isinstance(uncertainty, Wald):
        covariance = marginal.covariances(uncertainty.theta)[k]
        if (is_zero := covariance.diagonal() == 0).any():
            table.iloc[np.tile(is_zero, len(own.levels)), 1:] = np.nan
            notes.append("Effects whose sd is estimated at 0 have no errors. Use model.sample().")
    return noted(table, [*notes_of(table), *notes], factor=name, terms=list(own.labels))
