"""Solving with steps under error control, one segment of the path after another.

Each segment is mapped onto [0, 1], which makes its ends differentiable, even when they are equal.
"""

from typing import Any, NamedTuple

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import optimistix

from tbjax.core.values import Values
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved
from tbjax.solvers.steppers.time_grid import Path, inside
from tbjax.solvers.steppers.tsit5 import Leaves, UnrolledTsit5, worst_error
from tbjax.xla.multi_output_fusion import fused

_REACH = 2.5  # the longest step, in time scales of the fastest initial rate; 3.5 is unstable
_SHORTEST = 1e-14  # of a segment: a step that must be shorter has met a singularity


class _Segment(NamedTuple):
    augmented: AugmentedSystem
    t0: Any
    t1: Any
    rtol: Any
    atol: Any
    longest: Any  # step, as a share of the segment
    allowance: Any  # how many steps it may take; none once the solve has failed


class _Crossed(NamedTuple):
    z: Leaves
    wanted: Any  # the next step, as a share of the segment
    steps: Any
    arrived: Any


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
    term, solver = diffrax.ODETerm(_slope), UnrolledTsit5(segment.t1 - segment.t0)
    augmented, tolerances = segment.augmented, (segment.rtol, segment.atol)
    # Forward sensitivities, if there are any, follow this many leaves.
    width = augmented.size + len(augmented.flows) if augmented.is_small else None

    def checked(z: Any) -> Leaves:
        return z[: augmented.checked] if augmented.is_small else (z,)

    def goal(s: Any, wanted: Any, steps: Any) -> jax.Array:
        pieces = jnp.ceil((1 - s) / jnp.minimum(wanted, segment.longest))
        ahead = jnp.where(pieces > 1, s + (1 - s) / pieces, 1.0)
        return jnp.where((wanted > _SHORTEST) & (steps < segment.allowance), ahead, s)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        s0, s1, wanted, steps, z = carry
        z1, error, *_ = solver.step(term, s0, s1, z, segment, None, False)
        worst, limit = worst_error(checked(z), checked(z1), checked(error), *tolerances)
        # In a batch, a member that has arrived takes empty steps while it waits for the rest.
        moving = s1 > s0
        own = _chosen(moving & (worst <= limit), z1[:width], z[:width])
        own, worst, limit = fused((own, worst, limit))
        keep, steps = moving & (worst <= limit), steps + moving
        z = own + fused(_chosen(keep, z1[width:], z[width:])) if augmented.is_small else own
        room = jnp.sqrt(jnp.sqrt(limit / worst))  # for the fifth root, a power being far dearer
        factor = jnp.where(room > 0.1, jnp.minimum(0.9 * room, 5.0), 0.1)
        s, wanted = jnp.where(keep, s1, s0), jnp.where(moving, (s1 - s0) * factor, wanted)
        return s, goal(s, wanted, steps), wanted, steps, z

    s, steps = jnp.zeros(()), jnp.zeros((), dtype=int)
    carry: Any = (
        s,
        goal(s, wanted, steps),
        wanted,
        steps,
        z if augmented.is_small else augmented.flat(z),
    )
    s, _, wanted, steps, end = jax.lax.while_loop(
        lambda carry: eqxi.unvmap_any(carry[1] > carry[0]), advance, carry
    )
    return _Crossed(end if augmented.is_small else augmented.leaves(end), wanted, steps, s == 1)


def _cross_stock(z: Leaves, segment: _Segment, wanted: Any, stiff: bool, most: int) -> _Crossed:
    def slope(s: Any, vector: jax.Array, segment: _Segment) -> jax.Array:
        return (segment.t1 - segment.t0) * _slope(s, vector, segment)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),  # type: ignore[arg-type]
        diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.where(segment.allowance > 0, 1.0, 0.0),
        dt0=jnp.minimum(wanted, 1.0),
        y0=segment.augmented.flat(z),
        args=segment,
        stepsize_controller=diffrax.PIDController(
            segment.rtol, segment.atol, dtmax=segment.longest, norm=optimistix.max_norm
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=most,
        throw=False,
    )
    assert solution.ys is not None
    steps, arrived = solution.stats["num_steps"], solution.result == diffrax.RESULTS.successful
    return _Crossed(
        segment.augmented.leaves(solution.ys[0]), 2 / jnp.maximum(steps, 1), steps, arrived
    )


def _derivative_reach(augmented: AugmentedSystem, t: Any, y: Values, rtol: Any) -> jax.Array:
    """The check sees only the state, which at an equilibrium passes however long the step is. So
    derivatives get a shorter one, and shorter still where an empty compartment may hide growth."""
    slopes = AugmentedSystem(augmented.dynamics, augmented.flows).slope(t, augmented.begin(y))
    dormant = [jnp.any((level == 0) & (s == 0)) for level, s in zip(y, slopes, strict=False)]
    eased = jnp.clip((rtol / 1e-6) ** 0.2, 1.0, 2.0)  # errors grow with the step's fifth power
    return eased * jnp.where(jnp.any(jnp.stack(dormant)), 0.3, _REACH / 2)


def solve_adaptive(
    augmented: AugmentedSystem,
    z0: Leaves,
    path: Path,
    *,
    solver: str,
    rtol: Any,
    atol: Any,
    max_steps: int,
    differentiating: bool,
) -> Solved:
    nodes, y0 = (
        jax.lax.stop_gradient(path.nodes),
        augmented.dynamics.system.state(z0[: augmented.size]),
    )
    rate = augmented.fastest_rate(nodes[0] + augmented.dynamics.tick, y0)
    reach = _derivative_reach(augmented, nodes[0], y0, rtol) if differentiating else _REACH
    span, budget = nodes[-1] - nodes[0], max_steps + len(nodes)
    longest = span if solver == "stiff" else jnp.minimum(span, reach / rate)

    def cross(carry: tuple[Leaves, Any, Any, Any], item: Any) -> tuple[Any, Leaves]:
        z, wanted, status, steps = carry
        t0, t1, reset = item
        length = jnp.maximum(jax.lax.stop_gradient(t1 - t0), 1e-100)
        allowance = jnp.where(status == Status.OK, budget - steps, 0)
        segment = _Segment(augmented, t0, t1, rtol, atol, longest / length, allowance)
        start = (augmented.reset(z, reset), segment, wanted / length)
        end = (
            _cross_fast(*start)
            if solver == "fast"
            else _cross_stock(*start, solver == "stiff", budget)
        )
        # A sliver of a segment says nothing about the step that the next one can take.
        wanted = jax.lax.stop_gradient(jnp.where(length < wanted / 2, wanted, end.wanted * length))
        failure = jnp.where(end.steps >= allowance, Status.TOO_MANY_STEPS, Status.NOT_FINITE)
        sound = (status != Status.OK) | (end.arrived & (allowance > 0))
        return (end.z, wanted, jnp.where(sound, status, failure), steps + end.steps), end.z

    status = jnp.where(span > max_steps * longest, Status.TOO_MANY_STEPS, Status.OK).astype(int)
    first = jnp.maximum(jnp.minimum(longest, 0.25 / rate), 1e-12 * span)
    carry = (z0, first, status, jnp.zeros((), dtype=int))
    items = (path.nodes[:-1], path.nodes[1:], path.resets)
    (_, _, status, steps), ends = jax.lax.scan(cross, carry, items)
    return Solved(ends, status, steps, jnp.where(status == Status.OK, 1.0, jnp.inf))
