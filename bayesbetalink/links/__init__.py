"""Link functions, for NumPy arrays and PyTensor tensors.

A family registers its `name` when its class is defined, so importing it here is all it takes.
"""

from . import ops
from .aranda_ordaz import ArandaOrdaz
from .base import Link, Shape
from .box_cox import BoxCox
from .fixed import Cauchit, CLogLog, Logit, LogLog, LogPrecision, Probit
from .generalized_logit import GeneralizedLogit
from .gosset import Gosset
from .pregibon import Pregibon
from .symmetric import ArandaOrdazSymmetric

__all__ = [
    "ArandaOrdaz",
    "ArandaOrdazSymmetric",
    "BoxCox",
    "CLogLog",
    "Cauchit",
    "GeneralizedLogit",
    "Gosset",
    "Link",
    "LogLog",
    "LogPrecision",
    "Logit",
    "Pregibon",
    "Probit",
    "Shape",
    "ops",
]
