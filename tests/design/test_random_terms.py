"""What group terms mean, what they refuse, and how new rows find their groups."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from bayesbetalink.cli import main
from tests.reference.groups import data_of
from tests.storage import editing

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.InferenceWarning")


@pytest.fixture(scope="module")
def made():
    data = data_of("made")
    return data.assign(f=np.resize(["p", "q"], 240), size=data.a % 5 + 0.5, row=range(240), all="k")


def logit(formula, data, **options):
    return bbl.BetaModel(formula, data, "logit", "logit", **options)


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("(x | a)", "sd[Intercept|a] sd[x|a] corr[Intercept,x|a]"),
        ("(x || a)", "sd[Intercept|a] sd[x|a]"),
        ("(1|a) + (0 + x|a)", "sd[Intercept|a] sd[x|a]"),
        ("(1 | a) + x + (1 | a)", "sd[Intercept|a]"),
        ("(1 | a/plot)", "sd[Intercept|a] sd[Intercept|a:plot]"),
        ("(1 | a:b) + (1 | c)", "sd[Intercept|a:b] sd[Intercept|c]"),
        ("(0 + f | b)", "sd[f[p]|b] sd[f[q]|b] corr[f[p],f[q]|b]"),
        ("I((x > 0.5) | (z > 0)) + (0 + log(x) | b)", "sd[log(x)|b]"),
    ],
)
def test_notation(made, terms, labels):
    model = logit(f"y ~ {terms} | z", made[made.x > 0])
    assert [each for each in model.labels if each.startswith(("sd", "corr"))] == labels.split()
    assert {"beta[Intercept]", "gamma[z]"} <= {*model.labels}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | (1 | row)", {}, "a level for each row"),
        ("zeros ~ x", {"boundary": "inflated", "zero": "(1 | all)"}, "has the one level"),
        ("y ~ (1 | all)", {}, "has the one level 'k'"),
        ("y ~ (1 | row)", {}, "a level for each row"),
        ("y ~ (1 + size | a)", {}, "'size' is constant within each level of 'a'"),
        ("y ~ (1 | a/size)", {}, "the same groups"),
        ("y ~ x * (1 | a)", {}, "a term of its own"),
        ("y ~ (1 | a + b)", {}, "Give crossed factors a term each"),
        ("y ~ (1 | plots)", {}, "'plot'"),
        ("y ~ (1 |)", {}, "Write terms, a bar and a factor"),
        ("y ~ (0 | a)", {}, "nothing that varies"),
        ("y ~ (offset(x) | a)", {}, "An offset has no coefficient"),
        ("y ~ (1 | a) + (x | a)", {}, "'Intercept' varies over 'a' in two group terms"),
        ("y ~ (x + I(2 * x) | a)", {}, "collinear"),
        ("y ~ (C(row) | a)", {}, "the most is 20"),
    ],
)
def test_refusals(made, formula, options, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        logit(formula, made, **options)


def test_a_bounded_link_is_refused(made):
    with pytest.raises(bbl.BetaLinkError, match="has a bounded domain"):
        bbl.BetaModel("y ~ x + (1 | a)", made, "aranda_ordaz_symmetric")


@pytest.mark.parametrize("dtype", [float, "Int64", "category", "string"])
def test_a_missing_label_is_a_missing_value(made, dtype):
    data = made.assign(a=made.a.astype("Int64").mask(made.row < 3).astype(dtype))
    with pytest.warns(bbl.DataWarning, match="3 rows"):
        fit = logit("y ~ x + (1 | a)", data).fit("mle")
    assert fit.llf == pytest.approx(logit("y ~ x + (1 | a)", made[3:]).fit("mle").llf)
    assert len(fit.group_effects()) == 20
    table = fit.predict(data[:5])
    assert_allclose(table[3:], fit.predict()[:2])
    assert_allclose(table[:3], fit.predict(data[:3], group_effects="average"))
    assert "not given in 3 rows" in " ".join(table.attrs["notes"])


def test_a_new_plot_in_a_known_site(made):
    fit = logit("y ~ x + (1 | a/plot)", made).fit("mle")
    table = fit.predict({"x": [0, 0, 0], "a": [1, 1, 99], "plot": [1, 99, 1]})
    site, plot = (fit.group_effects(name)["estimate"].iloc[0] for name in ("a", "plot:a"))
    (intercept, *_, site_sd, plot_sd), (points, weights) = fit.params, special.roots_hermitenorm(60)
    laws = [(site + plot, 0), (site, plot_sd), (0, np.hypot(site_sd, plot_sd))]
    theirs = [np.average(special.expit(intercept + m + sd * points), 0, weights) for m, sd in laws]
    assert_allclose(table["estimate"], theirs, rtol=1e-8)
    assert [note.split("'")[1] for note in table.attrs["notes"]] == ["a", "a:plot"]


def test_a_column_that_is_only_in_a_group_term_has_an_impact(made):
    fit = logit("y ~ 1 + (1 + x + f | b)", made).fit("mle")

    def mean(**columns):
        return fit.predict(made.assign(**columns))["estimate"].mean()

    slope = (mean(x=made.x + 1e-5) - mean(x=made.x - 1e-5)) / 2e-5
    own = fit.impact(group_effects="estimated")
    assert_allclose(own["estimate"], [slope, mean(f="q") - mean(f="p")], rtol=1e-6)
    assert_allclose(fit.impact(group_effects="zero")["estimate"], 0)


def test_a_row_keeps_its_group_when_the_same_column_moves(made):
    fit = logit("y ~ b + (1 | b)", made).fit("mle")
    mu = fit.predict()["estimate"]
    slope = (mu * (1 - mu)).mean() * fit.params["beta[b]"]
    assert fit.impact(group_effects="estimated")["estimate"].item() == pytest.approx(slope)
    assert (np.diff(fit.mean_curve("b")["estimate"]) * slope > 0).all()


def test_questions_that_cannot_be_answered(made, fit):
    grouped = logit("y ~ x + (1 | a) + (1 | b)", made).fit("mle")
    for message, ask in {
        "Name the grouping factor: 'a' or 'b'": grouped.group_effects,
        "grouping factor": lambda: grouped.group_effects("c"),
        "only names groups": lambda: grouped.impact("a"),
        "'average'": lambda: grouped.predict(group_effects="averaged"),
        "auto, estimated, average, zero": lambda: fit.impact(group_effects=None),
        "one axes for each": lambda: grouped.plot_group_effects("a", ax=[]),
    }.items():
        with pytest.raises(bbl.BetaLinkError, match=message):
            ask()


@pytest.mark.parametrize(
    "labels",
    [
        lambda a: pd.Timestamp("2020-01-01") + pd.to_timedelta(a, "D"),
        lambda a: pd.Categorical(a, range(30, 0, -1)),
        lambda a: a > 10,
        lambda a: a / 4,
        lambda a: "$x^" + a.astype(str) + "/é",
    ],
)
def test_labels_of_any_kind(made, labels, tmp_path):
    data = made.assign(**{"the site": labels(made.a)})
    fit = logit("y ~ x + (1 | `the site`)", data).fit("mle")
    fit.save(tmp_path / "fit.bbl")
    loaded = bbl.load(tmp_path / "fit.bbl")
    pd.testing.assert_frame_equal(loaded.group_effects(), fit.group_effects())
    assert_allclose(loaded.predict(data[::-1])[::-1], fit.predict())
    loaded.plot_group_effects().figure.canvas.draw()


@pytest.mark.parametrize(
    ("place", "change"),
    [
        ("fit.effects", lambda u: 1.01 * u),
        ("fit.llf", lambda llf: llf + 0.01),
        ("model.random_terms.0.codes", lambda codes: codes[::-1]),
        ("model.random_terms.0.codes", lambda codes: codes * 10**9),
        ("model.random_terms.0.blocks", [{"structure": "unstructured", "size": 1}] * 2),
        ("model.formula.text", "y ~ x + (1 + x | a)"),
    ],
)
def test_an_edited_file_is_refused(made, tmp_path, place, change):
    logit("y ~ x + (1 + x | a) + (1 | b)", made).fit("mle").save(path := tmp_path / "fit.bbl")
    with pytest.raises(bbl.StorageError):
        bbl.load(editing.edit(path, tmp_path / "edited.bbl", place, change))


@pytest.mark.once
def test_the_command_line(capsys, tmp_path):
    arguments = ["gasoline", "yield ~ temp + (1 | batch)", "--link", "logit"]
    assert main([*arguments, "--method", "mle", "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["params"]["sd[Intercept|batch]"] == pytest.approx(
        0.51527, abs=1e-5
    )
    effects = pd.read_csv(tmp_path / "fit_group_effects_1_batch.csv", index_col="batch")
    assert effects.loc[1, "estimate"] == pytest.approx(0.784148, abs=1e-6)
    assert {"fit_group_effects_1_batch.png", "fit_explained_variance.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }


def test_no_matrix_of_rows_by_groups_is_formed():
    rng, plot = np.random.default_rng(0), np.arange(12_000) // 3
    mu = special.expit(
        0.5 * rng.standard_normal(4000)[plot] + 0.5 * rng.standard_normal(2000)[plot // 2]
    )
    data = {
        "y": rng.beta(30 * mu, 30 * (1 - mu)),
        "x": rng.random(12_000),
        "plot": plot,
        "site": plot // 2,
    }
    logit("y ~ x + (1 | site/plot)", pd.DataFrame(data)[:300]).fit("mle").impact()
    tracemalloc.start()
    fit = logit("y ~ x + (1 | site/plot)", data).fit("mle")
    fit.predict(interval="delta"), fit.impact(), fit.group_effects("site"), fit.leverage
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(fit.params.iloc[-2:], 0.5, atol=0.04)
    assert peak < 8 * 12_000 * 2000 / 8
