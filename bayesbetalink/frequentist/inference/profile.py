"""The profile likelihood of one parameter, followed outwards from the estimate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import DomainError, check_choice, check_count
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import held_values
from bayesbetalink.frequentist.optimise.maximise import Restricted, pinned, restrict
from bayesbetalink.likelihood.estimate import RUNAWAY, Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.tables import noted

# Steps grow by a factor, so this many reach some thousand standard errors.
_MOST_STEPS, _GROWTH = 30, 1.3


def _hold(likelihood: Likelihood, theta: np.ndarray, i: int, value: float) -> Restricted | None:
    try:
        return restrict(likelihood, theta, {i: value ** likelihood.layout.powers[i]})
    except DomainError:
        return None


def _centre_and_step(likelihood: Likelihood, estimate: Estimate, i: int) -> tuple[float, float]:
    parameters = Parameters(likelihood.layout, estimate.regular)
    loadings = parameters.loadings(estimate.theta, likelihood.covariance(estimate).root)
    centre, se = parameters.value(estimate.theta)[i], float(np.linalg.norm(loadings[:, i]))
    low, high = likelihood.layout.limits(i)
    unit = likelihood.layout.component_at[i].unit if i in likelihood.layout.component_at else 1.0
    cautious = 0.25 * abs(centre) + min(0.02 * (high - low), 0.25) * unit
    if np.isfinite(high):
        return centre, float(np.fmin(se / 2, cautious))
    return centre, se / 2 if se > 0 else cautious


def _outwards(likelihood: Likelihood, estimate: Estimate, i: int, side: int) -> Iterator[float]:
    """Values ever further from the estimate, ending at the parameter's bound if it has one."""
    value, step = _centre_and_step(likelihood, estimate, i)
    low, high = likelihood.layout.limits(i)
    for taken in range(1000 if np.isfinite(high) else _MOST_STEPS):
        if value == (high if side > 0 else low) or estimate.infinite.get(i) == side * np.inf:
            return
        value = float(np.clip(value + side * step * _GROWTH**taken, low, high))
        yield value


def _walk(
    likelihood: Likelihood, theta: np.ndarray, i: int, values: Any
) -> Iterator[tuple[float, Restricted | None]]:
    """Fit each value from the one before, so as to stay on one ridge."""
    for value in values:
        fit = _hold(likelihood, theta, i, value)
        if fit is not None and fit.estimate.converged:
            theta = fit.theta
        yield value, fit


def _llf(fit: Restricted | None) -> float:
    return -np.inf if fit is None else fit.estimate.llf


def profile(likelihood: Likelihood, estimate: Estimate, label: str, values: Any) -> pd.DataFrame:
    """ℓ at each value. By default λ spans its bounds, and a coefficient a fall of 5 in ℓ."""
    check_choice("parameter", label, likelihood.layout.labels)
    i = likelihood.layout.labels.index(label)
    likelihood = pinned(likelihood, estimate, but=[i])
    centre = _centre_and_step(likelihood, estimate, i)[0]
    fits: dict[float, Restricted | None] = {}
    if values is None:
        for side in (-1, 1):
            grid = _refined(centre, _outwards(likelihood, estimate, i, side))
            for value, fit in _walk(likelihood, estimate.theta, i, grid):
                fits[value] = fit
                if i < likelihood.layout.shapes.start and _llf(fit) < estimate.llf - 5:
                    break
        fits[centre] = _hold(likelihood, estimate.theta, i, centre)
        values = sorted(fits)
    else:
        values = np.atleast_1d(values).tolist()
        check_count("The number of values", len(values))
        for value in values:
            held_values(likelihood.layout, {label: value})
        for side in (-1, 1):
            asked = [value for value in values if side * (value - centre) >= 0]
            furthest = max((abs(value - centre) for value in asked), default=0.0)
            between = [
                v for v in _outwards(likelihood, estimate, i, side) if abs(v - centre) < furthest
            ]
            path = sorted({*asked, *between}, reverse=side < 0)
            fits |= dict(_walk(likelihood, estimate.theta, i, path))
    frame = pd.DataFrame([{"value": float(value)} | _describe(fits[value]) for value in values])
    notes = []
    if frame["llf"].max() > estimate.llf + 1e-6:
        notes.append(
            "The profile rises above the fit, which is a local maximum: see check_maximum()."
        )
    if not frame["converged"].all():
        notes.append("Where `converged` is False, the profile is at least `llf`.")
    return noted(frame, notes)


def _refined(start: float, values: Iterator[float]) -> Iterator[float]:
    """The values with one more between each two, for a smooth plot."""
    for value in values:
        yield from ((start + value) / 2, value)
        start = value


def _describe(fit: Restricted | None) -> dict[str, Any]:
    converged = fit is not None and fit.estimate.converged
    return {"llf": _llf(fit), "converged": converged} | (fit.link_status if fit else {})


def interval(
    likelihood: Likelihood, estimate: Estimate, i: int, alpha: float
) -> tuple[list[float], bool]:
    """The values around the estimate that LR does not reject; and whether ℓ rose above the fit."""
    cutoff = estimate.llf - special.chdtri(1, alpha) / 2
    ends, rose, likelihood = [], False, pinned(likelihood, estimate, but=[i])
    for side in (-1, 1):
        inside, theta = _centre_and_step(likelihood, estimate, i)[0], estimate.theta
        # With no limit from the data, a λ that cannot be negative still ends at 0.
        end = 0.0 if side < 0 <= likelihood.layout.limits(i)[0] else side * np.inf
        if i in likelihood.layout.component_at:
            end = likelihood.layout.limits(i)[side > 0]
        for value, fit in _walk(likelihood, theta, i, _outwards(likelihood, estimate, i, side)):
            if fit is None or fit.estimate.llf < cutoff:
                end = _crossing(likelihood, theta, i, inside, value, cutoff)
                break
            rose |= fit.estimate.llf > estimate.llf + 1e-6
            inside, theta = value, fit.theta if fit.estimate.converged else theta
        ends.append(end)
    return ends, rose


def _crossing(
    likelihood: Likelihood, theta: np.ndarray, i: int, inside: float, outside: float, cutoff: float
) -> float:
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return max(_llf(_hold(likelihood, theta, i, value)) - cutoff, -100.0)

    if excess(inside) <= 0:  # the walk passed through a fit that did not converge
        return np.nan
    value = brentq(excess, inside, outside, xtol=1e-5 * abs(outside - inside))
    fit = _hold(likelihood, theta, i, value)
    if fit is not None and _rests_on_a_bound(likelihood, fit, i):
        return float(np.sign(outside - inside) * np.inf)
    # Where the fit stopped short, the profile may be higher.
    return float(value) if fit is None or fit.estimate.converged else np.nan


def _rests_on_a_bound(likelihood: Likelihood, fit: Restricted, i: int) -> bool:
    """Whether a coefficient's limit comes from the bound on its own link's λ, and not the data."""
    smaller, estimate = fit.likelihood, fit.estimate
    for role, (coefficients, _) in likelihood.layout.in_theta.items():
        shapes = smaller.layout.in_working[role].shapes
        if coefficients.start <= i < coefficients.stop:
            for j in range(shapes.start, shapes.stop):
                gain = estimate.evaluation.score[j] * estimate.x[j]  # per unit of log λ
                runaway = estimate.status[smaller.layout.working_shapes.index(j)] == RUNAWAY
                if runaway and not estimate.capped and gain > 0.1:
                    return True
    return False
