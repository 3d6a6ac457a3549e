"""How many rows or clusters a sandwich covariance rests on, and what cannot follow it."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import first_few, name_rows
from bayesbetalink.frequentist.survey import DesignDegrees
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import information_root, interior, padded
from bayesbetalink.likelihood.estimate import PINNED, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.restricted.penalty import penalty_at
from bayesbetalink.memory import blocks_across

# The clusters of most leverage are counted one by one, and the others as equal.
_COUNTED = 200
# With fewer effective clusters than this, a sandwich gives under half the true error.
_LEAST = 1.8
# A direction in which the sandwich keeps less of the model's error has no residuals.
_NOTHING = 1e-4


class EffectiveClusters(NamedTuple):
    """A sandwich is a sum over clusters, or rows, and is as uncertain as they are few.

    If each holds the share m of an estimate's variance under the model, they count as 1/Σm²
    (Carter, Schnepel & Steigerwald, 2017). t has one degree of freedom fewer.
    """

    #: The sandwich's root, and the matrix that takes loadings on it to those on the model's.
    errors: np.ndarray
    to_model: np.ndarray
    #: Each counted cluster's share of the information, and how many are like it.
    shares: np.ndarray
    copies: np.ndarray
    #: The projection on the directions that leave no residual, as tied responses do.
    unseen: np.ndarray
    clusters: float
    #: For each counted cluster, its number or its row's.
    which: np.ndarray
    #: The root of any penalty's share, which no cluster holds.
    penalty: np.ndarray

    @classmethod
    def of(
        cls, likelihood: Likelihood, estimate: Estimate, root: np.ndarray, groups: Clusters | None
    ) -> Self | None:
        """None if there is no covariance."""
        slopes = np.zeros(len(root))
        if likelihood.is_penalised:
            spared = [status in PINNED for status in estimate.status]
            slopes = penalty_at(likelihood.layout, estimate.x, spared).slopes
        information = padded(estimate.evaluation.expected, estimate) + np.diag(slopes**2)
        model = information_root(information, interior(likelihood.layout, estimate))
        if not (np.isfinite(model).all() and np.isfinite(root).all()):
            return None
        kept = np.linalg.lstsq(model, np.linalg.solve(likelihood.layout.to_theta, root))[0]
        axes, lengths, _ = np.linalg.svd(kept)
        unseen = axes[:, lengths < _NOTHING]
        by_row = likelihood.given(estimate.theta_u).information_factors(estimate.x)
        factors = np.array([model.T @ each for each in by_row])
        rows = factors.shape[-1]
        codes = np.arange(rows) if groups is None else groups.codes
        copies = np.full(
            codes.max() + 1, likelihood.response.frequencies if groups is None else 1.0
        )
        leverage = np.bincount(codes, (factors**2).sum(axis=(0, 1))) / copies
        which = np.argsort(-leverage, kind="stable")[:_COUNTED]
        members = (np.hstack([*factors[..., codes == each]]) for each in which)
        shares = np.array([each @ each.T for each in members])
        to_model, total = np.linalg.pinv(kept).T, float(copies.sum())
        return cls(
            root,
            to_model,
            shares,
            copies[which],
            unseen @ unseen.T,
            total,
            which,
            slopes[:, None] * model,
        )

    def freedom(self, groups: Clusters | None) -> Self | DesignDegrees:
        """A survey has degrees of freedom of its own."""
        if groups is None or groups.strata is None:
            return self
        return DesignDegrees(groups.degrees, self)

    def _shares_of(self, loadings: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of each column's variance: the counted clusters', the unseen one, and a penalty's."""
        unit = self.to_model @ loadings
        unit = unit / np.linalg.norm(unit, axis=0)
        shares, unseen = ((self.shares @ unit) * unit).sum(axis=1), self.unseen @ unit * unit
        return shares, unseen.sum(axis=0), ((self.penalty @ unit) ** 2).sum(axis=0)

    @np.errstate(all="ignore")
    def degrees(self, loadings: np.ndarray, rest: float = 0.0) -> np.ndarray:
        """NaN for a column that rests on one cluster."""
        found, others = [], max(self.clusters - self.copies.sum(), 1)
        for block in blocks_across(loadings.shape[1], self.shares[..., 0].size):
            shares, unseen, known = self._shares_of(loadings[:, block])
            squares = (1 / self.copies) @ shares**2 + (1 - known - shares.sum(axis=0)) ** 2 / others
            found.append(1 / np.maximum(squares, unseen**2))
        counts = np.concatenate(found)
        return np.where(counts < _LEAST, np.nan, self.bounded(counts - 1))

    def bounded(self, degrees: np.ndarray) -> np.ndarray:
        return np.clip(degrees, _LEAST - 1, self.clusters - 1)

    @np.errstate(all="ignore")
    def pvalue(self, statistic: float, loadings: np.ndarray) -> float:
        """Of Wald's test of all the columns, as Hotelling's T² (Pustejovsky & Tipton, 2018)."""
        if not np.isfinite(loadings).all() or not (q := loadings.shape[1]):
            return np.nan
        basis = np.linalg.qr(self.to_model @ loadings)[0]
        shares = basis.T @ self.shares @ basis
        rest, others = np.eye(q) - shares.sum(axis=0), max(self.clusters - self.copies.sum(), 1)
        spread = _spread(shares) @ (1 / self.copies) + _spread(rest) / others
        degrees = (
            min(q * (q + 1) / max(spread, _spread(basis.T @ self.unseen @ basis)), self.clusters)
            - q
        )
        if degrees < _LEAST - 1:
            return np.nan
        return float(special.fdtrc(q, degrees, statistic * degrees / (q * (degrees + q - 1))))

    def doubts(self, labels: pd.Index, index: pd.Index, groups: Clusters | None) -> list[str]:
        """Which parameters it cannot tell, and why."""
        loadings = self.errors.T
        lost = np.isnan(self.degrees(loadings)) & loadings.any(axis=0)
        if not lost.any():
            return []
        shares, unseen, _ = self._shares_of(loadings[:, lost])
        if unseen.max() > shares.max():
            why = "tied responses or too few clusters leave no residual"
        else:
            heavy = self.which[(shares > 0.5).any(axis=1)]
            rows = index[heavy] if groups is None else index[np.isin(groups.codes, heavy)]
            why = f"that would rest on {name_rows(rows)} alone, where the fit leaves no residual"
        return [
            f"The sandwich gives no error for {first_few(labels[lost])}, since {why}. Merge rare "
            "levels, or drop a term."
        ]


def pvalue(
    likelihood: Any,
    estimate: Estimate,
    root: np.ndarray,
    groups: Clusters | None,
    statistic: float,
    loadings: np.ndarray,
) -> float:
    """Of Wald's statistic under a sandwich, whose `root` the loadings are on."""
    clusters = EffectiveClusters.of(likelihood, estimate, root, groups)
    return np.nan if clusters is None else clusters.freedom(groups).pvalue(statistic, loadings)


def _spread(shares: np.ndarray) -> np.ndarray:
    return np.trace(shares, 0, -2, -1) ** 2 + (shares**2).sum(axis=(-2, -1))


def ignoring_clusters(what: str, instead: str) -> str:
    return f"{what} would take the rows as independent, and this fit has clusters. {instead}"


def ignoring_sandwich(what: str, cov_type: str) -> list[str]:
    """A note for figures that rest on the beta model, as the fit's own errors do not."""
    note = f"{what} the beta model as true, unlike the fit's sandwich errors."
    return [note] if cov_type == "sandwich" else []
