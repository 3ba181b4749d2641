"""A model's flows, read as transitions: each takes one person from one entry of the flat state to
another. A flow has one for each group."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.counts import is_count
from tbjax.core.equations.system import System
from tbjax.core.equations.vector_field import REMAINDER
from tbjax.core.groups.entries import entries_of
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.solvers.status import Status
from tbjax.xla.tracing import is_traced, now

_MOST_PEOPLE = 2.0**53  # beyond which a float cannot count one more


@dataclass(frozen=True, eq=False)
class Transitions:
    """Those of some flows or events. The entry after the last of the state is the outside."""

    system: System
    names: tuple[str, ...]
    sources: np.ndarray
    targets: np.ndarray

    @property
    def labels(self) -> list[str]:
        shapes = {name: self.system.flows[name].rate for name in self.names}
        return [
            label
            for name, shape in shapes.items()
            for label in (entries_of(name, shape, self.system.strata).labels if shape else [name])
        ]

    def flatten(self, by_flow: Mapping[str, Any]) -> jax.Array:
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(by_flow[name]) for name in self.names)])

    def unflatten(self, vector: jax.Array) -> dict[str, jax.Array]:
        by_flow, first = {}, 0
        for name in self.names:
            shape = self.system.flows[name].rate
            by_flow[name] = vector[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)
        return by_flow


def _ends(system: System, names: tuple[str, ...], **cut: None) -> jax.Array:
    """The entry at the end of each transition that is not `cut`. With one end the change of the
    state is a matrix of ones, whose transpose carries each entry's number back to its flows."""
    rates, size = {name: jnp.zeros(system.flows[name].rate) for name in names}, len(system.owners)
    _, transpose = jax.vjp(lambda rates: system.change_at_one_end(rates, **cut), rates)
    (numbers,) = transpose(1.0 + jnp.arange(size))
    found = jnp.abs(jnp.concatenate([jnp.zeros(0), *(numbers[name].ravel() for name in names)]))
    return jnp.where(found == 0, size, found - 1).astype(int)


def transitions_of(system: System, event: str | None = None) -> Transitions:
    """Those of all the flows that move people gradually, or those of one `event`."""
    key = Transitions, event
    if key not in system.traced:
        gradual = (n for n, f in system.flows.items() if not is_count(f) and n not in system.events)
        names = tuple(gradual) if event is None else (event,)
        find = jax.jit(
            lambda: (_ends(system, names, target=None), _ends(system, names, source=None))
        )
        system.traced[key] = Transitions(system, names, *jax.device_get(now(find)))
    return system.traced[key]


def is_whole(people: Any) -> Any:
    """Whether each is a number of people, but for roundoff such as that of 0.3 * 1000."""
    is_near = abs(people - people.round()) <= 1e-9 + 1e-14 * abs(people)
    return is_near & (people > -0.5) & (people <= _MOST_PEOPLE)


def require_whole(system: System, x: Any, among: Any = True) -> None:
    """Refuse a known initial state whose entries, or some of them, are not whole people."""
    if is_traced(x):
        return
    for entry in np.flatnonzero(~is_whole(np.asarray(x)) & among):
        raise InputError(
            f"The initial level of {system.labels[entry]!r} is {float(x[entry]):.12g}. "
            f"{Status.NOT_WHOLE.advice}"
        )


def require_transitions(model: Model) -> None:
    """Refuse a model whose very form cannot be read as people who move one by one."""
    reason = None
    if model.delays:
        reason = (
            "it has delays, so its rates hang on the past. Replace each by one or more stages that "
            "people leave at a rate"
        )
    elif any(name.startswith(REMAINDER) for name in model.flows):
        reason = "a vector field gives net changes, and not who moves where. Declare its flows"
    elif model.system.constraint is not None:
        reason = (
            "it follows a given population, by a net migration that may be negative. Use the "
            "model's own births and deaths"
        )
    if reason:
        raise InputError(f"The flows of {model.name!r} cannot be read as random events: {reason}.")
