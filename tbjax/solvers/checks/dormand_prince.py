"""Dormand and Prince's 5(4) Runge-Kutta pair (1980), to check other solves against.

It shares no stepping code and no speed-up with them. It is written here because diffrax's own
takes several times as long to compile, and every fit would wait for that.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.solvers.steppers.augmented_system import AugmentedSystem

RTOL = 1e-7
SEED = 1e-14  # of everyone: the error allowed in a count, or in what has held nobody so far
_DEEPEST = 1e-200  # the same for a compartment that has held people
_MOST_STEPS = 100_000
_SHORTEST = 1e-12  # of a segment: a step that must be shorter has met a jump with the state

_TABLEAU = diffrax.Dopri5.tableau
_STAGE_TIMES = np.append(0.0, _TABLEAU.c)
_STAGE_WEIGHTS = np.array(
    [np.pad(row, (0, 7 - len(row))) for row in (np.zeros(0), *_TABLEAU.a_lower)]
)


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


def dormand_prince(
    dynamics: Dynamics,
    flows: tuple[str, ...],
    nodes: jax.Array,
    events: jax.Array,
    longest: jax.Array,
) -> jax.Array:
    """A row for each node: the levels there, then each flow's count since the node before. Nothing
    may jump between nodes, and `events` holds what happens at each. The rows are NaN from where the
    steps ran out."""
    augmented = AugmentedSystem(dynamics, flows)
    z0 = augmented.flat(augmented.with_counters(dynamics.initial_state(nodes[0])))
    is_level = np.arange(len(z0)) < len(dynamics.system.owners)
    everyone = jnp.sum(jnp.abs(z0))
    seed = SEED * jnp.where(everyone > 0, everyone, 1.0)

    def cross(carry: tuple[_Progress, jax.Array], segment: Any) -> tuple[Any, jax.Array]:
        (before, has_held_people), (t0, t1, event) = carry, segment
        length, margin = t1 - t0, dynamics.tick / 4
        begun = augmented.flat_after_event(t0, before.z * is_level, event)
        has_held_people |= is_level & (jnp.abs(begun) > seed)

        def slope(elapsed: jax.Array, z: jax.Array) -> jax.Array:
            t = t0 + jnp.clip(elapsed, margin, length - margin)
            return augmented.flat(augmented.slope(t, augmented.leaves(z)))

        def advance(at: _Progress) -> _Progress:
            h = jnp.minimum(jnp.minimum(at.step, longest), length - at.elapsed)
            z, error = _step(slope, at.elapsed, at.z, h)
            follows_troughs = (h > _SHORTEST * length) & (at.steps < _MOST_STEPS // 2)
            atol = jnp.where(has_held_people & follows_troughs, _DEEPEST, seed)
            ratio = jnp.max(jnp.abs(error) / (atol + RTOL * jnp.maximum(jnp.abs(z), jnp.abs(at.z))))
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
