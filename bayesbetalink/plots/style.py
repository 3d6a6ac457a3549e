"""The look that all figures share: legible in print, in grey, and to the colour-blind."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#777777"
# The last five are from Paul Tol's muted palette.
COLOURS = (
    BLUE,
    ORANGE,
    GREEN,
    PINK,
    SKY,
    "#E69F00",
    INK,
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
    "#AA4499",
)
SIZE = (4.8, 3.6)
_CAPTION = "bayesbetalink-caption"


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    return ax


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def points(ax: Axes, x: Any, y: Any, **options: Any) -> None:
    many = len(x) > 1000
    look: dict[str, Any] = {
        "s": 3 if many else 12,
        "color": INK,
        "alpha": 0.3 if many else 0.75,
        "linewidths": 0,
        "zorder": 3,
    }
    ax.scatter(x, y, rasterized=many, **look | options)


def band(ax: Axes, x: Any, frame: pd.DataFrame, label: str, **options: Any) -> None:
    look: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": label}
    ax.fill_between(x, frame["lower"], frame["upper"], **look | options)


def spread(codes: np.ndarray) -> np.ndarray:
    """Offsets between −½ and ½ that set the rows of each level apart, in their order."""
    by_level = pd.Series(codes).groupby(codes)
    return ((by_level.cumcount() + 0.5) / by_level.transform("size")).to_numpy() - 0.5


def reference(ax: Axes, y: float, style: str = "-") -> None:
    ax.axhline(y, color=GREY, linewidth=0.8, linestyle=style, zorder=1)


def legend(ax: Axes, **options: Any) -> Axes:
    ax.legend(frameon=False, fontsize="small", **options)
    return ax


def legend_above(ax: Axes, **options: Any) -> Axes:
    """For plots whose data may fill every corner."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 3}
    return legend(ax, columnspacing=1.2, **place | options)


def key(marker: str, **look: Any) -> Line2D:
    """An entry for a legend that stands for several artists."""
    return Line2D([], [], linestyle="", marker=marker, **look)


def caption(ax: Axes, text: str) -> None:
    """A few small lines beneath the x label, after any that are there."""
    lines = literal(textwrap.fill(text, 70, max_lines=4, placeholder=" ... (see the table)"))
    for earlier in (each for each in ax.texts if each.get_gid() == _CAPTION):
        if lines not in earlier.get_text():
            earlier.set_text(f"{earlier.get_text()}\n{lines}")
        return
    ax.annotate(
        lines,
        (0.5, 0),
        (0, -4),
        xycoords=ax.xaxis.label,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="x-small",
        color=INK,
        gid=_CAPTION,
    )


class _Levels(FixedFormatter):
    """It keeps the levels' names as they were before wrapping, for a later call to find."""

    def __init__(self, names: list[str], width: int) -> None:
        lines = (textwrap.fill(each, width, break_long_words=False) for each in names)
        super().__init__([literal(each) for each in lines])
        self.names = names


def name_levels(ax: Axes, levels: Any) -> None:
    """Side by side if their words fit, and otherwise slanted."""
    names = [str(each) for each in levels]
    room = int(12.5 * ax.bbox.width / ax.figure.dpi / max(len(names), 1))
    wrapped = [textwrap.wrap(each, max(room, 1), break_long_words=False) for each in names]
    fits = all(len(own) <= 4 and max(map(len, own), default=0) <= room for own in wrapped)
    ax.set_xticks(range(len(names)))
    ax.xaxis.set_major_formatter(_Levels(names, max(room, 1) if fits else 24))
    for label in ax.get_xticklabels():
        label.set(rotation=0 if fits else 40, ha="center" if fits else "right")
        label.set_rotation_mode("default" if fits else "anchor")
    ax.set_xlim(-0.5, len(names) - 0.5)
