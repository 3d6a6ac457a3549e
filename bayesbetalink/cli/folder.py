"""The command line's `--out`: tables, figures and saved results in one folder."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesbetalink.cli import factorial
from bayesbetalink.cli.factorial import Asked
from bayesbetalink.errors import BetaLinkError, InferenceWarning, StorageError, warn
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import record_of
from bayesbetalink.storage import files
from bayesbetalink.storage.records import to_bytes
from bayesbetalink.tables import notes_of

if TYPE_CHECKING:
    from bayesbetalink.results.posterior import Posterior

# Every name that this module gives a file.
_OURS = re.compile(
    r"(fit|posterior)(\.bbl|_summary\.(txt|tex|csv)|_(impacts|explained_variance)\.csv"
    r"|_((impact|smooth)_\d+_\w*|link_mean|link_dispersion)\.(png|pdf)"
    r"|_(group_effects_\d+_\w*|means_\d+_\w*|mass_shares)\.(csv|png|pdf))"
    r"|fit_(rows|term_tests|smooths)\.csv|(fit_diagnostics|posterior_envelope)\.(png|pdf)"
    r"|compare_mle\.(csv|png|pdf)|many(\.bbl|_(params|bse|problems|term_tests|impacts)\.csv)"
)


def _encoded(text: str | None, encoding: str = "utf-8") -> bytes:
    return (text or "").encode(encoding, "backslashreplace")  # a name from argv may be no Unicode


def _csv(table: pd.DataFrame) -> bytes:
    """A table with its notes in a last column. A spreadsheet will not run its text."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    frame = pd.DataFrame(table).map(inert).rename(index=inert, columns=inert)
    if notes_of(table):
        frame["notes"] = [inert(" ".join(notes_of(table)))] + [""] * (len(frame) - 1)
    text = frame.rename_axis([inert(name) for name in frame.index.names]).to_csv()
    return _encoded(text, "utf-8-sig")  # Excel needs the BOM


def _pictures(name: str, plot: Callable[[], Any]) -> dict[str, bytes]:
    import matplotlib.pyplot as plt

    figure, pictures = np.ravel(plot())[0].figure, {}
    for suffix in ("png", "pdf"):
        figure.savefig(picture := io.BytesIO(), format=suffix, dpi=200)
        pictures[f"{name}.{suffix}"] = picture.getvalue()
    plt.close(figure)
    return pictures


def _made(
    tables: dict[str, Callable[[], Any]], figures: dict[str, Callable[[], Any]]
) -> dict[str, bytes]:
    """The files that can be made. A warning says what cannot."""
    contents: dict[str, bytes] = {}
    for name, make in (tables | figures).items():
        try:
            contents |= {name: _csv(make())} if name in tables else _pictures(name, make)
        except BetaLinkError as error:
            warn(f"{name} was not written. {error}", InferenceWarning)
    return contents


def _plain(name: str) -> str:
    """A column's name, as part of a file's."""
    return re.sub(r"[^0-9A-Za-z]+", "_", name)[:60]


def _of_result(result: Any, name: str, asked: Asked) -> dict[str, bytes]:
    summary, record = result.summary(), record_of(result)
    source = record.problem.source
    contents = {
        f"{name}.bbl": to_bytes(record),
        f"{name}_summary.txt": _encoded(f"{summary}\n"),
        f"{name}_summary.tex": _encoded(summary.to_latex()),
    }
    tables: dict[str, Callable[[], Any]] = {f"{name}_summary.csv": result.summary}
    figures: dict[str, Callable[[], Any]] = {}
    settable = [*source.mean_columns, *source.grouping_columns]
    for i, column in enumerate(source.mean_columns, 1):
        by = [each for each in asked.by if each != column and each in settable]
        tables[f"{name}_impacts.csv"] = partial(asked.impacts, result)
        figures[f"{name}_impact_{i}_{_plain(column)}"] = partial(
            result.plot_impact, column, group_effects=asked.group_effects, by=by
        )
    for each in factorial.means(result, asked):
        tables[f"{name}_{_plain(each.name)}.csv"] = each.table
        figures[f"{name}_{_plain(each.name)}"] = each.figure
    for i, term in enumerate(source.design.groups, 1):
        tables[f"{name}_explained_variance.csv"] = result.explained_variance
        stem = f"{name}_group_effects_{i}_{_plain(term.prefix + term.name)}"
        tables[f"{stem}.csv"] = partial(result.group_effects, term.name, submodel=term.role.name)
        figures[stem] = partial(result.plot_group_effects, term.name, submodel=term.role.name)
    for i, (name_of, figure) in enumerate(_smooths(result, asked).items(), 1):
        figures[f"{name}_smooth_{i}_{_plain(name_of)}"] = figure
    if record.problem.likelihood.family.masses:
        tables[f"{name}_mass_shares.csv"] = result.mass_shares
        figures[f"{name}_mass_shares"] = result.plot_mass_shares
    for submodel in (s.role.name for s in record.problem.likelihood.submodels if s.free):
        figures[f"{name}_link_{submodel}"] = partial(result.plot_link, submodel)
    return contents | _made(tables, figures)


