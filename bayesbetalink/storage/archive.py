"""The file: a ZIP of `result.json` and NumPy arrays, none of them pickled."""

import io
import json
import math
import zipfile
from functools import cached_property
from typing import IO, Any

import numpy as np

from bayesbetalink.errors import StorageError
from bayesbetalink.version import __version__

#: The newest that can be read. It adds masses, groups and REML; all else is written as format 1.
FORMAT = 2
_DOCUMENT = "result.json"
# Deflate cannot shrink anything further than this. Other methods can, and are refused.
_MOST_SHRINKAGE = 1032
_MOST_HEADER_BYTES = 16_384


def require(condition: Any, what: str) -> None:
    """Check something that holds for every file that `save` writes."""
    if not condition:
        raise ValueError(f"The file is wrong about {what}.")


def _most_document_bytes(stored_bytes: int, array_bytes: int) -> int:
    """JSON takes many times its length to parse, so it must be in proportion to the rest."""
    return 2**25 + 20 * stored_bytes + 100 * array_bytes


def to_bytes(content: dict[str, Any], format: int = 1) -> bytes:
    """The archive of nested dicts, lists and arrays."""
    arrays: list[np.ndarray] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise StorageError(
                f"Cannot save a {type(value).__name__}. Use numbers or text in its place."
            )
        arrays.append(value)
        return {"$array": f"arrays/{len(arrays) - 1}.npy"}

    header = {"package": "bayesbetalink", "format": format, "version": __version__}
    document = json.dumps(header | content, default=encode, indent=1)
    may_shrink = len(document) <= _most_document_bytes(0, sum(each.nbytes for each in arrays))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, document, None if may_shrink else zipfile.ZIP_STORED)
        for i, array in enumerate(arrays):
            with archive.open(f"arrays/{i}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return file.getvalue()


class StoredArray:
    """An array that is inflated only when asked for, so that its shape can be checked first."""

    def __init__(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._archive, self._member = archive, member
        with archive.open(member) as file:
            start = io.BytesIO(file.read(_MOST_HEADER_BYTES))
        npy = np.lib.format
        is_first = npy.read_magic(start) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        self.shape, _, self.dtype = read_header(start)
        data_bytes = member.file_size - start.tell()
        require(math.prod(self.shape) * self.dtype.itemsize == data_bytes, "an array's length")
        # An empty array could otherwise claim any number of rows.
        require(math.prod(filter(None, self.shape)) <= max(data_bytes, 1024), "an array's shape")

    @cached_property
    def values(self) -> np.ndarray:
        with self._archive.open(self._member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def read(file: IO[bytes], name: str, *, trusted: bool) -> dict[str, Any]:
    """The document, with a `StoredArray` for each array. The file must stay open for those."""
    size, archive = file.seek(0, io.SEEK_END), zipfile.ZipFile(file)
    members = {each.filename: each for each in archive.infolist()}
    require(sum(each.compress_size for each in members.values()) <= size, "its own size")
    for each in members.values():
        require(each.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "its compression")
        require(each.file_size <= _MOST_SHRINKAGE * each.compress_size, "a member's size")
    document = members.pop(_DOCUMENT)
    array_bytes = sum(each.file_size for each in members.values())
    if not trusted and document.file_size > _most_document_bytes(size, array_bytes):
        raise StorageError(
            f"{name!r} would inflate to {document.file_size:,} bytes of text, out of all "
            "proportion to its data. If you trust the file, pass trusted=True."
        )
    with archive.open(document) as member:
        text = member.read(document.file_size)  # without a length, it inflates whatever is there
    _check_format(json.loads(text), name)

    def decode(value: dict[str, Any]) -> Any:
        if value.keys() != {"$array"}:
            return value
        return StoredArray(archive, members.pop(value["$array"]))  # so none is inflated twice

    return json.loads(text, object_hook=decode)


def _check_format(header: dict[str, Any], name: str) -> None:
    require(header["package"] == "bayesbetalink", "its package")
    require(isinstance(header["format"], int) and header["format"] >= 1, "its format")
    if header["format"] > FORMAT:
        raise StorageError(
            f"{name!r} has format {header['format']}, from a newer bayesbetalink "
            f"({header['version']}), and this one reads up to format {FORMAT}. Upgrade the package."
        )
