import csv
import datetime
import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesbetalink.errors import DataError
from bayesbetalink.readers.read import read_data

pytestmark = pytest.mark.filterwarnings("error")

ATHEISTS = Path(__file__).parents[3] / "shared" / "data" / "atheists-data.txt"
TEXT = "y,n,site\n0.122,205,Zoë\n0.5,275,b\n0.07,-3,b\n"
CLEAN = pd.DataFrame({"y": [0.122, 0.5, 0.07], "n": [205, 275, -3], "site": ["Zoë", "b", "b"]})
ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


def workbook(merge=None, **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("name", ["gasoline", "loss_aversion", "food", "stress"])
def test_bundled_files_match_pandas(name):
    path = Path(__file__).parents[2] / "data" / f"{name}.csv"
    assert_frame_equal(read_data(path), pd.read_csv(path), rtol=1e-14, atol=0)


@pytest.mark.skipif(not ATHEISTS.exists(), reason="the atheists data are not distributed")
def test_atheists():
    frame = read_data(ATHEISTS)
    assert frame.shape == (124, 9)
    assert frame.iloc[0].tolist() == ["Albania", 7950, 76, 15.18, 90, 8, 76.5, 70, 53.54]


SAME = {
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'y,n,site\n"0,122",205,Zoë\n"0,5",275,b\n"0,07",-3,b',
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   ") + "\t\t\t",
    "spaces and decimal commas": TEXT.replace(",", " ").replace(".", ","),
    "spaces and quotes": TEXT.replace(",", " ").replace("b", '"b"'),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a bom": TEXT.encode("utf-16-be"),
    "combining accent": TEXT.replace("ë", "e\u0308"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "empty rows": TEXT.replace("\n", "\n\n,,\n  \n"),
    "title": "Yields of 2024\n\n" + TEXT,
    "padded title": "Yields,,\n" + TEXT,
    "padding": TEXT.replace("b", '"b" ').replace(",", " ,\xa0"),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "separator line": "sep=:\n" + TEXT.replace(",", ":"),
    "code fence": f"```csv\n{TEXT}```\n",
    "percent": "y,n,site\n12.2%,205,Zoë\n50 %,275,b\n7%,-3,b\n",
    "spellings": "y,n,site\n1.22E-1,205.0,Zoë\n.5,２７５,b\n+0.07,−3,b\n",
    "workbook": workbook(data=ROWS),
    "workbook with notes": workbook(notes=[["Read me"], ["Soon"]], data=ROWS),
    "workbook with margins": workbook(data=[["Title"], [], *([None, *row] for row in ROWS)]),
    "workbook with text": workbook(data=[*ROWS[:2], ["0,5", "275", " b"], ROWS[3]]),
    "merged cells": workbook("C3:C4", data=ROWS),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_another_way(read, form):
    assert_frame_equal(read(SAME[form]), CLEAN, check_exact=True)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y\n0,5\n0,25\n", {}, [0.5, 0.25]),
        ("y,x\n1.234,1\n", {}, [1.234]),
        ("y;x\n1,234;0,5\n", {}, [1.234]),
        ("y;x\n1,234;1\n", {"decimal": ","}, [1.234]),
        ("y;x\n1,234;1\n", {"decimal": "."}, [1234]),
        ("y;x\n1.234,5;1\n2 000,5;2\n", {}, [1234.5, 2000.5]),
        ("y,x\n12%,1\n0,2\n", {}, [0.12, 0]),
        ("y,x\n9007199254740993,1\n", {}, [9007199254740993]),
        ("y\tx\n1.234\t0.123\n900\t1\n", {}, [1.234, 900]),
        ("y\tx\n1.200\t0,5\n900\t1\n", {}, [1200, 900]),
        ("y\tx\n1.200\t1\n2.5\t1\n", {}, [1.2, 2.5]),
        ("y,x\n1.200,1\n12.345,2\n", {}, [1.2, 12.345]),
        ("y\tx\n1.200\t1\n900\t2\n", {"decimal": "."}, [1.2, 900]),
        ("y\tx\n1.200\t1\n900\t2\n", {"decimal": ","}, [1200, 900]),
        ("y;x\n1,234E+02;1\n", {}, [123.4]),
        ("y,x\n#REF!,1\n3,2\n", {"missing": ["#REF!"]}, [np.nan, 3]),
        ('""\t"y"\n""\t"5"\n', {}, [5]),
        ("y,x\nTRUE,1\nFALSE,2\n", {}, [True, False]),
        ("x,y\n1,a;b\n2,c;d\n", {}, ["a;b", "c;d"]),
        ('y,x\n"a\nb",1\nc,2\n', {}, ["a\nb", "c"]),
        (",y\n0,0.5\n1,0.7\n", {}, [0.5, 0.7]),
        ("y,2020\na,1\n", {"header": 1}, ["a"]),
        ("y,x\nNA,1\nEU,2\n", {"missing": []}, ["NA", "EU"]),
        ("y,x\nNA,1\nEU,2\n", {"missing": ["NA"]}, [np.nan, "EU"]),
        ("y,x\nN/A,1\nEU,2\n", {}, [np.nan, "EU"]),
        ("y,x\nNA,1\nlow,2\n", {}, [np.nan, "low"]),
        ('"y","x"\nNA,1\n"CT",2\n', {}, [np.nan, "CT"]),
        ("y,x\nNone,1\nMild,2\nNa,2\n", {}, ["None", "Mild", "Na"]),
        ("y,x\n-,1\n+,2\n", {}, ["-", "+"]),
        ("y,x\nNone,1\n10,2\n20,3\n", {}, ["None", "10", "20"]),
        ("y,x\n-,1\n10,2\n20,3\n", {}, ["-", "10", "20"]),
        ("y,x\n0.5,1\nca. 3,2\n0.7,3\n", {}, ["0.5", "ca. 3", "0.7"]),
        ('y,x\n1.1,1\n1.2,1\n"1.10",2\n', {}, ["1.1", "1.2", "1.10"]),
        ("y;x\n1,1;1\n1,10;2\n", {}, ["1,1", "1,10"]),
        ("y,x\n07,1\n7,2\n", {}, ["07", "7"]),
        ("y,x\n1E1,1\n10,2\n", {}, ["1E1", "10"]),
        ("y,x\n0.5,1\n0.50,2\n", {}, [0.5, 0.5]),
        ("y,x\n007,1\n", {}, [7]),
        ("y,x\n" + "1" * 20 + ",1\n", {}, ["1" * 20]),
        ('y,x\n"1,234",0.5\n', {}, [1234]),
        ("y;x\nÄ ± µ;1\nÖl;2\n°;3\n".encode("cp1252"), {}, ["Ä ± µ", "Öl", "°"]),
        ("A long title\ny x\n1 2\n3 4\n", {}, [1, 3]),
        ("Year,2024\n\ny,x\n1,2\n3,4\n", {}, [1, 3]),
        ("site,y,\na,NA,lost\nb,0.5,\nc,0.7,\n", {}, [np.nan, 0.5, 0.7]),
        ("y,x\n1,2\n3,4,\nMean,3\nSource: us\n", {"footer": 2}, [1, 3]),
        ("g,y\nPoor,1\nGood,3\nAverage,2\n", {"footer": 0}, [1, 3, 2]),
        ("y,x,x\n0.5,1.200,1\n0.7,900,2\n", {"columns": ["y"]}, [0.5, 0.7]),
        ('y,x\n"wet, and\ncut",1\n5" pot,2\n', {}, ["wet, and\ncut", '5" pot']),
        ("y,x\n-999,1\n3,2\n", {"missing": [-999]}, [np.nan, 3]),
        ("y,x\nNA,1\n.,1\n,1\nnan,1\n?,1\n#DIV/0!,1\n3,2\n", {}, [np.nan] * 6 + [3]),
        ("y,x\nЖук,1\n".encode("cp1251"), {"encoding": "cp1251"}, ["Жук"]),
        (workbook(a=ROWS, b=[["y"], [1.234]]), {"sheet": "b", "decimal": ","}, [1.234]),
        (workbook(a=[["y"], [datetime.date(2024, 1, 2)]]), {"sheet": 2}, ["2024-01-02"]),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_values(read, content, options, expected):
    assert_frame_equal(read(content, **options)[["y"]], pd.DataFrame({"y": expected}))


SITES = "site,y,n\na,0.21,1\na,0.34,2\nb,0.27,4\nb,0.36,4\n"
TWO_READINGS = [
    ("x\ty\n10%\t1.200\n20%\t2.500\n30%\t900", r"'1.200' \(line 2\).*decimal="),
    ("y\tx\n1.200\t0.123\n900\t1\n", "decimal="),
    ("x,y\n1,1.200\n2,900\n", "decimal="),
    ("x y\n1 1.200\n2 -2.500\n", "decimal="),
    ("y\n1.200\n900\n", "decimal="),
    (workbook(a=[["y"], ["1.200"], [0.5]]), "decimal="),
    ("y,x\nNA,1\nEU,2\n", r"'NA' \(line 2\) may be a level.*missing="),
    ('"y","x"\n"a",1\n"NA",2\n', "missing="),
    ("y,x\n?,1\nlow,2\n", "missing="),
    ("y,x\n-,1\nlow,2\n", "missing="),
    ("Plot,A,B\ny,x,z,w\n1,2,3,4\n3,4,5,6\n", "header="),
    ("y,x\n1,5\n2,5\n3,5\n4,5\n10,20\n", "line 6.*footer=1.*footer=0"),
    ("y,x,z\na,1,2\nSource: us,,\n", "line 3.*footer=1"),
    (SITES + "Mean,0.29,3\n", "line 6.*footer=1"),
    (SITES + "Ø,0.3,3\nSD,0.07,1.5\n", "line 6.*footer=2"),
    (SITES + ",0.295,2.8\n", "line 6.*footer=1"),
    ('y,note\n1,"wet\n' + "2,dry\n" * 6 + '3,cut at 2"\n4,dry\n', "line 2.*stray quote"),
    ('y,note\n1,"a, b"\n2,"wet\n3,dry\n4,"a, b"\n', "line 3.*stray quote"),
]


@pytest.mark.parametrize(("content", "message"), TWO_READINGS, ids=range(len(TWO_READINGS)))
def test_two_readings_stop_and_name_what_decides(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_stray_note_gets_a_column_of_its_own(read):
    frame = read(",site,cover,\n1,a,0.5,\n2,b,0.7,grazed\n")
    assert list(frame) == ["unnamed", "site", "cover", "unnamed_2"]
    assert frame["cover"].tolist() == [0.5, 0.7]


def test_latin_text_comes_back_in_any_common_encoding(read):
    rng = np.random.default_rng(0)
    for encoding in ["utf-8", "cp1252", "utf-16-le"] * 40:
        words = ["a" + "".join(rng.choice(list("abcéüßñÅø°±µ€–"), 3)) for _ in range(3)]
        text = "y,x\n" + "".join(f"{each},1\n" for each in words)
        assert read(text.encode(encoding))["y"].tolist() == words


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        (workbook(), {}, "empty"),
        ("y,x\n", {}, "no data below line 1"),
        (bytes(range(256)), {}, "not text"),
        (b"%PDF-1.7\n\x01\x02" * 9, {}, "format that is not read"),
        (workbook(a=ROWS)[:500], {}, "damaged"),
        ("<html><table></table>\n</html>", {}, "HTML"),
        ("0.5,1\n0.7,2\n", {}, "no header: line 1"),
        ("y,x,y\n1,2,3\n", {}, "2 columns share the name 'y'"),
        (TEXT, {"columns": ["sit"]}, "Did you mean 'site'"),
        (TEXT, {"footer": -1}, "footer must be"),
        ("y x\na 1 2\nb 3 4\n", {}, "row names"),
        (TEXT + "0.3,1\n", {}, "3 columns, but line 5 .* has 2"),
        (TEXT + "0,3,1,b\n", {}, "3 columns, but line 5 .* has 4"),
        (TEXT + '0.3,1,"b\n0.4,2,c\n', {}, "line 5 does not end"),
        (TEXT + "Source: us,,\n", {}, "line 5.*note"),
        (TEXT + TEXT, {}, "line 5.*another header"),
        (TEXT + "Total,477,\n", {}, "line 5.*summary"),
        (TEXT + "0.692,477,Total\n", {}, "line 5.*summary"),
        ("y,x\nkg,m\n1,2\n3,4\n", {}, "line 2.*units"),
        ("y,x\n-,-\n1,2\n3,4\n", {}, "line 2.*units"),
        ("y;x\n1,234;1\n", {}, r"'1,234' \(line 2\).*decimal=','"),
        ("y;x\n1.234;1\n", {}, "decimal or thousands"),
        ("y;x\n0,5;1\n0.7;2\n", {}, "mixes decimal marks"),
        ("y,x\n12%,1\n0.12,2\n", {}, r"'12%' \(line 2\) with '0.12' \(line 3\)"),
        (TEXT, {"decimal": ","}, "does not fit"),
        (TEXT, {"decimal": ";"}, "decimal must be"),
        (TEXT, {"sep": "ab"}, "one character"),
        (TEXT, {"header": 0}, "counting from 1"),
        (TEXT, {"sheet": "a"}, "not a workbook"),
        (TEXT, {"header": "1"}, "header must be the number"),
        (TEXT, {"sep": [","]}, "one character"),
        (TEXT, {"encoding": 8}, "encoding must be"),
        (TEXT, {"missing": -999}, "missing must be a list"),
        (TEXT, {"sheet": ["a"]}, "sheet must be a name"),
        ("y,x\n1,2\n", {"encoding": "utf-16"}, "no data"),
        ("y,x\n+2AA-,2\n", {"encoding": "utf-7"}, "not text in that encoding"),
        ("y,x\n" + "a" * 140_000 + ",1\n", {}, "line 2.*limit"),
        ('"g","y"\n"1",0,5\n"2",0,7\n', {}, "2 columns, but line 2 .* has 3"),
        (b"$FL2@(#) IBM SPSS STATISTICS".ljust(200), {}, "damaged"),
        (b"<stata_dta><header><release>118</release>", {}, "damaged"),
        (gzip.compress(TEXT.encode() * 9, mtime=0), {}, "compressed"),
        (workbook(a=ROWS), {"sheet": 1}, "empty"),
        (TEXT, {"encoding": "ascii"}, "not text in that encoding.*ascii"),
        (TEXT, {"encoding": "utf-9"}, "unknown encoding"),
        (workbook(a=ROWS, b=ROWS), {}, "Several sheets hold data: 'a', 'b'"),
        (workbook(data=ROWS), {"sheet": "dta"}, "Did you mean 'data'"),
        (workbook(data=ROWS), {"sheet": 0}, "from 1 to 2"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else str(value)[:40],
)
def test_rejections_name_the_cause(read, content, options, message):
    with pytest.raises(DataError, match=message) as caught:
        read(content, **options)
    assert (
        "table.csv" in str(caught.value) or "must be" in str(caught.value) or "columns" in options
    )
    assert "\n" not in str(caught.value)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(DataError, match=r"(?i)is a directory|permission"):
        read_data(tmp_path)


def test_random_tables_round_trip(read):
    rng = np.random.default_rng(0)
    for _ in range(100):
        size = rng.integers(3, 30)
        frame = pd.DataFrame(
            {
                "y": rng.random(size),
                "wide": rng.normal(size=size) * 10.0 ** rng.integers(-300, 10, size),
                "count": rng.integers(-5000, 5000, size),
                "site name": rng.choice(["a b", "c,d", "e;f", 'g"h', "Zoë"], size).tolist(),
            }
        )
        frame.loc[rng.integers(size), "wide"] = np.nan
        frame = frame[rng.permutation(frame.columns)]
        text = frame.to_csv(
            index=False,
            sep=str(rng.choice(list(",;\t| "))),
            decimal=str(rng.choice([".", ","])),
            na_rep=str(rng.choice(["NA", "n/a", "."])),
            quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
            lineterminator=str(rng.choice(["\n", "\r\n", "\n\n"])),
        )
        text = str(rng.choice(["", "Title\n", "\nTitle\n\n"])) + text
        result = read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert_frame_equal(result, frame, check_exact=True, obj=text)
