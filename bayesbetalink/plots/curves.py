"""The impact of a column, and the fitted mean along it. An axes can take several of these."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesbetalink.design.source import Source
from bayesbetalink.estimands.reference_grid import spell_out, spelled
from bayesbetalink.estimands.subgroups import Names, names_in
from bayesbetalink.plots import style

# Our artists' ids, by which a later call finds what an earlier one drew.
_CURVE, _DOTS, _BARS, _DATA = (f"bayesbetalink-{n}" for n in ("curve", "dots", "bars", "data"))
_COLOURS = style.BLUE, style.ORANGE, style.GREEN, style.PINK, style.SKY, "#E69F00", style.INK
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "osD^v"
_SHORT = 28


class CurveRequest(NamedTuple):
    name: str
    by: Names | None
    alpha: float
    label: str | None


class _Series(NamedTuple):
    """A subgroup, and where it was drawn."""

    cell: dict[str, Any]
    colour: str
    number: int


def impact(
    frame: pd.DataFrame, source: Source, request: CurveRequest, average: bool, ax: Axes | None
) -> Axes:
    name, response = request.name, source.response_name
    factor, by, step = source.is_discrete(name), names_in(request.by, "by"), ""
    what = f"Difference in mean {response}" if factor else f"∂ mean {response} / ∂ {name}"
    if source.is_binary(name):
        low, high = source.levels(name)
        step = f"{spelled(high)} vs {spelled(low)}"
        what = what if high - low == 1 else f"{what} per unit"
        frame = frame if by else frame.set_axis([step])
    ax = style.axes(ax, name, what)
    if by and frame.index.nlevels == len(by):  # one figure for each subgroup
        frame = pd.DataFrame(frame).assign(_=step).set_index("_", append=True).__finalize__(frame)
    discrete = factor or frame.index.get_level_values(-1).nunique() == 1
    is_first = not _found(ax, _CURVE, _DOTS)
    _draw(ax, frame, request, "Average impact" if average else "Impact", discrete)
    if is_first:
        style.reference(ax, 0)
    if is_first and not discrete:
        seen = np.unique(source.frame[name])
        seen = seen[:: len(seen) // 500 + 1]
        ax.plot(seen, 0 * seen + 0.015, "|", color=style.GREY, transform=ax.get_xaxis_transform())
    return _legend(ax, request.alpha)


def mean(frame: pd.DataFrame, source: Source, request: CurveRequest, ax: Axes | None) -> Axes:
    ax = style.axes(ax, request.name, source.response_name)
    factor, x, y = source.is_factor(request.name), source.frame[request.name], source.y
    if source.is_binary(request.name) and frame.index.get_level_values(-1).isin(x).all():
        factor, x = True, x.map(spelled)
        frame = frame.rename(index=spelled, level=request.name)
    series, colours = _draw(ax, frame, request, "Mean", factor), np.full(len(y), style.GREY)
    shown, (positions, width), shifts = np.ones(len(y), bool), _slots(ax), np.zeros(len(y))
    for cell, colour, number in series if request.by else ():
        own = np.all([source.frame[name] == value for name, value in cell.items()], axis=0)
        colours[own], shifts[own] = colour, positions[number] if factor else 0.0
    if factor:
        level = _levels(ax).get_indexer([style.literal(each) for each in x])
        beside = np.where(colours == style.GREY, 0.2 + positions[-1], shifts + min(0.1, width / 3))
        x, shown = level + beside, level >= 0
    for earlier in _found(ax, _DATA):
        if np.array_equal(earlier.get_offsets()[:, 1], y[shown]):
            earlier.remove()
    style.points(ax, x[shown], y[shown], color=colours[shown], alpha=0.45, zorder=1.5, gid=_DATA)
    return _legend(ax, request.alpha)


def _found(ax: Axes, *ids: str) -> list[Any]:
    return [each for each in (*ax.lines, *ax.collections) if each.get_gid() in ids]


def _subgroups(frame: pd.DataFrame, by: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if not by:
        yield {}, frame
        return
    outer = list(range(len(by)))
    for _, part in frame.groupby(frame.index.droplevel(-1).factorize()[0]):
        yield dict(zip(by, part.index[0], strict=False)), part.droplevel(outer)


def _draw(
    ax: Axes, frame: pd.DataFrame, request: CurveRequest, what: str, discrete: bool
) -> list[_Series]:
    by, series = names_in(request.by, "by"), []
    held, whose = frame.attrs["held"], frame.attrs["whose"]
    setting = ", ".join(filter(None, [held and f"at {spell_out(held)}", whose]))
    title = f"{what} {setting}".strip()
    is_told = not by and request.label is None and len(title) <= _SHORT
    for cell, part in _subgroups(frame, by):
        taken = [each.get_label() for each in _found(ax, _CURVE, _DOTS)]
        number, own = len(taken), ", ".join(filter(None, [request.label, spell_out(cell)]))
        label = style.literal(own or (title if is_told else what))
        label += f" ({number + 1})" * (label in taken)
        look: dict[str, Any] = {"color": _COLOURS[number % len(_COLOURS)], "label": label}
        if discrete:
            x = _places(ax, part.index)
            ax.vlines(x, part["lower"], part["upper"], color=look["color"], gid=_BARS)
            marker = _MARKERS[number % len(_MARKERS)]
            ax.plot(x, part["estimate"], marker, markersize=5, gid=_DOTS, **look)
        else:
            part, dashes = part.sort_index(), _DASHES[number % len(_DASHES)]
            ax.plot(part.index, part["estimate"], dashes, gid=_CURVE, **look)
            style.band(ax, part.index, part, "", color=look["color"])
        series.append(_Series(cell, look["color"], len(_found(ax, _DOTS)) - 1))
    if setting and not is_told:
        whom = request.label or (label if number and not by else "")
        said = f"held {setting}" if held else setting
        style.caption(ax, f"{whom}: {said}" if whom else said[0].upper() + said[1:])
    _dodge(ax)
    return series


def _levels(ax: Axes) -> pd.Index:
    return pd.Index([each.get_text() for each in ax.get_xticklabels()] if _found(ax, _DOTS) else [])


def _places(ax: Axes, levels: pd.Index) -> np.ndarray:
    """Levels that the axes already has keep their places."""
    names = [style.literal(each) for each in levels]
    every = pd.Index([*_levels(ax), *names]).unique()
    style.name_levels(ax, [each.replace(r"\$", "$") for each in every])
    return every.get_indexer(pd.Index(names))


def _slots(ax: Axes) -> tuple[np.ndarray, float]:
    """Where each series of dots stands about a level, and how far apart."""
    size = max(len(_found(ax, _DOTS)), 1)
    width = min(0.2, 0.7 / size)
    return (np.arange(size) - (size - 1) / 2) * width, width


def _dodge(ax: Axes) -> None:
    for dots, bars, shift in zip(_found(ax, _DOTS), _found(ax, _BARS), _slots(ax)[0], strict=False):
        dots.set_xdata(np.round(dots.get_xdata()) + shift)
        ends = [np.reshape(each, (-1, 2)) for each in bars.get_segments()]
        bars.set_segments([np.column_stack([e[:, 0].round() + shift, e[:, 1]]) for e in ends])


def _legend(ax: Axes, alpha: float) -> Axes:
    series = _found(ax, _CURVE, _DOTS)
    others = [each for each in ax.get_legend_handles_labels()[0] if each not in series]
    colour, label = series[0].get_color() if len(series) == 1 else style.GREY, style.level(alpha)
    look: dict[str, Any] = {"color": colour, "label": f"{label} interval"}
    is_band = series[-1].get_gid() == _CURVE
    keys: list[Any] = [
        Patch(alpha=0.2, linewidth=0, **look) if is_band else style.key("|", markersize=10, **look)
    ]
    if _found(ax, _DATA):
        keys.append(style.key("o", markersize=3, color=style.GREY, alpha=0.6, label="Data"))
    handles = [*series, *others, *keys]
    labels = [str(each.get_label()) for each in handles]  # or a leading underscore would hide one
    longest = max(map(len, labels))
    columns = 3 if len(handles) <= 3 or longest <= 16 else 2 if longest <= _SHORT else 1
    return style.legend_above(ax, handles=handles, labels=labels, ncols=columns)
