"""A small model's state together with its derivatives in a few of the model's values.

Stepping these as one tuple gives what forward mode gives. But `jacfwd` would put the directions on
an axis of their own, which keeps XLA from sharing their arithmetic and from vectorising over runs.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from tbjax.core.counting import Counted
from tbjax.core.runge_kutta import Leaves
from tbjax.core.values import Values


class Sensitive(Counted):
    """The leaves of a `Counted`, followed by as many again for each direction."""

    varied: tuple[int, ...] = eqx.field(static=True)  # among the leaves of the dynamics

    def blocks(self, z: Leaves) -> list[Leaves]:
        width = self.size + len(self.flows)
        return [z[first : first + width] for first in range(0, len(z), width)]

    def _along(self, index: int, function: Callable[..., Any], z: Any = (), dz: Any = ()) -> Any:
        leaves, structure = jax.tree.flatten(self.dynamics)

        def moved(value: Any, z: Any) -> Any:
            changed = jax.tree.unflatten(structure, [*leaves[:index], value, *leaves[index + 1 :]])
            return function(Counted(changed, self.flows), z)

        return jax.jvp(moved, (leaves[index], z), (jnp.ones(()), dz))[1]

    def start(self, t: Any, y: Values) -> Leaves:
        def begun(counted: Counted, _: Any) -> Leaves:
            return counted.begin(counted.dynamics.initial_state(t))

        return sum((self._along(index, begun) for index in self.varied), self.begin(y))

    def reset(self, z: Leaves, when: Any) -> Leaves:
        return sum((Counted.reset(self, block, when) for block in self.blocks(z)), ())

    @eqx.filter_jit
    def slope(self, t: Any, z: Leaves) -> Leaves:  # type: ignore[override]
        own, *others = self.blocks(z)
        slopes = Counted(self.dynamics, self.flows).slope(t, own)
        for index, block in zip(self.varied, others, strict=False):
            slopes += self._along(index, lambda counted, z: counted.slope(t, z), own, block)
        return slopes
