"""The times at which a solver must land: the jumps, bends and peaks of a model's equations.

A break is known if its date is, and moving if its date hangs on a traced value.
"""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import CONDITIONS, FLOWS, Dynamics, TracedFunction
from tbjax.core.equations.gaps import may_jump
from tbjax.core.schedules import Schedule
from tbjax.core.values import Values
from tbjax.solvers.jumps.drains import RatesUntilEmpty
from tbjax.solvers.jumps.events import known_dates, most_repeats
from tbjax.solvers.jumps.guards import judge_guards, largest_guard
from tbjax.solvers.jumps.pulses import Centre, centre_times, find_pulses, is_mass_action
from tbjax.solvers.jumps.state_switches import has_hidden_switches, may_have_kinks, state_switches
from tbjax.solvers.jumps.time_switches import find_switches, switch_times
from tbjax.xla.jaxprs import Depends, Program
from tbjax.xla.tracing import is_traced

_TICK = 64 * np.finfo(float).eps  # of a date: safely more than its roundoff


def _flow_arguments(dynamics: Dynamics) -> tuple[Values, Values, Values]:
    """Arguments for the flows in which only the constants are meaningful."""
    system = dynamics.system
    y = system.state(np.zeros(shape) for shape in system.shapes.values())
    varying = {name: np.zeros(value.shape) for name, value in dynamics.varying_shapes().items()}
    return y, dynamics.parameters(0.0, varying), dynamics.past_or_present(y, None)


class _Traced(NamedTuple):
    function: TracedFunction
    switches: tuple[int, ...]


def _dependence(dynamics: Dynamics, arguments: tuple[Values, Values, Values]) -> list[Depends]:
    y, p, past = arguments
    state = [Depends.STATE] * len(y)
    # A varying parameter has had its own switches found; here it is like the state.
    parameters = [Depends.STATE if n in dynamics.schedules else Depends.NOTHING for n in dict(p)]
    return state + parameters + state * len(past)


def _trace_key(name: str, arguments: Any, depends: list[Depends]) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    return name, structure, tuple(map(np.shape, leaves)), tuple(depends)


def _traced_flows(dynamics: Dynamics, arguments: tuple[Values, Values, Values]) -> _Traced:
    system, depends = dynamics.system, _dependence(dynamics, arguments)
    key = _trace_key(FLOWS, arguments, depends)
    if key in system.traced:
        return system.traced[key]
    function = TracedFunction.of(system.rates, arguments, depends)
    guards = judge_guards(system, function, arguments)
    if guards.drains:
        rates = RatesUntilEmpty(system, guards.drains, largest_guard(function.program))
        function = TracedFunction.of(rates, arguments, depends)
        guards = judge_guards(system, function, arguments)  # for their places in the new trace
    found = _Traced(function, state_switches(function.program, guards))
    if not is_traced(function):
        system.traced[key] = found
    return found


def _traced_conditions(dynamics: Dynamics, arguments: tuple[Values, Values, Values]) -> _Traced:
    """Every comparison in a condition is a switch, since none is a mere guard."""
    system, depends = dynamics.system, _dependence(dynamics, arguments)
    key = _trace_key(CONDITIONS, arguments, depends)
    if key in system.traced:
        return system.traced[key]
    function = TracedFunction.of(system.conditions, arguments[:2], depends)
    program = function.program
    needed = program.ancestry(program.outputs)[0]
    found = _Traced(function, tuple(i for i in needed if may_jump(program.operations[i])))
    if not is_traced(function):
        system.traced[key] = found
    return found


class _Outline(NamedTuple):
    switches: tuple[int, ...]
    has_hidden_switches: bool
    may_have_kinks: bool
    is_mass_action: bool


def _outline(dynamics: Dynamics) -> _Outline:
    """What the flows are like, whatever the values. Every solve asks, so it is kept."""
    kept, key = dynamics.system.traced, (_Outline, tuple(dynamics.schedules))
    if key not in kept:
        flows, switches = _traced_flows(dynamics, _flow_arguments(dynamics))
        program = flows.program
        kept[key] = _Outline(
            switches, has_hidden_switches(program), may_have_kinks(program), is_mass_action(program)
        )
    return kept[key]


def hides_switches(dynamics: Dynamics) -> bool:
    return _outline(dynamics).has_hidden_switches


def has_kinks(dynamics: Dynamics) -> bool:
    return _outline(dynamics).may_have_kinks


def has_switches(dynamics: Dynamics) -> bool:
    return bool(_outline(dynamics).switches)


def needs_breaks(dynamics: Dynamics) -> bool:
    """Whether time enters the equations."""
    return bool(dynamics.schedules or dynamics.system.uses_time or dynamics.system.events)


