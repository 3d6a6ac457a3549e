"""New rows for a model that was built from arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from . import columns
from .encoders import ArrayEncoder


def as_frame(new: Any, encoders: Sequence[ArrayEncoder], parts: Sequence[int]) -> pd.DataFrame:
    """Named columns for these submodels, from a frame, a matrix or a tuple (X, Z)."""
    needed = {name for part in parts for name in encoders[part].columns}
    is_vector = isinstance(new, pd.Series) and not needed & set(map(str, new.index))
    if not (is_vector or isinstance(new, np.ndarray | list | tuple)):
        frame = columns.as_frame(new)
        for part in parts:
            _check_constants(frame, encoders[part], part)
        return frame
    matrices = list(new) if isinstance(new, tuple) else [new]
    if not 1 <= len(matrices) <= 2:
        raise DataError("A tuple of new rows must be (X, Z). Put the values of one row in a list.")
    if len(matrices) == 1 and 0 not in parts and _is_z(matrices[0], encoders[1]):
        matrices.insert(0, None)
    frames = [_named(each, encoders[i], i) for i, each in enumerate(matrices) if each is not None]
    frame = _joined(*frames) if len(frames) > 1 else frames[0] if frames else pd.DataFrame()
    if not needed <= set(frame):
        raise DataError("This needs both submodels. Pass their matrices as a tuple (X, Z).")
    return frame


def _is_z(matrix: Any, dispersion: ArrayEncoder) -> bool:
    """A lone matrix for the dispersion is its own if it can be, and otherwise X."""
    try:
        _named(matrix, dispersion, 1)
    except DataError:
        return False
    return True


def _named(matrix: Any, encoder: ArrayEncoder, part: int) -> pd.DataFrame:
    labels = list(encoder.labels)
    if sorted(map(str, getattr(matrix, "columns", ()))) == sorted(labels):
        matrix = columns.as_frame(matrix)[labels]
    values = columns.as_floats(matrix, f"The new {'XZ'[part]}")
    values = values.reshape(-1, 1) if values.ndim == len(labels) == 1 else np.atleast_2d(values)
    if values.shape[1:] != (len(labels),):
        raise DataError(
            f"The new {'XZ'[part]} needs the {len(labels)} columns of the old one, not shape "
            f"{values.shape}. Pass both matrices as a tuple (X, Z)."
        )
    frame = pd.DataFrame(values, matrix.index if isinstance(matrix, pd.Series) else None, labels)
    _check_constants(frame, encoder, part)
    return frame[encoder.columns]


def _check_constants(frame: pd.DataFrame, encoder: ArrayEncoder, part: int) -> None:
    for name, value in encoder.constants.items():
        if name in frame and (frame[name].to_numpy() != value).any():
            raise DataError(
                f"Column {name!r} of the new {'XZ'[part]} must be {value:g}, as in the old one."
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
