"""E[y] and its slopes, for rows that are in known groups or are averaged over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special

from bayesbetalink import differences
from bayesbetalink.design.encoders import Piece
from bayesbetalink.estimands.estimand import Estimand, along, step_of
from bayesbetalink.estimands.expectations import Change, OverRows, Slopes
from bayesbetalink.estimands.groups.members import Members
from bayesbetalink.estimands.groups.surface import Surface, in_runs
from bayesbetalink.estimands.mixture import log_odds, nodes
from bayesbetalink.families.roles import MEAN
from bayesbetalink.links.jet import Jet
from bayesbetalink.memory import blocks_across


@dataclass(frozen=True, eq=False)
class InGroups(Estimand):
    """Where the mean alone has random terms. Given the effects, they are part of its offset."""

    given: OverRows
    members: Members
    #: For `Slopes`, the derivative of the members' matrices in each of its columns.
    changes: Sequence[Members] = ()

    @property
    def index(self) -> Any:
        return self.given.index

    def _take(self, block: slice) -> Self:
        changes = [each.take(block) for each in self.changes]
        return type(self)(self.given.take(block), self.members.take(block), changes)

    def _blocks(self, draws: int) -> Iterator[Self]:
        return map(self._take, blocks_across(len(self.given.rows.index), draws))

    def pieces(self, draws: int) -> Iterator[Estimand]:
        return self._blocks(draws) if self.given.shares is None else super().pieces(draws)

    def _at_nodes(self, theta: np.ndarray, nudge: float = 0.0) -> Iterator[tuple[OverRows, float]]:
        shift, sd = self.members.shift(theta) + nudge, self.members.sd(theta)
        slopes = [
            (each.shift(theta), self.members.covariance(theta, each) / np.where(sd > 0, sd, np.inf))
            for each in self.changes
        ]
        for point, weight in zip(*nodes(sd), strict=True):
            given = replace(self.given, rows=self.given.rows.shifted(shift + point * sd))
            if isinstance(given, Slopes):
                pairs = zip(given.changes, slopes, strict=True)
                given = replace(given, changes=[_with(c, a + point * b) for c, (a, b) in pairs])
            yield given, weight

    def _value(self, theta: np.ndarray, nudge: float = 0.0) -> Any:
        return sum(weight * given.value(theta) for given, weight in self._at_nodes(theta, nudge))

    def value(self, theta: np.ndarray) -> np.ndarray:
        if self.given.shares is None:
            return self._value(theta)
        if theta.ndim == 1:
            return self._summed(theta)
        return in_runs(self._averaged, theta, len(self.given.shares))

    def _summed(self, theta: np.ndarray) -> np.ndarray:
        return np.sum([each._value(theta) for each in self._blocks(len(np.atleast_2d(theta)))], 0)

    def _averaged(self, theta: np.ndarray) -> np.ndarray:
        """At some draws. Where the rows are many, their integrals are interpolated."""
        given, members, rows = self.given, self.members, self.given.rows
        family, where = rows.likelihood.family, (theta, *members.spreads(theta)[MEAN])
        # Unless μ moves the masses, E[y] is linear in μ, and so only μ need be averaged.
        masses = [] if family.mean_moves_masses else [r for r in rows.encoded if r is not MEAN]
        kind = "beta_mean" if masses else "mean"
        own = rows._replace(encoded={r: e for r, e in rows.encoded.items() if r not in masses})
        surface = Surface.of(lambda of: of.average(partial(family.quantity, kind)), own, *where)
        if surface is None:
            return self._summed(theta)
        means, mean = surface.derivative(0), family.quantities["mean"].value
        outputs = [log_odds(means), *rows.outputs(theta, masses)] if masses else []
        if not isinstance(given, Slopes):
            return ((mean(*outputs) if masses else means) @ given.shares)[:, None]
        first, second, rises, found = surface.derivative(1), None, {}, []
        inside: Any = 1.0
        if masses:
            in_mu, *rest = mean(*Jet.first_order(*outputs)).first
            inside = in_mu / (special.expit(outputs[0]) * special.expit(-outputs[0]))
            rises = dict(zip(masses, rest, strict=True))
        for change, moved in zip(given.changes, self.changes, strict=True):
            slopes = first * given.eta_slope(MEAN, theta, _with(change, moved.shift(theta))[MEAN])
            # A change in η's variance moves the mean by half of it times the second derivative.
            if (covariance := members.covariance(theta, moved)).any():
                second = surface.derivative(2) if second is None else second
                slopes += covariance * second
            slopes *= inside
            for role in change.keys() - {MEAN}:
                slopes += rises[role] * given.eta_slope(role, theta, change[role])
            found.append(slopes @ given.shares)
        return np.transpose(found)

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        found: Any = sum(w * given.loadings(theta, root) for given, w in self._at_nodes(theta))
        # Where a row is averaged the variance components matter too, and take a difference each.
        if self.members.sd(theta).any() and np.isfinite(root).all():
            components = self.members.likelihood.layout.components
            turn, upper = np.linalg.qr(root[components].T)
            own = np.zeros((len(root), len(upper)))
            own[components] = upper.T
            found += turn @ along(self, theta, own, step_of(self.members.likelihood.layout))
        return found

    def in_effects(self, theta: np.ndarray) -> Any:
        from scipy import sparse

        by_row, rows = replace(self, given=replace(self.given, shares=None)), self.given.rows
        rises = differences.slope(partial(by_row._value, theta), differences.EXACT)
        found = [
            self.members.gradient(theta, {MEAN: each})
            for each in rises.reshape(-1, len(rows.index))
        ]
        if self.changes:
            unit = Slopes(self.index, rows, None, [_with({}, np.ones(len(rows.index)))])
            still = self.members.with_matrices([0 * z for z in self.members.matrices])
            rise = InGroups(unit, self.members, [still]).value(theta)
            found = [
                a + b.gradient(theta, {MEAN: rise})
                for a, b in zip(found, self.changes, strict=True)
            ]
        if self.given.shares is not None:
            found = [sparse.csr_array(self.given.shares[None]) @ each for each in found]
        return sparse.vstack(found, "csr")


def _with(change: Change, slope: np.ndarray) -> Change:
    """The change, if the mean's η has this much more slope."""
    rows = slope.shape[-1]
    piece = change.get(MEAN, Piece(np.empty(0, int), np.empty((rows, 0)), np.zeros(rows)))
    return change | {MEAN: piece._replace(offset=piece.offset + slope)}
