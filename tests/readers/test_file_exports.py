"""Text files as statistical programs write them."""

import csv

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "y": [0.12, NAN, 0.22, 0.18],
        "g": ["a b", NAN, "NA", 'say "hi"'],
        "ok": ["TRUE", NAN, "FALSE", "TRUE"],
        "day": ["2024-01-02", NAN, "2024-01-04", "2024-01-05"],
    }
)
# What R prints for FRAME, with a logical and a Date column.
R = {
    "write.csv": '''"","y","g","ok","day"
"1",0.12,"a b",TRUE,2024-01-02
"2",NA,NA,NA,NA
"3",0.22,"NA",FALSE,2024-01-04
"4",0.18,"say ""hi""",TRUE,2024-01-05
''',
    "write.csv2": '''"";"y";"g";"ok";"day"
"1";0,12;"a b";TRUE;2024-01-02
"2";NA;NA;NA;NA
"3";0,22;"NA";FALSE;2024-01-04
"4";0,18;"say ""hi""";TRUE;2024-01-05
''',
    "write.table": r""""y" "g" "ok" "day"
"1" 0.12 "a b" TRUE 2024-01-02
"2" NA NA NA NA
"3" 0.22 "NA" FALSE 2024-01-04
"4" 0.18 "say \"hi\"" TRUE 2024-01-05
""",
    "write.table with commas": r""""y","g","ok","day"
0.12,"a b",TRUE,2024-01-02
NA,NA,NA,NA
0.22,"NA",FALSE,2024-01-04
0.18,"say \"hi\"",TRUE,2024-01-05
""",
    "fwrite": '''y,g,ok,day
0.12,"a b",TRUE,2024-01-02
NA,NA,NA,NA
0.22,"NA",FALSE,2024-01-04
0.18,"say ""hi""",TRUE,2024-01-05
''',
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return bbl.read_data(tmp_path / "table", **options)

    return read


def assert_y(frame, expected):
    assert_frame_equal(frame[["y"]], pd.DataFrame({"y": expected}))


@pytest.mark.parametrize("writer", R)
def test_r_writes_missing_values_bare(read, writer):
    assert_frame_equal(read(R[writer]).drop(columns="unnamed", errors="ignore"), FRAME)


def test_rows_that_r_marks_as_missing_leave_the_fit(read):
    rows = ["0.12,A", "0.31,B", "0.22,NA", "0.18,A", "0.45,B", "0.33,NA", "0.41,A"]
    text = "\n".join(['"y","g"', *rows]).replace(",A", ',"a"').replace(",B", ',"b"')
    with pytest.warns(bbl.DataWarning, match="2 rows"):
        fit = bbl.BetaModel("y ~ g", read(text), link="logit", dispersion_link="logit").fit("mle")
    assert fit.nobs == 5
    assert fit.llf == pytest.approx(4.35438, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('y,x\nEU,1\n"NA",2\nNA,3\n', {}, ["EU", "NA", NAN]),  # readr
        ('y,x\nEU,1\n"NA",2\n', {}, ["EU", "NA"]),
        ('"y","x"\n"None",NA\n"Mild",2\n', {}, ["None", "Mild"]),
        ('y,x\n"a",1\n.,2\n', {}, ["a", NAN]),
        ("y,x\n.123,1\n.a,2\n.,3\n", {}, [0.123, NAN, NAN]),  # Stata
        ("\ufeffy;x\n,123;1\n ;2\n", {}, [0.123, NAN]),  # SPSS
        ('"y","x"\n0.5,"a"\n"NA","b"\n', {}, [0.5, NAN]),  # pandas, with QUOTE_NONNUMERIC
        ('"y","x"\n"a",1\n"NA",2\nNA,3\n', {"missing": ["NA"]}, ["a", NAN, NAN]),
        ('"y","x"\n"a",1\nNA,3\n', {"missing": []}, ["a", "NA"]),
    ],
)
def test_missing_or_level(read, text, options, expected):
    assert_y(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ('"y","x"\n"a","1"\n"NA","2"\n', "as a level", ["a", "NA"]),
        ('y,x\n"a,b",1\nNA,2\n', "as a level", ["a,b", "NA"]),
        ('"y","x"\nEU,1\nNA,2\n', "as a level", ["EU", "NA"]),
        ('"y","x"\n"1",1\n"None",2\n', "quoted like a level", [1, NAN]),
        ("y,x\n0.5,1\n#DIV/0!,2\n", r"error '#DIV/0!' \(line 3\)", [0.5, NAN]),
        ("y;x\na;1\n#WERT!;2\n", "#WERT!", ["a", NAN]),
        ("y,x\n#NULL!,#NULL!\n1,2\n3,4\n", "#NULL!", [NAN, 1, 3]),
    ],
)
def test_doubts_are_announced(read, text, message, expected):
    with pytest.warns(bbl.DataWarning, match=message):
        assert_y(read(text), expected)


@pytest.mark.parametrize("form", ["{}", '"{}"'])
@pytest.mark.parametrize("length", [140_000, 1_100_000])
def test_long_cells(read, form, length):
    limit, cell = csv.field_size_limit(), "a" * length
    frame = read(f"y,x\n{form.format(cell)},1\nb,2\n")
    assert frame.to_dict("list") == {"y": [cell, "b"], "x": [1, 2]}
    assert csv.field_size_limit() == limit
