"""The summary of a result: facts, a table and notes, as text, HTML or LaTeX."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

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
    "r_hat": ".3f",
    "ess_bulk": ".0f",
    "ess_tail": ".0f",
    "shift": ".2f",
    "sd_ratio": ".2f",
}


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if pd.isna(value):
        return ""
    if column == "pvalue":
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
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

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """The whole summary for a document that loads booktabs; written to `buf` if given.

        With any of the options of pandas' `to_latex`, pandas formats the table.
        """
        header, *rows = self._cells()
        facts = [f"{name}: {value}" for name, value in self.attrs["facts"].items()]
        title = f"\\textbf{{{escape_latex(self.attrs['title'])}}}\n"
        table = pandas_latex(self, options) if options else latex_tabular(header, rows)
        notes = latex_paragraphs(self.attrs["notes"])
        return deliver(f"{title}{latex_paragraphs(facts)}\n{table}{notes}", buf)

    def _cells(self) -> list[list[str]]:
        header = [str(column) for column in self.columns]
        rows = self.itertuples(name=None)
        return [
            ["", *header],
            *([str(label), *map(_cell, header, values)] for label, *values in rows),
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
