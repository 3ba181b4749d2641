"""The flows of a stratified model, computed from those of the plain one."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.flow import Flow
from tbjax.core.stratification.flow_roles import Contact, FlowRoles, moved
from tbjax.core.stratification.probe import rates_at
from tbjax.core.system import Rates, System
from tbjax.core.values import Values, updated
from tbjax.xla.jaxprs import exceeds

# The present, and then the past at each delay: (group, compartment), or one group's row of it.
# They are kept apart so that it stays plain which flows read the past.
Rows = tuple[jax.Array, ...]

_FEW = 1e-8  # below this share of its group, a class's rate per head is found as a derivative
_NOBODY = 1e-60  # stands in for an empty group, whose flows may divide by its size


@dataclass(frozen=True, eq=False)
class SplitFlows:
    """The flows of the split model, from those of `system`."""

    system: System
    roles: FlowRoles
    by_group: tuple[str, ...]  # parameters
    of_infector: tuple[str, ...]
    mixed: bool  # whether there is a contact matrix
    infectiousness: bool
    ageing: bool
    contacts: dict[str, Contact]  # flows whose rate per head depends on other groups
    pooled: frozenset[str]  # flows that depend on the size of the whole population
    entering: frozenset[str]  # births that are shared out by `entry`
    own_births: frozenset[str]  # births whose rate is each group's own, times `entry`
    entry: np.ndarray

    def each(self, function: Callable[..., Any], p: Values, *arrays: Any) -> Any:
        """`function(p, *arrays)` with each group's parameters and rows."""
        size = len(self.entry)
        values = {name: jnp.broadcast_to(p[name], (size,)) for name in self.by_group}
        mapped = jax.vmap(lambda own, *rows: function(updated(p, own), *rows), axis_size=size)
        return mapped(values, *arrays)

    def _per_head(self, t: Any, state: Rows, p: Values, kind: Contact) -> Rates:
        """Every flow's rate per head of one class, which may be empty."""
        row = state[kind.row]
        level, unit = row[kind.column], np.eye(len(row))[kind.column]
        few = ~exceeds(level, _FEW * jnp.sum(row))

        def at(row: jax.Array) -> Rates:
            return rates_at(self.system, t, (*state[: kind.row], row, *state[kind.row + 1 :]), p)

        rates, slopes = jax.jvp(at, (row - unit * jnp.where(few, level / 2, 0.0),), (unit,))
        heads = jnp.where(few, 1.0, level)
        return {name: jnp.where(few, slopes[name], rates[name] / heads) for name in rates}

    def _forces(self, t: Any, state: Rows, p: Values, kind: Contact) -> tuple[Rates, Rates]:
        """The rates per head that the infectious of `state` exert, and those there without."""
        whole = self._per_head(t, state, p, kind)
        if not kind.background:
            return whole, dict.fromkeys(whole, jnp.zeros(()))
        calm = self._per_head(
            t, tuple(moved(row, kind.infectious, kind.column) for row in state), p, kind
        )
        return {name: whole[name] - calm[name] for name in whole}, calm

    def _infections(self, t: Any, states: Rows, p: Values, kind: Contact) -> Rates:
        occupied = exceeds(jnp.sum(states[kind.row], axis=1), 1e10 * _NOBODY)
        weights = p.infectiousness if self.infectiousness else 1.0

        def mixed(own: Values, state: Rows, contacts: jax.Array) -> Rates:
            def exerted(theirs: Values, source: Rows) -> Rates:
                values = updated(own, {name: theirs[name] for name in self.of_infector})
                return self._forces(t, source, values, kind)[0]

            forces, calm = self.each(exerted, p, states), self._forces(t, state, own, kind)[1]
            return {n: calm[n] + (contacts * weights * occupied) @ forces[n] for n in forces}

        def alike(own: Values) -> Rates:
            forces, calm = self._forces(t, tuple(jnp.sum(rows, 0) for rows in states), own, kind)
            return {name: calm[name] + forces[name] for name in forces}

        forces = self.each(mixed, p, states, p.contacts) if self.mixed else self.each(alike, p)
        return {name: force * states[kind.row][:, kind.column] for name, force in forces.items()}

    def _rows(self, y: Values) -> jax.Array:
        """The living, by group. Running counts are left unread, as they are in the model."""
        living = zip(y, self.roles.people, strict=True)
        rows = jnp.stack([level if kept else np.zeros(level.shape) for level, kept in living], 1)
        return rows + _NOBODY * jnp.all(rows == 0, axis=1, keepdims=True)

    def __call__(self, t: Any, y: Values, p: Values, past: Any = ()) -> dict[str, Flow]:
        states = tuple(map(self._rows, (y, *past)))

        def rates_by_group(states: Rows) -> Rates:
            return self.each(lambda own, state: rates_at(self.system, t, state, own), p, states)

        rates = rates_by_group(states)
        if self.pooled:
            # Each group has its share of what a whole population like it would have.
            shares = jnp.sum(states[0], axis=1) / jnp.sum(states[0])
            whole = rates_by_group(tuple(rows / shares[:, None] for rows in states))
            rates |= {name: shares * whole[name] for name in self.pooled}
        rates |= {name: self.entry * jnp.sum(rates[name]) for name in self.entering}
        rates |= {name: self.entry * rates[name] for name in self.own_births}
        contacts = self.contacts
        for kind in dict.fromkeys(contacts.values()):
            infections = self._infections(t, states, p, kind)
            rates |= {name: infections[name] for name in contacts if contacts[name] == kind}
        flows = {n: dataclasses.replace(f, rate=rates[n]) for n, f in self.system.flows.items()}
        for (name, level), living in zip(y.items(), self.roles.people, strict=True):
            if self.ageing and living:
                flows[f"ageing_{name}"] = Flow(name, name, p.ageing * level, ageing=True)
        return flows
