"""Building a `Source` from a formula or from arrays, and refusing what cannot be modelled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesbetalink.design import columns, text_columns
from bayesbetalink.design.design import Design, Predictor, check_enough_rows, frozen
from bayesbetalink.design.encoders import ArrayEncoder, Encoded, Encoder, check_finite
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.design.random_terms import check_groups, check_not_far
from bayesbetalink.design.scale import Scale
from bayesbetalink.design.source import Source
from bayesbetalink.errors import (
    DataError,
    DataWarning,
    FormulaError,
    count,
    name_rows,
    warn,
)
from bayesbetalink.families import Boundary
from bayesbetalink.families.interface import Family
from bayesbetalink.families.roles import DISPERSION, Role

if TYPE_CHECKING:
    from bayesbetalink.design.formula.parsing import ParsedFormula
    from bayesbetalink.design.formula.random_encoder import RandomEncoder
    from bayesbetalink.design.formula.terms import FormulaEncoder


def from_formula(
    text: str,
    others: Mapping[str, str],
    data: Any,
    measurement: Measurement,
    support: Any,
    boundary: Boundary,
    context: Mapping[str, Any],
) -> Source:
    """`others` holds the terms that were given to the masses."""
    from bayesbetalink.design.formula.parsing import check_text, parse

    check_text(text)
    data = columns.as_frame(data).copy()
    formula = parse(text, data, context, measurement.columns, others, {})
    # These refusals are not in `parse` or `from_parsed`, since a saved result must still open.
    if formula.doubts:
        raise FormulaError(" ".join(formula.doubts))
    _check_text(columns.select(data, formula.columns), formula)
    source = from_parsed(formula, data, measurement, support, boundary)
    for encoder in source.encoders.values():
        cast("FormulaEncoder", encoder).check_offsets()
    check_not_far(source.design.groups)
    of_groups = [each.labels for each in source.design.groups]
    for labels in [each.labels for each in source.encoders.values()] + of_groups:
        if labels.count("Intercept") > 1:
            raise FormulaError(
                "A column is named Intercept, as the formula's own constant is. Rename it, or "
                "leave it out."
            )
    return source


def _check_text(raw: pd.DataFrame, formula: ParsedFormula) -> None:
    declared, grouping = formula.declared_factors(), formula.grouping_columns()
    bare = formula.bare_columns()
    for name in (name for name, dtype in raw.dtypes.items() if dtype.kind not in "fiub"):
        column = columns.plain(raw[name].dropna(), is_factor=True)
        if name in bare:
            text_columns.check_not_times(column)
        if column.dtype == object and name not in declared:
            text_columns.check_no_twins(column, name in grouping)
            if name not in grouping:
                text_columns.check_not_numbers(column)


def from_parsed(
    formula: ParsedFormula,
    data: pd.DataFrame,
    measurement: Measurement,
    support: Any,
    boundary: Boundary,
) -> Source:
    from bayesbetalink.design.formula.terms import FormulaEncoder

    raw = columns.select(data, formula.columns)
    measurement = measurement.by_row(data, data.index)
    kept, missing = _keep(raw.isna().to_numpy(), formula.columns, data.index, measurement)
    counts = (measurement := measurement.take(kept)).weights
    frame, formula = _typed(raw[kept], formula), _by_position(formula, data.index, kept)
    response = FormulaEncoder(formula, formula.response, frame, counts)
    (y,) = response.factors.values()
    if y.is_categorical or y.width != 1 + formula.has_interval:
        raise DataError(f"The response {y.label!r} must be one numeric column, not a factor.")
    given, scale = y.plain(y.fitted)[:, slice(2) if formula.has_interval else 0], Scale.of(support)
    values = frozen(scale.snapped(given))
    roles = family_of(boundary, values.ravel(), scale, formula.others).roles
    random_encoders = _random_encoders(formula, roles, frame, counts)
    encoders = [FormulaEncoder(formula, formula.terms_for(r.name), frame, counts) for r in roles]
    ranks = [encoder.least_rank for encoder in encoders]
    check_enough_rows(measurement.nobs(len(frame)), sum(ranks), at_least=True)
    formula.check_width(len(frame), max(ranks))
    encoded = [encoder.learn(dropping=True) for encoder in encoders]
    design = _design(values, y.label, frame.index, scale, boundary, measurement, encoders, encoded)
    design = replace(design, random_terms=tuple(each.fitted for each in random_encoders))
    check_groups(design.groups)
    if design.smooths and design.response.is_survey:
        raise DataError(
            "Under sampling weights there is no likelihood to choose a smooth's penalty. Use a "
            "spline of fixed size, such as bs(x, df=5)."
        )
    if design.groups and design.response.is_survey:
        raise DataError(
            "Group terms would need a weight for each group as well as for each row. Leave them "
            "out, and give the survey's clusters as fit(groups=)."
        )
    return Source(
        design,
        dict(zip(design.predictors, encoders, strict=True)),
        y.label,
        values,
        scale,
        boundary.name,
        data.index,
        kept,
        missing,
        formula,
        data,
        frame,
        random_encoders,
        response,
        rounded=int((values != given).reshape(len(frame), -1).any(axis=1).sum()),
        measurement=measurement,
    )


def _random_encoders(
    formula: ParsedFormula, roles: Sequence[Role], frame: pd.DataFrame, weights: np.ndarray | None
) -> tuple[RandomEncoder, ...]:
    """Each submodel's group terms and series, and then the smooths."""
    from bayesbetalink.design.formula.group_encoder import group_encoders
    from bayesbetalink.design.formula.series_encoder import SeriesEncoder
    from bayesbetalink.design.formula.smooth_encoder import smooth_encoders

    found: list[RandomEncoder] = []
    for role in roles:
        found += group_encoders(formula, role, frame, weights)
        found += [
            SeriesEncoder(role, s, frame, weights)
            for s in dict.fromkeys(formula.series)
            if s.role == role.name
        ]
    return (*found, *(e for role in roles for e in smooth_encoders(formula, role, frame, weights)))


