"""How a submodel's coefficients trade off against its link's shapes."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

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
    in_eta, moves = in_coefficients @ basis, in_shapes.tolist()
    # ½·changeᵀ·∇²output·change, with the terms in η gathered, since its change is an array.
    with_eta, alone = jet.second[0][0] * in_eta / 2, 0.0
    for i, (mixed, *bends) in enumerate(jet.second[1:]):
        with_eta += mixed * moves[i]
        for j, bend in enumerate(bends):
            alone += bend * (moves[i] * moves[j] / (2 if i == j else 1))
    excess = with_eta * in_eta + alone
    _, back, singular = lapack.dposv(information, basis @ (weights * jet.first[0] * excess))
    return np.zeros(len(basis)) if singular else back


def unidentified_shapes(design: Design, submodel: Submodel, jet: Jet) -> Iterator[bool]:
    """For each shape, whether the coefficients and the shapes before it can undo all that it does.

    The test leaves out the family's weights, which can differ by 1e8 between rows.
    """
    span = submodel.predictor.basis
    for derivative in jet.first[1:]:
        new = effect = derivative / jet.first[0]
        for _ in range(2):  # the second pass mends what rounding left of the first
            new = new - span @ (design.response.frequencies * new) / design.nobs @ span
        length = design.response.average(new * new)
        is_unidentified = bool(length <= 1e-16 * design.response.average(effect * effect))
        if not is_unidentified and len(submodel.free) > 1:
            span = np.vstack([span, new / np.sqrt(length)])
        yield is_unidentified
