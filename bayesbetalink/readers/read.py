"""Read a table from a file, as people and statistical programs save them."""

import os
from collections.abc import Callable, Collection, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesbetalink.errors import DataError, unknown
from bayesbetalink.readers import text, typed, workbooks
from bayesbetalink.readers.conversion import Column, convert
from bayesbetalink.readers.layout import check_names, find_table
from bayesbetalink.readers.stray_rows import check_ends, check_words

# A ZIP archive, as .xlsx, .xlsb and .ods are; and .xls.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Options(NamedTuple):
    sep: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    header: int | None
    footer: int | None
    missing: Collection[str] | None
    labels: bool


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    footer: int | None = None,
    missing: Collection[str] | None = None,
    columns: Collection[str] | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    r"""Read a table from text, a workbook, Stata, SPSS, SAS or Parquet.

    Every option is worked out from the file when left out. Titles above the header, empty rows
    and padding are skipped, and 12.2% is read as 0.122.

    Parameters
    ----------
    path
        The file. Its content decides the format, not its name.
    sep
        The character between the cells of a text file, or " " for any whitespace.
    decimal
        The decimal mark, "." or ",". The other mark may then group thousands.
    encoding
        Needed for text that is neither Unicode nor Windows-1252.
    sheet
        The name of a workbook's sheet, or its position counting from 1.
    header
        The line or row that holds the column names, counting from 1.
    footer
        How many rows at the end are notes or summaries, to be left out. 0 says that none is.
    missing
        The only cells that are missing besides empty ones, in every column.
    columns
        The columns wanted. Only these can then stop the reading.
    labels
        Whether Stata's and SPSS's value labels become categories, or the codes stay.

    Returns
    -------
    pandas.DataFrame
        From text or a workbook: whole numbers are integers, and true and false are booleans, if
        none is missing. Other numbers are floats, and everything else, including dates, is text.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial 7\n\nyield;temp\n12,2%;205\n22,3%;275\n")
    ...     read_data(path)
       yield  temp
    0  0.122   205
    1  0.223   275
    """
    options = Options(sep, decimal, encoding, sheet, header, footer, missing, labels)
    if (wanted := _texts("columns", columns)) is None:
        return read_table(path, options, lambda name: True)
    frame = read_table(path, options, set(wanted).__contains__)
    if absent := [name for name in wanted if name not in frame]:
        raise DataError(unknown("column", absent[0], frame.columns))
    return frame[wanted]


def read_table(path: Any, options: Options, matters: Callable[[str], bool]) -> pd.DataFrame:
    """A column that does not matter stays text if it can be read in two ways."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    _check(options)
    options = options._replace(missing=_texts("missing", options.missing))
    try:
        return _read(Path(os.path.expanduser(path)), options, matters)
    except DataError as error:
        raise DataError(f"Cannot read {os.fspath(path)!r}. {error}") from error.__cause__
    except MemoryError:
        raise DataError(
            f"There is too little memory to read {os.fspath(path)!r}. Save the table as Parquet."
        ) from None


def _read(path: Path, options: Options, matters: Callable[[str], bool]) -> pd.DataFrame:
    raw, sep, missing = _bytes(path), None, options.missing
    if raw.startswith(_WORKBOOKS):
        rows = workbooks.read_rows(path, options.sheet)
    elif options.sheet is not None:
        raise DataError("It is not a workbook, so it has no sheets. Leave sheet out.")
    elif kinds := [kind for kind, starts in typed.SIGNATURES.items() if raw.startswith(starts)]:
        return typed.read_frame(path, kinds[0], options.encoding, missing or (), options.labels)
    else:
        rows, sep = text.read_rows(raw, options.sep, options.encoding)
    names, cells, body = find_table(rows, options.header, options.footer or 0)
    check_names(list(filter(matters, names)))
    columns = [Column.of(*each, body, missing) for each in zip(names, cells, strict=True)]
    check_words(columns, body)
    frame = convert(columns, options.decimal, sep, missing is not None, matters)
    if options.footer is None:
        check_ends(frame, columns, body)
    return frame


def _texts(name: str, values: Any) -> list[str] | None:
    if values is not None and not isinstance(values, Iterable):
        raise DataError(f"{name} must be a list of text, not {values!r}.")
    return (
        values if values is None else [values] if isinstance(values, str) else [*map(str, values)]
    )


def _check(options: Options) -> None:
    sep, decimal, encoding, sheet, header, footer, *_ = options
    for name, value, valid, meaning in (
        ("sep", sep, isinstance(sep, str), "one character"),
        ("decimal", decimal, isinstance(decimal, str) and decimal in (".", ","), "'.' or ','"),
        ("encoding", encoding, isinstance(encoding, str) and encoding.isprintable(), "a name"),
        ("sheet", sheet, isinstance(sheet, str | Integral), "a name or a position"),
        ("header", header, isinstance(header, Integral), "the number of a line or row"),
        ("footer", footer, isinstance(footer, Integral) and int(footer) >= 0, "a number of rows"),
    ):
        if value is not None and not valid:
            raise DataError(f"{name} must be {meaning}, not {value!r}.")


def _bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        where = "" if path.is_absolute() else f", which starts from {str(Path.cwd())!r}"
        raise DataError(f"There is no such file. Check the path{where}.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise DataError(f"{cause}. Check the path and its permissions.") from None
