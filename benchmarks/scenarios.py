"""The paper's simulation scenarios, and the real data sets that the benchmarks share."""

import numpy as np
import pandas as pd

import bayesbetalink as bbl

# The link of both submodels, then β, γ, λ₁ and λ₂ (Canterle & Bayer, tables 1 and 2).
SCENARIOS = {
    "symmetric 1": ("aranda_ordaz_symmetric", [1.5, -1, -1.5, -1.7, 1, -2, 0.5, 0.5]),
    "symmetric 2": ("aranda_ordaz_symmetric", [1.5, -2, 1, -2, 1, -1, 0.25, 0.85]),
    "asymmetric 1": ("aranda_ordaz", [1, 6, -4, -1, -5, 3, 5, 10]),
    "asymmetric 2": ("aranda_ordaz", [1, 3, -4, -1, -8, 1, 1, 1]),
}
# Symmetric scenario 2 leaves the link's domain as printed, so its covariates are redrawn.
VALID = [name for name in SCENARIOS if name != "symmetric 2"]
SIZES = (100, 500)

PAPER_FORMULA = "y ~ IQ + I(IQ**2) + INCOME + MUSL + logOPEN | IQ + MUSL + logOPEN + MUSL:INCOME"
FORMULAS = {
    "gasoline": "yield ~ C(batch) + temp | temp",
    "food": "I(food / income) ~ income + persons | persons",
    "stress": "anxiety ~ stress | stress",
}


def covariates(name, n):
    """X and Z: an intercept and two U(0, 1) columns each, the same in every study."""
    link, params = SCENARIOS[name]
    rng = np.random.default_rng(n)
    X, Z = (np.column_stack([np.ones(n), rng.random((n, 2))]) for _ in range(2))
    while link == "aranda_ordaz_symmetric":
        outside = np.abs(params[7] * Z @ params[3:6] / 2) > 0.95
        if not outside.any():
            break
        Z[outside, 1:] = rng.random((outside.sum(), 2))
    return X, Z


def model(name, n, y=None):
    link = SCENARIOS[name][0]
    return bbl.BetaModel.from_arrays(y, *covariates(name, n), link, link)


def paper_data(path):
    raw = bbl.read_data(path)
    columns = {"y": raw["god"] / 100, "IQ": raw["IQ"], "INCOME": raw["ppp"] / 1000}
    columns |= {"MUSL": (raw["mulculmano"] >= 50) * 1.0, "logOPEN": np.log(raw["trade"])}
    return pd.DataFrame(columns)


def real_data(paper_path):
    """Formula and frame of each of the four data sets."""
    bundled = {name: (formula, bbl.load_data(name)) for name, formula in FORMULAS.items()}
    return {"paper": (PAPER_FORMULA, paper_data(paper_path)), **bundled}
