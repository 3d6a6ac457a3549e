"""The look that all figures share: legible in print, in grey, and to the colour-blind."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#777777"
SIZE = (4.8, 3.6)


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
    }
    ax.scatter(x, y, rasterized=many, zorder=3, **look | options)


def band(ax: Axes, x: Any, frame: pd.DataFrame, label: str, **options: Any) -> None:
    ax.fill_between(
        x,
        frame["lower"],
        frame["upper"],
        color=BLUE,
        alpha=0.2,
        linewidth=0,
        label=label,
        **options,
    )


def reference(ax: Axes, y: float, style: str = "-") -> None:
    ax.axhline(y, color=GREY, linewidth=0.8, linestyle=style, zorder=1)


def legend(ax: Axes, **options: Any) -> Axes:
    ax.legend(frameon=False, fontsize="small", **options)
    return ax


def legend_above(ax: Axes) -> Axes:
    """For plots whose data may fill every corner."""
    return legend(
        ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0, columnspacing=1.2
    )


def caption(ax: Axes, text: str) -> None:
    """A few small lines beneath the x label."""
    lines = textwrap.fill(text, 70, max_lines=4, placeholder=" ... (see the table)")
    ax.annotate(
        literal(lines),
        (0.5, 0),
        (0, -4),
        xycoords=ax.xaxis.label,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="x-small",
        color=INK,
    )


def name_levels(ax: Axes, levels: Any) -> None:
    names = [literal(each) for each in levels]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 45 else {}
    ax.set_xticks(range(len(names)), names, **slanted)
    ax.set_xlim(-0.5, len(names) - 0.5)
