"""What LOO leaves out at a time: an observation, or a level of a grouping factor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesbetalink.bayes.inference_data import log_likelihood, over_draws
from bayesbetalink.errors import (
    BetaLinkError,
    DomainError,
    check_choice,
    first_few,
    name_rows,
)
from bayesbetalink.likelihood.choice import laplace_of
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.laplace.marginal import LaplaceLikelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import check_room


@dataclass(frozen=True, eq=False)
class Units(ABC):
    likelihood: Likelihood
    labels: pd.Index
    #: For each unit, the row or level that it is. The observations of one row are alike.
    sources: np.ndarray
    noun: str
    #: What a result must say of itself; nothing for a model without groups.
    sentence: str

    def without(self, fold: Sequence[int]) -> Likelihood:
        design, held = self.likelihood.design, np.sum(list(map(self.held_by, fold)), axis=0)
        return self.likelihood.on(design.with_response(weights=design.response.frequencies - held))

    @abstractmethod
    def held_by(self, source: int) -> np.ndarray:
        """How many observations of each row one unit holds."""

    @abstractmethod
    def alone(self) -> np.ndarray:
        """The positions of the units that hold all the data on some group's effects.

        Without such a unit those effects spread to their prior, where no draw of the posterior
        goes, and Pareto k often fails to show it.
        """

    @abstractmethod
    def named(self, positions: np.ndarray) -> str: ...

    @abstractmethod
    def log_density(self, params: np.ndarray, fold: Sequence[int]) -> np.ndarray:
        """Of each unit's responses, with a row for each draw."""


class Observations(Units):
    def held_by(self, source: int) -> np.ndarray:
        return 1.0 * (np.arange(self.likelihood.design.rows) == source)

    def alone(self) -> np.ndarray:
        design = self.likelihood.design
        sizes = [
            np.bincount(each.codes, design.response.weights)[each.codes]
            for each in design.random_terms
        ]
        return np.flatnonzero(np.any([each[self.sources] == 1 for each in sizes], axis=0))

    def named(self, positions: np.ndarray) -> str:
        return name_rows(self.labels[positions])

    def log_density(self, params: np.ndarray, fold: Sequence[int]) -> np.ndarray:
        return log_likelihood(self._only(fold), params)

    def cdf(self, params: np.ndarray, fold: Sequence[int]) -> np.ndarray:
        own = self._only(fold)
        return over_draws(own, params, own.response.cdf)

    def _only(self, fold: Sequence[int]) -> Likelihood:
        return self.likelihood.on(self.likelihood.design.take(list(fold)))


@dataclass(frozen=True, eq=False)
class Levels(Units):
    likelihood: LaplaceLikelihood
    factor: int

    def held_by(self, source: int) -> np.ndarray:
        design = self.likelihood.design
        is_held = design.random_terms[self.factor].codes == source
        return 1.0 * design.response.frequencies * is_held

    def alone(self) -> np.ndarray:
        groups = self.likelihood.design.random_terms
        own, found = groups[self.factor], np.zeros(len(self.labels), bool)
        for other in (each for each in groups if not each.is_within(own)):  # not integrated out
            theirs, ours = np.unique([other.codes, own.codes], axis=1)
            found[ours[np.bincount(theirs)[theirs] == 1]] = True
        return np.flatnonzero(found)

    def named(self, positions: np.ndarray) -> str:
        return first_few([repr(each) for each in self.labels[positions].tolist()])

    def log_density(self, params: np.ndarray, fold: Sequence[int]) -> np.ndarray:
        return self.log_densities(params)[:, list(fold)]

    def log_densities(self, params: np.ndarray) -> np.ndarray:
        """A column a level, with its effects and those nested in it integrated out by Laplace."""
        marginal, groups = self.likelihood, self.likelihood.design.random_terms
        own, levels, size = groups[self.factor], len(self.labels), marginal.layout.size
        check_room(4 * len(params) * levels, f"LOO of {levels:,} groups", "Sample fewer draws.")
        nested = tuple(each for each in groups if each.is_within(own))
        inner = marginal.on(replace(marginal.design, random_terms=nested))
        is_inner = np.repeat([each in nested for each in groups], [each.size for each in groups])
        kept = [marginal.layout.labels.index(label) for label in inner.layout.labels]
        kept += (size + np.flatnonzero(is_inner)).tolist()
        owners = np.concatenate([own.codes[each.firsts()].repeat(each.shape[1]) for each in nested])
        found = np.empty((len(params), levels))
        for i, theta in enumerate(map(marginal.layout.theta, params)):
            crossed = marginal.shift(theta * np.r_[np.ones(size), ~is_inner])
            if (mode := inner.laplace(theta[kept], crossed)) is None:
                raise DomainError("At one draw a group's effects have no mode. Leave out rows.")
            found[i] = np.bincount(own.codes, mode.local.llf, levels)
            found[i] -= np.bincount(owners, mode.v**2 / 2 + mode.curvature.log_pivots, levels)
        return found


def units_of(problem: Problem, leave_out: str | None) -> Units:
    source, likelihood = problem.source, problem.likelihood
    names = [each.name for each in source.design.random_terms]
    if leave_out == "group" and len(names) == 1:
        leave_out = names[0]
    elif leave_out == "row" and "row" in names:  # as in field trials
        raise BetaLinkError(
            "leave_out='row' may mean a row or a level of the factor 'row'. Leave it out for the "
            "first, or rename the column for the second."
        )
    leave_out = "row" if leave_out is None else leave_out
    check_choice("leave_out", leave_out, ["row", *names])
    if leave_out == "row" or not names:
        sentence = (
            "LOO leaves out one row at a time, so it scores new rows of the fitted groups. For new "
            f"groups, pass leave_out={' or '.join(map(repr, names))}."
        )
        repeats, sentence = source.design.repeats, sentence if names else ""
        return Observations(likelihood, source.observations, repeats, "observation", sentence)
    sentence = (
        f"LOO leaves out one level of {leave_out!r} at a time, so it scores new groups. Their "
        "effects are integrated out by the Laplace approximation."
    )
    levels = source.design.random_terms[factor := names.index(leave_out)].levels
    return Levels(laplace_of(likelihood), levels, np.arange(len(levels)), "group", sentence, factor)
