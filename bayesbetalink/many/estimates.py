"""What is kept of many fits: arrays with a row for each response, which restore any one fit."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.recipe import Recipe
from bayesbetalink.likelihood.estimate import HELD, STATUSES
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem

#: A status is kept as its place here.
STATUS_NAMES = (*STATUSES, HELD)
#: The `steps` of a response that has no estimate, and the `status` of a λ that it lacks.
NONE = -1


class Columns(NamedTuple):
    """Where a response's own parameters are shown among the shared ones."""

    own: list[int]
    shared: list[int]
    #: The place of each of its shapes.
    shapes: list[int]

    @classmethod
    def of(cls, problem: Problem, shared: Problem) -> Self:
        ours, theirs = problem.likelihood.layout, shared.likelihood.layout
        places = {label: j for j, label in enumerate(theirs.labels)}
        changed = _changed(
            problem.likelihood, shared.likelihood, problem.source.kept[shared.source.kept]
        )
        own = [i for i, label in enumerate(ours.labels) if label in places and label not in changed]
        shapes = list(map(theirs.shape_labels.index, ours.shape_labels))
        return cls(own, [places[ours.labels[i]] for i in own], shapes)


def _changed(own: Likelihood, shared: Likelihood, rows: np.ndarray) -> set[str]:
    """The coefficients that take in a lost column's part, as when a reference level has no rows."""
    found = set()
    for each in own.submodels:
        whole, predictor = shared.submodel(each.role).predictor, each.predictor
        if lost := [j for j, label in enumerate(whole.labels) if label not in predictor.labels]:
            columns = whole.matrix[np.ix_(rows, lost)]
            shares = np.linalg.lstsq(predictor.matrix, columns)[0]
            sizes = np.abs(shares) * np.linalg.norm(predictor.matrix, axis=0)[:, None]
            takes_in = (sizes > 1e-8 * np.linalg.norm(columns, axis=0)).any(axis=1)
            found |= set(np.array(each.coefficient_labels)[takes_in].tolist())
    return found


class Estimates(NamedTuple):
    #: Under the shared labels; NaN unless the fit converged.
    params: np.ndarray
    bse: np.ndarray
    status: np.ndarray
    #: In the response's own order, with any effects, and then NaN.
    theta_u: np.ndarray
    llf: np.ndarray
    steps: np.ndarray
    converged: np.ndarray
    capped: np.ndarray
    cut_short: np.ndarray
    is_rough: np.ndarray

    @classmethod
    def empty(cls, responses: int, shared: Likelihood) -> Self:
        size, shapes = shared.layout.size, len(shared.layout.working_shapes)
        return cls(
            np.full((responses, size), np.nan),
            np.full((responses, size), np.nan),
            np.full((responses, shapes), NONE, np.int8),
            np.full((responses, size + shared.design.effects), np.nan),
            np.full(responses, np.nan),
            np.full(responses, NONE),
            *np.zeros((4, responses), bool),
        )

    def take(self, which: np.ndarray) -> "Estimates":
        return Estimates._make(each[which] for each in self)

    def put(self, which: np.ndarray, other: Self) -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[which] = theirs

    def keep(self, fits: Mapping[int, Fitted], columns: Columns) -> None:
        """By position, fits that have the same parameters."""
        if not fits:
            return
        at, ends = np.array(list(fits)), [each.estimate for each in fits.values()]
        theta_u = np.array([each.theta_u for each in ends])
        self.theta_u[at, : theta_u.shape[1]] = theta_u
        for name in ("llf", "steps", "converged", "capped", "cut_short"):
            getattr(self, name)[at] = [getattr(each, name) for each in ends]
        self.is_rough[at] = [each.recipe.is_rough for each in fits.values()]
        codes = [list(map(STATUS_NAMES.index, each.status)) for each in ends]
        self.status[np.ix_(at, columns.shapes)] = codes
        if shown := [each for each in fits.values() if each.estimate.converged]:
            cells = np.ix_(at[self.converged[at]], columns.shared)
            self.params[cells] = np.array([each.params for each in shown])[:, columns.own]
            self.bse[cells] = np.array([each.errors for each in shown])[:, columns.own]

    def fitted(self, i: int, problem: Problem, recipe: Recipe, shapes: list[int]) -> Fitted:
        likelihood = problem.likelihood
        size, effects = likelihood.layout.size, likelihood.design.effects
        estimate = likelihood.restored(
            self.theta_u[i, :size].copy(),
            self.theta_u[i, size : size + effects].copy(),
            float(self.llf[i]),
            converged=bool(self.converged[i]),
            steps=int(self.steps[i]),
            status=tuple(STATUS_NAMES[code] for code in self.status[i, shapes]),
            capped=bool(self.capped[i]),
            cut_short=bool(self.cut_short[i]),
        )
        return Fitted.at(problem, estimate, recipe._replace(is_rough=bool(self.is_rough[i])))
