"""The paper's four diagnostic panels."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.plots import envelopes, style
from bayesbetalink.plots import residuals as residual_plots

# The paper singles out the rows above this distance.
_INFLUENTIAL = 0.5


def four_panels(
    source: Source,
    residuals: pd.Series,
    along: pd.Series | None,
    fitted: pd.Series,
    envelope: pd.DataFrame,
    distance: pd.Series,
    ax: Any,
) -> np.ndarray:
    grid = (
        plt.subplots(2, 2, figsize=(8.4, 6.4), layout="constrained")[1]
        if ax is None
        else np.asarray(ax)
    )
    if grid.size != 4:
        raise BetaLinkError(
            f"ax must hold four axes, not {grid.size}. Make them with plt.subplots(2, 2)."
        )
    first, second, third, fourth = grid.flat
    if along is None:
        _by_row(first, residual_plots.NAMES[str(residuals.name)])
        style.points(first, _positions(residuals.index), residuals)
        residual_plots.guides(first)
    else:
        residual_plots.against(residuals, along, source, first)
    name = source.response_name
    style.points(style.axes(second, f"Observed {name}", f"Fitted {name}"), source.y, fitted)
    second.axline((fitted.mean(), fitted.mean()), slope=1, color=style.GREY, linewidth=0.8)
    envelopes.half_normal(envelope, third)
    _influence(_by_row(fourth, "Cook-like distance"), distance)
    for letter, panel in zip("abcd", grid.flat, strict=True):
        panel.set_title(f"({letter})", loc="left", fontsize="medium")
    return grid


def _by_row(ax: Axes, ylabel: str) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=7))
    return style.axes(ax, "Row", ylabel)


def _positions(index: pd.Index) -> np.ndarray:
    """The rows' own numbers if they have them, and otherwise their order."""
    return index.to_numpy() if index.dtype.kind in "iu" else np.arange(1, len(index) + 1)


def _influence(ax: Axes, distance: pd.Series) -> None:
    x, values = _positions(distance.index), distance.to_numpy()
    ax.vlines(x, 0, values, color=style.INK, linewidth=0.9, rasterized=len(x) > 1000)
    for i in np.argsort(-values)[:4]:
        if values[i] > _INFLUENTIAL:
            label = style.literal(distance.index[i])
            ax.annotate(
                label,
                (x[i], values[i]),
                (0, 2),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
    if (values > _INFLUENTIAL).any():
        style.reference(ax, _INFLUENTIAL, "--")
    ax.set_ylim(0, ax.get_ylim()[1] * 1.05)
