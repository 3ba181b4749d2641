"""Solving with steps under error control, one segment of the path after another.

Each segment is mapped onto [0, 1], which makes its ends differentiable, even when they are equal.
"""

import enum
from typing import Any

import jax
import jax.numpy as jnp

from tbjax.core.solver_choice import FAST, STIFF, Solver
from tbjax.core.values import Values
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved
from tbjax.solvers.steppers.diffrax_methods import is_implicit
from tbjax.solvers.steppers.discrete_adjoint import cross_reversibly, tape_length
from tbjax.solvers.steppers.segment import Segment, cross_by_diffrax, cross_evenly, cross_switches
from tbjax.solvers.steppers.time_grid import Segments
from tbjax.solvers.steppers.tolerances import Leaves, Tolerances
from tbjax.solvers.steppers.triggers import Watch

_REACH = 2.5  # the longest step, in time scales of the fastest initial rate; 3.5 is unstable
_FIRST_REACH = 0.25  # of the first step, in the same time scales as `_REACH`
_DORMANT_REACH = 0.3  # for derivatives, where an empty compartment may hide growth
# The fewest implicit steps for derivatives: over the run, and since the equations last changed.
# Six steps of RODAS5 follow a decay of any speed to within 1e-5 of its size.
_STEPS_IN_A_RUN, _STEPS_AFTER_A_CHANGE = 64, 6


class Derivatives(enum.Enum):
    """The mode in which a solve is to be differentiated."""

    NONE = enum.auto()
    FORWARD = enum.auto()
    REVERSE = enum.auto()  # only for the solver "fast", with no switch on the state


def _derivative_reach(augmented: AugmentedSystem, t: Any, y: Values, rtol: Any) -> jax.Array:
    """The check sees only the state, which at an equilibrium passes however long the step is. So
    derivatives get a shorter one, and shorter still where an empty compartment may hide growth."""
    slopes = AugmentedSystem(augmented.dynamics, augmented.flows).slope(
        t, augmented.with_counters(y)
    )
    dormant = [jnp.any((level == 0) & (s == 0)) for level, s in zip(y, slopes, strict=False)]
    eased = jnp.clip((rtol / 1e-6) ** 0.2, 1.0, 2.0)  # errors grow with the step's fifth power
    return eased * jnp.where(jnp.any(jnp.stack(dormant)), _DORMANT_REACH, _REACH / 2)


def _implicit_derivative_step(augmented: AugmentedSystem, nodes: Any, t0: Any, t1: Any) -> Any:
    """As `_derivative_reach`, for a method whose steps no rate limits."""
    dynamics = augmented.dynamics
    system = dynamics.system
    timed = system.uses_time or system.events or dynamics.schedules or dynamics.changes
    unchanged = jax.lax.stop_gradient(t1 - (t0 if timed else nodes[0]))
    longest = jnp.minimum(
        (nodes[-1] - nodes[0]) / _STEPS_IN_A_RUN, unchanged / _STEPS_AFTER_A_CHANGE
    )
    return jnp.maximum(longest, dynamics.tick)


def solve_adaptive(
    augmented: AugmentedSystem,
    z0: Leaves,
    path: Segments,
    tolerances: Tolerances,
    *,
    solver: Solver,
    step: Any,
    max_steps: int,
    derivatives: Derivatives,
) -> Solved:
    """Solve along `path` under error control. With a `step`, one of diffrax's methods keeps to it,
    and its error is not checked."""
    rtol = tolerances.rtol
    is_checked = step is None
    differentiating = derivatives is not Derivatives.NONE
    nodes = jax.lax.stop_gradient(path.nodes)
    y0 = augmented.dynamics.system.state(z0[: augmented.size])
    rate = augmented.fastest_rate(nodes[0] + augmented.dynamics.tick, y0)
    reach = _derivative_reach(augmented, nodes[0], y0, rtol) if differentiating else _REACH
    span = nodes[-1] - nodes[0]
    budget = max_steps + len(nodes)
    longest = span if is_implicit(solver) else jnp.minimum(span, reach / rate)
    if not is_checked:
        longest = jax.lax.stop_gradient(step)

    def cross(carry: tuple[Any, ...], item: Any) -> tuple[Any, Leaves]:
        z, floors, along, watch, wanted, status, steps = carry
        t0, t1, reset, event = item
        length = jnp.maximum(jax.lax.stop_gradient(t1 - t0), 1e-100)
        allowance = jnp.where(status == Status.OK, budget - steps, 0)
        z = augmented.after_transfers(t0, augmented.reset(z, reset), augmented.dated(event))
        floors = tuple(map(jnp.minimum, floors, augmented.floors(tolerances, z)))
        limit = longest
        if differentiating and is_checked and is_implicit(solver):
            limit = _implicit_derivative_step(augmented, nodes, t0, t1)
        segment = Segment(
            augmented=augmented,
            t0=t0,
            t1=t1,
            rtol=rtol,
            atol=tolerances.atol,
            floors=floors,
            steps_with_floors=budget // 2 - steps,
            longest=limit / length,
            allowance=allowance,
        )
        if augmented.dynamics.switches:
            end = cross_switches(
                z, segment, wanted / length, along, watch, solver, is_checked, differentiating
            )
        elif derivatives is Derivatives.REVERSE:
            end = cross_reversibly((z, segment), wanted / length, tape_length(len(nodes) - 1))
        elif solver in (FAST, STIFF):
            end = cross_evenly(z, segment, wanted / length, is_implicit(solver))
        else:
            end = cross_by_diffrax(z, segment, wanted / length, solver, budget, is_checked)
        # A sliver of a segment says nothing about the step that the next one can take.
        wanted = jax.lax.stop_gradient(jnp.where(length < wanted / 2, wanted, end.wanted * length))
        failure = jnp.where(end.steps >= allowance, Status.TOO_MANY_STEPS, Status.NOT_FINITE)
        failure = jnp.where(end.stuck, Status.SLIDING, failure)
        if end.watch is not None:
            failure = jnp.where(end.watch.is_endless, Status.ENDLESS_EVENTS, failure)
        sound = (status != Status.OK) | (end.arrived & (allowance > 0))
        status = jnp.where(sound, status, failure)
        return (end.z, floors, end.along, end.watch, wanted, status, steps + end.steps), end.z

    status = jnp.where(span > max_steps * longest, Status.TOO_MANY_STEPS, Status.OK).astype(int)
    first = jnp.maximum(jnp.minimum(longest, _FIRST_REACH / rate), 1e-12 * span)
    first = first if is_checked else longest
    along = watch = None
    if augmented.dynamics.system.triggers:
        watch = Watch.at_start(augmented.dynamics, nodes[0], y0)
    if augmented.dynamics.switches:
        along = jnp.zeros_like(augmented.dynamics.gaps(nodes[0], y0).gaps)
    floors = augmented.floors(tolerances, z0)
    carry = (z0, floors, along, watch, first, status, jnp.zeros((), dtype=int))
    items = (path.nodes[:-1], path.nodes[1:], path.resets, path.events)
    (*_, status, steps), ends = jax.lax.scan(cross, carry, items)
    return Solved(ends, status, steps, jnp.where(status == Status.OK, 1.0, jnp.inf))
