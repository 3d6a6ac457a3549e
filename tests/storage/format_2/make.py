"""Results in format 2, and the script that saved them: `python -m tests.storage.format_2.make`.

It writes each file that is missing, and records in `values.json` what the result gave.
"""

import json
from pathlib import Path

import bayesbetalink as bbl
from tests.storage.released.make import DATA, NEW, values_of

HERE = Path(__file__).parent
ENDS = DATA.assign(y=[0, *DATA.y[1:3], 0, *DATA.y[4:9], 1, *DATA.y[10:]])
SLOPES = DATA.assign(y=DATA.y * (0.3 + 0.3 * (DATA.k % 3)))
SHORT = {"draws": 20, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}


def model(formula, data=DATA, link="logit", **options):
    return bbl.BetaModel(formula, data, link, "logit", **options)


CASES = {
    "ordered": lambda: model("y ~ x", ENDS, boundary="ordered").fit("newton"),
    # Inside the limits when it was saved, and at one in a new model.
    "nearly_one": lambda: model(
        "y ~ x", ENDS.assign(y=ENDS.y.replace(0.61, 0.7 + 0.2 + 0.1)), boundary="ordered"
    ).fit("newton"),
    "inflated": lambda: model("y ~ x", ENDS, boundary="inflated", zero="x").fit("newton"),
    "groups": lambda: model("y ~ x + (1 + z | g)", SLOPES).fit("newton"),
    "reml": lambda: model("y ~ x | z", link="aranda_ordaz").fit("reml"),
    "reml_groups": lambda: model("y ~ x + (1 | g)", SLOPES).fit("reml"),
    "posterior": lambda: model("y ~ x + (1 + z | g)", ENDS, boundary="ordered").sample(**SHORT),
}

if __name__ == "__main__":
    path = HERE / "values.json"
    values = json.loads(path.read_text()) if path.exists() else {}
    for name in CASES.keys() - values.keys():
        (result := CASES[name]()).save(HERE / f"{name}.bbl")
        values[name] = values_of(result, NEW)
    path.write_text(json.dumps(values, sort_keys=True) + "\n")
