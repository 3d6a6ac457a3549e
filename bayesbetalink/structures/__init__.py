"""Covariance structures of random terms."""

from bayesbetalink.structures.interface import Structure
from bayesbetalink.structures.unstructured import Unstructured

#: Those of group terms, by the name that a saved file holds.
STRUCTURES: dict[str, type[Structure]] = {each.name: each for each in (Unstructured,)}
