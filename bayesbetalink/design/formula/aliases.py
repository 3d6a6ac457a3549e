"""Stand-ins for a formula's columns and strings.

`yield` or `a b` is no name in Python, and formulaic rewrites text that holds quotes, backslashes
or backticks. With both replaced by aliases, what is left is parsed just as it is written.
"""

import ast
import re
from collections.abc import Collection
from typing import NamedTuple

from bayesbetalink.errors import FormulaError, silenced, unknown

_STRING = r"""(?:"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')"""
_TOKEN = re.compile(
    rf"""Q\(\s*(?P<quoted>"[^"]+"|'[^']+')\s*\)
    | (?<!\w)(?i:f|fr|rf){_STRING}
    | (?P<string>(?:(?<!\w)(?i:[rbu]|rb|br))?{_STRING}(?:\s*{_STRING})*+)
    | `(?P<ticked>[^`]+)`
    | (?P<unclosed>["'`])
    | (?<![\w.])(?P<name>[^\W\d][\w.]*)
    | (?<![\w.)\]])(?P<dot>\.)(?![\w.])""",
    re.VERBOSE | re.DOTALL,
)
_ALIAS = re.compile(r"_(column|string)(\d{1,9})_")
_CALL_OR_KEYWORD = re.compile(r"\s*(\(|=(?!=))")


class Aliases(NamedTuple):
    """What each alias stands for."""

    columns: dict[str, str]
    strings: dict[str, str | bytes]
    #: The columns that `.` stands for, if it is there.
    dot: tuple[str, ...] = ()

    def restore(self, text: object) -> str:
        """Put the columns' own names and the strings back."""

        def original(match: re.Match[str]) -> str:
            if match[0] in self.strings:
                return repr(self.strings[match[0]])
            return self.columns.get(match[0], match[0])

        return _ALIAS.sub(original, str(text))

    def columns_in(self, *pieces: object) -> dict[str, str]:
        """The columns in these pieces of the formula, by alias, in the order of first use."""
        found = {match[0]: int(match[2]) for each in pieces for match in _ALIAS.finditer(str(each))}
        ordered = sorted(found, key=found.__getitem__)
        return {alias: self.columns[alias] for alias in ordered if alias in self.columns}

    def __contains__(self, name: object) -> bool:
        return name in self.columns or name in self.strings


def with_aliases(
    text: str, columns: Collection[str], reserved: Collection[str]
) -> tuple[str, Aliases]:
    """The text with aliases. `.` stands for the columns that are not `reserved` or the response."""
    known, used, in_dot = dict.fromkeys(columns), dict[str, str](), list[str]()
    strings: dict[str | bytes, str] = {}
    taken = {*reserved, *map(_column_of, _tokens(text.partition("~")[0]))}

    def rename(name: str) -> str:
        if name not in known:
            raise FormulaError(unknown("column", name, known))
        return used.setdefault(name, f"_column{len(used)}_")

    def substitute(match: re.Match[str]) -> str:
        if match["unclosed"]:
            raise FormulaError(f"Cannot parse {text!r}: a {match[0]} is not closed. Close it.")
        if match["string"]:
            return f" {strings.setdefault(_literal(match[0]), f'_string{len(strings)}_')} "
        if match["dot"]:
            in_dot[:] = [name for name in known if name not in taken]
            return "(" + " + ".join(map(rename, in_dot)) + ")"
        name = _column_of(match)
        if not match["name"]:
            return rename(name) if name else match[0]
        if name in known and not _CALL_OR_KEYWORD.match(text, match.end()):
            return rename(name)
        head, dot, attribute = name.partition(".")
        if dot and head in known and head not in ("np", "contr"):
            return f"{rename(head)}.{attribute}"
        if _ALIAS.search(name):
            raise FormulaError(unknown("column", name, known))
        return name

    aliased = _TOKEN.sub(substitute, text)
    return aliased, Aliases(
        {alias: name for name, alias in used.items()},
        {alias: value for value, alias in strings.items()},
        tuple(in_dot),
    )


def _tokens(text: str) -> list[re.Match[str]]:
    """Up to any unclosed quote, from each of which the search would run to the end."""
    found = []
    for match in _TOKEN.finditer(text):
        if match["unclosed"]:
            break
        found.append(match)
    return found


def _column_of(match: re.Match[str]) -> str:
    return (match["quoted"] or "")[1:-1] or match["ticked"] or match["name"] or ""


def _literal(source: str) -> str | bytes:
    try:
        with silenced():  # of escapes that Python does not know
            return ast.literal_eval(f"({source})")
    except (SyntaxError, ValueError):
        raise FormulaError(f"Cannot parse the string {source}. Write it as in Python.") from None
