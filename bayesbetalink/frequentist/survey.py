"""A survey's design: its clusters and strata, and its degrees of freedom."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.design.source import Source
from bayesbetalink.errors import DataError, first_few, name_rows
from bayesbetalink.likelihood.clusters import Clusters


def clusters_of(source: Source, groups: Any, strata: Any) -> Clusters:
    """Labels may start again in each stratum. Rows that were left out still count as sampled."""
    index, labels = source.all_rows, {}
    for name, given in {"strata": strata, "groups": groups}.items():
        if given is None:
            labels[name] = np.arange(len(index)) * (name == "groups")
        else:
            source.levels_of(name, given, sort=False)  # which no kept row may lack
            labels[name] = source.in_all_rows(name, given).to_numpy()
    order = np.argsort(~source.kept, kind="stable")
    frame = pd.DataFrame(labels).iloc[order].dropna()
    codes = frame.groupby(list(labels), sort=False).ngroup().to_numpy()
    stratum, names = pd.factorize(frame["strata"])
    of_clusters = stratum[np.unique(codes, return_index=True)[1]]
    found = Clusters(codes[: source.design.rows], of_clusters)
    if (is_lonely := np.bincount(of_clusters) < 2).any() and strata is not None:
        rows = index[frame.index[is_lonely[stratum]]]
        lonely = first_few([repr(each) for each in names[is_lonely].tolist()])
        raise DataError(
            f"The stratum {lonely} has one cluster ({name_rows(rows)}), which shows no variance. "
            "Merge it with a similar stratum."
        )
    if found.degrees < 1:
        raise DataError("The rows leave one cluster in each stratum, and so no errors. Use more.")
    return found


class DesignDegrees(NamedTuple):
    """t and F on the number of clusters less that of strata."""

    most: float
    #: The `EffectiveClusters`, which know what rests on one cluster.
    effective: Any

    @property
    def errors(self) -> np.ndarray:
        return self.effective.errors

    def degrees(self, loadings: np.ndarray, rest: Any = 0.0) -> np.ndarray:
        return self.most + 0 * self.effective.degrees(loadings)

    def bounded(self, degrees: np.ndarray) -> np.ndarray:
        return np.clip(degrees, 1.0, self.most)

    def of_test(self, loadings: np.ndarray) -> tuple[float, float]:
        """F's scale and denominator, as Hotelling's T² (Korn & Graubard, 1990)."""
        left = self.most + 1 - loadings.shape[1]
        is_defined = left >= 1 and not np.isnan(self.degrees(loadings)).any()
        return (left / self.most, left) if is_defined else (np.nan, np.nan)

    def pvalue(self, statistic: float, loadings: np.ndarray) -> float:
        """Of Wald's χ²."""
        (scale, degrees), q = self.of_test(loadings), loadings.shape[1]
        return float(special.fdtrc(q, degrees, scale * statistic / q))
