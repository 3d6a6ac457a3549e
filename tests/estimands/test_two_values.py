"""The impact of a number with two values is the change between them, and not a derivative."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")


@pytest.fixture(scope="module")
def data():
    rng, i = np.random.default_rng(0), np.arange(96)
    frame = pd.DataFrame({"x": i % 2, "z": rng.normal(size=96), "s": i // 12, "g": i // 2 % 2 == 0})
    u = rng.normal(0, 0.4, (2, 8))[:, frame.s]
    mu = special.expit(-2.2 + u[0] + (4.4 + u[1]) * frame.x + 0.2 * frame.z)
    y = rng.beta(60 * mu, 60 * (1 - mu))
    return frame.assign(y=y, with_zeros=y * (rng.random(96) > 0.4 - 0.3 * frame.x))


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (-1, 1), (20, 70)])
def test_means_of_a_tenth_and_nine_tenths(low, high):
    tenth = np.array([0.08, 0.1, 0.12, 0.09, 0.11])
    y, x = np.r_[tenth, 1 - tenth], np.repeat([low, high], 5)
    fit = bbl.BetaModel("y ~ x", {"y": y, "x": x}, "logit").fit("mle")
    contrast = fit.contrasts("x")[["estimate", "se"]].abs().iloc[0] / (high - low)
    assert contrast["estimate"] * (high - low) == pytest.approx(0.8, abs=1e-3)
    arrays = bbl.BetaModel.from_arrays(y, pd.DataFrame({"one": 1, "x": x}), link="logit").fit("mle")
    for each in (fit, arrays):
        tables = each.impact(), each.impact("x"), each.impact("x", average=True)
        for table in (*tables, each.impact(at={"x": high}), each.impact("x", at={"x": low})):
            assert_allclose(table.loc["x", ["estimate", "se"]], contrast, rtol=1e-6)
    assert f"x from {low} to {high}" in str(fit.impact())
    assert fit.mean_curve("x").index.tolist() == [low, high]
    with pytest.raises(bbl.BetaLinkError, match=r"takes only the values.*contrasts"):
        fit.impact("x", at={"x": [low, (low + high) / 2]})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x * g + z", {}),
        ("y ~ I(x > 0) * g + z", {}),
        ("y ~ x + g + z + (x | s)", {}),
        ("with_zeros ~ g + z", {"boundary": "inflated", "zero": "x"}),
    ],
)
def test_it_is_the_impact_of_the_same_column_as_a_factor(data, formula, options):
    number = bbl.BetaModel(formula, data.assign(x=2 * data.x - 1), "logit", **options).fit("mle")
    plain, boolean = formula.replace("I(x > 0)", "x"), data.assign(x=data.x > 0)
    factor = bbl.BetaModel(plain, boolean, "logit", **options).fit("mle")
    for asked in (
        {},
        {"average": True, "group_effects": "estimated"},
        {"at": {"z": 1}},
        {"by": "g"},
        {"by": "g", "average": True, "differences": True},
    ):
        theirs = factor.impact("x", **asked).iloc[1::2]
        assert_allclose(2 * number.impact("x", **asked), theirs, rtol=2e-3)
    assert_allclose(
        2 * number.impact().loc["x"], factor.impact().loc["x: True vs False"], rtol=2e-3
    )


def test_it_is_held_at_a_value_that_occurs(data):
    fit = bbl.BetaModel("y ~ x + z", data[1:], "logit").fit("mle")
    for ask in (fit.impact, fit.mean_curve):
        assert_allclose(ask("z"), ask("z", at={"x": 1}))
        assert ask("z").attrs["held"] == {"x": 1}
    balanced = fit.means("z", at={"z": [0]}, over="balanced")
    assert balanced.attrs["held"] == {"x": pytest.approx(48 / 95)}
    assert balanced.iloc[0, 0] == pytest.approx(fit.predict({"x": [48 / 95], "z": [0]}).iloc[0, 0])


def test_draws(data):
    fit = bbl.BetaModel("y ~ x + z", data, "logit").fit("mle")
    boot = fit.bootstrap(5, n_jobs=1, random_seed=1, progressbar=False)
    start, step, slope = boot.params.to_numpy().T[:3, :, None]
    eta = start + slope * data.z.to_numpy()
    change = (special.expit(eta + step) - special.expit(eta)).mean(axis=1)
    assert_allclose(boot.impact(draws=True)["x"], change)


@pytest.mark.parametrize("by", [None, "g"])
def test_figures_have_dots_and_no_curve(data, by):
    fit = bbl.BetaModel("y ~ x * g + z", data, "logit").fit("mle")
    for ax, table, ticks in (
        (fit.plot_mean("x", by=by), fit.means("x", by=by), ["0", "1"]),
        (fit.plot_impact("x", by=by), fit.impact("x", by=by), ["1 vs 0"]),
    ):
        assert [each.get_text() for each in ax.get_xticklabels()] == ticks
        assert_allclose(ax.lines[0].get_ydata(), table["estimate"].iloc[: len(ticks)])
    assert ax.get_ylabel() == "Difference in mean y"
    assert len(fit.plot_mean("x", at={"x": np.linspace(0, 1, 9)}).lines[0].get_xdata()) == 9
