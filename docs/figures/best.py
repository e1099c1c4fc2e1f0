"""D(t) of the paper's two chains, beside the published values of D and our best ones."""

from pathlib import Path

from matplotlib.figure import Figure

import daoe

#: name -> the title, the range of D that is shown, and the published values
PANELS = {
    "ising": ("Ising chain", (1.3, 1.47), {"the paper": 1.40}),
    "xx-ladder": ("XX ladder", (0.86, 1.0), {"the paper": 0.97, "arXiv:1406.2799": 0.95}),
}

figure = Figure(figsize=(9, 3.6), layout="constrained")
for axes, (name, (title, shown, published)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
    problem = daoe.problems(name)
    axes.axvspan(15, 20, color="C1", alpha=0.15, label="where the paper reads D off")
    axes.axhspan(problem.D - problem.error, problem.D + problem.error, color="0.85", label="our D ± error")
    axes.plot(problem.interval, problem.diffusion, label="$D(t)$")
    for source, value in published.items():
        axes.axhline(value, color="C1", linestyle=":")
        axes.text(63, value + 0.002, source, color="C1", ha="right")
    axes.set(title=title, xlim=(0, 64), ylim=shown, xlabel="time $t$", ylabel="$D(t)$")
figure.axes[0].legend(frameon=False, loc="lower right")
figure.savefig(Path(__file__).with_name("best.png"), dpi=110)
