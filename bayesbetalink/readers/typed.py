"""Files whose columns have types of their own: Stata's, SPSS's, SAS's and Parquet."""

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayesbetalink.errors import BetaLinkError, DataError
from bayesbetalink.memory import check_unpacked
from bayesbetalink.readers import isolated
from bayesbetalink.readers.cells import spelled

#: How each format starts, by the suffix that pyreadstat names its reader after.
SIGNATURES = {
    "dta": (b"<stata_dta>", *(bytes([v, o, 1, 0]) for v in range(104, 116) for o in (1, 2))),
    "sav": (b"$FL2", b"$FL3"),
    "sas7bdat": (bytes(12) + b"\xc2\xea\x81\x60",),
    "xport": (b"HEADER RECORD*******LIB",),
    "parquet": (b"PAR1\x15",),
}


def read_frame(
    path: Path, kind: str, encoding: str | None, missing: Collection[str], labels: bool
) -> pd.DataFrame:
    if kind == "parquet":
        frame, meanings = _parquet(path), dict[str, Any]()
    else:
        columns, meanings = isolated.run("readstat", path, kind, encoding)
        frame = pd.DataFrame(columns)
    codes = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna()
    for name, column in frame.items():
        meaning = meanings.get(name, {})
        absent = ["", *missing, *codes, *(code for code in meaning if meaning[code] in missing)]
        if (is_absent := column.astype(object).isin(absent)).any():
            frame[name] = column = column.mask(is_absent)
        if labels and column.isin(list(meaning)).any():
            frame[name] = _labelled(column, meaning)
    return frame


def _parquet(path: Path) -> pd.DataFrame:
    try:
        return read_parquet(path, path.stat().st_size, DataError)
    except BetaLinkError:
        raise
    except Exception as error:  # Arrow has many kinds for a bad file
        cause = " ".join(str(error).split())[:100]
        raise DataError(f"It is damaged ({cause}). Export the table again.") from error


def read_parquet(file: Path | IO[bytes], stored: int, error: type[BetaLinkError]) -> pd.DataFrame:
    """In batches, since a few bytes can stand for any number of equal cells."""
    import pyarrow
    from pyarrow import parquet

    batches, size = [], 0
    with parquet.ParquetFile(file) as opened:
        check_unpacked(8 * opened.metadata.num_rows * opened.metadata.num_columns, stored, error)
        for batch in opened.iter_batches(4096, use_threads=False):
            batch.validate(full=True)
            batches.append(batch)
            check_unpacked(size := size + batch.nbytes, stored, error)
        return pyarrow.Table.from_batches(batches, opened.schema_arrow).to_pandas()


def _labelled(column: pd.Series, meaning: Mapping[Any, str]) -> pd.Series:
    """Categories in the order of their codes. If some have no label it is text, as in a CSV file.

    A label among numbers may mean missing, as "refused" does, and then no model should take it.
    """
    codes = sorted(column.dropna().unique().tolist())
    given = {code: meaning.get(code) or spelled(code) for code in codes}
    times = Counter(given.values())
    names = {k: v if times[v] == 1 else f"{v} ({spelled(k)})" for k, v in given.items()}
    text = column.map(names)
    return (
        text.astype(pd.CategoricalDtype([*names.values()])) if set(codes) <= set(meaning) else text
    )
