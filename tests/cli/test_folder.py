"""`--out` mixes no runs, and shows the data to nobody new."""

import os
from functools import partialmethod

import pytest

import bayesbetalink as bbl
from bayesbetalink.cli import main


@pytest.fixture
def run(twelve, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)  # blank ones are quick
    monkeypatch.setattr(bbl.Fit, "envelope", partialmethod(bbl.Fit.envelope, 19))
    twelve.to_csv(path := tmp_path / "data.csv", index=False)
    return lambda formula, *more: main([str(path), formula, "--out", str(tmp_path / "out"), *more])


def test_a_second_run_is_refused_or_replaces_all_of_the_first(run, tmp_path, capsys):
    def contents():
        return {each.name: each.read_bytes() for each in (tmp_path / "out").iterdir()}

    assert run("y ~ x", "--link", "logit") == 0
    alone = set(contents())
    (tmp_path / "out/fit_notes.txt").write_text("mine")
    assert run("y ~ g + x | x", "--overwrite") == 0
    first = contents()
    assert run("y ~ x", "--link", "logit") == 2
    assert "pass --overwrite" in capsys.readouterr().err
    assert contents() == first
    assert run("y ~ x", "--link", "logit", "--overwrite") == 0
    assert set(contents()) == alone | {"fit_notes.txt"}
    assert len(first) > len(alone) + 5


@pytest.mark.skipif(os.name != "posix", reason="other systems have no such modes")
def test_the_files_are_as_private_as_the_data(run, tmp_path):
    run("y ~ x")
    (tmp_path / "data.csv").chmod(0o600)
    run("y ~ x + g", "--overwrite")
    assert {each.stat().st_mode & 0o777 for each in (tmp_path / "out").iterdir()} == {0o600}
