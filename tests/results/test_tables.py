import pytest

import bayesbetalink as bbl


def test_users_text_stays_text(gasoline):
    data = gasoline.assign(kind=["(a)", r"<script>$\input{x}&_%"] * 16)
    fit = bbl.BetaModel("yield ~ kind + temp", data, "logit").fit("mle")
    assert "<script>" not in fit.summary()._repr_html_()
    assert "&lt;script&gt;" in fit.summary()._repr_html_()
    assert (
        r"\textless{}script\textgreater{}\$\textbackslash{}input\{x\}\&\_\%"
        in fit.summary().to_latex()
    )
    assert fit.summary().to_latex().isascii()
    fit.plot_impact("kind").figure.canvas.draw()


def test_summary_frame_is_unrounded(fit):
    frame = fit.summary(alpha=0.1).to_frame()
    assert list(frame) == ["estimate", "se", "z", "pvalue", "lower", "upper"]
    assert frame["estimate"].equals(fit.params)
    assert frame[["lower", "upper"]].equals(fit.conf_int(0.1))


def test_compare_refuses_other_data(gasoline, fit):
    def other(formula="yield ~ temp", data=gasoline, **options):
        return {"a": fit, "b": bbl.BetaModel(formula, data, "logit", **options).fit("mle")}

    assert list(bbl.compare(other(data=gasoline[::-1])).index) == ["a", "b"]
    with pytest.raises(bbl.BetaLinkError, match="different rows"):
        bbl.compare(other(data=gasoline[1:]))
    for results in (other("I(1 - yield) ~ temp"), other(boundary="squeeze"), other(support=(0, 2))):
        with pytest.raises(bbl.BetaLinkError, match="different responses"):
            bbl.compare(results)
    with pytest.raises(bbl.BetaLinkError, match="a dict of fits"):
        bbl.compare([fit, fit])


def test_latex_keeps_a_tables_notes(food, tmp_path):
    with pytest.warns(bbl.LinkWarning):
        fit = bbl.BetaModel("y ~ income + persons | persons", food).fit("mle")
    fit.conf_int().to_latex(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert "conditional on lambda\\_mu" in text
    assert "lambda_" not in text
