"""The error of the plain and of the variational value against χ: `python -m docs.figures.variational`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import daoe
from validation.reference import PLAIN_CURVES, plain_means

CHIS = 32, 48, 72, 108, 162
RUN = {"sites": "inf", "truncation_weight": 1.3, "period": 2, "t_max": 20}

figure = Figure(figsize=(8.4, 2.8), layout="constrained")
panels = figure.subplots(
    1, 3, sharey=True, subplot_kw={"xscale": "log", "yscale": "log", "xlabel": r"$\chi$"}
)
for axes, name in zip(panels, ("ising", "staggered-xxz", "xx-ladder"), strict=True):
    problem, wide = daoe.problems(name), PLAIN_CURVES[name]
    reference = plain_means(name, RUN["period"])[: RUN["t_max"] // RUN["period"]]
    for label in ("plain", "variational"):
        errors = []
        for chi in CHIS:
            run = daoe.run(problem.model, **RUN, chi=chi, variational=label == "variational")
            errors.append(float(abs(run.diffusion / reference - 1).max()))
        print(name, label, np.round(errors, 4))
        axes.plot(CHIS, errors, "o-", label=label)
    own_error = np.divide(wide["error"], wide["diffusion"])[: round(RUN["t_max"] / wide["spacing"])].max()
    axes.axhline(own_error, color="0.6", linestyle=":", label="error of the reference")
    axes.set_title(name)
    axes.set_xticks(CHIS, map(str, CHIS))
    axes.set_xticks([], minor=True)
panels[0].set_ylabel("largest relative error of $D(t)$")
panels[0].legend(frameon=False, fontsize="small")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
