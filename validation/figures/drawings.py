"""One function for each kind of figure. A summary names its function in the attribute ``drawing``."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import daoe

TIME = "time $t$"


def draw(data):
    with matplotlib.rc_context({"font.size": 11, "legend.frameon": False, "legend.fontsize": 9}):
        return DRAWINGS[data.attrs["drawing"]](data)


def _panels(count, data):
    figure = Figure(figsize=(4 * count + 1.6 * (count == 1), 3.8), layout="constrained")
    figure.suptitle(data.attrs["title"], fontsize=11)
    return figure, figure.subplots(1, count)


def _two_chi(axes, x, curves, **style):
    """The larger χ as a line, and the smaller one dotted in the same colour."""
    (line,) = axes.plot(x, curves.isel(chi=-1), **style)
    axes.plot(x, curves.isel(chi=0), ":", color=line.get_color(), linewidth=1.2)


def _chi_legend(axes, data, **options):
    narrow, wide = data.chi.values
    axes.legend(title=rf"$\chi$ = {wide}; dotted: {narrow}", title_fontsize=9, **options)


def entanglement(data):
    figure, axes = _panels(1, data)
    for gamma in data.gamma.values:
        _two_chi(axes, data.time, data.entropy.sel(gamma=gamma), label=rf"$\gamma$ = {gamma:g}")
    axes.axhline(1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xlabel=TIME, ylabel="operator entanglement (bits)")
    _chi_legend(axes, data)
    return figure


def msd(data):
    figure, (whole, slope) = _panels(2, data)
    _two_chi(whole, data.time, data.daoe, color="k", label="DAOE")
    whole.plot(data.time, data.plain, "--", color="C3", label="plain TEBD")
    # Over whole units of time, like the exact curves.
    coarse = data.sel(time=data.time % 1 == 0)
    middle = coarse.time.values[1:] - 0.5
    _two_chi(slope, middle, coarse.daoe.diff("time") / 2, color="k")
    slope.plot(middle, coarse.plain.diff("time") / 2, "--", color="C3")
    colours = matplotlib.colormaps["winter_r"](np.linspace(0.1, 0.9, len(data.sites)))
    for sites, colour in zip(data.sites.values, colours, strict=True):
        exact, style = coarse.sel(sites=sites), {"fmt": "o", "markersize": 3.5, "color": colour}
        whole.errorbar(exact.time, exact.exact, exact.exact_error, label=f"exact, L = {sites}", **style)
        slope.errorbar(middle, exact.exact.diff("time") / 2, exact.slope_error[1:], **style)
    whole.set(xlabel=TIME, ylabel="MSD $d^2(t)$ (sites$^2$)")
    slope.set(xlabel=TIME, ylabel="$D(t)$")
    _chi_legend(whole, data)
    return figure


def estimate(data):
    figure = daoe.plot(daoe.Estimate(data))
    for axes in figure.axes[:3]:
        label = f"published: {float(data.published):g}" if axes is figure.axes[0] else None
        axes.axhline(float(data.published), color="k", linestyle=":", label=label)
        axes.legend()
    return figure


def tail(data):
    figure, (value, slope) = _panels(2, data)
    value.axhspan(data.D - data.error, data.D + data.error, color="0.9", label=r"$D$ ± error, $\gamma \to 0$")
    value.fill_between((15, 20), 0.96, 0.98, color="C3", alpha=0.3, label="the paper, in its window")
    value.axhline(0.95, color="k", linestyle=":", label="arXiv:1406.2799")
    for chi in data.chi.values:
        curve = data.diffusion.sel(chi=chi, interval=slice(4, None))
        value.plot(curve.interval, curve)
        falling = -curve.differentiate("interval").sel(interval=slice(15, 1.3 * float(data.time[-1])))
        slope.plot(falling.interval, falling, label=rf"$\chi$ = {chi}")
    slope.plot(data.time, data.products, "ko", markersize=4, label="from products of densities at $t/2$")
    value.set(xlabel=TIME, ylabel="$D(t)$", xscale="log")
    slope.set(xlabel=TIME, ylabel="$-dD/dt$", xscale="log", yscale="log")
    for axes, ticks in ((value, (5, 10, 20, 50, 100, 300)), (slope, (15, 20, 30, 50, 100))):
        ticks = [tick for tick in ticks if tick <= axes.get_xlim()[1]]
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend()
    return figure


def bond_dimension(data):
    figure, (discarded, diffusion, sum_rule) = _panels(3, data)
    for chi in data.chi.values:
        run = data.sel(chi=chi)
        # The first period discards nothing that a logarithmic axis should make room for.
        discarded.plot(data.interval[1:], run.discarded_weight.diff("time")[1:])
        diffusion.plot(data.interval, run.diffusion, label=rf"$\chi$ = {chi}")
        sum_rule.plot(data.time[1:], run.sum_rule_error[1:])
    diffusion.plot(data.interval, data.converged, "k.", label="independent, infinite chain")
    discarded.set(xlabel=TIME, ylabel="weight discarded in each period", yscale="log")
    diffusion.set(xlabel=TIME, ylabel="$D(t)$", ylim=(0.75 * float(data.converged[-1]), None))
    sum_rule.set(xlabel=TIME, ylabel=r"energy error $|1 - \sum_j C_j|$", yscale="log")
    diffusion.legend()
    return figure


def collapse(data):
    figure, (in_time, in_rate) = _panels(2, data)
    wide, first = data.isel(chi=-1), int(data.ell_star[0])
    error = abs(wide.late - data.late.isel(chi=0))
    for period, line, marker in zip(data.period.values, ("-", "--"), "ox", strict=True):
        for index, rate in enumerate(data.rate.values):
            label = rf"$\gamma/\Delta t$ = {rate:g}" if line == "-" else None
            curve = wide.diffusion.sel(ell_star=first, period=period, rate=rate)
            in_time.plot(data.interval, curve, line, color=f"C{index + 3}", label=label)
        for index, ell_star in enumerate(data.ell_star.values):
            point = {"ell_star": ell_star, "period": period}
            label = rf"$\ell_*$ = {ell_star}" if line == "-" else None
            style = {"fmt": marker + line, "color": f"C{index}", "label": label}
            in_rate.errorbar(data.rate, wide.late.sel(point), error.sel(point), **style)
    late = wide.late.sel(ell_star=first)
    limits = 0.88 * float(late.min()), 1.01 * float(late.max())
    in_time.set(xlabel=TIME, ylabel=rf"$D(t)$ at $\ell_*$ = {first}", ylim=limits)
    in_rate.set(xlabel=r"$\gamma / \Delta t$", ylabel="late-time $D$", xlim=(0, None))
    in_time.legend(ncols=2)
    in_rate.legend(title=rf"bars: change from $\chi$ = {int(data.chi[0])}", title_fontsize=9)
    return figure


def weights(data):
    figure, panels = _panels(len(data.gamma), data)
    for axes, gamma in zip(np.ravel(panels), data.gamma.values, strict=True):
        run = data.weights.sel(gamma=gamma, time=slice(1, None))
        for length in data.length.values[1:9]:
            _two_chi(axes, run.time, run.sel(length=length), label=rf"$\ell$ = {length}")
        late, final = run.time[len(run.time) // 3 :], run.isel(chi=-1, time=-1)
        for power, anchor in ((1, final[1]), (3, final[2:].max())):
            guide = 1.5 * anchor * (late / late[-1]) ** (-power / 2)
            axes.plot(late, guide, "k--", linewidth=1)
            axes.annotate(f" $t^{{-{power}/2}}$", (late[-1], guide[-1]), va="center")
        limits = {"xlim": (1, 2 * late[-1]), "ylim": (float(final[1:9].min()) / 30, 1)}
        axes.set(xlabel=TIME, ylabel=r"weight $W_\ell(t)$", xscale="log", yscale="log", **limits)
        axes.set_title(rf"$\gamma$ = {gamma:g}", fontsize=11)
        ticks = [tick for tick in (1, 2, 5, 10, 20, 50) if tick < limits["xlim"][1]]
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_formatter(NullFormatter())
    _chi_legend(axes, data, ncols=3, loc="lower center", columnspacing=0.8, handlelength=1.2)
    return figure


def circuit(data):
    figure, (in_gamma, in_time) = _panels(2, data)
    weakest = float(data.gamma.min())
    for ell_star in data.ell_star.values:
        run = data.sel(ell_star=ell_star)
        _two_chi(in_gamma, data.gamma, run.late, marker="o", label=rf"$\ell_*$ = {ell_star}")
        _two_chi(in_time, data.interval, run.diffusion.sel(gamma=weakest))
    in_gamma.set(xlabel=r"$\gamma$", ylabel=r"mean $D$ over $t \in [15, 20]$", xscale="log")
    in_time.set(xlabel=TIME, ylabel=rf"$D(t)$ at $\gamma$ = {weakest:g}")
    _chi_legend(in_gamma, data)
    return figure


DRAWINGS = {
    f.__name__: f for f in (entanglement, msd, estimate, tail, bond_dimension, collapse, weights, circuit)
}
