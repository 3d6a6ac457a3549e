"""Bytes to text."""

import codecs
import re

from bayesbetalink.data.reading.grid import tidy
from bayesbetalink.errors import DataError, DataWarning, warn

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode a text file, with newlines for its line ends."""
    codec = encoding or _evident_encoding(raw)
    try:
        _check_not_binary(raw[:_SAMPLE].decode(codec or "latin-1", "replace"))
        text = raw.decode(codec) if codec else _utf8_or_windows(raw)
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
    if controls > len(start) / 100 or start.count("\0") > len(start) / 2 or start[:4] == "%PDF":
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
