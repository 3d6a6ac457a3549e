"""The impact of a column, and the fitted mean along it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesbetalink.data.source import Source
from bayesbetalink.estimands.scenarios import spell_out
from bayesbetalink.plots import style


def _estimate(ax: Axes, frame: pd.DataFrame, discrete: bool, label: str, alpha: float) -> None:
    interval = f"{style.level(alpha)} interval"
    if discrete:
        x = np.arange(len(frame))
        ax.vlines(x, frame["lower"], frame["upper"], color=style.BLUE, label=interval)
        ax.plot(x, frame["estimate"], "o", color=style.BLUE, markersize=5, label=label)
        style.name_levels(ax, frame.index)
    else:
        frame = frame.sort_index()
        ax.plot(frame.index, frame["estimate"], color=style.BLUE, label=label)
        style.band(ax, frame.index, frame, interval)


def impact(
    frame: pd.DataFrame, source: Source, name: str, average: bool, alpha: float, ax: Axes | None
) -> Axes:
    factor, response = source.is_factor(name), source.response_name
    ax = style.axes(
        ax, name, f"Difference in mean {response}" if factor else f"∂ mean {response} / ∂ {name}"
    )
    label = _label(ax, "Average impact" if average else "Impact", frame.attrs["held"])
    _estimate(ax, frame, factor or len(frame) == 1, label, alpha)
    style.reference(ax, 0)
    if not factor and len(frame) > 1:
        seen = np.unique(source.frame[name])
        seen = seen[:: len(seen) // 500 + 1]
        ax.plot(seen, 0 * seen + 0.015, "|", color=style.GREY, transform=ax.get_xaxis_transform())
    return style.legend_above(ax)


def _label(ax: Axes, what: str, held: dict[str, Any]) -> str:
    """Say what the curve holds still: in its label if that is short, or else beneath the axes."""
    label = f"{what} at {spell_out(held)}" if held else what
    if len(label) <= 28:
        return style.literal(label)
    style.caption(ax, f"Held at {spell_out(held)}")
    return what


def mean(frame: pd.DataFrame, source: Source, name: str, alpha: float, ax: Axes | None) -> Axes:
    ax = style.axes(ax, name, source.response_name)
    factor, x, y = source.is_factor(name), source.frame[name], source.response
    _estimate(ax, frame, factor, _label(ax, "Mean", frame.attrs["held"]), alpha)
    if factor:
        position = frame.index.get_indexer(x)
        x, y = position[position >= 0] + 0.2, y[position >= 0]
    style.points(ax, x, y, color=style.GREY, label="Data")
    return style.legend_above(ax)
