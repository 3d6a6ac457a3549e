"""Whatever a file holds, it ends in a frame or our error, at a cost that follows its size."""

import csv
import io
import itertools
import os
import random
import re
import sys
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesbetalink as bbl

# For a longer search: READER_SEEDS=100000 pytest tests/readers/test_file_properties.py
SEEDS = range(int(os.environ.get("READER_SEEDS", 150)))
FILES = Path(__file__).with_name("files")
TEXTS = [
    b'"","y","g"\n"1",0.12,"a b"\n"2",NA,NA\n"3",0.5,"c""d"\n',
    b"Trial 7\r\n\r\ny;n;g\r\n12,2%;1.200;a\r\n22,3%;900;b\r\nTotal;2.100;\r\n",
    b'"y" "g"\n"1" 0.5 "a"\n"2" 1e-3 "b\\"c"\n',
    "y\tZoë\n1\tTRUE\n007\tFALSE\n".encode("utf-16"),
]
TOKENS = [
    *'",;\t |\n\r\0\\.%-e09#\x1a\x1f\x85\xa0é−２\u0301\ufeff',
    *['""', "NA", "inf", "1e9999", "9" * 30, "1,234", "sep=;\n", "```\n", "#REF!", "$5", "Total"],
]
XML_TOKENS = [
    *["", "0", "-1", "1.5", "1e999", "nan", "9" * 30, "A0", "A1", "B2", "XFD1048576", "ZZZZ1"],
    *["s", "b", "d", "e", "str", "inlineStr", "hidden", "rId1", "/", "..", "14", "&#0;", "NA"],
]
ELEMENTS = [
    *["<c/>", "<c><v>1</v></c>", "<row/>", "<f/>", "<si/>", '<xf numFmtId="14"/>', "<v>2</v>"],
    *['<mergeCell ref="A1:XFD1048576"/>', '<mergeCell ref="B3:A1"/>', '<mergeCell ref="A2:A9"/>'],
]
OPTIONS = {
    "sep": [",", ";", " ", "\t", "", "ab", "]", "\\", "^", "-", "e", "\0", "\xa0", 3, [","]],
    "decimal": [".", ",", "", ["."]],
    "encoding": ["utf-8", "utf-16", "utf-32", "cp1252", "utf-7", "hex", "\0", 1],
    "sheet": [1, 2, 0, True, "plain", "", 1.5, [1]],
    "header": [1, 2, 3, 0, -1, 10**30, 1.5, np.nan, "1", [1]],
    "footer": [0, 1, 10**30, -1, "1"],
    "missing": [[], ["NA"], "a", [0, None], ["1", "0.5"], 5],
}


def mutate(raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.randint(1, 5)):
        at, size = rng.randrange(len(raw) + 1), rng.choice([0, 0, 1, 4])
        copied = raw[(start := rng.randrange(len(raw) + 1)) : start + 20]
        raw[at : at + size] = rng.choice([b"", copied, *(rng.choice(TOKENS).encode(),) * 3])
    return bytes(raw)


def overwrite(raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.randint(1, 5)):
        raw[rng.randrange(len(raw))] = rng.choice([0, 1, 255, rng.randrange(256)])
    return bytes(raw[: rng.choice([None] * 9 + [rng.randrange(len(raw))])])


