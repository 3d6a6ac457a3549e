"""The rows of a workbook's sheet: the one that is asked for, or the only one with a table."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from itertools import islice
from numbers import Integral
from pathlib import Path

from bayesbetalink.errors import DataError, unknown
from bayesbetalink.memory import most_unpacked
from bayesbetalink.readers.cells import Rows, is_number, tidy

# Written out as text, the cells may take this many characters, and so many more for each byte.
_CHARACTERS, _FOR_A_BYTE = 8_000_000, 100


def read_rows(path: Path, sheet: str | int | None) -> Rows:
    names, *numbered = map(json.loads, _run_calamine(path, sheet).splitlines())
    if isinstance(sheet, str) and sheet not in names:
        raise DataError(unknown("sheet", sheet, names))
    if isinstance(sheet, Integral) and not 1 <= int(sheet) <= len(names):
        raise DataError(f"sheet must be a name or from 1 to {len(names)}, not {sheet}.")
    sheets: dict[str, Rows] = defaultdict(lambda: Rows([], [], "row"))
    for position, line, cells in numbered:
        cells = [tidy(each).strip() if isinstance(each, str) else each for each in cells]
        if cells.count("") < len(cells):
            sheets[names[position - 1]].cells.append(cells)
            sheets[names[position - 1]].lines.append(line)
    tables = [name for name, rows in sheets.items() if _has_numbers(rows)] or list(sheets)
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold data: {', '.join(map(repr, tables))}. "
            f"Choose one, as in sheet={tables[0]!r}."
        )
    return sheets[tables[0] if tables else ""]


def _run_calamine(path: Path, sheet: str | int | None) -> bytes:
    size, program = path.stat().st_size, str(Path(__file__).with_name("calamine.py"))
    request = [str(path), sheet, most_unpacked(size), _CHARACTERS + _FOR_A_BYTE * size]
    given = json.dumps(request, default=int).encode()
    ran = subprocess.run([sys.executable, "-P", program], input=given, capture_output=True)
    said = ran.stderr.decode(errors="replace").strip()
    if not ran.returncode:
        return ran.stdout
    if re.search("memory alloc|MemoryError|Cell limit", said):
        raise DataError(
            "Its cells take far too much memory for a file of its size. Delete any stray cells "
            "far from the table, pass sheet=, or save the table as CSV."
        )
    raise DataError(
        "It is damaged, has a password, or is an archive and no workbook "
        f"({said.rpartition(chr(10))[2][:120]}). Unpack it, or save the table as .xlsx or CSV."
    )


def _has_numbers(rows: Rows) -> bool:
    """Notes and a code book have at most one."""
    numbers = (cell for row in rows.cells[:200] for cell in row if is_number(cell))
    return len(list(islice(numbers, 2))) > 1
