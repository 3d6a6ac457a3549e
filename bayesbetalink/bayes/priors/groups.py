"""The priors of one random term.

A level's effects are slope·whitening·L·v, with v standard normal; in a series, v is the
innovations. So L, like b, is in logit units
for whitened columns whatever λ is. By default L = diag(s)·C, where each covariance structure makes
its share of C from some independent betas, r.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesbetalink.bayes.priors.blocks import Block
from bayesbetalink.bayes.priors.defaults import BetaPrior, HalfNormalPrior
from bayesbetalink.bayes.priors.small_matrices import Matrix, product
from bayesbetalink.design.random_terms import Groups, RandomTerm

# A smooth's sd has so many times the scale of a slope's prior, and a group's has that scale.
_OF_A_SMOOTH = 2


def suffixes(groups: Sequence[RandomTerm]) -> list[str]:
    """The factors' names as PyMC and netCDF take them, with numbers if that makes two alike."""
    plain = [each.prefix + _plain(each) for each in groups]
    return plain if len({*plain}) == len(plain) else [f"{n}_{k}" for k, n in enumerate(plain)]


def _plain(term: RandomTerm) -> str:
    if type(term) is Groups:
        return re.sub(r"\W", "_", term.name)
    return "_".join(re.findall(r"\w+", term.name))


@dataclass(frozen=True, eq=False)
class FactorPriors:
    term: RandomTerm
    suffix: str
    whitening: np.ndarray
    #: All the user's priors, by name.
    priors: Mapping[str, Any]

    @property
    def sd_name(self) -> str:
        return f"{self.term.prefix}sd"

    @property
    def sd_labels(self) -> list[str]:
        return [each for each in self.term.component_labels if each.startswith(f"{self.sd_name}[")]

    @cached_property
    def own(self) -> dict[int, Any]:
        """The user's priors of its sds, by number."""
        found = (
            self.priors.get(label) or self.priors.get(self.sd_name) for label in self.sd_labels
        )
        return {j: prior for j, prior in enumerate(found) if prior is not None}

    @cached_property
    def variables(self) -> list[Block]:
        """s for the other sds, each sd that has a prior of its own, and r. Then comes v."""
        others = len(self.sd_labels) - len(self.own)
        shapes = [a for each in self.term.structures for a in each.prior_shapes]
        scale = self.term.role.slope_sd * (1 if isinstance(self.term, Groups) else _OF_A_SMOOTH)
        blocks = [
            Block(f"s_{self.suffix}", others, HalfNormalPrior(scale)),
            *(Block(f"sd{j}_{self.suffix}", None, prior) for j, prior in self.own.items()),
            Block(f"r_{self.suffix}", len(shapes), BetaPrior(np.array(shapes))),
        ]
        return [each for each in blocks if each.size != 0]

    @property
    def size(self) -> int:
        """The number of elements in `variables`."""
        return sum(block.size or 1 for block in self.variables)

    @property
    def noise_name(self) -> str:
        return f"v_{self.suffix}"

    @property
    def effects_name(self) -> str:
        return f"effects_{self.suffix}"

    @property
    def dims(self) -> tuple[str, str]:
        return f"level_{self.suffix}", f"term_{self.suffix}"

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        labels = [as_coordinate(self.term.levels), list(self.term.labels)]
        return dict(zip(self.dims, labels, strict=True))

    def root(self, values: Sequence[Any], slope: Any) -> Matrix:
        """L, from the elements of `variables` and its submodel's dη/d logit."""
        size, inverse = len(self.whitening), np.linalg.inv(self.whitening)
        order = [*(j for j in range(len(self.sd_labels)) if j not in self.own), *self.own]
        scales, betas = dict(zip(order, values, strict=False)), iter(values[len(order) :])
        rows, first = [], 0
        for span, structure in self.term.blocks:
            sds, first = [first + each for each in structure.sd_of], first + structure.sds
            # An sd of the user's is that of a column as it stands, so then its block is not turned.
            is_raw = any(sd in self.own for sd in sds)
            block, root = [], structure.correlation_root(betas)
            for j, sd, row in zip(range(size)[span], sds, root, strict=True):
                unit = slope if sd in self.own else np.linalg.norm(inverse[:, j]) if is_raw else 1.0
                block.append([each * scales[sd] / unit for each in row] + [0.0] * (size - 1 - j))
            block = product(inverse[span, span].tolist(), block) if is_raw else block
            rows += [[0.0] * span.start + row for row in block]
        return rows

    @property
    def named(self) -> list[tuple[str, Any]]:
        """Its priors, as a summary lists them."""
        found = [(self.sd_labels[j], prior) for j, prior in self.own.items()]
        if len(self.own) < len(self.sd_labels):
            found.append((self.variables[0].name, self.variables[0].prior))
        factor = getattr(self.term, "factor", "")
        own = {(each.symbol, each.prior): None for each in self.term.structures if each.pairs}
        return found + [(f"{self.term.prefix}{symbol}[…|{factor}]", prior) for symbol, prior in own]


def as_coordinate(levels: Any) -> list[Any]:
    """netCDF holds few other things than numbers and text."""
    if levels.dtype.kind in "iuf":
        return list(levels)
    parts = zip(*map(levels.get_level_values, range(levels.nlevels)), strict=True)
    return [":".join(map(str, each)) for each in parts]