def family_of(boundary: Boundary, values: Any, scale: Scale, with_terms: Iterable[str]) -> Family:
    """The family for this response, which must have a role for whatever was given terms."""
    family = boundary.family(None if values is None else (values - scale.low) / scale.width)
    for name in set(with_terms) - {role.name for role in family.roles}:
        limit = scale.low if name == "zero" else scale.high
        why = f"no response is {limit:g}" if boundary.masses is None else "masses= leaves it out"
        raise DataError(
            f"{name}= has terms, but the model has no such mass, because {why}. Leave {name}= out, "
            "or declare the mass with masses=."
        )
    return family


def _by_position(formula: ParsedFormula, index: pd.Index, kept: np.ndarray) -> ParsedFormula:
    """The caller's series of these rows, numbered as the columns will be, so that they align."""
    aligned = {
        name: value[kept].reset_index(drop=True)
        for name, value in formula.context.items()
        if isinstance(value, pd.Series | pd.DataFrame) and value.index.equals(index)
    }
    return replace(formula, context=formula.context | aligned)


def _typed(raw: pd.DataFrame, formula: ParsedFormula) -> pd.DataFrame:
    declared, bare = set(formula.declared_factors()), set(formula.bare_columns())
    responses, typed = formula.columns_in(formula.response), {}
    grouping = set(formula.grouping_columns())
    for name in raw.columns:
        column = columns.plain(raw[name], name in declared | grouping)
        typed[name] = column.reset_index(drop=True)
        if column.dtype.kind == "f":
            check_finite(column.to_numpy()[:, None], [name], raw.index)
        is_factor = name in declared or (column.dtype.kind == "O" and name in bare)
        if name in responses and column.dtype.kind == "O" and is_factor:
            raise DataError(
                f"The response {name!r} is not numeric: it holds values such as "
                f"{column.iloc[0]!r}. Choose a column of rates or proportions."
            )
        if is_factor and column.nunique() == 1:
            raise DataError(
                f"Factor {name!r} has the one level {column.iloc[0]!r}. Remove it from the formula."
            )
    return pd.DataFrame(typed, pd.RangeIndex(len(raw))).set_axis(raw.index)


def from_arrays(
    y: Any, matrices: Mapping[str, Any], measurement: Measurement, support: Any, boundary: Boundary
) -> Source:
    """`matrices` holds one by the name of each role that is not constant."""
    named = [_named_matrix(matrices["mean"], "x")]
    size, name = len(named[0][0]), str(getattr(y, "name", None) or "y")
    # Any mass may have a matrix. Which of them the model has is known once the rows are.
    roles = boundary._replace(masses=None).family(None).roles
    named += [
        _named_matrix(matrices.get(role.name, np.ones((size, 1))), role.matrix.lower())
        for role in roles[1:]
    ]
    blocks = [matrix for matrix, _ in named]
    values = np.full(size, np.nan) if y is None else _named_matrix(y, "y")[0]
    if values.size != size or any(len(each) != size for each in (values, *blocks)):
        raise DataError(
            f"y must be one column, with as many rows as X and Z, but the shapes are "
            f"{np.shape(y)}, {' and '.join(str(each.shape) for each in blocks)}."
        )
    values, index = values.ravel(), _shared_index([y, *matrices.values()], size)
    measurement = measurement.by_row(None, index)
    checked = blocks if y is None else [*blocks, values[:, None]]
    names = [*(label for _, labels in named for label in labels), *[name] * (y is not None)]
    complete = all(np.isfinite(block).all() for block in checked)
    gaps = np.empty((size, 0), bool) if complete else np.hstack([np.isnan(b) for b in checked])
    kept, missing = _keep(gaps, names, index, measurement)
    rows, measurement = index, measurement.take(kept)
    if not (complete and kept.all()):
        blocks, values, rows = [block[kept] for block in blocks], values[kept], index[kept]
        check_finite(np.hstack([block[kept] for block in checked]), names, rows)
    scale = Scale.of(support)
    given, values = values, scale.snapped(values)
    family = family_of(boundary, None if y is None else values, scale, matrices)
    places = [roles.index(role) for role in family.roles]
    encoders = [_array_encoder(blocks[k], named[k][1]) for k in places]
    blocks = [blocks[k] for k in places]
    _check_shared_names(encoders, blocks)
    encoded = [Encoded(block, None) for block in blocks]
    design = _design(values, name, rows, scale, boundary, measurement, encoders, encoded)
    by_role = dict(zip(family.roles, encoders, strict=True))
    source = Source(design, by_role, name, values, scale, boundary.name, index, kept, missing)
    rounded = 0 if y is None else int((values != given).sum())
    return replace(source, rounded=rounded, measurement=measurement)


