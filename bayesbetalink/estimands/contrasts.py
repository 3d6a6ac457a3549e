"""Contrasts of marginal means, as differences or ratios; and the letters that sum them up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError, check_choice, first_few, unknown
from bayesbetalink.estimands import multiplicity, subgroups
from bayesbetalink.estimands.combined import Combinations, check_room_for_pairs
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.letters import letters
from bayesbetalink.estimands.marginal_means import CellMeans, Cells, MeansRequest, table_of
from bayesbetalink.estimands.multiplicity import DUNNETT, TUKEY
from bayesbetalink.estimands.prediction import on_log_odds
from bayesbetalink.estimands.subgroups import Subgroup
from bayesbetalink.estimands.target import Target
from bayesbetalink.estimands.uncertainty import Draws, EveryDraw, Wald
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.progress import tracked
from bayesbetalink.tables import noted, notes_of

SCALES = DIFFERENCE, RATIO, ODDS_RATIO = "difference", "ratio", "odds_ratio"
AUTO = "auto"
AnyUncertainty = Draws | Wald | EveryDraw


class ContrastRequest(NamedTuple):
    """The arguments that `Result.contrasts` adds to those of `means`."""

    adjust: str | None = AUTO
    scale: str = DIFFERENCE
    against: Any = None
    weights: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Logarithms(Estimand):
    """Of the means plus `shift`; or of their odds, if `high` is finite."""

    of: CellMeans
    shift: float
    high: float

    @property
    def index(self) -> Any:
        return self.of.index

    @np.errstate(all="ignore")
    def _with_slopes(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_log_odds(self.of.value(theta) + self.shift, self.high)

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self._with_slopes(theta)[0]

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        return self.of.loadings(theta, root) * self._with_slopes(theta)[1]

    def each_loadings(self, thetas: np.ndarray, roots: Any) -> Any:
        return map(np.multiply, self.of.each_loadings(thetas, roots), self._with_slopes(thetas)[1])

    def in_effects(self, theta: np.ndarray) -> Any:
        if (gradient := self.of.in_effects(theta)) is None:
            return None
        return gradient.multiply(self._with_slopes(theta)[1][:, None]).tocsr()


class _Families:
    """Which contrasts are asked for. Those of one subgroup are a family."""

    def __init__(self, cells: Cells, request: ContrastRequest) -> None:
        self.cells, (adjust, self.scale, against, weights) = cells, request
        check_choice("adjust", adjust, (AUTO, *multiplicity.ADJUSTMENTS))
        _check_scale(cells.target, self.scale)
        subgroups.check_several(cells.labels)
        if against is not None and weights is not None:
            raise BetaLinkError("against= and weights= each choose the contrasts. Pass one.")
        self._names = dict(zip(cells.labels, subgroups.names_of(cells.labels), strict=True))
        self._control = None if against is None else self._label(against, "against=")
        self._weights = None if weights is None else self._checked(weights)
        self.is_pairwise = against is None and weights is None
        if adjust == TUKEY and not self.is_pairwise:
            raise BetaLinkError(
                "Tukey's method is for all the pairs. Leave adjust= out, for Dunnett's."
            )
        self.adjust = (TUKEY if self.is_pairwise else DUNNETT) if adjust == AUTO else adjust

    def _label(self, level: Any, argument: str) -> tuple:
        label = tuple(level) if isinstance(level, tuple | list) else (level,)
        for each in (each for each in self._names if each == label):
            return each
        known = [each[0] if len(each) == 1 else each for each in self._names]
        raise BetaLinkError(unknown(f"level in {argument}", level, map(repr, known)))

    def _checked(self, weights: Any) -> dict[str, dict[tuple, float]]:
        """The weights that are not 0, by the name of each contrast."""
        if not isinstance(weights, Mapping) or not weights:
            raise BetaLinkError("weights= names each contrast, as in {'trend': [-1, 0, 1]}.")
        found, every = {}, self.cells.labels
        for name, own in weights.items():
            is_named = hasattr(own, "items")
            labels = (
                [self._label(level, "weights=") for level, _ in own.items()] if is_named else every
            )
            try:
                values = np.array([value for _, value in own.items()] if is_named else own, float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            if values.shape != (len(labels),) or not np.isfinite(values).all():
                raise BetaLinkError(
                    f"The contrast {name!r} needs a number for each of the {len(every)} levels "
                    f"({first_few(self._names.values())}), or a dict of numbers by level."
                )
            if not abs(values.sum()) < 1e-8 * np.abs(values).sum():
                raise BetaLinkError(
                    f"The weights of {name!r} must sum to 0 and not all be 0, but they sum to "
                    f"{values.sum():.3g}. Write a third as 1/3."
                )
            found[name] = {label: w for label, w in zip(labels, values, strict=True) if w}
        return found

    def among(self, labels: list[tuple]) -> dict[Any, dict[tuple, float]]:
        """The weights of those that need no other levels."""
        if self._weights is not None:
            return {name: own for name, own in self._weights.items() if own.keys() <= {*labels}}
        if self._control is None:
            check_room_for_pairs(len(self.cells.groups) * len(labels) ** 2 // 2, 40)
            pairs = [(a, b) for i, a in enumerate(labels) for b in labels[i + 1 :]]
        else:
            others = (each for each in labels if each != self._control)
            pairs = [(each, self._control) for each in others if self._control in labels]
        sign = "-" if self.scale == DIFFERENCE else "/"
        return {f"{self._names[a]} {sign} {self._names[b]}": {a: 1.0, b: -1.0} for a, b in pairs}

    def table(
        self, means: CellMeans, labels: list[tuple], weights: Any, uncertainty: AnyUncertainty
    ) -> pd.DataFrame:
        """On the user's scale, for the contrasts with these `weights`."""
        from scipy import sparse

        target, places = self.cells.target, {label: j for j, label in enumerate(labels)}
        rows, columns, values = zip(
            *((i, places[k], w) for i, own in enumerate(weights.values()) for k, w in own.items()),
            strict=True,
        )
        matrix = sparse.csr_array((values, (rows, columns)), (len(weights), len(labels)))
        index = pd.Index(list(weights), name=", ".join(self.cells.names), tupleize_cols=False)
        of: Estimand = means
        if self.scale == RATIO:
            of = Logarithms(means, target.origin / target.unit, np.inf)
        elif self.scale == ODDS_RATIO:
            of = Logarithms(means, 0.0, 1.0)
        family = Combinations(index, of, matrix)
        found = multiplicity.table(uncertainty, family, self.cells.request.alpha, self.adjust)
        table = target.widened(found) if self.scale == DIFFERENCE else _exponentiated(found)
        return noted(table, notes_of(found))


