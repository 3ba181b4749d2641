"""The declaration of a control problem. `tbjax.decisions.control` solves it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tbjax.core.arrays import as_finite, as_float
from tbjax.core.control.costs import check_costs, frozen_cost, with_costs
from tbjax.core.frozen import Frozen, frozen
from tbjax.core.groups.entries import entries_of
from tbjax.core.groups.matching import by_group
from tbjax.core.labels import by_name, by_time, is_labelled_array, without_labels
from tbjax.core.lookup import group_labels, labelled_entries
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.core.parameter import Parameter
from tbjax.core.sources import Source
from tbjax.core.strata import split_group
from tbjax.core.values import RESERVED
from tbjax.errors import InputError, unknown_name
from tbjax.xla.tracing import is_traced

Cost = Callable[..., Any]

_MOST_PERIODS = 1000
_UNITS_IN_A_YEAR = {"year": 1.0, "quarter": 4.0, "month": 12.0, "week": 365 / 7, "day": 365.0}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ControlProblem:
    """Which parameters of a model may be set over time, and what it costs.

    The cost is the integral of `running_cost` from `start` to `end`, plus `terminal_cost`.
    The problem takes these functions as they are now. In a delay model, each control was at
    current practice before `start`.

    Args:
        model: current practice. `preset`, `parameters` and `initial` give it other values.
        controls: each free parameter's `(lower, upper)`; None is no bound. A parameter with a
            value for each group is free in each; `"name[group]"` frees one group.
        running_cost: `f(t, y, p)`, a cost per unit of time. `f(t, y, p, flows)` also gets the
            rates of the model's flows and outputs.
        terminal_cost: `f(t, y, p)`, the cost of the state that is left at `end`.
        start: when control begins; by default the date of the model's initial state.
        run_in: True runs the model from its own date to `start`, and begins from where it has
            got to. False takes the model's initial state as that of `start`.
        changes: other parameters' values from `start` on, such as a new vaccine's.
        weights: named numbers, or `Parameter`s, that the costs read from `p`.
        discount: a continuous yearly rate, applied to costs and not to budgets.
        spending: money per unit of time, written like `running_cost`. Budgets limit it. It
            counts towards the cost only if `running_cost` includes it.
        dalys: DALYs lost per unit of time, written like `running_cost`, for cost-effectiveness.
        yearly_budget: the most to spend in each year from `start`: one number, or one a year.
        total_budget: the most to spend in all.
        max_growth: the most that a control may rise in a year, in its own units, beginning
            from current practice.
        change_every: hold the controls level for this long at a time; 1 is a yearly schedule.
    """

    model: Model
    _: KW_ONLY
    controls: Mapping[str, tuple[np.ndarray, np.ndarray]]
    running_cost: Frozen | None
    terminal_cost: Frozen | None
    start: float
    end: float
    run_in: bool | None
    changes: Mapping[str, Any]
    weights: Mapping[str, Parameter]
    discount: float
    spending: Frozen | None
    dalys: Frozen | None
    yearly_budget: np.ndarray | None
    total_budget: float | None
    max_growth: Mapping[str, float]
    change_every: float | None
    description: str

    def __init__(
        self,
        model: Model,
        *,
        controls: Mapping[str, Any],
        end: float,
        running_cost: Cost | None = None,
        terminal_cost: Cost | None = None,
        start: float | None = None,
        run_in: bool | None = None,
        preset: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        changes: Mapping[str, Any] | None = None,
        weights: Mapping[str, Any] | None = None,
        discount: float = 0.0,
        spending: Cost | None = None,
        dalys: Cost | None = None,
        yearly_budget: Any = None,
        total_budget: float | None = None,
        max_growth: Mapping[str, float] | None = None,
        change_every: float | None = None,
        description: str = "",
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"A control problem takes a model first, not {model!r}.")
        model = model.replace(preset=preset, parameters=parameters, initial=initial)
        controls = by_name(controls, "`controls`")
        if not isinstance(controls, Mapping) or not controls:
            raise InputError("`controls` must name a parameter, as in {'gamma': (0.5, 2.0)}.")
        if run_in is None and initial is not None:
            run_in = False
        vars(self).update(
            model=model,
            controls={key: _bounds(model, key, given) for key, given in controls.items()},
            running_cost=frozen_cost(running_cost, "running_cost"),
            terminal_cost=frozen_cost(terminal_cost, "terminal_cost"),
            start=model.date(start),
            end=model.date(_number(end, "`end`", least=-math.inf)),
            run_in=run_in,
            changes={k: frozen(v) for k, v in by_name(changes, "`changes`").items()},
            weights={k: _weight(model, k, w) for k, w in by_name(weights, "`weights`").items()},
            discount=_number(discount, "`discount`"),
            spending=frozen_cost(spending, "spending"),
            dalys=frozen_cost(dalys, "dalys"),
            total_budget=None if total_budget is None else _total(total_budget),
            max_growth={
                k: _number(v, "`max_growth`")
                for k, v in by_name(max_growth, "`max_growth`").items()
            },
            change_every=None if change_every is None else _number(change_every, "`change_every`"),
            description=description,
        )
        budget = None if yearly_budget is None else _amounts(yearly_budget, self)
        vars(self)["yearly_budget"] = budget
        self._check_times()
        self._check_names()
        self._check_costs()
        self.model.system.refuse_triggers("Control takes fixed steps, which cannot locate that.")

    def _check_times(self) -> None:
        if self.end <= self.start:
            raise InputError(f"`end` ({self.end:g}) must come after `start` ({self.start:g}).")
        if self.run_in and (self.model.start is None or self.model.start > self.start):
            raise InputError(
                f"`run_in` needs an initial state dated {self.start:g} or earlier. Date it with "
                "model.replace(start=...)."
            )
        if (
            self.change_every is not None
            and self.change_every * _MOST_PERIODS < self.end - self.start
        ):
            raise InputError(
                f"`change_every`={self.change_every:g} gives over {_MOST_PERIODS:,} periods. "
                "Leave it out for controls that change continuously."
            )
        yearly = self.discount or self.max_growth or self.yearly_budget is not None
        if yearly and self.model.time_unit.rstrip("s") not in _UNITS_IN_A_YEAR:
            raise unknown_name("time unit for yearly rates", self.model.time_unit, _UNITS_IN_A_YEAR)
        if self.discount >= 1:
            raise InputError(f"`discount` is a rate: write 3% as 0.03, not {self.discount:g}.")
        budget, count = self.yearly_budget, len(self.years) - 1
        if budget is not None and budget.shape not in ((), (count,)):
            raise InputError(
                f"`yearly_budget` needs one number, or one for each of the {count} years, but "
                f"has {budget.size}."
            )

    def _check_names(self) -> None:
        for key in self.max_growth:
            if key not in self.controls:
                raise unknown_name("control in `max_growth`:", key, self.controls)
        for key in self.controls:
            if (name := base_name(key)) != key and name in self.controls:
                raise InputError(f"`controls` has both {name!r} and {key!r}. Keep one.")
        for name in self.controlled:
            keys = [key for key in self.controls if base_name(key) == name]
            labels = [label for key in keys for label in group_labels(self.model, key)]
            if len(set(labels)) < len(labels):
                raise InputError(f"`controls` names some group twice in {', '.join(keys)}.")
        for key in self.changes:
            if (name := base_name(key)) in self.controlled:
                raise InputError(f"{name!r} is a control, so it cannot be in `changes` too.")
        for key in (*self.controls, *self.changes):
            if key in self.model.delays:
                raise InputError(
                    f"The delay {key!r} is constant in time, so it cannot be a control or be in "
                    "`changes`. Set it for the whole run with `parameters`."
                )
        self.model.replace(parameters=self.changes)

    def _check_costs(self) -> None:
        if self.running_cost is self.terminal_cost is self.spending is None:
            raise InputError("A control problem needs a `running_cost` or a `terminal_cost`.")
        if self.spending is None and self.budgeted:
            raise InputError("A budget limits `spending`: give spending=lambda t, y, p: ... too.")
        check_costs(priced(self), self.terminal_cost, self.controlled)

    def __repr__(self) -> str:
        return (
            f"ControlProblem({self.model.name!r}, controls={list(self.controls)}, "
            f"from {self.start:g} to {self.end:g})"
        )

    @property
    def controlled(self) -> tuple[str, ...]:
        """The parameters that the controls set."""
        return tuple(dict.fromkeys(base_name(key) for key in self.controls))

    @property
    def budgeted(self) -> bool:
        return self.yearly_budget is not None or self.total_budget is not None

    @property
    def year(self) -> float:
        """The length of a year in the model's unit of time."""
        return _UNITS_IN_A_YEAR.get(self.model.time_unit.rstrip("s"), 1.0)

    @property
    def years(self) -> np.ndarray:
        """The start of each year, and the end. The last year may be short."""
        return self.every(self.year)

    def every(self, length: float) -> np.ndarray:
        """Times `length` apart from the start, and the end."""
        count = max(math.ceil((self.end - self.start) / length - 1e-9), 1)
        return np.append(self.start + length * np.arange(count), self.end)

    def discounts(self, times: np.ndarray) -> np.ndarray:
        """The discount factor in the middle of each interval between `times`."""
        return np.exp(-self.discount * ((times[1:] + times[:-1]) / 2 - self.start) / self.year)

    def replace(self, **options: Any) -> "ControlProblem":
        """A copy with other values of any argument. `weights` changes only those it names."""
        kept = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in options:
            if name not in (valid := (*kept, "preset", "parameters", "initial")):
                raise unknown_name("option", name, valid)
        weights = dict(self.weights)
        rewritten = not options.keys().isdisjoint(
            ("running_cost", "terminal_cost", "spending", "dalys")
        )
        for name, value in by_name(options.pop("weights", None), "`weights`").items():
            if name not in weights and not rewritten:
                raise unknown_name("weight", name, weights)
            if name in weights and not isinstance(value, Parameter):
                value = dataclasses.replace(
                    weights[name], value=value, source=Source.USER, assumed=False
                )
            weights[name] = value
        arguments: dict[str, Any] = kept | options | {"weights": weights}
        return ControlProblem(**arguments)


