"""Events that the state triggers: which of them are due, and in what order they happen.

A trigger is one truth value of an event's condition, so a condition by group has several. They are
numbered in the order of the events.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import CONDITIONS, Dynamics
from tbjax.core.groups.shapes import Shape
from tbjax.core.values import Values

State = TypeVar("State")

_MOST_AT_ONCE = 100  # times that each trigger may fire at one instant, on average


def _blank_state(dynamics: Dynamics) -> Values:
    return dynamics.system.state(np.zeros(shape) for shape in dynamics.system.shapes.values())


def _shapes(dynamics: Dynamics) -> dict[str, Shape]:
    """Of each event's condition."""
    found = jax.eval_shape(lambda: dynamics.conditions(0.0, _blank_state(dynamics)))
    return {name: each.shape for name, each in zip(dynamics.system.triggers, found, strict=True)}


def holding(dynamics: Dynamics, t: Any, y: Values) -> jax.Array:
    """Whether each trigger's condition holds."""
    return jnp.concatenate([jnp.ravel(each) for each in dynamics.conditions(t, y)])


def only(dynamics: Dynamics, trigger: Any) -> dict[str, Any]:
    """For each triggered event, the groups in which that one trigger makes it due."""
    due, first = {}, 0
    for name, shape in _shapes(dynamics).items():
        due[name] = first + np.arange(math.prod(shape)).reshape(shape) == trigger
        first += math.prod(shape)
    return due


def just_before(dynamics: Dynamics, t0: Any) -> Any:
    """When conditions are first read, so that one which begins with the run becomes true in it."""
    return t0 - dynamics.tick / 4


class Watch(NamedTuple):
    """What a run remembers of its triggers."""

    held: jax.Array  # whether each condition held when it was last read
    spent: jax.Array  # whether each has fired, and may do so only once
    once: jax.Array
    is_endless: jax.Array  # whether events have gone on triggering each other

    @classmethod
    def at_start(cls, dynamics: Dynamics, t0: Any, y0: Values) -> "Watch":
        events = dynamics.system.events
        once = [np.full(math.prod(s), events[name].once) for name, s in _shapes(dynamics).items()]
        held = holding(dynamics, just_before(dynamics, t0), y0)
        return cls(held, jnp.zeros_like(held), jnp.concatenate(once), jnp.asarray(False))


def triggered(
    watch: Watch,
    state: State,
    conditions: Callable[[State], jax.Array],
    happen: Callable[[State, jax.Array], State],
) -> tuple[Watch, State]:
    """The state once every trigger whose condition has become true has fired, in order, and then
    any that those make true. `happen(state, trigger)` gives the state after one."""
    numbers = np.arange(len(watch.held))

    def read(watch: Watch, state: State) -> tuple[Watch, jax.Array]:
        holds = conditions(state)
        return watch._replace(held=holds), holds & ~watch.held & ~watch.spent

    def fire_next(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        watch, due, state, count = carry
        trigger = jnp.min(jnp.where(due, numbers, len(numbers) - 1))
        state, fired = happen(state, trigger), numbers == trigger
        watch, newly = read(watch._replace(spent=watch.spent | (fired & watch.once)), state)
        return watch, (due & ~fired) | newly, state, count + 1

    def goes_on(carry: tuple[Any, ...]) -> jax.Array:
        watch, due, _, count = carry
        return due.any() & ~watch.is_endless & (count < _MOST_AT_ONCE * len(numbers))

    watch, due, state, _ = jax.lax.while_loop(goes_on, fire_next, (*read(watch, state), state, 0))
    return watch._replace(is_endless=watch.is_endless | due.any()), state


def gaps_read(dynamics: Dynamics) -> np.ndarray:
    """Which of the dynamics' gaps each trigger reads, with a row for each trigger. Where a
    comparison is by group as its condition is, each group reads its own."""
    parts = jax.eval_shape(lambda: dynamics.gaps_by_switch(0.0, _blank_state(dynamics)))
    sizes = [len(part.gaps) for part in parts]
    rows = [np.zeros((0, sum(sizes)), bool)]
    for position, shape in enumerate(_shapes(dynamics).values()):
        program, count = dynamics.traced(CONDITIONS).program, math.prod(shape)
        own = {(CONDITIONS, index) for index in program.ancestry([program.outputs[position]])[0]}
        blocks = [
            (np.eye(count, dtype=bool) if size == count else np.ones((count, size), bool))
            & (switch in own)
            for switch, size in zip(dynamics.switches, sizes, strict=True)
        ]
        rows.append(np.hstack(blocks))
    return np.vstack(rows)
