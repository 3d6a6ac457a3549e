"""The observed shares of 0s and 1s against the predicted ones."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayesbetalink.plots import style


def shares(table: pd.DataFrame, limits: dict[str, float], alpha: float, ax: Axes | None) -> Axes:
    """`limits` holds the response's value at each mass."""
    ax = style.axes(ax, table.index.names[1], "Share of observations", (5.6, 3.8))
    masses = table.index.unique("mass")
    for k, (name, colour) in enumerate(zip(masses, (style.BLUE, style.ORANGE), strict=False)):
        rows = table.loc[name]
        x = np.arange(len(rows)) + 0.3 * (k - (len(masses) - 1) / 2)
        label = f"Predicted at {limits[name]:g}, {style.level(alpha)}"
        ax.vlines(
            x, rows["lower"], rows["upper"], color=colour, alpha=0.35, linewidth=7, label=label
        )
        ax.plot(x, rows["predicted"], "_", color=colour, markersize=11, markeredgewidth=1.5)
        ax.plot(
            x,
            rows["observed"],
            "o",
            color=style.INK,
            markersize=4,
            label=None if k < len(masses) - 1 else "Data",
        )
    style.name_levels(ax, rows.index.str.replace(" to ", "–"))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    return style.legend_above(ax)
