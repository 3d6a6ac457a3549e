"""A free variable with its prior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesbetalink.bayes.priors.defaults import BetaPrior, HalfNormalPrior, NormalPrior

if TYPE_CHECKING:
    from bayesbetalink.bayes.priors.prior import Prior

    AnyPrior = Prior | NormalPrior | HalfNormalPrior | BetaPrior


def marginals(prior: AnyPrior, size: int) -> list[Any]:
    """The prior of each of a variable's elements."""
    if isinstance(prior, NormalPrior | HalfNormalPrior | BetaPrior):
        return [type(prior)(each) for each in np.broadcast_to(prior[0], size).tolist()]
    from bayesbetalink.bayes.priors.univariate import UnivariatePrior

    values = {key: np.broadcast_to(each, size) for key, each in prior.parameters.items()}
    return [
        UnivariatePrior(prior.name, {k: each[j] for k, each in values.items()}) for j in range(size)
    ]


class Block(NamedTuple):
    """`size` is None for a scalar."""

    name: str
    size: int | None
    prior: AnyPrior

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.size is None else (self.size,)

    @property
    def marginals(self) -> list[Any]:
        return marginals(self.prior, self.size or 1)
