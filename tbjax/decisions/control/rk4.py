"""Classical Runge-Kutta steps, for the optimisers.

Their derivative compiles several times faster than that of the core's fixed step. They carry no
error check, because every schedule that they lead to is simulated again with one. A stiff
model takes Rosenbrock steps in their place.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.solver_choice import STIFF
from tbjax.core.values import Values
from tbjax.decisions.control.delayed_rk4 import delayed_steps
from tbjax.decisions.control.mesh import Piecewise
from tbjax.decisions.control.takeover import with_controls
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.jumps.breaks import moving_breaks
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.steppers import rodas5
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.fixed_steps import flat_slope
from tbjax.solvers.steppers.method_of_steps import propagated_breaks
from tbjax.solvers.steppers.time_grid import Segments, inside
from tbjax.solvers.steppers.tolerances import Leaves
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.speedups import fused


class Kicks(NamedTuple):
    """Sudden changes in the state, with respect to which the derivative is the costate."""

    times: Any  # each the end of a step
    sizes: Any  # of each compartment at each time

    def by_step(self, nodes: jax.Array) -> Leaves:
        steps = jnp.searchsorted(nodes, self.times) - 1
        return tuple(
            jnp.zeros((len(nodes) - 1, *size.shape[1:])).at[steps].add(size) for size in self.sizes
        )


def step(slope: Any, y: Any, h: Any) -> Any:
    """`slope(i, y)` is taken at the step's start, middle or end: i = 0, 1, 2."""
    stages = [slope(0, y)]
    for i, share in ((1, 0.5), (1, 0.5), (2, 1.0)):
        stages.append(slope(i, jax.tree.map(lambda a, k, s=share: a + s * h * k, y, stages[-1])))
    return jax.tree.map(lambda a, p, q, r, s: a + h / 6 * (p + 2 * (q + r) + s), y, *stages)


def _looped_step(augmented: AugmentedSystem, z: Any, h: Any, t: Any, varying: Any) -> Any:
    """`step`, with the stages in a loop over one flat array, so that a large model's equations are
    compiled once. `t` and `varying` are given at the step's start, middle and end."""
    first, slope = augmented.flat(z), flat_slope(augmented)

    def stage(carry: tuple[jax.Array, jax.Array], item: Any) -> tuple[Any, None]:
        (last, total), (share, weight, given) = carry, item
        found = slope(given, first + share * h * last)
        return (found, total + weight * found), None

    given = jax.tree.map(lambda x: jnp.stack([x[0], x[1], x[1], x[2]]), (t, varying))
    items = jnp.array([0.0, 0.5, 0.5, 1.0]), jnp.array([1.0, 2.0, 2.0, 1.0]) / 6, given
    (_, mean), _ = jax.lax.scan(stage, (jnp.zeros_like(first),) * 2, items)
    return augmented.leaves(first + h * mean)


def _stiff_step(augmented: AugmentedSystem, z: Any, h: Any, t: Any, varying: Any) -> Any:
    """`t` and `varying` are given at the step's start, middle and end, and joined by a parabola."""

    def slope(share: Any, vector: jax.Array) -> jax.Array:
        def between(at: jax.Array) -> jax.Array:
            bend = 2 * (at[0] - 2 * at[1] + at[2])
            return at[0] + share * (at[2] - at[0] + (share - 1) * bend)

        now = t[0] + share * (t[2] - t[0])
        values = {name: between(value) for name, value in varying.items()}
        return augmented.flat(augmented.slope(now, augmented.leaves(vector), values))

    state_size = len(augmented.dynamics.system.owners)
    return augmented.leaves(rodas5.step(slope, augmented.flat(z), h, state_size)[0])


def stage_times(nodes: Any, tick: Any) -> jax.Array:
    t0, t1 = nodes[:-1, None], nodes[1:, None]
    return inside(t0 + jnp.array([[0.0, 0.5, 1.0]]) * (t1 - t0), t0, t1, tick)


def _ordinary_steps(
    augmented: AugmentedSystem, first: Leaves, items: Any, kicks: Leaves | None, is_stiff: bool
) -> Leaves:
    """The state at the end of each step, and its counts."""
    size = augmented.size
    tied = fused if augmented.is_small and not is_stiff else lambda tree, **_: tree

    def advance(y: Any, each: Any) -> Any:
        (h, t, event, varying), kick = each
        y, varying = tied((y, varying), forward=False)

        def slope(i: int, z: Any) -> Any:
            return augmented.slope(t[i], z, {name: value[i] for name, value in varying.items()})

        at_start = {name: value[0] for name, value in varying.items()}
        z = augmented.after_event(t[0], (*y, *first[size:]), event, at_start)
        if is_stiff:
            z = _stiff_step(augmented, z, h, t, varying)
        elif augmented.is_small:
            z = tied(step(slope, z, h))
        else:
            z = _looped_step(augmented, z, h, t, varying)
        if kick is not None:
            z = (*map(jnp.add, z[:size], kick), *z[size:])
        return z[:size], z

    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), first[:size], (items, kicks))[1]


def _path(ivp: InitialValueProblem, dynamics: Dynamics) -> Segments:
    """The grid's steps, split where a draw has a switch or an event, and where a jump comes round
    again after a delay."""
    start, end = ivp.grid.nodes[0], ivp.times[-1]
    splits, events = moving_breaks(dynamics, start, end), firings(dynamics, start, end)
    if dynamics.system.delays:
        dates = [events.times] if events else []
        splits += propagated_breaks(dynamics, start, [ivp.breaks, *splits, *dates])
    return ivp.grid.path(splits, events)


def unchecked_run(
    ivp: InitialValueProblem,
    dynamics: Dynamics,
    controls: Mapping[str, jax.Array],
    kicks: Kicks | None = None,
) -> Trajectory:
    """One step between each two nodes of the grid. `controls` are given at the start, middle and
    end of each."""
    augmented = AugmentedSystem(dynamics, ivp.flows)
    path, size = _path(ivp, dynamics), augmented.size
    first = augmented.with_counters(dynamics.initial_state(ivp.grid.nodes[0]))
    times = stage_times(path.nodes, dynamics.tick)
    if len(path.nodes) == len(ivp.grid.nodes):
        varying = jax.vmap(jax.vmap(dynamics.varying))(times) | dict(controls)
    else:  # some steps have been split
        lines = {n: Piecewise(ivp.grid.nodes, x[:, 0], x[:, -1]) for n, x in controls.items()}
        varying = jax.vmap(jax.vmap(with_controls(dynamics, lines).varying))(times)
    items = (jnp.diff(path.nodes), times, path.events, varying)
    kicked = None if kicks is None else kicks.by_step(path.nodes)
    if dynamics.system.delays:
        ends = delayed_steps(augmented, first, path, items, kicked)
    else:
        ends = _ordinary_steps(augmented, first, items, kicked, bool(ivp.solver == STIFF))
    states = [jnp.concatenate([first[i][None], ends[i]])[path.saved] for i in range(size)]
    interval = jnp.cumsum(path.resets) - 1  # a run-in's steps are in none
    counts = [jax.ops.segment_sum(part, interval, len(ivp.times) - 1) for part in ends[size:]]
    system = dynamics.system
    nothing = jnp.zeros((), dtype=int)
    return Trajectory(
        ivp.times,
        system.state(states),
        Values(zip(ivp.flows, counts, strict=True), "flow"),
        status=nothing,
        steps=nothing,
        error=nothing,
        solver="classical",
        outputs=ivp.outputs,
        strata=system.strata,
    )
