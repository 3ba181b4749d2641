"""The births and migration that keep each group of a population on its figures."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.system import System
from tbjax.core.flow import Flow
from tbjax.core.values import Values, updated

# The parameters that hold the figures, and the prefix of the flows that are added.
GIVEN_POPULATION, GIVEN_GROWTH = "given_population", "given_growth"
DEPARTURES = "net_departures_"

_NOBODY = 1e-30  # keeps an empty group out of a division


@dataclass(frozen=True, eq=False)
class Balance:
    """The flows of `system`, with each group's size held to the figures.

    A group's gap is the growth that its figures ask for, less what the flows give. Births close as
    much of it as they can without turning negative, and the rest is net migration, at one rate per
    head for everyone in the group.
    """

    system: System
    living: tuple[str, ...]
    movable: tuple[str, ...]  # all but those who wait out a fixed delay
    births: tuple[str, ...]  # the flows that may change
    members: Mapping[tuple[int, ...], np.ndarray]  # for a compartment's shape, each group's entries
    # How fast a group returns to its figures after an event. It also makes them the steady state.
    recovery: float

    def _by_group(self, parts: list[tuple[str, Any]]) -> jax.Array:
        """Each group's total of arrays that belong to the named compartments."""
        alike: dict[Any, Any] = {}
        for name, part in parts:
            shapes = self.system.shapes[name], jnp.shape(part)
            alike[shapes] = alike[shapes] + part if shapes in alike else part
        total = jnp.zeros(())
        for (shape, _), part in alike.items():
            members = self.members[shape]
            if shape:
                total += jnp.sum((members * part[None]).reshape(len(members), -1), axis=1)
            else:
                total += members * jnp.sum(part)
        return total

    def _for_entries(self, name: str, by_group: jax.Array) -> jax.Array:
        """For each entry of a compartment, its group's value, or 0 if it is in none."""
        members = self.members[self.system.shapes[name]]
        return jnp.sum(members * by_group.reshape(-1, *(1,) * (members.ndim - 1)), axis=0)

    def sizes(self, y: Any, names: tuple[str, ...] | None = None) -> jax.Array:
        return self._by_group([(name, y[name]) for name in names or self.living])

    def __call__(self, t: Any, y: Values, p: Values, past: Values | None = None) -> dict[str, Flow]:
        rates = self.system.rates_and_transfers(t, y, p, past)
        flowing = {name: rate for name, rate in rates.items() if name not in self.system.events}
        given = p[GIVEN_POPULATION]
        wanted = p[GIVEN_GROWTH] * given + self.recovery * (given - self.sizes(y))
        gap = wanted - self.sizes(self.system.change(flowing))
        if self.births:
            targets = {name: str(self.system.flows[name].target) for name in self.births}
            born = self._by_group([(targets[name], rates[name]) for name in self.births])
            extra = jnp.maximum(gap, -jnp.abs(born)) * born / (born**2 + _NOBODY)
            for name, target in targets.items():
                rates[name] *= 1 + self._for_entries(target, extra)
            gap -= extra * born
        leaving = -gap / (self.sizes(y, self.movable) + _NOBODY)
        flows = {n: dataclasses.replace(f, rate=rates[n]) for n, f in self.system.flows.items()}
        return flows | {
            DEPARTURES + name: Flow(name, None, self._for_entries(name, leaving) * y[name])
            for name in self.movable
        }

    def factors(self, y: Any, p: Values) -> dict[str, jax.Array]:
        """For each compartment, what brings its groups to the size of their figures."""
        extra = p[GIVEN_POPULATION] / self.sizes(y) - 1
        return {name: 1 + self._for_entries(name, extra) for name in self.living}

    def initial(self, y: Values, p: Values) -> Values:
        return updated(y, {name: factor * y[name] for name, factor in self.factors(y, p).items()})

    def at_rest(self, p: Values) -> Values:
        return updated(p, {GIVEN_GROWTH: jnp.zeros_like(p[GIVEN_GROWTH])})
