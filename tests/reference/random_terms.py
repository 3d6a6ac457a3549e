"""What random_terms.R computed, with its data."""

import json
from pathlib import Path

import pandas as pd

import bayesbetalink as bbl

R = json.loads(Path(__file__).with_name("random_terms.json").read_text())
MADE, AIRQUALITY = (pd.DataFrame(R["data"][name]) for name in ("made", "airquality"))


def logit(formula, data=MADE, **options):
    return bbl.BetaModel(formula, data, "logit", "log_precision", **options)
