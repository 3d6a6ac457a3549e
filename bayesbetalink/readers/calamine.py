"""A workbook's cells by python-calamine, as a program that takes and prints JSON.

calamine fills the whole rectangle that a sheet's cells span, and aborts its process if memory runs
out. So it gets a process of its own, with a cap on memory, which imports nothing else.
"""

import datetime
import json
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _cell(value: Any) -> str | float:
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    return str(value).removesuffix(" 00:00:00" * isinstance(value, datetime.datetime))


def _rows(sheet: Any) -> Iterator[tuple[int, list[str | float]]]:
    """Each that holds something, with its number. A merged cell repeats down its first column."""
    ranges: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        ranges.setdefault(top, []).append((left - sheet.start[1], bottom))
    merged: dict[int, tuple[int, Any]] = {}
    for i, row in enumerate(sheet.iter_rows()):
        merged |= {j: (bottom, row[j]) for j, bottom in ranges.get(i, ()) if 0 <= j < len(row)}
        if row.count("") < len(row):
            merged = {j: each for j, each in merged.items() if i <= each[0]}
            row = [merged[j][1] if j in merged else value for j, value in enumerate(row)]
            while row and row[-1] == "":
                row.pop()
            yield i + 1, list(map(_cell, row))


def _read(path: str, wanted: str | int | None) -> Iterator[Any]:
    """The names of all sheets, and then the rows of the wanted one or of each visible one."""
    with Path(path).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    yield [each.name for each in sheets]
    for i, each in enumerate(sheets, 1):
        is_visible = each.visible == SheetVisibleEnum.Visible
        is_wanted = is_visible if wanted is None else wanted in (i, each.name)
        if is_wanted and (sheet := book.get_sheet_by_name(each.name)).start:
            yield from ((i, *row) for row in _rows(sheet))


if __name__ == "__main__":
    path, sheet, memory, characters = json.load(sys.stdin)
    with suppress(ImportError, ValueError):  # Windows has no such cap, and a lower one stays
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, resource.getrlimit(resource.RLIMIT_AS)[1]))
    for item in _read(path, sheet):
        characters -= sys.stdout.write(f"{json.dumps(item)}\n")
        if characters < 0:
            sys.exit("Cell limit exceeded")
