"""The marginal likelihood in coordinates where Newton's method works well.

A point is laid out like a working vector. Its coefficients and variance components are in units of
the output at a typical row, which λ hardly changes, though it stretches η. The gradient is exact,
and the curvature is its difference.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesbetalink import differences
from bayesbetalink.families.roles import DISPERSION, MEAN, Role
from bayesbetalink.likelihood.estimate import UNIDENTIFIED, Estimate, Evaluation
from bayesbetalink.likelihood.laplace.approximation import Gradient, Laplace
from bayesbetalink.likelihood.objective import Objective
from bayesbetalink.likelihood.submodel import Standard
from bayesbetalink.structures.interface import Coordinates

if TYPE_CHECKING:
    from bayesbetalink.likelihood.laplace.marginal import LaplaceLikelihood

# The last curvature, updated, still serves if it foretold the gradient's change to this share.
_FORETOLD = 0.4
_LONGEST_STEP = 3.0
# The first few steps are those given the effects, while they promise this much to ℓ, and to a row.
_CHEAP_STEPS, _FAR, _FAR_A_ROW = 8, 10.0, 0.002
# Laplace's own curvature steers a corrected ℓ, until it has misled so many times.
_ROUGH_CURVATURES = 5
# A variance is 0 below this share of its standard error there. A start has at least the second.
_NOTHING, _LEAST_START = 1e-6, 2.0
# Until the rows' weights differ by this factor, no σ is on its way to 0.
_UNEVEN = 100.0
# A change of ℓ that is small, and a miss that a quadrature's error can explain.
_SMALL, _EXPLAINED = 0.05, 0.02
# Two maxima whose ℓ differ by less are as high.
_TIE = 0.05


class _Reached(NamedTuple):
    point: np.ndarray
    score: np.ndarray
    information: np.ndarray
    #: ℓ as the optimiser was told it, and as it was.
    height: float
    llf: float


def _in_unit(block: Coordinates, unit: float, z: np.ndarray) -> np.ndarray:
    return block.whitened(z[:-1], unit * z[-1])


class Reparameterised:
    """It is centred on a working vector x, and remembers what its last step showed."""

    #: The gradient holds a difference, and so has fewer digits.
    tolerance = 1e-11

    def __init__(self, marginal: LaplaceLikelihood, x: np.ndarray) -> None:
        self.marginal, self.layout, self.nobs = marginal, marginal.layout, marginal.nobs
        fixed, components = marginal.fixed, marginal.components
        self._size = fixed.layout.size
        self._constants = [fixed.response.average(each.predictor.basis) for each in fixed.submodels]
        outputs = fixed.family.moderated(fixed.outputs(fixed.layout.to_theta @ x[: self._size]))
        self._typical = [fixed.response.average(each) for each in outputs]
        self._standards: dict[tuple[float, ...], Standard] = {}
        self._blocks = [block.coordinates(marginal.held) for block in components.blocks]
        stops = self._size + np.cumsum([each.size for each in self._blocks])
        self._spans = [slice(s - each.size, s) for each, s in zip(self._blocks, stops, strict=True)]
        self._levels = [components.shapes[block.factor][0] for block in components.blocks]
        #: Each block's submodel.
        self._roles = [fixed.family.roles.index(block.role) for block in components.blocks]
        noises = self._noises(marginal.informations(x))
        triples = zip(components.whitened(x[self._size :]), noises, self._roles, strict=True)
        self._scales = [
            np.sqrt(np.trace(c) / len(c) + noise) / self.standard(k, x).unit
            for c, noise, k in triples
        ]
        self._least = [
            _LEAST_START * n / np.sqrt(g) for n, g in zip(noises, self._levels, strict=True)
        ]
        self._effects = marginal.whitened(marginal.near)
        self._last: _Reached | None = None
        self._cheap_steps, self._rough_curvatures = _CHEAP_STEPS, _ROUGH_CURVATURES
        self._near: Gradient | None = None

    def noises(self, laplace: Laplace) -> list[float]:
        return self._noises(laplace.local.expected.diagonal().T)

    def _noises(self, expected: np.ndarray) -> list[float]:
        """For each block, the variance with which the rows of one level measure its effect."""
        terms, sums = self.marginal.pattern.terms, expected.sum(axis=1)
        pairs = zip(self._levels, self.marginal.components.blocks, strict=True)
        return [levels / sums[terms[block.factor].role] for levels, block in pairs]

    def _unit(self, block: int, x: np.ndarray) -> float:
        """The size of a typical effect."""
        return self.standard(self._roles[block], x).unit * self._scales[block]

    def _stretches(self, block: int, x: np.ndarray) -> tuple[slice, np.ndarray]:
        """Where the shapes of a block's submodel lie, and the log unit's slopes in them."""
        own, role = (
            self.standard(self._roles[block], x),
            self.marginal.components.blocks[block].role,
        )
        return self.layout.in_working[role].shapes, own.stretches

    def standard(self, k: int, x: np.ndarray) -> Standard:
        submodel = self.marginal.submodels[k]
        psi = x[self.layout.in_working[submodel.role].shapes]
        if (key := (k, *psi)) not in self._standards:
            self._standards[key] = submodel.standard(self._typical[k], psi)
        return self._standards[key]

    # Between points and working vectors.

    @np.errstate(all="ignore")
    def point(self, x: np.ndarray, *, as_start: bool = False) -> np.ndarray:
        """A start keeps away from a variance of 0, where the gradient would vanish."""
        point, components = x.copy(), self.marginal.components
        for k, (coefficients, _) in enumerate(self.layout.in_working.values()):
            own = self.standard(k, x)
            point[coefficients] = (x[coefficients] - self._constants[k] * own.level) / own.unit
        for k, covariance in enumerate(components.whitened(x[self._size :])):
            least = self._least[k] if as_start else 1e-12 * self._least[k]
            raised = components.blocks[k].structure.raised(covariance, least)
            point[self._spans[k]] = self._blocks[k].point(raised, self._unit(k, x))
        return point

    def start(self, x: np.ndarray) -> np.ndarray:
        return self.point(x, as_start=True)

    def fixed(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The submodels' share of the working vector, and its Jacobian."""
        x, jacobian = point[: self._size].copy(), np.eye(self._size)
        for k, (coefficients, shapes) in enumerate(self.layout.in_working.values()):
            own, b, constant = self.standard(k, point), point[coefficients], self._constants[k]
            x[coefficients] = constant * own.level + own.unit * b
            jacobian[coefficients, coefficients] *= own.unit
            jacobian[coefficients, shapes] = np.outer(constant, own.level_slopes)
            jacobian[coefficients, shapes] += np.outer(b, own.unit * own.stretches)
        return x, jacobian

    def whitened(self, point: np.ndarray) -> list[np.ndarray]:
        pairs = enumerate(zip(self._blocks, self._spans, strict=True))
        return [block.whitened(point[span], self._unit(k, point)) for k, (block, span) in pairs]

    def block_slopes(self, point: np.ndarray) -> Iterator[np.ndarray]:
        """For each block, its covariance's slopes in its coordinates and then in the log unit."""
        for k, (block, span) in enumerate(zip(self._blocks, self._spans, strict=True)):
            at, axes = np.append(point[span], 1.0), np.eye(block.size + 1)
            yield differences.slopes(
                partial(_in_unit, block, self._unit(k, point)), at, axes, differences.SOLVED
            )

    @np.errstate(all="ignore")
    def working(self, point: np.ndarray, noises: list[float] | None = None) -> np.ndarray:
        """With `noises`, a variance that is next to nothing becomes 0."""
        components, covariances, is_flat = self.marginal.components, [], []
        for k, (block, whitened) in enumerate(
            zip(components.blocks, self.whitened(point), strict=True)
        ):
            nothing = 0.0 if noises is None else _NOTHING * noises[k] / np.sqrt(self._levels[k])
            values, axes = np.linalg.eigh(whitened)
            root = block.whitening @ (axes * np.sqrt(np.where(values > nothing, values, 0.0)))
            root[(root**2).sum(axis=1) <= 1e-6 * nothing * (block.whitening**2).sum(axis=1)] = 0.0
            covariances.append(root @ root.T)
            free = [each not in components.held for each in block.labels]
            is_flat += [
                values[0] <= nothing and j >= block.structure.sds for j in np.flatnonzero(free)
            ]
        values = components.free_values(covariances)
        if noises is not None:
            is_full = np.array(is_flat, bool) & (np.abs(values) > 1 - 1e-14)
            values = np.where(is_full, np.sign(values), values)
        return np.concatenate([self.fixed(point)[0], values])

    @np.errstate(all="ignore")
    def to_theta(self, point: np.ndarray, theta: np.ndarray, slopes: Any = None) -> np.ndarray:
        """θ's Jacobian; with `slopes` of each block's whitened covariance, in their coordinates.

        A variance component on its boundary stands still. Differences of θ would not do: beside a
        column far from 0, a correlation has few digits.
        """
        components, moves = self.marginal.components, np.zeros((len(point),) * 2)
        moves[: self._size, : self._size] = self.fixed(point)[1]
        blocks = components.by_block(theta[self.layout.components])
        singular = components.singular(theta[self.layout.components])
        for k, ((block, values), own) in enumerate(
            zip(blocks, self.block_slopes(point), strict=True)
        ):
            own = own if slopes is None else np.vstack([slopes[k], own[-1:]])
            if singular.keys() & block.labels:  # only changes that keep its rank mean much in θ
                sizes, axes = np.linalg.eigh(self.whitened(point)[k])
                flat = axes[:, sizes <= 1e-8 * sizes[-1]]
                own = own - flat @ flat.T @ own @ flat @ flat.T
            free = [label not in components.held for label in block.labels]
            own = block.structure.slopes(values, block.whitening @ own @ block.whitening.T)[
                :, free
            ].T
            moves[self._spans[k], self._spans[k]] = own[:, :-1]
            shapes, stretches = self._stretches(k, point)
            moves[self._spans[k], shapes] = own[:, -1:] * stretches
        moves = self.layout.to_theta @ np.nan_to_num(moves, posinf=0.0, neginf=0.0)
        moves[list(self.marginal.singular(theta))] = 0.0
        return moves

    def _settled(self, point: np.ndarray, laplace: Laplace) -> tuple[np.ndarray, np.ndarray]:
        """Where an optimisation has ended: the working vector, and the effects."""
        x = self.working(point, self.noises(laplace))
        theta_u = self.marginal.with_effects(self.layout.to_theta @ x, laplace.effects)
        return x, theta_u[len(x) :]

    # ℓ and its derivatives.

    @np.errstate(all="ignore")
    def _laplace(self, point: np.ndarray, start: np.ndarray | None) -> Laplace | None:
        marginal = self.marginal
        conditional = marginal.conditional(self.fixed(point)[0])
        covariances = marginal.components.by_factor(self.whitened(point))
        return Laplace.at(conditional, marginal.pattern, covariances, start)

    @np.errstate(all="ignore")
    def _at(
        self, point: np.ndarray, laplace: Laplace | None, near: Any, is_rough: bool
    ) -> Evaluation:
        """Its `inner` is the `Gradient`, as `near` is of a point close by."""
        gradient = self.marginal.gradient(laplace, near.sites if near else (), is_rough=is_rough)
        here, score = self.marginal.evaluation(laplace, gradient), np.empty(len(point))
        if gradient is None:
            return here
        (x, jacobian), llf, in_working = self.fixed(point), here.llf, gradient.in_working
        if self.marginal.design.has_series(MEAN):
            cost, slopes = self.marginal.barrier(x)
            llf, in_working = llf - cost, in_working - slopes
        score[: self._size] = in_working @ jacobian
        pairs = zip(self.marginal.components.blocks, self.block_slopes(point), strict=True)
        for k, (block, slopes) in enumerate(pairs):
            G = gradient.in_covariances[block.factor][block.columns, block.columns]
            *score[self._spans[k]], in_unit = (slopes * G).sum(axis=(1, 2))
            shapes, stretches = self._stretches(k, point)
            score[shapes] += in_unit * stretches
        llf = llf if np.isfinite(score).all() else -np.inf
        return here._replace(score=score, llf=llf, inner=gradient._replace(llf=llf))

    def evaluate(self, point: np.ndarray) -> Evaluation:
        """Its `rows` are the `Laplace`. The informations wait for `with_information`.

        A quadrature's value and its gradient have errors of their own. So over a short step the
        rise is taken from the gradient, which is what the optimiser must bring to 0.
        """
        last = self._last
        here = self._at(point, self._laplace(point, self._effects), self._near, False)
        if last is None or not self.marginal.is_corrected:
            return here
        rise, by_slopes = (
            here.llf - last.llf,
            (point - last.point) @ (here.score + last.score) / 2,
        )
        is_short = abs(by_slopes) < _SMALL and abs(by_slopes - rise) < _EXPLAINED
        return here._replace(llf=last.height + (by_slopes if is_short else rise))

    @np.errstate(all="ignore")
    def _rough_information(self, point: np.ndarray, laplace: Laplace) -> np.ndarray:
        """That given the effects, which is too large, and so makes safe steps."""
        marginal, (x, jacobian) = self.marginal, self.fixed(point)
        theta_u = marginal.with_effects(self.layout.to_theta @ self.working(point), laplace.effects)
        expected = marginal.given(theta_u).evaluate(x).expected
        rough, noises = np.eye(len(point)), self.noises(laplace)
        rough[: self._size, : self._size] += np.nan_to_num(jacobian.T @ expected @ jacobian)
        pairs = zip(self.whitened(point), self.block_slopes(point), strict=True)
        for k, (covariance, slopes) in enumerate(pairs):
            shares = np.linalg.solve(covariance + noises[k] * np.eye(len(covariance)), slopes[:-1])
            span, traces = self._spans[k], np.einsum("aij,bji->ab", shares, shares)
            rough[span, span] += self._levels[k] * (traces / 2 + np.eye(len(traces)))
        return rough

    def curvature(
        self,
        point: np.ndarray,
        here: Evaluation,
        free: list[int],
        *,
        is_central: bool,
        is_rough: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Axes that move these coordinates, and the observed information along them."""
        rough, axes = self._rough_information(point, here.rows), np.zeros((len(point), len(free)))
        values, own = np.linalg.eigh(rough[np.ix_(free, free)])
        axes[free] = own / np.sqrt(np.maximum(values, 1.0))
        falls, laplace = [], here.rows
        near = here.inner if is_central else self._near
        here = self._at(point, laplace, None, True) if is_rough else here
        for axis in axes.T:
            sides = []
            for step in (differences.DIFFERENCED, -differences.DIFFERENCED):
                moved = point + step * axis
                there = self._at(moved, self._laplace(moved, laplace.effects), near, is_rough)
                if there.llf > -np.inf:
                    sides.append((here.score - there.score) @ axes / step)
                    if not is_central:
                        break
            falls.append(np.mean(sides, axis=0) if sides else np.full(len(free), np.nan))
        information = np.reshape(falls, (len(free),) * 2)
        return axes, (information + information.T) / 2

    # Help for the optimiser.

    def with_information(self, point: np.ndarray, here: Evaluation) -> Evaluation:
        if self.marginal.is_corrected:  # all that is compared with this must lie on the same nodes
            self._near, again = here.inner, self._at(point, here.rows, here.inner, False)
            here = again._replace(llf=here.llf) if again.llf > -np.inf else here
        self._effects, information = here.rows.effects, self._updated(point, here)
        if self._cheap_steps:
            rough, own = self._rough_information(point, here.rows), here.score.copy()
            own[self.layout.working_shapes] = 0.0
            is_far = own @ np.linalg.lstsq(rough, own)[0] > max(_FAR, _FAR_A_ROW * self.nobs)
            information, self._cheap_steps = (rough, self._cheap_steps - 1) if is_far else (None, 0)
        if information is None:
            self._rough_curvatures -= 1
            is_rough = self.marginal.is_corrected and self._rough_curvatures >= 0
            every = list(range(len(point)))
            axes, along = self.curvature(point, here, every, is_central=False, is_rough=is_rough)
            values, turn = np.linalg.eigh(np.where(np.isnan(along), np.eye(len(along)), along))
            root = np.linalg.inv(axes).T @ turn * np.sqrt(np.maximum(np.abs(values), 1e-13))
            information = root @ root.T
        self._last = _Reached(point, here.score, information, here.llf, here.inner.llf)
        restrained = self._restrained(information, here.score)
        return here._replace(expected=restrained, observed=restrained)

    def _updated(self, point: np.ndarray, here: Evaluation) -> np.ndarray | None:
        """The last curvature with the BFGS correction, if it was near enough."""
        if self._last is None:
            return None
        before, score, information, *_ = self._last
        step, fall = point - before, score - here.score
        foretold = information @ step
        miss = fall - foretold
        if not miss @ np.linalg.lstsq(information, miss)[0] < _FORETOLD**2 * (step @ foretold):
            return None
        gained = np.outer(fall, fall) / (step @ fall)
        return information + gained - np.outer(foretold, foretold) / (step @ foretold)

    def _restrained(self, information: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Damped, until no coefficient or sd takes a long step. The shapes have a box."""
        free = np.ones(len(score), bool)
        free[self.layout.working_shapes] = False
        values, axes = np.linalg.eigh(information[np.ix_(free, free)])
        damping, along = 1e-15 * values.max(initial=0), score[free] @ axes
        while np.linalg.norm(along / (np.abs(values) + damping)) > _LONGEST_STEP:
            damping *= 2
        return information + np.diag(damping * free)

    def bend(self, point: np.ndarray, here: Evaluation, target: np.ndarray) -> np.ndarray:
        return target

    def restarts(self, point: np.ndarray) -> Iterator[tuple[Objective, np.ndarray]]:
        """Points at which one block has given all its variance to the others of its factor.

        Columns that are nearly alike, as 1 and a year are, leave ℓ almost level between them.
        """
        sizes = np.array([np.trace(each) for each in self.whitened(point)])
        factors = np.array([each.factor for each in self.marginal.components.blocks])
        for k in range(len(sizes)):
            others = np.flatnonzero((factors == factors[k]) & (np.arange(len(sizes)) != k))
            if sizes[others].sum() > 0 and not self.marginal.held:
                end = point.copy()
                end[self._spans[k]] = 0.0
                for j in others:
                    end[self._spans[j]] *= np.sqrt(1 + sizes[k] / sizes[others].sum())
                yield self, end

    def simpler(self, point: np.ndarray, here: Evaluation, moves: Any = None) -> np.ndarray | None:
        """By the normal model, in which the effects' mean and covariance tell ℓ at an sd of 0."""
        laplace, groups = here.rows, len(self.marginal.design.groups)
        for block, span in zip(self.marginal.components.blocks, self._spans, strict=True):
            if block.factor < groups or not (np.abs(point[span]) > 1e-2).any():
                continue
            V = laplace.curvature.covariance(at := self.marginal.pattern.terms[block.factor].in_v)
            V += 0.0 if moves is None else moves[:, at].T @ moves[:, at]
            shares, axes = np.linalg.eigh(V)
            z = laplace.v[at] @ axes / shares
            gain = (z**2 @ shares + np.log(shares).sum()) / 2
            if gain < _TIE and z @ z < np.sum(1 / shares - 1):
                return np.r_[point[: span.start], 0.0, point[span.stop :]]
        return None

    def finished(self, end: Estimate) -> Estimate:
        laplace, marginal, status = end.evaluation.rows, self.marginal, end.status
        x, effects = self._settled(end.x, laplace)
        evaluation = marginal.evaluation(laplace, marginal.gradient(laplace))
        covariances = marginal.components.covariances(x[self._size :])
        pairs = zip(marginal.design.random_terms, covariances, strict=True)
        varying = {term.role for term, each in pairs if each.any()}
        if end.converged and (
            still := {each.role for each in marginal.components.blocks} - varying
        ):
            x, lost = _without_effects(marginal, x, effects, still)
            status = tuple(UNIDENTIFIED if i else own for i, own in zip(lost, status, strict=True))
        theta, evaluation = self.layout.to_theta @ x, evaluation._replace(rows=None)
        end = end._replace(x=x, theta=theta, evaluation=evaluation, status=status)
        return end._replace(effects=effects, singular=marginal.singular(theta))

    def unidentified_shapes(self, point: np.ndarray, here: Evaluation) -> list[bool]:
        if not self.layout.working_shapes:
            return []
        return self.marginal.unidentified_shapes(self._settled(point, here.rows)[0], here)

    def infinities(self, point: np.ndarray, here: Evaluation) -> dict[int, float]:
        return self.marginal.infinities(self.working(point), here)

    def has_collapsed(self, point: np.ndarray, here: Evaluation) -> bool:
        marginal, x, laplace = self.marginal, self.working(point), here.rows
        if laplace.is_flat or marginal.has_collapsed(x, here):
            return True
        weights = laplace.local.expected[0, 0] / marginal.response.frequencies
        if marginal.design.is_constant(DISPERSION) or weights.max() < _UNEVEN * weights.min():
            return False
        theta_u = marginal.with_effects(self.layout.to_theta @ x, laplace.effects)
        return marginal.laplace(theta_u) is None or bool(marginal.without_residuals(theta_u).any())


def _without_effects(
    marginal: LaplaceLikelihood, x: np.ndarray, effects: np.ndarray, roles: set[Role]
) -> tuple[np.ndarray, list[bool]]:
    """Where all its sds are 0, a λ that only the effects identified goes back to its start."""
    given, size = (
        marginal.given(np.r_[marginal.layout.to_theta @ x, effects]),
        marginal.fixed.layout.size,
    )
    if not (at := given.layout.working_shapes):
        return x, []
    is_ours = np.array([each.role in roles for each in given.submodels for _ in each.free])
    warm_start = given.warm_start(given.layout.to_theta @ x[:size])
    shapes = np.where(is_ours, given.nested()[1], x[at])
    start = next(given.starts_near(warm_start, shapes))
    unidentified = is_ours & given.unidentified_shapes(start, given.evaluate(start))
    if (moved := unidentified & (x[at] != shapes)).any():
        again, x = next(given.starts_near(warm_start, np.where(moved, shapes, x[at]))), x.copy()
        for span in (span for role in roles for span in given.layout.in_working[role]):
            x[span] = again[span]
    return x, unidentified.tolist()
