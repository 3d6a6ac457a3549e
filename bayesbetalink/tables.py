"""Frames that carry their caveats with them, in a terminal, a notebook and LaTeX."""

import html
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

WIDTH = 88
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
    # The classes keep a notebook from reading dollar signs as mathematics.
    opening = '<p class="tex2jax_ignore mathjax_ignore" style="max-width:48em;font-size:90%">'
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
    """A data frame that shows `attrs["notes"]` beneath it."""

    def __repr__(self) -> str:
        return "\n".join([pd.DataFrame(self).__repr__(), *wrap(notes_of(self))])

    def _repr_html_(self) -> str:
        return (pd.DataFrame(self)._repr_html_() or "") + html_paragraphs(notes_of(self))

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """As pandas', but with text escaped by default, and the notes beneath."""
        table = pd.DataFrame(self).to_latex(**{"escape": True} | options)
        return deliver(table + latex_paragraphs(notes_of(self)), buf)


def deliver(text: str, target: Any) -> str | None:
    """Return the text, or write it to a path or an open file, as pandas' writers do."""
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8")
    return None


def noted(frame: pd.DataFrame, notes: Iterable[str], **attrs: Any) -> pd.DataFrame:
    """The frame with these notes attached; a plain one if there is nothing to show."""
    notes = list(notes)
    result = Table(frame) if notes else frame
    result.attrs = {"notes": notes, **attrs}
    return result


def notes_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.attrs.get("notes", []))
