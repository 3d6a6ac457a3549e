"""The errors and warnings that the package raises, and the wording that they share."""

import difflib
import inspect
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_filters = threading.RLock()
_collected: ContextVar[list[Any] | None] = ContextVar("warnings", default=None)


class BetaLinkError(ValueError):
    """Base of every error that bad input raises."""


class DataError(BetaLinkError):
    """The data cannot be read, or cannot be modelled as they are."""


class FormulaError(BetaLinkError):
    """The formula cannot be parsed or evaluated."""


class DomainError(BetaLinkError):
    """A linear predictor lies where its link has no inverse."""


class StorageError(BetaLinkError):
    """A result cannot be saved or loaded."""


class BetaLinkWarning(UserWarning):
    """Base of every warning."""


class DataWarning(BetaLinkWarning):
    """Rows were left out, or a file was read on an assumption."""


class FormulaWarning(BetaLinkWarning):
    """The formula means something other than it seems to."""


class ConvergenceWarning(BetaLinkWarning):
    """An optimiser stopped short of a maximum."""


class LinkWarning(BetaLinkWarning):
    """The data do not determine a link's shape."""


class InferenceWarning(BetaLinkWarning):
    """A test or an interval cannot be read in the usual way."""


class SamplingWarning(BetaLinkWarning):
    """The draws, or an estimate made from them, are not reliable."""


def warn(message: str, category: type[BetaLinkWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (said := _collected.get()) is not None:
        said.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[BetaLinkWarning]]:
    """Keep our warnings in a list instead. Unlike `catch_warnings`, this is safe among threads."""
    token = _collected.set(said := list[BetaLinkWarning]())
    try:
        yield said
    finally:
        _collected.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Threads that overlapped in `catch_warnings` would leave every later warning ignored."""
    with _filters, warnings.catch_warnings(action="ignore"):
        yield


def count(number: int, noun: str) -> str:
    """Say '1 row' or '3 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def first_few(labels: Collection[Any], most: int = 5) -> str:
    """Say '4, 9, 12', or '1, 2, 3, 4, 5 and 7 more'."""
    shown = ", ".join(str(label) for label, _ in zip(labels, range(most), strict=False))
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def name_rows(labels: Collection[Any], most: int = 5) -> str:
    """Say 'row 4' or 'rows 4, 9, 12', naming only the first few."""
    return f"{'row' if len(labels) == 1 else 'rows'} {first_few(labels, most)}"


def unknown(what: str, name: object, known: Iterable[object], most: int = 15) -> str:
    """Say that a name is unknown, and suggest the nearest known one."""
    names = [str(each) for each in known]
    by_folded = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:most]) + (", ..." if len(names) > most else "")
    return f"Unknown {what} {name!r}.{hint} Choose from: {listed or '(none)'}."


def check_choice(what: str, name: object, known: Iterable[object]) -> None:
    """Raise unless `name` is one of `known`."""
    known = list(known)
    if name not in known:
        raise BetaLinkError(unknown(what, name, known))


def check_count(what: str, value: Any, least: int = 1) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise BetaLinkError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    """Raise unless `alpha` is the tail probability of an interval."""
    if not 0 < alpha < 1:
        raise BetaLinkError(
            f"alpha must lie between 0 and 1, not {alpha!r}. For a 95% interval, pass alpha=0.05."
        )
