"""Impacts against derivatives taken by hand, at any scale, origin and steepness."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, special

import bayesbetalink as bbl
from bayesbetalink.design.slopes import slopes

LOGIT = ("logit", "logit")
X = np.arange(1.0, 13)


def by_hand(fit, column, slope):
    """Each row's impact and error, then the average's, for `y ~ column` under the logit."""
    beta, covariance = fit.params.to_numpy()[:2], fit.cov_params().to_numpy()[:2, :2]
    mu = special.expit(beta[0] + beta[1] * column)
    rise = mu * (1 - mu) * slope
    bend = rise * beta[1] * (1 - 2 * mu)
    table = np.column_stack([rise * beta[1], bend, bend * column + rise])
    table = np.vstack([table, table.mean(axis=0)])
    return np.column_stack(
        [table[:, 0], np.sqrt((table[:, 1:] @ covariance * table[:, 1:]).sum(1))]
    )


CASES = [
    ("np.log1p(x)", np.repeat([0, 2e4, 1e5, 1e6], 3), np.log1p, lambda x: 1 / (1 + x)),
    ("np.log1p(x)", np.repeat([0, 2e4, 1e9, 1e15], 3), np.log1p, lambda x: 1 / (1 + x)),
    ("log(x)", 10 ** (-5 * X), np.log, lambda x: 1 / x),
    ("log(x + 1e-9)", X - 1, lambda x: np.log(x + 1e-9), lambda x: 1 / (x + 1e-9)),
    ("log(-x)", -(10 ** (X - 6)), lambda x: np.log(-x), lambda x: 1 / x),
    ("log(x - 1e9)", 1e9 + X, lambda x: np.log(x - 1e9), lambda x: 1 / (x - 1e9)),
    ("I(x / 7 - 1e7)", 7e7 + X, lambda x: x / 7 - 1e7, lambda x: 0 * x + 1 / 7),
    ("center(x)", 1.7e18 + 1e9 * X, lambda x: x - x.mean(), lambda x: 0 * x + 1),
    ("I(x**2)", 1e-9 * (X - 4), np.square, lambda x: 2 * x),
    ("I(x**7)", X - 4, lambda x: x**7, lambda x: 7 * x**6),
    ("I(x**1.5)", X - 1, lambda x: x**1.5, lambda x: 1.5 * x**0.5),
    ("exp(x)", 3 * X, np.exp, np.exp),
    ("np.tanh(1e6 * x)", X - 6, lambda x: np.tanh(1e6 * x), lambda x: 1e6 * (x == 0)),
    ("np.sin(x)", 1e5 * X, np.sin, np.cos),
    ("I(1 / (x - 6.3))", X, lambda x: 1 / (x - 6.3), lambda x: -1 / (x - 6.3) ** 2),
    ("I((x > 4.5) * (x - 4.5))", X, lambda x: np.maximum(x - 4.5, 0), lambda x: x > 4.5),
    ("np.abs(x - 6.000001)", X, lambda x: abs(x - 6.000001), lambda x: np.sign(x - 6.000001)),
]


@pytest.mark.parametrize(("term", "x", "function", "slope"), CASES, ids=[c[0] for c in CASES])
def test_slopes_and_their_errors(twelve, term, x, function, slope):
    fit = bbl.BetaModel(f"y ~ {term}", twelve.assign(x=x), *LOGIT).fit("mle")
    ours = pd.concat([fit.impact("x", at={"x": x}), fit.impact()])[["estimate", "se"]]
    expected = by_hand(fit, function(x), slope(x))
    zero = expected[:, 0] == 0
    assert_allclose(ours[~zero], expected[~zero], rtol=1e-6)
    assert_allclose(ours[zero], 0, atol=1e-9 * abs(expected[-1, 0]))
    assert fit.impact().attrs["notes"] == []


def test_the_dose_of_zero(twelve):
    data = twelve.assign(d=np.repeat([0, 2e4, 1e5, 1e6], 3))
    impact = bbl.BetaModel("y ~ np.log1p(d)", data, *LOGIT).fit("mle").impact()
    assert impact["estimate"].item() == pytest.approx(0.0047843, abs=5e-8)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_splines_against_scipy(simulated, degree):
    data, inner = simulated(2000), [0.2, 0.5, 0.501, 0.9]
    fit = bbl.BetaModel(f"y ~ bs(x, knots={inner}, degree={degree}) * z", data, *LOGIT).fit("mle")
    knots = np.r_[[data.x.min()] * (degree + 1), inner, [data.x.max()] * (degree + 1)]
    width = len(inner) + degree
    main, crossed = np.r_[0, fit.params[1 : width + 1]], np.r_[0, fit.params[-width - 1 : -1]]
    slope = [interpolate.BSpline(knots, c, degree)(data.x, 1) for c in (main, crossed)]
    mu = fit.predict()["estimate"]
    expected = (mu * (1 - mu) * (slope[0] + data.z * slope[1])).mean()
    assert fit.impact().loc["x", "estimate"] == pytest.approx(expected, rel=1e-7)
    assert fit.impact().attrs["notes"] == []


def test_a_corner_takes_the_mean_of_its_sides(twelve):
    fit = bbl.BetaModel("y ~ np.maximum(x - 6, 0)", twelve, *LOGIT).fit("mle")
    expected = by_hand(fit, np.maximum(X - 6, 0), np.heaviside(X - 6, 0.5))
    assert_allclose(fit.impact()[["estimate", "se"]], expected[-1:], rtol=1e-8)
    assert "corner at x = 6." in str(fit.impact())


@pytest.mark.parametrize(
    ("term", "x", "is_nan"),
    [
        ("np.sqrt(x)", X - 1, True),
        ("log(x - 1e15)", 1e15 + X, None),
        ("log(x.astype('f'))", X, False),
    ],
)
def test_a_slope_out_of_reach_is_reported(twelve, term, x, is_nan):
    fit = bbl.BetaModel(f"y ~ {term}", twelve.assign(x=x), *LOGIT).fit("mle")
    with pytest.warns(bbl.InferenceWarning, match="six digits at x = "):
        impact = fit.impact()
    assert "six digits" in str(impact)
    assert is_nan in (None, np.isnan(impact["estimate"].item()))


@pytest.mark.parametrize("seed", range(4))
def test_noisy_functions_are_right_or_reported(seed):
    rng = np.random.default_rng(seed)
    x, shifts = rng.uniform(1, 12, 300), 10 ** rng.uniform(0, 11, 300)

    def noisy(x, rows):
        return np.log((x + shifts[rows]) / 7 - shifts[rows] / 7)[:, None]

    found = slopes(noisy, x, (1, 12), np.array([0.2]))
    assert_allclose(found.values[~found.inexact, 0], 1 / x[~found.inexact], rtol=2e-6)
    assert not found.inexact[shifts < 1e5].any()
    assert found.inexact[shifts > 3e10].all()


def above(x):
    return np.where(x > 5.5, 1.0, 0.0)


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, df=3, degree=0)",
        "bs(x, df=3, upper_bound=9.5, extrapolation='zero')",
        "above(x)",
        "I(100 * x**2 - above(x))",
        "np.floor_divide(x, 4)",
        "np.mod(x, 5)",
        "I((x / 5).astype(int))",
        "x.between(3, 7)",
        "np.searchsorted([4, 8], x)",
        "I(1.0 * (x == 5))",
        "I(1.0 * (x > 3 * z))",
    ],
)
def test_any_step_is_refused(twelve, term):
    fit = bbl.BetaModel(f"y ~ {term} + w", twelve.assign(z=2 + np.cos(X), w=np.sin(X)), *LOGIT).fit(
        "mle"
    )
    with pytest.raises(bbl.BetaLinkError, match="in steps"):
        fit.impact("x")
    assert "x" not in fit.impact().index
    assert "'x' has no row" in str(fit.impact())


def test_a_column_beside_a_step_keeps_its_slope(twelve):
    data = twelve.assign(z=np.cos(X))
    fit = bbl.BetaModel("y ~ I(x * (z > 0))", data, *LOGIT).fit("mle")
    expected = by_hand(fit, X * (data.z > 0), data.z > 0)[-1]
    assert list(fit.impact().index) == ["x"]
    assert_allclose(fit.impact().loc["x", ["estimate", "se"]], expected, rtol=1e-8)


def test_tables_and_figures_say_what_is_held(twelve):
    data = twelve.assign(**{"a long name": np.cos(X), "kind": list("uvv") * 3 + list("vvu")})
    fit = bbl.BetaModel("y ~ g * x + kind + `a long name`", data, *LOGIT).fit("mle")
    for table in (fit.impact("g"), fit.mean_curve("g")):
        assert table.attrs["held"] == {"x": 6.5, "kind": "v", "a long name": np.cos(X).mean()}
        assert "held at x = 6.5, kind = v" in str(table)
    assert "observed rows, with x = 2." in str(fit.impact("g", at={"x": 2}, average=True))
    for ax in (fit.plot_impact("g", at={"x": 2}), fit.plot_mean("g", at={"x": 2}, over="typical")):
        assert "x = 2, kind = v" in ax.texts[0].get_text()
