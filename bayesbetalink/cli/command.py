"""The command line: fit a beta regression whose links have a shape estimated from the data."""

from __future__ import annotations

import argparse
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TextIO

import pandas as pd

from bayesbetalink.cli import factorial, many
from bayesbetalink.cli.factorial import Asked
from bayesbetalink.digits import as_text
from bayesbetalink.errors import BetaLinkError, BetaLinkWarning, StorageError, first_few, unknown
from bayesbetalink.estimands.groups.members import AUTO, CHOICES
from bayesbetalink.links.base import LINKS
from bayesbetalink.many_fits import fit_many
from bayesbetalink.model import BetaModel
from bayesbetalink.progress import Progress
from bayesbetalink.readers import datasets
from bayesbetalink.results.comparison import by_likelihood
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import record_of
from bayesbetalink.results.summary import Summary
from bayesbetalink.tables import notes_of
from bayesbetalink.version import __version__

if TYPE_CHECKING:
    from bayesbetalink.results.posterior import Posterior

# The library's messages name Python arguments; here the cure is a flag.
_AS_FLAGS = {
    r"support=\((\w+), (\w+)\)": r"--support \1 \2",
    r"\b(boundary|zero|one|decimal|sep|encoding|sheet|header|footer)=('[^']*'|\d+)": r"--\1 \2",
    r"\bmissing=\[([^\]]*)\]": r"--missing \1",
    r"\b(support|zero|one|masses|decimal|sep|encoding|sheet|header|footer|missing)=": r"--\1",
    r"\b(trials|resolution|strata)=": r"--\1",
    r"\bsampling_weights=": "--sampling-weights",
    r"fit\(groups=\)": "--groups",
    r"The table `problems` has": "With --out, many_problems.csv has",
    r"model\.sample\(\)": "--sample",
    r"method='(\w+)'": r"--method \1",
    r"group_effects='(\w+)'": r"--group-effects \1",
    r"Choose other levels with by= or at=, or drop": "Choose subgroups with --by, or drop",
    r"Choose some, as in at=.*, or cut it": "Cut it",
    r"impact\(\), which does not": "the impacts, which do not",
    r"(?<=eport )impact\(\)": "the impacts",
    r" Pass hold_links=True[^.]*\.": " Fix the link with --link or --dispersion-link.",
    r"\bdispersion_link\b": "--dispersion-link",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesbetalink: error: {message}. See --help.\n")


def _name_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayesbetalink",
        description="Beta regression with estimated links.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "data",
        metavar="DATA",
        help="a text, Excel, ods, Stata, SPSS, SAS or Parquet file, or one of: "
        + ", ".join(datasets.NAMES),
    )
    add(
        "formula",
        metavar="FORMULA",
        help="'y ~ terms', 'y ~ terms + (1 | group)' or 'y ~ terms | dispersion terms'",
    )
    add(
        "--responses",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="fit each of these columns, or of those that match a pattern such as 'cg*'; the "
        "formula then starts with ~",
    )
    add("--jobs", type=int, metavar="N", help="processes for --responses, or -1 for one a core")
    add(
        "--link",
        default="aranda_ordaz",
        metavar="L",
        help=f"the mean's link (default: aranda_ordaz); the links are {', '.join(LINKS)}",
    )
    add(
        "--dispersion-link",
        default="aranda_ordaz",
        metavar="L",
        help="the dispersion's link (default: aranda_ordaz)",
    )
    add(
        "--method",
        choices=("reml", "mle", "newton"),
        help="reml, with a weak penalty on each λ (default); or mle or newton for the paper's MLE",
    )
    add(
        "--group-effects",
        default=AUTO,
        choices=(AUTO, *CHOICES),
        help="whose means and impacts: auto or average for the population's (default), estimated "
        "for the fitted groups', or zero for a typical group's",
    )
    add(
        "--by",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="give the means and impacts in each level of these columns",
    )
    add("--weights", metavar="COLUMN", help="how often each row was observed")
    add("--trials", metavar="COLUMN", type=_name_or_number, help="the n of which y is a count")
    add("--resolution", metavar="STEP", type=float, help="the step to which y was rounded")
    add("--sampling-weights", metavar="COLUMN", help="a survey's weights")
    add("--groups", metavar="COLUMN", help="a survey's clusters")
    add("--strata", metavar="COLUMN", help="a survey's strata")
    add(
        "--support",
        nargs=2,
        type=float,
        default=(0.0, 1.0),
        metavar=("LOW", "HIGH"),
        help="the response's scale, such as 0 100",
    )
    add(
        "--boundary",
        default="error",
        metavar="HOW",
        help="ordered or inflated to model exact 0s and 1s, or squeeze to move them inside",
    )
    for name, value in (("zero", 0), ("one", 1)):
        add(
            f"--{name}",
            default="1",
            metavar="TERMS",
            help=f"for inflated: the terms of the mass at {value}",
        )
    add("--masses", nargs="+", metavar="LIMIT", help="zero, one or both (default: those reached)")
    add(
        "--sample",
        action="store_true",
        help="also run NUTS, and print the MLE beside the posterior",
    )
    add("--seed", type=int, help="makes the draws and envelopes repeatable")
    add("--json", action="store_true", help="print one JSON object instead")
    add("--out", type=Path, metavar="DIR", help="write tables, figures and saved results there")
    add("--overwrite", action="store_true", help="replace all that an earlier run left in --out")
    add("--version", action="version", version=f"bayesbetalink {__version__}")
    add = parser.add_argument_group(
        "reading a file (worked out from it when left out)"
    ).add_argument
    add("--sep", help="the character between cells")
    add("--decimal", help="the decimal mark")
    add("--encoding")
    add(
        "--sheet",
        type=_name_or_number,
        help="name, or number from 1",
    )
    add("--header", type=int, metavar="LINE", help="where the column names stand, from 1")
    add("--footer", type=int, metavar="ROWS", help="how many rows at the end are no data")
    add("--codes", dest="labels", action="store_false", help="keep codes that have value labels")
    add("--missing", nargs="*", metavar="WORD", help="the cells that mean missing")
    return parser


