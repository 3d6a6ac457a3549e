"""Workbooks that are unusual in their format, their formulas or their size."""

import datetime
import io
import re
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from pandas.testing import assert_frame_equal

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).with_name("files")
OLD, UNCALCULATED = (FILES / "old.xls").read_bytes(), (FILES / "uncalculated.xlsx").read_bytes()
SHEET, BOOK, STRINGS = "xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/sharedStrings.xml"
FRAME = pd.DataFrame({"y": np.arange(1, 401) / 512, "g": ["a", "b"] * 200})


def workbook(*sheets, epoch=WINDOWS_EPOCH):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    for at, rows in enumerate(sheets):
        sheet = book.create_sheet() if at else book.active
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def pack(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", method) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return saved.getvalue()


def unpack(raw):
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def edit(raw, part, pattern, replacement):
    parts = unpack(raw)
    parts[part], done = re.subn(pattern, replacement, parts[part])
    assert done
    return pack(parts)


ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
PLAIN = workbook(ROWS)


@pytest.fixture
def read(tmp_path):
    def read(raw, **options):
        """Read in a few megabytes."""
        (tmp_path / "book").write_bytes(raw)
        tracemalloc.start()
        try:
            return bbl.read_data(tmp_path / "book", **options)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 25e6

    return read


def test_strict_ooxml(read):
    parts = unpack(edit(UNCALCULATED, SHEET, "<f>.*?</f>", ""))
    for name in parts:
        for kind in ("spreadsheetml", "officeDocument"):
            loose = f"schemas.openxmlformats.org/{kind}/2006"
            parts[name] = parts[name].replace(loose, f"purl.oclc.org/ooxml/{kind}")
    parts[SHEET] = parts[SHEET].replace('"B2"><v>0', '"B2" t="d"><v>2024-01-02T00:00:00')
    parts[SHEET] = parts[SHEET].replace('"B3"><v>0', '"B3" t="d"><v>2024-01-03')
    expected = {"y": [0.25, 0.5], "x": ["2024-01-02", "2024-01-03"]}
    assert read(pack(parts)).to_dict("list") == expected


HARMLESS = {
    "a styled cell in the last column": ('</row>(?=<row r="2")', '<c r="XFD1" s="0"/></row>'),
    "a styled cell in the last row": (
        "</sheetData>",
        r'<row r="1048576"><c r="XFD1048576" s="0"/></row>\g<0>',
    ),
    "a dimension too large": ('ref="A1:B401"', 'ref="A1:XFD1048576"'),
    "a dimension too small": ('ref="A1:B401"', 'ref="A1"'),
    "styled columns": ("<sheetData>", r'<cols><col min="1" max="16384" style="0"/></cols>\g<0>'),
    "a huge merged range": (
        "</sheetData>",
        r'\g<0><mergeCells><mergeCell ref="C1:XFD1048576"/></mergeCells>',
    ),
    "a range merged past the table": (
        "</sheetData>",
        r'\g<0><mergeCells><mergeCell ref="B401:B1048576"/></mergeCells>',
    ),
    "cells without addresses": (r' r="[A-Z]\d+"', ""),
    "nothing with an address": (r' r="\w+"', ""),
    "rows out of order": ('(<row r="2".*?</row>)(.*)(</sheetData>)', r"\2\1\3"),
    "prefixed names": (r"<(/?)(?=\w)", r"<\1x:"),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_only_values_count(read, change):
    assert_frame_equal(read(edit(PLAIN, SHEET, *HARMLESS[change])), FRAME)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_types_of_cell(read, epoch):
    values = {
        "2024-01-02": datetime.date(2024, 1, 2),
        "2024-01-02 03:04:05": datetime.datetime(2024, 1, 2, 3, 4, 5),
        "03:04:00": datetime.time(3, 4),
        "1 day, 2:00:00": datetime.timedelta(hours=26),
        "False": False,
        "a <b>": CellRichText("a ", TextBlock(InlineFont(b=True), "<b>")),
        "c\td": "c_x0009_d",
    }
    raw = workbook([["y"], *([value] for value in values.values())], epoch=epoch)
    assert read(raw)["y"].tolist() == list(values)


def test_pronunciation_is_not_text(read):
    raw = edit(UNCALCULATED, STRINGS, "<t>y</t>", r'\g<0><rPh sb="0" eb="1"><t>wai</t></rPh>')
    assert list(read(edit(raw, SHEET, "<f>.*?</f>", ""))) == ["y", "x"]


def test_a_formula_gives_its_saved_value_and_an_error_is_missing(read):
    assert read(edit(UNCALCULATED, SHEET, r"(A3\*2</f><v>)0", r"\g<1>1"))["x"].tolist() == [0, 1]
    frame = read(workbook([["y", "g"], [0.5, "a"], ["#DIV/0!", "b"], [0.25, "#REF!"]]))
    assert_frame_equal(frame, pd.DataFrame({"y": [0.5, np.nan, 0.25], "g": ["a", "b", np.nan]}))


def test_other_sheets_are_not_read_if_one_is_named(read):
    raw = edit(workbook(ROWS, [["Note"]]), "xl/worksheets/sheet2.xml", "</sheetData>", "<broken")
    assert_frame_equal(read(raw, sheet=1), FRAME)


def test_old_format(read):
    expected = {"y": [0.25, 0.5], "g": ["a", "a"], "day": ["2024-01-02", "True"]}
    assert read(OLD, sheet="plain").to_dict("list") == expected
    assert read(OLD, sheet="styled").to_dict("list") == expected
    for sheet in ("formula", "error"):
        assert read(OLD, sheet=sheet)["y"].isna().tolist() == [False, True]


def circular_sectors():
    """Make the workbook a short stream whose first sector is followed by itself."""
    raw = bytearray(OLD + bytes(512))
    table, added = 512 * (1 + raw[76]), len(OLD) // 512 - 1
    root = 512 * (1 + raw[48])
    raw[56:68] = np.array([10**6, added, 1], "<i4").tobytes()
    raw[table + 4 * added : table + 4 * added + 4] = np.array([-2], "<i4").tobytes()
    raw[root + 116 : root + 124] = np.array([0, 4096], "<i4").tobytes()
    return bytes(raw)


def diagonal(size):
    letters = [get_column_letter(at + 1) for at in range(size)]
    names = "".join(f'<c t="str"><v>x{letter}</v></c>' for letter in letters)
    rows = (f'<row><c r="{name}{at}"><v>1</v></c></row>' for at, name in enumerate(letters, 2))
    return edit(PLAIN, SHEET, "<row.*</row>", f"<row>{names}</row>{''.join(rows)}")


def repeated_text():
    raw = edit(UNCALCULATED, STRINGS, "<t>y", "<t>" + "y" * 30_000)
    return edit(raw, SHEET, "<row.*</row>", '<row><c t="s"><v>0</v></c></row>' * 2000)


def with_a_cell_at(row, column):
    cell = f'<row r="{row}"><c r="{column}{row}"><v>7</v></c></row>'
    return edit(PLAIN, SHEET, "</sheetData>", cell + r"\g<0>")


TOO_LARGE = {
    "the last cell": lambda: with_a_cell_at(1048576, "XFD"),
    "a cell within calamine's own limit": lambda: with_a_cell_at(1000000, "CU"),
    "a diagonal": lambda: diagonal(4000),
    "repeated text": repeated_text,
}
DAMAGED = {
    "another compression": lambda: pack(unpack(PLAIN), zipfile.ZIP_BZIP2),
    "a Word document": lambda: pack({"word/document.xml": ""}),
    "an archive": lambda: pack({"trial.csv": "y\n1\n"}),
    "a password": lambda: OLD.replace(
        "Workbook".encode("utf-16-le").ljust(32, b"\0"), "EncryptedPackage".encode("utf-16-le")
    ),
    "circular sectors": circular_sectors,
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on a process's memory")
@pytest.mark.parametrize("form", TOO_LARGE)
def test_a_small_file_cannot_take_much_memory(read, form):
    with pytest.raises(bbl.DataError, match=r"too much memory.*stray cells"):
        read(TOO_LARGE[form]())


@pytest.mark.parametrize("damage", DAMAGED)
def test_damage(read, damage):
    with pytest.raises(bbl.DataError, match=r"damaged, has a password.*or is an archive"):
        read(DAMAGED[damage]())
