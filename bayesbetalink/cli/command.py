"""The command line: fit a beta regression whose links have a shape estimated from the data."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from bayesbetalink.cli import many
from bayesbetalink.cli.arguments import as_written, design_text, make_parser
from bayesbetalink.cli.factorial import Asked
from bayesbetalink.cli.printing import as_json, as_report, with_flags
from bayesbetalink.errors import BetaLinkError, BetaLinkWarning, StorageError, first_few, unknown
from bayesbetalink.many_fits import fit_many
from bayesbetalink.model import BetaModel
from bayesbetalink.progress import Progress
from bayesbetalink.readers import datasets
from bayesbetalink.results.comparison import by_likelihood


def _read(options: argparse.Namespace) -> pd.DataFrame:
    name = options.data
    if name in datasets.NAMES and not Path(name).is_file():
        return datasets.load_data(name)
    if name.isidentifier() and not Path(name).exists():
        raise BetaLinkError(
            f"There is no file {name!r}. {unknown('data set', name, datasets.NAMES)}"
        )
    from bayesbetalink.readers.read import Options, read_table

    has_all = re.search(r"(?<![\w.)\]])\.(?![\w.])", terms := design_text(options))

    def matters(column: str) -> bool:
        is_response = any(many.matches(column, each) for each in options.responses)
        return bool(has_all or is_response or as_written(terms, column))

    data = read_table(
        name, Options._make(getattr(options, key) for key in Options._fields), matters
    )
    written = {column: as_written(terms, str(column)) for column in data}
    return data.rename(columns={k: v for k, v in written.items() if v and v not in data})


def _run(options: argparse.Namespace) -> bool:
    """Whether the fit converged."""
    keys = "weights", "support", "boundary", "zero", "one", "masses", "trials", "resolution"
    extras = {key: getattr(options, key) for key in (*keys, "sampling_weights")}
    if (options.groups or options.strata) and not options.sampling_weights:
        raise BetaLinkError(
            "--groups and --strata describe a survey. Pass --sampling-weights too, or else add a "
            "group term such as (1 | site)."
        )
    if options.responses and options.sample:
        raise BetaLinkError("--sample takes one response. Name it in the formula.")
    if options.formula.lstrip().startswith("~") and not options.responses:
        raise BetaLinkError("The formula has no response. Put one before ~, or pass --responses.")
    extras |= {"link": options.link, "dispersion_link": options.dispersion_link}
    data, asked = _read(options), Asked(options.group_effects, options.by)
    source = path if (path := Path(options.data).expanduser()).is_file() else None
    if options.responses:
        names = many.chosen(data, options.responses, partial(as_written, design_text(options)))
        _prepare(options.out, source, options.overwrite)
        extras |= {key: getattr(options, key) for key in ("method", "groups", "strata")}
        fits = fit_many(options.formula, data, names, **extras, n_jobs=options.jobs)
        tables = many.tables(fits, asked)
        text = many.as_json(fits) if options.json else many.as_report(fits, tables)
        _deliver(text, options.out, source, lambda folder: folder.of_many(fits, tables))
        return bool(fits.converged.any())
    model = BetaModel(options.formula, data, **extras)
    _prepare(options.out, source, options.overwrite)
    fit = model.fit(options.method, groups=options.groups, strata=options.strata)
    asked.check(fit)
    run: dict[str, Any] = {"random_seed": options.seed, "progressbar": sys.stderr.isatty()}
    post = model.sample(**run) if options.sample else None
    beside = fit if options.method or post is None else by_likelihood(fit)

    def contents(folder: Any) -> dict[str, bytes]:
        found = folder.of_fit(fit, asked, **run)
        return found | ({} if post is None else folder.of_posterior(post, beside, asked))

    text = as_json(fit, post) if options.json else as_report(fit, post, beside, asked)
    _deliver(text, options.out, source, contents)
    return fit.converged


def _deliver(
    text: str, out: Path | None, source: Path | None, contents: Callable[[Any], Any]
) -> None:
    """`contents` makes the files, with the module that is loaded only for them."""
    failure = _print(text, sys.stdout)
    if out:
        from bayesbetalink.cli import folder

        files = contents(folder)
        with _writing():
            folder.write(out, files, source)
    # A reader such as `head` closes the pipe once it has all that it wants.
    if failure and not isinstance(failure, BrokenPipeError):
        raise StorageError(f"Cannot print the results: {failure.strerror}. Send them elsewhere.")


def _prepare(out: Path | None, source: Path | None, overwrite: bool) -> None:
    """Before the work, which may be long."""
    if out is None:
        return
    from bayesbetalink.cli import folder

    with _writing():
        out.mkdir(parents=True, exist_ok=True)
        earlier = [each.name for each in folder.earlier_files(out, source)]
    if earlier and not overwrite:
        raise StorageError(
            f"{out} holds an earlier run's results ({first_few(earlier, 2)}). Choose another "
            "--out, or pass --overwrite to replace them all."
        )


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {error.filename or 'the output'}: {error.strerror}. Choose another "
            "--out."
        ) from None


def _print(text: str, stream: TextIO) -> OSError | None:
    """Return a failure rather than raise it, so that the work can still be saved."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        with Path(os.devnull).open("w") as sink:  # or Python fails again as it flushes on exit
            os.dup2(sink.fileno(), stream.fileno())
        return error
    return None


def _say(kind: str, message: object) -> None:
    line = with_flags(" ".join(str(message).splitlines()))
    _print(f"bayesbetalink: {kind}: {line}", sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. It exits with 1 if the fit does not converge, and with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal has Greek letters
    options = make_parser().parse_args(arguments)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", BetaLinkWarning)
        try:
            with nullcontext() if sys.stderr.isatty() else Progress(None, "", show=False):
                converged = _run(options)
        except BetaLinkError as error:
            _say("error", error)
            return 2
        except KeyboardInterrupt:
            return 130
    for message in dict.fromkeys(str(each.message) for each in caught):
        _say("warning", message)
    return 0 if converged else 1
