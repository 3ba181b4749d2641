"""Solving one run again, by another method and with every value known.

The method is Dormand and Prince's, or LSODA where the model is too stiff for that. With known
values every function of time can be searched for pulses, and equations that could still hide one
are crossed in short steps.
"""

import dataclasses
import math
import threading
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.solver_choice import FAST, FIXED, STIFF
from tbjax.core.values import Values
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.jumps.breaks import find_breaks, may_hide_pulses, needs_breaks
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.time_grid import NO_EVENT
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit

_RTOL = 1e-7
_SEED = 1e-14  # of everyone: the error allowed in a count, or in what has held nobody so far
_DEEPEST = 1e-200  # the same for a compartment that has held people
_MOST_STEPS = 100_000  # of Dormand and Prince's pair, in a whole run
_SHORTEST = 1e-12  # of a segment: a step that must be shorter has met a jump with the state

_TABLEAU = diffrax.Dopri5.tableau
_STAGE_TIMES = np.append(0.0, _TABLEAU.c)
_STAGE_WEIGHTS = np.array(
    [np.pad(row, (0, 7 - len(row))) for row in (np.zeros(0), *_TABLEAU.a_lower)]
)

_MOST_LSODA_STEPS = 5000  # between two nodes
_ONE_AT_A_TIME = threading.Lock()  # older SciPy keeps the solver's state in global variables

_SHORT_STEPS = 2048  # across the run, where a pulse may hide
_FEWEST_NODES = 64  # they are padded to a power of four, so that few sizes are ever compiled


class _Progress(NamedTuple):
    elapsed: jax.Array  # in the segment
    z: jax.Array
    step: jax.Array
    steps: jax.Array


def _step(slope: Any, t: jax.Array, z: jax.Array, h: jax.Array) -> tuple[jax.Array, jax.Array]:
    def stage(i: jax.Array, stages: jax.Array) -> jax.Array:
        state = z + h * (jnp.asarray(_STAGE_WEIGHTS)[i] @ stages)
        return stages.at[i].set(slope(t + h * jnp.asarray(_STAGE_TIMES)[i], state))

    stages = jax.lax.fori_loop(0, 7, stage, jnp.zeros((7, len(z))))
    return z + h * (_TABLEAU.b_sol @ stages), h * (_TABLEAU.b_error @ stages)


@QuickJit
def _dormand_prince(
    dynamics: Dynamics,
    flows: tuple[str, ...],
    nodes: jax.Array,
    events: jax.Array,
    longest: jax.Array,
) -> jax.Array:
    """Solve by Dormand and Prince's 5(4) Runge-Kutta pair (1980).

    It shares no stepping code and no speed-up with the solves that it checks. It is written here
    because diffrax's own takes several times as long to compile, and every fit would wait for that.

    It gives a row for each node: the state there, then each flow's count since the node before.
    Nothing may jump between nodes, and `events` holds what happens at each. The rows are NaN from
    where the steps ran out.
    """
    augmented = AugmentedSystem(dynamics, flows)
    z0 = augmented.flat(augmented.with_counters(dynamics.initial_state(nodes[0])))
    is_state = np.arange(len(z0)) < len(dynamics.system.owners)
    everyone = jnp.sum(jnp.abs(z0))
    seed = _SEED * jnp.where(everyone > 0, everyone, 1.0)

    def cross(carry: tuple[_Progress, jax.Array], segment: Any) -> tuple[Any, jax.Array]:
        (before, has_held_people), (t0, t1, event) = carry, segment
        length, margin = t1 - t0, dynamics.tick / 4
        begun = augmented.flat_after_event(t0, before.z * is_state, event)
        has_held_people |= is_state & (jnp.abs(begun) > seed)

        def slope(elapsed: jax.Array, z: jax.Array) -> jax.Array:
            t = t0 + jnp.clip(elapsed, margin, length - margin)
            return augmented.flat(augmented.slope(t, augmented.leaves(z)))

        def advance(at: _Progress) -> _Progress:
            h = jnp.minimum(jnp.minimum(at.step, longest), length - at.elapsed)
            z, error = _step(slope, at.elapsed, at.z, h)
            follows_troughs = (h > _SHORTEST * length) & (at.steps < _MOST_STEPS // 2)
            atol = jnp.where(has_held_people & follows_troughs, _DEEPEST, seed)
            ratio = jnp.max(
                jnp.abs(error) / (atol + _RTOL * jnp.maximum(jnp.abs(z), jnp.abs(at.z)))
            )
            factor = jnp.where(ratio < 1e5, jnp.minimum(0.9 * ratio**-0.2, 5.0), 0.1)
            reached = jnp.where(h < length - at.elapsed, at.elapsed + h, length)
            accepted = ratio <= 1
            return _Progress(
                elapsed=jnp.where(accepted, reached, at.elapsed),
                z=jnp.where(accepted, z, at.z),
                step=jnp.where(accepted & (h < at.step), at.step, h * factor),
                steps=at.steps + 1,
            )

        first = before._replace(elapsed=jnp.zeros(()), z=begun)
        last = jax.lax.while_loop(
            lambda at: (at.elapsed < length) & (at.steps < _MOST_STEPS), advance, first
        )
        return (last, has_held_people), jnp.where(last.elapsed == length, last.z, jnp.nan)

    start = _Progress(jnp.zeros(()), z0, longest, jnp.zeros((), dtype=int))
    _, rows = jax.lax.scan(
        cross, (start, jnp.zeros(len(z0), bool)), (nodes[:-1], nodes[1:], events[:-1])
    )
    return jnp.concatenate([z0[None], rows])


@QuickJit
def _slope(augmented: AugmentedSystem, t: np.ndarray, z: np.ndarray) -> np.ndarray:
    return augmented.flat(augmented.slope(t, augmented.leaves(z)))  # type: ignore[arg-type, return-value]


def lsoda_path(
    field: Callable[..., np.ndarray],
    z0: Any,
    times: np.ndarray,
    atol: Any,
    *,
    rtol: float = _RTOL,
    longest: float = 0.0,
) -> np.ndarray:
    """The solution of z' = field(z, t) at `times`, by SciPy's LSODA (Petzold, 1983), which lands on
    each. It is NaN if the solve fails. `longest` limits the step, unless it is 0."""
    from scipy.integrate import odeint  # slow to import

    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=__name__)  # a failure is read from `report`
        path, report = odeint(
            field,
            z0,
            times,
            rtol=rtol,
            atol=atol,
            tcrit=times[1:],
            hmax=longest,
            mxstep=_MOST_LSODA_STEPS,
            full_output=True,
        )
    return path if report["message"] == "Integration successful." else np.full_like(path, np.nan)


