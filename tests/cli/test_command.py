import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesbetalink as bbl
from bayesbetalink.cli import main

FORMULA = "yield ~ C(batch) + temp"


def test_the_installed_command(tmp_path):
    command = [Path(sys.executable).with_name("bayesbetalink"), "gasoline", FORMULA, "--json"]
    command += ["--method", "mle"]
    result = json.loads(
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    )
    assert (round(result["llf"], 6), result["nobs"], result["converged"]) == (96.750458, 32, True)
    assert result["link_status"] == {"lambda_mu": "interior"}
    assert round(result["bse"]["lambda_mu"], 5) == 1.33508


def run_into(stdout, stderr, folder):
    """A fit that prints a table and a warning, and saves itself in `folder`."""
    command = Path(sys.executable).with_name("bayesbetalink")
    arguments = ["food", "I(food / income) ~ income + persons | persons", "--out", folder]
    arguments += ["--method", "mle"]
    return subprocess.run([command, *arguments], stdout=stdout, stderr=stderr, check=False)


@pytest.mark.once
def test_a_closed_pipe_is_no_error_and_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        assert run_into(pipe, pipe, tmp_path).returncode == 0
    assert bbl.load(tmp_path / "fit.bbl").nobs == 38


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.once
def test_a_full_disk_behind_the_output_is_named_and_loses_no_file(tmp_path):
    with Path("/dev/full").open("w") as full:
        result = run_into(full, subprocess.PIPE, tmp_path)
    assert result.returncode == 2
    [line] = result.stderr.decode().splitlines()
    assert line.startswith("bayesbetalink: error: Cannot print the results: No space left")
    assert bbl.load(tmp_path / "fit.bbl").nobs == 38


def test_a_fit_loads_neither_pymc_nor_matplotlib():
    script = (
        f"import sys, bayesbetalink as b; str(b.BetaModel({FORMULA!r}, "
        "b.load_data('gasoline')).fit().summary());"
        "print(*sorted({'pymc', 'pytensor', 'arviz', 'matplotlib', 'numba'} & set(sys.modules)))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True
        ).stdout.strip()
        == b""
    )


def test_json_has_null_for_a_missing_error(capsys):
    formula = "I(food / income) ~ income + persons | persons"
    assert main(["food", formula, "--json", "--method", "mle"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["bse"]["lambda_sigma"] is None
    assert err.count("\n") == 1


def test_sample_and_out(capsys, tmp_path):
    assert (
        main(["gasoline", FORMULA, "--sample", "--seed", "1", "--out", str(tmp_path / "new")]) == 0
    )
    out = capsys.readouterr().out
    assert "batch: 10 vs 1" in out
    row = next(line for line in out.splitlines() if line.startswith("lambda_mu"))
    assert row.split()[1:3] == ["6.6023", "1.3351"]
    assert 5 < float(row.split()[3]) < 6.5
    assert isinstance(bbl.load(tmp_path / "new" / "posterior.bbl"), bbl.Posterior)
    written = {path.name for path in (tmp_path / "new").iterdir()}
    assert {
        "fit.bbl",
        "fit_summary.tex",
        "fit_impacts.csv",
        "fit_diagnostics.pdf",
        "compare_mle.png",
    } <= written


def test_a_messy_file_and_spreadsheet_formulas(gasoline, tmp_path, capsys):
    messy = pd.DataFrame({"p": gasoline["yield"] * 100, "=cmd": gasoline["temp"]})
    (tmp_path / "data.csv").write_text(
        "Trial\n\n" + messy.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    options = ["--link", "logit", "--support", "0", "100", "--json", "--out", str(tmp_path)]
    assert main([str(tmp_path / "data.csv"), "p ~ `=cmd`", *options]) == 0
    assert json.loads(capsys.readouterr().out)["llf"] == pytest.approx(
        bbl.BetaModel("yield ~ temp", gasoline, "logit").fit("mle").llf
    )
    assert pd.read_csv(tmp_path / "fit_impacts.csv").iloc[0, 0] == "'=cmd"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gasolin", "y ~ x"], "Did you mean 'gasoline'"),
        (["absent.csv", "y ~ x"], "no such file"),
        (["gasoline", "yield ~ tmp"], "Did you mean 'temp'"),
        (["gasoline", "gravity ~ temp"], "--support 0 100"),
        (["loss_aversion", "invest ~ age"], "--boundary 'squeeze'"),
        (["gasoline", "yield ~ temp", "--link", "probot"], "Did you mean 'probit'"),
        (["gasoline", "yield ~ C(batch) + gravity"], "collinear"),
        (["gasoline", "yield ~ np.nothing(temp)"], "Cannot evaluate"),
        (["gasoline", "yield ~ temp", "--out", __file__], "Cannot write"),
    ],
)
def test_bad_input_gives_one_line(capsys, arguments, message):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
