"""A formula in someone else's file is held to arithmetic, of a size that follows the file's."""

import numpy as np
import pytest

import bayesbetalink as bbl
from tests.storage import editing


def with_formula(fit, path, text, constants=()):
    fit.save(path)
    changes = {"text": text, "constants": dict(constants)}
    return editing.edit(path, path, "model.formula", lambda formula: formula | changes)


@pytest.fixture
def small(twelve):
    return bbl.BetaModel("y ~ x + g", twelve, "logit").fit("mle")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(x * 9**9**9)", "too large"),
        ("I(x * k**k**k)", "too large"),
        ("I(x * int(1e300)**int(1e9))", "too large"),
        ("I(x * (1 << 10**11))", "too large"),
        ("I(x * np.power(10**30, 10**9))", "arithmetic on text"),
        ("I(x.astype('O') ** 10**9)", "arithmetic on text"),
        ("C(g * 10**10)", "arithmetic on text"),
        ("I(g == 'a' * 10**10)", "arithmetic on text"),
        ("I(g == '%9999999999d' % 1)", "arithmetic on text"),
        ("x.isin([0] * 10**10)", "long list"),
        ("x.isin([[0] * 9999] * 9999)", "long list"),
        ("I(np.abs([[0]] * 9999) + np.abs([0] * 9999))", "multiplies arrays out"),
        ("I(np.abs([[0, 0]] * 4000) @ np.abs([[0] * 4000] * 2))", "multiplies arrays out"),
        ("C(x.astype('U99999999'))", "no number or short text"),
        ("bs(x, df=10**9)", "more columns"),
        ("poly(x, 10**9, raw=True)", "more columns"),
        ("bs(bs(bs(x)))", "not one column"),
        ("C(x // 2)", "more columns"),
        ("scale(x, _state=k)", "would run code"),
        ("np.exp(x, out=x)", "would run code"),
        ("np.exp(x, x)", "writes to an array"),
        ("I(x + f'{k}')", "would run code"),
    ],
)
def test_constants_and_sizes_are_bounded(small, tmp_path, term, message):
    path = with_formula(small, tmp_path / "fit.bbl", f"y ~ {term}", [["k", 99]])
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.load(path)


@pytest.mark.parametrize(
    "template",
    [
        r"I(x + ('\\' == '`', {code}, '`')[1])",
        r"I(x + ('\\`', {code}, '`') )",
        r"I('\\' + `x` + '`, {code}, `' + g)",
        r"""scale(x, center='\\"] and {code} and ["')""",
    ],
)
def test_no_string_becomes_code(small, tmp_path, template):
    marker = tmp_path / "marker"
    code = f"open(str(bytes({list(bytes(marker))}), chr(117) + chr(56)), chr(119))"
    with pytest.raises(bbl.BetaLinkError):
        bbl.load(with_formula(small, tmp_path / "fit.bbl", f"y ~ {template.format(code=code)}"))
    assert not marker.exists()


def test_what_runs_in_a_factors_place_is_held_to_the_same(twelve, path):
    bbl.BetaModel("y ~ I(x)", twelve, "logit").fit("mle").save(path)
    editing.edit(path, path, "model.formula.meanings", {"I(x)": "x + len(open('a', 'w').name)"})
    with pytest.raises(bbl.StorageError, match="would run code"):
        bbl.load(path)


@pytest.mark.parametrize(
    "terms",
    [
        "I(x * 10**20) + C(g + '!')",
        "I(x % 5) + np.equal(g, 'a') + x.isin([1] * 2)",
        "bs(x, df=5) + offset(x / 99) + offset(np.log(x))",
        "I(poly(x, 2) @ np.abs([1, 2])) + C(g, [[1], [2], [4]])",
        "C(x.astype(int) // 5) + np.where(x > 3, x, 0)",
        r"I(g == 'a\\`b`') + x",
    ],
)
def test_honest_formulas_need_no_trust(twelve, tmp_path, terms):
    data = twelve.replace("a", "a\\`b`") if "`" in terms else twelve
    fit = bbl.BetaModel(f"y ~ {terms}", data, "logit").fit("mle")
    fit.save(tmp_path / "fit.bbl")
    assert np.array_equal(bbl.load(tmp_path / "fit.bbl").predict(data), fit.predict(data))
