"""Frames that carry their caveats with them, in a terminal, a notebook and LaTeX."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.digits import as_text, spelled_apart
from bayesbetalink.errors import check_count

WIDTH = 88
# These classes keep a notebook from reading dollar signs as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
_GREEK = {
    "β": "beta", "γ": "gamma", "η": "eta", "λ": "lambda", "μ": "mu", "σ": "sigma", "φ": "phi",
    "χ": "chi", "ℓ": "ell", "·": "cdot", "×": "times", "≤": "leq", "≥": "geq", "±": "pm",
}  # fmt: skip
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in _GREEK.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}", "²": "$^2$", "−": "$-$", "\n": " "}
)


def escape_latex(text: object) -> str:
    return str(text).translate(_LATEX)


def _displayed(table: pd.DataFrame) -> pd.DataFrame:
    """Of a long table pandas shows the ends, so only those are worth putting into text."""
    most = pd.get_option("display.max_rows") or len(table)
    if len(table) <= 2 * most:
        return with_levels_apart(as_text(table))
    ends = as_text(table.iloc[np.r_[:most, -most:0]])
    places = np.r_[:most, np.zeros(len(table) - 2 * most, int), most : 2 * most]
    return ends.iloc[places].set_axis(table.index)


def with_levels_apart(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas would show close numbers in the index as equal, and 0.5 as 0.500000 in LaTeX."""
    for i in range(frame.index.nlevels):
        if (levels := frame.index.unique(i)).dtype.kind == "f":
            names = dict(zip(levels, spelled_apart(levels.tolist()), strict=True))
            frame = frame.rename(index=names, level=i)
    return frame


def wrap(notes: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(note, WIDTH, subsequent_indent="  ", break_on_hyphens=False) for note in notes
    ]


def html_paragraphs(notes: Iterable[str]) -> str:
    opening = f'<p class="{NO_MATHS}" style="max-width:48em;font-size:90%">'
    return "".join(f"{opening}{html.escape(note)}</p>" for note in notes)


def latex_paragraphs(notes: Iterable[str]) -> str:
    return "".join(f"\n{{\\footnotesize {escape_latex(note)}\\par}}\n" for note in notes)


def latex_tabular(header: list[str], rows: list[list[str]]) -> str:
    """A booktabs table of text, which stays text."""
    first, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in [header, *rows])
    opening = r"\begin{tabular}{l" + "r" * (len(header) - 1) + "}"
    closing = [r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join([opening, r"\toprule", first, r"\midrule", *body, *closing])


class Table(pd.DataFrame):
    """A data frame that shows `attrs["notes"]` beneath it, and whose text stays text in LaTeX.

    What is made from it, by rounding or selecting, is one too.
    """

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        return "\n".join([_displayed(self).__repr__(), *wrap(notes_of(self))])

    def _repr_html_(self) -> str:
        table = _displayed(self)._repr_html_() or ""
        return f'<div class="{NO_MATHS}">{table}</div>{html_paragraphs(notes_of(self))}'

    def to_latex(
        self,
        buf: Any = None,
        *,
        digits: int | None = None,
        labels: Mapping[Any, str] | None = None,
        **options: Any,
    ) -> str | None:
        """As pandas', but with text escaped unless `escape=False`, and the notes beneath.

        `digits` is the number of decimals, and `labels` renames rows and columns.
        """
        text = pandas_latex(self, digits, labels or {}, options)
        return deliver(text + latex_paragraphs(notes_of(self)), buf)


def pandas_latex(
    table: pd.DataFrame, digits: int | None, labels: Mapping[Any, str], options: dict[str, Any]
) -> str:
    """pandas would leave < and Greek as they are, and a leading [ to be read as a length."""
    frame, options = pd.DataFrame(table), dict(options)
    if digits is not None:
        check_count("digits", digits, 0)
        options = {"float_format": f"%.{digits}f", "na_rep": ""} | options
    if isinstance(formatters := options.get("formatters") or {}, Mapping):
        own = frame.columns.isin(list(formatters))
        missing, p_alone = options.get("na_rep", ""), "float_format" in options
        texts = as_text(frame, digits, p_alone=p_alone, missing=missing)
        shown = frame if options.get("columns") is None else frame[list(options["columns"])]
        aligned = "".join("l" if dtype.kind == "O" else "r" for dtype in shown.dtypes)
        labelled = "l" * frame.index.nlevels if options.get("index", True) else ""
        options.setdefault("column_format", labelled + aligned)
        frame = frame.copy()
        for j in np.flatnonzero(~own & (texts.dtypes != frame.dtypes)):
            frame.isetitem(j, texts.iloc[:, j].array)
    if labels:
        frame = frame.rename(index=labels, columns=labels)
        frame = frame.rename_axis([labels.get(name, name) for name in frame.index.names])
    frame = with_levels_apart(frame)
    if options.pop("escape", None) is not False:
        words = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
        frame = frame.astype(dict.fromkeys(words, object)).map(_escaped) if words else frame
        frame = frame.set_axis(_escaped_labels(frame.index))
        frame = frame.set_axis(_escaped_labels(frame.columns), axis=1)
        if options.get("columns") is not None:
            options["columns"] = list(map(_escaped, options["columns"]))
        if isinstance(options.get("formatters"), dict):
            options["formatters"] = {_escaped(k): v for k, v in options["formatters"].items()}
    return frame.to_latex(escape=False, **options)


def _escaped(value: Any) -> Any:
    return value if value is None or isinstance(value, Number | np.bool_) else escape_latex(value)


def _escaped_labels(labels: pd.Index) -> pd.Index:
    levels = [
        [_escaped(each) for each in labels.get_level_values(i)] for i in range(labels.nlevels)
    ]
    escaped = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return escaped.set_names([_escaped(name) for name in labels.names])


def deliver(text: str, target: Any) -> str | None:
    """Return the text, or write it to a path or an open file, as pandas' writers do."""
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8")
    return None


def noted(frame: pd.DataFrame, notes: Iterable[str] = (), **attrs: Any) -> pd.DataFrame:
    """The frame as a `Table`, with these notes."""
    table = Table(frame)
    table.attrs = {"notes": list(notes), **_as_json(attrs)}
    return table


def _as_json(value: Any) -> Any:
    """In Python's plain types, since `to_parquet` writes `attrs` as JSON."""
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    if isinstance(value, np.number | np.bool_):
        return value.item()
    is_plain = isinstance(value, str | int | float | list | tuple | None)
    return value if is_plain else str(value)


def also_noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """The frame with these notes after its own."""
    return noted(frame, **frame.attrs | {"notes": [*notes_of(frame), *notes]})


def notes_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.attrs.get("notes", []))
