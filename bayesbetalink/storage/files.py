"""Replacing a file whole or not at all, without widening who may read it."""

import contextlib
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from bayesbetalink.errors import StorageError

FilePath = str | os.PathLike[str]


def write(contents: Mapping[FilePath, bytes], widest: int = 0o7777) -> None:
    """Write each file. One that may not be replaced is refused before any is written.

    None gets a permission that the mode `widest` lacks.
    """
    targets = {path: _target(path) for path in contents}
    for path, (target, old) in targets.items():
        with _writing(path):
            _replace(target, old, contents[path], widest)


def _refusal(path: FilePath, cause: str) -> StorageError:
    return StorageError(f"Cannot write {os.fspath(path)!r}: {cause}")


@contextlib.contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise _refusal(
            path, f"{cause}. Check that its folder exists, has room and is writable."
        ) from None


def _target(path: FilePath) -> tuple[Path, os.stat_result | None]:
    """The file at the end of any symbolic links, and its status if it exists."""
    with _writing(path):
        given = Path(path).expanduser()
        target = Path(os.path.realpath(given))
        try:
            old = given.stat()
        except FileNotFoundError:
            return target, None
    if stat.S_ISDIR(old.st_mode):
        raise _refusal(path, "it is a folder. Add the name of a file.")
    if not stat.S_ISREG(old.st_mode):
        raise _refusal(path, "it is a device, a pipe or a socket. Name an ordinary file.")
    # Renaming over a file asks only its folder's leave, and root needs nobody's.
    if not (old.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
        raise _refusal(path, "it is read-only. Make it writable, or choose another name.")
    return target, old


def _replace(target: Path, old: os.stat_result | None, content: bytes, widest: int) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    mode = 0o666 & widest if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            with contextlib.suppress(AttributeError, OSError):  # only root may give a file away
                os.chown(draft, -1 if os.geteuid() else old.st_uid, old.st_gid)
            with contextlib.suppress(OSError):  # some file systems have no modes
                shutil.copystat(target, draft)
                os.utime(draft)
                is_our_group = draft.stat().st_gid == old.st_gid
                draft.chmod(old.st_mode & widest & (0o777 if is_our_group else 0o707))
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
