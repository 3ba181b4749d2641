"""Solving with steps under error control, one segment of the path after another.

Each segment is mapped onto [0, 1], which makes its ends differentiable, even when they are equal.
"""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import optimistix

from tbjax.core.solver_choice import ADAPTIVE, FAST, STIFF, Solver
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved
from tbjax.solvers.steppers.diffrax_methods import completed, is_implicit, terms_for
from tbjax.solvers.steppers.rodas5 import Rodas5
from tbjax.solvers.steppers.switch_location import Crossing, Surfaces, cross_with_switches
from tbjax.solvers.steppers.time_grid import Path, inside
from tbjax.solvers.steppers.tolerances import (
    FlooredController,
    Leaves,
    Tolerances,
    eased,
    worst_error,
)
from tbjax.solvers.steppers.tsit5 import UnrolledTsit5
from tbjax.xla.speedups import any_in_batch, fused

_REACH = 2.5  # the longest step, in time scales of the fastest initial rate; 3.5 is unstable
_SHORTEST = 1e-14  # of a segment: a step that must be shorter has met a singularity
_SAFETY = 0.9  # the share that is taken of the step which the error estimate allows
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 5.0  # from one step to the next
_FIRST_REACH = 0.25  # of the first step, in the same time scales as `_REACH`
_DORMANT_REACH = 0.3  # for derivatives, where an empty compartment may hide growth
# The fewest implicit steps for derivatives: over the run, and since the equations last changed.
# Six steps of RODAS5 follow a decay of any speed to within 1e-5 of its size.
_STEPS_IN_A_RUN, _STEPS_AFTER_A_CHANGE = 64, 6


class _Segment(NamedTuple):
    augmented: AugmentedSystem
    t0: Any
    t1: Any
    rtol: Any
    atol: Any
    floors: Leaves
    steps_with_floors: Any
    longest: Any  # step, as a share of the segment
    allowance: Any  # how many steps it may take; none once the solve has failed


class _Crossed(NamedTuple):
    z: Leaves
    wanted: Any  # the next step, as a share of the segment
    steps: Any
    arrived: Any
    along: Any = None  # the switches on which the state slides
    stuck: Any = False  # on two of them at once


class _Progress(NamedTuple):
    """Through a segment, in shares of it."""

    reached: Any
    goal: Any  # where the next step ends; `reached` once there is none
    wanted: Any
    steps: Any
    z: Any


def _slope(s: Any, z: Any, segment: _Segment, *, fuse: bool = True) -> Any:
    """For a tuple of leaves, or for one flat array."""
    augmented, t0, t1 = segment[:3]
    t = inside(t0 + s * (t1 - t0), t0, t1, augmented.dynamics.tick)
    if isinstance(z, tuple):
        return augmented.slope(t, z)
    slope = augmented.slope(t, augmented.leaves(z))
    return augmented.flat(fused(slope) if fuse else slope)


def _chosen(keep: Any, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, old)


