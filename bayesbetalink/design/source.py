"""A design together with where it came from: the user's columns, row labels and scale."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from bayesbetalink.design import columns, matrices
from bayesbetalink.design.design import Design
from bayesbetalink.design.encoders import ArrayEncoder, Encoder
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.design.scale import Scale
from bayesbetalink.errors import DataError, count, first_few, name_rows
from bayesbetalink.families import Boundary
from bayesbetalink.families.response import Response
from bayesbetalink.families.roles import Role

if TYPE_CHECKING:
    from bayesbetalink.design.formula.parsing import ParsedFormula
    from bayesbetalink.design.formula.random_encoder import RandomEncoder
    from bayesbetalink.design.formula.smooth_encoder import SmoothEncoder
    from bayesbetalink.design.formula.terms import FormulaEncoder

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Source:
    design: Design
    encoders: Mapping[Role, Encoder]
    response_label: str
    #: The response of the kept rows, as the user gave it: for intervals, in two columns.
    values: np.ndarray
    scale: Scale
    boundary: str
    #: The labels of all the rows given, and which of them the model uses.
    all_rows: pd.Index
    kept: np.ndarray
    missing: int
    formula: ParsedFormula | None = None
    #: The user's whole frame, in which a later argument may name a column.
    data: pd.DataFrame | None = None
    #: The raw columns that the formula uses, on the kept rows.
    used: pd.DataFrame | None = None
    #: One for each of the design's random terms.
    random_encoders: tuple[RandomEncoder, ...] = ()
    #: For the left side of the formula.
    response_encoder: FormulaEncoder | None = None
    #: How many responses lay within rounding of a limit, and were put at it.
    rounded: int = 0
    #: On the kept rows.
    measurement: Measurement = field(default_factory=Measurement)

    def responding(self, values: np.ndarray, design: Design) -> Source:
        """With another response, for work that does not read it from the raw columns."""
        found = object.__new__(Source)
        vars(found).update(vars(self), values=values, design=design, _known=self._known)
        return found

    def once(self, work: Callable[..., T], *arguments: Hashable) -> T:
        """`work(self, *arguments)`, which must not depend on the response."""
        if (key := (work, *arguments)) not in self._known:
            self._known[key] = work(self, *arguments)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    @property
    def y(self) -> np.ndarray:
        """The proportions to show: the shares of counts, and the middles of intervals."""
        if self.measurement.trials is not None:
            return self.design.response.y
        return self.values if self.values.ndim == 1 else self.values.mean(axis=1)

    @property
    def response_name(self) -> str:
        """What those are called."""
        trials = self.measurement.trials_name
        return self.response_label + f" / {trials}" * (self.measurement.trials is not None)

    def as_given(self, unit: np.ndarray, trials: np.ndarray | None = None) -> np.ndarray:
        """Simulated responses as the data would hold them; by default, of each observation."""
        if self.measurement.trials is None:
            return self.scale.draws_to_user(unit)
        trials = self.measurement.trials[self.design.repeats] if trials is None else trials
        return np.round(unit * trials)

    def trials_in(self, new: Any, rows: int) -> np.ndarray | None:
        """Those of new rows, if the response is a count. NaN where one is missing."""
        if (own := self.measurement.trials) is None or new is None:
            return own
        name, frame = self.measurement.trials_name, columns.as_frame(new) if self.formula else new
        if name in getattr(frame, "columns", frame if isinstance(frame, Mapping) else ()):
            frame = columns.as_frame(frame)
            return Measurement(trials=name).by_row(frame, frame.index).trials
        if np.ptp(own):
            raise DataError(
                f"How k/n varies depends on n. Give new rows their trials in a column {name!r}."
            )
        return np.full(rows, own[0])

    def placeholder(self, new: Any, index: pd.Index) -> Response:
        """A response of the model's kind, for new rows that have none."""
        values, trials = np.full(len(index), 0.5), self.trials_in(new, len(index))
        if not self.design.response.noun:
            return Response(values, self.design.family)
        return Measurement(trials=trials).measured(values * (trials is None), "y", index, Scale())

    @cached_property
    def index(self) -> pd.Index:
        return self.all_rows if self.kept.all() else self.all_rows[self.kept]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The raw columns of the kept rows."""
        if self.used is not None:
            return self.used
        pairs = zip(self.encoders.values(), self.design.predictors.values(), strict=True)
        raw = {
            name: predictor.matrix[:, encoder.labels.index(name)]
            for encoder, predictor in pairs
            for name in encoder.columns
        }
        return pd.DataFrame(raw, index=self.index)

    @cached_property
    def mean_columns(self) -> list[str]:
        """The raw columns that E[y] depends on, but for those that only name groups."""
        return self.columns_of(self.design.mean_roles)

    @cached_property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.random_encoders for name in each.factors))

    def columns_of(self, roles: Sequence[Role]) -> list[str]:
        names = [name for role in roles for name in self.encoders[role].columns]
        names += [name for each in self.random_in(roles) for name in each.columns]
        return list(dict.fromkeys(names))

    def random_in(self, roles: Sequence[Role]) -> list[RandomEncoder]:
        return [each for each in self.random_encoders if each.fitted.role in roles]

    @property
    def smooth_encoders(self) -> list[SmoothEncoder]:
        return cast("list[SmoothEncoder]", list(self.random_encoders[len(self.design.groups) :]))

    def unestimable(self, frame: pd.DataFrame, roles: Iterable[Role]) -> np.ndarray:
        """For each new row, the empty cell that keeps it from being predicted; or else ""."""
        found = np.full(len(frame), "", object)
        for encoder in (self.encoders[role] for role in roles if self.encoders[role].redundant):
            found = np.where(found == "", encoder.unestimable(frame), found)
        return found

    @property
    def observations(self) -> pd.Index:
        """The label of each observation: a row of weight 2 appears twice."""
        return self.index[self.design.repeats]

    def column(self, name: str) -> pd.Series:
        """On the kept rows, whether or not the model uses it."""
        if name in self.frame or self.data is None:
            return columns.select(self.frame, [name])[name]
        return columns.select(self.data, [name])[name][self.kept]

    def is_factor(self, name: str) -> bool:
        return name in self._declared_factors or self.frame[name].dtype.kind not in "fiumM"

    @cached_property
    def _declared_factors(self) -> list[str]:
        formula = self.formula
        return formula.declared_factors() + formula.grouping_columns() if formula else []

    def is_binary(self, name: str) -> bool:
        """Whether it is a number that takes just two values, such as an indicator."""
        if self.is_factor(name) or self.frame[name].dtype.kind in "mM":
            return False
        values = self.frame[name].to_numpy()
        low, high = values.min(), values.max()
        return bool(low < high and ((values == low) | (values == high)).all())

    def is_discrete(self, name: str) -> bool:
        """Whether the data say nothing of what lies between its `levels`."""
        return self.is_factor(name) or self.is_binary(name)

    def name_rows(self, chosen: np.ndarray) -> str:
        """Some of the kept rows, by the levels that they make up if there are such."""
        for name in filter(self.is_discrete, self.frame.columns):
            column = self.frame[name]
            if column[chosen].nunique() + column[~chosen].nunique() == column.nunique():
                levels = first_few([repr(each) for each in column[chosen].unique().tolist()])
                return f"{name} = {levels} ({name_rows(self.index[chosen])})"
        return name_rows(self.index[chosen])

    def levels(self, name: str) -> list[Any]:
        return pd.Categorical(self.frame[name]).categories.tolist()

    @cached_property
    def centre(self) -> pd.DataFrame:
        """One row, of each column's mean over observations or its commonest level."""
        row = {}
        for name, column in self.frame.items():
            if self.is_factor(name) or column.dtype.kind in "mM":
                row[name] = self._commonest(name)
            else:
                row[name] = self.design.response.average(column.to_numpy())
        return pd.DataFrame(row, index=[0])

    @cached_property
    def typical(self) -> pd.DataFrame:
        """The same, with a two-valued number at its commoner value: no row is near its mean."""
        binaries = filter(self.is_binary, self.frame.columns)
        return self.centre.assign(**{name: self._commonest(name) for name in binaries})

    def _commonest(self, name: str) -> Any:
        values = pd.Categorical(self.frame[name])
        return values.categories[np.bincount(values.codes, self.design.response.weights).argmax()]

    def notes(self) -> list[str]:
        """What was done to the data, for a summary."""
        notes = list(self.formula.doubts) if self.formula else []
        if self.missing:
            notes.append(f"Left out for missing values: {count(self.missing, 'row')}.")
        if weightless := int((~self.kept).sum()) - self.missing:
            notes.append(f"Left out for a weight of 0: {count(weightless, 'row')}.")
        if self.rounded:
            notes.append(f"Within rounding of a limit, and so at it: {count(self.rounded, 'row')}.")
        if self.design.response.counted is not None:
            notes.append(f"Frequency weights on {count(len(self.index), 'row')}.")
        if self.scale != Scale():
            notes.append(
                f"Coefficients and ℓ are of y rescaled from ({self.scale.low:g}, "
                f"{self.scale.high:g}) to (0, 1); all else is in its own units."
            )
        for role, encoder in self.encoders.items():
            if dropped := encoder.redundant:
                notes.append(
                    f"Nested factors or empty cells make {count(len(dropped), 'column')} of the "
                    f"{role.name} submodel redundant ({first_few(dropped, 2)}). The coefficients "
                    "depend on which were dropped, and means() and test_terms() do not."
                )
        notes += self.mass_notes()
        if self.boundary == "squeeze":
            notes.append(
                "All results are of y squeezed to (y·(n − 1) + 0.5)/n (Smithson & Verkuilen, 2006)."
            )
        return notes

    @property
    def limits(self) -> dict[str, float]:
        """The response's value at each possible mass."""
        return {"zero": self.scale.low, "one": self.scale.high}

    def mass_notes(self) -> list[str]:
        """Which limits have a mass, and what that means for the figures."""
        if not Boundary(self.boundary).has_masses:
            return []
        masses = self.design.family.masses
        without = " or ".join(f"{v:g}" for name, v in self.limits.items() if name not in masses)
        lacking = (
            f"No response is {without}, so the model has no mass there"
            f"{'' if masses else ', and is the plain beta'}. For one, pass masses=."
        )
        meaning = (
            "μ and σ are of the values inside the limits; means and impacts include the masses."
        )
        return [lacking] * bool(without) + [meaning] * bool(masses)

    def in_all_rows(self, argument: str, values: Any) -> pd.Series:
        """From a column's name or an array. A loaded model knows its columns in the kept rows."""
        if isinstance(values, str) and self.data is None and values in self.frame:
            places = np.where(self.kept, np.cumsum(self.kept) - 1, -1)
            return pd.Series(self.frame[values].array.take(places, allow_fill=True), self.all_rows)
        return columns.per_row(argument, values, self.data, self.all_rows)

    def levels_of(self, argument: str, values: Any, sort: bool = True) -> tuple[np.ndarray, Any]:
        """Each kept row's level, numbered from 0, and the levels; from a name or an array."""
        codes, distinct = pd.factorize(self.in_all_rows(argument, values)[self.kept], sort=sort)
        if (codes < 0).any():
            raise DataError(
                f"{argument} is missing in {name_rows(self.index[codes < 0])}. Give every row a "
                f"{'stratum' if argument == 'strata' else 'cluster'}."
            )
        return codes, distinct

    def new_frame(self, new: Any, roles: Sequence[Role]) -> pd.DataFrame:
        """New data as the raw columns that these submodels need, and any that name groups."""
        if self.formula is None:
            new = matrices.as_frame(new, cast(Mapping[Role, ArrayEncoder], self.encoders), roles)
        frame = columns.as_frame(new)
        given = [name for each in self.random_in(roles) for name in each.factors if name in frame]
        return columns.select(frame, dict.fromkeys([*self.columns_of(roles), *given]))

    def responses(self, new: Any, y: Any, index: pd.Index) -> np.ndarray:
        """Those of new rows with these labels, on the user's scale; NaN where one is missing."""
        encoder = self.response_encoder
        if y is not None:
            given = np.ravel(y) if np.ndim(y) == 2 else y
            frame = new if isinstance(new, pd.DataFrame) else None
            values = columns.per_row("y", given, frame, index)
            return columns.as_floats(values, "y")
        if encoder is None:
            raise DataError("This model was made from arrays. Pass the new responses as y=.")
        raw = columns.select(columns.as_frame(new), encoder.columns)
        values = np.full((len(raw), *self.values.shape[1:]), np.nan)
        complete = raw.notna().all(axis=1).to_numpy()
        if complete.any():
            values[complete] = encoder.values(raw[complete])
        return values
