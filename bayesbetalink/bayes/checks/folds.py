"""Dividing the units that LOO must refit into folds that take little from each other."""

import numpy as np

from bayesbetalink.bayes.checks.left_out import Units

Fold = tuple[int, ...]


def folds_of(units: Units, sources: np.ndarray, most: int) -> list[Fold]:
    """Each unit by itself, or if they are more than `most`, in the fold that it needs least.

    What one row needs of another is their squared cross-leverage, in each submodel and each
    grouping factor. It is large for two rows of a small group or a rare level, so those part.
    """
    if len(sources) <= most:
        return [(source,) for source in sources.tolist()]
    design = units.likelihood.design
    bases = [each.basis / np.sqrt(design.nobs) for each in design.predictors.values()]
    grams = [np.zeros((most, len(each), len(each))) for each in bases]
    sizes = [np.bincount(each.clusters, design.response.weights) for each in design.groups]
    taken = [np.zeros((most, len(each))) for each in sizes]
    folds: list[list[int]] = [[] for _ in range(most)]
    for source in sources.tolist():
        held = units.held_by(source)
        rows = np.flatnonzero(held)
        own = [(each[:, rows] * held[rows]) @ each[:, rows].T for each in bases]
        own += [
            np.bincount(each.clusters[rows], held[rows], len(size)) / size
            for each, size in zip(design.groups, sizes, strict=True)
        ]
        pairs = list(zip([*grams, *taken], own, strict=True))
        overlap = sum(theirs.reshape(most, -1) @ ours.ravel() for theirs, ours in pairs)
        best = int(np.lexsort(([len(each) for each in folds], np.round(overlap, 12)))[0])
        folds[best].append(source)
        for theirs, ours in pairs:
            theirs[best] += ours
    return [tuple(each) for each in folds]
