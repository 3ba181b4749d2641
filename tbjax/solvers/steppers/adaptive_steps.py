"""Solving with steps under error control, one segment of the path after another.

Each segment is mapped onto [0, 1], which makes its ends differentiable, even when they are equal.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import optimistix

from tbjax.core.values import Values
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved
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


def _slope(s: Any, z: Any, segment: _Segment) -> Any:
    """For a tuple of leaves, or for one flat array."""
    augmented, t0, t1 = segment[:3]
    t = inside(t0 + s * (t1 - t0), t0, t1, augmented.dynamics.tick)
    if isinstance(z, tuple):
        return augmented.slope(t, z)
    return augmented.flat(fused(augmented.slope(t, augmented.leaves(z))))


def _chosen(keep: Any, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, old)


def _cross_fast(z: Leaves, segment: _Segment, wanted: Any) -> _Crossed:
    """Equal steps as long as the rates allow, shortened where the check fails.

    Each step divides what is left a whole number of times, so the solution is smooth in the
    parameters between the rare values at which that number changes. The solver is stepped here
    rather than by `diffeqsolve`, whose general loop runs and compiles about 1.5 times slower.
    """
    term = diffrax.ODETerm(_slope)
    solver = UnrolledTsit5(segment.t1 - segment.t0)
    augmented = segment.augmented
    small = augmented.is_small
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
    z: Leaves, segment: _Segment, wanted: Any, stiff: bool, most: int
) -> _Crossed:
    def slope(s: Any, vector: jax.Array, segment: _Segment) -> jax.Array:
        return (segment.t1 - segment.t0) * _slope(s, vector, segment)

    pid = diffrax.PIDController(
        segment.rtol, segment.atol, dtmax=segment.longest, norm=optimistix.max_norm
    )
    floors = segment.augmented.flat(segment.floors)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),  # type: ignore[arg-type]
        diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.where(segment.allowance > 0, 1.0, 0.0),
        dt0=jnp.minimum(wanted, 1.0),
        y0=segment.augmented.flat(z),
        args=segment,
        stepsize_controller=FlooredController(
            pid.rtol, pid.atol, pid.norm, pid, floors, segment.steps_with_floors
        ),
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
        arrived=solution.result == diffrax.RESULTS.successful,
    )


def _cross_switches(z: Leaves, segment: _Segment, wanted: Any, along: Any, stiff: bool) -> _Crossed:
    augmented = segment.augmented
    method: diffrax.AbstractSolver = UnrolledTsit5()
    if stiff:
        root_finder = diffrax.VeryChord(segment.rtol, segment.atol)
        method = diffrax.Kvaerno5(scan_kind="lax", root_finder=root_finder)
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


def solve_adaptive(
    augmented: AugmentedSystem,
    z0: Leaves,
    path: Path,
    tolerances: Tolerances,
    *,
    solver: str,
    max_steps: int,
    differentiating: bool,
) -> Solved:
    rtol = tolerances.rtol
    nodes = jax.lax.stop_gradient(path.nodes)
    y0 = augmented.dynamics.system.state(z0[: augmented.size])
    rate = augmented.fastest_rate(nodes[0] + augmented.dynamics.tick, y0)
    reach = _derivative_reach(augmented, nodes[0], y0, rtol) if differentiating else _REACH
    span = nodes[-1] - nodes[0]
    budget = max_steps + len(nodes)
    longest = span if solver == "stiff" else jnp.minimum(span, reach / rate)

    def cross(carry: tuple[Any, ...], item: Any) -> tuple[Any, Leaves]:
        z, floors, along, wanted, status, steps = carry
        t0, t1, reset, event = item
        length = jnp.maximum(jax.lax.stop_gradient(t1 - t0), 1e-100)
        allowance = jnp.where(status == Status.OK, budget - steps, 0)
        z = augmented.after_event(t0, augmented.reset(z, reset), event)
        floors = tuple(map(jnp.minimum, floors, augmented.floors(tolerances, z)))
        segment = _Segment(
            augmented=augmented,
            t0=t0,
            t1=t1,
            rtol=rtol,
            atol=tolerances.atol,
            floors=floors,
            steps_with_floors=budget // 2 - steps,
            longest=longest / length,
            allowance=allowance,
        )
        if augmented.dynamics.switches:
            end = _cross_switches(z, segment, wanted / length, along, solver == "stiff")
        elif solver == "fast":
            end = _cross_fast(z, segment, wanted / length)
        else:
            end = _cross_by_diffrax(z, segment, wanted / length, solver == "stiff", budget)
        # A sliver of a segment says nothing about the step that the next one can take.
        wanted = jax.lax.stop_gradient(jnp.where(length < wanted / 2, wanted, end.wanted * length))
        failure = jnp.where(end.steps >= allowance, Status.TOO_MANY_STEPS, Status.NOT_FINITE)
        failure = jnp.where(end.stuck, Status.SLIDING, failure)
        sound = (status != Status.OK) | (end.arrived & (allowance > 0))
        status = jnp.where(sound, status, failure)
        return (end.z, floors, end.along, wanted, status, steps + end.steps), end.z

    status = jnp.where(span > max_steps * longest, Status.TOO_MANY_STEPS, Status.OK).astype(int)
    first = jnp.maximum(jnp.minimum(longest, _FIRST_REACH / rate), 1e-12 * span)
    along = None
    if augmented.dynamics.switches:
        along = jnp.zeros_like(augmented.dynamics.gaps(nodes[0], y0)[0])
    carry = (z0, augmented.floors(tolerances, z0), along, first, status, jnp.zeros((), dtype=int))
    items = (path.nodes[:-1], path.nodes[1:], path.resets, path.events)
    (*_, status, steps), ends = jax.lax.scan(cross, carry, items)
    return Solved(ends, status, steps, jnp.where(status == Status.OK, 1.0, jnp.inf))
