"""Plots of uncertainty and sensitivity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbjax.analysis.intervals import LEVEL
from tbjax.analysis.reproduction.elasticities import Elasticities
from tbjax.analysis.sensitivity.outputs import R0
from tbjax.analysis.sensitivity.results import MORRIS, PRCC, SOBOL, Sensitivity, Uncertainty
from tbjax.report.plots import style
from tbjax.report.plots.fit import band
from tbjax.report.words import output_name

_MOST_BARS = 15
_AXES = {
    PRCC: "Partial rank correlation",
    SOBOL: "Share of the variance (Sobol)",
    MORRIS: "Mean size of effect (Morris, μ*)",
}


def subject(found: Sensitivity | Uncertainty, *, last: bool = True) -> str:
    """The output in words, with its last time."""
    name = "R0" if found.output == R0 else output_name(found.output)
    dated = last and found.times is not None
    return f"{name}, {np.ravel(np.asarray(found.times))[-1]:g}" if dated else name


def _bars(values: dict[str, float], title: str, axis: str) -> tuple[Figure, Axes]:
    shown = dict(list(values.items())[:_MOST_BARS])
    figure, (ax,) = style.panels(height=1.3 + 0.27 * len(shown))
    colours = [style.BLUE if value >= 0 else style.ORANGE for value in shown.values()]
    ax.barh(range(len(shown)), list(shown.values()), 0.7, color=colours)
    ax.set_yticks(range(len(shown)), [style.plain(name) for name in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.grid(False, axis="y")
    style.numbers(ax.xaxis)
    more = f" (the top {len(shown)} of {len(values)})" if len(shown) < len(values) else ""
    ax.set_title(style.plain(title + more), loc="left", fontsize=11)
    ax.set_xlabel(axis)
    return figure, ax


def plot_tornado(found: Sensitivity | Elasticities) -> Figure:
    """A bar for each input, the most influential on top. Along times, it is for the last."""
    if isinstance(found, Elasticities):
        ranked = dict(sorted(found.elasticities.items(), key=lambda item: -abs(item[1])))
        return _bars(ranked, "R0", "Elasticity: % change for a rise of 1%")[0]
    rows, main = found.last(), next(iter(found.indices))
    axis = f"{_AXES[found.method]}, with {found.level:.0%} intervals"
    figure, ax = _bars({name: row[main] for name, row in rows.items()}, subject(found), axis)
    shown = list(rows.values())[:_MOST_BARS]
    column = {key: np.array([row[key] for row in shown]) for key in found.indices}
    places = np.arange(len(shown))
    if found.method == PRCC:
        ends = column["lower"], column["upper"]
        ax.set_xlim(-1.02, 1.02)
    else:
        margin = column[f"{main}_margin"]
        ends = column[main] - margin, column[main] + margin
    ax.hlines(places, *ends, color=style.INK, linewidth=1.2)
    if found.method == SOBOL:
        ax.patches[0].set_label("In all, with interactions")
        ax.barh(places, column["first"], 0.35, color=style.YELLOW, label="Alone")
        style.legend(figure)
    return figure


def _along_time(found: Sensitivity | Uncertainty) -> tuple[Figure, Axes]:
    figure, (ax,) = style.panels()
    if np.ptp(np.asarray(found.times)) >= 3:
        style.years(ax.xaxis)
    else:
        style.numbers(ax.xaxis, years=True)
    ax.set_title(style.plain(subject(found, last=False)), loc="left", fontsize=11)
    return figure, ax


def plot_sensitivity(found: Sensitivity) -> Figure:
    """The leading inputs' indices through time; for one time, the tornado."""
    main = next(iter(found.indices.values()))
    if found.times is None or np.size(main[found.ranking[0]]) < 2:
        return plot_tornado(found)
    figure, ax = _along_time(found)
    for index, name in enumerate(found.ranking[: len(style.COLOURS)]):
        ax.plot(found.times, main[name], label=style.plain(name), **style.line(index))
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_ylabel(_AXES[found.method])
    style.legend(figure, 3)
    return figure


def plot_uncertainty(found: Uncertainty, *, level: float = LEVEL) -> Figure:
    """An output's histogram or, through time, its band."""
    ends, label = found.interval(level=level), f"{level:.0%} of draws"
    if found.values.size > len(found.values):
        figure, ax = _along_time(found)
        band(ax, found.times, ends, 0.25, label=label)
        ax.plot(np.asarray(found.times), ends["estimate"], color=style.BLUE, label="Median")
    else:
        figure, (ax,) = style.panels(height=2.8)
        lower, estimate, upper = (np.ravel(ends[k])[0] for k in ("lower", "estimate", "upper"))
        ax.axvspan(lower, upper, color=style.GREY, alpha=0.12, linewidth=0, label=label)
        # A long tail would squeeze all the rest into one bar.
        shown = np.quantile(found.values, [0.002, 0.998])
        ax.hist(
            found.values.ravel(), 40, range=tuple(shown), color=style.BLUE, histtype="stepfilled"
        )
        ax.axvline(estimate, color=style.INK, label="Median")
        style.numbers(ax.xaxis)
        ax.set_xlabel(style.plain(subject(found)))
        ax.set_ylabel("Draws")
    style.legend(figure)
    return figure
