"""Leverage: the squared lengths of the rows, once the weighted columns are made orthonormal."""

import numpy as np
from scipy.linalg import lapack

from bayesbetalink.memory import blocks

_BLOCK = 4096


def whitening(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R and R⁻ᵀ, with RᵀR the columns' products. Cholesky's will not do if φ differs by 1e8."""
    if columns.ndim > 2:
        upper, whiten = map(np.array, zip(*map(whitening, columns), strict=True))
        return upper, whiten
    if not len(columns):
        return np.empty((0, 0)), np.empty((0, 0))
    gram = columns @ columns.T
    upper, failed = lapack.dpotrf(gram)
    if failed or (upper.diagonal() ** 2 < 1e-4 * gram.diagonal()).any():
        upper = np.linalg.qr(columns.T, mode="r")
    return upper, lapack.dtrtri(upper)[0].T


def leverage_of(columns: np.ndarray, rows: int) -> np.ndarray:
    """Weighted columns lie along the last axis. Past `rows` they hold what acts as a prior."""
    whiten = whitening(columns)[1]
    whitened = (whiten @ columns[:, block] for block in blocks(columns.shape[1], _BLOCK))
    return np.concatenate([np.einsum("pn,pn->n", each, each) for each in whitened])[:rows]
