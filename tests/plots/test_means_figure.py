"""The figure of the marginal means shows their table."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink.plots import series


def shown(axes):
    """Each dot's estimate, lower and upper limit, panel by panel and colour by colour."""
    dots = [y for ax in axes for line in ax.lines for y in line.get_ydata()]
    bars = [each for ax in axes for each in ax.collections if hasattr(each, "get_segments")]
    return np.c_[dots, [ends[[0, -1], 1] for each in bars for ends in each.get_segments()]]


@pytest.mark.parametrize("asked", [{}, {"over": "balanced"}, {"kind": "quantile", "q": 0.5}])
def test_panels_and_colours(factorial, trial, asked):
    axes = factorial.plot_mean("a", by="b", facet="c", letters=True, **asked)
    table = factorial.means("a", by=["c", "b"], letters=True, **asked)
    assert_allclose(shown(axes), table[["estimate", "lower", "upper"]])
    assert [each.get_text() for ax in axes for each in ax.texts] == list(table["letters"])
    for ax, (level, rows) in zip(axes, trial.groupby("c"), strict=True):
        x, y = series.found(ax, series.DATA)[0].get_offsets().T
        assert ax.get_title() == f"c = {level}"
        assert_allclose(y, rows.y)
        assert_allclose(x.round(), rows.a.map("pqr".index))
        assert list(x > x.round()) == list(rows.b == "v")


@pytest.mark.parametrize("name", ["a", "x"])
def test_twelve_long_labels_leave_the_axes_room(logit, trial, name):
    fit = logit("y ~ a + x + site", trial.assign(site=[f"The long meadow {s}" for s in trial.s]))
    ax = fit.plot_mean(name, by="site")
    (figure := ax.figure).canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.height > 0.6 * figure.bbox.height
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert 0 <= legend.y0 < legend.y1 <= figure.bbox.y1


def test_an_empty_cell_has_no_dot(logit, trial):
    fit = logit("y ~ a * b", trial[(trial.a != "p") | (trial.b != "u")])
    ax, table = fit.plot_mean("a", by="b"), fit.means("a", by="b")
    assert_allclose([y for line in ax.lines for y in line.get_ydata()], table["estimate"])


def test_given_axes_must_be_one_a_panel(factorial):
    with pytest.raises(bbl.BetaLinkError, match="ax must hold 2 axes"):
        factorial.plot_mean("a", facet="b", ax=plt.gca())