def priced(problem: ControlProblem) -> Model:
    """Current practice, with the weights as parameters and the costs as flows."""
    return with_costs(
        problem.model.replace(parameters=problem.weights),
        running_cost=problem.running_cost,
        spending=problem.spending,
        dalys=problem.dalys,
        discount=problem.discount / problem.year,
        start=problem.start,
    )


def _number(value: Any, what: str, least: float = 0.0) -> float:
    number = as_finite(value, what)
    if number.ndim:
        raise InputError(f"{what} must be one number, not {value!r}.")
    if number < least:
        raise InputError(f"{what} cannot be negative, but is {value:g}.")
    return float(number)


def _amounts(value: Any, problem: ControlProblem) -> np.ndarray:
    if is_labelled_array(value):
        value = by_time(value, problem.years[:-1], "`yearly_budget`")
    amounts = as_finite(value, "`yearly_budget`")
    if not is_traced(amounts):
        _number(amounts.min(initial=0), "`yearly_budget`")
    return amounts


def _total(value: Any) -> Any:
    if is_traced(value) and not value.ndim:
        return as_float(value, "`total_budget`")
    return _number(value, "`total_budget`")


def _weight(model: Model, name: str, given: Any) -> Parameter:
    if name in model.parameters or name in RESERVED:
        raise InputError(f"The weight {name!r} has the name of a parameter. Rename it.")
    weight = given if isinstance(given, Parameter) else Parameter(given)
    if callable(weight.value):
        return frozen(weight)
    what = f"The weight {name!r}"
    value = as_finite(by_group(weight.value, what, model.strata), what)
    weight.check(name, value)
    return dataclasses.replace(weight, value=value)


