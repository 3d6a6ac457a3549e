"""The command line's `--out`: tables, figures and saved results in one folder."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import BetaLinkError, InferenceWarning, warn
from ..results.fit import Fit
from ..tables import notes_of

if TYPE_CHECKING:
    from ..results.posterior import Posterior


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A table with its notes in a last column. A spreadsheet will not run its text."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    frame = pd.DataFrame(table).map(inert).rename(index=inert, columns=inert)
    if notes_of(table):
        frame["notes"] = [inert(" ".join(notes_of(table)))] + [""] * (len(frame) - 1)
    frame.to_csv(
        path, encoding="utf-8-sig", index_label=inert(frame.index.name)
    )  # Excel needs the BOM


def _draw(plot: Callable[[], Any], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(plot())[0].figure
    for suffix in (".png", ".pdf"):
        figure.savefig(f"{path}{suffix}", dpi=200)
    plt.close(figure)


def _write_all(
    folder: Path, tables: dict[str, Callable[[], Any]], figures: dict[str, Callable[[], Any]]
) -> None:
    """Write what can be made, and say what cannot."""
    for name, make in (tables | figures).items():
        try:
            if name in tables:
                write_csv(make(), folder / name)
            else:
                _draw(make, folder / name)
        except BetaLinkError as error:
            warn(f"{name} was not written. {error}", InferenceWarning)


def _write_result(result: Fit | Posterior, name: str, folder: Path) -> None:
    result.save(folder / f"{name}.bbl")
    summary, model = result.summary(), result.model
    (folder / f"{name}_summary.txt").write_text(f"{summary}\n", encoding="utf-8")
    summary.to_latex(folder / f"{name}_summary.tex")
    tables: dict[str, Callable[[], Any]] = {f"{name}_summary.csv": result.summary}
    figures: dict[str, Callable[[], Any]] = {}
    for i, column in enumerate(model._source.encoders[0].columns, 1):
        tables[f"{name}_impacts.csv"] = result.impact
        figures[f"{name}_impact_{i}_{re.sub(r'[^0-9A-Za-z]+', '_', column)[:60]}"] = partial(
            result.plot_impact, column
        )
    for part in (part for part in model._likelihood.submodels if part.free):
        figures[f"{name}_link_{part.name}"] = partial(result.plot_link, part.name)
    _write_all(folder, tables, figures)


def write_fit(fit: Fit, folder: Path, random_seed: int | None) -> None:
    def rows() -> pd.DataFrame:
        return fit.predict(interval="delta").assign(
            residual=fit.residuals(), leverage=fit.leverage, cooks_distance=fit.cooks_distance
        )

    _write_result(fit, "fit", folder)
    tables: dict[str, Callable[[], Any]] = {"fit_rows.csv": rows}
    _write_all(
        folder, tables, {"fit_diagnostics": partial(fit.plot_diagnostics, random_seed=random_seed)}
    )


def write_posterior(post: Posterior, fit: Fit, folder: Path) -> None:
    _write_result(post, "posterior", folder)
    figures: dict[str, Callable[[], Any]] = {
        "posterior_envelope": post.plot_envelope,
        "compare_mle": partial(post.plot_compare_mle, fit),
    }
    _write_all(folder, {"compare_mle.csv": partial(post.compare_mle, fit)}, figures)
