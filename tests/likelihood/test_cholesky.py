"""The sparse factor, against dense algebra on random patterns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bayesbetalink.likelihood.laplace.cholesky import Cholesky, Sparsity


def drawn(seed):
    """From a diagonal to a pattern that fills in, with a few full last rows."""
    rng = np.random.default_rng(seed)
    lead, full = rng.integers(1, 200), seed % 3 * 2
    pairs = rng.integers(lead, size=(2, lead * (seed % 4)))
    H = np.zeros((lead + full,) * 2)
    H[*pairs], H[lead:] = rng.normal(size=pairs.shape[1]), rng.normal(size=(full, len(H)))
    H += H.T
    H += np.diag(np.abs(H).sum(axis=1) + 1)
    sparsity, (i, j) = Sparsity(len(H), pairs, full, "", ""), np.nonzero(np.tril(H))
    flat = np.zeros(sparsity.cells)
    flat[cells := sparsity.cell(i, j)] = H[i, j]
    return H, sparsity, flat, (cells, i, j), rng


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_dense_one(seed):
    H, sparsity, flat, (cells, i, j), rng = drawn(seed)
    factor, inverse, x = Cholesky(sparsity, flat), np.linalg.inv(H), rng.normal(size=(3, len(H)))
    assert_allclose(factor.pivots, np.linalg.cholesky(H).diagonal())
    assert_allclose(factor.coloured(factor.whitened(x.copy())), x @ inverse, atol=1e-12)
    assert_allclose(factor.inverse[cells], inverse[i, j], atol=1e-12)
    G = rng.normal(size=(9, len(H))) * (
        rng.random((9, len(H))) < np.geomspace(0.005, 1, 9)[:, None]
    )
    assert_allclose(factor.variances(sparse.csr_array(G)), (G @ inverse * G).sum(1), atol=1e-12)


@pytest.mark.parametrize("where", [0, -1])
def test_a_matrix_that_is_not_positive_is_an_error(where):
    _, sparsity, flat, *_ = drawn(7)
    flat[sparsity.diagonal[where]] = -1.0
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(sparsity, flat)
