"""The file: a ZIP of `result.json` and NumPy arrays, none of them pickled."""

import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import StorageError

FORMAT = 1
_DOCUMENT = "result.json"


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write nested dicts, lists and arrays. The old file stays whole until the new one is."""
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

    header = {"package": "bayesbetalink", "format": FORMAT, "version": __version__}
    document = json.dumps(header | content, default=encode, indent=1)
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_DOCUMENT, document)
                for i, array in enumerate(arrays):
                    with archive.open(f"arrays/{i}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. Check that its folder exists, "
            "has room and is writable."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:

            def decode(value: dict[str, Any]) -> Any:
                if value.keys() != {"$array"}:
                    return value
                return np.load(io.BytesIO(archive.read(value["$array"])), allow_pickle=False)

            text = archive.read(_DOCUMENT)
            _check_format(json.loads(text), path)
            return json.loads(text, object_hook=decode)
    except StorageError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise StorageError(
            f"Cannot read {os.fspath(path)!r}: {error.strerror}. Check the path."
        ) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ):
        raise damaged(path) from None


def _check_format(header: dict[str, Any], path: str | os.PathLike[str]) -> None:
    if header["package"] != "bayesbetalink":
        raise damaged(path)
    if header["format"] > FORMAT:
        raise StorageError(
            f"{os.fspath(path)!r} has format {header['format']}, from a newer bayesbetalink "
            f"({header['version']}), and this one reads up to format {FORMAT}. Upgrade the package."
        )


def damaged(path: str | os.PathLike[str]) -> StorageError:
    return StorageError(
        f"{os.fspath(path)!r} is truncated or damaged, or is not a saved result. Copy it again, or "
        "save the result anew."
    )
