"""What LOO leaves out at a time: an observation, or a level of a column."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.bayes.inference_data import log_likelihood, over_draws
from bayesbetalink.design.random_terms import Groups
from bayesbetalink.errors import (
    BetaLinkError,
    DomainError,
    first_few,
    name_rows,
    unknown,
)
from bayesbetalink.likelihood.choice import laplace_of
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across, check_room
from bayesbetalink.progress import tracked


@dataclass(frozen=True, eq=False)
class Units(ABC):
    likelihood: Likelihood
    labels: pd.Index
    #: For each unit, the row or level that it is. The observations of one row are alike.
    sources: np.ndarray
    noun: str
    #: What a result must say of itself; nothing for a model without groups.
    sentence: str

    @property
    def notes(self) -> list[str]:
        return [self.sentence] if self.sentence else []

    def without(self, fold: Sequence[int]) -> Likelihood:
        design, held = self.likelihood.design, np.sum(list(map(self.held_by, fold)), axis=0)
        return self.likelihood.on(design.with_response(weights=design.response.frequencies - held))

    @abstractmethod
    def held_by(self, source: int) -> np.ndarray:
        """How many observations of each row one unit holds."""

    @abstractmethod
    def alone(self) -> np.ndarray:
        """The positions of the units that hold all the data on some effects or coefficients.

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
            np.bincount(each.clusters, design.response.weights)[each.clusters]
            for each in design.groups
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
    #: Each row's.
    codes: np.ndarray

    @cached_property
    def nested(self) -> tuple[Groups, ...]:
        """The group terms whose levels each lie in one of ours, and so are left out with it."""
        return tuple(each for each in self.likelihood.design.groups if each.is_within(self.codes))

    @property
    def notes(self) -> list[str]:
        notes = [self.sentence]
        if self.nested:
            notes.append("Their effects are integrated out by the Laplace approximation.")
        if (own := np.flatnonzero(self.with_own_coefficients)).size:
            notes.append(
                f"Only the prior predicts {self.named(own)}, for want of other rows that share "
                "their coefficients. So elpd depends on the prior's width."
            )
        return notes

    def held_by(self, source: int) -> np.ndarray:
        return 1.0 * self.likelihood.response.frequencies * (self.codes == source)

    def alone(self) -> np.ndarray:
        found = self.with_own_coefficients.copy()
        for other in self.likelihood.design.groups:
            if other not in self.nested:  # not integrated out
                theirs, ours = np.unique([other.clusters, self.codes], axis=1)
                found[ours[np.bincount(theirs)[theirs] == 1]] = True
        return np.flatnonzero(found)

    @cached_property
    def with_own_coefficients(self) -> np.ndarray:
        """Which levels hold all the data on some coefficient: their leverage reaches 1."""
        design, found = self.likelihood.design, np.zeros(len(self.labels), bool)
        root = np.sqrt(design.response.frequencies / design.nobs)
        for basis in (each.basis * root for each in design.predictors.values()):
            traces = np.bincount(self.codes, (basis**2).sum(axis=0))
            for level in np.flatnonzero(traces > 1 - 1e-8):
                found[level] |= np.linalg.norm(basis[:, self.codes == level], 2) > 1 - 1e-8
        return found

    def named(self, positions: np.ndarray) -> str:
        return first_few([repr(each) for each in self.labels[positions].tolist()])

    def log_density(self, params: np.ndarray, fold: Sequence[int]) -> np.ndarray:
        rows = np.flatnonzero(np.isin(self.codes, fold))
        return self._log_densities(params, rows)[:, list(fold)]

    def log_densities(self, params: np.ndarray) -> np.ndarray:
        """A column a level, with the effects that are nested in it integrated out by Laplace."""
        return self._log_densities(params, np.arange(len(self.codes)))

    def _log_densities(self, params: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Right for the levels that these rows make up."""
        levels, likelihood = len(self.labels), self.likelihood
        check_room(4 * len(params) * levels, f"LOO of {levels:,} groups", "Sample fewer draws.")
        if self.nested:
            return self._integrated(params)
        from scipy import sparse

        own = likelihood.on(likelihood.design.take(rows))
        weights = np.full(len(rows), own.response.frequencies)
        sums = sparse.csr_array(
            (weights, (self.codes[rows], range(len(rows)))), (levels, len(rows))
        )
        blocks = blocks_across(len(params), len(rows))
        return np.vstack([(sums @ log_likelihood(own, params[each]).T).T for each in blocks])

    def _integrated(self, params: np.ndarray) -> np.ndarray:
        marginal, nested, levels = laplace_of(self.likelihood), self.nested, len(self.labels)
        groups, size = marginal.design.random_terms, marginal.layout.size
        inner = marginal.on(replace(marginal.design, random_terms=nested))
        is_inner = np.repeat([each in nested for each in groups], [each.size for each in groups])
        kept = [marginal.layout.labels.index(label) for label in inner.layout.labels]
        kept += (size + np.flatnonzero(is_inner)).tolist()
        owners = np.concatenate([self.codes[e.firsts()].repeat(e.shape[1]) for e in nested])

        def at(theta: np.ndarray) -> np.ndarray:
            outer = theta * np.r_[np.ones(size), ~is_inner]
            crossed = {role: marginal.shift(outer, role) for role in marginal.design.random_roles}
            if (mode := inner.laplace(theta[kept], crossed)) is None:
                raise DomainError("At one draw a group's effects have no mode. Leave out rows.")
            misfits = mode.loadings.innovations(mode.v) ** 2 / 2
            penalties = np.bincount(owners, misfits + mode.curvature.log_pivots, levels)
            return np.bincount(self.codes, mode.local.llf, levels) - penalties

        return np.array(tracked(at, list(marginal.layout.theta(params)), "LOO"))


def units_of(problem: Problem, leave_out: Any) -> Units:
    source, likelihood = problem.source, problem.likelihood
    terms = {each.factor: each for each in source.design.groups if each.factor}
    columns = [*terms, *(source.frame if source.data is None else source.data)]
    if leave_out is not None and not isinstance(leave_out, str):
        name, (codes, labels) = "its labels", source.levels_of("leave_out", leave_out)
    elif leave_out == "row" and "row" in terms:  # as in field trials
        raise BetaLinkError(
            "leave_out='row' may mean a row or a level of the factor 'row'. Leave it out for the "
            "first, or pass the column itself for the second."
        )
    elif leave_out in (None, "row"):
        sentence = (
            "LOO leaves out one row at a time, so it scores new rows of the fitted groups. For new "
            f"groups, pass leave_out={' or '.join(map(repr, terms))}."
        )
        repeats, sentence = source.design.repeats, sentence if terms else ""
        return Observations(likelihood, source.observations, repeats, "observation", sentence)
    else:
        is_short = leave_out == "group" and len(terms) == 1 and "group" not in columns
        leave_out = next(iter(terms)) if is_short else leave_out
        if leave_out not in columns:
            cure = " A loaded result has only its model's columns: pass the column itself."
            known = dict.fromkeys(["row", *columns])
            raise BetaLinkError(
                unknown("leave_out", leave_out, known) + cure * (source.data is None)
            )
        name, term = repr(leave_out), terms.get(leave_out)
        codes, labels = (
            (term.clusters, term.cluster_labels)
            if term
            else source.levels_of("leave_out", leave_out)
        )
    if len(labels) < 2:
        raise BetaLinkError("leave_out has one level, so nothing would be left. Choose another.")
    sentence = f"LOO leaves out one level of {name} at a time, so it scores new groups."
    return Levels(likelihood, labels, np.arange(len(labels)), "group", sentence, codes)