def _breaks(dynamics: Dynamics, t0: Any, t1: Any) -> tuple[Dynamics, np.ndarray]:
    known: list[Any] = [np.empty(0)]
    moving: list[tuple[str, int]] = []
    pulses: list[tuple[str, Centre]] = []

    def inspect(name: str, function: TracedFunction, arguments: Any, what: str) -> None:
        inputs = function.inputs(t0, *arguments)
        times, operations = find_switches(function.program, inputs, t0, t1, what)
        known.extend(times)
        moving.extend((name, operation) for operation in operations)
        times, centres = find_pulses(function.program, inputs, t0, t1, what)
        known.extend(times)
        pulses.extend((name, centre) for centre in centres)

    for name, schedule in dynamics.schedules.items():
        if isinstance(schedule, TracedFunction):
            inspect(name, schedule, (dynamics.constants,), f"Parameter {name!r}")
        elif is_traced(times := schedule.breaks(dynamics.constants)):
            moving.append((name, 0))
        else:
            known.extend(times)

    flows = None
    switches: tuple[int, ...] = ()
    if dynamics.system.uses_time or _outline(dynamics).switches:
        arguments = _flow_arguments(dynamics)
        flows, switches = _traced_flows(dynamics, arguments)
        inspect(FLOWS, flows, arguments, "The model")
    flows_move = any(name == FLOWS for name, _ in [*moving, *pulses])

    conditions = None
    comparisons: tuple[int, ...] = ()
    if dynamics.system.triggers:
        arguments = _flow_arguments(dynamics)
        conditions, comparisons = _traced_conditions(dynamics, arguments)
        inspect(CONDITIONS, conditions, arguments, "An event's condition")

    xp: Any = jnp if is_traced((t0, t1)) else np
    found = dataclasses.replace(
        dynamics,
        moving=tuple(moving),
        pulses=tuple(pulses),
        tick=xp.asarray(_TICK * (xp.abs(t0) + xp.abs(t1))),
        traced_flows=flows if flows_move or switches else None,
        traced_conditions=conditions,
        switches=(*((FLOWS, i) for i in switches), *((CONDITIONS, i) for i in comparisons)),
        repeats=most_repeats(dynamics, t0, t1),
    )
    known += known_dates(found, t0, t1)
    return found, np.unique(np.concatenate([np.ravel(times) for times in known]))


def find_breaks(
    dynamics: Dynamics, t0: Any, t1: Any, free: Collection[str] = ()
) -> tuple[Dynamics, np.ndarray]:
    """Dynamics that can name their moving breaks, and the times of the known ones. The constants
    named in `free` will be given anew, so they count as traced."""
    if not free or not needs_breaks(dynamics):
        return _breaks(dynamics, t0, t1)
    found = []

    def with_tracers(values: dict[str, Any]) -> None:
        found.append(_breaks(dynamics.with_values(values, {}), t0, t1))

    jax.eval_shape(with_tracers, {name: dynamics.constants[name] for name in free})
    marked, known = found[0]
    return dataclasses.replace(marked, constants=dynamics.constants), known


def may_hide_pulses(dynamics: Dynamics) -> bool:
    """Whether any of the equations' functions could change briefly, with time or with the state."""
    if dynamics.system.triggers:
        return True
    plain = [each for each in dynamics.schedules.values() if isinstance(each, TracedFunction)]
    programs = (each.program for each in plain)
    return not (_outline(dynamics).is_mass_action and all(map(is_mass_action, programs)))


def _program(dynamics: Dynamics, name: str, t0: Any) -> tuple[Program, list[Any]]:
    """A plain schedule, the flows or the conditions, and its inputs."""
    function = dynamics.traced(name)
    arguments = (dynamics.constants,) if name in dynamics.schedules else _flow_arguments(dynamics)
    return function.program, function.inputs(t0, *arguments)


def moving_breaks(dynamics: Dynamics, t0: Any, t1: Any) -> list[jax.Array]:
    """The times of the switches and pulses that `find_breaks` could not date."""
    times = []
    for name, operation in dynamics.moving:
        schedule = dynamics.schedules.get(name)
        if isinstance(schedule, Schedule):
            dates = schedule.breaks(dynamics.constants)
        else:
            program, inputs = _program(dynamics, name, t0)
            dates = [switch_times(program, operation, inputs, t0, t1)]
        times += [jnp.ravel(date) + dynamics.lags(name)[operation] for date in dates]
    for name, centre in dynamics.pulses:
        program, inputs = _program(dynamics, name, t0)
        times.append(centre_times(program, centre, inputs, t0, t1))
    return times
