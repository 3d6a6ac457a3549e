"""Working vectors for the optimiser to start from: the best first, then ever more cautious ones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.batches import along_rows
from bayesbetalink.design.design import Design
from bayesbetalink.families.interface import Outputs
from bayesbetalink.likelihood.submodel import Submodel

# With fewer observations for each coefficient, a regression on noisy guesses does harm.
_ROWS_A_COEFFICIENT = 20


def _match(
    submodel: Submodel, output: np.ndarray, psi: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """The whitened coefficients that come nearest to this output under these shapes."""
    basis, offset = submodel.predictor.basis, submodel.predictor.offset
    eta = submodel.eta_for(output, psi)
    target = eta if offset is None else eta - offset
    plain = target @ basis.T / basis.shape[1]
    if weights is None or not len(basis):
        return plain
    weighted = basis * weights
    _, solution, singular = lapack.dposv(weighted @ basis.T, weighted @ target.T)
    return plain if singular else solution.T


def from_data(design: Design, submodels: Sequence[Submodel]) -> Iterator[np.ndarray]:
    """For fixed links: least squares on the family's guesses, one submodel after another.

    A batch has only the first start.
    """

    def average(values: np.ndarray) -> Any:
        return along_rows(design.response.average(values))

    none, outputs, pieces = np.empty(0), list[np.ndarray](), []
    rough = design.response.rough
    with np.errstate(all="ignore"):
        for each in submodels:
            by_row = design.nobs >= _ROWS_A_COEFFICIENT * each.predictor.size > _ROWS_A_COEFFICIENT
            guess = design.family.guess(rough, outputs, average, by_row)
            pieces.append(_match(each, guess, none, design.response.weights))
            if each is not submodels[-1]:
                outputs.append(each.output(each.eta(pieces[-1]), none))
    x = np.concatenate(pieces, axis=-1)
    yield from _towards_flat(design, submodels, x, [none] * len(submodels))


def near(
    design: Design,
    submodels: Sequence[Submodel],
    outputs: Outputs,
    shapes: np.ndarray,
) -> Iterator[np.ndarray]:
    """With these shapes, and outputs near those of another fit of the same rows."""
    psi, pieces = np.split(shapes, np.cumsum([len(each.free) for each in submodels])[:-1]), []
    with np.errstate(all="ignore"):
        information = design.family.rough_information(outputs)
        for k, each in enumerate(submodels):
            slope = each.jet(each.eta_for(outputs[k], psi[k]), psi[k]).first[0]
            weights = np.broadcast_to(
                design.response.frequencies * information[k] * slope**2, design.response.y.shape
            )
            pieces += [_match(each, outputs[k], psi[k], weights), psi[k]]
    yield from _towards_flat(design, submodels, np.concatenate(pieces), psi)


def _towards_flat(
    design: Design, submodels: Sequence[Submodel], x: np.ndarray, psi: Sequence[np.ndarray]
) -> Iterator[np.ndarray]:
    """x, then points towards the model with no covariates, which every link's domain contains."""
    yield x
    outputs = design.family.constant_outputs(design.response.rough, design.response.average)
    flat, origin = list[np.ndarray](), list[np.ndarray]()
    for each, output, shapes in zip(submodels, outputs, psi, strict=True):
        flat += [
            _match(each, np.full(design.rows, output), shapes, design.response.weights),
            shapes,
        ]
        origin += [np.zeros(each.predictor.size), shapes]
    end = np.concatenate(flat)
    if np.isfinite(x).all():
        yield from (end + share * (x - end) for share in (0.9, 0.6, 0.3))
    yield end
    yield np.concatenate(origin)  # with an offset or no intercept, the only safe place
