"""A model's log posterior and its gradient, as a function of one vector, compiled once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from bayesbetalink.estimators.bayes.compat import INTERPRETED
from bayesbetalink.estimators.bayes.graph import build_model
from bayesbetalink.estimators.bayes.specification import Specification
from bayesbetalink.precision import in_double


class _Compiled(NamedTuple):
    inputs: list[Any]
    outputs: list[Any]
    compiled: bool
    function: Callable[..., Any]


_CACHE: list[_Compiled] = []
_MOST_CACHED = 32
# The formulas are already in stable form. These would take half the time, and undo some of that.
_NEEDLESS_REWRITES = (
    "local_greedy_distributor",
    "local_mul_canonizer",
    "local_add_canonizer",
    "stabilize",
)


class Density(NamedTuple):
    """`x` holds the free variables end to end, each on the scale that PyMC gives its value."""

    function: Callable[..., Any]
    #: The values of the graph's shared variables, and last the weight of each row.
    data: tuple[np.ndarray, ...]
    #: The shape of each free variable, in the order of x.
    variables: dict[str, tuple[int, ...]]

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.variables.values())

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient, _ = self.function(x, *self.data)
        return float(logp), gradient

    def report(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """`params`, and each free variable on its own scale, for points along the last axis."""
        flat = np.ascontiguousarray(points).reshape(-1, self.size)
        values = np.array([self.function(x, *self.data)[2] for x in flat]).reshape(
            *points.shape[:-1], -1
        )
        stops = np.cumsum([self.size, *(int(np.prod(shape)) for shape in self.variables.values())])
        params, *pieces = np.split(values, stops[:-1], axis=-1)
        pairs = zip(self.variables.items(), pieces, strict=True)
        return params, {
            name: piece.reshape(points.shape[:-1] + shape) for (name, shape), piece in pairs
        }

    @property
    def shapes(self) -> list[int]:
        """Where the shapes lie in x."""
        owners = [
            name for name, shape in self.variables.items() for _ in range(int(np.prod(shape)))
        ]
        return [i for i, name in enumerate(owners) if not name.startswith(("b0_", "b_"))]

    @property
    def weights(self) -> np.ndarray:
        return self.data[-1]

    def reweighted(self, weights: np.ndarray) -> "Density":
        return self._replace(data=(*self.data[:-1], weights))


@in_double()
def density_of(
    specification: Specification,
    *,
    compiled: bool = True,
    on_compile: Callable[[], None] | None = None,
) -> Density:
    """The density of `build_model`. Under flat priors it has no Jacobian term."""
    flat, design = specification.priors is None, specification.likelihood.design
    model = build_model(specification, for_compiling=True)
    sizes = specification.block_sizes
    variables: dict[str, tuple[int, ...]] = {
        rv.name: () if sizes.get(rv.name) is None else (sizes[rv.name] or 0,)
        for rv in model.free_RVs
    }

    weights = pt.dvector("weights")
    *terms, rows = model.logp(
        [*model.free_RVs, *model.potentials, model["y"]], jacobian=not flat, sum=False
    )
    logp = pt.add(*(term.sum() for term in terms), (rows * weights).sum())
    reported = [model[name] for name in specification.reported]
    report = pt.concatenate(
        [pt.atleast_1d(v) for v in model.replace_rvs_by_values([*reported, *model.free_RVs])]
    )

    shared = [v for v in graph_inputs([logp, report]) if isinstance(v, SharedVariable)]
    stand_ins = {v: v.type(name=v.name) for v in shared}
    logp, report = outputs = clone_replace([logp, report], stand_ins)
    inputs = [*model.value_vars, *stand_ins.values(), weights]
    function = _cached(inputs, outputs, compiled)
    if function is None:
        if on_compile is not None:
            on_compile()
        function = _compile(model.value_vars, inputs[len(variables) :], logp, report, compiled)
        _CACHE[:] = [*_CACHE[1 - _MOST_CACHED :], _Compiled(inputs, outputs, compiled, function)]
    edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in variables.values())])
    counts = np.ones(len(design.y)) if design.weights is None else np.array(design.weights)
    return Density(function, (edges, *(v.get_value() for v in shared), counts), variables)


def _cached(inputs: list[Any], outputs: list[Any], compiled: bool) -> Callable[..., Any] | None:
    for entry in _CACHE:
        same_inputs = [v.type for v in entry.inputs] == [v.type for v in inputs]
        if (
            entry.compiled == compiled
            and same_inputs
            and equal_computations(entry.outputs, outputs, entry.inputs, inputs)
        ):
            return entry.function
    return None


def _compile(
    values: list[Any], data: list[Any], logp: Any, report: Any, compiled: bool
) -> Callable[..., Any]:
    x, edges = pt.dvector("x"), pt.lvector("edges")
    gradient = pt.concatenate([pt.atleast_1d(each) for each in pytensor.grad(logp, values)])
    pieces = [
        x[edges[i] : edges[i + 1]] if value.ndim else x[edges[i]] for i, value in enumerate(values)
    ]
    outputs = clone_replace(
        [logp, gradient, report], dict(zip(values, pieces, strict=True)), rebuild_strict=False
    )
    mode = get_mode("NUMBA").excluding(*_NEEDLESS_REWRITES) if compiled else INTERPRETED
    function = pytensor.function([x, edges, *data], outputs, mode=mode, on_unused_input="ignore")
    if not compiled:
        function.trust_input = True
        return np.errstate(all="ignore")(function)
    # The bare numba function has no shared storage, so chains can call it from their threads.
    bare = function.vm.jit_fn
    bare.targetoptions["nogil"] = True
    return bare
