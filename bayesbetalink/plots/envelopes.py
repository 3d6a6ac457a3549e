"""Data against what the model would simulate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from bayesbetalink.design.source import Source
from bayesbetalink.plots import style


def _observed(ax: Axes, x: np.ndarray, frame: pd.DataFrame) -> None:
    y = frame["observed"].to_numpy()
    outside = ((y < frame["lower"]) | (y > frame["upper"])).to_numpy()
    style.points(ax, x[~outside], y[~outside], label="Data")
    if outside.any():
        style.points(
            ax,
            x[outside],
            y[outside],
            color=style.ORANGE,
            marker="^",
            s=20,
            label=f"{outside.sum()} outside",
        )


def half_normal(frame: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.axes(ax, "Half-normal score", "Absolute residual")
    failed = frame.attrs.get("failed")
    failures = f" ({failed} of {frame.attrs['refits']} refits failed)" if failed else ""
    has_band = frame["lower"].notna().any()
    if has_band:
        style.band(ax, frame["score"], frame, f"Simulated envelope{failures}")
    label = None if has_band else "Expected (no band: the fit has clusters)"
    ax.plot(frame["score"], frame["mean"], "--", color=style.BLUE, linewidth=1, label=label)
    _observed(ax, frame["score"].to_numpy(), frame)
    return style.legend(ax, loc="upper left")


def ecdf(frame: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.axes(ax, str(frame.index.name), "Cumulative share")
    style.band(ax, frame.index, frame, "Replicates", step="post")
    ax.step(
        frame.index, frame["observed"], where="post", color=style.INK, linewidth=1.2, label="Data"
    )
    return style.legend(ax)


def along(frame: pd.DataFrame, name: str, response: str, ax: Axes | None) -> Axes:
    ax = style.axes(ax, name, response)
    x = frame["value"].to_numpy()
    if frame["value"].dtype.kind != "f":
        codes, levels = pd.factorize(frame["value"])
        x = codes + 0.6 * style.spread(codes)
        style.name_levels(ax, levels)
    ax.vlines(
        x,
        frame["lower"],
        frame["upper"],
        color=style.SKY,
        linewidth=2,
        alpha=0.6,
        label="Predictive interval",
    )
    _observed(ax, x, frame)
    return style.legend_above(ax)


def uniformity(pit: pd.Series, alpha: float, ax: Axes | None) -> Axes:
    ax = style.axes(ax, "LOO-PIT", "ECDF less the uniform's")
    grid = np.linspace(0, 1, 1001)
    reach = stats.kstwo.isf(alpha, len(pit))
    limits = pd.DataFrame(
        {"lower": np.maximum(-reach, -grid), "upper": np.minimum(reach, 1 - grid)}
    )
    style.band(ax, grid, limits, f"{style.level(alpha)} Kolmogorov band")
    difference = np.searchsorted(np.sort(pit), grid, "right") / len(pit) - grid
    ax.plot(grid, difference, color=style.INK, linewidth=1.2, label="Data")
    style.reference(ax, 0)
    return style.legend_above(ax)


def prior_predictive(simulated: np.ndarray, source: Source, ax: Axes | None) -> Axes:
    ax = style.axes(ax, source.response_name, "Cumulative share")
    shares = np.linspace(0, 1, min(simulated.shape[1], 200))
    lines = ax.plot(
        np.quantile(simulated, shares, axis=1), shares, color=style.BLUE, alpha=0.25, linewidth=0.6
    )
    lines[0].set(label="Data sets from the prior", alpha=0.6)
    observed = source.y[source.design.repeats]
    if not np.isnan(observed[0]):
        ax.plot(np.quantile(observed, shares), shares, color=style.INK, linewidth=2, label="Data")
    return style.legend_above(ax)
