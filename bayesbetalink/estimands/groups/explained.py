"""The shares of y's variance that the terms and the groups explain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.differences import SOLVED, slopes
from bayesbetalink.estimands.estimand import Estimand, along, short_steps
from bayesbetalink.estimands.groups.effects import with_groups
from bayesbetalink.estimands.groups.members import AVERAGE, Members
from bayesbetalink.estimands.mixture import Mixture
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across
from bayesbetalink.progress import Progress


@dataclass(frozen=True, eq=False)
class Explained(Estimand):
    """Over the observed rows in new groups, Var(y) = terms + groups + rest, on y's own scale."""

    rows: Rows
    members: Members

    @classmethod
    def of(cls, problem: Problem) -> "Explained":
        roles = with_groups(problem.likelihood, "explained_variance").family.roles
        members = Members.of(problem, roles, None, None, AVERAGE)
        assert members is not None
        return cls(Rows.of(problem, None, roles), members)

    @property
    def index(self) -> Any:
        return pd.Index(["marginal_r2", "conditional_r2", "icc"])

    def value(self, theta: np.ndarray) -> np.ndarray:
        design, sums, first = self.rows.likelihood.design, [], None
        shares = np.full(design.rows, design.response.frequencies) / design.nobs
        blocks = blocks_across(len(shares), len(np.atleast_2d(theta)))
        with Progress(len(blocks), "Variances") as progress:
            for block in progress.each(blocks):
                spreads = self.members.take(block).spreads(theta)
                mean, *variances = Mixture.apart(self.rows.take(block), theta, spreads).variances()
                first = mean[..., :1] if first is None else first  # so that equal means give 0
                gaps = mean - first
                sums.append(np.array([gaps, gaps**2, *variances]) @ shares[block])
        gap, square, groups, rest = np.sum(sums, axis=0)
        terms = np.maximum(square - gap**2, 0.0)
        total = terms + groups + rest
        return np.stack([terms / total, (terms + groups) / total, groups / (groups + rest)], -1)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        loadings = along(self, theta, root, short_steps(self.rows.likelihood.layout, root))
        return np.where(self.value(theta) > 0, loadings, np.nan)

    def in_effects(self, theta: np.ndarray) -> Any:
        """The smooths are among the terms."""
        from scipy import sparse

        design = self.rows.likelihood.design
        if not design.smooths:
            return None
        sizes = np.concatenate([each.matrix.std(axis=0) for each in design.smooths])
        axes = np.eye(len(sizes), len(theta), len(theta) - len(sizes))
        own = slopes(self.value, theta, axes, SOLVED / sizes).T
        return sparse.csr_array(np.pad(own, [(0, 0), (design.effects - len(sizes), 0)]))

    def wald_limits(self, wald: Wald, alpha: float) -> np.ndarray:
        """From the log odds, so that they too stay in [0, 1]."""
        share = self.value(wald.theta)
        margin = wald.critical(self, alpha) * wald.errors(self) / (share * (1 - share))
        return special.expit(special.logit(share) + np.array([-margin, margin]))
