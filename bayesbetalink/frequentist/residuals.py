"""Residuals, leverage, the Cook-like distance and the simulated envelope."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import (
    BetaLinkError,
    check_alpha,
    check_choice,
    check_count,
    count,
)
from bayesbetalink.estimands.estimand import central_interval
from bayesbetalink.estimands.uncertainty import too_few
from bayesbetalink.frequentist.resampling.replicates import refitting_task
from bayesbetalink.frequentist.resampling.simulation import rounding_notes
from bayesbetalink.frequentist.resampling.study import finished
from bayesbetalink.likelihood.advice import simplify
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.parallel import Seed, generator, replicate
from bayesbetalink.tables import noted

RESIDUALS = ("weighted2", "ordinary", "pearson", "quantile")


def chosen_kind(likelihood: Likelihood, kind: str | None) -> str:
    """The paper's residual is the beta's own, so elsewhere the default is the quantile one."""
    if kind is None:
        return "quantile" if likelihood.family.has_atoms else "weighted2"
    check_choice("kind of residual", kind, RESIDUALS)
    if kind == "weighted2" and likelihood.family.has_atoms:
        raise BetaLinkError(
            "The weighted2 residual rests on logit y, which is infinite at 0 and 1, and is not "
            "observed in a count or an interval. Use 'quantile', the default for this model, or "
            "'ordinary'."
        )
    return kind


def uniforms(likelihood: Likelihood, random_seed: Seed) -> np.ndarray | None:
    """What is random in the quantile residuals. Without a seed, always the same."""
    if not (likelihood.family.has_atoms or likelihood.design.random_terms):
        return None
    # A stream of its own, since the user's columns may come from the same seed.
    (rng,) = generator(0 if random_seed is None else random_seed).spawn(1)
    return rng.random(likelihood.design.rows)


def _unexplained(h: np.ndarray) -> np.ndarray:
    """1 − h; NaN in a row that the model fits exactly."""
    return np.where(h < 1 - 1e-10, 1 - h, np.nan)


def residuals(likelihood: Likelihood, x: np.ndarray, kind: str, uniform: Any) -> np.ndarray:
    if kind == "weighted2":
        return _weighted2(likelihood, x)[0]
    response, theta = likelihood.response, likelihood.layout.to_theta @ x
    if not likelihood.design.random_terms:
        outputs, left = likelihood.outputs(theta), np.ones(1)
    elif kind == "quantile":  # the effects' mode follows the noise, and a draw of them does not
        rng = np.random.default_rng(int(uniform[0] * 2**53))
        outputs = likelihood.outputs(likelihood.completed(theta, rng))
    else:
        outputs, left = likelihood.outputs(theta), _unexplained(likelihood.leverage(x))
    if kind == "quantile":
        return response.normal_score(outputs, uniform)
    errors = response.y - response.family.mean(outputs)
    return errors * np.exp(-response.log_variance(outputs) / 2) / np.sqrt(left)


def _weighted2(likelihood: Likelihood, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and the leverage."""
    rows = likelihood.rows(x)
    h = likelihood.leverage(x)
    # For the beta these are y* − μ* and Var(y*), times φμ(1 − μ) and its square.
    variances = np.where(rows.terms.expected[0, 0] > 0, rows.terms.expected[0, 0], np.nan)
    return rows.terms.score[0] / np.sqrt(variances * _unexplained(h)), h


def cooks_distance(likelihood: Likelihood, x: np.ndarray) -> np.ndarray:
    residual, h = _weighted2(likelihood, x)
    return h / _unexplained(h) * residual**2


def half_normal_scores(n: int) -> np.ndarray:
    """Φ⁻¹((t + n + 1/2)/(2n + 10/8)), as in the paper."""
    return special.ndtri((np.arange(1, n + 1) + n + 0.5) / (2 * n + 1.25))


def half_normal_frame(
    observed: np.ndarray, simulated: np.ndarray, labels: pd.Index, alpha: float
) -> pd.DataFrame:
    """Sorted absolute residuals, beside the band of the simulated ones."""
    lower, upper = central_interval(simulated, alpha)
    band = {"lower": lower, "mean": simulated.mean(axis=0), "upper": upper}
    return pd.DataFrame(
        {"score": half_normal_scores(len(labels)), "observed": observed} | band, labels
    )


def _sorted_residuals(
    kind: str, uniform: Any, defined: np.ndarray, likelihood: Likelihood, estimate: Estimate
) -> np.ndarray | None:
    values = np.abs(residuals(likelihood, estimate.x, kind, uniform)[defined])
    return np.sort(values) if np.isfinite(values).all() else None


def envelope(
    likelihood: Likelihood,
    theta: np.ndarray,
    index: pd.Index,
    n: int,
    kind: str | None,
    alpha: float,
    **run: Any,
) -> pd.DataFrame:
    """The half-normal plot's frame, from `n` refits to simulated responses."""
    check_alpha(alpha)
    check_count("The number of samples", n, least=2)
    likelihood.design.check_room(3 * n, "An envelope")
    kind = chosen_kind(likelihood, kind)
    repeats, expanded = likelihood.design.repeats, likelihood.expanded()
    # The data and the refits share these, which leaves them exchangeable.
    uniform = uniforms(expanded, run["random_seed"])
    observed = np.abs(residuals(expanded, likelihood.layout.working(theta), kind, uniform))
    defined = ~np.isnan(observed)
    keep = partial(_sorted_residuals, kind, uniform, defined)
    refits = replicate(
        refitting_task(likelihood, theta, from_truth=True, keep=keep), n, "Refits", **run
    )
    simulated, notes = finished(refits, "the envelope", simplify(likelihood))
    notes += rounding_notes(likelihood, theta) + too_few(len(simulated), alpha)
    if not defined.all():
        notes.append(f"Left out for a leverage of 1: {count(int((~defined).sum()), 'row')}.")
    order = np.argsort(observed, kind="stable")[: defined.sum()]
    frame = half_normal_frame(observed[order], np.array(simulated), index[repeats[order]], alpha)
    return noted(frame, notes, failed=n - len(simulated), refits=n)
