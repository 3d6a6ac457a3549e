"""One progress bar for a piece of work and all that it calls, shown once the work proves slow."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from time import monotonic
from typing import Any, Self, TypeVar

S = TypeVar("S")
T = TypeVar("T")
_DELAY = 2.0
_innermost: ContextVar["Progress | None"] = ContextVar("progress", default=None)


class Progress:
    """Work of `total` steps, or of an unknown number. Inside other work, it fills one step of that.

    The outermost says whether there is a bar, and labels it.
    """

    def __init__(self, total: int | None, label: str, show: bool = True) -> None:
        self.total, self.label, self.show, self.done = total, label, show, 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        self._outer, self._start = _innermost.get(), monotonic()
        self._token = _innermost.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _innermost.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    def update(self, steps: int = 1) -> None:
        self.done += steps
        self._report(0.0)

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """The items, each of which is a step."""
        for item in items:
            yield item
            self.update()

    def _report(self, of_step: float) -> None:
        share = min((self.done + of_step) / self.total, 1.0) if self.total else 0.0
        if self._outer is not None:
            self._outer._report(share)
        elif self._bar is not None:
            self._bar.update(max(share - self._bar.n, 0.0))
        elif self.show and monotonic() - self._start > _DELAY:
            from tqdm import tqdm

            form = "{l_bar}{bar}| {remaining} left" if self.total else "{desc}: {elapsed}"
            self._bar = tqdm(
                desc=self.label, total=1, initial=share, bar_format=form, miniters=0, leave=False
            )


def tracked(function: Callable[[S], T], items: Sequence[S], label: str) -> list[T]:
    """The function's result for each item."""
    with Progress(len(items), label) as progress:
        return [function(item) for item in progress.each(items)]


def tick() -> None:
    """Say that work of unknown length goes on."""
    if (progress := _innermost.get()) is not None:
        progress.update(0)