def _terms(options: argparse.Namespace) -> str:
    """All the text in which a column of the design may be named."""
    keys = "formula", "zero", "one", "weights", "trials", "sampling_weights", "groups", "strata"
    return " ".join([*(str(getattr(options, key) or "") for key in keys), *options.by])


def _as_written(terms: str, column: str) -> str | None:
    """A column's name in the terms, where its case may differ."""
    if column.casefold() not in terms.casefold():  # which spares thousands of columns a pattern
        return None
    found = re.findall(rf"(?<!\w){re.escape(column)}(?![\w(])", terms, re.IGNORECASE)
    return column if column in found else next(iter(found), None)


def _read(options: argparse.Namespace) -> pd.DataFrame:
    name = options.data
    if name in datasets.NAMES and not Path(name).is_file():
        return datasets.load_data(name)
    if name.isidentifier() and not Path(name).exists():
        raise BetaLinkError(
            f"There is no file {name!r}. {unknown('data set', name, datasets.NAMES)}"
        )
    from bayesbetalink.readers.read import Options, read_table

    has_all = re.search(r"(?<![\w.)\]])\.(?![\w.])", terms := _terms(options))

    def matters(column: str) -> bool:
        is_response = any(many.matches(column, each) for each in options.responses)
        return bool(has_all or is_response or _as_written(terms, column))

    data = read_table(
        name, Options._make(getattr(options, key) for key in Options._fields), matters
    )
    written = {column: _as_written(terms, str(column)) for column in data}
    return data.rename(columns={k: v for k, v in written.items() if v and v not in data})


def _numbers(values: pd.Series) -> dict[str, float | None]:
    return {label: float(v) if math.isfinite(v) else None for label, v in values.items()}


def _as_json(fit: Fit, post: Posterior | None) -> str:
    result: dict[str, Any] = {"params": _numbers(fit.params), "bse": _numbers(fit.bse)}
    result |= {
        "method": record_of(fit).recipe.estimator.method,
        "llf": llf if math.isfinite(llf := record_of(fit).llf) else None,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "link_status": fit.link_status,
    }
    result["notes"] = fit.summary().attrs["notes"]
    if post is not None:
        summary = post.summary()
        result["posterior"] = {name: _numbers(column) for name, column in summary.items()} | {
            "notes": summary.attrs["notes"]
        }
    return json.dumps(result, indent=2, allow_nan=False)


def _titled(title: str, table: pd.DataFrame) -> Summary:
    return Summary.of(as_text(table, missing=""), title, {}, notes_of(table))


def _as_text(fit: Fit, post: Posterior | None, beside: Fit, asked: Asked) -> str:
    def titled(title: str, table: pd.DataFrame) -> Summary:
        by = record_of(fit).recipe.estimator.method.upper()
        return _titled(f"{title} ({by})", table)

    tables = [titled(*each) for each in factorial.tables(fit, asked)]
    if post is None or asked.by:
        with suppress(BetaLinkError):  # if no term has one
            title = "Average impacts on the mean, with 95% intervals"
            tables.append(titled(title, asked.impacts(fit)))
    first = [fit.summary()] if post is None else _side_by_side(beside, post, asked.group_effects)
    return _said_once([*first, *tables])


