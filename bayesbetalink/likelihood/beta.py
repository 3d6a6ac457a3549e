"""The beta distribution in (logit μ, log φ): draws, probabilities and quantiles."""

from typing import Any

import numpy as np
from scipy import special

from .density import response_terms, terms

# The doubles nearest to 0 and 1 that a response may take.
SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.nextafter(1.0, 0.0))


def shape_parameters(logit_mu: Any, log_phi: Any) -> tuple[Any, Any]:
    """(μφ, (1 − μ)φ), kept positive and finite."""
    a, b = (np.clip(log_phi + special.log_expit(t), -700, 700) for t in (logit_mu, -logit_mu))
    return np.exp(a), np.exp(b)


def draw(logit_mu: Any, log_phi: Any, rng: np.random.Generator) -> np.ndarray:
    """Draws, rounded towards the inside where the nearest double would be 0 or 1."""
    return np.clip(rng.beta(*shape_parameters(logit_mu, log_phi)), SMALLEST, LARGEST)


def chance_of_rounding(logit_mu: Any, log_phi: Any) -> np.ndarray:
    """The probability that a draw lies too near 0 or 1 for a double to hold."""
    a, b = shape_parameters(logit_mu, log_phi)
    return special.betainc(a, b, SMALLEST) + special.betainc(b, a, 1 - LARGEST)


@np.errstate(all="ignore")
def log_density(y: Any, logit_mu: Any, log_phi: Any) -> np.ndarray:
    """ℓ of each element; the arguments broadcast."""
    y, logit_mu, log_phi = np.broadcast_arrays(y, logit_mu, log_phi)
    flat = terms(logit_mu.flatten(), log_phi.flatten(), response_terms(y.ravel()))
    return flat[0].reshape(y.shape)


def cdf(y: Any, logit_mu: Any, log_phi: Any) -> np.ndarray:
    return special.betainc(*shape_parameters(logit_mu, log_phi), y)


def quantile(q: Any, logit_mu: Any, log_phi: Any) -> np.ndarray:
    return np.clip(special.betaincinv(*shape_parameters(logit_mu, log_phi), q), SMALLEST, LARGEST)


def log_variance(logit_mu: Any, log_phi: Any) -> np.ndarray:
    """log Var(y) = log(μ(1 − μ)σ²)."""
    return special.log_expit(logit_mu) + special.log_expit(-logit_mu) + special.log_expit(-log_phi)


def normal_score(y: Any, logit_mu: Any, log_phi: Any) -> np.ndarray:
    """Φ⁻¹(F(y)), from whichever tail is the smaller."""
    a, b, y = np.broadcast_arrays(*shape_parameters(logit_mu, log_phi), y)
    below = special.betainc(a, b, y)
    score = special.ndtri(below)
    far = below > 1 - 1e-4  # the complement is much slower, so it serves only where it must
    score[far] = -special.ndtri(special.betaincc(a[far], b[far], y[far]))
    return score
