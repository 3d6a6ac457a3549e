"""The file: a ZIP of `result.json` and the parts that it names. Nothing in it is pickled."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from bayesbetalink.errors import StorageError
from bayesbetalink.memory import check_room
from bayesbetalink.storage.schema import require
from bayesbetalink.version import __version__

FORMAT = 3
HEADER = {"package": "bayesbetalink", "format": FORMAT, "version": __version__}
_DOCUMENT = "result.json"
# Deflate cannot shrink anything further than this. Other methods can, and are refused.
_MOST_SHRINKAGE = 1032


def to_bytes(document: dict[str, Any], parts: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, json.dumps(HEADER | document, allow_nan=False, indent=1))
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


class Archive:
    """An open file of any format. Its cost follows its size, since no part is read twice."""

    def __init__(self, file: IO[bytes], name: str, *, trusted: bool) -> None:
        size, self._zip = file.seek(0, io.SEEK_END), zipfile.ZipFile(file)
        self._unread = {each.filename: each for each in self._zip.infolist()}
        members, methods = self._unread.values(), (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        require(all(each.compress_type in methods for each in members), "its compression")
        total, text = sum(each.file_size for each in members), self._unread[_DOCUMENT].file_size
        require(total <= _MOST_SHRINKAGE * size, "its own size")
        # JSON takes many times its length to parse.
        if not trusted and text > 2**25 + 20 * size + 100 * (total - text):
            raise StorageError(
                f"{name!r} would inflate to {text:,} bytes of text, out of all proportion to its "
                "data. If you trust the file, pass trusted=True."
            )
        check_room(
            total / 4, f"Loading {name!r}", "Free some, or use a larger machine.", StorageError
        )
        self.text = self.part(_DOCUMENT)
        header = json.loads(self.text)
        self.format = header["format"]
        require(header["package"] == "bayesbetalink", "its package")
        require(isinstance(self.format, int) and self.format >= 1, "its format")
        if self.format > FORMAT:
            raise StorageError(
                f"{name!r} has format {self.format}, from a newer bayesbetalink "
                f"({header['version']}), and this one reads up to format {FORMAT}. Upgrade the "
                "package."
            )

    def part(self, name: str) -> bytes:
        with self._zip.open(member := self._unread.pop(name)) as file:
            return file.read(member.file_size)  # without a length, it inflates whatever is there

    def array(self, name: str) -> np.ndarray:
        file, npy = io.BytesIO(content := self.part(name)), np.lib.format
        is_first = npy.read_magic(file) == (1, 0)
        shape = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)[0]
        # NumPy would make room for whatever shape it claims.
        require(math.prod(filter(None, shape)) <= max(len(content), 1024), "an array's shape")
        return np.load(io.BytesIO(content), allow_pickle=False)
