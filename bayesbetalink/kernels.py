"""Loops over rows that numba compiles, once there is enough work to repay loading it.

Importing numba takes longer than a small fit does in plain Python, so each process starts by
interpreting its kernels. Both ways do the same arithmetic in the same order, and so give the same
bits: keep `fastmath` and NumPy's own log and exp out of a kernel.
"""

import pickle
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

# Counted in elements of the kernels' array arguments; about as long as numba takes to load.
_work_before_compiling = 300_000


def mending_cache(function: Callable[..., Any], work: Callable[[], Any]) -> Any:
    """Do what compiles a function, and again if numba's cache of it proves to be damaged."""
    try:
        return work()
    except (EOFError, pickle.UnpicklingError):
        import numba

        numba.njit(function, cache=True).recompile()  # which empties the cache
        return work()


@cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(error_model="numpy")(helper)


class Kernel:
    """A loop that fills its array arguments. `helpers` are the functions that it calls.

    `cost` is its work on an element, in units of the beta density's.
    """

    def __init__(
        self, loop: Callable[..., None], *helpers: Callable[..., Any], cost: int = 1
    ) -> None:
        self.loop, self.helpers, self.cost = loop, helpers, cost

    @cached_property
    def compiled(self) -> Callable[..., None]:
        import numba

        for helper in self.helpers:
            _register(helper)
        try:
            return numba.njit(self.loop, cache=True, nogil=True, error_model="numpy")
        except RuntimeError:  # there is nowhere to write the cache
            return numba.njit(self.loop, nogil=True, error_model="numpy")

    def __call__(self, *arguments: Any) -> None:
        global _work_before_compiling
        if _work_before_compiling > 0:
            _work_before_compiling -= self.cost * sum(map(np.size, arguments))
        if _work_before_compiling <= 0:
            mending_cache(self.loop, lambda: self.compiled(*arguments))
            return
        with np.errstate(all="ignore"):
            self.loop(*arguments)
