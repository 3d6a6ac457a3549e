"""PyMC's censoring and truncation, which take a continuous variable to have no mass at a bound.

This is our only use of its registries for them.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.truncated import _truncated
from pymc.logprob.rewriting import early_measurable_ir_rewrites_db
from pytensor.graph.rewriting.basic import node_rewriter

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.links import ops


def allow_for_masses(kind: type) -> None:
    """For random variables of this class, which have masses at 0 and 1."""

    @node_rewriter([pt.clip])
    def uncensored_at_one(_: Any, node: Any) -> list[Any] | None:
        """To censor at 1 changes nothing, but PyMC would give 1 the chance of exceeding it."""
        rv, lower, upper = node.inputs
        is_ours = rv.owner is not None and isinstance(rv.owner.op, kind)
        if not is_ours or upper is rv or upper.name == "upper_short_of_one":
            return None
        upper = pt.switch(upper < 1, upper, np.inf)
        upper.name = "upper_short_of_one"
        return [pt.clip(rv, lower, upper)]

    early_measurable_ir_rewrites_db.register(
        "beta_with_masses_censored", uncensored_at_one, "basic", overwrite_existing=True
    )

    @_truncated.register(kind)
    def _(op: Any, lower: Any, *others: Any) -> Any:
        if lower is not None and not ops.is_tensor(lower) and np.any(np.equal(lower, 0)):
            raise BetaLinkError(
                "Truncation at lower=0 would keep the mass there, and leave it out of the total. "
                "Leave out lower=, or for no mass, leave that out of the distribution."
            )
        raise NotImplementedError  # so that PyMC goes on in its general way
