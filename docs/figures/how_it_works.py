"""Draws how-it-works.png. Panels a and b are exact, and panel c is from the infinite chain at χ = 64."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import daoe

figure = Figure(figsize=(11, 3.4), layout="constrained")
plain, damped, limit = figure.subplots(1, 3)

for axes, gamma, title in (
    (plain, 0, "a. Strings grow"),
    (damped, 0.4, r"b. The dissipator, $\ell_*$ = 3, $\gamma$ = 0.4"),
):
    weights = daoe.exact("ising", sites=10, t_max=6, ell_star=3, gamma=gamma, weights=10).weights[:, 1:]
    for time, shade in ((0, 0.75), (2, 0.45), (6, 0.0)):
        axes.plot(weights.length, weights.sel(time=time), "o-", color=str(shade), label=f"$t$ = {time}")
    axes.set(xlabel=r"length $\ell$ of a string", ylabel="weight in the operator", title=title)
    axes.legend(frameon=False)
damped.axvspan(3.5, 10.3, color="C3", alpha=0.12)
damped.text(7, 0.15, "damped", color="C3", ha="center")

gammas = np.array([0.025, 0.05, 0.1, 0.2])
for ell_star in (2, 3, 4):
    run = {"sites": "inf", "t_max": 24, "ell_star": ell_star, "truncation_weight": 1.3}
    values = [float(daoe.run("ising", gamma=gamma, **run).diffusion[-1]) for gamma in gammas]
    (points,) = limit.plot(gammas, values, "o", label=rf"$\ell_*$ = {ell_star}")
    line = np.linspace(0, gammas[-1])
    limit.plot(line, np.polyval(np.polyfit(gammas, values, 2), line), "--", color=points.get_color())
limit.set(
    xlabel=r"damping $\gamma$",
    ylabel=r"$D(\gamma)$",
    title=r"c. All $\ell_*$ meet at $\gamma$ = 0",
    xlim=(0, None),
)
limit.legend(frameon=False)

figure.savefig(Path(__file__).with_name("how-it-works.png"), dpi=100)
