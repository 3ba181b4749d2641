"""Forward sensitivity equations: a small model's state with its derivatives in a few values.

Stepping these as one tuple gives what forward mode gives. But `jacfwd` would put the directions on
an axis of their own, which keeps XLA from sharing their arithmetic and from vectorising over runs.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from tbjax.core.values import Values
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.tolerances import Leaves


class ForwardSensitivities(AugmentedSystem):
    """The leaves of a `AugmentedSystem`, followed by as many again for each direction."""

    varied: tuple[int, ...] = eqx.field(static=True)  # among the leaves of the dynamics

    def blocks(self, z: Leaves) -> list[Leaves]:
        width = self.size + len(self.flows)
        return [z[first : first + width] for first in range(0, len(z), width)]

    def with_jacobian(self, z: Leaves) -> tuple[Leaves, Leaves]:
        """The state's own leaves, and their derivatives with the directions along a last axis."""
        own, *others = self.blocks(z)
        return own, tuple(jnp.stack(parts, axis=-1) for parts in zip(*others, strict=True))

    def _along(self, index: int, function: Callable[..., Any], z: Any = (), dz: Any = ()) -> Any:
        """The derivative of `function(system, z)` in one leaf of the dynamics."""
        leaves, structure = jax.tree.flatten(self.dynamics)

        def moved(value: Any, z: Any) -> Any:
            changed = jax.tree.unflatten(structure, [*leaves[:index], value, *leaves[index + 1 :]])
            return function(AugmentedSystem(changed, self.flows), z)

        return jax.jvp(moved, (leaves[index], z), (jnp.ones(()), dz))[1]

    def initial(self, t: Any, y: Values) -> Leaves:
        def begun(augmented: AugmentedSystem, _: Any) -> Leaves:
            return augmented.with_counters(augmented.dynamics.initial_state(t))

        return sum((self._along(index, begun) for index in self.varied), self.with_counters(y))

    def reset(self, z: Leaves, when: Any) -> Leaves:
        return sum((AugmentedSystem.reset(self, block, when) for block in self.blocks(z)), ())

    @eqx.filter_jit
    def slope(self, t: Any, z: Leaves) -> Leaves:  # type: ignore[override]
        own, *others = self.blocks(z)
        slopes = AugmentedSystem(self.dynamics, self.flows).slope(t, own)
        for index, block in zip(self.varied, others, strict=False):
            slopes += self._along(index, lambda augmented, z: augmented.slope(t, z), own, block)
        return slopes
