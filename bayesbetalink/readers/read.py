"""Read a table from a text file or an Excel workbook, as people save them."""

import os
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path

import pandas as pd

from bayesbetalink.errors import DataError
from bayesbetalink.readers.conversion import convert, survey
from bayesbetalink.readers.decoding import decode
from bayesbetalink.readers.delimited import split
from bayesbetalink.readers.grid import Grid
from bayesbetalink.readers.headers import find_table
from bayesbetalink.readers.stray_rows import check_ends, check_words
from bayesbetalink.readers.workbooks import is_workbook, read_sheet


def read_data(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    missing: Collection[str] | None = None,
) -> pd.DataFrame:
    r"""Read a table from CSV, TSV, whitespace-separated text or Excel.

    Every option is worked out from the file when left out. Titles above the header, empty rows
    and padding are skipped, and 12.2% is read as 0.122.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format, not its name.
    sep : str, optional
        The character between the cells of a text file, or " " for any whitespace.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then group thousands.
    encoding : str, optional
        The encoding of a text file. UTF-8, UTF-16 and UTF-32 are recognised; any other file is
        read as Windows-1252, with a warning.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position counting from 1.
    header : int, optional
        The line or row that holds the column names, counting from 1.
    missing : list of str, optional
        The only cells that are missing besides empty ones, in every column. By default N/A,
        #N/A, NaN and NULL are missing everywhere, while NA, None, null, missing, ".", "?" and
        dashes are missing among numbers. Among words they stay levels, with a warning, unless
        the words are quoted and they are not, as R writes them. Errors such as #DIV/0! are
        missing, with a warning.

    Returns
    -------
    pandas.DataFrame
        Whole numbers are integers, and true and false are booleans, if none is missing. Other
        numbers are floats, and everything else, including dates, is text.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in more than one way.

    Warns
    -----
    DataWarning
        If the file was read on an assumption, or a stray word left a column as text.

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
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    _check_options(decimal, encoding, sheet, header, missing)
    if missing is not None:
        missing = [missing] if isinstance(missing, str) else [str(each) for each in missing]
    try:
        grid, sep = _read_grid(path, sep, encoding, sheet)
        table = find_table(grid, header)
        columns = [survey(table, at, missing) for at in range(len(table.names))]
        check_words(columns, table.body, missing is not None)
        frame = convert(columns, decimal, sep, missing is not None)
        check_ends(frame, columns, table.body)
    except DataError as error:
        raise DataError(f"Cannot read {os.fspath(path)!r}. {error}") from error.__cause__
    return frame


def _check_options(
    decimal: object, encoding: object, sheet: object, header: object, missing: object
) -> None:
    for name, value, valid, meaning in (
        ("decimal", decimal, isinstance(decimal, str) and decimal in (".", ","), "'.' or ','"),
        ("encoding", encoding, isinstance(encoding, str) and encoding.isprintable(), "a name"),
        ("sheet", sheet, isinstance(sheet, str | Integral), "a name or a position"),
        ("header", header, isinstance(header, Real), "the number of a line or row"),
        ("missing", missing, isinstance(missing, Iterable), "a list of cells"),
    ):
        if value is not None and not valid:
            raise DataError(f"{name} must be {meaning}, not {value!r}.")


def _read_grid(
    path: str | os.PathLike[str], sep: str | None, encoding: str | None, sheet: str | int | None
) -> tuple[Grid, str | None]:
    raw = _read_bytes(Path(os.path.expanduser(path)))
    if is_workbook(raw):
        return read_sheet(raw, sheet), None
    if sheet is not None:
        raise DataError("It is not a workbook, so it has no sheets. Leave sheet out.")
    return split(decode(raw, encoding), sep)


def _read_bytes(path: Path) -> bytes:
    if "\0" in str(path):
        raise DataError("A path cannot hold a NUL character. Check it.")
    try:
        if path.is_dir():
            raise DataError("It is a folder. Name a file inside it.")
        return path.read_bytes()
    except FileNotFoundError:
        where = "" if path.is_absolute() else f", which starts from {str(Path.cwd())!r}"
        raise DataError(f"There is no such file. Check the path{where}.") from None
    except OSError as error:
        raise DataError(f"{error.strerror}. Check the path and its permissions.") from None
