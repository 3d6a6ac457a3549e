"""Bytes to text."""

import codecs
import re
import warnings

from bayesbetalink.errors import DataError, DataWarning, warn
from bayesbetalink.readers.grid import tidy

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    (b"$FL2", b"$FL3"): "an SPSS",
    (b"<stata_dta>", b"\x71\x02\x01\0", b"\x72\x02\x01\0", b"\x73\x02\x01\0"): "a Stata",
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB"): "a SAS",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): "an R",
    (b"PAR1\x15",): "a Parquet",
    (b"ARROW1\0",): "an Arrow",
    (b"SQLite format 3\0",): "an SQLite",
    (b"%PDF",): "a PDF",
}
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode a text file, with newlines for its line ends."""
    _check_format(raw)
    codec = encoding or _evident_encoding(raw)
    try:
        _check_not_binary(_decode(raw[:_SAMPLE], codec or "latin-1", "replace"))
        text = _decode(raw, codec) if codec else _utf8_or_windows(raw)
        if encoding:
            _check_decoded(raw, text)
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} is not {codec or 'UTF-8 or Windows-1252'} text. "
            "Pass the file's encoding=, or save it as UTF-8."
        ) from None
    # Old DOS programs end a file with Ctrl-Z.
    return tidy(text).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, codec: str, errors: str = "strict") -> str:
    if "escape" not in codec.lower():
        return raw.decode(codec, errors)
    # Python's own escapes warn about any backslash that they do not know.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return raw.decode(codec, errors)


def _check_decoded(raw: bytes, text: str) -> None:
    """A wrong encoding need not fail: it may swallow the line ends, or leave half characters."""
    if b"\n" in raw and "\n" not in text and "\r" not in text:
        raise UnicodeError
    text.encode()


def _check_format(raw: bytes) -> None:
    for signatures, name in _OTHER_FORMATS.items():
        if raw.startswith(signatures):
            raise DataError(f"This is {name} file, not text or Excel. Export the table as CSV.")
    if _COMPRESSED.match(raw):
        raise DataError(
            "This is a compressed binary file. Unpack it or, if it is R's, export it as CSV."
        )


def _evident_encoding(raw: bytes) -> str | None:
    for mark, codec in _MARKS.items():
        if raw.startswith(mark):
            return codec
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:_SAMPLE:2], raw[1:_SAMPLE:2]
    for codec, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _check_not_binary(start: str) -> None:
    controls = len(_CONTROL.findall(start))
    if controls > len(start) / 100 or start.count("\0") > len(start) / 2:
        raise DataError("This is a binary file, not text or Excel. Export the table as CSV.")


def _utf8_or_windows(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        text, at = raw.decode("cp1252"), error.start
    # Nearly any bytes are valid Windows-1252, so only a reader can tell whether it is right.
    warn(
        f"The file is not UTF-8, so it was read as Windows-1252: {text[max(at - 8, 0) : at + 8]!r}."
        " Pass encoding='cp1252' to confirm that, or another encoding if the text looks wrong.",
        DataWarning,
    )
    return text
