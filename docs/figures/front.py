"""The README's figure, from the estimate that `make run` saves: `python docs/figures/front.py RESULT`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import daoe

estimate = daoe.load(sys.argv[1])
curve = estimate.series_diffusion.isel(series_chi=-1)
figure = Figure(figsize=(6, 2.6), layout="constrained")
axes = figure.subplots()
label = f"$D$ = {estimate.D:.3f} ± {estimate.error:.3f}"
axes.axhspan(estimate.D - estimate.error, estimate.D + estimate.error, color="C1", label=label)
axes.plot(curve.series_interval, curve, ".-", label="$D(t)$")
axes.set(xlabel="time $t$", ylabel="diffusion constant", xlim=(0, None))
axes.legend(frameon=False, loc="lower right")
figure.savefig(Path(__file__).with_name("front.png"), dpi=110)
