"""A likelihood together with the data that label it: all that a `BetaModel` is."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.errors import DataError, check_choice
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.choice import likelihood_of
from bayesbetalink.likelihood.interface import Likelihood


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
        return cls(source, likelihood_of(source.design, *links))

    def responding(self, values: np.ndarray, response: Response) -> Self:
        """The same model of another response, which the user gave as these values."""
        likelihood = self.likelihood.responding(response)
        return type(self)(self.source.responding(values, likelihood.design), likelihood)

    @property
    def labels(self) -> pd.Index:
        return _index(tuple(self.likelihood.layout.labels)).view()

    @property
    def description(self) -> str:
        source = self.source
        matrices = " | ".join(role.matrix for role in source.encoders if not role.term)
        if source.formula is None:
            return f"{source.response_label} ~ {matrices}"
        others = (f"{name}={terms!r}" for name, terms in source.formula.others.items())
        return ", ".join([source.formula.text, *others])

    def role(self, name: str) -> Role:
        """A role with a link."""
        roles = {each.role.name: each.role for each in self.likelihood.linked}
        check_choice("submodel", name, roles)
        return roles[name]

    def observed(self) -> Likelihood:
        """The likelihood, for work that needs a response."""
        if not self.source.design.response.is_observed:
            raise DataError("This model has no response. Pass y, such as one from simulate().")
        return self.likelihood
