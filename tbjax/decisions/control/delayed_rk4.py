"""Classical Runge-Kutta steps for a delay model, for the optimisers.

The past is read from the method's own cubic on each earlier step (Zennaro, 1986), which keeps it
of fourth order whether or not a delay is a multiple of the step. Going backwards through those
readings is what gives the costates their advanced terms.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tbjax.core.values import Values
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.method_of_steps import history_state
from tbjax.solvers.steppers.time_grid import Segments
from tbjax.solvers.steppers.tolerances import Leaves

# Each stage is at the start, middle or end of its step: which of those, and how far along.
_STAGES = ((0, 0.0), (1, 0.5), (1, 0.5), (2, 1.0))


class _Lookup(NamedTuple):
    """Where the past is found, for each step, each of its three times and each delay."""

    step: Any  # that holds it
    weights: Any  # on that step's record; zero unless it is an earlier step
    history: Any  # the state, if it is before the first step; or else zero
    is_current: Any  # whether the delay is so short that it lies in the step being taken
    share: Any  # how far along its step it lies


def _lookups(augmented: AugmentedSystem, nodes: jax.Array, times: jax.Array, y0: Values) -> _Lookup:
    dynamics, system = augmented.dynamics, augmented.dynamics.system
    then = jnp.stack([times - dynamics.constants[name] for name in system.delays], axis=-1)
    has_begun = then >= nodes[0]
    own = jnp.arange(len(times))[:, None, None]
    step = jnp.clip(jnp.searchsorted(nodes, then, side="right") - 1, 0, own)
    length = jnp.diff(nodes)[step]
    x = jnp.clip((then - nodes[step]) / jnp.where(length > 0, length, 1.0), 0.0, 1.0)
    cubic = [
        jnp.ones_like(x),
        x - 1.5 * x**2 + x**3 / 1.5,
        x**2 - x**3 / 1.5,
        x**3 / 1.5 - x**2 / 2,
    ]

    def before(t: jax.Array) -> jax.Array:
        return system.flatten(history_state(dynamics, t, nodes[0], y0))

    history = jax.vmap(before)(jnp.minimum(then, nodes[0]).ravel()).reshape(*then.shape, -1)
    return _Lookup(
        step=step,
        weights=jnp.where((has_begun & (step < own))[..., None], jnp.stack(cubic, axis=-1), 0.0),
        history=jnp.where(has_begun[..., None], 0.0, history),
        is_current=has_begun & (step == own),
        share=x,
    )


def delayed_steps(
    augmented: AugmentedSystem, first: Leaves, path: Segments, items: Any, kicks: Leaves | None
) -> Leaves:
    """The state at the end of each step, and its counts. `items` are each step's length, three
    times, event and varying parameters."""
    system = augmented.dynamics.system
    size = len(system.owners)
    lookups = _lookups(augmented, path.nodes, items[1], system.state(first[: augmented.size]))
    counters = augmented.flat(first)[size:]

    @partial(jax.checkpoint, prevent_cse=False)
    def step(y: jax.Array, stored: jax.Array, lookup: _Lookup, item: Any) -> tuple[Any, Any]:
        """The end of one step, and its record: its start, and the moves of its stages."""
        h, t, event, varying = item
        now = [{name: value[i] for name, value in varying.items()} for i in range(3)]
        reached = augmented.leaves(jnp.concatenate([y, counters]))
        z = augmented.flat(augmented.after_event(t[0], reached, event, now[0]))
        y, moves = z[:size], list[jax.Array]()
        for i, along in _STAGES:
            stage, within = z, y[None]
            if moves:
                # The parabola that leaves the start at its slope and passes through this stage.
                stage, x = z + along * moves[-1], lookup.share[i][:, None]
                bend = (moves[-1] - moves[0])[None, :size] / along
                within = y[None] + x * moves[0][None, :size] + x**2 * bend
            past = jnp.where(lookup.is_current[i][:, None], within, stored[i])
            states = Values(zip(system.delays, map(system.unflatten, past), strict=True), "delay")
            slope = augmented.slope(t[i], augmented.leaves(stage), now[i], states)
            moves.append(h * augmented.flat(slope))
        a, b, c, d = moves
        return z + (a + 2 * (b + c) + d) / 6, jnp.stack([z, a, b + c, d])[:, :size]

    # The records stay outside the checkpoint, which would keep a copy of them for every step.
    def advance(carry: tuple[jax.Array, jax.Array], each: Any) -> tuple[Any, jax.Array]:
        (y, records), (index, lookup, item, kick) = carry, each
        stored = lookup.history + jnp.sum(lookup.weights[..., None] * records[lookup.step], axis=2)
        z, record = step(y, stored, lookup, item)
        if kick is not None:
            z = z + augmented.flat((*kick, counters))
        return (z[:size], records.at[index].add(record)), z

    count = len(path.nodes) - 1
    begun = augmented.flat(first)[:size], jnp.zeros((count, 4, size))
    return augmented.leaves(
        jax.lax.scan(advance, begun, (jnp.arange(count), lookups, items, kicks))[1]
    )
