"""The state that solvers carry: the compartments, followed by a counter for each flow."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.values import Values
from tbjax.solvers.steppers.tolerances import Leaves, Tolerances
from tbjax.xla.speedups import fused

_MOST_UNROLLED = 200  # compartments times operations
_POWER_ITERATIONS = 6


class Solved(NamedTuple):
    ends: Leaves  # the compartments and counters at the end of each segment
    status: jax.Array
    steps: jax.Array
    error: jax.Array  # the worst step's error estimate, as a multiple of the tolerance


class AugmentedSystem(eqx.Module):
    """A model's equations, with one more for each flow that is counted."""

    dynamics: Dynamics
    flows: tuple[str, ...] = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.dynamics.system.shapes)

    @property
    def checked(self) -> int:
        """How many leaves need an error check. Flows that depend on the state alone are as
        accurate as the state, so their counters are left out."""
        dynamics, system = self.dynamics, self.dynamics.system
        counted = [system.flows[name] for name in self.flows]
        beside_the_state = any(flow.source is None and flow.target is None for flow in counted)
        timed = system.uses_time or dynamics.schedules or dynamics.changes or system.delays
        if timed or beside_the_state or dynamics.switches:
            return self.size + len(self.flows)
        return self.size

    @property
    def is_small(self) -> bool:
        """Whether a step is best unrolled over a tuple of scalars, rather than looped."""
        system = self.dynamics.system
        if self.dynamics.switches:
            return False
        return system.strata is None and self.size * system.operations <= _MOST_UNROLLED

    def flat(self, z: Leaves) -> jax.Array:
        return jnp.concatenate([jnp.ravel(leaf) for leaf in z])

    def leaves(self, vector: jax.Array) -> Leaves:
        """The inverse of `flat`, along the last axis."""
        system = self.dynamics.system
        shapes = [*system.shapes.values(), *(system.flows[name].rate for name in self.flows)]
        parts = jax.lax.split(vector, [math.prod(shape) for shape in shapes], vector.ndim - 1)
        return tuple(
            part.reshape(*vector.shape[:-1], *shape)
            for part, shape in zip(parts, shapes, strict=True)
        )

    def with_counters(self, y: Values) -> Leaves:
        """The state, followed by counters at zero."""
        return (*y, *(jnp.zeros(self.dynamics.system.flows[name].rate) for name in self.flows))

    def initial(self, t: Any, y: Values) -> Leaves:
        """All that is stepped, at the start `t`."""
        return self.with_counters(y)

    def floors(self, tolerances: Tolerances, z: Leaves) -> Leaves:
        """The error floor of each level and counter, for a solve that has reached `z`."""
        atol = tolerances.atol
        state = jax.lax.stop_gradient(z[: self.size])
        counters = z[self.size : self.size + len(self.flows)]
        return (
            *(jnp.where(jnp.abs(level) > atol, tolerances.floor, atol) for level in state),
            *(jnp.full(jnp.shape(counter), atol) for counter in counters),
        )

    def reset(self, z: Leaves, when: Any) -> Leaves:
        """Counters restart in each interval: differences of a running total would lose digits."""
        return (*z[: self.size], *(jnp.where(when, 0.0, count) for count in z[self.size :]))

    def after_event(self, t: Any, z: Leaves, event: Any, varying: Any = None) -> Leaves:
        """`z` once the event at that position among the model's has happened, if there is one.
        This serves the methods that know every event's date beforehand, so it refuses others."""
        self.dynamics.system.refuse_triggers(
            "Fixed steps cannot locate that, and optimal control, plans and the solver 'fixed' all "
            "take them. Give the event a date with `at` or, for a run or a fit, use another solver."
        )
        return self.after_transfers(t, z, self.dated(event), varying)

    def dated(self, event: Any) -> dict[str, Any]:
        """For each event, whether it is the one at that position among the model's."""
        return {name: event == place for place, name in enumerate(self.dynamics.system.events)}

    def after_transfers(
        self, t: Any, z: Leaves, due: dict[str, Any], varying: Any = None
    ) -> Leaves:
        """`z` once some events have moved their people, in the groups where they are `due`."""
        system = self.dynamics.system
        if not due:
            return z
        p = self.dynamics.parameters(t, varying)
        people = system.rates_and_transfers(t, system.state(z[: self.size]), p)
        moved = {name: jnp.where(is_due, people[name], 0.0) for name, is_due in due.items()}
        changes = (*system.change(moved), *(moved.get(name, 0.0) for name in self.flows))
        return tuple(part + change for part, change in zip(z, changes, strict=True))

    def flat_after_event(self, t: Any, z: jax.Array, event: Any) -> jax.Array:
        if not self.dynamics.system.events:
            return z
        return self.flat(self.after_event(t, self.leaves(z), event))

    @eqx.filter_jit  # traced once for all the stages of a step
    def slope(self, t: Any, z: Leaves, varying: Any = None, past: Values | None = None) -> Leaves:
        dynamics, system = self.dynamics, self.dynamics.system
        p = dynamics.parameters(t, varying)
        rates = dynamics.rates(t, system.state(z[: self.size]), p, past)
        return (*system.change(rates), *(rates[name] for name in self.flows))

    def fastest_rate(self, t: Any, y: Values) -> jax.Array:
        """An estimate of the Jacobian's spectral radius, by power iteration."""
        augmented, t, state = jax.lax.stop_gradient(eqx.filter((self, t, tuple(y)), eqx.is_array))
        bare = AugmentedSystem(eqx.combine(augmented, self).dynamics, ())

        def slope(z: Leaves) -> Leaves:
            return bare.slope(t, z)

        def apply(direction: Leaves) -> Leaves:
            # Linearising once would compile a kernel for every intermediate value that it keeps.
            return fused(jax.jvp(slope, (state,), (direction,))[1])

        def iterate(_: int, carry: tuple[Leaves, Any, Any]) -> tuple[Leaves, Any, Any]:
            image = apply(carry[0])
            norm = sum(jnp.sum(jnp.abs(part)) for part in image) + 1e-300
            return tuple(part / norm for part in image), norm, carry[1]

        # Uneven entries, since an even vector may be one that conserved totals send to zero.
        probe = tuple(jnp.full(jnp.shape(v), 1.0 + 0.37 * (-1) ** i) for i, v in enumerate(state))
        _, last, before = jax.lax.fori_loop(
            0, _POWER_ITERATIONS, iterate, (probe, jnp.zeros(()), jnp.zeros(()))
        )
        rate = jnp.sqrt(last * before)  # two steps, since a complex pair alternates
        return jnp.where(jnp.isfinite(rate), rate, 0.0)
