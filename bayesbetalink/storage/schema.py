"""What a saved result holds, in format 3. msgspec checks each field's type, and we the shapes."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
import pandas as pd

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Record(msgspec.Struct, forbid_unknown_fields=True):
    """A field that is unknown here may change the model, so it is refused and not ignored."""


class Link(Record):
    name: str
    #: Each shape's held value, or None if it is free.
    lam: list[float | None]
    bounds: list[list[float]]
    own_bounds: bool


class Submodel(Record):
    role: str
    #: None for a mass, whose link is not the user's choice.
    link: Link | None
    labels: list[str]
    matrix: np.ndarray
    offset: np.ndarray | None


class Block(Record):
    structure: str
    #: How many columns it covers.
    size: Count


class Basis(Record):
    centre: np.ndarray
    scale: np.ndarray
    knots: np.ndarray
    weights: np.ndarray
    absorbs_link: bool


class RandomTerm(Record):
    kind: Literal["groups", "series", "smooth"]
    submodel: str
    name: str
    #: Each row's level, from 0. The formula's columns give the levels' own labels again.
    codes: np.ndarray | None
    labels: list[str]
    matrix: np.ndarray
    blocks: list[Block]
    #: For a series, the columns that name its levels, and each level's subject and time.
    columns: list[str] | None = None
    subjects: np.ndarray | None = None
    times: np.ndarray | None = None
    basis: Basis | None = None


class Response(Record):
    kind: Literal["proportion", "counts", "intervals"]
    name: str
    #: On the user's scale. Intervals have two columns, unless they have a resolution.
    values: np.ndarray
    weights: np.ndarray | None
    support: list[float]
    boundary: str
    masses: list[str] | None
    #: How many values lay within rounding of a limit, and were put at it. With None, none may be.
    rounded: Count | None
    sampling_weights: np.ndarray | None = None
    trials: np.ndarray | None = None
    #: The column in which new rows give theirs.
    trials_name: str = "trials"
    resolution: float | None = None


class Formula(Record):
    text: str
    #: The terms of the masses.
    others: dict[str, str]
    #: The columns that it uses, and those of them that `.` stands for.
    data: pd.DataFrame
    dot: list[str]
    #: The caller's values that it uses, and the names of those that whoever loads must supply.
    constants: dict[str, Any]
    outside: list[str]
    #: By a factor's label, code that is run in its place.
    meanings: dict[str, str]


class Model(Record):
    #: The labels of all rows given, which of them are used, and how many had missing values.
    rows: pd.Index
    kept: np.ndarray
    missing: Count
    response: Response
    submodels: list[Submodel]
    random_terms: list[RandomTerm]
    formula: Formula | None


class KenwardRoger(Record):
    shares: np.ndarray
    changes: np.ndarray
    errors: np.ndarray
    #: None for no limit.
    most: Annotated[float, msgspec.Meta(gt=0)] | None


class Fit(Record):
    method: Literal["mle", "map", "reml"]
    cov_type: Literal["expected", "observed", "sandwich", "clustered", "laplace"]
    clusters: np.ndarray | None
    #: The summary's lines on the priors of a regularised fit.
    priors: list[str]
    #: The version whose REML and sandwich these are.
    inference: Literal["0.1", "0.2"]
    theta: np.ndarray
    effects: np.ndarray
    root: np.ndarray
    freedom: KenwardRoger | None
    llf: float
    converged: bool
    steps: Count
    cut_short: bool
    capped: bool
    status: list[Literal["interior", "boundary", "runaway", "unidentified", "held"]]
    #: In a survey, each cluster's.
    strata: np.ndarray | None = None
    #: Whether `llf` is corrected for Laplace's error.
    corrected: bool = False


class Anchor(Record):
    value: Annotated[float, msgspec.Meta(gt=0, lt=1)]
    whitening: np.ndarray
    constant: np.ndarray
    labels: list[str]


class Prior(Record):
    on: str
    distribution: str
    parameters: dict[str, Any]


class Settings(Record):
    draws: Count
    tune: Count
    chains: Count
    target_accept: float


class Posterior(Record):
    #: For each submodel, and then each random term.
    anchors: list[Anchor]
    priors: list[Prior]
    settings: Settings
    seed: Count
    params: np.ndarray
    variables: dict[str, np.ndarray]
    #: The variables side by side and unconstrained, in this order, and then each term's noise.
    points: np.ndarray
    order: list[str]
    statistics: dict[str, np.ndarray]


class Many(Record):
    """The fits of many responses. The result's `model` is that of a stand-in for them."""

    names: pd.Index
    #: A row for each response, on the model's kept rows.
    values: np.ndarray
    masses: list[str] | None
    method: Literal["mle", "reml"]
    cov_type: Literal["expected", "observed", "sandwich", "clustered"] | None
    groups: np.ndarray | None
    strata: np.ndarray | None
    max_steps: Count
    #: Each has a row for each response.
    estimates: dict[str, np.ndarray]
    #: `position`, `outcome` and `reason`.
    problems: pd.DataFrame


class Result(Record):
    #: The parameters'.
    labels: list[str] | None
    model: Model
    fit: Fit | None = None
    posterior: Posterior | None = None
    many: Many | None = None


def require(condition: Any, what: str) -> None:
    """Check something that holds for every file that `save` writes."""
    if not condition:
        raise ValueError(f"The file is wrong about {what}.")


def shaped(values: Any, shape: tuple[int, ...], kinds: str) -> np.ndarray:
    """An array whose dtype is of one of NumPy's `kinds`, in this machine's byte order."""
    require(values.shape == shape and values.dtype.kind in kinds, "an array")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def floats(values: Any, shape: tuple[int, ...], *, finite: bool = True) -> np.ndarray:
    values = shaped(values, shape, "f").astype(float, copy=False)
    require(not finite or np.isfinite(values).all(), "an array")
    return values
