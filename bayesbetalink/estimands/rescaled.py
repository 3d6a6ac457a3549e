"""Coefficients and sds that can be compared across λ, because all are expressed under one link."""

import numpy as np

from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across


class Rescaled(Estimand):
    """One submodel's coefficients that best match θ's fitted values under the λ of `reference`.

    The match is by least squares in η, with each row weighted by its information there.
    """

    def __init__(self, problem: Problem, role: Role, reference: np.ndarray) -> None:
        likelihood, k = problem.likelihood, problem.likelihood.family.roles.index(role)
        self._rows, self._submodel = Rows.of(problem, None, [role]), likelihood.submodel(role)
        self._psi = reference[likelihood.layout.in_theta[role].shapes]
        self.index = self._submodel.coefficient_labels
        jets, terms = likelihood.rows(likelihood.layout.working(reference))
        self._slope, predictor = jets[k].first[0], self._submodel.predictor
        root = np.sqrt(likelihood.response.frequencies * terms.expected[k, k]) * np.abs(self._slope)
        self._regress = predictor.to_coefficients @ (
            np.linalg.pinv(predictor.basis * root).T * root
        )

    def value(self, theta: np.ndarray) -> np.ndarray:
        if theta.ndim == 1:
            return self._matched(theta)
        blocks = blocks_across(len(theta), len(self._rows.index))
        return np.vstack([self._matched(theta[block]) for block in blocks])

    def loadings(self, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
        """At the reference."""
        rows, role = self._rows, self._submodel.role
        in_eta = rows.gradient(role, [each / self._slope for each in rows.jet(role, theta).first])
        return root.T @ (in_eta @ self._regress.T)

    def _matched(self, theta: np.ndarray) -> np.ndarray:
        (output,) = self._rows.outputs(theta, [self._submodel.role])
        eta, offset = self._submodel.eta_for(output, self._psi), self._submodel.predictor.offset
        return (eta if offset is None else eta - offset) @ self._regress.T


class RescaledSds(Estimand):
    """The sds that move one output as far as θ's do, near its average, under the reference's λ."""

    def __init__(self, problem: Problem, role: Role, reference: np.ndarray) -> None:
        likelihood, layout = problem.likelihood, problem.likelihood.layout
        self._submodel, self._shapes = likelihood.submodel(role), layout.in_theta[role].shapes
        self._positions = layout.sds_of(role)
        self.index = [layout.labels[i] for i in self._positions]
        output = likelihood.outputs(reference)[likelihood.family.roles.index(role)]
        self._anchor = float(likelihood.response.average(role.to_log_odds(output)))
        self._unit = self._slope(reference)

    def _slope(self, theta: np.ndarray) -> np.ndarray:
        psi = theta[..., self._shapes].T[..., None]
        return self._submodel.level_and_slope(self._anchor, psi)[1]

    def value(self, theta: np.ndarray) -> np.ndarray:
        return np.sqrt(theta[..., self._positions]) * self._unit / self._slope(theta)
