"""The impact of a column, and a prediction along it over the data."""

import textwrap
from itertools import product
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesbetalink.digits import spelled
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands.populations import spell_out
from bayesbetalink.estimands.target import Target
from bayesbetalink.plots import series, style

# In inches: the widest row of panels, and the room for one dot with its data.
_WIDEST, _SLOT = 12.0, 0.17
_MOST_PANELS = 48


class CurveRequest(NamedTuple):
    name: str
    by: list[str]
    alpha: float
    label: str | None
    facet: str | None = None


def impact(
    frame: pd.DataFrame, target: Target, request: CurveRequest, average: bool, ax: Axes | None
) -> Axes:
    source, name, by, step = target.source, request.name, request.by, ""
    factor, of = source.is_discrete(name), _quantity(target)
    what = f"Difference in {of}" if factor else f"∂ {of} / ∂ {name}"
    if source.is_binary(name):
        low, high = source.levels(name)
        step = f"{spelled(high)} vs {spelled(low)}"
        what = what if high - low == 1 else f"{what} per unit"
        frame = frame if by else frame.set_axis([step])
    if by and frame.index.nlevels == len(by):  # one figure for each subgroup
        frame = pd.DataFrame(frame).assign(_=step).set_index("_", append=True).__finalize__(frame)
    is_discrete = factor or frame.index.get_level_values(-1).nunique() == 1
    own = style.axes(ax, name, what, _size(frame, by, is_discrete, style.SIZE))
    is_first = not series.found(own, series.CURVE, series.DOTS)
    what = "Average impact" if average else "Impact"
    setting = _draw(own, frame, _cells(frame, by), request, what, is_discrete)[1]
    for text in setting:
        style.caption(own, text)
    if is_first:
        style.reference(own, 0)
    if is_first and not is_discrete:
        seen = np.unique(source.frame[name])
        seen = seen[:: len(seen) // 500 + 1]
        own.plot(seen, 0 * seen + 0.015, "|", color=style.GREY, transform=own.get_xaxis_transform())
    series.legend([own], request.alpha, may_grow=ax is None)
    return own


def mean(frame: pd.DataFrame, target: Target, request: CurveRequest, ax: Any) -> Any:
    """`frame` has a level for any facet, then for each column of `by`, then for the x axis."""
    source, (name, by, alpha, _, facet) = target.source, request
    values = frame.index.get_level_values(-1)
    is_discrete = source.is_factor(name) or "letters" in frame
    is_discrete |= source.is_binary(name) and bool(values.isin(source.frame[name]).all())
    titles = series.named(frame.index.get_level_values(0)) if facet else {None: ""}
    parts = [frame.xs(level).__finalize__(frame) if facet else frame for level in titles]
    size = max(_size(each, by, is_discrete, (2.8, 3.2) if facet else style.SIZE) for each in parts)
    axes, cells = panels(ax, len(parts), size, facet), _cells(frame, by, skip=bool(facet))
    for own, part, (level, title) in zip(axes, parts, titles.items(), strict=True):
        style.axes(own, name, label_of(target))
        drawn, setting = _draw(own, part, cells, request, _capital(target.noun), is_discrete)
        if target.kind in ("mean", "quantile"):
            shown = rows_in(target, {facet: level} if facet else {})
            _data(own, target, name, dict(zip(drawn, cells, strict=True)), shown, part)
        if facet:
            heading = textwrap.fill(f"{facet} = {title}", int(12 * size[0]))
            own.set_title(style.literal(heading), fontsize="medium")
    for own in axes:
        series.clear_letters(own)
        if ax is None and not own.get_subplotspec().is_first_col():
            own.set_ylabel("")
    captions = [*setting, *filter(None, [frame.attrs.get("lettering")])]
    series.legend(axes, alpha, may_grow=ax is None)
    if ax is None and len(axes) > 1 and captions:
        text = style.literal(textwrap.fill(" ".join(captions), int(16 * size[0] * 2)))
        axes[0].figure.supxlabel(text, fontsize="x-small", color=style.INK)
    else:
        for text in captions:
            style.caption(axes[-1], text)
    return np.array(axes, object) if facet else axes[0]


def label_of(target: Target) -> str:
    return target.source.response_name if target.kind == "mean" else _capital(_quantity(target))


def setting_of(frame: pd.DataFrame) -> str:
    held, whose = frame.attrs["held"], frame.attrs["whose"]
    return ", ".join(filter(None, [held and f"at {spell_out(held)}", whose]))


def _quantity(target: Target) -> str:
    name = target.source.response_name
    return f"mean {name}" if target.kind == "mean" else f"{target.noun} ({name})"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _size(frame: pd.DataFrame, by: list[str], is_discrete: bool, least: Any) -> tuple[float, float]:
    """Of one panel, with room for its dots and for the names of its levels."""
    if not is_discrete:
        return least
    names = series.named(frame.index.get_level_values(-1)).values()
    width = min(1.2 + max(len(frame) * _SLOT * 1.25, len(names) * 0.45), _WIDEST)
    return max(least[0], width), least[1] + 0.7 * (sum(map(len, names)) > 45)


def panels(ax: Any, number: int, size: tuple[float, float], facet: str | None) -> list[Any]:
    if number > _MOST_PANELS:
        raise BetaLinkError(f"{facet!r} would make {number:,} panels. Choose some levels with at=.")
    if ax is not None:
        if len(axes := list(np.ravel(ax))) != number:
            raise BetaLinkError(
                f"ax must hold {number} axes, one for each panel, not {len(axes)}. Leave it out."
            )
        return axes
    rows = -(-number // max(int(_WIDEST // size[0]), 1))
    columns = -(-number // rows)
    inches = columns * size[0] + 0.4 * (number > 1), rows * size[1]
    grid = plt.subplots(rows, columns, sharey=True, figsize=inches, layout="constrained")[1]
    for spare in (axes := list(np.ravel(grid)))[number:]:
        spare.remove()
    return axes[:number]


def _cells(frame: pd.DataFrame, by: list[str], skip: bool = False) -> list[dict[str, Any]]:
    """The subgroups that get a colour each."""
    seen = {label[skip:-1] for label in frame.index} if by else {()}
    levels = [frame.index.unique(skip + i) for i in range(len(by))]
    return [dict(zip(by, cell, strict=True)) for cell in product(*levels) if cell in seen]


def _draw(
    ax: Axes,
    frame: pd.DataFrame,
    cells: list[dict[str, Any]],
    request: CurveRequest,
    what: str,
    is_discrete: bool,
) -> tuple[list[Any], list[str]]:
    """A series for each subgroup; and what a caption must say of them."""
    held, setting, by = frame.attrs["held"], setting_of(frame), request.by
    title, drawn = f"{what} {setting}".strip(), []
    is_told = not by and request.label is None and len(title) <= series.SHORT
    table, x = pd.DataFrame(frame), frame.index.get_level_values(-1)
    x = x.map(series.named(x)) if is_discrete else x
    if is_discrete:
        series.places(ax, x)
    names = {name: series.named([cell[name] for cell in cells]) for name in by}
    for cell in cells:
        own = np.ones(len(table), bool)
        for i, level in enumerate(cell.values()):
            own &= table.index.get_level_values(i) == level
        said = spell_out({name: names[name][level] for name, level in cell.items()})
        label = ", ".join(filter(None, [request.label, said])) or (title if is_told else what)
        drawn.append(series.add(ax, table.set_axis(x)[own], label, is_discrete=is_discrete))
    if not setting or is_told:
        return drawn, []
    is_later = len(series.found(ax, series.CURVE, series.DOTS)) > 1 and not by
    whom, said = request.label or drawn[0].get_label() * is_later, "held " * bool(held) + setting
    return drawn, [f"{whom}: {said}." if whom else f"{_capital(said)}."]


def rows_in(target: Target, cell: dict[str, Any]) -> np.ndarray:
    """The rows that have these levels. A number that is set to what no row has chooses none."""
    rows = np.ones(len(target.source.y), bool)
    for name, level in cell.items():
        rows &= (target.source.column(name) == level).to_numpy(bool)
    return rows


def _data(
    ax: Axes, target: Target, name: str, cells: dict[Any, Any], shown: np.ndarray, part: Any
) -> None:
    """Each row in its subgroup's colour; at a level, jittered behind that subgroup's dot."""
    source, dots = target.source, series.found(ax, series.DOTS)
    x, y, shown = source.frame[name], source.y, shown if shown.any() else ~shown
    colours, shifts, (slots, width) = (
        np.full(len(y), style.GREY),
        np.zeros(len(y)),
        series.slots(ax),
    )
    for artist, cell in cells.items():
        if cell:
            own = rows_in(target, cell)
            colours[own], shifts[own] = artist.get_color(), slots[dots.index(artist)] if dots else 0
    if dots:
        names = x.astype(object).map(series.named([*part.index.get_level_values(-1), *x]))
        level = pd.Index(series.levels(ax)).get_indexer(pd.Index(names))
        jitter = np.random.default_rng(0).uniform(-0.35, 0.35, len(y)) * width
        x, shown = level + shifts + jitter, shown & (level >= 0)
    for earlier in series.found(ax, series.DATA):
        if np.array_equal(earlier.get_offsets()[:, 1], y[shown]):
            earlier.remove()
    look = {"color": colours[shown], "alpha": 0.3, "zorder": 1.5, "gid": series.DATA}
    style.points(ax, x[shown], y[shown], **look)
