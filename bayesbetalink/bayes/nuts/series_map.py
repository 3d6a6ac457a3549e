"""The stages of `transport` for a series, whose effects have a tridiagonal precision.

Cyclic reduction eliminates every other effect at once, so a series of any length takes few stages.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesbetalink.bayes.nuts.normal_guess import FactorGuess, NormalGuess
from bayesbetalink.bayes.nuts.stages import Forms, Stages
from bayesbetalink.bayes.priors import points
from bayesbetalink.bayes.priors.specification import Specification, SubmodelPriors
from bayesbetalink.design.series import SHRUNK, Series
from bayesbetalink.families.roles import DISPERSION, MEAN
from bayesbetalink.links import ops


class State(NamedTuple):
    """What the earlier stages give to a term."""

    x: Forms
    #: All the effects' mode at that point, and how far those of the earlier terms lie from it.
    expected: Forms
    gaps: Forms
    #: Its own slope with the elements of L, and its share of NUTS's coordinates.
    root: list[Forms]
    u: Forms


def room(series: Series) -> int:
    return 19 * series.size + 8


def add(
    chain: Stages,
    specification: Specification,
    guess: NormalGuess,
    own: FactorGuess,
    state: State,
) -> list[Forms]:
    """v, w, and w in units of η; then v's log prior, less a constant, and the log Jacobian."""
    series: Any = specification.likelihood.design.random_terms[own.number]
    each_lane, gaps, M = np.zeros(series.size, int), series.gaps, own.information.ravel()
    slope, s, _, between, _ = (each[each_lane] for each in state.root)
    Q = own.to_innovations.T @ own.to_innovations * own.prior_precision.item()
    if series.role is MEAN:  # r is a part that grows with the information, and one that does not
        rows, centre = np.argsort(series.codes), guess.effects[own.span]
        aims = _aims(chain, specification, guess, own, state)[rows] + chain.constant(centre)
        r = [sparse.diags_array(M) @ aims, chain.constant(Q @ centre - M * guess.misses[rows])]
        grown = _growth(chain, specification, guess, state)[rows]
    else:
        pull = (sparse.diags_array(M) + Q) @ state.expected[own.span] - own.coupling @ state.gaps
        r, grown = [0 * pull, pull], chain.constant(np.ones(series.size))
    odd = (gaps % 2 == 1) & (series.structures[0].limits[0] < 0)
    constants = map(chain.constant, [SHRUNK * (gaps > 0), odd * 1.0, (gaps - odd) / 2, M])
    inputs = [s, between, grown, *r, *constants]
    carried, diagonal, before, lagged, linear = chain.add(_precision, inputs)
    x, log_slopes = _drawn(chain, diagonal + _moved(before, 1), lagged, linear, state.u)
    *results, log_slope = chain.add(_effects, [slope, s, carried, x, _moved(x, -1)])
    return [*results, sparse.vstack([log_slope, *log_slopes])]


def _aims(
    chain: Stages, specification: Specification, guess: NormalGuess, own: FactorGuess, state: State
) -> Forms:
    """How far each row's effect must move from the centre, for its μ to meet its target.

    Each effect has one row. As σ nears 0 it is pinned there, so a tangent would leave a funnel.
    """
    mean, rows = specification.submodel_priors[0], len(guess.targets)
    coefficients, shapes = specification.likelihood.layout.in_working[MEAN]
    columns, constant, offset = _standardised(mean)
    given = [guess.targets, constant, offset]

    def needed(inputs: Sequence[Any]) -> list[Any]:
        target, constant, offset, *z = inputs
        psi = points.shapes_at(mean, z)
        level, slope = mean.submodel.level_and_slope(mean.anchor.log_odds, psi)
        return [
            (mean.submodel.eta_for_log_odds(ops.constant(target), psi) - constant * level - offset)
            / slope
        ]

    found = chain.constant(guess.misses)
    if mean.shapes:
        z = [state.x[[j] * rows] for j in range(shapes.start, shapes.stop)]
        found += chain.add(needed, [*map(chain.constant, given), *z], by_jets=True)[0]
        found -= chain.constant(needed([*given, *guess.centre[shapes]])[0])
    others = np.ones(len(guess.effects))
    others[own.span] = 0.0
    moved = state.expected + state.gaps - chain.constant(guess.effects)
    found -= guess.rows[:rows] @ sparse.diags_array(others) @ moved
    return found - columns @ (state.x - chain.constant(guess.centre))[coefficients]


