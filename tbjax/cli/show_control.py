"""A schedule or a plan, on the terminal."""

from pathlib import Path
from typing import Any

import numpy as np

from tbjax.cli.output import number, print_blocks, print_doubts, print_table
from tbjax.decisions.control.switching_times import INTERIOR, Switch
from tbjax.report.control_findings import ControlFindings
from tbjax.report.plan import tables, words
from tbjax.report.plan.findings import PlanResult
from tbjax.report.sections.control import budgets_table, control_headlines
from tbjax.report.words import amount
from tbjax.study.control.solve import Advice


def show_advice(advice: Advice, page: Path | None) -> None:
    if isinstance(advice.found, PlanResult):
        show_plan(advice.found)
        print(f"The page is {page}" if page else "--out DIR writes it year by year.")
    else:
        print_doubts(advice.warnings)
        show_schedule(advice.found)


def show_plan(found: PlanResult) -> None:
    print_blocks([found.title, *words.headlines(found), *found.further.tables])
    if found.changed_by(found.best.plan).any():
        print_blocks([tables.spending_table(found, found.best)])
    others = [tables.ranking_table(found), tables.cuts_table(found)]
    others += [tables.budgets_table(found)] if len(found.curve) > 1 else []
    sentences = [words.too_costly(found), words.how_sure(found), words.second_opinion(found)]
    sentences.append(" ".join(words.limits(found)))
    print_blocks([*(table for table in others if table.rows), *filter(None, sentences)])
    if found.editions.sentence:
        print(found.editions.sentence)


def show_schedule(found: ControlFindings) -> None:
    best, futures, problem = found.best, found.futures, found.best.problem
    print_blocks(control_headlines(found))
    print(
        f"{problem.model.name}, {problem.start:g} to {problem.end:g}. {problem.description}".strip()
    )
    for title, values in (
        ("Weights", {name: weight.value for name, weight in problem.weights.items()}),
        ("Other changes", {k: getattr(v, "value", v) for k, v in problem.changes.items()}),
    ):
        if values:
            print(f"{title}: {', '.join(f'{k} = {_value(v)}' for k, v in values.items())}")
    print()
    print_table(
        ["method", "status", "cost", "residual", "iterations"],
        [
            [n, p.status, f"{p.cost:.9g}", f"{p.residual:.1e}", p.iterations]
            for n, p in found.plans.items()
        ],
    )
    if agreement := found.agreement:
        print(
            f"\nThe methods {'agree' if agreement.agree else 'do not agree'}: their costs differ "
            f"by {agreement.cost:.1e} (relative), and their controls by at most "
            f"{max(agreement.controls.values()):.1e}."
        )
    times = best.times[:-1] if problem.change_every else np.linspace(problem.start, problem.end, 11)
    curves = best.at(times)
    print(f"\nThe schedule ({best.method}):")
    print_table(["time", *curves], zip(times, *map(_rounded, curves.values()), strict=True))
    for name, switches in best.switching_times.items():
        if switches and problem.change_every is None:  # or else the table has shown them
            print(f"{name} {', '.join(map(_switch, switches))}.")
    if futures.outputs:
        rows = [
            [label, *(amount(np.mean(futures.total(n, f))) for n in futures.outputs)]
            for f, label in futures.labels.items()
        ]
        averted = (amount(np.mean(futures.averted(name))) for name in futures.outputs)
        print()
        header = [f"{problem.start:g} to {problem.end:g}", *futures.outputs]
        print_table(header, [*rows, ["Averted by the schedule", *averted]])
    if found.curve:
        print()
        print_blocks([budgets_table(found)])


def _switch(switch: Switch) -> str:
    if switch.after == INTERIOR:
        return f"leaves its {switch.before} bound at {switch.time:.2f}"
    verb = "reaches" if switch.before == INTERIOR else "jumps to"
    return f"{verb} its {switch.after} bound at {switch.time:.2f}"


def _rounded(curve: np.ndarray) -> list[str]:
    """To three digits, and with the solver's dust about zero swept away."""
    dust = 1e-6 * np.abs(curve).max()
    return [amount(value if abs(value) > dust else 0.0) for value in curve]


def _value(value: Any) -> str:
    if callable(value):
        return "a function of time"
    return str(value) if np.ndim(value) or isinstance(value, dict) else number(float(value))
