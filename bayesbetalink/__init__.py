"""Beta regression with estimated link functions, by maximum likelihood and by NUTS.

Importing the package and fitting by maximum likelihood load neither PyMC nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import links
from .data.datasets import load_data
from .errors import (
    BetaLinkError,
    BetaLinkWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DomainError,
    FormulaError,
    FormulaWarning,
    InferenceWarning,
    LinkWarning,
    SamplingWarning,
    StorageError,
)
from .model import BetaModel
from .results.bootstrap import Bootstrap
from .results.comparison import compare
from .results.fit import Fit

if TYPE_CHECKING:
    from .bayes.distribution import BetaMuSigma
    from .bayes.priors import Prior
    from .data.files import read_data
    from .plots.links import plot_link_family
    from .results.posterior import Posterior
    from .storage.results import load

__version__ = "0.1.0"

_ON_FIRST_USE = {
    "BetaMuSigma": "bayes.distribution",
    "Posterior": "results.posterior",
    "Prior": "bayes.priors",
    "load": "storage.results",
    "plot_link_family": "plots.links",
    "read_data": "data.files",
}

__all__ = [
    "BetaLinkError",
    "BetaLinkWarning",
    "BetaModel",
    "BetaMuSigma",
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DomainError",
    "Fit",
    "FormulaError",
    "FormulaWarning",
    "InferenceWarning",
    "LinkWarning",
    "Posterior",
    "Prior",
    "SamplingWarning",
    "StorageError",
    "compare",
    "links",
    "load",
    "load_data",
    "plot_link_family",
    "read_data",
]


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_ON_FIRST_USE[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
