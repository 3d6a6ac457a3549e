"""The cells of an .xlsx workbook.

openpyxl's own readers make an object for every empty cell of a range, and know no Strict OOXML.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from bayesbetalink.errors import DataError
from bayesbetalink.readers.grid import excerpt
from bayesbetalink.readers.package import Element, Package
from bayesbetalink.readers.sheets import WIDTH, Sheet, as_text

_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?0*([1-9][0-9]{0,8})")
_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F)_")  # Control characters, and the underscore.
_TRUE = ("1", "true")
_OTHER_FORMATS = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file, such as .ods",
    "index/document.iwa": "an Apple Numbers or Pages file",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
}


class Xlsx:
    """A `Workbook` in Office Open XML, Transitional or Strict."""

    def __init__(self, raw: bytes) -> None:
        self._package = package = Package(raw)
        main = _main_part(package)
        links = package.links(main)
        self.calculated = False
        self._sheets: dict[str, tuple[str, bool]] = {}
        self._epoch = WINDOWS_EPOCH
        for tag, parent, given, _ in package.elements(main):
            if (tag, parent) == ("sheet", "sheets"):
                link = next((given[key] for key in given if key.endswith(":id")), None)
                if link and links[link][0] != "chartsheet":
                    visible = given.get("state", "visible") == "visible"
                    self._sheets[given["name"]] = links[link][1], visible
            elif (tag, parent) == ("workbookPr", "workbook") and given.get("date1904") in _TRUE:
                self._epoch = MAC_EPOCH
            elif tag == "calcPr":
                pending = given.get("fullCalcOnLoad") in _TRUE or given.get("calcMode") == "manual"
                self.calculated = "calcId" in given and not pending
        self.names = list(self._sheets)
        by_kind = dict(links.values())
        styles = by_kind.get("styles", "xl/styles.xml")
        self._dates = self._date_styles(styles) if styles in package.parts else {}
        # All sheets share the strings, which are read only as far as they are needed.
        self._strings: list[str] = []
        self._unread = _strings(
            package.elements(by_kind.get("sharedStrings", "xl/sharedstrings.xml"))
        )

    def read(self, name: str, most_rows: float = math.inf) -> Sheet:
        """Read a sheet, or its first rows that hold something."""
        part, visible = self._sheets[name]
        sheet, row, column, rows = Sheet(visible), -1, -1, 0
        runs: list[str] = []
        stored, formula = "", False
        # A cell without an address has to wait for its row's.
        waiting: list[tuple[int | None, int, str | None, bool]] = []
        for tag, parent, given, content in self._package.elements(part):
            if tag == "v":
                stored = content
            elif tag == "t" and parent != "rPh":
                runs.append(content)
            elif tag == "f" and parent == "c":
                formula = True
            elif tag == "c":
                own_row, column = _place(given["r"]) if "r" in given else (None, column + 1)
                if column >= WIDTH:
                    raise ValueError("A row has more cells than a sheet has columns.")
                if (text := "".join(runs) or stored) or formula:
                    waiting.append((own_row, column, self._value(text, given), formula))
                runs, stored, formula = [], "", False
            elif tag == "row" and parent == "sheetData":
                row = _place(f"A{float(given['r']):.0f}")[0] if "r" in given else row + 1
                for own_row, column, value, is_formula in waiting:
                    at = row if own_row is None else own_row
                    sheet.add(at, column, value or "")
                    if is_formula:
                        sheet.formulas.append((at, column, value))
                rows += any(value for _, _, value, _ in waiting)
                if rows >= most_rows:
                    break
                waiting, column = [], -1
            elif tag == "mergeCell":
                sheet.merged.append(_range(given["ref"]))
        return sheet

    def _value(self, text: str, given: dict[str, str]) -> str | None:
        kind = given.get("t", "n")
        if not text:
            # A formula that gave "" has no value either, but it has the type of text.
            return None if kind == "n" else ""
        if kind == "n":
            number = int(text) if text.lstrip("-").isdecimal() else float(text)
            if self._dates and (to_date := self._dates.get(int(given.get("s") or 0))):
                # A number beyond the calendar stays a number.
                with suppress(OverflowError, ValueError):
                    return as_text(to_date(number))
            return as_text(number)
        if kind == "s":
            return self._shared_string(int(text))
        if kind == "b":
            return str(text.strip() in _TRUE)
        return as_text(from_ISO8601(text) if kind == "d" else _unescape(text))

    def _shared_string(self, index: int) -> str:
        if index < 0:
            raise IndexError(index)
        while len(self._strings) <= index:
            self._strings.append(next(self._unread))
        return self._strings[index]

    def _date_styles(self, part: str) -> dict[int, Callable[[float], object]]:
        """Find the styles that make a number a date, a time or a duration."""
        codes, styles = dict(BUILTIN_FORMATS), []
        for tag, parent, given, _ in self._package.elements(part):
            if (tag, parent) == ("numFmt", "numFmts"):
                # Excel allows no longer code, and the tests below are quadratic.
                codes[int(given["numFmtId"])] = given.get("formatCode", "")[:255]
            elif (tag, parent) == ("xf", "cellXfs"):
                styles.append(int(given.get("numFmtId", 0)))
        dates = {
            key: partial(from_excel, epoch=self._epoch, timedelta=is_timedelta_format(code))
            for key, code in codes.items()
            if is_date_format(code)
        }
        return {at: dates[key] for at, key in enumerate(styles) if key in dates}


def _main_part(package: Package) -> str:
    """Find the list of sheets, or say what else the archive is."""
    for part, name in _OTHER_FORMATS.items():
        if part in package.parts:
            raise DataError(f"This is {name}. Save the table as .xlsx or CSV.")
    main = dict(package.links("").values()).get("officeDocument", "xl/workbook.xml")
    if main not in package.parts and "[content_types].xml" not in package.parts:
        files = [part.filename for part in package.parts.values() if not part.is_dir()]
        held = f"that holds {excerpt(', '.join(files))}" if files else "with no files"
        raise DataError(f"This is a ZIP archive {held}, not a workbook. Unpack the table first.")
    return main


def _strings(elements: Iterator[Element]) -> Iterator[str]:
    runs: list[str] = []
    for tag, parent, _, text in elements:
        # rPh holds the pronunciation of Japanese text.
        if tag == "t" and parent != "rPh":
            runs.append(text)
        elif tag == "si":
            yield as_text(_unescape("".join(runs)))
            runs.clear()


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _place(address: str) -> tuple[int, int]:
    if not (found := _ADDRESS.fullmatch(address)):
        raise ValueError(f"{excerpt(address)} is not the address of a cell.")
    return int(found[2]) - 1, column_index_from_string(found[1]) - 1


def _range(corners: str) -> tuple[int, int, int, int]:
    first, _, last = corners.partition(":")
    (top, left), (bottom, right) = _place(first), _place(last or first)
    return top, bottom + 1, left, right + 1
