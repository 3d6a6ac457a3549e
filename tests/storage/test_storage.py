import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
HERE = Path(__file__).parent
NEW = {"batch": [1, 7], "temp": [300, 350]}


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["result.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"result.json": json.dumps(document)}).items():
            archive.writestr(name, content)


INDEXES = [
    pd.Index([f"run {i // 2}" for i in range(32)], name="run"),
    pd.date_range("2020-01-01", periods=32, tz="Europe/Paris"),
    pd.period_range("2020-01", periods=32, freq="M"),
    pd.MultiIndex.from_product([range(8), list("abcd")], names=["i", None]),
]


@pytest.mark.parametrize("index", INDEXES)
def test_a_fit_with_everything_comes_back_whole(gasoline, path, index):
    knots = [280, 350]  # noqa: F841, the formula uses it
    data = gasoline.assign(
        p=100 * gasoline["yield"],
        band=pd.cut(gasoline["gravity"], 3),
        word=["ü", "NA"] * 16,
        odd=gasoline["batch"] % 2 == 1,
        w=[0, 1, 2, 3] * 8,
        pressure=gasoline["pressure"].mask(gasoline.index == 5),
    ).set_axis(index)
    formula = "p ~ bs(temp, knots=knots, degree=1) + band + word + odd + offset(pressure / 9)"
    formula += " | scale(temp)"
    links = bbl.links.ArandaOrdaz(bounds=(0, 9)), bbl.links.Pregibon(lam=(0.1, 0))
    fit = bbl.BetaModel(
        formula, data, *links, weights="w", support=(0, 100), boundary="squeeze"
    ).fit(cov_type="clustered", groups="batch")
    fit.save(path)
    loaded = bbl.load(path)
    assert str(loaded.summary()) == str(fit.summary())
    for output in (
        lambda f: f.predict(data[1:3], interval="delta"),
        lambda f: f.impact(),
        lambda f: f.test("gamma[scale(temp)]"),
        lambda f: f.residuals().to_frame(),
    ):
        pd.testing.assert_frame_equal(output(loaded), output(fit), check_freq=False)


def test_a_fit_from_arrays(gasoline, path):
    X = np.column_stack([np.ones(32), gasoline["temp"]])
    fit = bbl.BetaModel.from_arrays(gasoline["yield"], X, X).fit("map", priors="default")
    fit.save(path)
    assert str(bbl.load(path).summary()) == str(fit.summary())
    assert (
        bbl.load(path).predict(X[:2], interval="delta").equals(fit.predict(X[:2], interval="delta"))
    )


def test_a_posterior_comes_back_whole(post, path):
    post.save(path)
    loaded = bbl.load(path)
    assert str(loaded.summary()) == str(post.summary())
    assert loaded.predict(NEW, interval="prediction").equals(
        post.predict(NEW, interval="prediction")
    )
    for group in ("posterior", "sample_stats", "log_likelihood", "posterior_predictive"):
        assert loaded.idata[group].equals(post.idata[group])


def test_format_1():
    fit, post = bbl.load(HERE / "format_1_fit.bbl"), bbl.load(HERE / "format_1_posterior.bbl")
    assert (round(fit.llf, 6), round(fit.bse["lambda_mu"], 5)) == (96.750458, 1.33508)
    assert_allclose(
        fit.predict(NEW, interval="delta"),
        fit.model.fit("mle").predict(NEW, interval="delta"),
        rtol=1e-7,
    )
    assert "lambda_mu ~ Gamma(alpha=2, beta=0.5)" in " ".join(str(post.summary()).split())
    assert post.draws.shape == (100, 13)
    assert_allclose(post.predict(NEW)["estimate"], fit.predict(NEW)["estimate"], rtol=0.03)


def test_functions_need_trust(gasoline, path):
    def root(x):
        return np.sqrt(x)

    fit = bbl.BetaModel("yield ~ root(temp)", gasoline, "logit").fit("mle")
    fit.save(path)
    with pytest.raises(bbl.StorageError, match=r"would run code: root.*trusted=True"):
        bbl.load(path)
    assert bbl.load(path, trusted=True).predict(NEW).equals(fit.predict(NEW))
    root = np.log  # noqa: F811, F841
    with pytest.raises(bbl.StorageError, match="other values"):
        bbl.load(path, trusted=True)


@pytest.mark.parametrize(
    "code",
    [
        "I(open({0!r}, 'w'))",
        "I(temp.to_csv({0!r}))",
        "I(np.savetxt({0!r}, temp))",
        "I([open({0!r}, 'w') for temp in [1]])",
        "{{open({0!r}, 'w')}}",
    ],
)
def test_loading_runs_no_code(fit, path, code):
    marker = path.with_name("marker")
    fit.save(path)
    rewrite(
        path,
        lambda d: d["model"]["formula"].update(
            text=f"yield ~ {code.format(str(marker))}", constants={"open": 1}
        ),
    )
    with pytest.raises(bbl.BetaLinkError):
        bbl.load(path)
    assert not marker.exists()


def test_damaged_and_newer_files(fit, path):
    fit.save(path)
    whole = path.read_bytes()
    rewrite(path, lambda document: document.update(format=4))
    with pytest.raises(bbl.StorageError, match=r"format 4.*Upgrade"):
        bbl.load(path)
    for content in (
        b"",
        b"y,x\n",
        whole[: len(whole) // 2],
        whole[:100] + b"\0" * 20 + whole[120:],
    ):
        path.write_bytes(content)
        with pytest.raises(bbl.StorageError, match="truncated or damaged"):
            bbl.load(path)


def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bbl.StorageError, match="No space"):
        fit.save(path)
    assert [(each.name, each.read_text()) for each in path.parent.iterdir()] == [(path.name, "old")]
