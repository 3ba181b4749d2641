"""The page for a director: two sheets in print, with a slider among the budgets solved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.analysis.intervals import central_quantiles
from tbjax.decisions.planning.planner import Answer
from tbjax.notices import is_fault
from tbjax.report.page import (
    NO_ESTIMATE_FAULT,
    TEMPLATES,
    Block,
    Headline,
    Plot,
    Section,
    inline_script,
)
from tbjax.report.plan import costing_words, tables, words
from tbjax.report.plan.findings import PlanResult
from tbjax.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (*style.COLOURS, style.GREY, style.INK)
_SMALLEST_BAR = 0.002  # of the largest


def _spending_bars(ax: Axes, found: PlanResult, answer: Answer) -> None:
    """A service keeps its colour from one budget to the next."""
    is_shown = np.any([found.changed_by(x.plan) for x in found.curve or (answer,)], axis=0)
    more = found.yearly_mean(answer.plan.outcomes.spending - found.outlook.present.spending)
    labels = [each.label for each in compress(found.outlook.choices.interventions, is_shown)]
    lines = [*zip(labels, more[is_shown], strict=True)]
    lines.append(("Treatment and the rest", more[~is_shown].sum(axis=0)))
    above, below = np.zeros((2, len(found.years)))
    for number, (label, line) in enumerate(lines):
        if np.abs(line).max() > _SMALLEST_BAR * np.abs(more).max():
            look: dict[str, Any] = {
                "color": _COLOURS[number % len(_COLOURS)] if number < len(labels) else style.PALE,
                "hatch": "////" * (number // len(_COLOURS)),
                "edgecolor": "white",
                "linewidth": 0.5,
            }
            bottom = np.where(line >= 0, above, below)
            ax.bar(found.years, line, bottom=bottom, label=style.plain(label), **look)
            above, below = above + line.clip(min=0), below + line.clip(max=0)
    ax.set_ylim(1.05 * below.min(), 1.05 * above.max() or 0.05 * -below.min() or 1.0)
    ax.set_title(style.plain(f"More spending, {found.outlook.choices.currency}"), loc="left")


def _figure(found: PlanResult, answer: Answer) -> Figure:
    outlook, projection = found.outlook, found.outlook.projection
    figure, (left, middle, right) = style.panels(1, 3, width=8.0, height=3.4)
    _spending_bars(left, found, answer)

    present = "Present course, as changed" if found.changes_words else "Present course"
    for label, outcomes, colour, dash in (
        (present, outlook.present, style.GREY, "--"),
        ("With the plan", answer.plan.outcomes, style.INK, "-"),
    ):
        deaths = found.bands(outcomes)["deaths"]
        ends = deaths["lower"], deaths["upper"]
        middle.fill_between(projection.years, *ends, color=colour, alpha=0.1, linewidth=0)
        middle.plot(projection.years, deaths["estimate"], dash, color=colour, label=label)
    highest = max(np.asarray(line.get_ydata()).max() for line in middle.lines)
    middle.set_ylim(0, min(middle.get_ylim()[1], 3 * highest) or 1.0)  # a long tail hides the gap
    middle.set_title("Deaths a year, median", loc="left")

    saved = outlook.present.deaths - answer.plan.outcomes.deaths
    lower, _, upper = central_quantiles(saved, found.level, axis=0)
    right.fill_between(projection.years, lower, upper, color=style.INK, alpha=0.08, linewidth=0)
    right.plot(projection.years, saved.mean(axis=0), color=style.INK)
    right.set_title("Lives saved a year, mean", loc="left")
    for ax in (left, middle, right):
        style.years(ax.xaxis)
        ax.locator_params(axis="x", nbins=4)
    style.legend(figure, columns=3)
    return figure


def _plan(found: PlanResult, answer: Answer) -> list[Block]:
    blocks: list[Block] = [words.recommendation(found, answer)]
    # The lack of an estimate has its own headline, above all the plans.
    if faults := [w for w in found.fit_warnings if is_fault(w) and w != NO_ESTIMATE_FAULT]:
        blocks.insert(0, Headline("This plan rests on a faulty fit.", " ".join(faults), "bad"))
    if buys := words.what_it_buys(found, answer):
        caption = f"Money by intervention, and lives saved against {found.present_label}."
        blocks += [
            buys,
            *found.further.headlines,
            *found.further.tables,
            tables.spending_table(found, answer),
            Plot(_figure(found, answer), caption),
        ]
    return blocks


def _sections(found: PlanResult) -> Iterator[Section]:
    if found.planner.ranking:
        sentences = filter(None, (words.too_costly(found), words.how_sure(found)))
        yield Section("What to fund first", [tables.ranking_table(found), *sentences])
    if found.planner.cuts:
        yield Section("What to cut first", [tables.cuts_table(found)])
    limits, *folded = costing_words.closing_sections(found, words.limits(found))
    yield limits
    if len(found.curve) > 1:
        yield Section("Budgets side by side", [tables.budgets_table(found)], folded=True)
    if len(found.ledger()):
        yield replace(costing_words.ledger_section(found), folded=True)
    if opinion := words.second_opinion(found):
        yield Section("Second opinion", [opinion], folded=True)
    yield from folded


def plan_page(found: PlanResult) -> str:
    answers = found.curve or (found.best,)
    plans = [
        {
            "budget": words.budget_words(found, each) if found.curve else "",
            "blocks": _plan(found, each),
            "years": costing_words.yearly_tables(found, each.plan),
        }
        for each in answers
    ]
    return TEMPLATES.get_template("plan.html").render(
        title=found.title,
        subtitle="What to fund, and what it buys. The workbook control.xlsx has these tables. "
        f"{found.editions.sentence}".strip(),
        above=words.asides(found),
        plans=plans,
        chosen=answers.index(found.best),
        sections=_sections(found),
        **inline_script("slider.js", "sort.js"),
    )
