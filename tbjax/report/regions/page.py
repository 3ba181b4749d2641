"""The page of a fit of places."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.notices import is_fault
from tbjax.report.page import Block, Bullets, Plot, Section, render
from tbjax.report.plots import style
from tbjax.report.regions import words
from tbjax.report.regions.findings import Regions
from tbjax.report.regions.map import map_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANKED = 25  # places in the plot of the missed
_ACROSS, _IN_A_FIGURE = 4, 28  # panels
_YEARS_SHOWN = 8  # of the forecast
_LONGEST_NAME = 24


def _label(name: str) -> str:
    return style.plain(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def _ranking_figure(found: Regions) -> Figure:
    names = [found.places[row] for row in found.order[:_RANKED]]
    figure, axes = style.panels(1, 2, width=8.0, height=1.0 + 0.21 * len(names), sharey=True)
    heights = np.arange(len(names))
    for ax, output, scale in zip(axes, ("missed", "share_missed"), (1, 100), strict=True):
        estimate, lower, upper = (
            [scale * found.summary[name][output][end] for name in names]
            for end in ("estimate", "lower", "upper")
        )
        ax.hlines(heights, lower, upper, color=style.SKY, linewidth=2.5)
        ax.plot(estimate, heights, "o", color=style.BLUE, ms=5)
        ax.set_xlim(left=min(0, *lower))
        ax.set_title("Missed" if scale == 1 else "Share missed, %", loc="left", fontsize=11)
        style.numbers(ax.xaxis)
    national = found.country("missed") / found.country("incidence")
    axes[1].axvline(
        100 * np.median(national[:, found.column]), color=style.INK, linestyle="--", lw=1
    )
    axes[0].set_yticks(heights, list(map(_label, names)), fontsize=9)
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    return figure


def _draw_trend(ax: Axes, found: Regions, name: str) -> None:
    row, panel, shown = (
        found.places.index(name),
        found.burden.panel,
        found.column + 1 + _YEARS_SHOWN,
    )
    years = found.years[:shown]
    for output, prefix, colour, label in (
        ("incidence", "", style.ORANGE, "Falling ill"),
        ("cases", "predictive_", style.BLUE, "Notified"),
    ):
        band = found.bands[output]
        lower, upper = (band[prefix + end][row, :shown] for end in ("lower", "upper"))
        ax.fill_between(years, lower, upper, color=colour, alpha=0.18, linewidth=0)
        ax.plot(years, band["estimate"][row, :shown], color=colour, linewidth=1.3, label=label)
    look: dict[str, Any] = {"color": style.INK, "ms": 2.5, "mew": 0.6}
    ax.plot(panel.years, panel.cases[row], "o", label="Counted", **look)
    if later := {k: x for k, x in found.table.later[name].items() if k <= years[-1]}:
        ax.plot(*zip(*later.items(), strict=True), "o", mfc="white", label="Not fitted", **look)
    ax.set_title(_label(name), loc="left", fontsize=9, y=1)  # a given height spares a search
    ax.set_ylim(bottom=0)
    ax.set_xticks(
        np.unique([years[0], found.year, years[-1]] if found.column > 3 else years[[0, -1]])
    )
    style.ticks(ax.yaxis, 2)
    ax.tick_params(labelsize=7.5)


def _trends_figure(found: Regions, names: Sequence[str]) -> Figure:
    figure, axes = style.panels(-(-len(names) // _ACROSS), _ACROSS, width=8.0, height=1.35)
    for ax, name in zip(axes, names, strict=False):
        _draw_trend(ax, found, name)
    for ax in axes[len(names) :]:
        ax.remove()
    style.legend(figure, columns=4)
    return figure


def _trends(found: Regions) -> Iterator[Plot]:
    names = [found.places[row] for row in found.order]
    for first in range(0, len(names), _IN_A_FIGURE):
        part = names[first : first + _IN_A_FIGURE]
        yield Plot(
            _trends_figure(found, part),
            f"People a year in the places ranked {first + 1} to {first + len(part)}, each on its "
            f"own scale, with {found.level:.0%} intervals.",
        )


def _map(found: Regions) -> Iterator[Block]:
    if (shapes := found.boundaries) is None:
        return
    missed, ill = (found.bands[x]["estimate"][:, found.column] for x in ("missed", "incidence"))
    figures = {
        "Missed per 100,000": 1e5 * missed / found.burden.population[:, found.column],
        "Share missed, %": 100 * missed / ill,
    }
    caption = (
        f"Estimates for {found.year}. A map looks surer than it is: see the table's intervals."
    )
    yield Plot(map_figure(shapes, figures), caption)
    if shapes.without_shape:
        yield f"Places with no shape of their name or code: {', '.join(shapes.without_shape)}."
    if shapes.without_place:
        yield f"Shapes of no place, in grey: {', '.join(shapes.without_place)}."


def regions_page(found: Regions) -> str:
    own = [text for text in found.warnings if not is_fault(text)]
    ranking = Plot(
        _ranking_figure(found),
        f"The places where most were missed in {found.year}, with {found.level:.0%} intervals. The "
        "dashed line is the country's share.",
    )
    answer: list[Block] = [*words.headlines(found), *([Bullets(own)] if own else []), ranking]
    sections = [
        Section("The answer", [*answer, *_map(found)]),
        Section("Each place", [words.places_table(found)]),
        Section(
            "Trends and forecasts",
            [*_trends(found), words.outlook_table(found)],
            folded=len(found.order) > 2 * _IN_A_FIGURE,
        ),
        Section("Limits", [Bullets(words.limits(found))]),
        Section("The table of places", [Bullets(words.how_read(found))], folded=True),
    ]
    if found.fit_warnings:
        warned = [Bullets(found.fit_warnings)]
        sections.append(Section("Warnings of the country's fit", warned, folded=True))
    subtitle = (
        f"{len(found.order):,} places, fitted together within the country's result. The workbook "
        f"regions.xlsx has these tables. {found.editions.sentence}"
    )
    return render(found.title, subtitle.strip(), sections)
