"""A likelihood together with the data that label it: all that a `BetaModel` is."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.data.source import Source
from bayesbetalink.errors import DataError, check_choice
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.joint import Likelihood


@lru_cache(maxsize=64)
def _index(labels: tuple[str, ...]) -> pd.Index:
    """Kept, because pandas takes a tenth as long to make an index as a fit takes."""
    return pd.Index(labels)


@dataclass(frozen=True, eq=False)
class Problem:
    source: Source
    likelihood: Likelihood

    @classmethod
    def of(cls, source: Source, *links: Any) -> Self:
        return cls(source, Likelihood.of(source.design, *links))

    @property
    def labels(self) -> pd.Index:
        return _index(tuple(self.likelihood.layout.labels)).view()

    @property
    def description(self) -> str:
        source = self.source
        matrices = " | ".join(role.matrix for role in source.encoders)
        return source.formula.text if source.formula else f"{source.response_name} ~ {matrices}"

    def role(self, name: str) -> Role:
        roles = {role.name: role for role in self.source.encoders}
        check_choice("submodel", name, roles)
        return roles[name]

    def observed(self) -> Likelihood:
        """The likelihood, for work that needs a response."""
        if np.isnan(self.source.design.y[0]):
            raise DataError("This model has no response. Pass y, such as one from simulate().")
        return self.likelihood
