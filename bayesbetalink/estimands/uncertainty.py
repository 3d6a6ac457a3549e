"""The forms in which an estimator knows how uncertain θ is. Each makes a table of estimands."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import check_alpha
from bayesbetalink.estimands.estimand import Estimand, critical_value, two_sided
from bayesbetalink.estimands.link_scale import LinkScale
from bayesbetalink.families.roles import Role
from bayesbetalink.progress import tracked
from bayesbetalink.tables import noted

COLUMNS = ("estimate", "se", "lower", "upper")
TESTED = (*COLUMNS, "df", "pvalue")
INTERVAL = ("estimate", "lower", "upper")
_ON_A_LIMIT = "What rests on an infinite coefficient has no errors. For some, use model.sample()."


def joined_labels(indexes: Sequence[Any]) -> pd.Index:
    first, *others = [e if isinstance(e, pd.Index) else pd.Index(e) for e in indexes or [[]]]
    return first.append(others) if others else first


class Uncertainty(ABC):
    #: What must be said beneath its intervals.
    notes: tuple[str, ...]

    def table(
        self, estimands: Iterable[Estimand], alpha: float, columns: Sequence[str] = COLUMNS
    ) -> pd.DataFrame:
        """A row for each label of each estimand. Columns that are not asked for cost nothing."""
        indexes = []

        def in_turn() -> Iterator[Estimand]:
            """Only one at a time holds its rows."""
            for estimand in estimands:
                indexes.append(estimand.index)
                yield estimand

        figures, notes = self.figures(in_turn(), alpha, columns)
        return noted(pd.DataFrame(figures, joined_labels(indexes)), notes)

    def figures(
        self, estimands: Iterable[Estimand], alpha: float, columns: Sequence[str]
    ) -> tuple[dict[str, np.ndarray], list[str]]:
        """The columns of `table`, and its notes."""
        check_alpha(alpha)
        found, kept = list[dict[str, np.ndarray]](), self.columns(columns)
        for estimand in estimands:
            with np.errstate(all="ignore"):
                found += self._summaries(estimand, alpha, columns)
        data = {name: np.concatenate([[], *(each[name] for each in found)]) for name in kept}
        notes = self.caveats(alpha) if "lower" in columns else []
        if len(kept) > 1 and np.isnan(list(data.values())).any():
            notes += self.of_gaps()
        return data, notes + (self.of_pvalues() if "pvalue" in kept else [])

    def columns(self, wanted: Sequence[str]) -> Sequence[Any]:
        """Only t has degrees of freedom to show."""
        return [name for name in wanted if name != "df"]

    def caveats(self, alpha: float) -> list[str]:
        return list(self.notes)

    def of_pvalues(self) -> list[str]:
        return []

    def of_gaps(self) -> list[str]:
        return []

    @abstractmethod
    def _summaries(
        self, estimand: Estimand, alpha: float, columns: Sequence[str]
    ) -> Iterator[dict[str, np.ndarray]]: ...


class EffectErrors(Protocol):
    """How uncertain the group effects are."""

    @property
    def moves(self) -> np.ndarray:
        """How far each one's mode moves along each column of θ's root."""

    def variances(self, gradient: Any) -> np.ndarray:
        """Of the linear functions in the rows of a sparse matrix, given θ."""


@dataclass(frozen=True, eq=False)
class Wald(Uncertainty):
    """An estimate, with cov(θ) = root·rootᵀ: the delta method. Any group effects follow θ."""

    theta: np.ndarray
    root: np.ndarray
    notes: tuple[str, ...] = ()
    effects: EffectErrors | None = None
    #: The submodels whose coefficients and effects get intervals that allow for λ's scale.
    scales: Mapping[Role, LinkScale] = field(default_factory=dict)
    #: Where an estimate is infinite: values of θ that come back as far as the data allow.
    inward: tuple[np.ndarray, ...] = ()
    #: Among the root's columns, directions in which ℓ is level, and an error is only rounding.
    level: np.ndarray | None = field(default=None, kw_only=True)
    #: While one table is made, what its errors, limits and p-values all need.
    _kept: dict[Any, Any] | None = field(default=None, kw_only=True)

    @property
    def plausible(self) -> np.ndarray:
        """Rows of θ at which to simulate data like the model's."""
        return self.theta[None]

    def loadings(self, estimand: Estimand) -> tuple[np.ndarray, Any]:
        """On θ's root, and the variance that any effects add given θ."""
        return self._once(Wald._loadings, estimand)

    def _once(self, work: Callable[[Any, Estimand], Any], estimand: Estimand) -> Any:
        kept = {} if self._kept is None else self._kept
        if (work, estimand) not in kept:
            kept[work, estimand] = work(self, estimand)
        return kept[work, estimand]

    def _loadings(self, estimand: Estimand) -> tuple[np.ndarray, Any]:
        loadings = estimand.loadings(self.theta, self.root)
        if self.effects is None or (gradient := estimand.in_effects(self.theta)) is None:
            return loadings, 0.0
        return loadings + (gradient @ self.effects.moves).T, self.effects.variances(gradient)

    def of_gaps(self) -> list[str]:
        return [_ON_A_LIMIT] if self.inward else []

    def errors(self, estimand: Estimand) -> np.ndarray:
        loadings, rest = self.loadings(estimand)
        return np.hypot(np.linalg.norm(loadings, axis=0), np.sqrt(rest))

    def covariance(self, estimand: Estimand) -> np.ndarray:
        loadings, rest = self.loadings(estimand)
        found = loadings.T @ loadings
        if self.effects is not None and np.any(rest):  # from the variances of differences
            gradient, (i, j) = estimand.in_effects(self.theta), np.indices(found.shape)
            apart = self.effects.variances(gradient[i.ravel()] - gradient[j.ravel()])
            found += (rest[i] + rest[j] - apart.reshape(found.shape)) / 2
        return found

    def degrees(self, estimand: Estimand) -> Any:
        """Those of t, for each of its values."""
        return np.inf

    def degrees_of_variance(self, log_variance: Estimand) -> Any:
        """Those of a χ² that is as uncertain as these variances."""
        return np.inf

    def critical(self, estimand: Estimand, alpha: float) -> Any:
        return critical_value(alpha, self.degrees(estimand))

    def pvalues(self, estimand: Estimand, t: np.ndarray) -> np.ndarray:
        return two_sided(t, self.degrees(estimand))

    def tails(self, log_variance: Estimand, alpha: float) -> Any:
        """What to leave out on each side of a new y, whose variance is only estimated."""
        degrees = self.degrees_of_variance(log_variance)
        if np.isinf(degrees).all():
            return alpha / 2
        return np.maximum(special.ndtr(-critical_value(alpha, degrees)), 1e-15)

    def _summaries(
        self, estimand: Estimand, alpha: float, columns: Sequence[str]
    ) -> Iterator[dict[str, np.ndarray]]:
        yield replace(self, _kept={})._summary(estimand, alpha, columns)

    def _summary(
        self, estimand: Estimand, alpha: float, columns: Sequence[str]
    ) -> dict[str, np.ndarray]:
        found, wants_limits = {"estimate": estimand.value(self.theta)}, "lower" in columns
        limits = estimand.wald_limits(self, alpha) if wants_limits else None
        if "se" in columns or (wants_limits and limits is None):
            found["se"] = self.errors(estimand)
        if wants_limits and limits is None:
            margin = self.critical(estimand, alpha) * found["se"]
            limits = found["estimate"] + np.array([-margin, margin])
        if "df" in columns:
            found["df"] = np.where(np.isnan(found["estimate"]), np.nan, self.degrees(estimand))
        if "pvalue" in columns:
            found["pvalue"] = self.pvalues(estimand, found["estimate"] / found["se"])
        found |= {} if limits is None else {"lower": limits[0], "upper": limits[1]}
        return self.withheld(estimand, found)

    def withheld(self, estimand: Estimand, found: dict[str, Any]) -> dict[str, Any]:
        """NaN for what an infinite estimate moves by over an error, and is taken not to move."""
        if not self.inward or found.keys() == {"estimate"}:
            return found
        values = estimand.value(np.array(self.inward))
        moves = np.abs(values - found["estimate"]).max(axis=0)
        is_open = moves > np.fmax(self.errors(estimand), 1e-7)
        if self.level is not None:
            along = np.linalg.norm(self.level @ self.loadings(estimand)[0], axis=0)
            is_open |= along > np.fmax(self.errors(estimand) / 10, 1e-7)
        lost = dict.fromkeys(found.keys() & {"se", "df", "pvalue"}, is_open)
        if "lower" in found:  # limits that are open already, or are those of a new y, stay
            holds = ((found["lower"] <= values) & (values <= found["upper"])).all(axis=0)
            lost |= dict.fromkeys(("lower", "upper"), is_open & ~holds)
        return found | {name: np.where(rows, np.nan, found[name]) for name, rows in lost.items()}


