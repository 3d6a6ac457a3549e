"""Fits and posteriors to and from a file."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from bayesbetalink.errors import BetaLinkWarning, FormulaError, StorageError
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.storage import archive, files
from bayesbetalink.storage.fits import pack_fit, unpack_fit
from bayesbetalink.storage.problems import pack_problem, unpack_likelihood, unpack_problem
from bayesbetalink.storage.values import same_labels

if TYPE_CHECKING:
    from bayesbetalink.estimators.bayes.sampled import Sampled


def write(record: Fitted | Sampled, path: files.FilePath) -> None:
    files.write({path: to_bytes(record)})


def to_bytes(record: Fitted | Sampled) -> bytes:
    """The file of a result. It is loaded once, so that what cannot come back is refused now."""
    problem, source = record.problem, record.problem.source
    context = {} if source.formula is None else source.formula.context
    model = pack_problem(problem)
    is_reml = isinstance(record, Fitted) and record.is_reml
    version = 2 if is_reml or model.keys() & {"masses", "groups"} else 1
    content = archive.to_bytes({"model": model} | _pack(record), version)
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = _read(io.BytesIO(content), "The file", context).problem
    except Exception as error:
        raise StorageError(
            f"Cannot save this result, because it would not load again. {error} Use numbers or "
            "text for labels and levels, and functions that give the same values each time."
        ) from error
    same_parameters = loaded.labels.equals(problem.labels)
    pairs = zip(source.design.groups, loaded.source.design.groups, strict=True)
    same_parameters &= all(same_labels(ours.levels, back.levels) for ours, back in pairs)
    if not same_parameters or not same_labels(source.all_rows, loaded.source.all_rows):
        what = "the rows' labels" if same_parameters else "a factor's levels"
        raise StorageError(
            f"Cannot save this result, because {what} would not come back as they are. Convert "
            "them to text, or times to a zone such as 'Europe/Paris', and make the model again."
        )
    return content


def _pack(record: Fitted | Sampled) -> dict[str, Any]:
    if isinstance(record, Fitted):
        return {"fit": pack_fit(record)}
    from bayesbetalink.storage.posteriors import pack_posterior

    return {"posterior": pack_posterior(record)}


@np.errstate(all="ignore")
def _read(file: IO[bytes], name: str, context: Mapping[str, Any] | None) -> Fitted | Sampled:
    """The numbers are checked against each other first, and only then is the formula run."""
    content = archive.read(file, name, trusted=context is not None)
    likelihood = unpack_likelihood(content["model"])
    if "fit" in content:
        fit_of = unpack_fit(content["fit"], likelihood)
        return fit_of(unpack_problem(content["model"], likelihood, context))
    from bayesbetalink.storage.posteriors import unpack_posterior

    posterior_of = unpack_posterior(content["posterior"], likelihood)
    return posterior_of(unpack_problem(content["model"], likelihood, context))


def _opened(path: files.FilePath) -> IO[bytes]:
    try:
        source = Path(path).expanduser()
        if source.is_file() or not source.exists():  # opening a pipe would wait for ever
            return source.open("rb")
        cause = "it is a folder" if source.is_dir() else "it is not an ordinary file"
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    raise StorageError(f"Cannot read {os.fspath(path)!r}: {cause}. Check the path.")


def read(path: files.FilePath, context: Mapping[str, Any] | None) -> Fitted | Sampled:
    """`context` holds the caller's names, if the file is trusted."""
    name = os.fspath(path)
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
