"""Questions are about the population of groups, unless they name a group."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.estimands.groups.surface import Surface

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
QUIET = {"random_seed": 1, "progressbar": False}
POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def integral(eta, sd):
    return special.expit(np.add.outer(eta, sd * POINTS)) @ WEIGHTS / WEIGHTS.sum()


@pytest.fixture(scope="module")
def subjects():
    """Each of eight subjects responds strongly to f, in a direction of its own."""
    rng, i = np.random.default_rng(3), np.arange(64)
    data = pd.DataFrame({"s": i // 8, "f": np.array(list("pq"))[i % 2], "x": rng.normal(size=64)})
    slopes = rng.normal(size=8)
    slopes += 0.25 - slopes.mean()
    mu = special.expit(rng.normal(0, 0.6, 8)[data.s] + slopes[data.s] * (i % 2) + 0.2 * data.x)
    return data.assign(y=rng.beta(200 * mu, 200 * (1 - mu)))


@pytest.fixture(scope="module")
def plots():
    """Plots in sites, crossed with years. `plot` starts again in each site, and `id` does not."""
    rng, i = np.random.default_rng(0), np.arange(96)
    data = pd.DataFrame({"site": np.array(list("ABCD"))[i // 24], "plot": i // 8 % 3})
    data = data.assign(id=data.site + data["plot"].astype(str), year=i % 4, x=rng.normal(size=96))
    eta = np.array([-1.5, -0.5, 0.5, 1.5])[i // 24] + rng.normal(0, 0.5, 12)[i // 8]
    mu = special.expit(eta + np.array([-0.6, 0, 0.2, 0.7])[data.year] + 0.4 * data.x)
    return data.assign(y=rng.beta(80 * mu, 80 * (1 - mu)))


def test_a_contrast_is_as_uncertain_as_the_subjects_differ(subjects):
    fit = bbl.BetaModel("y ~ f + (f | s)", subjects, "logit").fit("reml")
    cells = subjects.pivot_table("y", "s", "f")
    paired = stats.ttest_rel(cells.p, cells.q).pvalue
    assert fit.contrasts("f")["pvalue"].item() == pytest.approx(paired, abs=0.1)
    assert fit.contrasts("f", group_effects="estimated")["pvalue"].item() < 0.01 < 0.3 < paired
    assert fit.predict().equals(fit.predict(group_effects="estimated"))


def test_every_question_of_every_result(subjects):
    model = bbl.BetaModel("y ~ f + x + (f | s)", subjects, "logit")
    fit = model.fit("mle")
    questions = [
        lambda r, **o: r.means("f", **o),
        lambda r, **o: r.contrasts("f", over="balanced", **o),
        lambda r, **o: r.impact(**o),
        lambda r, **o: r.impact("x", average=True, by="f", **o),
        lambda r, **o: r.mean_curve("x", at={"x": [0, 1]}, **o),
        lambda r, **o: r.plot_impact("f", average=True, **o).lines[0].get_ydata(),
    ]
    for result in (fit, fit.bootstrap(4, n_jobs=1, **QUIET), model.sample(20, 40, 1, **QUIET)):
        for ask in questions:
            assert_allclose(ask(result), ask(result, group_effects="average"), rtol=1e-12)
    assert fit.impact().attrs["notes"] == ["Averaged over the population of groups."]


def test_a_named_group_brings_its_site_and_leaves_the_years_averaged(plots):
    fit = bbl.BetaModel("y ~ x + (1 | site) + (1 | id) + (1 | year)", plots, "logit").fit("mle")
    site, own = (fit.group_effects(name)["estimate"] for name in ("site", "id"))
    start, slope, sd = fit.params[["beta[Intercept]", "beta[x]", "sd[Intercept|year]"]]
    at_one = integral(start + slope + site[own.index.str[0]].to_numpy() + own.to_numpy(), sd)
    for over in ("sample", "balanced"):
        means = fit.means("x", by="id", at={"x": [1]}, over=over)
        assert_allclose(means["estimate"], at_one, rtol=1e-7)
    assert "population of 'year'" in str(means)
    assert_allclose(fit.mean_curve("x", by="id", at={"x": [1]})["estimate"], at_one, rtol=1e-7)
    assert fit.means("x", at={"x": [1], "id": "D2"}).iloc[0, 0] == pytest.approx(at_one[-1])
    eta = start + slope * plots.x.to_numpy() + site["D"] + own["D2"]
    rise = slope * (integral(eta + 1e-4, sd) - integral(eta - 1e-4, sd)) / 2e-4
    assert fit.impact(at={"id": "D2"}).iloc[0, 0] == pytest.approx(rise.mean())
    assert fit.impact(by="id").iloc[-1, 0] == pytest.approx(rise[-8:].mean())

    everyone = fit.means("x", at={"x": [1]})
    assert_allclose(fit.means("x", at={"x": [1], "id": "D2"}, group_effects="average"), everyone)
    assert_allclose(fit.means("x", at={"x": [1], "id": "new"}), everyone)
    in_site = integral(start + slope + site["D"], np.hypot(sd, fit.params["sd[Intercept|id]"]))
    assert fit.means("x", at={"x": [1], "site": "D"}).iloc[0, 0] == pytest.approx(in_site)


def test_half_of_a_groups_name_is_refused(plots):
    fit = bbl.BetaModel("y ~ x + (1 | site/plot)", plots, "logit").fit("mle")
    with pytest.raises(bbl.BetaLinkError, match="'plot' names a group only together with 'site'"):
        fit.impact(by="plot")
    both = {"by": ["site", "plot"]}
    assert_allclose(fit.impact(**both), fit.impact(**both, group_effects="estimated"))


@pytest.mark.parametrize(
    ("groups", "options"),
    [
        ("(x | s)", {}),
        ("(1 | s) + (1 | t)", {"boundary": "ordered"}),
        ("(x | s)", {"boundary": "inflated", "zero": "x + f"}),
    ],
)
def test_interpolated_averages_are_the_integrals(groups, options, monkeypatch):
    rng, i = np.random.default_rng(0), np.arange(1500)
    data = pd.DataFrame({"x": rng.random(1500), "s": i % 10, "t": i % 7, "f": i // 750 == 0})
    u = rng.normal(0, 0.5, (3, 10))
    mu = special.expit(u[0, data.s] + (1 + u[1, data.s]) * data.x + u[2, data.t] - data.f)
    y = rng.beta(20 * mu, 20 * (1 - mu)) * (rng.random(1500) > 0.1 * bool(options))
    model = bbl.BetaModel(f"y ~ x * f + {groups}", data.assign(y=y), "cloglog", **options)
    draws, made, of = model.fit("mle").bootstrap(3, n_jobs=1, **QUIET), [], Surface.of

    def ask():
        tables = draws.impact(draws=True), draws.means("f", draws=True)
        if "zero" not in options:
            tables += (draws.means("f", kind="variance", draws=True),)
        return np.hstack(
            [*tables, draws.impact(at={"t": 2} if "t" in groups else None, draws=True)]
        )

    monkeypatch.setattr(Surface, "of", lambda *given: made.append(of(*given)) or made[-1])
    fast = ask()
    assert {type(each) for each in made} == {Surface}
    monkeypatch.setattr(Surface, "of", lambda *_: None)
    assert_allclose(fast, ask(), rtol=1e-7)
