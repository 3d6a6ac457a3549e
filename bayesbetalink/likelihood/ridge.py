"""How a submodel's coefficients trade off against its link's shapes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesbetalink.batches import along_rows, by_element, choose, is_unsolved, solve
from bayesbetalink.design.design import Design
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links.jet import Jet


def overshoot(
    submodel: Submodel,
    jet: Jet,
    weights: np.ndarray,
    information: np.ndarray,
    in_coefficients: np.ndarray,
    in_shapes: np.ndarray,
) -> np.ndarray:
    """What to take off a step's coefficients, so that the output moves as the step meant it to.

    The scale of the coefficients depends on λ, so ℓ has a narrow curved ridge that a straight
    step falls off. The correction is of second order, and keeps Newton's rate of convergence.
    """
    basis = submodel.predictor.basis
    in_eta, moves = in_coefficients @ basis, list(map(along_rows, by_element(in_shapes)))
    # ½·changeᵀ·∇²output·change, with the terms in η gathered, since its change is an array.
    with_eta, alone = jet.second[0][0] * in_eta / 2, 0.0
    for i, (mixed, *bends) in enumerate(jet.second[1:]):
        with_eta += mixed * moves[i]
        for j, bend in enumerate(bends):
            alone = alone + bend * (moves[i] * moves[j] / (2 if i == j else 1))
    excess = with_eta * in_eta + alone
    back = solve(information, (weights * jet.first[0] * excess) @ basis.T)
    return choose(is_unsolved(back), 0.0, back)


def unidentified_shapes(design: Design, submodel: Submodel, jet: Jet) -> Iterator[Any]:
    """For each shape, whether the coefficients and the shapes before it can undo all that it does.

    The test leaves out the family's weights, which can differ by 1e8 between rows.
    """
    basis, average, earlier = submodel.predictor.basis, design.response.average, list[Any]()
    for derivative in jet.first[1:]:
        new = effect = derivative / jet.first[0]
        for _ in range(2):  # the second pass mends what rounding left of the first
            new = new - (design.response.frequencies * new) @ basis.T / design.nobs @ basis
            for axis in earlier:
                new = new - along_rows(average(new * axis)) * axis
        length = average(new * new)
        is_unidentified = length <= 1e-16 * average(effect * effect)
        earlier.append(new / along_rows(np.sqrt(choose(is_unidentified, np.inf, length))))
        yield is_unidentified
