"""The priors of one grouping factor.

A level's effects are slope·whitening·L·v, with v standard normal. So L, like b, is in logit units
for whitened columns whatever λ is. By default L = diag(s)·C, where CCᵀ has the LKJ distribution.
C comes from partial correlations 2r − 1, whose r are independent betas (Lewandowski et al., 2009).
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesbetalink.bayes.priors.blocks import Block
from bayesbetalink.bayes.priors.defaults import BetaPrior, HalfNormalPrior
from bayesbetalink.bayes.priors.small_matrices import Matrix, product
from bayesbetalink.design.groups import Grouping
from bayesbetalink.links import ops

SD_SCALE, LKJ_SHAPE = 1.5, 2.0


def suffixes(groups: Sequence[Grouping]) -> list[str]:
    """The factors' names as PyMC and netCDF take them, with numbers if that makes two alike."""
    plain = [re.sub(r"\W", "_", each.name) for each in groups]
    return plain if len({*plain}) == len(plain) else [f"{n}_{k}" for k, n in enumerate(plain)]


@dataclass(frozen=True, eq=False)
class FactorPriors:
    grouping: Grouping
    suffix: str
    whitening: np.ndarray
    #: All the user's priors, by name.
    priors: Mapping[str, Any]

    @property
    def sd_labels(self) -> list[str]:
        return [f"sd[{column}|{self.grouping.name}]" for column in self.grouping.labels]

    @cached_property
    def own(self) -> dict[int, Any]:
        """The user's priors of its sds, by column."""
        found = (self.priors.get(label) or self.priors.get("sd") for label in self.sd_labels)
        return {j: prior for j, prior in enumerate(found) if prior is not None}

    @cached_property
    def variables(self) -> list[Block]:
        """s for the other columns, each sd that has a prior of its own, and r. Then comes v."""
        others, block_sizes = len(self.grouping.labels) - len(self.own), self.grouping.block_sizes
        shapes = [
            LKJ_SHAPE + (k - 2 - j) / 2 for k in block_sizes for i in range(k) for j in range(i)
        ]
        blocks = [
            Block(f"s_{self.suffix}", others, HalfNormalPrior(SD_SCALE)),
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
        levels = self.grouping.levels
        if levels.dtype.kind not in "iuf":  # netCDF holds few other things than numbers and text
            parts = zip(*map(levels.get_level_values, range(levels.nlevels)), strict=True)
            levels = [":".join(map(str, each)) for each in parts]
        return dict(zip(self.dims, [list(levels), list(self.grouping.labels)], strict=True))

    def root(self, values: Sequence[Any], slope: Any) -> Matrix:
        """L, from the elements of `variables` and the mean's dη/d logit."""
        size, inverse = len(self.whitening), np.linalg.inv(self.whitening)
        order = [*(j for j in range(size) if j not in self.own), *self.own]
        scales, partials = dict(zip(order, values[:size], strict=True)), iter(values[size:])
        rows = []
        for span in self.grouping.spans:
            columns = range(size)[span]
            # An sd of the user's is that of a column as it stands, so then its block is not turned.
            is_raw = any(j in self.own for j in columns)
            block = []
            for j, row in zip(columns, _correlation_root(len(columns), partials), strict=True):
                unit = slope if j in self.own else np.linalg.norm(inverse[:, j]) if is_raw else 1.0
                block.append([each * scales[j] / unit for each in row] + [0.0] * (size - 1 - j))
            block = product(inverse[span, span].tolist(), block) if is_raw else block
            rows += [[0.0] * span.start + row for row in block]
        return rows

    @property
    def named(self) -> list[tuple[str, Any]]:
        """Its priors, as a summary lists them."""
        found = [(self.sd_labels[j], prior) for j, prior in self.own.items()]
        if len(self.own) < len(self.sd_labels):
            found.append((self.variables[0].name, self.variables[0].prior))
        if max(self.grouping.block_sizes) > 1:
            found.append((f"corr[…|{self.grouping.name}]", f"LKJ({LKJ_SHAPE:g})"))
        return found


def _correlation_root(size: int, partials: Iterator[Any]) -> Iterator[list[Any]]:
    """The rows of a Cholesky factor, up to its diagonal."""
    for i in range(size):
        row, left = [], 1.0
        for r in (next(partials) for _ in range(i)):
            row.append(left * (2 * r - 1))
            left = left * 2 * ops.sqrt(r * (1 - r))
        yield [*row, left]