class Unconverged(Wald):
    """Away from a maximum, no interval or p-value means anything."""

    def _summaries(
        self, estimand: Estimand, alpha: float, columns: Sequence[str]
    ) -> Iterator[dict[str, np.ndarray]]:
        (found,) = super()._summaries(estimand, alpha, ["se"] if "se" in columns else [])
        yield dict.fromkeys(columns, np.full(len(found["estimate"]), np.nan)) | found


@dataclass(frozen=True, eq=False)
class Draws(Uncertainty):
    """A row of θ for each draw. Without an `estimate` to stand on, results are medians."""

    theta: np.ndarray
    estimate: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @property
    def plausible(self) -> np.ndarray:
        return self.theta if self.estimate is None else self.estimate[None]

    def caveats(self, alpha: float) -> list[str]:
        return [*self.notes, *too_few(len(self.theta), alpha)]

    def of_pvalues(self, sides: int = 2) -> list[str]:
        what = "a p-value" if self.estimate is not None else "a posterior tail probability"
        return [
            f"pvalue is {what}: the least alpha at which the interval leaves out 0. From "
            f"{len(self.theta):,} draws none can be below {sides / (len(self.theta) + 1):.2g}."
        ]

    def centre(self, estimand: Estimand, values: np.ndarray) -> np.ndarray:
        return np.median(values, axis=0) if self.estimate is None else estimand.value(self.estimate)

    def _summaries(
        self, estimand: Estimand, alpha: float, columns: Sequence[str]
    ) -> Iterator[dict[str, np.ndarray]]:
        summary = partial(self._summary, alpha=alpha, columns=columns)
        yield from tracked(summary, list(estimand.pieces(len(self.theta))), "Draws")

    def _summary(
        self, piece: Estimand, alpha: float, columns: Sequence[str]
    ) -> dict[str, np.ndarray]:
        values = piece.value(self.theta)
        centre = self.centre(piece, values)
        found = {"estimate": centre}
        if "pvalue" in columns:
            fewer = np.minimum((values <= 0).sum(axis=0), (values >= 0).sum(axis=0))
            pvalues = np.minimum(2 * (1 + fewer) / (1 + len(values)), 1.0)
            found["pvalue"] = np.where(np.abs(values).sum(axis=0) > 0, pvalues, np.nan)
        if "se" in columns:
            found["se"] = values.std(axis=0, ddof=1)
        if "lower" in columns:
            found["lower"], found["upper"] = piece.draw_limits(self.theta, values, centre, alpha)
        return found

    def withheld(self, estimand: Estimand, found: dict[str, Any]) -> dict[str, Any]:
        """The figures, with NaN for any that the draws cannot give."""
        return found

    def deviations(self, estimand: Estimand) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Standard errors, and each draw's distance from the estimate in such errors."""
        values = estimand.value(self.theta)
        se = values.std(axis=0, ddof=1)
        yield se, np.abs(values - self.centre(estimand, values)) / se


@dataclass(frozen=True, eq=False)
class EveryDraw(Uncertainty):
    """Draws left as they are: its tables have a column for each, whichever are asked for."""

    theta: np.ndarray
    notes: tuple[str, ...] = ()

    def columns(self, wanted: Sequence[str]) -> Sequence[Any]:
        return range(len(self.theta))

    def _summaries(
        self, estimand: Estimand, alpha: float, columns: Sequence[Any]
    ) -> Iterator[dict[Any, np.ndarray]]:
        pieces = list(estimand.pieces(len(self.theta)))
        yield from tracked(lambda each: dict(enumerate(each.value(self.theta))), pieces, "Draws")


def too_few(draws: int, alpha: float, sides: int = 2) -> list[str]:
    """A note if even the least and the greatest of these draws do not make such an interval."""
    needed = math.ceil(sides / alpha - 1 - 1e-9)
    return [
        f"With {draws} draws the limits cover only {1 - sides / (draws + 1):.1%}. For "
        f"{100 * (1 - alpha):g}%, take {needed} or more."
    ] * (draws < needed)
