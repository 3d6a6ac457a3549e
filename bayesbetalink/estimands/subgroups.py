"""What `by=` means: the subgroups that a question is asked in, and how their tables join."""

import re
from collections.abc import Collection, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.digits import spelled_apart
from bayesbetalink.errors import BetaLinkError, DataError, first_few, name_rows
from bayesbetalink.estimands import populations
from bayesbetalink.estimands.populations import At
from bayesbetalink.estimands.target import Target
from bayesbetalink.memory import check_room

Names = str | Sequence[str]
# A number with no more values than this can stand in for a factor.
_FEW = 12
# What a reader could take for the sign between two levels, or for the comma between a cell's.
_MISLEADING = re.compile("[-−–—/,]")


class Subgroup(NamedTuple):
    label: tuple
    #: Which of the fitted rows are its own, or None for all; and the columns that it sets.
    rows: np.ndarray | None
    at: At


def names_in(names: Names | None, argument: str) -> list[str]:
    found = [] if names is None else list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(each, str) for each in found) or len(set(found)) < len(found):
        raise BetaLinkError(
            f"{argument} must be a column's name, or a list of different ones, not {names!r}."
        )
    return [str(each) for each in found]


def levels(source: Source, name: str, at: At) -> list[Any]:
    """The values that `at` gives to a column, or else all that it takes."""
    if at and name in at:
        chosen = pd.Index(at[name] if np.ndim(at[name]) else [at[name]])
        if chosen.empty or chosen.hasnans or chosen.has_duplicates:
            raise DataError(f"at[{name!r}] must list different values, none of them missing.")
        return chosen.tolist()
    column = source.column(name)
    if column.isna().any():
        raise DataError(
            f"{name!r} is missing in {name_rows(column.index[column.isna()])}. Give those rows a "
            "level of their own."
        )
    found = pd.Categorical(column).remove_unused_categories().categories
    is_factor = source.is_factor(name) if name in source.frame else column.dtype.kind != "f"
    if not is_factor and len(found) > _FEW:
        raise BetaLinkError(
            f"{name!r} is a number with {len(found):,} values, and not a factor. Choose some, as "
            f"in at={{{name!r}: [{found[0]}, {found[-1]}]}}, or cut it into a factor."
        )
    return found.tolist()


def of(
    target: Target,
    by: list[str],
    at: At,
    moving: Collection[str | None],
    notes: list[str],
    *,
    own_rows: bool,
) -> list[Subgroup]:
    """With `own_rows` a level selects the rows that have it, unless `at` sets it in all of them."""
    source = target.source
    populations.check_at(at)
    for name in set(by) & set(moving):
        raise BetaLinkError(f"{name!r} cannot vary within its own levels. Leave it out of by=.")
    selecting = [name for name in by if own_rows and name not in (at or {})]
    for name in by:
        if name not in selecting:
            target.check_column(name, or_grouping=True)
    choices = {name: levels(source, name, at) for name in by}
    size = np.prod([len(each) for each in choices.values()], dtype=float)
    check_room(1000 * size, f"Making {size:,.0f} subgroups", "Name fewer columns in by=.")
    codes = {
        name: pd.Index(choices[name], dtype=object).get_indexer(source.column(name).astype(object))
        for name in selecting
    }
    found, empty = [], []
    for label in product(*choices.values()):
        cell = dict(zip(by, label, strict=True))
        matches = [codes[name] == choices[name].index(cell[name]) for name in selecting]
        rows = np.flatnonzero(np.all(matches, axis=0)) if matches else None
        if rows is not None and not len(rows):
            empty.append(f"({populations.spell_out({n: cell[n] for n in selecting})})")
            continue
        given = {name: value for name, value in cell.items() if name not in selecting}
        found.append(Subgroup(label, rows, {**(at or {}), **given} if given else at))
    if empty:
        notes.append(f"No row has {first_few(dict.fromkeys(empty))}, so there is no such subgroup.")
    return found


def check_several(labels: Sequence[tuple]) -> None:
    if len(labels) < 2:
        raise BetaLinkError(
            f"There is only the level {first_few(labels[0])}, and nothing to compare it with. "
            "List two or more in at=."
        )


def names_of(labels: Sequence[tuple]) -> list[str]:
    """Those of some cells, for either side of a minus sign. No two are alike."""
    columns = [spelled_apart(levels) for levels in zip(*labels, strict=True)]
    if len(columns) > 1:
        columns = [[f"({each})" if "," in each else each for each in own] for own in columns]
    names = [", ".join(cell) for cell in zip(*columns, strict=True)]
    shown = [f"({name})" if _MISLEADING.search(name) else name for name in names]
    is_balanced = all(name.count("(") == name.count(")") for name in names)
    return shown if is_balanced and len({*shown}) == len(shown) else list(map(repr, names))


def joined(tables: Sequence[pd.DataFrame], labels: Sequence[tuple], by: list[str]) -> pd.DataFrame:
    """One table, with the subgroups as the outer levels of its index."""
    if not by:
        return tables[0]
    table = pd.concat([pd.DataFrame(each) for each in tables])
    places = np.repeat(range(len(tables)), [len(each) for each in tables])
    outer = [pd.Index(values)[places] for values in zip(*labels, strict=True)]
    inner = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    return table.set_axis(index_of([*outer, *inner], [*by, *table.index.names]))


def index_of(arrays: Sequence[Any], names: Sequence[Any]) -> pd.Index:
    """Levels keep the order in which they come, so that pandas takes the index as sorted."""
    if len(arrays) == 1:
        return pd.Index(arrays[0], name=names[0])
    codes, distinct = zip(*(pd.Index(each).factorize() for each in arrays), strict=True)
    return pd.MultiIndex(list(distinct), list(codes), names=list(names))