def _check_scale(target: Target, scale: str) -> None:
    check_choice("scale", scale, SCALES)
    if scale == ODDS_RATIO and target.quantity.high != 1:
        raise BetaLinkError(f"A {target.noun} has no odds. Use scale='ratio'.")
    if scale == RATIO and target.origin < 0:
        raise BetaLinkError(
            f"The support starts at {target.origin:g}, so a ratio of means may have any sign. Use "
            "scale='odds_ratio', or differences."
        )


@np.errstate(over="ignore", invalid="ignore")
def _exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    table, points = table.copy(), table.columns.difference(["se", "df", "pvalue"])
    table[points] = np.exp(table[points])
    return table.assign(se=table["se"] * table["estimate"]) if "se" in table else table


def contrasts(
    problem: Problem, uncertainty: AnyUncertainty, request: MeansRequest, asked: ContrastRequest
) -> pd.DataFrame:
    cells = Cells(problem, request)
    families = _Families(cells, asked)
    own = [(g, weights) for g in cells.groups if (weights := families.among(cells.observed(g)))]
    if not own:
        raise BetaLinkError(
            f"No subgroup has the levels of {' and '.join(map(repr, cells.names))} to compare. "
            "Leave by= out, or list levels in at= to set them in every subgroup."
        )

    def of_subgroup(each: tuple[Subgroup, Any]) -> pd.DataFrame:
        group, weights = each
        needed = {label for contrast in weights.values() for label in contrast}
        labels = [label for label in cells.labels if label in needed]
        return families.table(cells.means(group, labels), labels, weights, uncertainty)

    tables, notes = tracked(of_subgroup, own, "Contrasts"), []
    if asked.scale != DIFFERENCE:
        what = "odds" if asked.scale == ODDS_RATIO else "marginal means"
        notes.append(f"Ratios of the {what}, tested and given limits on the log scale.")
    if max(sizes := {int(each.iloc[:, 0].notna().sum()) for each in tables}) > 1:
        number = f"{max(sizes):,} " if len(sizes) == 1 else ""
        family = f"the {number}{'pairs' if families.is_pairwise else 'contrasts'}"
        family += " of each subgroup" if cells.by else ""
        notes += multiplicity.describe(uncertainty, family, families.adjust)
    if cells.by and any(cells.observed(group) != cells.labels for group in cells.groups):
        notes.append("Each subgroup compares only the levels that it has.")
    return cells.finished([group for group, _ in own], tables, notes)


def lettered_means(
    problem: Problem, uncertainty: AnyUncertainty, request: MeansRequest
) -> pd.DataFrame:
    """The means, with letters from the pairs that `contrasts` gives."""
    if isinstance(uncertainty, EveryDraw):
        raise BetaLinkError("Single draws have no letters. Pass letters=True or draws=True.")
    cells = Cells(problem, request)
    families = _Families(cells, ContrastRequest())

    def of_subgroup(each: tuple[Subgroup, list[tuple]]) -> pd.DataFrame:
        group, labels = each
        means, compared = cells.means(group, labels), cells.observed(group)
        table, differ = table_of(cells, means, uncertainty), np.full((len(labels),) * 2, np.nan)
        places = np.array([labels.index(label) for label in compared], int)
        if weights := families.among(compared):
            pvalues = families.table(means, labels, weights, uncertainty)["pvalue"].to_numpy()
            first, second = (places[at] for at in np.triu_indices(len(places), 1))
            found = np.where(np.isnan(pvalues), np.nan, pvalues < request.alpha)
            differ[first, second] = differ[second, first] = found
        differ[places, places] = np.where(table["lower"].iloc[places].isna(), np.nan, 0.0)
        return table.assign(letters=letters(table["estimate"].to_numpy(), differ))

    own = [(group, labels) for group in cells.groups if (labels := cells.existing(group))]
    tables = tracked(of_subgroup, own, "Means")
    where = f" within each {' and '.join(cells.by)}" if cells.by else ""
    notes = [
        f"Levels that share a letter{where} do not differ at {100 * request.alpha:g}%, by "
        f"{multiplicity.method(uncertainty, TUKEY)}."
    ]
    if any((each["letters"] == "").any() for each in tables):
        notes.append("A level that cannot be compared with the others has no letter.")
    table = cells.finished([group for group, _ in own], tables, notes)
    return noted(table, **table.attrs, lettering=notes[0])
