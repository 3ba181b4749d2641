"""A model as an autonomous system: frozen at a date, and cut off from imported infection."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.one_sided import Lifts, from_above, lifts
from tbjax.analysis.susceptible_pools import susceptible_pools
from tbjax.core.equations.dependence import flow_reads
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.equations.system import Rates, System
from tbjax.core.past import standing_still
from tbjax.core.values import Values
from tbjax.solvers.jumps.breaks import has_kinks
from tbjax.solvers.steppers.method_of_steps import history_state

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def integral(function: Callable[[jax.Array], Any], length: Any) -> jax.Array:
    """The integral of a smooth function from 0 to `length`, by Gauss-Legendre quadrature."""
    values = jax.vmap(function)(length * (_NODES + 1) / 2)
    return length * jnp.tensordot(_WEIGHTS / 2, values, 1)


class AutonomousSystem(eqx.Module):
    """Equations that no longer depend on time, on a flat state. Where no past is given, it equals
    the present."""

    dynamics: Dynamics
    infected_names: tuple[str, ...] = eqx.field(static=True)
    t: jax.Array
    p: Values
    lifts: Lifts | None  # without them, the flows are as declared

    @property
    def system(self) -> System:
        return self.dynamics.system

    @property
    def infected(self) -> np.ndarray:
        """Which entries of the flat state hold infection."""
        return np.isin(self.system.owners, self.infected_names)

    @property
    def delays(self) -> jax.Array:
        return jnp.array([self.p[name] for name in self.system.delays], dtype=float)

    @property
    def lift(self) -> jax.Array:
        """Of each entry."""
        return jnp.zeros(len(self.infected)) if self.lifts is None else self.lifts.of_entries

    def near(self, x: jax.Array) -> "AutonomousSystem":
        """The system whose derivatives at the empty entries of `x` are taken from above."""
        if not has_kinks(self.dynamics):
            return self
        held, x = jax.lax.stop_gradient((self, x))
        groups = max(map(math.prod, self.system.shapes.values()))
        return dataclasses.replace(self, lifts=lifts(held.declared_rates, x, groups))

    def all_rates(self, x: jax.Array, past: jax.Array | None = None) -> Rates:
        if self.lifts is None:
            return self.declared_rates(x, past)
        states = (x,) if past is None else (x, past)
        return from_above(self.declared_rates, self.lifts.of_entries, *states)

    def declared_rates(self, x: jax.Array, past: jax.Array | None = None) -> Rates:
        system = self.system
        states = None
        if past is not None:
            states = Values(zip(system.delays, map(system.unflatten, past), strict=True), "delay")
        return self.dynamics.rates(self.t, system.unflatten(x), self.p, states)

    def _arrivals(self, x: jax.Array) -> Rates:
        """What would enter the infected compartments if they were empty: imported infection.
        What comes from the recovered is relapse instead, and stays so that it can be noticed."""
        flows = self.system.flows
        inside = {*self.infected_names, *susceptible_pools(self.system, self.infected_names)}
        rates = self.all_rates(jnp.where(self.infected, 0.0, x))
        return {
            name: jnp.where(jnp.isnan(rate), 0.0, rate)
            for name, rate in rates.items()
            if flows[name].target in self.infected_names and flows[name].source not in inside
        }

    def imports(self, x: jax.Array) -> jax.Array:
        """Whether any infection is imported at `x`."""
        marked = [r for name, r in self.all_rates(x).items() if self.system.flows[name].imported]
        amounts = [jnp.any(rate != 0) for rate in (*marked, *self._arrivals(x).values())]
        return jnp.any(jnp.array(amounts, dtype=bool))

    def rates(self, x: jax.Array, past: jax.Array | None = None) -> Rates:
        """The flows without imported infection. `past` has a row for each delay."""
        flows = self.system.flows
        arrivals = self._arrivals(x)
        rates = {n: rate for n, rate in self.all_rates(x, past).items() if not flows[n].imported}
        for name in rates.keys() & arrivals.keys():
            # A flow that is not zero without infection is imported, though not marked so. One
            # that is zero but has a slope is a relapse, and keeps it.
            rates[name] -= jnp.where(arrivals[name] != 0, arrivals[name], 0.0)
        return rates

    def total(self, rates: Rates) -> jax.Array:
        return self.system.flatten(self.system.change(rates))

    def gross(self, rates: Rates) -> jax.Array:
        """The flows in and out of each entry, added up: the scale of a derivative's roundoff."""
        sizes = {name: jnp.abs(rate) for name, rate in rates.items()}
        one_end = self.system.change_at_one_end
        return one_end(sizes, source=None) - one_end(sizes, target=None)

    def field(self, x: jax.Array, past: jax.Array | None = None) -> jax.Array:
        """The derivative of `x`."""
        return self.total(self.rates(x, past))

    def whole_field(self, x: jax.Array) -> jax.Array:
        """The derivative of `x`, with imported infection."""
        return self.total(self.all_rates(x))

    def echoes(self) -> dict[str, Any]:
        """For each delayed flow, whether it repeats an earlier infection, as the end of a fixed
        latent period does: it is marked so, or needs both the infected and the others back then."""
        system = self.system
        if not system.delays:
            return {}
        crowd = jnp.ones(len(self.infected))

        def rates_after(past: jax.Array) -> Rates:
            return self.all_rates(crowd, self.present(past))

        whole = rates_after(crowd)
        sick = rates_after(crowd * self.infected)
        well = rates_after(crowd * ~self.infected)
        return {
            name: system.flows[name].new_infection
            or jnp.any(whole[name] != 0) & jnp.all((sick[name] == 0) & (well[name] == 0))
            for name, reads in flow_reads(system, self.p).items()
            if reads.past
        }

    def new_infections(self, rates: Rates) -> jax.Array:
        """The part of the derivative that the next generation is made of: arrivals by new
        infection, and both ends of its echoes."""
        flows = self.system.flows
        echoes = self.echoes()
        new = {n: rate for n, rate in rates.items() if flows[n].new_infection and n not in echoes}
        repeated = {name: rates[name] * echoes[name] for name in echoes if name in rates}
        return self.system.change_at_one_end(new, source=None) + self.total(repeated)

    def present(self, x: jax.Array) -> jax.Array:
        """The past of a state that has always been `x`."""
        return jnp.tile(x, (len(self.system.delays), 1))

    def drift(
        self, x0: jax.Array, history: Callable[[jax.Array], jax.Array]
    ) -> Callable[[jax.Array], jax.Array]:
        """How far a steady state lies from the start `x0`, measured so that every conserved sum
        of it is zero. With delays, what is conserved includes the people on their way; `history`
        gives the state some time before the start."""

        def owed(index: int, state: Callable[[jax.Array], jax.Array]) -> jax.Array:
            def change(ago: jax.Array) -> jax.Array:
                return self.field(x0, self.present(x0).at[index].set(state(ago)))

            return integral(change, self.delays[index])

        indices = range(len(self.system.delays))
        start = x0 + sum(owed(i, history) for i in indices)
        return lambda x: x + sum(owed(i, lambda _: x) for i in indices) - start


def freeze(
    dynamics: Dynamics, infected: tuple[str, ...], at: Any, lifts: Lifts | None = None
) -> AutonomousSystem:
    dynamics.system.refuse_triggers(
        "R0, equilibria and the other analyses of the equations at rest cannot allow for that. "
        "Analyse the model without the event."
    )
    p, constraint = dynamics.parameters(at), dynamics.system.constraint
    return AutonomousSystem(
        dynamics=dynamics,
        infected_names=infected,
        t=jnp.asarray(at, dtype=float),
        p=standing_still(p if constraint is None else constraint.at_rest(p)),
        lifts=lifts,
    )


def earlier(dynamics: Dynamics, start: Any) -> Callable[[jax.Array], Values]:
    """The state as a function of how long before the start."""
    y0 = dynamics.initial_state(start)
    return lambda ago: history_state(dynamics, start - ago, start, y0)
