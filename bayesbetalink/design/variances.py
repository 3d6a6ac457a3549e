"""Variances that a design cannot tell. A point estimate of one would be arbitrary, or 0.

In the linear model each is a matrix V, of which the data show QVQ, where Q takes out the mean's
columns. These must be linearly independent. None is formed: each is known by UᵀVU, for a few
arbitrary vectors U that Q has been applied to.
"""

from collections.abc import Iterator

import numpy as np

from bayesbetalink.design.design import Design, Predictor
from bayesbetalink.design.random_terms import Groups
from bayesbetalink.design.series import Series
from bayesbetalink.design.source import Source
from bayesbetalink.errors import DataError
from bayesbetalink.families.roles import DISPERSION, MEAN, Role

# A combination of the matrices that keeps less than this share of their size is 0.
_NOTHING = 1e-9
_PRIOR = "or use model.sample(), whose priors place it"


def check_variances(source: Source) -> None:
    design = source.design
    if not design.random_terms and design.predictors[DISPERSION].is_constant:
        return
    inside = design.response.places.inside
    _check_dispersion(source, inside)
    for role in dict.fromkeys(each.role for each in design.groups):
        _check_groups(design.take(inside) if role in design.family.inside_roles else design, role)
    for each in design.smooths:
        own = design.take(inside) if each.role in design.family.inside_roles else design
        Z = own.random_terms[design.random_terms.index(each)].matrix
        if np.abs(_left(Z, own.predictors[each.role].basis.T)).max() < 1e-7:
            raise DataError(
                f"The other terms of the {each.role.name} can take any shape that {each.name} can, "
                f"so its penalty cannot be told. Drop the smooth or those terms, {_PRIOR}."
            )


def _check_dispersion(source: Source, inside: np.ndarray) -> None:
    design = source.design if inside.all() else source.design.take(inside)
    basis = design.predictors[DISPERSION].basis
    if len(basis) <= 1 or (design is source.design and _leaves_every_residual(design)):
        return
    probes = _probes(design, len(basis))
    left = _left(probes, design.predictors[MEAN].basis.T)
    if (lost := _dependence(_of_rows(basis, left), _of_rows(np.abs(basis), probes))).any():
        moves = np.abs(lost @ source.design.predictors[DISPERSION].basis)
        raise DataError(
            f"The dispersion cannot be estimated for {source.name_rows(moves > 1e-5 * moves.max())}"
            ", where the mean's terms leave too few residuals, as when a level has one row or "
            f"only equal ones. Merge levels, drop that term of the dispersion, {_PRIOR}."
        )


def _leaves_every_residual(design: Design) -> bool:
    """With no repeats and every leverage below ½, each row's own variance could be told."""
    X, response = design.predictors[MEAN].basis, design.response
    if response.weights is not None or np.einsum("pn,pn->n", X, X).max() > 0.4 * design.rows:
        return False
    return bool(np.diff(np.sort(response.y)).all())


def _check_groups(design: Design, role: Role) -> None:
    """Outside the mean, what a row varies by is known, and so is not to be told from the groups."""
    X, basis = design.predictors[role].basis.T, design.predictors[DISPERSION].basis
    groups, basis = (
        [each for each in design.groups if each.role is role],
        basis[: None if role is MEAN else 0],
    )
    owners = [g.title for g in groups for _ in g.component_labels]
    probes = _probes(design, len(basis) + len(owners))
    left = _left(probes, X)
    for each in (each for each in groups if not isinstance(each, Series)):
        if np.abs(_left(_within(each, probes), _within(each, X))).max() < 1e-7:
            raise DataError(
                f"The terms and the effects of {each.title!r} are as many as the rows, so they fit "
                "every row, and cannot be told from the beta's own dispersion. Let fewer terms "
                f"vary, {_PRIOR}."
            )
    seen, whole = (
        np.vstack([_of_rows(rows, U), *(_of_groups(each, U) for each in groups)])
        for rows, U in ((basis, left), (np.abs(basis), probes))
    )
    if not (lost := np.abs(_dependence(seen, whole))).any():
        return
    own = lost[len(basis) :] > 1e-5
    names = " and ".join(map(repr, dict.fromkeys(np.array(owners)[own].tolist())))
    if lost[: len(basis)].max(initial=0) > 1e-5:
        why, cure = "cannot be told from the beta's own dispersion", "Let fewer terms vary"
    elif not _dependence(whole, whole).any():
        why = f"is taken up by the {role.name}'s terms"
        cure = "Make a factor a term or a group, not both"
    else:
        why, cure = "has an sd or a correlation too many", "Drop a group term or write || for |"
    raise DataError(f"The variation between the groups of {names} {why}. {cure}, {_PRIOR}.")