def _smooths(result: Any, asked: Asked) -> dict[str, Callable[[], Any]]:
    """A figure of each, through what its submodel moves."""
    found: dict[str, Callable[[], Any]] = {}
    for each in (source := record_of(result).problem.source).smooth_encoders:
        role, names = each.fitted.role, [n for n in each.columns if not source.is_factor(n)]
        by = [name for name in each.columns if name not in names]
        draw = partial(result.plot_mean, kind=role.kind, group_effects=asked.group_effects)
        found[f"{each.fitted.prefix}{'_'.join(each.columns)}"] = (
            partial(draw, names, facet=by[0] if by else None)
            if names[1:]
            else partial(draw, *names, by=by)
        )
    return found


def of_fit(fit: Fit, asked: Asked, random_seed: int | None, progressbar: bool) -> dict[str, bytes]:
    def rows() -> pd.DataFrame:
        return fit.predict(interval="delta").assign(
            residual=fit.residuals(), leverage=fit.leverage, cooks_distance=fit.cooks_distance
        )

    figures: dict[str, Callable[[], Any]] = {
        "fit_diagnostics": partial(
            fit.plot_diagnostics, random_seed=random_seed, progressbar=progressbar
        )
    }
    tables: dict[str, Callable[[], Any]] = {"fit_rows.csv": rows}
    if factorial.has_factors(fit):
        tables["fit_term_tests.csv"] = fit.test_terms
    if record_of(fit).likelihood.design.smooths:
        tables["fit_smooths.csv"] = fit.smooths
    return _of_result(fit, "fit", asked) | _made(tables, figures)


def of_posterior(post: Posterior, fit: Fit, asked: Asked) -> dict[str, bytes]:
    tables: dict[str, Callable[[], Any]] = {"compare_mle.csv": partial(post.compare_mle, fit)}
    figures: dict[str, Callable[[], Any]] = {
        "posterior_envelope": post.plot_envelope,
        "compare_mle": partial(post.plot_compare_mle, fit),
    }
    return _of_result(post, "posterior", asked) | _made(tables, figures)


def of_many(fits: Any, tables: dict[str, Callable[[], Any]]) -> dict[str, bytes]:
    return {"many.bbl": to_bytes(record_of(fits))} | _made(tables, {})


def earlier_files(folder: Path, source: Path | None) -> list[Path]:
    """Those that an earlier run left. `source` is the file of data, which is never one."""
    found = sorted(each for each in folder.iterdir() if _OURS.fullmatch(each.name))
    if source is not None and any(each.exists() and each.samefile(source) for each in found):
        raise StorageError(f"{source.name} has the name of an output. Choose another --out.")
    return found


def write(folder: Path, contents: dict[str, bytes], source: Path | None) -> None:
    """In place of any earlier run's files. They hold the data, and so are as private."""
    stale = [each for each in earlier_files(folder, source) if each.name not in contents]
    widest = 0o7777
    if source is not None and os.name == "posix":
        status = source.stat()
        is_our_group = status.st_gid == os.getegid() == folder.stat().st_gid
        group = status.st_mode & 0o070 if is_our_group else (status.st_mode & 0o007) << 3
        # Whoever may read the data may also write, as far as the umask lets them.
        readers = (group | status.st_mode & 0o007) & 0o044
        widest = 0o700 | readers | readers >> 1
    # A folder named ~ is the one that was made, and not the home.
    files.write({folder.absolute() / name: each for name, each in contents.items()}, widest)
    for each in stale:
        each.unlink()
