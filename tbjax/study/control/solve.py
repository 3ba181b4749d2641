"""One way in for a fitted model: a plan if its recipe offers choices, and otherwise a schedule."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.errors import InputError
from tbjax.notices import gravest_first, is_fault
from tbjax.places.periods import INSTANT
from tbjax.report.control_findings import ControlFindings
from tbjax.report.plan.findings import PlanResult
from tbjax.report.plan.words import fault
from tbjax.study.control.plan import PLAN_TABLES, plan_files, solve_plan
from tbjax.study.control.plan_request import plan_request
from tbjax.study.control.problem import own_problem, problem_of, sorted_settings
from tbjax.study.control.schedule import (
    check_control,
    schedule_document,
    schedule_files,
    solve_control,
)
from tbjax.study.control.setting import choices_of
from tbjax.study.dates import started_in_the_past, usual_start
from tbjax.study.fitted import FittedModel
from tbjax.study.schema import ControlTable, validated

SCHEDULE_TABLES = ("schedule", "futures", "cost-effectiveness", "budgets", "goal")
CONTROL_FILES = (
    *("control.json", "control.html", "control.xlsx"),
    *(f"control-{name}.csv" for name in (*SCHEDULE_TABLES, *PLAN_TABLES)),
)
NO_SOLVER = "A plan chooses its own solver, and checks it by another. Leave out --solver."
_BUDGETS = ("yearly_budget", "total_budget")


@dataclass(frozen=True, eq=False)
class Advice:
    found: PlanResult | ControlFindings
    table: ControlTable  # with the year in which it starts
    title: str
    warnings: tuple[str, ...]  # with those of the fit

    @property
    def failure(self) -> str | None:
        """Why it cannot be relied on, if it cannot."""
        if isinstance(self.found, PlanResult):
            return fault(self.found.best)
        return None if self.found.best.converged else self.found.best.message

    def to_dict(self) -> dict[str, Any]:
        if isinstance(self.found, PlanResult):
            return self.found.to_dict()
        return schedule_document(self.found, self.warnings)

    def files(self) -> dict[str, bytes]:
        if isinstance(self.found, PlanResult):
            return plan_files(self.found)
        return schedule_files(self.found, self.title, self.warnings)


def changed_table(
    fitted: FittedModel,
    stored: ControlTable,
    options: Mapping[str, Any],
    values: Mapping[str, float],
) -> ControlTable:
    """A study's table with other `options`, and other `values` of costs, weights or parameters."""

    def table(weights: Mapping[str, float], replaced: set[str]) -> ControlTable:
        changes = {key: value for key, value in values.items() if key not in weights}
        merged = {"weights": stored.weights | dict(weights), "changes": stored.changes | changes}
        return validated(ControlTable, stored.model_dump(exclude=replaced) | dict(options) | merged)

    # A study's "both" would refuse the limits that the options add.
    replaced = {"method"} if options else set()
    replaced |= {"start", "end"} if "years" in options else set()
    costs = {k: v for k, v in values.items() if base_name(k) not in fitted.model.parameters}
    of_plan = table(costs, replaced.union(_BUDGETS) if options.keys() & _BUDGETS else replaced)
    if choices_of(fitted, of_plan) is not None:
        return of_plan
    return table(sorted_settings(fitted.model, values).weights, replaced)


def _dated(fitted: FittedModel, table: ControlTable) -> tuple[ControlTable, list[str]]:
    """A schedule's table with its start, and a warning if that has to be in the past."""
    if table.start is not None:
        return table, []
    own, start = own_problem(fitted.model), usual_start(fitted.data_end)
    limits = [table.end, None if table.goal is None else table.goal + 1]
    is_past = any(limit is not None and limit <= start for limit in limits)
    if is_past:
        start = math.ceil(fitted.data_end - INSTANT)
    dated = table.model_copy(update={"start": float(max(start, own.start if own else start))})
    return dated, [started_in_the_past("schedule", dated.start or start)] if is_past else []


def check_advice(fitted: FittedModel, table: ControlTable) -> None:
    """Refuse now what would otherwise fail after a long wait."""
    if plan_request(fitted, table) is None:
        table = _dated(fitted, table)[0]
        check_control(problem_of(fitted.model, table, is_fitted=True), table, fitted=True)


def advise(
    fitted: FittedModel, table: ControlTable, say: Callable[[str], None], solver: str | None = None
) -> Advice:
    found: PlanResult | ControlFindings
    if (request := plan_request(fitted, table)) is not None:
        if solver is not None:
            raise InputError(NO_SOLVER)
        found = solve_plan(request, say)
        table = table.model_copy(update={"start": float(request.setting.years[0])})
        return Advice(
            found, table, fitted.title, tuple(gravest_first((*found.warnings, *fitted.warnings)))
        )
    table, notices = _dated(fitted, table)
    problem = problem_of(fitted.model.replace(solver=solver), table, is_fitted=True)
    study = fitted.study
    say("Finding the best schedule")
    found = solve_control(problem, table, fitted.draws, level=study.level, seed=study.seed)
    warnings = [*filter(is_fault, fitted.warnings), *notices, *found.warnings, *fitted.warnings]
    return Advice(found, table, fitted.title, tuple(gravest_first(warnings)))


def advise_on_model(
    model: Model, options: Mapping[str, Any], values: Mapping[str, float], solver: str | None
) -> Advice:
    """The schedule for a model that has not been fitted. Its own values may be set, too."""
    weights, changes, parameters, initial = sorted_settings(model, values)
    table = validated(ControlTable, {**options, "weights": weights, "changes": changes})
    problem = problem_of(model, table)
    chosen = problem.model.replace(parameters=parameters, initial=initial, solver=solver)
    problem = problem.replace(model=chosen)
    notices = [
        f"--set {key} changes current practice only: in the schedule it is a control."
        for key in values
        if key in problem.controls
    ]
    found = solve_control(problem, table)
    return Advice(found, table, f"Control of {model.name}", (*found.warnings, *notices))
