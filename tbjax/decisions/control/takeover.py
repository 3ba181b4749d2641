"""A delay model under control: current practice until the start, and the schedule from then on.

A delay model's state does not say all that it will do, so it cannot begin again at the start of
control as others do. Each run goes on from the model's own history, through any run-in.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.core.parameter import Parameter
from tbjax.core.past import Lagged, lagged_name, value_at
from tbjax.core.schedules import NO_PARAMETERS, Linear, Schedule
from tbjax.core.values import Values
from tbjax.solvers.initial_value_problem import Drawn
from tbjax.solvers.jumps.breaks import find_breaks


class Takeover(Schedule):
    """One schedule and then another. At `start` itself it is still the first, since the initial
    state and the history are those of current practice."""

    start: Any
    before: Schedule
    after: Schedule

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        return jnp.where(t > self.start, self.after(t, p), self.before(t, p))

    def breaks(self, p: Values) -> list[Any]:
        return [self.start, *self.before.breaks(p), *self.after.breaks(p)]

    def levels(self, p: Values) -> list[Any]:
        return self.after.levels(p)


class _Function(Schedule):
    """A plain function of time, with the dates at which it was found to switch."""

    function: Callable[..., Any] = eqx.field(static=True)
    dates: Any

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        return jnp.asarray(value_at(self.function, t, p), dtype=float)

    def breaks(self, p: Values) -> list[Any]:
        return [self.dates]


def schedule_of(model: Model, name: str, start: float, end: float) -> Schedule:
    """A parameter as a schedule, whatever kind of value it has."""
    value = model.parameters[name].value
    if isinstance(value, Schedule):
        return value
    if callable(value):
        return _Function(value, find_breaks(model.dynamics(), model.start, end)[1])
    return Linear([start], value[None])


def taken_over(
    present: Model, drawn: Drawn, changes: Mapping[str, Any], start: float, end: float
) -> tuple[Model, Drawn]:
    """`present` with `changes` from `start` on, and its draws."""
    changed = present.replace(parameters=changes)
    parameters, values = {}, dict(drawn[0])
    for name in dict.fromkeys(map(base_name, changes)):
        parameters[name] = changed.parameters[name]
        if name not in present.parameters:
            continue
        before, after = (schedule_of(model, name, start, end) for model in (present, changed))
        if name in values:  # each draw keeps its own value until the start
            kept = f"({name} before)"
            parameters[kept], values[kept] = Parameter(values[name][0]), values.pop(name)
            before = Linear([start], [kept])
        if isinstance(after, Takeover) and after.start == start:
            after = after.after
        schedule = Takeover(np.asarray(start), before, after)
        parameters[name] = dataclasses.replace(parameters[name], value=schedule)
    return present.replace(parameters=parameters), (values, drawn[1])


def with_controls(dynamics: Dynamics, controls: Mapping[str, Schedule]) -> Dynamics:
    """Dynamics that are under control already, with other schedules for their controls."""
    schedules = dict(dynamics.schedules)
    for name, schedule in controls.items():
        if isinstance(old := schedules[name], Takeover):
            schedule = Takeover(old.start, old.before, schedule)
        schedules[name] = schedule
        for delay in dynamics.system.delays:
            if lagged_name(name, delay) in schedules:
                schedules[lagged_name(name, delay)] = Lagged(schedule, delay)
    return dataclasses.replace(dynamics, schedules=schedules)
