"""The mean, dispersion, precision, variance and quantiles of any rows, with intervals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..data.encoders import Encoded
from ..data.response import Scale
from ..data.source import Source
from ..errors import BetaLinkError, DataWarning, check_alpha, check_choice, count, name_rows, warn
from ..likelihood import beta
from ..likelihood.joint import Likelihood
from ..tables import noted
from .rows import Rows
from .uncertainty import Draws, Wald, central_interval, critical_value

KINDS = ("mean", "dispersion", "precision", "variance", "quantile")
_STEP = 1e-5


class Quantity(NamedTuple):
    """A function of the outputs of some submodels, with values between 0 and `high`."""

    parts: tuple[int, ...]
    value: Callable[..., np.ndarray]
    high: float = 1.0


def _quantity(kind: str, q: float | None) -> Quantity:
    check_choice("kind", kind, KINDS)
    if kind == "quantile" and not (isinstance(q, float | np.floating) and 0 < q < 1):
        raise BetaLinkError(f"kind='quantile' needs one q between 0 and 1, such as 0.9, not {q!r}.")
    if kind != "quantile" and q is not None:
        raise BetaLinkError(f"q has no meaning for kind={kind!r}. Pass kind='quantile' with it.")
    return {
        "mean": Quantity((0,), special.expit),
        "dispersion": Quantity((1,), lambda s: np.exp(special.log_expit(-s) / 2)),
        "precision": Quantity((1,), np.exp, high=np.inf),
        "variance": Quantity((0, 1), lambda t, s: np.exp(beta.log_variance(t, s)), high=0.25),
        "quantile": Quantity((0, 1), lambda t, s: beta.quantile(q, t, s)),
    }[kind]


def predict(
    source: Source,
    likelihood: Likelihood,
    spread: Wald | Draws,
    new: Any,
    kind: str,
    interval: str | None,
    q: float | None,
    alpha: float,
) -> pd.DataFrame:
    """A frame of `estimate`, and with an interval `lower` and `upper`, on the user's scale."""
    quantity = _quantity(kind, q)
    check_alpha(alpha)
    own = ["credible", "percentile"] if isinstance(spread, Draws) else []
    check_choice("interval", interval, [None, *own, "delta", "paper", "prediction"])
    if interval == "prediction" and kind != "mean":
        raise BetaLinkError("interval='prediction' is for a new y. Use it with kind='mean'.")
    parts = (0, 1) if interval == "prediction" else quantity.parts
    index, complete, rows = _encode(source, likelihood, new, parts)
    columns = ["estimate", "lower", "upper"][: 3 if interval else 1]
    values = np.full((len(columns), len(index)), np.nan)
    if complete.any():
        engine: Callable[..., np.ndarray] = _by_wald if isinstance(spread, Wald) else _by_draws
        with np.errstate(all="ignore"):
            values[:, complete] = engine(rows, spread, quantity, interval, alpha)
    frame = pd.DataFrame(_to_user(values, kind, source.scale).T, index=index, columns=columns)
    return noted(frame, spread.caveats(alpha) if interval else ())


def _to_user(values: np.ndarray, kind: str, scale: Scale) -> np.ndarray:
    if kind in ("mean", "quantile"):
        return scale.to_user(values)
    return values * scale.width**2 if kind == "variance" else values


def _encode(
    source: Source, likelihood: Likelihood, new: Any, parts: tuple[int, ...]
) -> tuple[pd.Index, np.ndarray, list[Rows]]:
    """The labels of the rows, which of them are complete, and those for each submodel."""
    if new is None:
        index, complete = source.index, np.ones(len(source.index), bool)
        encoded = [Encoded(p.matrix, p.offset) for p in likelihood.design.predictors]
        return index, complete, [Rows(likelihood, part, encoded[part], index) for part in parts]
    frame = source.new_frame(new, parts)
    complete = frame.notna().all(axis=1).to_numpy()
    if not complete.all():
        gaps = ", ".join(map(repr, frame.columns[frame.isna().any()]))
        warn(
            f"No prediction for {count(int((~complete).sum()), 'row')} with missing values in "
            f"{gaps} ({name_rows(frame.index[~complete])}). Fill them in to get one.",
            DataWarning,
        )
    used = frame[complete]
    rows = [
        Rows(likelihood, p, source.encoders[p].encode(used), used.index) for p in parts if len(used)
    ]
    return frame.index, complete, rows


