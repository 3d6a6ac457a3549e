"""Beta regression with estimated link functions, by maximum likelihood and by NUTS.

Importing the package and fitting by maximum likelihood load neither PyMC nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesbetalink import links
from bayesbetalink.errors import (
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
from bayesbetalink.model import BetaModel
from bayesbetalink.readers.datasets import load_data
from bayesbetalink.results.bootstrap import Bootstrap
from bayesbetalink.results.comparison import compare
from bayesbetalink.results.fit import Fit
from bayesbetalink.version import __version__ as __version__

if TYPE_CHECKING:
    from bayesbetalink.bayes.priors.anchors import Anchors
    from bayesbetalink.bayes.priors.prior import Prior
    from bayesbetalink.families.beta.distribution import BetaMuSigma
    from bayesbetalink.families.masses.distributions import InflatedBeta, OrderedBeta
    from bayesbetalink.loading import load
    from bayesbetalink.many_fits import ManyFits, fit_many
    from bayesbetalink.plots.link_shapes import plot_link_family
    from bayesbetalink.readers.read import read_data
    from bayesbetalink.regressor import BetaRegressor
    from bayesbetalink.results.posterior import Posterior


_ON_FIRST_USE = {
    "Anchors": "bayes.priors.anchors",
    "BetaMuSigma": "families.beta.distribution",
    "BetaRegressor": "regressor",
    "InflatedBeta": "families.masses.distributions",
    "ManyFits": "many_fits",
    "OrderedBeta": "families.masses.distributions",
    "Posterior": "results.posterior",
    "Prior": "bayes.priors.prior",
    "fit_many": "many_fits",
    "load": "loading",
    "plot_link_family": "plots.link_shapes",
    "read_data": "readers.read",
}

__all__ = [
    "Anchors",
    "BetaLinkError",
    "BetaLinkWarning",
    "BetaModel",
    "BetaMuSigma",
    "BetaRegressor",
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DomainError",
    "Fit",
    "FormulaError",
    "FormulaWarning",
    "InferenceWarning",
    "InflatedBeta",
    "LinkWarning",
    "ManyFits",
    "OrderedBeta",
    "Posterior",
    "Prior",
    "SamplingWarning",
    "StorageError",
    "compare",
    "fit_many",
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
