"""A formula means what it seems to, or says that it does not."""

import datetime
import math
import pickle
import random
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

LOGIT = ("logit", "logit")


@pytest.fixture
def data(twelve):
    return twelve.assign(p=twelve.x > 4, q=twelve.x > 8, z=np.cos(twelve.x) + 2, k=[1, 2, 40] * 4)


def column_of(term, data):
    return bbl.BetaModel(f"y ~ 0 + {term}", data, *LOGIT).pymc_data(data)["X"][:, 0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x**2", r"I\(x\*\*2\)"),
        ("x + x^3", r"I\(x\*\*3\)"),
        ("x | np.log(x)**2", r"I\(np.log\(x\)\*\*2\)"),
        ("x + x*x", r"I\(x\*\*2\)"),
        ("x + x:x", r"I\(x\*\*2\)"),
        ("x - typo", "'typo' is no column and no term"),
        ("x - z", r"'- z' does nothing.*I\(... - z\)"),
        ("x - 2", "'- 2' does nothing"),
        ("z + (-x)", "'- x' does nothing"),
        ("x / z", r"I\(x / z\)"),
        ("I(x / (10^3))", r"I\(x / \(10\*\*3\)\)"),
        ("x + y", "'y' is also in a term"),
        ("x | np.log(y)", "'y' is also in a term"),
        ("x + Intercept", "A column is named Intercept"),
    ],
)
def test_a_formula_that_would_fit_something_else_is_refused(data, terms, message):
    with pytest.raises(bbl.FormulaError, match=message):
        bbl.BetaModel(f"y ~ {terms}", data.assign(Intercept=data.z), *LOGIT)


@pytest.mark.parametrize(
    "terms", ["(x + z)**2", "x * z - x:z", "0 + x - 1", "g / x", ". - g - p - q - k", "I(p ^ q)"]
)
def test_the_algebra_of_terms_is_quiet(data, terms):
    assert bbl.BetaModel(f"y ~ {terms}", data, *LOGIT).fit("mle").converged


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x^2)", r"I\(x\*\*2\)"),
        ("x**0.5", r"I\(x\*\*0.5\)"),
        ("x + offset(g)", "one numeric column.*a factor"),
        ("x + offset(C(k))", "one numeric column.*a factor"),
        ("x + offset(poly(z, 2))", "one numeric column.*2 columns"),
        ("np.maximum(x, z, k)", "would overwrite"),
        ("log(x, z)", "would overwrite"),
        ("'x'", "backticks"),
        ("I(x * 9**9**9)", "too large"),
        ("I(x + (1 << 10**12))", "too large"),
        ("*".join(f"I(x + {i})" for i in range(30)), "fewer interactions"),
        ("I(" * 200 + "x" + ")" * 200, "deep"),
        ("_column0_", "Unknown column"),
    ],
)
def test_what_has_no_meaning_is_refused(data, terms, message):
    with pytest.raises(bbl.FormulaError, match=message):
        bbl.BetaModel(f"y ~ {terms}", data, *LOGIT)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(p + q)", lambda x: 1.0 * (x > 4) + (x > 8)),
        ("I((x > 4) + (x > 8))", lambda x: 1.0 * (x > 4) + (x > 8)),
        ("np.add(p, q)", lambda x: 1.0 * (x > 4) + (x > 8)),
        ("I(p * p + q)", lambda x: 1.0 * (x > 4) + (x > 8)),
        ("I(p - q)", lambda x: 1.0 * (x > 4) - (x > 8)),
        ("I(-p)", lambda x: -1.0 * (x > 4)),
        ("I(~p)", lambda x: x <= 4),
        ("I(p | q)", lambda x: x > 4),
        ("I(~(p + q))", lambda x: x <= 4),
        ("exp(p)", lambda x: np.exp(1.0 * (x > 4))),
        ("exp10(x / 10)", lambda x: 10 ** (x / 10)),
        ("I(x.astype(int)**20)", lambda x: x**20.0),
    ],
)
def test_arithmetic(data, term, expected):
    assert_allclose(column_of(term, data), expected(data.x), rtol=1e-14)


def test_a_string_is_never_rewritten(data):
    odd = r"a\`g`) ~ '"
    assert_allclose(column_of(f"I(g == {odd!r})", data.replace("a", odd)), data.g == "a")


def test_log_likelihoods_of_the_corrected_terms(data):
    fits = [
        bbl.BetaModel(f"y ~ {t}", data, *LOGIT).fit("mle") for t in ("I(p + q)", "exp10(x / 10)")
    ]
    assert_allclose([fit.llf for fit in fits], [13.03679, 11.68745], atol=5e-6)


def test_a_built_in_hides_no_function_of_the_callers(data):
    expected = bbl.BetaModel("y ~ log(x) + poly(z, 2) + scale(k)", data, *LOGIT).fit("mle").llf
    log, poly, scale = math.log, np.poly, 2.0  # noqa: F841
    assert bbl.BetaModel("y ~ log(x) + poly(z, 2) + scale(k)", data).fit("mle").llf >= expected

    def log(x):  # noqa: F811
        return np.log10(x + 1)

    with pytest.raises(bbl.FormulaError, match="log is built into formulas"):
        bbl.BetaModel("y ~ log(x)", data, *LOGIT)


