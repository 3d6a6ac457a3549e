import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")


def test_curves_draw_their_frames(fit, post):
    for result in (fit, post):
        assert_allclose(
            result.plot_impact("temp").lines[0].get_ydata(), result.impact("temp")["estimate"]
        )
        assert_allclose(
            result.plot_mean("batch").lines[0].get_ydata(), result.means("batch")["estimate"]
        )
        assert_allclose(result.plot_link().lines[0].get_ydata(), result.link_curve()["estimate"])
    assert fit.plot_mean("temp").lines[0].get_label() == "Mean at batch = 1"
    assert_allclose(
        fit.plot_profile("lambda_mu").lines[0].get_ydata(), fit.profile("lambda_mu")["llf"]
    )


def test_four_panels_name_the_influential_rows(paper):
    panels = paper.plot_diagnostics(n=9, random_seed=0)
    assert {text.get_text() for text in panels[1, 1].texts} == {"17", "77", "97", "118"}
    with pytest.raises(bbl.BetaLinkError, match="four axes"):
        paper.plot_diagnostics(ax=plt.gca(), n=9, random_seed=0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda post, ax: post.plot_envelope(ax=ax),
        lambda post, ax: post.plot_envelope("ecdf", ax=ax),
        lambda post, ax: post.plot_envelope(along="temp", ax=ax),
        lambda post, ax: post.plot_envelope(along="batch", ax=ax),
        lambda post, ax: post.plot_loo_pit(ax=ax),
        lambda post, ax: post.plot_compare_mle(ax=ax),
        lambda post, ax: post.model.plot_prior(20, ax=ax),
        lambda post, ax: post.model.fit("mle").plot_envelope(n=9, ax=ax),
        lambda post, ax: bbl.plot_link_family("pregibon", ax=ax),
    ],
)
def test_plots_use_and_return_the_given_axes(post, draw):
    settings, (figure, ax) = dict(plt.rcParams), plt.subplots()
    assert draw(post, ax) is ax
    figure.canvas.draw()
    assert ax.get_xlabel()
    assert plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings
