"""The largest of several correlated t statistics: Dunnett's distribution, for any correlations.

SciPy's multivariate t has an absolute error, which leaves a small p-value no digits.
"""

import numpy as np
from scipy import special

from bayesbetalink.estimands.studentized_range import GRID, LogTail

# Points for each statistic, as a power of 2: fewer where there are many, whose errors average out.
_MOST, _FEWEST = 16, 8


def log_tail(correlations: np.ndarray) -> LogTail:
    """Of √2 times the largest |z|, which is the studentized range's scale.

    Given the others' residuals on zⱼ, it is the largest once it passes some wⱼ. So the tail at c is
    Σⱼ E[2Φ(−max(c, wⱼ))], which far out is Bonferroni's bound, as it must be.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.stats import qmc

    is_repeat = np.triu(np.abs(correlations) > 1 - 1e-9, 1).any(axis=0)
    rho = correlations[np.ix_(~is_repeat, ~is_repeat)]
    size, (values, axes) = len(rho), np.linalg.eigh(rho)
    power = int(np.clip(_MOST + 2 - np.log2(size), _FEWEST, _MOST))
    uniform = qmc.Sobol(size, rng=0).random_base2(power)
    z = special.ndtri(uniform) @ (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T
    passes = []
    for j in range(size):
        others = np.delete(rho[j], j)
        residuals = np.delete(z, j, axis=1) - z[:, [j]] * others
        passes.append((np.abs(residuals) / (1 - np.sign(residuals) * others)).max(1, initial=0.0))
    w, c = np.sort(np.concatenate(passes)), GRID / np.sqrt(2)
    below = np.searchsorted(w, c)
    beyond = np.r_[np.cumsum(special.ndtr(-w[::-1]))[::-1], 0.0][below]
    tails = 2 * (below * special.ndtr(-c) + beyond) / 2**power
    return PchipInterpolator(GRID, np.log(np.minimum(tails, 1.0)))
