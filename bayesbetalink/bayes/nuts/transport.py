"""Coordinates u in which the posterior of a model with groups is nearly standard normal.

If the rows' ℓ were quadratic in a level's effects w = Lv, say rᵀw − ½wᵀMw, then given the rest

    v = H⁻¹Lᵀr + C⁻ᵀε,    H = CCᵀ = I + LᵀML,

with ε standard normal. NUTS moves in ε. That is the non-centred form where a group holds little
information and the centred one where it holds much, level by level, and at whatever L is drawn.
The map is exact however poor the guess of r and M is, which can only cost time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from bayesbetalink.bayes.nuts import kernel, series_map, stages
from bayesbetalink.bayes.nuts.density import Density, density_of
from bayesbetalink.bayes.nuts.normal_guess import FactorGuess, normal_guess
from bayesbetalink.bayes.nuts.parameter_map import add_parameters, with_plateau
from bayesbetalink.bayes.nuts.stages import Forms, Stages, total
from bayesbetalink.bayes.priors import small_matrices as small
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.design.series import Series
from bayesbetalink.families.roles import MEAN
from bayesbetalink.likelihood.laplace.hessian import block_diagonal
from bayesbetalink.links import ops

# A crossed factor with no more effects than this has what ties its levels together undone too.
_MOST_DENSE = 400


@dataclass(frozen=True, eq=False)
class Transported:
    """The posterior as a density of u, with all its constants."""

    #: The density of a point and each row's shift, whose table `arrays` refers to.
    base: Density
    arrays: list[np.ndarray]
    #: Those that give the whole point, and the log Jacobian.
    to_point: list[np.ndarray]

    @property
    def specification(self) -> Specification:
        return self.base.specification

    @cached_property
    def size(self) -> int:
        return self.base.size + self.specification.likelihood.design.effects

    @cached_property
    def table(self) -> np.ndarray:
        return kernel.table_of(self.arrays)

    @property
    def compiled(self) -> Any:
        return stages.compiled()

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        return kernel.call(self.compiled, self.table, np.reshape(u, self.size))

    def points(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        table = kernel.table_of(self.to_point)
        found, logs = np.empty(u.shape), np.empty(u.shape[:-1])
        for at in np.ndindex(logs.shape):
            logs[at], found[at] = kernel.call(self.compiled, table, u[at].reshape(self.size))
        return found, logs


def transported(specification: Specification) -> Transported:
    base, guess = density_of(specification), normal_guess(specification)
    size, groups = base.size, specification.likelihood.design.random_terms
    room = 2 * size + 4 + sum(2 * k * k + (3 * k + 2) * n + 1 for n, k in (g.shape for g in groups))
    room += sum(series_map.room(each) for each in groups if isinstance(each, Series))
    chain = Stages(size + len(guess.effects), room)
    x, roots, jacobian = add_parameters(chain, specification, guess)
    moved = x - chain.constant(guess.centre)
    expected = chain.constant(guess.effects) + sparse.csr_array(guess.slopes) @ moved
    if guess.in_information.any() and any(isinstance(e, Series) and e.role is MEAN for e in groups):
        x, log_slope = with_plateau(chain, guess, x)
        jacobian += log_slope
    # The effects less where the guess would put them; 0 for a factor that is still to come.
    gaps = [chain.constant(np.zeros(each.size)) for each in groups]
    noise, shifts = gaps.copy(), gaps.copy()
    prior = chain.constant(-len(guess.effects) / 2 * np.log(2 * np.pi))
    for own in guess.factors:
        term, u, root = groups[own.number], chain.u[size:][own.span], roots[own.number]
        if isinstance(term, Series):
            state = series_map.State(x, expected, sparse.vstack(gaps), root, u)
            v, w, shift, log_prior, log_slope = series_map.add(
                chain, specification, guess, own, state
            )
        else:
            r = block_diagonal(own.blocks) @ expected[own.span] - own.coupling @ sparse.vstack(gaps)
            v, w, shift, log_prior, log_slope = _add_levels(chain, own, root, r, u)
        gaps[own.number], noise[own.number], shifts[own.number] = w - expected[own.span], v, shift
        prior, jacobian = prior + total(log_prior), jacobian + total(log_slope)
    arguments = [x, guess.rows @ sparse.vstack(shifts), prior + jacobian]
    return Transported(
        base, chain.ending(arguments, base.table), chain.ending([x, *noise, jacobian], None)
    )


def _add_levels(
    chain: Stages, own: FactorGuess, root: list[Forms], r: Forms, u: Forms
) -> list[Forms]:
    """The results of `_level`, with the effects level after level."""
    (levels, k, _), (turn, log_turn) = own.blocks.shape, _decorrelation(own)
    inputs = [each[np.zeros(levels, int)] for each in root]
    inputs += map(chain.constant, own.information.reshape(levels, -1).T)
    inputs += [each[j::k] for each in (r, sparse.csr_array(turn @ u)) for j in range(k)]
    *results, log_prior, log_slope = chain.add(partial(_level, k), inputs)
    by_level = np.arange(levels * k).reshape(k, levels).T.ravel()
    effects = (sparse.vstack(results[j : j + k], "csr")[by_level] for j in (0, k, 2 * k))
    return [*effects, log_prior, total(log_slope) + chain.constant(log_turn)]


def _level(k: int, inputs: Sequence[Any]) -> list[Any]:
    """v, w, and w in units of η; then v's log prior, less a constant, and the log Jacobian."""
    slope, given = inputs[0], iter(inputs[1:])
    L, M = ([list(islice(given, k)) for _ in range(k)] for _ in range(2))
    r, epsilon = list(islice(given, k)), list(given)
    H = small.product(small.transposed(L), small.product(M, L))
    C = small.cholesky([[h + float(i == j) for j, h in enumerate(row)] for i, row in enumerate(H)])
    mean = small.solved(C, small.times(small.transposed(L), r), is_lower=True)
    y = [a + b for a, b in zip(mean, epsilon, strict=True)]
    v = small.solved(small.transposed(C), y, is_lower=False)
    w, log_slope = small.times(L, v), -sum(ops.log(C[i][i]) for i in range(k))
    return [*v, *w, *(slope * each for each in w), -0.5 * small.dot(v, v), log_slope]


def _decorrelation(own: FactorGuess) -> tuple[Any, float]:
    """The matrix from u to ε with its log determinant. It is I unless other groups tie levels."""
    size = own.precision.shape[0]
    if size > _MOST_DENSE or own.precision.nnz <= own.blocks.size:
        return sparse.eye_array(size), 0.0
    to_noise = np.linalg.inv(np.linalg.cholesky(own.root.T @ own.blocks @ own.root)).mT
    to_effects = block_diagonal(own.root @ to_noise)
    values, axes = np.linalg.eigh((to_effects.T @ own.precision @ to_effects).toarray())
    # With three crossed factors the guess may be wider than the prior, which the truth is not.
    values = np.maximum(values, ((block_diagonal(to_noise) @ axes) ** 2).sum(axis=0))
    return sparse.csr_array(axes / np.sqrt(values) @ axes.T), -np.log(values).sum() / 2
