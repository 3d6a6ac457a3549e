"""What the model, made linear at an estimate, says of its smooths."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.design.encoders import Term
from bayesbetalink.design.smooths import MOST_SIZE
from bayesbetalink.design.source import Source
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.choice import laplace_of
from bayesbetalink.likelihood.laplace.hessian import Curvature, weighed_by
from bayesbetalink.likelihood.problem import Problem

# A basis is tried against one with at least so many more functions, at this level.
_MORE, _LEVEL = 20, 1e-3


class SmoothTest(NamedTuple):
    edf: float
    statistic: float
    #: The tested slopes, as rows of weights on θ.
    slopes: np.ndarray


def own_terms(source: Source, smooth: Any) -> list[Term]:
    """The ordinary terms that are there only as its unpenalised part.

    Beside an interaction with its column, a slope would depend on the other factor's coding.
    """
    encoder: Any = source.encoders[smooth.fitted.role]
    codes = [frozenset(encoder.codes_in(each)) for each in encoder.terms]
    pairs, columns = zip(encoder.terms, codes, strict=True), {*smooth.term.arguments}
    return [
        t
        for t, c in pairs
        if c in smooth.term.implied and all(o <= c or not o & c & columns for o in codes)
    ]


class Linearised:
    """Its columns are the coefficients' of each submodel that has random terms, and any bends.

    `bends` gives some shapes, by position in θ, the precision of their penalty.
    """

    def __init__(self, problem: Problem, theta_u: np.ndarray, bends: dict[int, float]) -> None:
        self._source, self._theta_u = problem.source, theta_u
        self._marginal = marginal = laplace_of(problem.likelihood)
        self._mode, self._roles = marginal.mode(theta_u), marginal.design.random_roles
        self._curvature = Curvature(self._mode.loadings, self._mode.local.expected)
        columns, self._at = [], list[int]()
        for role in self._roles:
            columns.append(self._in(role, marginal.design.predictors[role].basis))
            self._at += np.r_[marginal.layout.in_working[role].coefficients].tolist()
        bent = [(bend, bends[i]) for i in bends if (bend := self._bend(i)) is not None]
        self._columns = np.vstack([*columns, *(bend for bend, _ in bent)])
        self._precisions = np.r_[np.zeros(len(self._at)), [precision for _, precision in bent]]

    def _in(self, role: Role, columns: np.ndarray) -> np.ndarray:
        return columns[:, None] * np.array([[each is role] for each in self._roles])

    def _bend(self, i: int) -> np.ndarray | None:
        """What a shape does to η, but for a shift and a stretch, which change no test."""
        marginal, mode = self._marginal, self._mode
        for r, role in enumerate(self._roles):
            if (shapes := marginal.layout.in_theta[role].shapes).start <= i < shapes.stop:
                eta, root = (
                    mode.conditional.eta[r] + mode.shift[r],
                    np.sqrt(mode.local.expected[r, r]),
                )
                first = marginal.submodel(role).jet(eta, self._theta_u[shapes]).first
                rise, plain = first[1 + i - shapes.start] / first[0], np.array([eta**0, eta])
                rise = rise - np.linalg.lstsq((plain * root).T, rise * root)[0] @ plain
                return self._in(role, rise[None])
        return None

    def _information(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That which the effects leave of some columns, and how far they move to undo each."""
        loadings, weighed = self._mode.loadings, weighed_by(self._curvature.W, columns)
        sums = loadings.sums(weighed)
        absorbed = self._curvature.solve(sums)
        return np.tensordot(weighed, columns, ((1, 2), (1, 2))) - sums @ absorbed.T, absorbed

    def tests(self) -> list[SmoothTest]:
        """Each statistic is twice what the smooth adds to the restricted likelihood."""
        information, absorbed = self._information(self._columns)
        covariance = np.linalg.pinv(information + np.diag(self._precisions), hermitian=True)
        marginal, found = self._marginal, []
        for smooth in self._source.smooth_encoders:
            at = marginal.pattern.terms[self._source.random_encoders.index(smooth)].in_v
            k, slopes = smooth.fitted.size, self._slopes(smooth)
            on_columns = np.zeros((len(slopes), len(covariance)))
            on_columns[:, : len(self._at)] = (slopes @ marginal.layout.to_theta)[:, self._at]
            moves = np.vstack([-absorbed[:, at].T, on_columns])
            V = moves @ covariance @ moves.T
            V[:k, :k] += self._curvature.covariance(at)
            scale = np.sqrt(V.diagonal())
            z = np.r_[self._mode.v[at], slopes @ self._theta_u[: slopes.shape[1]]] / scale
            statistic = z @ np.linalg.solve(V / scale / scale[:, None], z)
            statistic = max(statistic + np.linalg.slogdet(V[:k, :k])[1], 0.0)
            edf = len(smooth.term.slopes) + max(k - np.trace(V[:k, :k]), 0.0)
            found.append(SmoothTest(edf, statistic * (statistic > 1e-8), slopes))
        return found

    def _slopes(self, smooth: Any) -> np.ndarray:
        """Of the straight part, along each column whose term is its own."""
        role, layout = smooth.fitted.role, self._marginal.layout
        encoder: Any = self._source.encoders[role]
        matrix, found = self._marginal.design.predictors[role].matrix[smooth.rows], []
        own = [frozenset(encoder.codes_in(each)) for each in own_terms(self._source, smooth)]
        for x, code, whole in zip(
            smooth.x.T, smooth.term.arguments, smooth.term.slopes, strict=False
        ):
            if frozenset(whole) in own:
                terms = (t for t in encoder.terms if {code} <= {*encoder.codes_in(t)} <= {*whole})
                at, x = [j for each in terms for j in each.positions], x - x.mean()
                found.append(np.zeros(layout.size))
                found[-1][layout.in_theta[role].coefficients][at] = x @ matrix[:, at] / (x @ x)
        return np.reshape([each for each in found if each.any()], (-1, layout.size))

    def misfit(self, smooth: Any) -> float:
        """The p-value of a score test of the wigglier functions that a larger basis would add."""
        term, size = smooth.fitted, min(smooth.size + max(smooth.size, _MORE), smooth.distinct)
        more = smooth.values(smooth.basis(size))[:, term.size :] if size > smooth.size else None
        if more is None or not more.size:
            return 1.0
        added = np.hstack([term.matrix, more]).T
        columns = np.vstack([self._columns, self._in(term.role, added / added.std(1)[:, None])])
        score = np.tensordot(columns, self._mode.local.score[: len(self._roles)])
        information, rest = self._information(columns)[0], len(columns) - more.shape[1]
        share = np.linalg.lstsq(information[:rest, :rest], information[:rest, rest:], 1e-12)[0]
        values, axes = np.linalg.eigh(information[rest:, rest:] - information[rest:, :rest] @ share)
        kept = values > 1e-8 * information.diagonal().max()
        along = (score[rest:] - score[:rest] @ share) @ axes[:, kept]
        return special.chdtrc(kept.sum(), along**2 @ (1 / values[kept])) if kept.any() else 1.0


def small_bases(problem: Problem, theta_u: np.ndarray) -> list[str]:
    """A note on each smooth that the data would bend more than its basis can."""
    smooths, notes = problem.source.smooth_encoders, []
    if not smooths or laplace_of(problem.likelihood).laplace(theta_u) is None:
        return []
    linearised = Linearised(problem, theta_u, {})
    for each in (each for each in smooths if linearised.misfit(each) < _LEVEL):
        larger = min(2 * each.size, each.distinct, MOST_SIZE)
        cure = f"Try k={larger}." if larger > each.size else "Look for a jump or a missing term."
        notes.append(
            f"The basis of {each.fitted.title} is too small: the residuals still curve along it "
            f"(p < {_LEVEL:g}). {cure}"
        )
    return notes
