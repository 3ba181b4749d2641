"""Crossing one segment of the path, mapped onto [0, 1], with each kind of solver."""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import optimistix

from tbjax.core.solver_choice import ADAPTIVE, FAST, STIFF, Solver
from tbjax.errors import InputError
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.diffrax_methods import completed, terms_for
from tbjax.solvers.steppers.rodas5 import Rodas5
from tbjax.solvers.steppers.switch_location import Crossing, Surfaces, cross_with_switches
from tbjax.solvers.steppers.time_grid import inside
from tbjax.solvers.steppers.tolerances import (
    FlooredController,
    Leaves,
    eased,
    worst_error,
)
from tbjax.solvers.steppers.triggers import Watch
from tbjax.solvers.steppers.tsit5 import UnrolledTsit5
from tbjax.xla.speedups import any_in_batch, fused

_SHORTEST = 1e-14  # of a segment: a step that must be shorter has met a singularity
_SAFETY = 0.9  # the share that is taken of the step which the error estimate allows
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 5.0  # from one step to the next


class Segment(NamedTuple):
    """The stretch of a run between two neighbouring nodes, with the limits on its steps."""

    augmented: AugmentedSystem
    t0: Any
    t1: Any
    rtol: Any
    atol: Any
    floors: Leaves
    steps_with_floors: Any
    longest: Any  # step, as a share of the segment
    allowance: Any  # how many steps it may take; none once the solve has failed


class Tape(NamedTuple):
    """The last few accepted steps, in a ring. A row holds the shares of the segment at a step's
    two ends, and the state at its start. The last row is for scratch."""

    rows: jax.Array
    count: Any  # of all the steps accepted
    until: Any  # the count at which to stop

    @classmethod
    def blank(cls, length: int, width: int, until: Any) -> "Tape":
        return cls(jnp.zeros((length + 1, 2 + width)), jnp.zeros((), dtype=int), until)

    def with_step(self, accepted: Any, s0: Any, s1: Any, z: jax.Array) -> "Tape":
        length = len(self.rows) - 1
        slot = jnp.where(accepted, self.count % length, length)
        row = jnp.concatenate([jnp.stack([s0, s1]), z])
        rows = jax.lax.dynamic_update_index_in_dim(self.rows, row, slot, 0)
        return Tape(rows, self.count + accepted, self.until)

    def step(self, number: Any) -> tuple[jax.Array, jax.Array]:
        row = jax.lax.dynamic_index_in_dim(self.rows, number % (len(self.rows) - 1), keepdims=False)
        return row[:2], row[2:]


class Crossed(NamedTuple):
    """The state at a segment's end, and what the next segment needs to know."""

    z: Leaves
    wanted: Any  # the next step, as a share of the segment
    steps: Any
    arrived: Any
    along: Any = None  # the switches on which the state slides
    stuck: Any = False  # on two of them at once
    tape: Tape | None = None
    watch: Watch | None = None


class _Progress(NamedTuple):
    """How far the steps have come. Times and steps are shares of the segment."""

    reached: Any
    goal: Any  # where the next step ends; `reached` once there is none
    wanted: Any
    steps: Any
    z: Any
    tape: Tape | None


def _slope(s: Any, z: Any, segment: Segment, *, fuse: bool = True) -> Any:
    """The derivative at the share `s` of the segment, of a tuple of leaves or of one flat array."""
    augmented, t0, t1 = segment[:3]
    t = inside(t0 + s * (t1 - t0), t0, t1, augmented.dynamics.tick)
    if isinstance(z, tuple):
        return augmented.slope(t, z)
    slope = augmented.slope(t, augmented.leaves(z))
    return augmented.flat(fused(slope) if fuse else slope)


def _chosen(keep: Any, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, old)


def cross_evenly(
    z: Leaves, segment: Segment, wanted: Any, stiff: bool, tape: Tape | None = None
) -> Crossed:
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

    def heading_on(reached: Any, wanted: Any, steps: Any, z: Any, tape: Tape | None) -> _Progress:
        pieces = jnp.ceil((1 - reached) / jnp.minimum(wanted, segment.longest))
        ahead = jnp.where(pieces > 1, reached + (1 - reached) / pieces, 1.0)
        may_step = (wanted > _SHORTEST) & (steps < segment.allowance)
        may_step &= tape is None or tape.count < tape.until
        return _Progress(reached, jnp.where(may_step, ahead, reached), wanted, steps, z, tape)

    def advance(progress: _Progress) -> _Progress:
        s0, s1, wanted, steps, z, tape = progress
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
        if tape is not None:
            tape = tape.with_step(accepted, s0, s1, augmented.flat(z) if small else z)
        z = own + fused(_chosen(accepted, z1[width:], z[width:])) if small else own

        # A fourth root stands in for the fifth, since a general power is far more expensive.
        allowed = jnp.sqrt(jnp.sqrt(limit / worst))
        factor = jnp.minimum(_SAFETY * allowed, _MOST_FACTOR)
        factor = jnp.where(allowed > _LEAST_FACTOR, factor, _LEAST_FACTOR)  # also where it is NaN
        wanted = jnp.where(moving, (s1 - s0) * factor, wanted)
        return heading_on(jnp.where(accepted, s1, s0), wanted, steps + moving, z, tape)

    first = heading_on(
        jnp.zeros(()), wanted, jnp.zeros((), dtype=int), z if small else augmented.flat(z), tape
    )
    last = jax.lax.while_loop(lambda at: any_in_batch(at.goal > at.reached), advance, first)
    end = last.z if small else augmented.leaves(last.z)
    return Crossed(end, last.wanted, last.steps, arrived=last.reached == 1, tape=last.tape)


def cross_by_diffrax(
    z: Leaves, segment: Segment, wanted: Any, solver: Solver, most: int, is_checked: bool
) -> Crossed:
    """Cross by `diffeqsolve`, for the solver "adaptive" and for diffrax's own."""

    def slope(s: Any, vector: jax.Array, segment: Segment) -> jax.Array:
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
    return Crossed(
        z=segment.augmented.leaves(solution.ys[0]),
        wanted=2 / jnp.maximum(steps, 1),
        steps=steps,
        arrived=(solution.result == diffrax.RESULTS.successful) & jnp.isfinite(solution.ys).all(),
    )


def cross_switches(
    z: Leaves,
    segment: Segment,
    wanted: Any,
    along: Any,
    watch: Watch | None,
    solver: Solver,
    is_checked: bool,
    differentiating: bool,
) -> Crossed:
    """Cross where flows or events switch with the state, landing on each switch."""
    if isinstance(solver, diffrax.LeapfrogMidpoint):
        raise InputError(
            "A flow or an event switches with the state, and LeapfrogMidpoint cannot shorten its "
            "steps to land there. Use a one-step solver, such as diffrax.Midpoint()."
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
        watch=watch,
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
        differentiating=differentiating,
    )
    arrived = (last.reached == 1) & ~last.has_failed
    end = augmented.leaves(last.z)
    return Crossed(end, last.wanted, last.steps, arrived, last.along, last.stuck, watch=last.watch)
