"""Plots of optimal schedules and of what they avert."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.analysis.intervals import LEVEL, central_quantiles
from tbjax.core.names import base_name
from tbjax.decisions.cap_paths import cap_paths
from tbjax.decisions.control.result import DIRECT, SWEEP, ControlPlan
from tbjax.decisions.control.strategy_table import StrategyComparison
from tbjax.decisions.futures import CHANGES, CURRENT, LABELS, OPTIMAL, Futures
from tbjax.decisions.goals import BudgetCurve
from tbjax.errors import InputError
from tbjax.report.plots import style
from tbjax.report.words import counted, output_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METHODS = {DIRECT: "Direct method", SWEEP: "Forward-backward sweep"}
_FUTURES: dict[str, dict[str, Any]] = {
    CURRENT: {"color": style.GREY, "linestyle": ":"},
    CHANGES: style.line(1),
    OPTIMAL: style.line(0),
}
_STANDINGS: dict[str | None, dict[str, Any]] = {
    "frontier": {"label": "Frontier", "marker": "o", "ms": 15, "c": style.BLUE, "zorder": 5},
    "extended": {
        "label": "Dominated by a mix",
        "marker": "D",
        "ms": 13,
        "c": style.ORANGE,
        "zorder": 4,
    },
    "dominated": {"label": "Dominated", "marker": "s", "ms": 13, "c": style.GREY, "zorder": 3},
    None: {"label": "Not ranked", "marker": "X", "ms": 16, "c": style.PINK, "zorder": 2},
}
_NUMBER: dict[str, Any] = {"color": "white", "fontsize": 8, "ha": "center", "va": "center_baseline"}
_MOST_NAMED = 16  # strategies; of more, only those on the frontier are named


def plot_controls(*plans: ControlPlan) -> Figure:
    """A panel for each control, with a line for each plan, beside current practice."""
    problem, curves = plans[0].problem, plans[0].curves()
    figure, axes = style.panels(
        len(curves), height=max(1.7, min(3.3, 4.8 / len(curves))), sharex=True
    )
    drawing = "default" if problem.change_every is None else "steps-post"
    for ax, name, current in zip(axes, curves, plans[0].curves(current=True).values(), strict=True):
        ax.plot(plans[0].times, current, label="Current practice", **_FUTURES[CURRENT])
        for i, plan in enumerate(plans):
            line: dict[str, Any] = style.line(i) | {
                "linewidth": 1.6 if i else 2.6,
                "drawstyle": drawing,
            }
            label = _METHODS[plan.method] if len(plans) > 1 else "The schedule"
            ax.plot(plan.times, plan.curves()[name], label=label, **line)
        parameter = problem.model.parameters[base_name(name)]
        title = f"{name}: {parameter.description}" if parameter.description else name
        ax.set_title(style.plain(title), loc="left", fontsize="medium")
        ax.set_ylabel(style.plain(parameter.unit))
        ax.update_datalim([(problem.start, 0.0)])
        ax.autoscale_view()
        if not any(plan.curves()[name].any() for plan in plans) and not current.any():
            ax.set_ylim(-0.05, 1)
    _label_time(figure, plans[0])
    style.legend(figure, 3)
    return figure


def _label_time(figure: Figure, source: ControlPlan | Futures) -> None:
    problem, ax = source.problem, figure.axes[-1]
    if problem.end - problem.start >= 4:
        style.years(ax.xaxis)
    ax.set_xlabel(style.plain(problem.model.time_unit.capitalize()))


def plot_futures(
    futures: Futures, *, labels: Mapping[str, str] | None = None, level: float = LEVEL
) -> Figure:
    """Cases and deaths in each future. With draws, the median and a band that holds `level`."""
    problem, names = futures.problem, futures.outputs
    figure, axes = _output_panels(futures)
    # Whole years are shown as counts; a shorter run, or a part year, as rates.
    yearly = len(futures.years) >= 4
    edges = problem.years if yearly else futures.times
    times = edges[:-1] if yearly else (edges[1:] + edges[:-1]) / 2
    lengths = np.diff(edges) / (problem.year if yearly else 1.0)
    for ax, name in zip(axes, names, strict=True):
        for future, label in futures.labels.items():
            counts = futures.yearly(name, future) if yearly else futures.counts(name, future)
            low, middle, high = central_quantiles(np.atleast_2d(counts) / lengths, level, axis=0)
            line = _FUTURES[future]
            ax.plot(times, middle, label=style.plain((labels or {}).get(future, label)), **line)
            if futures.drawn:
                ax.fill_between(times, low, high, color=line["color"], alpha=0.18, linewidth=0)
        title = f"{output_name(name)} a {'year' if yearly else problem.model.time_unit}"
        if futures.drawn:
            title += f" (median and {100 * level:g}% interval)"
        ax.set_title(style.plain(title), loc="left", fontsize="medium")
        ax.set_ylim(bottom=0)
    _label_time(figure, futures)
    style.legend(figure, 3)
    return figure


def plot_caps(plan: ControlPlan, *, level: float = LEVEL) -> Figure:
    """Each capped level or rate against its cap. With draws, the median and a band that holds
    `level`."""
    paths = cap_paths(plan)
    figure, axes = style.panels(len(paths), height=2.6 if len(paths) > 1 else 3.3, sharex=True)
    for ax, path in zip(axes, paths, strict=True):
        cap = path.cap
        for future, values in path.futures.items():
            low, middle, high = central_quantiles(values, level, axis=0)
            line = _FUTURES[future]
            ax.plot(path.times, middle, label=LABELS[future], **line)
            if plan.draws:
                ax.fill_between(path.times, low, high, color=line["color"], alpha=0.18, linewidth=0)
        ax.plot(path.window, [cap.at_most] * 2, "k--", linewidth=1, label="Cap")
        title = cap.name + (f" per {cap.per:,.0f}" if cap.per else "")
        if path.is_rate:
            title += f" a {plan.problem.model.time_unit}"
        if plan.draws:
            title += f" (median and {100 * level:g}% interval)"
        ax.set_title(style.plain(title), loc="left", fontsize="medium")
        ax.update_datalim([(plan.problem.start, 0.0)])
        ax.autoscale_view()
    _label_time(figure, plan)
    style.legend(figure, 3)
    return figure


def plot_budget_curve(curve: BudgetCurve, *, level: float = LEVEL, currency: str = "") -> Figure:
    """What the best schedule averts at each budget. Budgets that were not solved are left out."""
    futures, solved = curve.futures[0], curve.converged
    figure, axes = _output_panels(futures)
    for ax, name in zip(axes, futures.outputs, strict=True):
        averted = [(a.estimate, a.lower, a.upper) for a in curve.averted(name, level=level)]
        middle, low, high = np.array(averted)[solved].T
        ax.axhline(0, label="Current practice", **_FUTURES[CURRENT])
        ax.plot(curve.budgets[solved], middle, marker="o", label="Best schedule", **style.line(0))
        if futures.drawn:
            band: dict[str, Any] = {"color": style.BLUE, "alpha": 0.18, "linewidth": 0}
            label = f"{100 * level:g}% interval"
            ax.fill_between(curve.budgets[solved], low, high, label=label, **band)
        ax.set_title(
            style.plain(f"{counted(name).capitalize()} averted"), loc="left", fontsize="medium"
        )
    style.numbers(axes[-1].xaxis)
    axes[-1].set_xlabel(style.plain(f"{curve.kind.capitalize()} budget, {currency}".rstrip(", ")))
    style.legend(figure, 3)
    return figure


def plot_strategies(comparison: StrategyComparison, *, currency: str = "") -> Figure:
    """The cost-effectiveness plane. The slope of each piece of the frontier is an ICER."""
    figure, (ax, key) = style.panels(1, 2, width=7.6, height=4.4, width_ratios=[3, 1])
    points = {n: (x.discounted_averted, x.cost) for n, x in comparison.strategies.items()}
    points = dict(sorted(points.items(), key=lambda item: item[1]))
    kinds = {name: standing.status for name, standing in comparison.standings.items()}
    for kind, look in _STANDINGS.items():
        if marked := [point for name, point in points.items() if kinds.get(name) == kind]:
            line = "-" if kind == "frontier" else "none"
            ax.plot(*zip(*marked, strict=True), linestyle=line, mec="white", **look)
    # Names would cover each other where strategies are close, so points bear numbers.
    named = [n for n in points if len(points) <= _MOST_NAMED or kinds.get(n) == "frontier"]
    for number, name in enumerate(named):
        layer = _STANDINGS[kinds.get(name)]["zorder"] + 0.5
        ax.text(*points[name], str(number), zorder=layer, **_NUMBER)
    lines = [f"{number}  {name}" for number, name in enumerate(named)]
    key.text(0, 1, style.plain("\n".join(lines)), va="top", fontsize=9, linespacing=1.6)
    key.set_axis_off()
    ax.margins(0.07)
    discounted = ", discounted" if comparison.discount else ""
    effect = comparison.effect[0].upper() + comparison.effect[1:]
    ax.set_xlabel(style.plain(f"{effect} averted{discounted}"))
    ax.set_ylabel(style.plain(f"Extra cost{discounted}, {currency}".rstrip(", ")))
    style.numbers(ax.xaxis)
    style.legend(figure, 4)
    return figure


def _output_panels(futures: Futures) -> tuple[Figure, list[Axes]]:
    if not (count := len(futures.outputs)):
        name = futures.problem.model.name
        raise InputError(f"{name!r} has no `outputs`, such as cases, to plot.")
    return style.panels(count, height=2.6 if count > 1 else 3.3, sharex=True)
