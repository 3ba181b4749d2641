"""A control problem from a model's own, as a study's `[control]` table changes it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tbjax.core.control.problem import ControlProblem
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.decisions.control.cap import Cap, CapMeasure
from tbjax.decisions.control.target import Target, target_measure
from tbjax.decisions.control.terms import parse_terms
from tbjax.decisions.end_tb import end_tb_targets
from tbjax.errors import InputError, unknown_name
from tbjax.study.schema import ControlTable

_PLAIN = ("discount", "yearly_budget", "total_budget", "max_growth", "change_every")
_YEARS = 20  # the horizon of a model that has no problem of its own


def own_problem(model: Model) -> ControlProblem | None:
    if model.control is None:
        return None
    problem = model.control(model)
    if not isinstance(problem, ControlProblem):
        raise InputError(f"The `control` of {model.name!r} must give a tb.ControlProblem.")
    return problem


class Settings(NamedTuple):
    weights: dict[str, float]
    changes: dict[str, float]  # of what the problem itself changes, such as a new vaccine's effect
    parameters: dict[str, float]
    initial: dict[str, float]


def sorted_settings(model: Model, values: Mapping[str, float]) -> Settings:
    """Values by what each sets in the model or in its own problem."""
    problem, found = own_problem(model), Settings({}, {}, {}, {})
    weights, changes = (problem.weights, problem.changes) if problem else ({}, {})
    for key, value in values.items():
        name = base_name(key)
        if key in weights:
            found.weights[key] = value
        elif key in changes or name in changes:
            found.changes[key] = value
        elif name in model.parameters:
            found.parameters[key] = value
        elif name in model.compartments:
            found.initial[key] = value
        else:
            valid = [*weights, *model.parameters, *model.compartments]
            raise unknown_name("weight, parameter or compartment", key, valid)
    return found


def _costs(model: Model, table: ControlTable, own: ControlProblem | None) -> dict[str, Any]:
    costs: dict[str, Any] = {
        name: parse_terms(terms, model, name, flows=name != "terminal_cost")
        for name in ("spending", "dalys", "terminal_cost")
        if (terms := getattr(table, name))
    }
    spending, dalys = (costs.get(n, getattr(own, n, None)) for n in ("spending", "dalys"))
    if table.running_cost:
        terms = parse_terms(table.running_cost, model, "running_cost", spending=spending)
        return {"terminal_cost": None} | costs | {"running_cost": terms}
    if dalys is not None and table.budgeted:  # the budget limits the money, so it needs no price
        if table.dalys:
            costs.setdefault("terminal_cost", None)
        return costs | {"running_cost": dalys}
    if own and own.spending and table.spending:
        raise InputError(
            f"The cost of {model.name!r} includes its own spending. With other `spending`, give a "
            "budget or a `running_cost` too."
        )
    return costs


def _dates(
    model: Model, table: ControlTable, own: ControlProblem | None, is_fitted: bool
) -> dict[str, Any]:
    start = own.start if own else model.date()
    length = own.end - own.start if own else _YEARS
    start = start if table.start is None else table.start
    end = max(start + length, (table.goal or -math.inf) + 1) if table.end is None else table.end
    dates: dict[str, Any] = {"start": start, "end": end}
    origin = (own.model if own else model).start
    moved = own is None or start != own.start or (is_fitted and own.run_in is None)
    if moved and origin is not None and origin < start:
        dates["run_in"] = True
    return dates


def problem_of(model: Model, table: ControlTable, *, is_fitted: bool = False) -> ControlProblem:
    """A fitted model's control begins from the state that it has reached by then."""
    own = own_problem(model)
    options = _costs(model, table, own) | _dates(model, table, own, is_fitted)
    options |= {n: value for n in _PLAIN if (value := getattr(table, n)) not in (None, {})}
    if table.change_every == 0:
        options["change_every"] = None
    if table.controls:
        options["controls"] = table.controls
    if own is not None:
        weighted = own.replace(weights=table.weights)  # alone, so that a misspelling is refused
        return weighted.replace(**options, changes={**own.changes, **table.changes})
    if not table.controls:
        raise InputError(
            f"{model.name!r} has no control problem. Give --control NAME=LOW:HIGH and --cost "
            "TERM=WEIGHT, or declare one with tb.Model(..., control=lambda model: ...)."
        )
    if table.weights:
        raise InputError(f"{model.name!r} has no weights to set. Give them in `running_cost`.")
    options |= {"controls": table.controls, "changes": table.changes}
    return ControlProblem(model, **options)


def caps_of(problem: ControlProblem, table: ControlTable) -> tuple[Cap, ...]:
    caps = tuple(Cap(**cap.model_dump()) for cap in table.caps)
    for cap in caps:
        CapMeasure.of(cap, problem)
    return caps


def goal_of(problem: ControlProblem, table: ControlTable) -> tuple[Target, ...]:
    """The End TB targets asked for, among those that the model has an output for."""
    if table.goal is None:
        return ()
    wanted = table.indicators or problem.model.outputs
    targets = tuple(target for target in end_tb_targets(table.goal) if target.name in wanted)
    if not targets:
        raise InputError("A goal needs a model with an output 'incidence' or 'deaths'.")
    for target in targets:
        target_measure(target, problem)
    return targets
