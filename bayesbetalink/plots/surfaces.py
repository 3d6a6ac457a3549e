"""A prediction over two columns, as filled contours under the rows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands.target import Target
from bayesbetalink.plots import curves, series, style

# As a share of the sides. So far from any row a surface is guesswork, and is left blank.
_TOO_FAR = 0.15


def mean(frame: pd.DataFrame, target: Target, facet: str | None, ax: Any) -> Any:
    """`frame` has a level for any facet, and then one for each axis."""
    if min(len(frame.index.unique(i)) for i in frame.index.names[-2:]) < 2:
        raise BetaLinkError("A surface needs several values of each column. Give at= more.")
    source, (across, up) = target.source, map(str, frame.index.names[-2:])
    titles = series.named(frame.index.get_level_values(0)) if facet else {None: ""}
    axes, grids = curves.panels(ax, len(titles), (3.6, 3.4) if facet else (5.4, 4.2), facet), []
    for own, (level, title) in zip(axes, titles.items(), strict=True):
        shown = curves.rows_in(target, {facet: level} if facet else {})
        seen = source.frame.loc[shown if shown.any() else ~shown, [across, up]].to_numpy()
        grids.append(_near(pd.DataFrame(frame.xs(level) if facet else frame)["estimate"], seen))
        style.points(
            style.axes(own, across, up),
            *seen.T,
            s=4,
            color="white",
            edgecolors=style.INK,
            linewidths=0.3,
        )
        own.set_title(style.literal(f"{facet} = {title}" if facet else ""), fontsize="medium")
    values = np.concatenate([np.ravel(each) for each in grids])
    levels = MaxNLocator(10).tick_values(np.nanmin(values), np.nanmax(values))
    for own, grid in zip(axes, grids, strict=True):
        filled = own.contourf(grid.columns, grid.index, grid, levels, cmap="viridis")
    axes[0].figure.colorbar(filled, ax=axes, label=style.literal(curves.label_of(target)))
    said = [curves.setting_of(frame), "blank far from the rows" * bool(np.isnan(values).any())]
    if text := "; ".join(filter(None, said)):
        style.caption(axes[-1], f"{text[0].upper()}{text[1:]}.")
    return np.array(axes, object) if facet else axes[0]


def _near(estimates: pd.Series, seen: np.ndarray) -> pd.DataFrame:
    """With the first column across."""
    points = estimates.index.to_frame().to_numpy(float)
    sides = np.ptp(points, axis=0)
    is_near = KDTree(seen / sides).query(points / sides)[0] <= _TOO_FAR
    return estimates.where(is_near | ~is_near.any()).unstack(0)
