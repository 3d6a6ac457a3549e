"""Draw the pictures of the README and the manual."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayesbetalink as bbl

HERE = Path(__file__).parent


def gasoline():
    fit = bbl.BetaModel("yield ~ C(batch) + temp", bbl.load_data("gasoline")).fit()
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    fit.plot_link(ax=left)
    fit.plot_impact("temp", ax=right)
    figure.savefig(HERE / "gasoline.png", dpi=130)


def prior():
    data = bbl.load_data("food").assign(share=lambda d: d["food"] / d["income"])
    model, link = bbl.BetaModel("share ~ income | persons", data), bbl.links.ArandaOrdaz()
    draws = model.sample_prior(100, random_seed=1).prior
    beta, lam = draws["beta"].to_numpy()[0], draws["lambda_mu"].to_numpy()[0]
    figure, (curves, links, sets) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    thin = {"color": "#0072B2", "alpha": 0.3, "linewidth": 0.7}

    income = np.linspace(data["income"].min(), data["income"].max(), 100)[:, None]
    curves.plot(income, link.inverse(beta[:, 0] + beta[:, 1] * income, lam), **thin)
    curves.plot(data["income"], data["share"], "k.")
    curves.set(xlabel="income", ylabel="Mean share, and the data")

    mu, m = np.linspace(0.02, 0.8, 100)[:, None], data["share"].mean()
    standardised = (link.link(mu, lam) - link.link(m, lam)) * (1 - (1 - m) ** lam) / (lam * m)
    links.plot(mu, standardised, **thin)
    links.plot(mu, link.link(mu, 1) - link.link(m, 1), "k--", label="Logit")
    links.set(xlabel="Mean μ", ylabel="Standardised link", ylim=(-4, 6))
    links.legend(frameon=False, loc="upper left")

    model.plot_prior(100, random_seed=1, ax=sets)
    for ax in (curves, links):
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE / "prior.png", dpi=110)


def factorial():
    formula = "invest ~ arrangement * (treatment + grade) + age | arrangement"
    data = bbl.load_data("loss_aversion")
    fit = bbl.BetaModel(formula, data, "logit", "logit", boundary="ordered").fit()
    panels = fit.plot_mean("arrangement", by="treatment", facet="grade", letters=True)
    panels[0].figure.savefig(HERE / "factorial.png", dpi=130)


if __name__ == "__main__":
    gasoline()
    prior()
    factorial()
