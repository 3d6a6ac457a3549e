"""Residuals against the fitted means or a column."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesbetalink.design.source import Source
from bayesbetalink.errors import DataWarning, count, name_rows, warn
from bayesbetalink.plots import style

NAMES = {
    "weighted2": "Standardized weighted residual 2",
    "ordinary": "Standardized residual",
    "pearson": "Standardized residual",
    "quantile": "Quantile residual",
}
_MOST_BINS = 10


def guides(ax: Axes) -> None:
    for y, dashes in ((-2, "--"), (0, "-"), (2, "--")):
        style.reference(ax, y, dashes)


def against(residuals: pd.Series, along: pd.Series, source: Source, ax: Axes | None) -> Axes:
    name, given = str(along.name), along.notna().to_numpy()
    ax = style.axes(ax, name, NAMES[str(residuals.name)])
    if not given.all():
        where = f"{count(int((~given).sum()), 'row')} ({name_rows(along.index[~given])})"
        warn(f"The figure leaves out {where}, where {name!r} is missing.", DataWarning)
    shown = given & residuals.notna().to_numpy()
    along, y = along[shown], residuals.to_numpy()[shown]
    weights = np.full(len(shown), source.design.response.frequencies)[shown]
    is_factor = source.is_factor(name) if name in source.frame else along.dtype.kind not in "fiuM"
    if is_factor:
        levels = pd.Categorical(along).remove_unused_categories()
        bins, centres = levels.codes, np.arange(len(levels.categories))
        style.points(ax, bins + 0.5 * style.spread(bins), y, color=style.GREY)
        style.name_levels(ax, levels.categories)
    else:
        size = min(max(round(len(y) ** 0.5 / 1.5), 2), _MOST_BINS)
        bins = pd.factorize(along.rank(method="min") * size // (len(y) + 1), sort=True)[0]
        centres = along.groupby(bins).mean().to_numpy()
        style.points(ax, along, y, color=style.GREY)
    means = np.bincount(bins, weights * y) / np.bincount(bins, weights)
    look, label = ("o", "Mean") if is_factor else ("o-", "Local mean")
    ax.plot(centres, means, look, color=style.BLUE, markersize=4, zorder=4, label=label)
    guides(ax)
    return style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