def _shared_index(arrays: Sequence[Any], size: int) -> pd.Index:
    indexes = [each.index for each in arrays if isinstance(each, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise DataError(
            "y, X and Z have different indexes. Align them, or pass NumPy arrays to match by "
            "position."
        )
    return indexes[0] if indexes else pd.RangeIndex(size)


def _check_shared_names(encoders: Sequence[ArrayEncoder], blocks: Sequence[np.ndarray]) -> None:
    for (ours, a), (theirs, b) in combinations(zip(encoders, blocks, strict=True), 2):
        for name in set(ours.columns) & set(theirs.columns):
            if (a[:, ours.labels.index(name)] != b[:, theirs.labels.index(name)]).any():
                raise DataError(
                    f"X and Z each have a column {name!r}, with different values. Rename one."
                )


def _named_matrix(values: Any, prefix: str) -> tuple[np.ndarray, list[str]]:
    """A read-only matrix, and the names that it came with or x0, x1, ..."""
    matrix = columns.as_floats(values, prefix if prefix == "y" else prefix.upper())
    if matrix.ndim > 2:
        raise DataError(f"{prefix.upper()} must have rows and columns, not shape {matrix.shape}.")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    matrix.flags.writeable = False
    if hasattr(values, "columns"):
        labels = [str(name) for name in values.columns]
        if len(set(labels)) < len(labels):
            raise DataError(f"The columns of {prefix.upper()} need different names, not {labels}.")
        return matrix, labels
    labels = [f"{prefix}{j}" for j in range(matrix.shape[1])]
    first = [] if prefix == "y" or not len(matrix) else matrix[0].tolist()
    ones = [j for j, value in enumerate(first) if value == 1 and (matrix[:, j] == 1).all()]
    if ones:
        labels[ones[0]] = "Intercept"
    return matrix, labels


def _array_encoder(matrix: np.ndarray, labels: list[str]) -> ArrayEncoder:
    first, last = matrix[0].tolist(), matrix[-1].tolist()
    constants = {
        label: first[j]
        for j, label in enumerate(labels)
        if first[j] == last[j] and (matrix[:, j] == first[j]).all()
    }
    return ArrayEncoder(tuple(labels), constants)


def _keep(
    gaps: np.ndarray, names: Sequence[str], index: pd.Index, measurement: Measurement
) -> tuple[np.ndarray, int]:
    """Which rows to use, and how many were incomplete."""
    counts = measurement.either_weights
    if measurement.trials is not None:
        names = [*names[: gaps.shape[1]], measurement.trials_name]
        gaps = np.column_stack([gaps, np.isnan(measurement.trials)])
    incomplete = gaps.any(axis=1) | (counts is not None and np.isnan(counts))
    kept = ~incomplete if counts is None else ~incomplete & (counts > 0)
    where = ""
    if incomplete.any():
        culprits = dict.fromkeys(n for n, gap in zip(names, gaps.any(axis=0), strict=False) if gap)
        where = f"missing values in {', '.join(map(repr, culprits)) or 'the weights'}"
    if not kept.any():
        raise DataError(
            f"No rows are left to model{': all have ' + where if where else ''}. Check the data."
        )
    if where:
        warn(
            f"Left out {count(int(incomplete.sum()), 'row')} with {where} "
            f"({name_rows(index[incomplete])}). To keep them, fill in the values.",
            DataWarning,
        )
    return kept, int(incomplete.sum())


def _design(
    values: np.ndarray,
    name: str,
    index: pd.Index,
    scale: Scale,
    boundary: Boundary,
    measurement: Measurement,
    encoders: Sequence[Encoder],
    encoded: Sequence[Encoded],
) -> Design:
    check_enough_rows(
        measurement.nobs(len(index)), sum(len(encoder.labels) for encoder in encoders)
    )
    response = measurement.response(values, name, index, scale, boundary)
    family, weights, predictors = response.family, response.weights, {}
    for role, encoder, (matrix, offset) in zip(family.roles, encoders, encoded, strict=True):
        if not encoder.labels and (role is not DISPERSION or offset is None):
            raise FormulaError(
                f"The {role.name} submodel has no coefficients. Write 1 for a constant."
            )
        matrix.flags.writeable = False
        predictors[role] = Predictor.build(matrix, encoder.labels, offset, weights, role.name)
    return Design(response, predictors)
