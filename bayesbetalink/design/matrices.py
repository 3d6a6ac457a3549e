"""New rows for a model that was built from arrays."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design import columns
from bayesbetalink.design.encoders import ArrayEncoder
from bayesbetalink.errors import DataError
from bayesbetalink.families.roles import Role


def as_frame(
    new: Any, encoders: Mapping[Role, ArrayEncoder], roles: Sequence[Role]
) -> pd.DataFrame:
    """Named columns for these roles, from a frame, a matrix or a tuple such as (X, Z)."""
    needed = {name for role in roles for name in encoders[role].columns}
    is_vector = isinstance(new, pd.Series) and not needed & set(map(str, new.index))
    if not (is_vector or isinstance(new, np.ndarray | list | tuple)):
        frame = columns.as_frame(new)
        for role in roles:
            _check_constants(frame, encoders[role], role)
        return frame
    matrices = list(new) if isinstance(new, tuple) else [new]
    if not 1 <= len(matrices) <= len(encoders):
        raise DataError("A tuple of new rows must be (X, Z). Put the values of one row in a list.")
    # A lone matrix is that of the first role wanted if it can be, and otherwise X.
    is_own = len(matrices) == 1 and _fits(matrices[0], encoders[roles[0]], roles[0])
    pairs = zip(roles if is_own else encoders, matrices, strict=False)
    frames = [_named(each, encoders[role], role) for role, each in pairs if each is not None]
    frame = reduce(_joined, frames) if frames else pd.DataFrame()
    if not needed <= set(frame):
        raise DataError("This needs both submodels. Pass their matrices as a tuple (X, Z).")
    return frame


def _fits(matrix: Any, encoder: ArrayEncoder, role: Role) -> bool:
    try:
        _named(matrix, encoder, role)
    except DataError:
        return False
    return True


def _named(matrix: Any, encoder: ArrayEncoder, role: Role) -> pd.DataFrame:
    labels = list(encoder.labels)
    if sorted(map(str, getattr(matrix, "columns", ()))) == sorted(labels):
        matrix = columns.as_frame(matrix)[labels]
    values = columns.as_floats(matrix, f"The new {role.matrix}")
    values = values.reshape(-1, 1) if values.ndim == len(labels) == 1 else np.atleast_2d(values)
    if values.shape[1:] != (len(labels),):
        raise DataError(
            f"The new {role.matrix} needs the {len(labels)} columns of the old one, not shape "
            f"{values.shape}. Pass both matrices as a tuple (X, Z)."
        )
    frame = pd.DataFrame(values, matrix.index if isinstance(matrix, pd.Series) else None, labels)
    _check_constants(frame, encoder, role)
    return frame[encoder.columns]


def _check_constants(frame: pd.DataFrame, encoder: ArrayEncoder, role: Role) -> None:
    for name, value in encoder.constants.items():
        if name in frame and (frame[name].to_numpy() != value).any():
            raise DataError(
                f"Column {name!r} of the new {role.matrix} must be {value:g}, as in the old one."
            )


def _joined(mean: pd.DataFrame, dispersion: pd.DataFrame) -> pd.DataFrame:
    if len(mean) != len(dispersion):
        raise DataError(
            f"The new X has {len(mean)} rows and the new Z {len(dispersion)}. Give both the same."
        )
    dispersion = dispersion.set_axis(mean.index)
    for name in mean.columns.intersection(dispersion.columns):
        if not mean[name].equals(dispersion[name]):
            raise DataError(f"The new X and Z differ in their column {name!r}. Make them agree.")
    return mean.assign(**dispersion)
