"""All that differs between ArviZ 0.23, which PyMC 5 takes, and ArviZ 1."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr

_LEGACY = az.__version__.startswith("0.")
_ELPD, _P, _POINTWISE = ("elpd_loo", "p_loo", "loo_i") if _LEGACY else ("elpd", "p", "elpd_i")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """What this version of ArviZ takes."""
    return az.InferenceData(**groups) if _LEGACY else xr.DataTree.from_dict(groups)


class Loo(NamedTuple):
    pointwise: np.ndarray
    pareto_k: np.ndarray
    good_k: float
    p: float


def read_loo(loo: Any) -> Loo:
    pointwise = getattr(loo, _POINTWISE).to_numpy()
    return Loo(pointwise, loo.pareto_k.to_numpy(), float(loo.good_k), float(getattr(loo, _P)))


def with_exact_rows(loo: Any, rows: np.ndarray, exact: np.ndarray, sound: np.ndarray) -> Any:
    """ArviZ's result with these rows replaced. The sound ones get k = 0, as in its `reloo`."""
    pointwise, pareto_k = getattr(loo, _POINTWISE).copy(), loo.pareto_k.copy()
    pointwise.values[rows], pareto_k.values[rows[sound]] = exact, 0.0
    elpd = float(pointwise.sum())
    updates = {
        _ELPD: elpd,
        _P: getattr(loo, _P) + getattr(loo, _ELPD) - elpd,
        _POINTWISE: pointwise,
        "se": float(np.sqrt(pointwise.size * pointwise.var())),
        "pareto_k": pareto_k,
        "warning": not sound.all(),
    }
    if _LEGACY:
        merged = dict(loo.items()) | updates
        return type(loo)(data=list(merged.values()), index=list(merged))
    result = copy.copy(loo)
    vars(result).update(updates)
    return result


def saying(loo: Any, notes: list[str]) -> Any:
    """It stays of ArviZ's own class, which `az.compare` and its printing rely on."""
    object.__setattr__(loo, "notes", tuple(notes))  # ArviZ 0's would take it for an item
    return loo


def loo_pit(idata: Any) -> np.ndarray:
    if _LEGACY:
        return np.asarray(az.loo_pit(idata, y="y"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")  # in ArviZ's own code
        return az.loo_pit(idata, var_names=["y"])["y"].to_numpy()
