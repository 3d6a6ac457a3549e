"""Rerun the paper's simulation tables, and print ours beside the printed ones."""

import argparse
import warnings
from pathlib import Path

import pandas as pd
import scenarios
from markdown_table import show

import bayesbetalink as bbl

MEASURES = {"mean": "mean", "bias": "bias", "relative_bias": "RB %", "sd": "SD", "mse": "MSE"}


def cell(value):
    return f"{value:.3f}" if abs(value) < 100 else f"{value:.0f}"


def report(name, n, study, printed):
    print(f"### {name.capitalize()}, n = {n}\n")
    rows = [["true", *(f"{value:g}" for value in study["true"])]]
    for measure, title in MEASURES.items():
        rows.append([f"{title}, printed", *map(cell, printed.loc[name, n, measure])])
        rows.append([f"**{title}, ours**", *map(cell, study[measure])])
    rows.append(["**Wald coverage**", *map(cell, study["coverage"])])
    show(["", *printed.columns], rows)
    shares = study.iloc[-2:][["boundary", "runaway"]].to_numpy()
    print(
        f"At the lower limit: λ₁ {shares[0, 0]:.2%}, λ₂ {shares[1, 0]:.2%}. Runaway: λ₁ "
        f"{shares[0, 1]:.2%}, λ₂ {shares[1, 1]:.2%}. Failed: {study['failed'].iloc[0]:.3%}.\n",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=50_000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    printed = pd.read_csv(
        Path(__file__).with_name("printed_tables.csv"), comment="#", index_col=[0, 1, 2]
    )
    warnings.simplefilter("ignore", bbl.ConvergenceWarning)  # each table counts its failures
    for name, (_, params) in scenarios.SCENARIOS.items():
        for n in scenarios.SIZES:
            model = scenarios.model(name, n)
            study = model.monte_carlo(
                params, options.replications, random_seed=1, n_jobs=options.jobs
            )
            report(name, n, study, printed)


if __name__ == "__main__":
    main()
