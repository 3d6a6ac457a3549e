"""Building PyTensor graphs in double precision, whatever the user's `floatX`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext


@contextmanager
def in_double() -> Iterator[None]:
    """A context or decorator. Under float32, PyTensor would round our data and our constants."""
    pytensor = sys.modules.get("pytensor")
    with nullcontext() if pytensor is None else pytensor.config.change_flags(floatX="float64"):
        yield
