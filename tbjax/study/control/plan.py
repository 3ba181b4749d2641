"""Finding the plans that were asked for, and writing them down."""

from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from tbjax.decisions.control.result import DIRECT, SWEEP
from tbjax.decisions.planning.feasible import FeasibleSet
from tbjax.decisions.planning.planner import Answer, Planner
from tbjax.errors import ComputationError, InputError
from tbjax.files.safe_text import csv_bytes
from tbjax.files.workbook import workbook_bytes
from tbjax.report.page import Headline
from tbjax.report.plan import words
from tbjax.report.plan.costing import Costing
from tbjax.report.plan.findings import PlanResult
from tbjax.report.plan.page import plan_page
from tbjax.report.words import amount
from tbjax.study.control.plan_request import PlanRequest

PLAN_TABLES = (
    *("plan", "scenario", "targets", "funding", "ranking", "order-of-cuts", "budgets"),
    *("plans-by-budget", "goal", "futures", "ledger", "prices"),
    *("places", "plan-by-place", "sharing"),
)
_NO_SWEEP = "There is no second opinion: the sweep's steps are too long for this model."


def _without_budget(planner: Planner, method: str | None) -> tuple[Answer, Answer | None]:
    """The plan to recommend, and the sweep's."""
    sweep = None if method == DIRECT else planner.by_sweep()
    if method != SWEEP:
        return planner.confirmed(planner.worth_its_cost()), sweep
    if sweep is None:
        raise ComputationError(f"{_NO_SWEEP} Use --method direct.")
    sweep = planner.confirmed(sweep)
    return sweep, sweep


def _within_budgets(
    request: PlanRequest, planner: Planner, say: Callable[[str], None]
) -> list[Answer]:
    """A budget that cannot be kept is refused, unless it only stands beside the user's."""
    budgets = []
    for budget in request.budgets:
        if not (short := planner.shortfall(budget)):
            budgets.append(budget)
        elif budget is request.chosen or request.table.budgets:
            raise InputError(
                "No plan can keep to this budget: the least that is allowed costs "
                f"{request.setting.choices.currency} {amount(short)} too much. Give more, or lower "
                "a least coverage."
            )
    curve: list[Answer] = []
    for number, budget in enumerate(budgets, 1):
        say(f"Finding the best plan for budget {number} of {len(budgets)}")
        curve.append(planner.confirmed(planner.within(budget, curve[-1] if curve else None)))
    return curve


def solve_plan(request: PlanRequest, say: Callable[[str], None]) -> PlanResult:
    table, setting = request.table, request.setting
    say("Forecasting the present course, and ranking the interventions")
    outlook = setting.outlook(will_search=True)
    services = setting.choices.interventions
    feasible = FeasibleSet.of(
        services, outlook.today, setting.years, request.rules, outlook.baseline
    )
    planner = Planner(outlook, feasible, setting.fitted.study.seed)
    curve = _within_budgets(request, planner, say)
    goal = sweep = None
    if request.goal:
        say("Finding the cheapest way to the goal")
        goal = planner.confirmed(planner.cheapest(request.goal))
    warnings = []
    if request.chosen is not None:
        best = next(each for each in curve if each.budget is request.chosen)
    elif goal:
        best = goal
    else:
        say("Finding the plan that is worth its cost")
        best, sweep = _without_budget(planner, table.method)
        if sweep is None and table.method != DIRECT:
            warnings.append(_NO_SWEEP)
    warnings += [words.fault(each) for each in (best, *curve, *([goal] if goal else []))]
    return PlanResult(
        planner=planner,
        best=best,
        curve=tuple(curve),
        goal=goal,
        sweep=sweep,
        meanings={name: each.description for name, each in setting.fitted.model.parameters.items()},
        **setting.costing(outlook, warnings),
    )


def summarised_workbook(
    title: str,
    headlines: Iterable[Headline],
    said: Iterable[str],
    tables: Mapping[str, pd.DataFrame],
) -> bytes:
    """A workbook that opens with the `headlines` and what else was `said`."""
    sentences = [*(f"{each.lead} {each.detail}".strip() for each in headlines), *said]
    return workbook_bytes(
        {"summary": pd.DataFrame({title: list(filter(None, sentences))}), **tables}
    )


def costing_files(
    stem: str,
    found: Costing,
    headlines: Iterable[Headline],
    said: Iterable[str],
    tables: Mapping[str, pd.DataFrame],
) -> dict[str, bytes]:
    """A workbook, and each of its tables as a CSV file."""
    said = [*said, *found.fit_warnings, found.editions.sentence]
    return {
        f"{stem}.xlsx": summarised_workbook(found.title, headlines, said, tables),
        **{f"{stem}-{name}.csv": csv_bytes(table) for name, table in tables.items()},
    }


def plan_files(found: PlanResult) -> dict[str, bytes]:
    of_ranking = words.too_costly(found), words.how_sure(found)
    said = [*of_ranking, *found.warnings, *words.limits(found)]
    files = costing_files("control", found, words.headlines(found), said, found.tables())
    if len(scenario := found.as_scenario()):
        files["control-scenario.csv"] = csv_bytes(scenario)
    return files | {"control.html": plan_page(found).encode()}