def _growth(chain: Stages, specification: Specification, guess: NormalGuess, state: State) -> Forms:
    """Each row's information on its effect, over that at the centre.

    It follows the row's own φ, since a slight miss that every effect shared would make a funnel.
    """
    own, likelihood = specification.submodel_priors[1], specification.likelihood
    coefficients, shapes = likelihood.layout.in_working[DISPERSION]
    columns, constant, offset = _standardised(own)
    standard, rows = columns @ state.x[coefficients], len(offset)
    if DISPERSION in likelihood.design.random_roles:
        standard += guess.rows[rows : 2 * rows] @ (state.expected + state.gaps)
    # An exact value's is linear in φ, and any other's has a limit.
    is_exact, e = likelihood.response.grain == 0, guess.elasticities
    given = [constant, offset, guess.log_phi]
    given += [np.where(is_exact, e, 1.0), np.where(is_exact, 0.0, 1 - e)]

    def grown(inputs: Sequence[Any]) -> list[Any]:
        standard, constant, offset, before, above, below, *z = inputs
        psi = points.shapes_at(own, z)
        level, slope = own.submodel.level_and_slope(own.anchor.log_odds, psi)
        log_phi = own.submodel.output(standard * slope + constant * level + offset, psi)
        rise = ops.expm1(log_phi - before)
        return [(above * rise + 1) / (below * rise + 1)]

    z = [state.x[[j] * rows] for j in range(shapes.start, shapes.stop)]
    return chain.add(grown, [standard, *map(chain.constant, given), *z], by_jets=True)[0]


def _standardised(own: SubmodelPriors) -> tuple[Any, np.ndarray, np.ndarray]:
    """The parts of η = slope·(columns @ b) + level·constant + offset."""
    predictor = own.submodel.predictor
    columns = predictor.matrix @ own.anchor.whitening
    offset = np.zeros(len(columns)) if predictor.offset is None else predictor.offset
    return sparse.csr_array(columns), columns @ own.anchor.constant, offset


def _moved(forms: Forms, by: int, lanes: int | None = None) -> Forms:
    """Lane i takes lane i + `by`, or 0."""
    return sparse.eye_array(lanes or forms.shape[0], forms.shape[0], k=by, format="csr") @ forms


def _precision(inputs: Sequence[Any]) -> list[Any]:
    """For w/s: the correlation with the effect before, three shares of the precision, and r."""
    s, between, grown, r, steady, shrunk, odd, half, M = inputs
    rho = between / s
    carried = shrunk * (odd * (rho - 1) + 1) * ops.exp(half * ops.log(rho * rho + 1e-300))
    tight = 1 / (1 - carried * carried)
    return [
        carried,
        tight + s * s * M * grown,
        tight - 1,
        0 - carried * tight,
        s * (r * grown + steady),
    ]


def _drawn(
    chain: Stages, own: Forms, lagged: Forms, r: Forms, u: Forms
) -> tuple[Forms, list[Forms]]:
    """A normal vector of this precision and linear term, from standard ones; and log Jacobians."""
    size = own.shape[0]
    even, odd = (size + 1) // 2, size // 2
    inputs = [own[::2], lagged[::2], _moved(lagged, 1)[::2], r[::2]]
    kept, log_slopes = chain.constant(np.zeros(1)), list[Forms]()
    if odd:
        on_left, on_right, across, to_left, to_right = chain.add(_eliminated, inputs)
        kept, log_slopes = _drawn(
            chain,
            own[1::2] - on_right[:odd] - _moved(on_left, 1, odd),
            -across[:odd],
            r[1::2] - to_right[:odd] - _moved(to_left, 1, odd),
            u[1::2],
        )
    sides = _moved(kept, -1, even), _moved(kept, 0, even)
    x, log_slope = chain.add(_given_both, [*inputs, *sides, u[::2]])
    order = np.argsort(np.r_[0:size:2, 1:size:2])
    return sparse.vstack([x, kept], "csr")[order], [log_slope, *log_slopes]


def _eliminated(inputs: Sequence[Any]) -> list[Any]:
    own, left, right, r = inputs
    return [
        a * b / own for a, b in [(left, left), (right, right), (left, right), (left, r), (right, r)]
    ]


def _given_both(inputs: Sequence[Any]) -> list[Any]:
    own, left, right, r, before, after, u = inputs
    return [(r - left * before - right * after) / own + u / ops.sqrt(own), -0.5 * ops.log(own)]


def _effects(inputs: Sequence[Any]) -> list[Any]:
    slope, s, carried, x, before = inputs
    fresh = 1 - carried * carried
    v = (x - carried * before) / ops.sqrt(fresh)
    return [v, s * x, slope * s * x, -0.5 * v * v, -0.5 * ops.log(fresh)]
