"""Frames that carry their caveats with them, in a terminal, a notebook and LaTeX."""

import html
import textwrap
from collections.abc import Iterable
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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


def wrap(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in notes]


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
        return "\n".join([pd.DataFrame(self).__repr__(), *wrap(notes_of(self))])

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self)._repr_html_() or ""
        return f'<div class="{NO_MATHS}">{table}</div>{html_paragraphs(notes_of(self))}'

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """As pandas', but with text escaped unless `escape=False`, and the notes beneath."""
        return deliver(pandas_latex(self, options) + latex_paragraphs(notes_of(self)), buf)


def pandas_latex(table: pd.DataFrame, options: dict[str, Any]) -> str:
    """pandas would leave < and Greek as they are, and a leading [ to be read as a length."""
    frame, options = pd.DataFrame(table), dict(options)
    if options.pop("escape", None) is not False:
        texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
        frame = frame.astype(dict.fromkeys(texts, object)).map(_escaped) if texts else frame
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
    table.attrs = {"notes": list(notes), **attrs}
    return table


def also_noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """The frame with these notes after its own."""
    return noted(frame, **frame.attrs | {"notes": [*notes_of(frame), *notes]})


def notes_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.attrs.get("notes", []))
