"""What each flow of a model does, found by trying it: the knowledge that stratifying needs.

States here are arrays with a row for the present and one for each delay, and a column for each
compartment.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.core.dependence import counters
from tbjax.core.model import Model
from tbjax.core.system import Rates, System
from tbjax.core.values import Values
from tbjax.errors import InputError


class Contact(NamedTuple):
    """A flow that is an exposed class times a force of infection."""

    row: int
    column: int
    infectious: tuple[int, ...]  # the columns that exert the force
    background: bool  # whether part of the rate per head is there without them


class FlowRoles(NamedTuple):
    contacts: dict[str, Contact]
    births: set[str]
    linear: set[str]
    constant: set[str]  # flows that run even when every compartment is empty
    people: np.ndarray  # for each column, whether it holds the living and not a running count


def rates_at(system: System, t: Any, state: Any, p: Values) -> Rates:
    past = Values(zip(system.delays, map(system.state, state[1:]), strict=True), "delay")
    return system.rates(t, system.state(state[0]), p, past)


def moved(state: Any, columns: tuple[int, ...], to: int) -> Any:
    """`state` with the people of `columns` moved to another, so that totals stay as they were."""
    leaving = np.isin(np.arange(state.shape[-1]), columns)
    arriving = np.arange(state.shape[-1]) == to
    return state * ~leaving + (state * leaving).sum(-1, keepdims=True) * arriving


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= 1e-9 * (abs(a) + abs(b))


def find_roles(model: Model) -> FlowRoles:
    system, flows, random = model.system, model.flows, np.random.default_rng(0)
    names, shape = model.compartments, (1 + len(model.delays), len(model.compartments))
    # Values of 0 and 1 are avoided: they can hide a flow that other values would switch on.
    p = jax.tree.map(
        lambda v: np.where(v == 0, 0.3, v) * random.uniform(0.6, 0.9, np.shape(v)), model.values()
    )
    size = sum(float(level) for level in model.initial.values()) or 1.0
    crowd, other = random.uniform(0.5, 1.5, (2, *shape)) * size / len(names)
    evaluate = jax.jit(lambda state: rates_at(system, model.date(), state, p))

    def at(state: np.ndarray) -> dict[str, float]:
        return {name: float(np.nan_to_num(rate)) for name, rate in evaluate(state).items()}

    def without(entries: Any) -> dict[str, float]:
        state = crowd.copy()
        state[entries] = 0.0
        return at(state)

    full, apart, together, empty = at(crowd), at(other), at(crowd + other), at(0 * crowd)
    linear = {n for n in flows if _same(full[n] + apart[n], together[n])}
    constant = {n for n in flows if empty[n] != 0}
    counts = counters(system, p)
    people = ~np.isin(names, list(counts))
    marked = [n for n, flow in flows.items() if flow.new_infection]
    if not marked or not model.infected:
        if mixing := [n for n in flows if n not in linear and not _same(full[n], empty[n])]:
            raise InputError(
                f"To stratify {model.name!r}, give its `infected` and mark its infections with "
                f"new_infection=True: the flow {mixing[0]!r} may involve contact between groups."
            )
        return FlowRoles(
            {}, {n for n in constant if flows[n].source is None}, linear, constant, people
        )

    sick = np.isin(names, model.infected)
    healthy, nobody_well = without((slice(None), sick)), without((slice(None), ~sick))
    emptied = {entry: without(entry) for entry in np.ndindex(shape)}

    def infects(column: int) -> bool:
        """Whether this class makes a marked flow run when it is the only one infected."""
        alone = without((slice(None), sick & (np.arange(len(names)) != column)))
        return any(alone[n] > healthy[n] * (1 + 1e-9) for n in marked)

    infectious = [column for column in np.flatnonzero(sick).tolist() if infects(column)]
    contacts, births = {}, set()
    for name, flow in flows.items():
        if name not in linear and not flow.imported:
            needed = [entry for entry, rates in emptied.items() if rates[name] == 0 != full[name]]
            own = [entry for entry in needed if names[entry[1]] == flow.source]
            pools = [entry for entry in needed if entry[1] not in infectious]
            # The exposed class is the source, except where that is itself the infector.
            exposed = [entry for entry in own if entry in pools] + pools + own
            for row, column in exposed[:1]:
                others = tuple(c for c in infectious if c != column)
                calm = moved(crowd, others, column)
                resting = at(calm)[name] / calm[row, column]
                if flow.new_infection and column in infectious:
                    contacts[name] = Contact(row, column, others, False)
                elif not _same(resting, full[name] / crowd[row, column]) and (
                    flow.new_infection or resting < full[name] / crowd[row, column]
                ):
                    contacts[name] = Contact(row, column, others, resting != 0)
        if name in contacts or flow.imported:
            continue
        driven = full[name] != 0 and nobody_well[name] == 0 and name not in linear
        if flow.new_infection and driven:
            raise InputError(
                f"Cannot tell who is exposed in the flow {name!r}. To stratify, write one flow "
                "for each compartment that is infected, each its level times a force of infection."
            )
        # A linear new infection from outside is a child born infected.
        arrives = healthy[name] != 0 and flow.target not in model.infected
        if (
            flow.source is None
            and flow.target not in {None, *counts}
            and (arrives or flow.new_infection)
        ):
            births.add(name)
    return FlowRoles(contacts, births, linear, constant, people)
