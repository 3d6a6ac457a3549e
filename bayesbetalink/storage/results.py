"""Fits and posteriors to and from a file."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ..errors import BetaLinkWarning, FormulaError, StorageError
from ..results.fit import Fit
from . import archive, files
from .fits import pack_fit, unpack_fit
from .models import pack_model, unpack_likelihood, unpack_model
from .values import same_labels

if TYPE_CHECKING:
    from ..results.posterior import Posterior


def save_fit(fit: Fit, path: files.FilePath) -> None:
    files.write({path: to_bytes(fit)})


def save_posterior(post: Posterior, path: files.FilePath) -> None:
    files.write({path: to_bytes(post)})


def to_bytes(result: Fit | Posterior) -> bytes:
    """The file of a result. It is loaded once, so that what cannot come back is refused now."""
    model, source = result.model, result.model._source
    context = {} if source.formula is None else source.formula.context
    content = archive.to_bytes({"model": pack_model(model)} | _pack(result))
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = _read(io.BytesIO(content), "The file", context).model
    except Exception as error:
        raise StorageError(
            f"Cannot save this result, because it would not load again. {error} Use numbers or "
            "text for labels and levels, and functions that give the same values each time."
        ) from error
    if loaded.labels != model.labels or not same_labels(source.all_rows, loaded._source.all_rows):
        what = "the rows' labels" if loaded.labels == model.labels else "a factor's levels"
        raise StorageError(
            f"Cannot save this result, because {what} would not come back as they are. Convert "
            "them to text, or times to a zone such as 'Europe/Paris', and make the model again."
        )
    return content


def _pack(result: Fit | Posterior) -> dict[str, Any]:
    if isinstance(result, Fit):
        return {"fit": pack_fit(result)}
    from .posteriors import pack_posterior

    return {"posterior": pack_posterior(result)}


@np.errstate(all="ignore")
def _read(file: IO[bytes], name: str, context: Mapping[str, Any] | None) -> Fit | Posterior:
    """The numbers are checked against each other first, and only then is the formula run."""
    content = archive.read(file, name, trusted=context is not None)
    likelihood = unpack_likelihood(content["model"])
    if "fit" in content:
        fit_of = unpack_fit(content["fit"], likelihood)
        return fit_of(unpack_model(content["model"], likelihood, context))
    from .posteriors import unpack_posterior

    posterior_of = unpack_posterior(content["posterior"], likelihood)
    return posterior_of(unpack_model(content["model"], likelihood, context))


def _opened(path: files.FilePath) -> IO[bytes]:
    try:
        source = Path(path).expanduser()
        if source.is_file() or not source.exists():  # opening a pipe would wait for ever
            return source.open("rb")
        cause = "it is a folder" if source.is_dir() else "it is not an ordinary file"
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    raise StorageError(f"Cannot read {os.fspath(path)!r}: {cause}. Check the path.")


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """Load a `Fit` or a `Posterior` that `save` wrote, with this or any earlier release.

    Parameters
    ----------
    path
        The file.
    trusted
        Allow a formula that goes beyond arithmetic, NumPy's elementary functions and formulaic's
        transformations. It is then run as Python, and may use the caller's functions.

    Raises
    ------
    StorageError
        If the file is damaged, edited or of a newer format, or would run code and is not trusted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "gasoline.bbl"))
    ...     bbl.load(pathlib.Path(folder, "gasoline.bbl")).llf == fit.llf
    True
    """
    caller, name = sys._getframe(1), os.fspath(path)
    context = ChainMap(dict(caller.f_locals), caller.f_globals) if trusted else None
    with _opened(path) as file:
        try:
            return _read(file, name, context)
        except (FormulaError, StorageError, BetaLinkWarning):
            raise
        except MemoryError:
            raise StorageError(
                f"There is too little memory to load {name!r}. Free some, or use a larger machine."
            ) from None
        except Exception as error:  # zipfile, json, NumPy and pandas each have errors of their own
            raise StorageError(
                f"{name!r} is truncated or damaged, or is not a saved result. Copy it again, or "
                "save the result anew."
            ) from error
