"""What the responses share: a model of a stand-in, from which each one's own model is made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink import estimators
from bayesbetalink.design import build, columns
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.design.scale import Scale
from bayesbetalink.design.source import Source
from bayesbetalink.errors import DataError, FormulaError, collected
from bayesbetalink.families import Boundary
from bayesbetalink.frequentist.recipe import Recipe
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import Link
from bayesbetalink.links.base import resolve
from bayesbetalink.many.responses import Responses, limits_reached, responses_of

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Shared:
    #: On every row whose other columns are complete, with each mass that any response has.
    problem: Problem
    #: The masses that the user declared.
    masses: tuple[str, ...] | None
    method: str
    cov_type: str | None
    #: A number for each given row's cluster and stratum, or NaN.
    groups: np.ndarray | None
    strata: np.ndarray | None
    max_steps: int

    @classmethod
    def of(
        cls, problem: Problem, boundary: Boundary, max_steps: int, method: Any, *covariance: Any
    ) -> Self:
        """`covariance` is `cov_type`, `groups` and `strata`."""
        recipe, (cov_type, *labels) = estimators.requested(problem, method, *covariance), covariance
        estimators.check_estimable(problem)
        groups, strata = (None if each is None else _codes(problem.source, each) for each in labels)
        method = recipe.estimator.method
        return cls(problem, boundary.masses, method, cov_type, groups, strata, max_steps)

    @property
    def boundary(self) -> Boundary:
        return Boundary(self.problem.source.boundary, self.masses)

    @property
    def links(self) -> list[Link]:
        return [each.link for each in self.problem.likelihood.linked]

    @property
    def description(self) -> str:
        return self.problem.description.removeprefix(self.problem.source.response_label).strip()

    def without_data(self) -> Self:
        """For workers, which need only the columns that the formula uses."""
        source = replace(self.problem.source, data=None)
        return replace(self, problem=replace(self.problem, source=source))

    def recipe(self, problem: Problem) -> Recipe:
        return estimators.requested(problem, self.method, self.cov_type, self.groups, self.strata)

    def for_those_like(self, values: np.ndarray) -> Problem:
        """The stand-in's model on the rows that this response has, and with its masses."""
        source, is_missing = self.problem.source, np.isnan(values)
        if is_missing.all():
            raise DataError("The response is missing in every row. Check the column.")
        reached = source.scale.snapped(values)
        masses = _masses(self.boundary, reached, source.scale, _formula(source).others)
        if not is_missing.any() and (masses or ()) == source.design.family.masses:
            return self.problem
        values = np.where(is_missing, np.nan, source.values)
        if source.measurement.trials is not None:  # which must vary in whatever rows are left
            values[~is_missing] = np.arange(len(values) - is_missing.sum()) % 2
        return self._problem_of(source.response_label, values, masses)

    def among(self, like: Problem, name: Any, values: np.ndarray) -> Problem:
        """A response's model, without the cost of a formula. It has the stand-in's name."""
        source = like.source
        values = source.scale.snapped(values if like is self.problem else values[~np.isnan(values)])
        options = str(name), source.index, source.scale, self.boundary
        problem = like.responding(values, source.measurement.response(values, *options))
        problem.likelihood.check()
        return problem

    def alone(self, name: Any, values: np.ndarray) -> Problem:
        """A response's model, as `BetaModel` would make it."""
        source, label = self.problem.source, str(name)
        if not label or "`" in label or label in source.frame:
            label = source.response_label
        return self._problem_of(label, values.astype(float), self.masses)

    def _problem_of(self, name: str, values: np.ndarray, masses: Any) -> Problem:
        ours, formula = self.problem.source, _formula(self.problem.source)
        old, (alias,) = ours.response_label, formula.aliases.columns_in(formula.response)
        written = name if name.isidentifier() else f"`{name}`"
        context = {  # `from_parsed` numbered them as the rows
            key: each.set_axis(ours.index)
            for key, each in formula.context.items()
            if isinstance(each, pd.Series | pd.DataFrame) and len(each) == len(ours.index)
        }
        formula = replace(
            formula,
            text=written + formula.text.removeprefix(old),
            aliases=formula.aliases._replace(columns=formula.aliases.columns | {alias: name}),
            context=formula.context | context,
            saved_bases={} if np.isnan(values).any() else formula.saved_bases,
        )
        frame, kept = ours.frame.rename(columns={old: name}), ours.kept.copy()
        frame[name], boundary = values, Boundary(ours.boundary, masses)
        with collected():  # the fit of them all has warned of the missing values
            source = build.from_parsed(formula, frame, ours.measurement, ours.scale, boundary)
        kept[kept], missing = source.kept, ours.missing + source.missing
        data = None if ours.data is None else ours.data.drop(columns=old)
        source = replace(source, all_rows=ours.all_rows, kept=kept, missing=missing, data=data)
        return Problem.of(source, *self.links)


def _formula(source: Source) -> Any:
    assert source.formula is not None
    return source.formula


def _codes(source: Source, given: Any) -> np.ndarray:
    codes = pd.factorize(source.in_all_rows("groups", given))[0]
    return np.where(codes < 0, np.nan, codes)


def _masses(boundary: Boundary, values: np.ndarray, scale: Scale, with_terms: Any) -> Any:
    family = build.family_of(boundary, values, scale, with_terms)
    return family.masses if boundary.has_masses else None


def prepare(
    text: str,
    others: Mapping[str, str],
    data: Any,
    given: Any,
    measurement: Measurement,
    support: Any,
    boundary: Boundary,
    context: Mapping[str, Any],
    *links: Any,
) -> tuple[Problem, Responses]:
    """The stand-in's model, and the responses on its rows. A fault of the design is raised."""
    from bayesbetalink.design.formula.parsing import check_text

    check_text(text)
    if not text.lstrip().startswith("~"):
        raise FormulaError(
            f"The responses are given apart, so the formula starts with ~, as in '~ group + age', "
            f"and not {text!r}."
        )
    if np.ndim(measurement.trials) > 1:
        raise DataError(
            "The responses share one design, and so their trials. Where each has its own, fit "
            "each with BetaModel."
        )
    frame, scale = columns.as_frame(data), Scale.of(support)
    responses = responses_of(given, frame, isinstance(data, pd.DataFrame))
    said = " ".join(map(str, [text, *others.values(), *measurement.columns]))
    names, name = responses.names.map(str), "response"
    while name in said or name in frame:
        name += "_"
    # Those among the data stay out of `.`, and out of each model's copy of the data.
    frame = frame.drop(
        columns=[e for e in frame.columns[frame.columns.isin(names)] if e not in said]
    )
    spread = np.arange(1, len(frame) + 1) * _GOLDEN % 1
    stand_in = scale.to_user(0.3 + 0.4 * spread) if measurement.trials is None else spread.round()
    if boundary.has_masses:
        is_reached = limits_reached(responses.values, scale).any(axis=0)
        reached = np.array([scale.low, scale.high])[is_reached]
        boundary = boundary._replace(masses=_masses(boundary, reached, scale, others))
    frame, text = frame.assign(**{name: stand_in}), f"{name} {text.strip()}"
    source = build.from_formula(text, others, frame, measurement, scale, boundary, context)
    used = names.isin([*source.frame.columns.drop(name), *measurement.columns])
    for j in np.flatnonzero(used).tolist():
        responses.refused[j] = f"The response {names[j]!r} is also in the design. Leave it out."
    return Problem.of(source, *map(resolve, links)), responses.on(source.kept)
