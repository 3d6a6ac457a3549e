"""The command line's options, and the columns that they name."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import NoReturn

from bayesbetalink.estimands.groups.members import AUTO, CHOICES
from bayesbetalink.links.base import LINKS
from bayesbetalink.readers import datasets
from bayesbetalink.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesbetalink: error: {message}. See --help.\n")


def _name_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def make_parser() -> argparse.ArgumentParser:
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


def design_text(options: argparse.Namespace) -> str:
    """All the text in which a column of the design may be named."""
    keys = "formula", "zero", "one", "weights", "trials", "sampling_weights", "groups", "strata"
    return " ".join([*(str(getattr(options, key) or "") for key in keys), *options.by])


def as_written(terms: str, column: str) -> str | None:
    """A column's name in the terms, where its case may differ."""
    if column.casefold() not in terms.casefold():  # which spares thousands of columns a pattern
        return None
    found = re.findall(rf"(?<!\w){re.escape(column)}(?![\w(])", terms, re.IGNORECASE)
    return column if column in found else next(iter(found), None)