def _said_once(tables: list[Summary]) -> str:
    """The tables, with each note beneath the first that it concerns."""
    said: set[str] = set()
    for table in tables:
        notes = notes_of(table)
        table.attrs["notes"] = [_with_flags(note) for note in notes if note not in said]
        said.update(notes)
    return "\n\n".join(map(str, tables))


def _side_by_side(fit: Fit, post: Posterior, group_effects: str) -> list[Summary]:
    def shortened(table: Summary, notes: list[str]) -> Summary:
        shown = table[[table.columns[0], "se", "median", "sd", "lower", "upper", "disagree"]]
        return Summary.of(shown, table.attrs["title"], table.attrs["facts"], notes)

    both = post.compare_mle(fit, group_effects=group_effects)
    posterior = "median, sd and the 95% interval from lower to upper are the posterior's."
    first, impacts = shortened(both, [posterior, *notes_of(both)]), both.impacts
    return [first] if impacts.empty else [first, shortened(impacts, notes_of(impacts))]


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
    text, contents, converged = (_of_many if options.responses else _of_one)(
        options, data, asked, extras, partial(_prepare, options.out, source, options.overwrite)
    )
    failure = _print(text, sys.stdout)
    if options.out:
        from bayesbetalink.cli import folder

        files = contents(folder)
        with _writing():
            folder.write(options.out, files, source)
    # A reader such as `head` closes the pipe once it has all that it wants.
    if failure and not isinstance(failure, BrokenPipeError):
        raise StorageError(f"Cannot print the results: {failure.strerror}. Send them elsewhere.")
    return converged


class _Outcome(NamedTuple):
    text: str
    #: Makes the files for --out, given the module that knows how.
    contents: Callable[[Any], dict[str, bytes]]
    converged: bool


def _of_one(
    options: argparse.Namespace, data: pd.DataFrame, asked: Asked, extras: Any, prepare: Any
) -> _Outcome:
    model = BetaModel(options.formula, data, **extras)
    prepare()
    fit = model.fit(options.method, groups=options.groups, strata=options.strata)
    asked.check(fit)
    run: dict[str, Any] = {"random_seed": options.seed, "progressbar": sys.stderr.isatty()}
    post = model.sample(**run) if options.sample else None
    beside = fit if options.method or post is None else by_likelihood(fit)

    def contents(folder: Any) -> dict[str, bytes]:
        found = folder.of_fit(fit, asked, **run)
        return found | ({} if post is None else folder.of_posterior(post, beside, asked))

    text = _as_json(fit, post) if options.json else _as_text(fit, post, beside, asked)
    return _Outcome(text, contents, fit.converged)


def _of_many(
    options: argparse.Namespace, data: pd.DataFrame, asked: Asked, extras: Any, prepare: Any
) -> _Outcome:
    names = many.chosen(data, options.responses, partial(_as_written, _terms(options)))
    prepare()
    extras |= {key: getattr(options, key) for key in ("method", "groups", "strata")}
    fits = fit_many(options.formula, data, names, **extras, n_jobs=options.jobs)
    tables, shown = many.tables(fits, asked), list[Summary]()
    if options.json:
        result: dict[str, Any] = {
            key: {name: _numbers(row) for name, row in getattr(fits, key).iterrows()}
            for key in ("params", "bse")
        }
        result |= {
            "converged": fits.converged.to_dict(),
            "problems": fits.problems.to_dict("index"),
        }
        text = json.dumps(result, indent=2, allow_nan=False)
    else:
        with suppress(BetaLinkError):  # if there is no term, or no fit
            shown = [_titled(*each) for each in many.strongest(tables["many_term_tests.csv"]())]
        text = "\n\n".join(
            filter(None, [repr(fits).strip("<>").removeprefix("ManyFits of "), _said_once(shown)])
        )
    return _Outcome(text, lambda folder: folder.of_many(fits, tables), bool(fits.converged.any()))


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


def _with_flags(message: str) -> str:
    for pattern, flag in _AS_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return message


def _say(kind: str, message: object) -> None:
    line = _with_flags(" ".join(str(message).splitlines()))
    _print(f"bayesbetalink: {kind}: {line}", sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. It exits with 1 if the fit does not converge, and with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal has Greek letters
    options = _parser().parse_args(arguments)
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
