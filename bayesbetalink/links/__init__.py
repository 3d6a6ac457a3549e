"""Link functions, for NumPy arrays and PyTensor tensors.

A family registers its `name` when its class is defined, so importing it here is all it takes.
"""

from bayesbetalink.links import ops
from bayesbetalink.links.aranda_ordaz import ArandaOrdaz
from bayesbetalink.links.base import Link, Shape
from bayesbetalink.links.box_cox import BoxCox
from bayesbetalink.links.fixed import Cauchit, CLogLog, Log, Logit, LogLog, LogPrecision, Probit
from bayesbetalink.links.generalized_logit import GeneralizedLogit
from bayesbetalink.links.gosset import Gosset
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.links.pregibon import Pregibon
from bayesbetalink.links.symmetric import ArandaOrdazSymmetric

__all__ = [
    "ArandaOrdaz",
    "ArandaOrdazSymmetric",
    "BoxCox",
    "CLogLog",
    "Cauchit",
    "GeneralizedLogit",
    "Gosset",
    "Link",
    "Log",
    "LogLog",
    "LogPrecision",
    "Logit",
    "Penalty",
    "Pregibon",
    "Probit",
    "Shape",
    "ops",
]