def _bounds(model: Model, key: str, given: Any) -> tuple[np.ndarray, np.ndarray]:
    """A control's bounds. One left open is the parameter's own, if it declares any."""
    name, group = split_group(key, model.strata)
    if name not in model.parameters:
        raise unknown_name("parameter to control:", name, model.parameters)
    parameter = model.parameters[name]
    varies = callable(parameter.value)
    shape = np.shape(model.values()[name] if varies else parameter.value)
    if group is not None and (varies or not shape):
        raise InputError(f"{key!r} needs {name!r} to hold one constant for each group.")
    if isinstance(given, tuple | list):
        what = f"A bound of {key!r}"
        given = tuple(
            without_labels(labelled_entries(model, key, end, what), what) for end in given
        )
    else:
        given = without_labels(given, f"The pair of bounds of {key!r}")
    shape = entries_of(key, shape, model.strata).shape
    try:
        pair = zip((None, None) if given is None else given, (-np.inf, np.inf), strict=True)
        ends = [as_float(wide if end is None else end, "") for end, wide in pair]
        lower, upper = (np.broadcast_to(end, shape) for end in ends)
    except (TypeError, ValueError):
        each = " or one for each group" if shape else ""
        raise InputError(
            f"The bounds of {key!r} must be (lower, upper), each None, a number{each}, "
            f"not {given!r}."
        ) from None
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise InputError(f"The bounds of {key!r} must run from lower to upper, not {given!r}.")
    for end in (lower, upper):
        parameter.check(name, end[np.isfinite(end)])
    least, most = parameter.bounds or (-np.inf, np.inf)
    return np.maximum(lower, least), np.minimum(upper, most)