def _lsoda(
    dynamics: Dynamics,
    flows: tuple[str, ...],
    nodes: np.ndarray,
    events: np.ndarray,
    longest: float,
    z0: np.ndarray,
) -> np.ndarray:
    """Solve a stiff model by LSODA, as `_dormand_prince` does, from that one's first row `z0`."""
    augmented = AugmentedSystem(dynamics, flows)
    slope = _slope.given(augmented)
    is_state = np.arange(len(z0)) < len(dynamics.system.owners)
    # Well below the smallest compartment, which may be the seed of an epidemic.
    atol = min(_SEED * np.abs(z0).sum(), _RTOL * np.abs(z0[z0 != 0]).min(initial=np.inf)) or _SEED
    margin = float(dynamics.tick) / 4

    def field(z: np.ndarray, elapsed: float, t0: float, length: float) -> np.ndarray:
        return np.asarray(slope(np.asarray(t0 + min(max(elapsed, margin), length - margin)), z))

    rows = np.full((len(nodes), len(z0)), np.nan)
    rows[0] = z0
    for index, (t0, t1) in enumerate(pairwise(nodes)):
        length = t1 - t0
        begun = np.asarray(augmented.flat_after_event(t0, rows[index] * is_state, events[index]))
        if length <= 2 * float(dynamics.tick):
            rows[index + 1] = begun
            continue
        segment = partial(field, t0=t0, length=length)
        rows[index + 1] = lsoda_path(
            segment, begun, np.array([0.0, length]), atol, longest=longest
        )[-1]
        if np.isnan(rows[index + 1]).any():
            break
    return rows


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
    """The trajectory at the problem's times, from a row of the state and the counts at each
    node."""
    system = ivp.dynamics.system
    saved = np.searchsorted(nodes, ivp.times)
    state, running = rows[saved], np.cumsum(rows, axis=0)[saved]
    counts = running[1:] - running[:-1]
    series, at = [], 0
    flow_shapes = [system.flows[name].rate for name in ivp.flows]
    for table, shapes in ((state, system.shapes.values()), (counts, flow_shapes)):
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
    """A delay model's run in steps of at most half the length. No other method here takes delays,
    so the method of steps is its own check."""
    step = min(float(np.diff(ivp.grid.nodes).max()) / 2, longest)
    run = dataclasses.replace(ivp, max_steps=4 * ivp.max_steps).using(FIXED, step).run()
    return run if run.ok else None


def _by_locating_again(ivp: InitialValueProblem, longest: float) -> Trajectory | None:
    """Only the first solver can slide along a switch or locate a triggered event, so it goes again,
    in short steps and to a tenth of the tolerance."""
    again = dataclasses.replace(ivp, rtol=ivp.rtol / 10)
    step = max(longest, float(ivp.times[-1] - ivp.grid.nodes[0]) / ivp.max_steps)
    run = again.using(FAST, step or None).run()
    if int(run.status) == Status.TOO_MANY_STEPS:
        run = again.using(STIFF, step).run()
    return run if run.ok else None


def solve_again(ivp: InitialValueProblem, dynamics: Dynamics) -> Trajectory | None:
    """The run of `ivp` with the known values of `dynamics`; None if it cannot be had this way."""
    start, end = float(ivp.grid.nodes[0]), float(ivp.times[-1])
    breaks = np.empty(0)
    if needs_breaks(dynamics):
        dynamics, breaks = find_breaks(dynamics, start, end)
        breaks = breaks[(breaks > start) & (breaks < end)]
    longest = (end - start) / (_SHORT_STEPS if may_hide_pulses(dynamics) else 1)
    known = dataclasses.replace(ivp, dynamics=dynamics, breaks=breaks)
    if dynamics.system.delays and end > start:
        return _by_shorter_steps(known, longest)
    if dynamics.system.triggers:
        return _by_locating_again(known, longest)

    nodes, events = _nodes_and_events(dynamics, np.concatenate([[start], ivp.times, breaks]))
    rows = np.asarray(
        _dormand_prince(dynamics, ivp.flows, _padded(nodes), _padded(events), np.asarray(longest))
    )
    if not np.isfinite(rows).all() and dynamics.switches:
        return _by_locating_again(known, longest)
    if not np.isfinite(rows).all():
        rows = _lsoda(dynamics, ivp.flows, nodes, events, longest, rows[0])
    return _trajectory(ivp, nodes, rows) if np.isfinite(rows).all() else None
