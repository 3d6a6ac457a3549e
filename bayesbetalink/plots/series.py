"""Curves, or dots with bars, in a colour each. An axes can take them from several calls."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesbetalink.digits import spelled_apart
from bayesbetalink.plots import style

# Our artists' ids, by which a later call finds what an earlier one drew.
CURVE, DOTS, DATA = (f"bayesbetalink-{name}" for name in ("curve", "dots", "data"))
_BARS, _LETTER = "bayesbetalink-bars", "bayesbetalink-letter"
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "osD^v"
#: The characters that fit in half of a legend's row.
SHORT = 28
# A legend above the axes may have this many rows; one beside them this many lines in a column.
_ABOVE, _BESIDE = 2, 18


def found(ax: Axes, *ids: str) -> list[Any]:
    return [each for each in (*ax.lines, *ax.collections) if each.get_gid() in ids]


def add(ax: Axes, part: pd.DataFrame, label: str, *, is_discrete: bool) -> Any:
    """One more series. The levels of dots must have their `places` already."""
    taken = [each.get_label() for each in found(ax, CURVE, DOTS)]
    number, label = len(taken), style.literal(label)
    colour = style.COLOURS[number % len(style.COLOURS)]
    look: dict[str, Any] = {"color": colour, "label": label + f" ({number + 1})" * (label in taken)}
    if not is_discrete:
        part = part.sort_index()
        style.band(ax, part.index, part, "", color=colour)
        dashes = _DASHES[number % len(_DASHES)]
        return ax.plot(part.index, part["estimate"], dashes, gid=CURVE, **look)[0]
    x, own = places(ax, part.index), len(found(ax, DOTS))
    ax.vlines(x, part["lower"], part["upper"], color=colour, linewidth=1.3, gid=_BARS)
    marker = _MARKERS[number % len(_MARKERS)]
    (dots,) = ax.plot(x, part["estimate"], marker, markersize=4.5, gid=DOTS, **look)
    for at, letters in zip(x, part.get("letters", ()), strict=False):
        above = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
        ax.text(at, 0.99, letters, above, color=colour, size="small", gid=f"{_LETTER}{own}")
    _dodge(ax)
    return dots


def levels(ax: Axes) -> list[str]:
    """Those that the axes has, as they were given."""
    return list(getattr(ax.xaxis.get_major_formatter(), "names", []))


def places(ax: Axes, names: Any) -> np.ndarray:
    """Levels that the axes already has keep their places."""
    every = pd.Index([*levels(ax), *names]).unique()
    style.name_levels(ax, every)
    return every.get_indexer(pd.Index(list(names)))


def named(values: Any) -> dict[Any, str]:
    """Each distinct level as text."""
    distinct = pd.Index(values).unique().tolist()
    return dict(zip(distinct, spelled_apart(distinct), strict=True))


def slots(ax: Axes) -> tuple[np.ndarray, float]:
    """Where each series of dots stands about a level, and how much room it has."""
    taken = [np.round(each.get_xdata()) for each in found(ax, DOTS)]
    every = np.concatenate([[], *taken])
    if len(np.unique(every)) == len(every):  # as when the levels are nested in the colours
        return np.zeros(len(taken)), 0.5
    width = min(0.3, 0.8 / len(taken))
    return (np.arange(len(taken)) - (len(taken) - 1) / 2) * width, width


def _dodge(ax: Axes) -> None:
    """The bars get caps, so that one shorter than its dot still shows."""
    shifts, width = slots(ax)
    across = np.array([-1, 1, 0, 0, -1, 1]) * min(0.35 * width, 0.022 * len(levels(ax)))
    each = zip(found(ax, DOTS), found(ax, _BARS), shifts, strict=True)
    for i, (dots, bars, shift) in enumerate(each):
        dots.set_xdata(np.round(dots.get_xdata()) + shift)
        ends = [own[[0, 0, 0, -1, -1, -1]] for own in bars.get_segments() if len(own) > 1]
        bars.set_segments([np.c_[e[:, 0].mean().round() + shift + across, e[:, 1]] for e in ends])
        for text in (text for text in ax.texts if text.get_gid() == f"{_LETTER}{i}"):
            text.set_x(round(text.get_position()[0]) + shift)


def clear_letters(ax: Axes) -> None:
    """Make room for them above all else, and stand them upright if they are crowded."""
    texts = [each for each in ax.texts if (each.get_gid() or "").startswith(_LETTER)]
    longest = max((len(each.get_text()) for each in texts), default=0)
    if not longest:
        return
    apart = ax.bbox.width / ax.figure.dpi / len(levels(ax)) * min(2 * slots(ax)[1], 1) / 2
    is_crowded = 0.075 * longest > apart * (1 if slots(ax)[0].any() else 2)
    for text in texts if is_crowded else ():
        text.set_rotation(90)
    low, high = ax.dataLim.intervaly
    room = 0.1 + 0.035 * longest * is_crowded
    ax.set_ylim(top=max(high + room * (high - low), ax.get_ylim()[1]))


def legend(axes: list[Axes], alpha: float, *, may_grow: bool) -> None:
    """Above a lone axes if it is small, and otherwise beside. A figure of our own grows for it."""
    ax = axes[0]
    series = found(ax, CURVE, DOTS)
    others = [each for each in ax.get_legend_handles_labels()[0] if each not in series]
    colour, label = series[0].get_color() if len(series) == 1 else style.GREY, style.level(alpha)
    look: dict[str, Any] = {"color": colour, "label": f"{label} interval"}
    is_band = series[-1].get_gid() == CURVE
    keys: list[Any] = [
        Patch(alpha=0.2, linewidth=0, **look) if is_band else style.key("|", markersize=10, **look)
    ]
    if found(ax, DATA):
        keys.append(style.key("o", markersize=3, color=style.GREY, alpha=0.6, label="Data"))
    handles = [*series, *others, *keys]
    labels = [str(each.get_label()) for each in handles]  # or a leading underscore would hide one
    longest = max(map(len, labels))
    columns = 3 if longest <= 16 or sum(map(len, labels)) <= 2 * SHORT - 8 else 2
    if len(axes) == 1 and len(handles) <= _ABOVE * columns and longest <= SHORT:
        style.legend_above(ax, handles=handles, labels=labels, ncols=columns)
        return
    title, labels[: len(series)] = _headed(labels[: len(series)])
    labels = [textwrap.fill(each, SHORT + 12) for each in labels]
    lines = sum(each.count("\n") + 1 for each in labels)
    look = {"title": title and textwrap.fill(title, SHORT + 12), "title_fontsize": "small"}
    look |= {"frameon": False, "fontsize": "small", "alignment": "left"}
    look |= {"handles": handles, "labels": labels, "ncols": -(-lines // (2 * _BESIDE))}
    figure: Any = ax.figure
    if may_grow and len(axes) > 1:
        box = figure.legend(loc="outside right upper", **look)
    else:
        beside = max(axes, key=lambda each: tuple(np.round(each.get_position().max, 2)))
        box = beside.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, **look)
    if may_grow:
        (width, height), size = figure.get_size_inches(), box.get_window_extent().size / figure.dpi
        figure.set_size_inches(width + size[0], height + max(size[1] - 2.8, 0) * (len(axes) == 1))
    elif lines > _BESIDE:  # or a layout would shrink the axes to make room beneath
        box.set_in_layout(len(axes) == 1)


def _headed(labels: list[str]) -> tuple[str | None, list[str]]:
    """Labels such as "b = u, c = k" as "u, k", under the heading "b, c"."""
    cells = [[pair.partition(" = ") for pair in label.split(", ")] for label in labels]
    names = {tuple(name for name, _, _ in cell) for cell in cells}
    if len(names) > 1 or not all(value for cell in cells for _, _, value in cell):
        return None, labels
    return ", ".join(names.pop()), [", ".join(value for _, _, value in cell) for cell in cells]
