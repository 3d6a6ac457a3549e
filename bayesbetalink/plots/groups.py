"""The caterpillar plot of group effects."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.plots import style

# More levels than this are drawn without their names.
_MOST_NAMED = 60


def caterpillar(table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    """A panel for each term, all with the levels in the order of the first term's effects."""
    factor, terms = table.attrs["factor"], table.attrs["terms"]
    panels = [table.iloc[j :: len(terms)] for j in range(len(terms))]
    levels = panels[0].index.droplevel(-1) if terms[1:] else table.index
    order, is_named = np.argsort(panels[0]["estimate"], kind="stable"), len(levels) <= _MOST_NAMED
    if ax is None:
        size = 2.2 + 2.6 * len(terms), max(1.2 + 0.16 * len(levels), 2.6) if is_named else 4.5
        ax = plt.subplots(1, len(terms), sharey=True, figsize=size, layout="constrained")[1]
    axes = np.ravel(ax).tolist()
    if len(axes) != len(terms):
        raise BetaLinkError(f"ax must hold one axes for each of the terms {', '.join(terms)}.")
    for own, term, panel in zip(axes, terms, panels, strict=True):
        _panel(style.axes(own, f"Effect on {term}", ""), panel.iloc[order], alpha, is_named)
    first = axes[0]
    first.set_ylabel(style.literal(factor if is_named else f"{factor}, by rank"))
    if is_named:
        names = [":".join(map(str, each)) if levels.nlevels > 1 else each for each in levels[order]]
        first.set_yticks(1 + np.arange(len(names)), map(style.literal, names), fontsize="small")
    style.legend_above(first)
    return np.array(axes) if terms[1:] else first


def _panel(ax: Axes, table: pd.DataFrame, alpha: float, is_named: bool) -> None:
    y, many = 1 + np.arange(len(table)), len(table) > 1000
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    ax.hlines(
        y,
        table["lower"],
        table["upper"],
        color=style.BLUE if is_named else style.SKY,
        linewidth=1.3 if is_named else 0.6,
        label=f"{style.level(alpha)} interval",
        rasterized=many,
    )
    look: dict[str, Any] = {"markersize": 4 if is_named else 1.5, "rasterized": many}
    ax.plot(table["estimate"], y, "o", color=style.BLUE, label="Estimate", **look)
    margin = max(0.7, 0.02 * len(y))
    ax.set_ylim(1 - margin, len(y) + margin)
