"""Figures by subgroup, tables for a manuscript, and the command line."""

import re

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from maketables import ETable
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink.cli import main


def legend(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


def series(ax):
    return [each for each in ax.lines if each.get_label() in legend(ax)]


def test_each_level_has_a_colour_and_an_entry(factorial):
    for plot, table in (("plot_mean", "mean_curve"), ("plot_impact", "impact")):
        for name in ("x", "b"):
            own = "means" if (table, name) == ("mean_curve", "b") else table
            ax, frame = (getattr(factorial, each)(name, by="a") for each in (plot, own))
            assert legend(ax)[:4] == ["a = p", "a = q", "a = r", "95% interval"]
            assert len({each.get_color() for each in series(ax)}) == 3
            assert_allclose([*np.ravel([e.get_ydata() for e in series(ax)])], frame["estimate"])
    ax = factorial.plot_impact("x", average=True, by="a")
    averages = factorial.impact("x", average=True, by="a")["estimate"]
    assert_allclose(np.ravel([each.get_ydata() for each in series(ax)]), averages)


def test_two_calls_share_an_axes(factorial, logit):
    ax = logit("y ~ a").plot_mean("a", at={"a": ["r", "p"]})
    logit("y ~ a | b").plot_mean("a", ax=ax)
    first, second = series(ax)
    assert legend(ax) == ["Mean", "Mean (2)", "95% interval", "Data"]
    assert first.get_color() != second.get_color()
    assert [each.get_text() for each in ax.get_xticklabels()] == ["r", "p", "q"]
    assert_allclose([*first.get_xdata(), *second.get_xdata()], [-0.15, 0.85, 1.15, 2.15, 0.15])
    bars = [segment[:, 0].mean() for each in ax.collections[:1] for segment in each.get_segments()]
    assert_allclose(bars, first.get_xdata())
    ax = plt.subplots()[1]
    for b in "uv":
        factorial.plot_mean("x", at={"b": b}, label=f"_{b}$", ax=ax)
    assert legend(ax) == [r"_u\$", r"_v\$", "95% interval", "Data"]
    (caption,) = ax.texts
    assert re.fullmatch(r".*b = u.*\n.*b = v.*", caption.get_text())
    assert len(ax.collections) == 3  # two bands, and the data once


def test_a_figure_says_whose_mean_it_is(logit):
    fit = logit("y ~ x + (1 | s)")
    assert legend(fit.plot_mean("x"))[0] == "Mean averaged over groups"
    assert legend(fit.plot_impact("x", group_effects="zero"))[0] == "Impact for a typical group"


def test_residuals_against_anything(factorial, trial):
    for against, x in {
        "fitted": factorial.predict()["estimate"],
        "x": trial.x,
        "s": trial.s,
    }.items():
        points = factorial.plot_residuals(against, kind="quantile").collections[0].get_offsets()
        assert_allclose(points, np.c_[x, factorial.residuals("quantile")])
    ax = factorial.plot_diagnostics(against="a", n=2, progressbar=False)[0, 0]
    assert_allclose(ax.lines[0].get_ydata(), factorial.residuals().groupby(trial.a).mean())
    with pytest.raises(bbl.DataError, match="Unknown column 'xx'"):
        factorial.plot_residuals("xx")


def test_fits_side_by_side(fit, batches, post, logit, tmp_path):
    table = ETable([fit, batches, post], labels={"temp": "Temperature"}, coef_fmt="b:.5f*")
    rows = table.df.droplevel(0)
    assert list(rows.loc["Temperature"][:2]) == [
        f"{f.params['beta[temp]']:.5f}***" for f in (fit, batches)
    ]
    assert rows.loc["Temperature"].iloc[2] == f"{post.draws['beta[temp]'].median():.5f}"
    assert list(rows.loc["(mean link) lambda"][:2]) == [f"{fit.params['lambda_mu']:.5f}", ""]
    assert list(rows.loc["Log-likelihood"]) == [f"{fit.llf:.3f}", f"{batches.llf:.3f}", "-"]
    assert list(rows.index[:2]) == ["(Intercept)", "batch=2"]
    table.save("docx", str(tmp_path / "table.docx"))
    cells = [
        cell.text
        for row in docx.Document(tmp_path / "table.docx").tables[0].rows
        for cell in row.cells
    ]
    assert "Temperature" in cells
    assert "Temperature" in table.make("html")
    grouped = logit("ends ~ x + (1 | s)", boundary="ordered")
    assert {"(cut) zero", "sd(Intercept by s)", "Groups"} <= set(
        ETable([grouped]).df.droplevel(0).index
    )


def test_a_fit_in_doubt_says_so_in_the_table(trial):
    fit = bbl.BetaModel("y ~ a", trial).fit("mle")
    assert ETable([fit]).df.droplevel(0).loc["Caveat"].item() == "lambda unidentified"


def test_users_text_stays_text_in_maketables(logit, trial):
    levels = {"p": "5%", "q": r"a_b & \input{c}", "r": "x<script>#$^~"}
    data = trial.assign(dose_mg=trial.x, y_1=trial.y, the_arm=trial.a.map(levels), my_site=trial.s)
    fit = logit("y_1 ~ dose_mg * the_arm + I(dose_mg**2) + (1 | my_site) | dose_mg", data)
    table = ETable([fit])
    labels = [*table.df.index.get_level_values(-1), *table.df.columns[0], *table.df.iloc[:, 0]]
    assert not set("".join(labels)) & set("_%&#$^~{}\\")
    assert "<script>" not in table.make("html")
    assert "Dose" in ETable([fit], labels={"dose_mg": "Dose"}).df.index.get_level_values(-1)


def test_digits_and_labels(batches):
    text = batches.summary().to_latex(digits=3, labels={"beta[temp]": "Temp_F", "se": "SE"})
    assert r"Temp\_F & 0.011 & 0.000 & 26.577 & \textless{}0.001 & 0.010 & 0.012 \\" in text
    assert "& SE &" in text
    contrasts = batches.contrasts("batch", over="balanced").to_latex(
        digits=2, labels={"1 - 3": "First", "pvalue": "p"}
    )
    assert re.search(r"First & 0.03 & 0.02 & -0.03 & 0.09 & 0.80 \\\\", contrasts)
    with pytest.raises(bbl.BetaLinkError, match="digits"):
        batches.summary().to_latex(digits=-1)


def test_no_p_value_prints_as_zero(batches):
    tables = (
        batches.summary(),
        batches.test_terms(),
        batches.test("beta[temp]"),
        batches.impact(pvalues=True),
    )
    for table in (*tables, tables[0][["estimate", "pvalue"]]):
        for text in (
            str(table),
            table._repr_html_(),
            table.to_latex(),
            table.to_latex(index=False),
        ):
            assert "0.0001" in text
            assert not re.search(r"0\.000000\b", text)
    rounded = batches.test_terms().assign(pvalue=0.0004).round(3)
    assert "<0.001" in str(rounded)


def test_digits_follow_the_errors_and_no_p_value_is_1(trial):
    fit = bbl.BetaModel("y ~ a + x", trial, "logit").fit()
    means, contrasts = fit.means("a"), fit.contrasts("a").assign(pvalue=1 - 1e-9)
    row = means.iloc[0]
    shown = [f"{row[name]:.3f}" for name in means.columns[:4]] + [f"{row['df']:.0f}"]
    assert str(means).splitlines()[2].split()[1:] == shown
    assert " & ".join(shown) in means.to_latex()
    for text in (str(contrasts), contrasts._repr_html_(), contrasts.to_latex()):
        assert "0.9999" in text
        assert "1.0000" not in text
    assert re.search(r" \d\.\de-\d+ ", str(means * [1e-12, 1e-12, 1e-12, 1e-12, 1]))


def test_the_command_line_by_subgroup(trial, logit, tmp_path, capsys):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    command = [str(path), "y ~ a + b", "--link", "logit", "--by"]
    assert main([*command, "b", "--out", str(tmp_path)]) == 0
    assert "Means of y by a in each b" in capsys.readouterr().out
    theirs = logit("y ~ a + b").model.fit().means("a", by="b")
    assert_allclose(pd.read_csv(tmp_path / "fit_means_1_a.csv")[theirs.columns], theirs, 1e-6)
    assert (tmp_path / "fit_means_1_a.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "bb"]) == 2
    assert "Unknown column 'bb'" in capsys.readouterr().err


def test_the_command_line_answers_for_factors(trial, logit, tmp_path, capsys):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    assert main([str(path), "y ~ a * b + x", "--link", "logit", "--out", str(tmp_path)]) == 0
    text, fit = capsys.readouterr().out, logit("y ~ a * b + x").model.fit()
    assert re.search(
        rf"beta\[a:b\] +{fit.test_terms().loc['beta[a:b]', 'statistic']:.2f} +2 ", text
    )
    assert re.search(rf"\nq, v +{fit.means(['a', 'b']).loc[('q', 'v'), 'estimate']:.3f} ", text)
    assert_allclose(pd.read_csv(tmp_path / "fit_means_1_a.csv")["se"], fit.means("a")["se"], 1e-6)
    main([str(path), "y ~ x", "--link", "logit"])
    assert "Tests of the terms" not in capsys.readouterr().out
