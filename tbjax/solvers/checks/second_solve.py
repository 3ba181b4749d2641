"""Solving one run again, by another method and with every value known.

With known values every function of time can be searched for pulses, and equations that could still
hide one are crossed in short steps.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.solver_choice import FAST, FIXED, STIFF
from tbjax.core.values import Values
from tbjax.solvers.checks.dormand_prince import dormand_prince
from tbjax.solvers.checks.lsoda import lsoda
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.jumps.breaks import find_breaks, may_hide_pulses, needs_breaks
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.time_grid import NO_EVENT
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit

_SHORT_STEPS = 2048  # across the run, where a pulse may hide
_FEWEST_NODES = 64  # they are padded to a power of four, so that few sizes are ever compiled

_dormand_prince = QuickJit(dormand_prince)


def _padded(nodes: np.ndarray) -> np.ndarray:
    size = 4 ** math.ceil(math.log(max(len(nodes), _FEWEST_NODES), 4) - 1e-9)
    return np.append(nodes, np.full(size - len(nodes), nodes[-1]))


def _nodes_and_events(dynamics: Dynamics, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `dates` and the times of events in order, and the event that happens at each."""
    nodes = np.unique(dates)
    events = np.full(len(nodes), NO_EVENT)
    if happening := firings(dynamics, nodes[0], nodes[-1]):
        due = happening.events != NO_EVENT
        nodes = np.append(nodes, happening.times[due])
        events = np.append(events, happening.events[due])
    order = np.argsort(nodes, kind="stable")
    return nodes[order], events[order]


def _trajectory(ivp: InitialValueProblem, nodes: np.ndarray, rows: np.ndarray) -> Trajectory:
    """From a row of levels and counts at each node."""
    system = ivp.dynamics.system
    saved = np.searchsorted(nodes, ivp.times)
    levels, running = rows[saved], np.cumsum(rows, axis=0)[saved]
    counts = running[1:] - running[:-1]
    series, at = [], 0
    flow_shapes = [system.flows[name].rate for name in ivp.flows]
    for table, shapes in ((levels, system.shapes.values()), (counts, flow_shapes)):
        for shape in shapes:
            size = math.prod(shape)
            series.append(table[:, at : at + size].reshape(len(table), *shape))
            at += size
    nothing: Any = np.asarray(0)
    return Trajectory(
        times=ivp.times,
        states=system.state(series[: len(system.shapes)]),
        flows=Values(zip(ivp.flows, series[len(system.shapes) :], strict=True), "flow"),
        status=nothing + Status.OK,
        steps=nothing,
        error=nothing,
        solver="second",
        outputs=ivp.outputs,
        strata=system.strata,
    )


def _by_shorter_steps(ivp: InitialValueProblem, longest: float) -> Trajectory | None:
    """No other method here takes delays, so the method of steps is its own check."""
    step = min(float(np.diff(ivp.grid.nodes).max()) / 2, longest)
    run = dataclasses.replace(ivp, max_steps=4 * ivp.max_steps).using(FIXED, step).run()
    return run if run.ok else None


def solve_again(ivp: InitialValueProblem, dynamics: Dynamics) -> Trajectory | None:
    """The run of `ivp` with the known values of `dynamics`; None if it cannot be had this way."""
    start, end = float(ivp.grid.nodes[0]), float(ivp.times[-1])
    breaks = np.empty(0)
    if needs_breaks(dynamics):
        dynamics, breaks = find_breaks(dynamics, start, end)
        breaks = breaks[(breaks > start) & (breaks < end)]
    longest = (end - start) / (_SHORT_STEPS if may_hide_pulses(dynamics) else 1)
    if dynamics.system.delays and end > start:
        delayed = dataclasses.replace(ivp, dynamics=dynamics, breaks=breaks)
        return _by_shorter_steps(delayed, longest)

    nodes, events = _nodes_and_events(dynamics, np.concatenate([[start], ivp.times, breaks]))
    rows = np.asarray(
        _dormand_prince(dynamics, ivp.flows, _padded(nodes), _padded(events), np.asarray(longest))
    )
    if not np.isfinite(rows).all() and dynamics.switches:
        # Only the first solver can slide along a switch, so it goes again in short steps.
        again = dataclasses.replace(ivp, dynamics=dynamics, breaks=breaks, rtol=ivp.rtol / 10)
        step = max(longest, (end - start) / ivp.max_steps)
        run = again.using(FAST, step).run()
        if int(run.status) == Status.TOO_MANY_STEPS:
            run = again.using(STIFF, step).run()
        return run if run.ok else None
    if not np.isfinite(rows).all():
        rows = lsoda(dynamics, ivp.flows, nodes, events, longest, rows[0])
    return _trajectory(ivp, nodes, rows) if np.isfinite(rows).all() else None