def mutate_xml(rng):
    with zipfile.ZipFile(FILES / "uncalculated.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for _ in range(rng.randint(1, 3)):
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        text = parts[name]
        pattern, choices = rng.choice(
            [
                (r'(?<==")[^"]*', XML_TOKENS),
                (r"(?<=>)[^<]+", XML_TOKENS),
                (r' \w+="[^"]*"', ["", ' t="d"', ' t="b"', ' s="0"']),
                (r"(?=<)|<\w[^<]*/>", ELEMENTS),
            ]
        )
        if places := list(re.finditer(pattern, text)):
            start, end = rng.choice(places).span()
            parts[name] = text[:start] + rng.choice(choices) + text[end:]
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, text in parts.items():
            if rng.random() > 0.01:
                archive.writestr(name, text)
    return saved.getvalue()


MAKERS = {
    "bytes": lambda rng: rng.randbytes(rng.choice([1, 3, 10, 200])),
    "tokens": lambda rng: ("y,x\n" + "".join(rng.choices(TOKENS, k=rng.randint(0, 20)))).encode(),
    "text": lambda rng: mutate(rng.choice(TEXTS), rng),
    "zip": lambda rng: overwrite((FILES / "uncalculated.xlsx").read_bytes(), rng),
    "xml": mutate_xml,
    "xls": lambda rng: overwrite((FILES / "old.xls").read_bytes(), rng),
}
# Each of these starts a process.
WORKBOOKS = ("zip", "xml", "xls")


def attempt(path, raw, **options):
    """Give the frame or our error. Any other error or warning fails the test."""
    path.write_bytes(raw)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = bbl.read_data(path, **options)
        except bbl.DataError as error:
            result = error
    assert not caught
    return result


@pytest.mark.parametrize("kind", MAKERS)
def test_any_file_gives_a_frame_or_our_error(tmp_path, kind):
    for seed in SEEDS[:: 10 if kind in WORKBOOKS else 1]:
        rng = random.Random(seed)
        raw = MAKERS[kind](rng)
        options = {name: rng.choice(each) for name, each in OPTIONS.items() if rng.random() < 0.1}
        if kind == "xls":
            options.setdefault("sheet", "plain")
        try:
            result = attempt(tmp_path / "file", raw, **options)
            assert isinstance(result, bbl.DataError) or (result.size and result.columns.is_unique)
        except Exception as error:
            error.add_note(f"seed {seed}, {options}")
            raise


HEAD = "y,x\n1,2\n"
# Each would be quadratic in n for a careless reader. None stands for an error.
STRETCHED = {
    "one wide row": lambda n: (HEAD + "3,4\n" * (n // 40) + "5," * n, None),
    "a row of separators": lambda n: (HEAD + "3,4\n" * (n // 40) + "," * n, n // 40 + 1),
    "trailing separators": lambda n: (HEAD + "3,4\n" * (n // 40) + "3,4" + "," * n, n // 40 + 2),
    "many columns": lambda n: (
        ",".join(f"x{i}" for i in range(n // 200)) + ("\n" + "1," * (n // 200)) * 2,
        2,
    ),
    "blank lines first": lambda n: ("\n" * n + HEAD, 1),
    "spaces first": lambda n: (" " * n + HEAD, 1),
    "spaces after a quote": lambda n: (HEAD + "3,4\n" * 300 + '"a"' + " " * n + ",1\n", 302),
    "digits": lambda n: (HEAD + "3,4\n" * 300 + "1" * n + "a,1\n", 302),
    "thousands": lambda n: ("y;x\n" + "3;4\n" * 300 + "1" + ",000" * (n // 4) + "a;1\n", 301),
    "accents": lambda n: (HEAD + "3,4\n" * 300 + "a" + "\u0301\u0316" * (n // 2) + ",1\n", 302),
}


def cost(path, text):
    """The result, its peak of memory, and the number of calls, which no other process moves."""
    calls = itertools.count()
    tracemalloc.start()
    sys.setprofile(lambda *_: next(calls))
    try:
        result = attempt(path, text.encode())
    finally:
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return result, peak, next(calls)


@pytest.mark.parametrize("form", STRETCHED)
def test_cost_follows_size(tmp_path, form):
    attempt(tmp_path / "file", HEAD.encode())
    costs = []
    for n in (12_000, 48_000):
        text, rows = STRETCHED[form](n)
        result, *own = cost(tmp_path / "file", text)
        assert (None if isinstance(result, bbl.DataError) else len(result)) == rows
        costs.append(own)
    assert (np.divide(*costs[::-1]) < 5).all()


def random_frame(rng):
    size = rng.integers(3, 30)
    words = ["a b", "c,d", "e;f", 'g"h', "Zoë", "i\tj", "k|l", "o'p", "q\\r"]
    frame = pd.DataFrame(
        {
            "y": rng.random(size),
            "wide": rng.normal(size=size) * 10.0 ** rng.integers(-300, 10, size),
            "count": rng.integers(-5000, 5000, size),
            "site name": rng.choice(words, size).tolist(),
            "ok": rng.random(size) < 0.5,
        }
    )
    frame.loc[rng.integers(size), "wide"] = frame.loc[rng.integers(size), "site name"] = np.nan
    return frame[rng.permutation(frame.columns)]


def like_r(frame, sep, decimal, inner_quote):
    def spell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', inner_quote) + '"'
        return "NA" if pd.isna(value) else repr(value).upper().replace(".", decimal)

    rows = [list(frame), *frame.astype(object).to_numpy().tolist()]
    return "".join(sep.join(map(spell, row)) + "\n" for row in rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", ["pandas", "r", "excel"])
def test_round_trip(tmp_path, writer):
    path = tmp_path / "table.xlsx"
    for seed in SEEDS[:: 20 if writer == "excel" else 5]:
        rng = np.random.default_rng(seed)
        frame = random_frame(rng)
        sep, decimal = [",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"][rng.integers(8)]
        if writer == "excel":
            frame.to_excel(path, index=False, startrow=rng.integers(3), startcol=rng.integers(3))
        elif writer == "r":
            path.write_bytes(like_r(frame, sep, decimal, ['""', '\\"'][seed % 2]).encode())
        else:
            quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC][seed % 3]
            quoting = csv.QUOTE_ALL if sep == " " else quoting
            frame.to_csv(path, index=False, sep=sep, decimal=decimal, quoting=quoting)
        # openpyxl writes 16 digits.
        tolerance = 1e-15 if writer == "excel" else 0
        assert_frame_equal(bbl.read_data(path), frame, rtol=tolerance, atol=0, obj=f"seed {seed}")
