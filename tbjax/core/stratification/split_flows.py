"""The flows of a stratified model, computed from those of the plain one."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.counts import counted
from tbjax.core.equations.system import Rates
from tbjax.core.flow import Flow
from tbjax.core.groups.regrouping import moving
from tbjax.core.groups.shapes import (
    add_up,
    full_shape,
    require_axes,
    selected,
    shape_along,
    sum_over,
    sum_to,
)
from tbjax.core.strata import split_group
from tbjax.core.stratification.flow_roles import Contact, rates_at
from tbjax.core.stratification.grid import NOBODY, Grid, Rows, is_empty, share_of, summed
from tbjax.core.stratification.infections import Infections, per_head
from tbjax.core.stratification.movement import movers, unchanged, with_movement
from tbjax.core.stratification.routes import Axes, Route
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name


class _Cells:
    """The plain model's rates in each cell at one time and state. Flows that are split in the
    same way share one evaluation."""

    def __init__(self, grid: Grid, t: Any, states: Rows, p: Values) -> None:
        self.grid, self.t, self.states, self.p = grid, t, states, p
        self._evaluate = functools.cache(self._evaluate)  # type: ignore[method-assign]
        self._vacant = functools.cache(self._vacant)  # type: ignore[method-assign]

    def _evaluate(self, together: Axes, pooled: Axes, kind: Contact | None) -> tuple[Rates, Any]:
        """The rates, or those per head, of a whole population like each cell; and the cell's
        share of it."""
        system, states = self.grid.plain.system, summed(self.states, together)
        share: Any = 1.0
        if pooled:
            share = share_of(jnp.sum(states[0], -1), pooled)
            states = tuple(rows / share[..., None] for rows in states)

        def rates(own: Values, state: Rows) -> Rates:
            if kind is None:
                return rates_at(system, self.t, state, own)
            return per_head(system, self.t, state, own, kind)

        return self.grid.each(rates, self.p, states), share

    def _vacant(self) -> Rates:
        """The rates with nobody there."""
        system = self.grid.plain.system
        state = np.full((len(self.states), len(system.shapes)), NOBODY)
        return self.grid.each(lambda own: rates_at(system, self.t, state, own), self.p)

    def _portion(self, name: str, route: Route) -> Any:
        """Each cell's share of a rate that was found for several together: by its part of the
        source, or for a set number of people by its part of the population."""
        grid, rows = self.grid, self.states[0]
        if not route.summed:
            return 1.0
        source = grid.plain.flows[name].source
        partly = route.summed & grid.axes_of(source) & grid.where(lambda axis: axis.partial)
        if source is not None and (partly or name not in grid.roles.constant):
            return share_of(rows[..., grid.plain.compartments.index(source)], route.summed)
        return share_of(jnp.sum(rows, -1), route.summed)

    def _entered(self, rate: Any, axes: Axes) -> Any:
        rate = jnp.broadcast_to(rate, full_shape(self.grid.strata))
        return self.grid.entry(axes) * sum_over(rate, axes) if axes else rate

    def rate(self, name: str, route: Route) -> jax.Array:
        rates, share = self._evaluate(route.summed, route.pooled, route.per_head)
        rate = rates[name]
        if route.per_head is not None:
            return self._entered(rate * self.states[0][..., route.per_head.column], route.entering)
        if name in self.grid.roles.linear:
            # The trace in an empty cell must seed nothing, but its slope is wanted.
            empty = functools.reduce(jnp.logical_and, map(is_empty, self.states))
            rate = rate - jnp.where(empty, jax.lax.stop_gradient(rate), 0.0)
            return self._entered(rate, route.entering)
        portion = share * self._portion(name, route)
        if not route.fixed:
            return self._entered(portion * rate, route.entering)
        fixed = self._vacant()[name]
        rest = self._entered(portion * (rate - fixed), route.entering)
        fixed = portion * fixed * self.grid.entry(route.fixed)
        return rest + self._entered(fixed, route.entering - route.fixed)


@dataclass(frozen=True)
class OnTotals:
    """The condition of a plain model's event, which goes on reading whole compartments."""

    when: Callable[..., Any]

    def __call__(self, t: Any, y: Values, p: Values) -> Any:
        return self.when(t, jax.tree.map(jnp.sum, y), p)


