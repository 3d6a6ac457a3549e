"""The compiled readers, as a program that `isolated.run` starts. It imports nothing of ours.

calamine fills the whole rectangle that a sheet's cells span, and aborts if memory runs out.
ReadStat can crash on a damaged file. Neither may take the user's session with it.
"""

import datetime
import math
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any


def _cell(value: Any) -> str | float:
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    return str(value).removesuffix(" 00:00:00" * isinstance(value, datetime.datetime))


def _rows(sheet: Any, merges: Any) -> Iterator[tuple[int, list[str | float]]]:
    """Each that holds something, with its number. A merged cell repeats down its first column."""
    ranges: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in merges:
        ranges.setdefault(top, []).append((left - sheet.start[1], bottom))
    merged: dict[int, tuple[int, Any]] = {}
    for i, row in enumerate(sheet.iter_rows()):
        merged |= {j: (bottom, row[j]) for j, bottom in ranges.get(i, ()) if 0 <= j < len(row)}
        if row.count("") < len(row):
            merged = {j: each for j, each in merged.items() if i <= each[0]}
            for j, (_, value) in merged.items():
                row[j] = value
            cells = [value if value == "" else _cell(value) for value in row]
            while cells and cells[-1] == "":
                cells.pop()
            yield i + 1, cells


def workbook(path: str, wanted: str | int | None) -> Iterator[Any]:
    """The names of all sheets, and then the rows of the wanted one or of each visible one."""
    from python_calamine import (
        CalamineWorkbook,
        MergedCellsNotSupported,
        SheetTypeEnum,
        SheetVisibleEnum,
    )

    with Path(path).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    yield [each.name for each in sheets]
    for i, each in enumerate(sheets, 1):
        is_visible = each.visible == SheetVisibleEnum.Visible
        is_wanted = is_visible if wanted is None else wanted in (i, each.name)
        if not is_wanted:
            continue
        try:
            sheet = book.get_sheet_by_name(each.name, load_merged_cells=True)
            merges = sheet.merged_cell_ranges
        except MergedCellsNotSupported:  # in ods
            sheet, merges = book.get_sheet_by_name(each.name, load_merged_cells=False), []
        if sheet.start:
            yield from ((i, *row) for row in _rows(sheet, merges))


def readstat(path: str, kind: str, encoding: str | None) -> Iterator[Any]:
    """The columns, and then their value labels."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    columns, about = read(path, encoding=encoding, output_format="dict")
    yield from (columns, about.variable_value_labels)


if __name__ == "__main__":
    name, arguments, memory, room = pickle.load(sys.stdin.buffer)
    with suppress(ImportError, ValueError):  # Windows has no such cap, and a lower one stays
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, resource.getrlimit(resource.RLIMIT_AS)[1]))
    found = []
    for item in globals()[name](*arguments):
        found.append(pickle.dumps(item))
        if (room := room - len(found[-1])) < 0:
            raise MemoryError
    pickle.dump(found, sys.stdout.buffer)
