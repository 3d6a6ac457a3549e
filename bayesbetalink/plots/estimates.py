"""A profile likelihood, λ against its prior, and the MLE beside the posterior."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from scipy import special

from bayesbetalink.errors import check_choice
from bayesbetalink.plots import style

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_SYMBOLS = {"lambda_mu": "λ of the mean's link", "lambda_sigma": "λ of the dispersion's link"}


def profile(
    frame: pd.DataFrame,
    name: str,
    estimate: float,
    llf: float,
    alpha: float | None,
    ax: Axes | None,
) -> Axes:
    ax = style.axes(ax, _SYMBOLS.get(name, name), "Profile log-likelihood")
    frame = frame.sort_values("value")
    ax.plot(frame["value"], frame["llf"].where(frame["converged"]), color=style.BLUE)
    failed = frame[~frame["converged"] & np.isfinite(frame["llf"])]
    if len(failed):
        ax.plot(failed["value"], failed["llf"], "x", color=style.ORANGE, label="Not converged")
    ax.plot(estimate, llf, "o", color=style.INK, markersize=5, label="Estimate")
    if alpha is None:
        style.caption(ax, "No cut-off is drawn, since the profile ignores the fit's clusters.")
    else:
        cutoff, label = llf - special.chdtri(1, alpha) / 2, f"{style.level(alpha)} cut-off"
        ax.axhline(cutoff, color=style.GREY, linestyle="--", linewidth=0.9, label=label)
    if name.startswith("lambda") and frame["value"].min() >= 0 and frame["value"].max() > 20:
        ax.set_xscale("asinh")
        ax.set_xticks(
            [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 1000) if tick <= frame["value"].max()]
        )
        ax.xaxis.set_major_formatter(_PLAIN)
        ax.set_xticks([], minor=True)
        ax.set_xlim(frame["value"].min() - 0.1, frame["value"].max() * 1.1)
    top = max(frame["llf"].max(), llf)
    low = max(ax.get_ylim()[0], llf - 15)
    ax.set_ylim(low, top + 0.05 * (top - low))
    return style.legend_above(ax)


def prior_and_posterior(
    prior: pd.DataFrame, posterior: pd.DataFrame, name: str | None, ax: Axes | None
) -> Axes:
    name = prior.columns[0] if name is None else name
    check_choice("λ", name, prior.columns)
    ax = style.axes(ax, _SYMBOLS.get(name, name), "Share of draws")
    low, high = np.quantile(np.r_[prior[name], posterior[name]], [0.002, 0.998])
    logarithmic = min(prior[name].min(), posterior[name].min()) > 0 and high > 3
    edges = np.geomspace(low, high, 46) if logarithmic else np.linspace(low, high, 46)
    before, after = (np.histogram(each[name], edges)[0] / len(each) for each in (prior, posterior))
    ax.stairs(after, edges, fill=True, color=style.BLUE, alpha=0.6, label="Posterior")
    ax.stairs(before, edges, color=style.INK, label="Prior")
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(_PLAIN)
    return style.legend_above(ax)


def mle_and_posterior(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    ax = style.axes(
        ax, "Posterior standard deviations from the median", "", (6.4, 1.3 + 0.27 * len(table))
    )
    point, noun = table.columns[0], table.attrs["estimate"]
    limits = [point, f"{point}_lower", f"{point}_upper", "median", "lower", "upper"]
    scaled = table[limits].sub(table["median"], axis=0).div(table["sd"], axis=0).clip(-8, 8)
    y = np.arange(len(table))
    series = (
        ("Posterior", limits[3:], style.BLUE, "o", 0.17),
        (f"{noun[0].upper()}{noun[1:]} and Wald", limits[:3], style.ORANGE, "s", -0.17),
    )
    for label, (centre, lower, upper), colour, marker, shift in series:
        ax.hlines(y + shift, scaled[lower], scaled[upper], color=colour, linewidth=1.3)
        shown = scaled[centre].where(scaled[centre].abs() < 8)
        ax.plot(
            shown,
            y + shift,
            marker,
            color=colour,
            markersize=4,
            label=f"{label}, {style.level(alpha)}",
        )
    for side, arrow in ((-8, "<"), (8, ">")):  # off the scale
        beyond = y[scaled[point] == side]
        ax.plot(np.full(len(beyond), side), beyond - 0.17, arrow, color=style.ORANGE, markersize=5)
    for i, row in enumerate(y[table["disagree"]]):
        ax.axhspan(
            row - 0.45, row + 0.45, color="#ebebeb", zorder=0, label=None if i else "Disagree"
        )
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    ax.set_yticks(y, [style.literal(label) for label in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    return style.legend_above(ax)
