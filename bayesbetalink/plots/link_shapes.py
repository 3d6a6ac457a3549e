"""The shapes of a link family, and a fitted link against the logit."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.links import Link
from bayesbetalink.links.base import resolve
from bayesbetalink.plots import style

_TYPICAL: dict[str, Sequence[Any]] = {
    "aranda_ordaz": (0, 1, 2, 5, 10),
    "aranda_ordaz_symmetric": (0, 0.39, 0.67, 1),
    "box_cox": (-0.5, 0, 0.5),
    "gosset": (0.5, 1, 3, 30),
    "pregibon": ((0, 0), (0.3, 0), (-0.3, 0), (0, 0.3)),
    "generalized_logit": (0.3, 1, 3, 10),
}


def plot_link_family(
    link: str | Link | type[Link] = "aranda_ordaz",
    values: Sequence[Any] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw μ against η for several values of λ, as in the paper's first figure.

    Examples
    --------
    >>> len(bbl.plot_link_family("aranda_ordaz", [0, 1, 5]).lines)
    3
    """
    link = resolve(link)
    if not link.shapes:
        raise BetaLinkError(
            f"The {link.name} link has no shape to vary. Name a family, such as aranda_ordaz."
        )
    if values is None:
        values = _TYPICAL.get(link.name, [tuple(shape.start for shape in link.shapes)])
    ax = style.axes(ax, "Linear predictor η", "μ")
    eta = np.linspace(-6, 6, 1201)
    looks = zip(
        cycle([style.BLUE, style.INK, style.ORANGE, style.GREEN, style.PINK]),
        cycle(["--", "-", "-.", ":", (0, (6, 1, 1, 1, 1, 1))]),
    )
    for value, (colour, dashes) in zip(values, looks, strict=False):
        lam = tuple(np.atleast_1d(value).tolist())
        nested = "".join(f" ({name})" for name, at in link.nests.items() if tuple(at) == lam)
        label = "λ = " + ", ".join(f"{each:g}" for each in lam) + nested
        ax.plot(eta, link.inverse(eta, *lam), color=colour, linestyle=dashes, label=label)
    ax.set_ylim(-0.02, 1.02)
    return style.legend(ax, loc="upper left")


def fitted(frame: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    symbol = "Mean μ" if frame.index.name == "mu" else "Dispersion σ"
    symbol += " of the values inside the limits" * frame.attrs["inside"]
    ax = style.axes(ax, symbol, "Link, in logit units at the average")
    ax.plot(frame.index, frame["estimate"], color=style.BLUE, label="Fitted link")
    style.band(ax, frame.index, frame, f"{style.level(alpha)} band")
    ax.plot(
        frame.index, frame["logit"], color=style.INK, linestyle="--", linewidth=1, label="Logit"
    )
    ax.locator_params(axis="x", nbins=6)
    # An extreme λ can stretch the band far beyond everything of interest.
    curves = frame[["estimate", "logit"]].to_numpy()
    reach = 0.6 * (np.nanmax(curves) - np.nanmin(curves))
    ax.set_ylim(*np.clip(ax.get_ylim(), np.nanmin(curves) - reach, np.nanmax(curves) + reach))
    return style.legend(ax, loc="upper left")