def _cross_evenly(z: Leaves, segment: _Segment, wanted: Any, stiff: bool) -> _Crossed:
    """Equal steps as long as the rates allow, shortened where the check fails.

    Each step divides what is left a whole number of times, so the solution is smooth in the
    parameters between the rare values at which that number changes. The solver is stepped here
    rather than by `diffeqsolve`, whose general loop runs and compiles about 1.5 times slower.
    """
    augmented = segment.augmented
    length = segment.t1 - segment.t0
    term = diffrax.ODETerm(partial(_slope, fuse=not stiff))
    solver = (
        Rodas5(len(augmented.dynamics.system.owners), length) if stiff else UnrolledTsit5(length)
    )
    small = augmented.is_small and not stiff
    # Forward sensitivities, if there are any, follow this many leaves.
    width = augmented.size + len(augmented.flows) if small else None

    def checked(z: Any) -> Leaves:
        return z[: augmented.checked] if small else (z,)

    floors = checked(segment.floors if small else augmented.flat(segment.floors))

    def heading_on(reached: Any, wanted: Any, steps: Any, z: Any) -> _Progress:
        pieces = jnp.ceil((1 - reached) / jnp.minimum(wanted, segment.longest))
        ahead = jnp.where(pieces > 1, reached + (1 - reached) / pieces, 1.0)
        may_step = (wanted > _SHORTEST) & (steps < segment.allowance)
        return _Progress(reached, jnp.where(may_step, ahead, reached), wanted, steps, z)

    def advance(progress: _Progress) -> _Progress:
        s0, s1, wanted, steps, z = progress
        z1, error, *_ = solver.step(term, s0, s1, z, segment, None, False)
        in_force = eased(floors, segment.atol, wanted, segment.steps_with_floors - steps)
        worst, limit = worst_error(
            checked(z), checked(z1), checked(error), segment.rtol, segment.atol, in_force
        )
        # In a batch, a member that has arrived takes empty steps while it waits for the rest.
        moving = s1 > s0
        own = _chosen(moving & (worst <= limit), z1[:width], z[:width])
        own, worst, limit = fused((own, worst, limit))
        accepted = moving & (worst <= limit)
        z = own + fused(_chosen(accepted, z1[width:], z[width:])) if small else own

        room = jnp.sqrt(jnp.sqrt(limit / worst))  # for the fifth root, a power being far dearer
        factor = jnp.minimum(_SAFETY * room, _MOST_FACTOR)
        factor = jnp.where(room > _LEAST_FACTOR, factor, _LEAST_FACTOR)  # also where it is NaN
        wanted = jnp.where(moving, (s1 - s0) * factor, wanted)
        return heading_on(jnp.where(accepted, s1, s0), wanted, steps + moving, z)

    first = heading_on(
        jnp.zeros(()), wanted, jnp.zeros((), dtype=int), z if small else augmented.flat(z)
    )
    last = jax.lax.while_loop(lambda at: any_in_batch(at.goal > at.reached), advance, first)
    end = last.z if small else augmented.leaves(last.z)
    return _Crossed(end, last.wanted, last.steps, arrived=last.reached == 1)


def _cross_by_diffrax(
    z: Leaves, segment: _Segment, wanted: Any, solver: Solver, most: int, is_checked: bool
) -> _Crossed:
    def slope(s: Any, vector: jax.Array, segment: _Segment) -> jax.Array:
        return (segment.t1 - segment.t0) * _slope(s, vector, segment)

    method = completed(
        diffrax.Tsit5() if solver == ADAPTIVE else solver, segment.rtol, segment.atol
    )
    controller: diffrax.AbstractStepSizeController
    if is_checked:
        pid = diffrax.PIDController(
            segment.rtol, segment.atol, dtmax=segment.longest, norm=optimistix.max_norm
        )
        floors = segment.augmented.flat(segment.floors)
        controller = FlooredController(
            pid.rtol, pid.atol, pid.norm, pid, floors, segment.steps_with_floors
        )
        first = jnp.minimum(jnp.minimum(wanted, segment.longest), 1.0)
    else:
        controller = diffrax.ConstantStepSize()
        first = 1 / jnp.maximum(jnp.ceil(1 / segment.longest - 1e-9), 1)
    solution = diffrax.diffeqsolve(
        terms_for(method, slope),
        method,
        t0=0.0,
        t1=jnp.where(segment.allowance > 0, 1.0, 0.0),
        dt0=first,
        y0=segment.augmented.flat(z),
        args=segment,
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=most,
        throw=False,
    )
    assert solution.ys is not None
    steps = solution.stats["num_steps"]
    return _Crossed(
        z=segment.augmented.leaves(solution.ys[0]),
        wanted=2 / jnp.maximum(steps, 1),
        steps=steps,
        arrived=(solution.result == diffrax.RESULTS.successful) & jnp.isfinite(solution.ys).all(),
    )


