"""Files as statistical programs write them."""

import random

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayesbetalink as bbl
from tests.readers.test_file_properties import overwrite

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
        ('y,x\nEU,1\n"NA",2\n', {"missing": []}, ["EU", "NA"]),
        ('y,x\n"a,b",1\nNA,2\n', {}, ["a,b", NAN]),
        ('"y","x"\n"1",1\n"None",2\n', {}, ["1", "None"]),
        ("y;x\na;1\n#WERT!;2\n", {}, ["a", NAN]),
        ("y,x\n#NULL!,#NULL!\n1,2\n3,4\n", {}, [NAN, 1, 3]),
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


CODED = pd.DataFrame(
    {
        "y": [0.12, NAN, 0.22, 0.18],
        "arm": [2.0, 1.0, NAN, 3.0],
        "age": [31.0, 99.0, 45.0, 52.0],
        "town": ["Århus", "", "Bern", "Bern"],
    }
)
LABELS = {"arm": {1: "placebo", 2: "low", 3: "high"}, "age": {99: "refused"}}
PLAIN = CODED.replace("", NAN)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_become_categories_in_the_order_of_their_codes(tmp_path, write):
    write(CODED, path := tmp_path / "survey", variable_value_labels=LABELS)
    arm = pd.Categorical(["low", "placebo", NAN, "high"], ["placebo", "low", "high"])
    expected = PLAIN.assign(arm=arm, age=[31, NAN, 45, 52])
    for missing in (["refused"], [99]):
        assert_frame_equal(bbl.read_data(path, missing=missing), expected)
    assert_frame_equal(bbl.read_data(path, labels=False), PLAIN)
    with pytest.raises(bbl.DataError, match=r"also the text 'refused' \(row 1\).*missing="):
        bbl.BetaModel("y ~ age", bbl.read_data(path))


def test_two_codes_with_one_label_stay_two_levels(tmp_path):
    labels = {"arm": {1: "a", 2: "b", 3: "b"}}
    pyreadstat.write_sav(CODED, tmp_path / "survey", variable_value_labels=labels)
    assert list(bbl.read_data(tmp_path / "survey")["arm"].cat.categories) == ["a", "b (2)", "b (3)"]


def test_a_reader_that_crashes_gives_our_error(tmp_path):
    pyreadstat.write_sav(CODED, path := tmp_path / "survey", variable_value_labels=LABELS)
    path.write_bytes(overwrite(path.read_bytes(), random.Random(13)))
    with pytest.raises(bbl.DataError, match="damaged"):
        bbl.read_data(path)


WRITERS = {
    "Stata 114": lambda frame, path: frame.to_stata(path, write_index=False),
    "Stata 118": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "SAS transport": lambda frame, path: pyreadstat.write_xport(frame, path),
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_other_formats_whole_and_cut_short(tmp_path, writer):
    WRITERS[writer](CODED, path := tmp_path / "table")
    assert_frame_equal(bbl.read_data(path), PLAIN, check_dtype=False)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(bbl.DataError, match="damaged"):
        bbl.read_data(path)
