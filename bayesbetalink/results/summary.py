"""The summary of a result: facts, a table and notes, as text, HTML or LaTeX."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.digits import is_pvalue, p_text
from bayesbetalink.errors import check_count
from bayesbetalink.tables import (
    NO_MATHS,
    WIDTH,
    Table,
    deliver,
    escape_latex,
    html_paragraphs,
    latex_paragraphs,
    latex_tabular,
    pandas_latex,
    wrap,
)

_FORMATS = {
    "z": ".2f",
    "t": ".2f",
    "df": ".1f",
    "df_denom": ".1f",
    "r_hat": ".3f",
    "ess_bulk": ".0f",
    "ess_tail": ".0f",
    "shift": ".2f",
    "sd_ratio": ".2f",
}


def _cell(column: str, value: Any, digits: int | None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if pd.isna(value):
        return ""
    if is_pvalue(column):
        return p_text(value, 4 if digits is None else max(digits, 2))
    if isinstance(value, int | np.integer):
        return str(value)
    if digits is not None and not column.startswith(("ess_", "df")):
        return f"{value:.{digits}f}"
    return format(value, _FORMATS.get(column, "#.5g")).rstrip(".")


class Summary(Table):
    """A result's table, which prints with its facts above it and its notes beneath.

    It is a data frame, so `summary.loc["beta[temp]"]` gives unrounded figures.
    """

    @classmethod
    def of(
        cls, frame: pd.DataFrame, title: str, facts: Mapping[str, str], notes: Iterable[str]
    ) -> Self:
        summary = cls(frame)
        summary.attrs = {"title": title, "facts": dict(facts), "notes": list(notes)}
        return summary

    def to_frame(self) -> pd.DataFrame:
        """The table as a plain frame, with the facts and notes in `attrs`."""
        frame = pd.DataFrame(self, copy=True)
        frame.attrs = dict(self.attrs)
        return frame

    def to_latex(
        self,
        buf: Any = None,
        *,
        digits: int | None = None,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str | None:
        """The whole summary for a document that loads booktabs; written to `buf` if given.

        Parameters
        ----------
        digits
            The number of decimals, in place of five significant digits. A p-value that would
            round to 0 is shown as below the least that can be written, such as <0.001.
        labels
            New names for rows and columns, such as `{"beta[temp]": "Temperature", "se": "SE"}`.
        **options
            With any of those of pandas' `to_latex`, pandas formats the table.
        """
        if digits is not None:
            check_count("digits", digits, 0)
        header, *rows = self._cells(digits, labels)
        facts = [f"{name}: {value}" for name, value in self.attrs["facts"].items()]
        title = f"\\textbf{{{escape_latex(self.attrs['title'])}}}\n"
        table = (
            pandas_latex(self, digits, labels or {}, options)
            if options
            else latex_tabular(header, rows)
        )
        notes = latex_paragraphs(self.attrs["notes"])
        return deliver(f"{title}{latex_paragraphs(facts)}\n{table}{notes}", buf)

    def _cells(
        self, digits: int | None = None, labels: Mapping[Any, str] | None = None
    ) -> list[list[str]]:
        def named(label: Any) -> str:
            parts = label if isinstance(label, tuple) else [label]
            return ", ".join(str((labels or {}).get(each, each)) for each in parts)

        header, cell = [str(column) for column in self.columns], partial(_cell, digits=digits)
        rows = self.itertuples(name=None)
        return [
            ["", *map(named, header)],
            *([named(label), *map(cell, header, values)] for label, *values in rows),
        ]

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        header, *rows = (
            "  ".join([label.ljust(first), *map(str.rjust, values, widths)]).rstrip()
            for label, *values in cells
        )
        rule = "-" * (first + sum(widths) + 2 * len(widths))
        indent = max(map(len, self.attrs["facts"]), default=0) + 2
        facts = [
            textwrap.fill(name.ljust(indent) + value, WIDTH, subsequent_indent=" " * indent)
            for name, value in self.attrs["facts"].items()
        ]
        table = [rule, header, rule, *rows, rule]
        return "\n".join([self.attrs["title"], *facts, *table, *wrap(self.attrs["notes"])])

    def _repr_html_(self) -> str:
        def row(values: Iterable[str], tag: str = "td", align: str = "right") -> str:
            label, *rest = map(html.escape, values)
            cells = "".join(f'<{tag} style="text-align:{align}">{value}</{tag}>' for value in rest)
            return f'<tr><th style="text-align:left">{label}</th>{cells}</tr>'

        header, *rows = self._cells()
        facts = "".join(row(pair, align="left") for pair in self.attrs["facts"].items())
        return (
            f'<div class="{NO_MATHS}"><b>{html.escape(self.attrs["title"])}</b>'
            f"<table>{facts}</table><table><thead>{row(header, 'th')}</thead>"
            f"<tbody>{''.join(map(row, rows))}</tbody></table>"
            f"{html_paragraphs(self.attrs['notes'])}</div>"
        )