def _cross_switches(
    z: Leaves, segment: _Segment, wanted: Any, along: Any, solver: Solver, is_checked: bool
) -> _Crossed:
    if isinstance(solver, diffrax.LeapfrogMidpoint):
        raise InputError(
            "A flow switches with the state, and LeapfrogMidpoint cannot shorten its steps to "
            "land there. Use a one-step solver, such as diffrax.Midpoint()."
        )
    augmented = segment.augmented
    method: diffrax.AbstractSolver = UnrolledTsit5()
    if solver not in (FAST, ADAPTIVE):
        # A Rosenbrock method needs the exact Jacobian, which a sliding state does not give.
        given = diffrax.Kvaerno5() if solver == STIFF else solver
        method = completed(given, segment.rtol, segment.atol)
    first = Crossing(
        reached=jnp.zeros(()),
        z=augmented.flat(z),
        along=along,
        wanted=jnp.minimum(wanted, 1.0),
        steps=jnp.zeros((), dtype=int),
        stuck=jnp.asarray(False),
    )
    last = cross_with_switches(
        Surfaces(augmented, segment.t0, segment.t1, segment.atol),
        first,
        method,
        rtol=segment.rtol,
        floors=augmented.flat(segment.floors),
        steps_with_floors=segment.steps_with_floors,
        longest=segment.longest,
        allowance=segment.allowance,
        is_checked=is_checked,
    )
    arrived = (last.reached == 1) & ~last.stuck
    return _Crossed(
        augmented.leaves(last.z), last.wanted, last.steps, arrived, last.along, last.stuck
    )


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
    path: Path,
    tolerances: Tolerances,
    *,
    solver: Solver,
    step: Any,
    max_steps: int,
    differentiating: bool,
) -> Solved:
    """With a `step`, one of diffrax's methods keeps to it, and its error is not checked."""
    rtol = tolerances.rtol
    is_checked = step is None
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
        z, floors, along, wanted, status, steps = carry
        t0, t1, reset, event = item
        length = jnp.maximum(jax.lax.stop_gradient(t1 - t0), 1e-100)
        allowance = jnp.where(status == Status.OK, budget - steps, 0)
        z = augmented.after_event(t0, augmented.reset(z, reset), event)
        floors = tuple(map(jnp.minimum, floors, augmented.floors(tolerances, z)))
        limit = longest
        if differentiating and is_checked and is_implicit(solver):
            limit = _implicit_derivative_step(augmented, nodes, t0, t1)
        segment = _Segment(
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
            end = _cross_switches(z, segment, wanted / length, along, solver, is_checked)
        elif solver in (FAST, STIFF):
            end = _cross_evenly(z, segment, wanted / length, is_implicit(solver))
        else:
            end = _cross_by_diffrax(z, segment, wanted / length, solver, budget, is_checked)
        # A sliver of a segment says nothing about the step that the next one can take.
        wanted = jax.lax.stop_gradient(jnp.where(length < wanted / 2, wanted, end.wanted * length))
        failure = jnp.where(end.steps >= allowance, Status.TOO_MANY_STEPS, Status.NOT_FINITE)
        failure = jnp.where(end.stuck, Status.SLIDING, failure)
        sound = (status != Status.OK) | (end.arrived & (allowance > 0))
        status = jnp.where(sound, status, failure)
        return (end.z, floors, end.along, wanted, status, steps + end.steps), end.z

    status = jnp.where(span > max_steps * longest, Status.TOO_MANY_STEPS, Status.OK).astype(int)
    first = jnp.maximum(jnp.minimum(longest, _FIRST_REACH / rate), 1e-12 * span)
    first = first if is_checked else longest
    along = None
    if augmented.dynamics.switches:
        along = jnp.zeros_like(augmented.dynamics.gaps(nodes[0], y0)[0])
    carry = (z0, augmented.floors(tolerances, z0), along, first, status, jnp.zeros((), dtype=int))
    items = (path.nodes[:-1], path.nodes[1:], path.resets, path.events)
    (*_, status, steps), ends = jax.lax.scan(cross, carry, items)
    return Solved(ends, status, steps, jnp.where(status == Status.OK, 1.0, jnp.inf))
