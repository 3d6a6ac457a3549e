"""Figures from Canterle & Bayer, from Rauber, Cribari-Neto & Bayer, and from R's betareg."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of

TABLE_3 = np.array(
    [
        (25.182601, 7.041331),
        (-0.880924, 0.190544),
        (0.006105, 0.001256),
        (0.028861, 0.017079),
        (-0.760558, 0.142043),
        (0.481073, 0.162123),
        (-8.816957, 1.354409),
        (0.059278, 0.011291),
        (-1.608096, 0.256040),
        (0.548344, 0.212535),
        (0.117990, 0.035670),
        (9.254803, 3.891474),
        (0.853401, 1.605340),
    ]
)
MEAN = "y ~ IQ + I(IQ**2) + INCOME + MUSL + logOPEN"


def test_table_3(paper):
    estimates, errors = TABLE_3.T
    allowed = np.maximum(1e-4 * errors, 5e-7)  # the table has six decimals
    assert (np.abs(paper.params - estimates) <= allowed).all()
    assert (np.abs(paper.bse - errors) <= allowed).all()
    assert paper.converged
    assert paper.link_status == {"lambda_mu": "interior", "lambda_sigma": "interior"}


def test_table_3_z_and_p(paper):
    printed = [3.576, 4.623, 4.861, 1.690, 5.354, 2.967, 6.510, 5.250, 6.281, 2.580, 3.308]
    assert_allclose(paper.zvalues.abs()[:11], printed, atol=1e-3)
    assert_allclose(paper.pvalues.iloc[[3, 5, 9, 10]], [0.091, 0.003, 0.010, 0.001], atol=5e-4)
    assert paper.pvalues[11:].isna().all()


def test_table_4(paper, atheists):
    fixed = bbl.BetaModel(f"{MEAN} | IQ", atheists, "loglog", "log_precision").fit("mle")
    table = bbl.compare({"fixed": fixed, "proposed": paper})
    assert list(table.index) == ["proposed", "fixed"]
    assert_allclose(
        table.loc["proposed", ["llf", "r2", "mse"]], [293.135301, 0.841221, 0.013164], atol=5e-7
    )
    assert_allclose(table["aic"], [-560.271, -518.979], atol=5e-4)
    assert_allclose(table.loc["fixed", ["r2", "mse"]], [0.760, 0.015], atol=5e-4)
    assert fixed.llf == pytest.approx(267.48967, abs=5e-6)
    assert bbl.BetaModel("y ~ 1", atheists).fit("mle").llf == pytest.approx(179.040259, abs=5e-7)


def test_influential_countries(paper):
    high = paper.cooks_distance[paper.cooks_distance > 0.5]
    assert list(high.index) == [17, 77, 97, 118]
    assert_allclose(high, [0.995594, 0.637741, 0.585650, 0.512833], atol=1e-6)


def test_reset(paper):
    assert_allclose(paper.reset().loc["lr"], [3.75755, 2, 0.152777], atol=1e-6)


def test_reset_of_the_logit_model(paper, atheists):
    logit = bbl.BetaModel(paper.model._problem.description, atheists, "logit", "logit").fit("mle")
    assert logit.llf == pytest.approx(287.499657, abs=5e-7)
    lr = logit.reset().loc["lr"]
    assert (round(lr["statistic"], 2), round(lr["pvalue"], 4)) == (15.09, 0.0005)


def test_logit_links(paper):
    table = paper.test_links()
    assert_allclose(table["statistic"], [11.271288, 4.547904, 8.396595, 20.855186], rtol=1e-6)
    assert (table["df"] == 2).all()
    assert table.loc["lr", "pvalue"] == pytest.approx(0.00357, abs=5e-6)


def test_profile_of_the_dispersions_shape(paper):
    llf = paper.profile("lambda_sigma", [1, 6, 20, 100])["llf"].to_numpy()
    assert [*llf[:2].round(2), *llf[2:].round(1)] == [293.13, 292.11, 305.1, 315.5]


def test_a_restricted_fit_on_another_hill(paper):
    with pytest.warns(bbl.InferenceWarning, match="another hill.*hold_links"):
        table = paper.test({"beta[logOPEN]": 0})
    assert round(table.loc["lr", "statistic"]) == -39
    assert table.attrs["restricted_llf"] == pytest.approx(312.76, abs=5e-3)
    assert table["pvalue"].notna().tolist() == [False, True, False, False]
    held = paper.test({"beta[logOPEN]": 0}, hold_links="lambda_sigma")
    assert held.attrs["restricted_llf"] == pytest.approx(288.763, abs=5e-4)
    assert held["pvalue"].notna().all()


def test_the_higher_ground_is_a_spike(paper):
    top = paper.check_maximum().iloc[0]
    assert (round(top["llf"], 1), top["lambda_sigma"], top["spike"]) == (315.5, 100, True)
    assert 0 < len(top["spike_rows"]) < 10


def test_impact_of_iq_peaks_near_100(paper):
    assert 95 < paper.impact("IQ")["estimate"].idxmax() < 107


def test_gasoline(gasoline):
    fit = bbl.BetaModel("yield ~ C(batch, contr.treatment(10)) + temp", gasoline).fit("mle")
    rows = [0, 1, 10, 12]
    assert_allclose(fit.params.iloc[rows], [-8.80033, 3.23866, 0.01888, 6.60234], atol=5e-6)
    assert_allclose(fit.bse.iloc[rows], [0.69618, 0.39347, 0.00206, 1.33508], atol=5e-6)
    assert_allclose(fit.predict(kind="precision"), 942.458, atol=5e-4)
    assert (round(fit.aic, 2), round(fit.bic, 2), round(fit.llf, 6)) == (
        -167.50,
        -148.45,
        96.750458,
    )
    assert fit.test_links().loc["lr", "statistic"] == pytest.approx(23.905801, abs=1e-6)


def test_map_is_the_mle(paper, fit):
    for newton in (paper, fit):
        mode = newton.model.fit(method="map")
        assert mode.converged
        assert ((mode.params - newton.params).abs() < 1e-3 * newton.bse).all()
        assert_allclose(mode.bse, newton.bse, rtol=1e-5)


def fit_case(case):
    data = bbl.load_data(case["data"])
    links = case["link"], case["dispersion_link"]
    return bbl.BetaModel(case["formula"], data, *links, weights=case.get("weights")).fit("mle")


def test_betareg_fits(betareg):
    for case in betareg:
        fit = fit_case(case)
        assert fit.llf == pytest.approx(case["llf"], abs=1e-7)
        assert_allclose(fit.params, case["params"], rtol=1e-5)
        assert_allclose(fit.bse, case["bse"], rtol=1e-5)


def test_betareg_predictions_and_residuals(betareg):
    for case in (case for case in betareg if "first_rows" in case):
        fit, first = fit_case(case), case["first_rows"]
        new = bbl.load_data(case["data"]).head()
        for kind in ("mean", "precision", "variance"):
            assert_allclose(fit.predict(new, kind)["estimate"], first[kind], rtol=1e-5)
        assert_allclose(
            fit.predict(new, "quantile", q=0.9)["estimate"], first["quantile_90"], rtol=1e-5
        )
        assert_allclose(fit.residuals("quantile")[:5], first["quantile"], atol=1e-6)

        # betareg's hat matrix has our weights over φ. Ours are h/(xᵀ(XᵀWX)⁻¹x).
        rows, X = (
            record_of(fit).likelihood.rows(record_of(fit).estimate.x),
            record_of(fit).likelihood.submodels[0].predictor.matrix,
        )
        ours = rows.terms.expected[0, 0] * rows.jets[0].first[0] ** 2

        def hat(weights, X=X):
            return (np.linalg.qr(X * np.sqrt(weights)[:, None])[0] ** 2).sum(axis=1)

        theirs = hat(ours / fit.predict(kind="precision")["estimate"].to_numpy())
        assert_allclose(fit.leverage, hat(ours), rtol=1e-9)
        assert_allclose(theirs[:5], first["leverage"], rtol=1e-5)
        converted = fit.residuals("weighted2") * np.sqrt((1 - fit.leverage) / (1 - theirs))
        assert_allclose(converted[:5], first["weighted2"], atol=1e-5)