@dataclass(frozen=True, eq=False)
class SplitFlows:
    """The function of the split model's flows."""

    grid: Grid
    routes: Mapping[str, Route]

    def infections(self) -> list[Infections]:
        by_kind: dict[Contact, list[str]] = {}
        for name, route in self.routes.items():
            if route.contact is not None:
                by_kind.setdefault(route.contact, []).append(name)
        return [
            Infections(
                self.grid,
                kind,
                tuple(names),
                frozenset().union(*(self.routes[name].parameters for name in names)),
            )
            for kind, names in by_kind.items()
        ]

    def reinfections(self, name: str) -> dict[str, str]:
        """For an infection of those who carry a strain, the name of its part from each strain."""
        grid, contact = self.grid, self.routes[name].contact
        source = grid.plain.flows[name].source
        if contact is None or grid.plain.compartments[contact.column] != source:
            return {}
        strains = [x.strata for x in grid.axes if x.strata.strains and source in x.compartments]
        return {f"{name}_from_{group}": f"{x.name}={group}" for x in strains for group in x.groups}

    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The plain model's outputs, each flow that now has several parts, and the moves."""
        grid = self.grid
        parts = {name: (*found,) for name in self.routes if (found := self.reinfections(name))}
        moved = {}
        for axis in grid.axes:
            for move in axis.moves:
                if move.flow is None:
                    moved[move.name] = tuple(f"{move.name}_{x}" for x in movers(grid, axis, move))
                else:
                    parts[move.flow] = (*parts.get(move.flow, [unchanged(move.flow)]), move.name)
        plain = {
            output: tuple(part for name in names for part in parts.get(name, (name,)))
            for output, names in grid.plain.outputs.items()
        }
        chosen = {name: (name,) for axis in grid.axes for name in axis.outputs}
        added = parts | moved | chosen
        if added and not any(names[0] in grid.plain.flows for names in grid.plain.outputs.values()):
            # Infections are what is reported of a model that names no counts, and still must be.
            plain |= {name: (name,) for name, x in grid.plain.flows.items() if x.new_infection}
        return plain | added

    def _counts_of_groups(self, flows: dict[str, Flow]) -> dict[str, Any]:
        """The rate of each output that counts only some groups."""
        grid, outputs, totals = self.grid, self.outputs(), {}
        rates = {n: flow for n, flow in flows.items() if n not in grid.plain.events}
        counts = {name: parts for name, parts in outputs.items() if {*parts} <= {*rates}}
        counts |= {name: (name,) for name in rates}
        for output, key in (item for axis in grid.axes for item in axis.outputs.items()):
            name, selection = split_group(key, grid.strata)
            if output in (*counts, *grid.plain.outputs):
                raise InputError(f"{grid.plain.name!r} has a {output!r} already. Rename it.")
            if name not in counts:
                raise unknown_name(f"flow or count for the output {output!r}:", name, counts)
            rate = add_up([moving(flows[x], flows[x].rate, grid.strata) for x in counts[name]])
            if selection is not None:
                require_axes(name, rate.shape, selection)
                rate = selected(rate, selection)
            totals[output] = jnp.sum(rate)
        return totals

    def _flow(self, name: str, rate: Any, **changes: Any) -> Flow:
        grid, axes = self.grid, self.routes[name].axes
        rate = jnp.broadcast_to(rate, full_shape(grid.strata))
        rate = sum_to(rate, shape_along(axes, grid.strata)).reshape(grid.model_shape(axes))
        if name in grid.plain.system.triggers:
            when = OnTotals(grid.plain.system.triggers[name])
            changes["event"] = dataclasses.replace(grid.plain.events[name], when=when)
        return dataclasses.replace(grid.plain.flows[name], rate=rate, **changes)

    def _infection(self, name: str, force: Any, background: Any, exposed: Any) -> dict[str, Flow]:
        """The flows of one infection. Whatever strain they carry, the exposed meet the force of
        every strain."""
        strains = self.grid.where(lambda axis: axis.strata.strains)
        if not (parts := self.reinfections(name)):
            return {
                name: self._flow(name, force * sum_over(exposed, strains) + background * exposed)
            }
        (number,) = strains
        flows = {}
        for position, (part, group) in enumerate(parts.items()):
            same = self.grid.along(number, np.arange(len(parts)) == position)
            carriers = jax.lax.index_in_dim(exposed, position, number)
            rate = (force + same * background) * carriers
            flows[part] = self._flow(name, rate, from_group=group)
        return flows

    def __call__(self, t: Any, y: Values, p: Values, past: Any = ()) -> dict[str, Flow]:
        states = tuple(map(self.grid.rows, (y, *past)))
        infected = {}
        for infections in self.infections():
            forces, background = infections.forces(t, states, p)
            exposed = states[infections.kind.row][..., infections.kind.column]
            for name, force in forces.items():
                infected[name] = self._infection(name, force, background.get(name, 0.0), exposed)
        cells = _Cells(self.grid, t, states, p)
        flows: dict[str, Flow] = {}
        for name, route in self.routes.items():
            flows |= infected.get(name) or {name: self._flow(name, cells.rate(name, route))}
        flows = with_movement(self.grid, flows, y, p)
        return flows | counted(self._counts_of_groups(flows))