def test_the_callers_series_aligns_by_label(data):
    shuffled = data.sample(frac=1, random_state=0)
    z = shuffled["z"]  # noqa: F841
    outside = bbl.BetaModel("y ~ I(x * z)", shuffled[["y", "x"]], *LOGIT).fit("mle")
    assert outside.llf == pytest.approx(bbl.BetaModel("y ~ I(x * z)", data, *LOGIT).fit("mle").llf)


@pytest.mark.parametrize(
    "make",
    [
        lambda i: datetime.date(2024, 1, 1 + i),
        lambda i: datetime.time(i),
        lambda i: datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(0, i))),
        lambda i: datetime.timedelta(i),
    ],
)
def test_dates_are_no_factor_unless_declared(data, make):
    data["day"] = pd.Series([make(i % 3) for i in range(12)], dtype=object)
    with pytest.raises(bbl.DataError, match="dates or times"):
        bbl.BetaModel("y ~ day", data, *LOGIT)
    declared = bbl.BetaModel("y ~ C(day)", data, *LOGIT).fit("mle")
    assert declared.llf == pytest.approx(bbl.BetaModel("y ~ g", data, *LOGIT).fit("mle").llf)
    assert_allclose(declared.predict(data), declared.predict())


def test_nor_are_periods(data):
    data["quarter"] = pd.PeriodIndex(["2024Q1", "2024Q2", "2024Q3"] * 4, freq="Q")
    with pytest.raises(bbl.DataError, match=r"C\(quarter\)"):
        bbl.BetaModel("y ~ quarter", data, *LOGIT)
    assert len(bbl.BetaModel("y ~ C(quarter)", data, *LOGIT).labels) == 4


@pytest.mark.parametrize(
    "terms",
    [
        "g * x",
        "0 + g:z + x",
        "C(g, contr.treatment('b')) + bs(x, df=4)",
        "C(g, contr.sum) + poly(z, 2)",
        'C(g, levels=["c", "a", "b"]) + I(g == "a"):x',
        "(x + z + p)**2",
        "bs(x, df=4, include_intercept=True) + scale(z)",
        "C(g, [[1], [2], [4]]) + cr(x, df=3, constraints='center')",
    ],
)
def test_labels_and_matrix_are_formulaics(data, terms):
    model, theirs = bbl.BetaModel(f"y ~ {terms}", data, *LOGIT), formulaic.model_matrix(terms, data)
    assert model.labels[:-1] == [f"beta[{name}]" for name in theirs]
    assert_allclose(model.pymc_data(data[::-1])["X"][::-1], theirs.to_numpy(float), atol=1e-14)


def test_a_fit_with_the_callers_function_pickles(data):
    fit = bbl.BetaModel("y ~ column_sum(x, z) + bs(x, df=3)", data, *LOGIT).fit("mle")
    assert pickle.loads(pickle.dumps(fit)).predict(data).equals(fit.predict(data))


def column_sum(x, z):
    return x + z


PIECES = [
    *("y", "x", "z", "g", "p", "`a b`", "typo", ".", "0", "1", "2", "99", "1e5", "0.5", "é", "\0"),
    *"~~||+++--**:/^()()[]{},'\"`\\% \n#=<&@;",
    *("**", "%in%", "I(", "C(", "Q(", "bs(", "poly(", "offset(", "np.log(", "df=", "'a'", "lambda"),
]
TERMS = ["x", "z", "g", "p", "I(x**2)", "C(g)", "bs(x, df=3)", "offset(z)", "`a b`", "log(z)", "1"]


def random_formula(rng):
    """A sound formula with a few pieces put in or taken out, or else mere pieces."""
    if rng.random() < 0.2:
        return "y ~ " * rng.randrange(2) + "".join(rng.choices(PIECES, k=rng.randrange(12)))
    pieces = ["y", "~", rng.choice(TERMS)]
    for _ in range(rng.randrange(4)):
        pieces += [rng.choice("+++*:-/|"), rng.choice(TERMS)]
    text = list(" ".join(pieces))
    for _ in range(rng.randrange(3)):
        at = rng.randrange(len(text))
        text[at : at + rng.randrange(3)] = rng.choices(PIECES, k=rng.randrange(1, 3))
    return "".join(text)


def outcome(text, data):
    """The model or our error. Any other error, and any foreign warning, is let through."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", bbl.BetaLinkWarning)
        try:
            return bbl.BetaModel(text, data, *LOGIT)
        except bbl.BetaLinkError as error:
            return error


@pytest.mark.parametrize("seed", range(2))
def test_any_text_gives_a_model_or_our_error(data, seed):
    data, rng = data.assign(**{"a b": np.sin(data.x)}), random.Random(seed)
    outcomes = [outcome(random_formula(rng), data) for _ in range(300)]
    assert 0.1 < np.mean([isinstance(each, bbl.BetaModel) for each in outcomes]) < 0.9
    assert not [each for each in outcomes if "_column" in str(each)]


@pytest.mark.parametrize(
    "piece", ["(", "I(", "Q('", '"\\', "`", "x + ", "x:", "-", "x**", "(x + z)**", "'a' ", ". * "]
)
def test_long_repeats_end_too(data, piece):
    for text in (f"y ~ {piece * 1000}x", f"y ~ I({piece * 1000}x)"):
        assert len(getattr(outcome(text, data), "labels", ())) <= 3
    assert "longer than" in str(outcome(f"y ~ {piece * 10**6}", data))