def _by_wald(
    rows: list[Rows], wald: Wald, quantity: Quantity, interval: str | None, alpha: float
) -> np.ndarray:
    outputs = [each.output(wald.theta) for each in rows]
    estimate = quantity.value(*outputs[: len(quantity.parts)])
    if interval is None:
        return estimate[None]
    if interval == "prediction":
        limits = _new_response_limits(rows[0], wald, outputs, alpha)
    elif len(rows) == 1:
        ends = _limits_through_link(rows[0], wald, interval, alpha)
        limits = np.sort(quantity.value(ends), axis=0)
    elif interval == "delta":
        limits = _limits_of_both(rows, wald, outputs, quantity, alpha)
    else:
        raise BetaLinkError(
            "The paper gives intervals for the mean and the dispersion only. Use interval='delta'."
        )
    return _around(estimate, limits)


def _around(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Widen the limits to hold the estimate: a very skewed y has its mean in a tail."""
    return np.array([estimate, np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def _limits_through_link(rows: Rows, wald: Wald, interval: str, alpha: float) -> np.ndarray:
    """η ± z·se through the fitted link. The delta method adds what λ does, in units of η."""
    eta, psi = rows.arguments(wald.theta)
    if interval == "paper":
        loadings = rows.encoded.matrix @ wald.root[rows.likelihood.in_theta[rows.part][0]]
    else:
        jet = rows.jet(wald.theta)
        in_eta = jet.chain(eta, 1 / jet.first[0], 0.0)
        loadings = rows.gradient(in_eta).T @ wald.root
    margin = critical_value(alpha) * np.linalg.norm(loadings, axis=1)
    return np.array([rows.at_eta(eta - margin, psi), rows.at_eta(eta + margin, psi)])


def _limits_of_both(
    rows: list[Rows], wald: Wald, outputs: list[np.ndarray], quantity: Quantity, alpha: float
) -> np.ndarray:
    """The delta method on the log odds of a quantity that depends on both submodels."""

    def log_odds(t: np.ndarray, s: np.ndarray) -> np.ndarray:
        share = quantity.value(t, s) / quantity.high
        return special.logit(np.clip(share, beta.SMALLEST, beta.LARGEST))

    t, s = outputs
    slopes = (
        (log_odds(t + _STEP, s) - log_odds(t - _STEP, s)) / (2 * _STEP),
        (log_odds(t, s + _STEP) - log_odds(t, s - _STEP)) / (2 * _STEP),
    )
    pairs = zip(rows, slopes, strict=True)
    gradient = np.sum([each.gradient(each.jet(wald.theta)) * slope for each, slope in pairs], 0)
    margin = critical_value(alpha) * np.linalg.norm(gradient.T @ wald.root, axis=1)
    return quantity.high * special.expit(log_odds(t, s) + np.array([-margin, margin]))


def _new_response_limits(
    mean: Rows, wald: Wald, outputs: list[np.ndarray], alpha: float
) -> np.ndarray:
    """Quantiles of the beta whose variance is that of y plus that of the estimated mean."""
    t, s = outputs
    se = np.linalg.norm(mean.gradient(mean.jet(wald.theta)).T @ wald.root, axis=1)
    # 1 − σ² shrinks by 1 + r, where r = Var(μ̂)/(μ(1 − μ)); so 1/φ grows to 1/φ + r + r/φ.
    ratio = special.expit(t) * special.expit(-t) * se**2
    widened = -np.log(np.exp(-s) * (1 + ratio) + ratio)
    return beta.quantile(np.array([[alpha / 2], [1 - alpha / 2]]), t, widened)


def _by_draws(
    rows: list[Rows], draws: Draws, quantity: Quantity, interval: str | None, alpha: float
) -> np.ndarray:
    used, pieces = len(quantity.parts), []
    # One stratified set of probabilities serves every row, so that no row depends on another.
    size = len(draws.theta)
    levels = (np.random.default_rng(0).permutation(size)[:, None] + 0.5) / size
    for block in draws.blocks(len(rows[0].index)):
        here = [each.take(block) for each in rows]
        outputs = [each.output(draws.theta) for each in here]
        values = quantity.value(*outputs[:used])
        if draws.estimate is None:
            estimate = np.median(values, axis=0)
        else:
            estimate = quantity.value(*(each.output(draws.estimate) for each in here[:used]))
        if interval == "prediction":
            pieces.append(
                _around(estimate, central_interval(beta.quantile(levels, *outputs), alpha))
            )
        elif interval is None:
            pieces.append(estimate[None])
        else:
            pieces.append(np.vstack([estimate, central_interval(values, alpha)]))
    return np.hstack(pieces)
