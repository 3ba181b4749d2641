"""The plot of stochastic runs."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbjax.errors import InputError
from tbjax.report.plots import style
from tbjax.solvers.stochastic.result import Elimination, StochasticRuns

_RUNS_DRAWN = 20


def _draw_runs(ax: Axes, times: np.ndarray, values: np.ndarray) -> None:
    """Single runs too, since a band hides that some die out while others take off."""
    times = times[: values.shape[1]]
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(times, lower, upper, color=style.SKY, alpha=0.3, lw=0, label="95% of runs")
    ax.plot(times, values[:_RUNS_DRAWN].T, color=style.GREY, lw=0.5, alpha=0.6)
    ax.lines[0].set_label(f"The first {len(ax.lines)} runs")
    ax.plot(times, median, color=style.BLUE, lw=2, label="Median")


def _draw_elimination(ax: Axes, elimination: Elimination) -> None:
    seen = np.unique(
        [elimination.start, *elimination.times[~elimination.censored], elimination.end]
    )
    ax.step(seen, 100 * elimination.probability(seen), where="post", color=style.ORANGE)
    ax.set_ylim(-2, 102)


def plot_stochastic(runs: StochasticRuns, names: Sequence[str] = ()) -> Figure:
    """A panel for each named level or count, by default all compartments. If the infected are
    known, another gives the share of runs in which they have died out."""
    if not isinstance(runs, StochasticRuns) or np.ndim(runs.ok) != 1 or not np.all(runs.ok):
        raise InputError("This plots one result of simulate_stochastic, in which no run failed.")
    titles = [names] if isinstance(names, str) else list(names or runs.states.keys())
    count = len(titles) + bool(runs.infected)
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure, axes = style.panels(rows, columns, width=3.4 + 2 * columns, height=2.7, sharex=True)
    for ax, name in zip(axes, titles, strict=False):
        _draw_runs(ax, np.asarray(runs.times[0]), np.asarray(runs.total(name)))
    if runs.infected:
        _draw_elimination(axes[count - 1], runs.elimination())
        titles.append("Died out (% of runs)")
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(style.plain(title), loc="left", fontsize="medium")
        ax.set_xlabel("Time")
        ax.tick_params(labelbottom=True)
    for ax in axes[count:]:
        ax.remove()
    style.legend(figure, 3)
    return figure
