"""Results to and from a file."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import msgspec
import numpy as np

from bayesbetalink.errors import (
    BetaLinkWarning,
    DataWarning,
    FormulaError,
    StorageError,
    silenced,
    warn,
)
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.many.fitting import Many
from bayesbetalink.storage import archive, files, schema, values
from bayesbetalink.storage.fits import pack_fit, unpack_fit
from bayesbetalink.storage.many import pack_many, unpack_many
from bayesbetalink.storage.problems import Context, pack_problem, unpack_likelihood, unpack_problem

if TYPE_CHECKING:
    from bayesbetalink.bayes.posterior import Sampled

Record: TypeAlias = "Fitted | Sampled | Many"


def write(record: Record, path: files.FilePath) -> None:
    files.write({path: to_bytes(record)})


def to_bytes(record: Record) -> bytes:
    """The file of a result. It is loaded once, so that what cannot come back is refused now."""
    problem, source = record.problem, record.problem.source
    context = {} if source.formula is None else source.formula.context
    encoder = values.Encoder()
    content = archive.to_bytes(encoder.encode(_pack(record), ""), encoder.parts)
    try:
        with silenced():
            loaded = _read(io.BytesIO(content), "The file", context).problem
        pairs = zip(source.design.random_terms, loaded.source.design.random_terms, strict=True)
        same = all([*map(str, a.levels)] == [*map(str, b.levels)] for a, b in pairs)
        schema.require(same and loaded.labels.equals(problem.labels), "a factor's levels")
    except Exception as error:
        raise StorageError(
            f"Cannot save this result, because it would not load again. {error} Use numbers or "
            "text for levels, and functions that give the same values each time."
        ) from error
    return content


def _pack(record: Record) -> schema.Result:
    labels, model = record.problem.labels.tolist(), pack_problem(record.problem)
    if isinstance(record, Fitted):
        return schema.Result(labels=labels, model=model, fit=pack_fit(record))
    if isinstance(record, Many):
        return schema.Result(labels=labels, model=model, many=pack_many(record))
    from bayesbetalink.storage.posteriors import pack_posterior

    return schema.Result(labels=labels, model=model, posterior=pack_posterior(record))


def _saved(opened: archive.Archive, context: Context) -> schema.Result:
    if opened.format < archive.FORMAT:
        from bayesbetalink.storage.migration.upgrade import upgraded

        return upgraded(opened, context)
    document = values.decode(opened)
    return msgspec.convert(
        {k: v for k, v in document.items() if k not in archive.HEADER}, schema.Result
    )


@np.errstate(all="ignore")
def _read(file: IO[bytes], name: str, context: Context) -> Record:
    saved = _saved(archive.Archive(file, name, trusted=context is not None), context)
    likelihood = unpack_likelihood(saved.model)
    result_of: Any = saved.fit and unpack_fit(saved.fit, likelihood)
    if saved.many is not None:
        result_of = unpack_many(saved.many, likelihood)
    if saved.posterior is not None:
        from bayesbetalink.storage.posteriors import unpack_posterior

        result_of = unpack_posterior(saved.posterior, likelihood)
    problem = unpack_problem(saved.model, likelihood, context)
    for then, now in zip(saved.labels or likelihood.layout.labels, problem.labels, strict=True):
        if then != now:
            warn(
                f"The parameter saved as {then!r} is now labelled {now!r}. The file was edited, or "
                "did not record the type of a factor's levels. Check the labels.",
                DataWarning,
            )
            break
    return result_of(problem)


def _opened(path: files.FilePath) -> IO[bytes]:
    try:
        source = Path(path).expanduser()
        if source.is_file() or not source.exists():  # opening a pipe would wait for ever
            return source.open("rb")
        cause = "it is a folder" if source.is_dir() else "it is not an ordinary file"
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    raise StorageError(f"Cannot read {os.fspath(path)!r}: {cause}. Check the path.")


def read(path: files.FilePath, context: Context) -> Record:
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
