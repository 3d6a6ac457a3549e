"""Points to climb from, and the ridge that ties the coefficients to λ."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ..likelihood.joint import Evaluation, Likelihood
from ..likelihood.submodel import Submodel

# −E[log χ²₁]: how far a log squared residual falls short of the log variance.
_LOG_CHI2_BIAS = 1.27


def _least_squares(part: Submodel, eta: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The whitened coefficients whose η is nearest to this one."""
    basis, offset = part.predictor.basis, part.predictor.offset
    target = eta if offset is None else eta - offset
    if weights is None or not len(basis):
        return basis @ target / len(target)
    weighted = basis * weights
    _, solution, singular = lapack.dposv(weighted @ basis.T, weighted @ target)
    return basis @ target / len(target) if singular else solution


def _match(
    part: Submodel, output: np.ndarray, psi: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """The submodel's part of x that comes nearest to this output under these shapes."""
    return np.concatenate([_least_squares(part, part.eta_for(output, psi), weights), psi])


def default_starts(likelihood: Likelihood) -> Iterator[np.ndarray]:
    """Starts for fixed links: from least squares first, then ever more cautious ones."""
    design, none = likelihood.design, np.empty(0)
    (mean, dispersion), y, weights = likelihood.submodels, design.y, design.weights
    level = special.logit(design.average(y))
    # Values such as 1e-200 would swamp a regression on the log odds.
    logit_y = likelihood.response[0].clip(min(level, 0) - 6, max(level, 0) + 6)
    with np.errstate(all="ignore"):
        beta = _match(mean, logit_y, none, weights)
        mu = special.expit(mean.output(mean.eta(beta), none))
        ratio = (y - mu) ** 2 / (mu * (1 - mu))
        pooled = min(max(design.average(ratio), 1e-20), 0.5)
        log_phi = np.full(len(y), np.log(1 / pooled - 1))
        if design.nobs >= 20 * dispersion.predictor.size > 20:
            # Row by row, −log of the squared residual estimates log(1 + φ).
            rough = -np.log(np.maximum(ratio, 1e-6 * pooled)) - _LOG_CHI2_BIAS
            rough += np.log1p(-pooled)
            regressed = np.concatenate([beta, _match(dispersion, rough, none, weights)])
        else:
            regressed = None
        constant = (
            np.concatenate([beta, _match(dispersion, log_phi, none, weights)])
            if regressed is None
            else regressed
        )
    yield constant
    yield from _towards_flat(likelihood, constant, (none, none))


def _towards_flat(
    likelihood: Likelihood, x: np.ndarray, psi: tuple[np.ndarray, np.ndarray]
) -> Iterator[np.ndarray]:
    """Points between x and the model with no covariates, which every link's domain contains."""
    design = likelihood.design
    level = design.average(design.y)
    ratio = design.average((design.y - level) ** 2) / (level * (1 - level))
    outputs = special.logit(level), np.log(1 / min(max(ratio, 1e-20), 0.9) - 1)
    flat = np.concatenate(
        [
            _match(part, np.full(len(design.y), output), shapes, design.weights)
            for part, output, shapes in zip(likelihood.submodels, outputs, psi, strict=True)
        ]
    )
    if np.isfinite(x).all():
        yield from (flat + share * (x - flat) for share in (0.9, 0.6, 0.3))
    yield flat
    # With an offset or no intercept, η = 0 may be the only safe place.
    origin = np.zeros(len(x))
    origin[likelihood.working_shapes] = np.concatenate(psi)
    yield origin


def starts_near(
    likelihood: Likelihood, outputs: tuple[np.ndarray, np.ndarray], shapes: np.ndarray
) -> Iterator[np.ndarray]:
    """Starts with these shapes whose μ and φ are near those of another fit of the same rows."""
    psi = np.split(shapes, [len(likelihood.submodels[0].free)])
    frequency = 1.0 if likelihood.design.weights is None else likelihood.design.weights
    logit_mu, log_phi = outputs
    with np.errstate(all="ignore"):
        precision = (
            np.exp(log_phi - log_phi.max()) * special.expit(logit_mu) * special.expit(-logit_mu)
        )
        pieces = []
        for part, output, own, weight in zip(
            likelihood.submodels, outputs, psi, (precision, 1.0), strict=True
        ):
            slope = part.jet(part.eta_for(output, own), own).first[0]
            weights = np.broadcast_to(frequency * weight * slope**2, output.shape)
            pieces.append(_match(part, output, own, weights))
    x = np.concatenate(pieces)
    yield x
    yield from _towards_flat(likelihood, x, (psi[0], psi[1]))


def follow_ridge(
    likelihood: Likelihood, x: np.ndarray, here: Evaluation, target: np.ndarray
) -> np.ndarray:
    """Bend a step so that μ and φ change as its linear approximation meant them to.

    The scale of the coefficients depends on λ, so ℓ has a narrow curved ridge that a straight
    step falls off. The correction is of second order, and keeps Newton's rate of convergence.
    """
    rows = here.rows or likelihood.rows(x)
    jets, terms = rows.jets, rows.terms
    frequency, step, bent = likelihood.design.weights, target - x, target.copy()
    for part, (coefficients, shapes), jet, information in zip(
        likelihood.submodels, likelihood.in_working, jets, (terms.w_tt, terms.w_ss), strict=True
    ):
        if not step[shapes].any() or not part.predictor.size:
            continue
        changes = [step[coefficients] @ part.predictor.basis, *step[shapes]]
        overshoot = sum(
            bend * (changes[i] * changes[j] / (2 if i == j else 1))
            for i, row in enumerate(jet.second)
            for j, bend in enumerate(row)
        )
        pull = information * jet.first[0] * overshoot
        _, back, singular = lapack.dposv(
            here.expected[coefficients, coefficients],
            part.predictor.basis @ (pull if frequency is None else pull * frequency),
        )
        if not singular:
            bent[coefficients] -= back
    return bent