def _probes(design: Design, unknowns: int) -> np.ndarray:
    """Columns that look random, but are equal in equal rows: a repeat shows no variation."""
    rng, key = np.random.default_rng(0), design.response.y.copy()
    for each in design.predictors.values():
        key += rng.random(each.size) @ each.basis + (0 if each.offset is None else each.offset)
    for smooth in design.smooths:
        key += smooth.matrix @ rng.random(smooth.size)
    for group in design.groups:
        key += rng.random(len(group.levels))[group.codes] + np.sin(group.matrix).sum(axis=1)
    return np.sin(np.outer(key, rng.uniform(1e3, 2e3, int(np.sqrt(2 * unknowns)) + 3)))


def _left(columns: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Q times the columns. Those of X are about 1 in size, or only rounding."""
    values, axes = np.linalg.eigh(X.T @ X)
    root = axes[:, values > 1e-13 * len(X)] / np.sqrt(values[values > 1e-13 * len(X)])
    for _ in range(2):  # the second pass mends what rounding left of the first
        columns = columns - X @ (root @ (root.T @ (X.T @ columns)))
    return columns


def _whitened(group: Groups) -> Iterator[np.ndarray]:
    for span, structure in group.blocks:
        own = Predictor.build(group.matrix[:, span], group.labels[span], None, None)
        yield group.of_a_level(structure.whitening(own.to_coefficients)).T @ own.matrix.T


def _within(group: Groups, columns: np.ndarray) -> np.ndarray:
    """What each level's own regression leaves of the columns."""
    values, Z = np.linalg.svd(np.vstack(list(_whitened(group))), full_matrices=False)[1:]
    Z = Z[values > 1e-12 * values[0]]
    inverses = np.linalg.pinv(group.sums(Z, Z).T, 1e-13, hermitian=True)
    effects = inverses @ group.sums(Z, columns.T).transpose(2, 0, 1)
    return columns - sum(z[:, None] * effects[group.codes, j] for j, z in enumerate(Z))


def _of_rows(basis: np.ndarray, U: np.ndarray) -> np.ndarray:
    return np.hstack([basis @ (U * u[:, None]) for u in U.T])


def _of_groups(group: Groups, U: np.ndarray) -> np.ndarray:
    """A series' matrices depend on its correlation, and are taken at an ordinary one."""
    found = []
    for structure, Z in zip(group.structures, _whitened(group), strict=True):
        sums = group.sums(Z, U.T)
        for change in structure.directions(np.eye(structure.size)):
            changed = group.changed(structure.start, change, sums)
            found.append(2 * np.tensordot(sums, changed, ([0, 2], [0, 2])).ravel())
    return np.array(found)


def _dependence(seen: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Weights that make the rows of `seen` add up to 0, or zeros. `whole` has them without Q."""
    sizes = np.linalg.norm(whole, axis=1)
    sizes = np.maximum(sizes, 1e-3 * sizes.max())
    turn, values, _ = np.linalg.svd(seen / sizes[:, None], full_matrices=False)
    weights = turn[:, -1] / sizes
    return weights / np.abs(weights).max() * (values[-1] < _NOTHING)
