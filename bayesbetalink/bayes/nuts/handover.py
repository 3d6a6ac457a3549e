"""Handing a density to nutpie, which has no public way to take one that is not PyMC's or Stan's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesbetalink.bayes.nuts import kernel
from bayesbetalink.bayes.nuts.density import Rounded

#: A chain's first point, from its seed.
Start = Callable[[int], np.ndarray]


def for_nutpie(density: Rounded, start: Start) -> Any:
    """What `nutpie.sample` takes; the draws are its variable u. Both routes give the same ones."""
    try:
        return _by_address(density, start)
    except (AttributeError, ImportError, TypeError):
        return _through_python(density, start)


def _by_address(density: Rounded, start: Start) -> Any:
    from nutpie import _lib

    size, table, sizes = density.size, density.table.ctypes.data, dict[str, int]()
    # The last argument of each function is what must outlive it.
    logp = _lib.LogpFunc(density.compiled.address, table, density)
    expand = _lib.ExpandFunc(size, size, kernel.keep_draw().address, table, density)
    variables = _lib.PyVariable.new_variables(["u"], ["float64"], [(size,)], sizes, {})
    model = _lib.PyMcModel(logp, expand, variables, size, sizes, {}, start, None)
    return _Addressed(_through_python(density, start), model, _lib.PySampler.from_pymc)


@dataclass(frozen=True)
class _Addressed:
    """A model of nutpie's in all but the way that its sampler is made."""

    described: Any
    model: Any
    make_sampler: Callable[..., Any]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.described, name)

    def _make_sampler(self, settings: Any, _: Any, cores: int, *others: Any) -> Any:
        return self.make_sampler(settings, cores, self.model, *others)


def _through_python(density: Rounded, start: Start) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        density.size,
        lambda: density,
        lambda *_: lambda u: {"u": u},
        [np.dtype(float)],
        [(density.size,)],
        ["u"],
        make_initial_point_fn=start,
    )
