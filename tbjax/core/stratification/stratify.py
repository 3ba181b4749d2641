"""Splitting any model into named groups."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core import assign
from tbjax.core.dependence import flow_reads, pipelines
from tbjax.core.dynamics import takes_parameters
from tbjax.core.flow import Flow
from tbjax.core.model import Model
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.sources import Source
from tbjax.core.strata import Strata
from tbjax.core.stratification.flow_roles import Contact, Roles, find_roles, moved, rates_at
from tbjax.core.system import Rates, System
from tbjax.core.values import Values, updated
from tbjax.core.vector_field import REMAINDER
from tbjax.errors import InputError, unknown_name

# The present, and then the past at each delay: (group, compartment), or one group's row of it.
# They are kept apart so that it stays plain which flows read the past.
Rows = tuple[jax.Array, ...]

_FEW = 1e-8  # below this share of its group, a class's rate per head is found as a derivative
_NOBODY = 1e-60  # stands in for an empty group, whose flows may divide by its size


@dataclass(frozen=True, eq=False)
class _Split:
    """The flows of the split model, from those of `system`."""

    system: System
    roles: Roles
    by_group: tuple[str, ...]  # parameters
    of_infector: tuple[str, ...]
    mixed: bool  # whether there is a contact matrix
    infectiousness: bool
    ageing: bool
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
        few = level <= _FEW * jnp.sum(row)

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
        occupied = jnp.sum(states[kind.row], axis=1) > 1e10 * _NOBODY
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
        contacts = self.roles.contacts
        for kind in dict.fromkeys(contacts.values()):
            infections = self._infections(t, states, p, kind)
            rates |= {name: infections[name] for name in contacts if contacts[name] == kind}
        flows = {n: dataclasses.replace(f, rate=rates[n]) for n, f in self.system.flows.items()}
        for (name, level), living in zip(y.items(), self.roles.people, strict=True):
            if self.ageing and living:
                flows[f"ageing_{name}"] = Flow(name, name, p.ageing * level, ageing=True)
        return flows


def _declared(name: str, value: Any, strata: Strata, like: Parameter, axes: int = 1) -> Parameter:
    """`value` as a parameter with an entry for each group, or for each pair of them."""
    entry = value if isinstance(value, Parameter) else dataclasses.replace(like, value=value)
    entry = assign.declare({name: entry}, strata)[name]
    if callable(entry.value):
        return entry
    shape = (len(strata),) * axes
    if entry.value.shape not in ((), shape):
        wanted = "a value for each" if axes == 1 else "a row and a column for each"
        raise InputError(
            f"{name!r} needs {wanted} of the {len(strata)} groups, but has shape "
            f"{entry.value.shape}."
        )
    return dataclasses.replace(entry, value=np.broadcast_to(entry.value, shape))


def _weights(name: str, value: Any, strata: Strata, *, whole: bool) -> np.ndarray:
    weights = np.asarray(_declared(name, value, strata, Parameter(0)).value)
    if weights.min() < 0 or (whole and abs(weights.sum() - 1) > 1e-6):
        rule = "not be negative" + (", and must add up to 1" if whole else "")
        raise InputError(f"`{name}` must {rule}, but is {weights.tolist()}.")
    return weights / weights.sum() if whole else weights


def _route_births(
    model: Model, roles: Roles, by_group: set[str], *, ageing: bool, entry: bool
) -> dict[str, frozenset[str]]:
    reads = flow_reads(model.system, model.values())
    own = {name for name in model.flows if reads[name].parameters & by_group}
    sized = set(model.flows) - roles.linear - set(roles.contacts)
    remainders = {name for name in model.flows if name.startswith(REMAINDER)}
    if remainders & roles.constant and (ageing or entry or remainders & roles.constant & own):
        raise InputError(
            f"The births of {model.name!r} are hidden in its vector field. Name them in `flows`, "
            "so that they can be shared among the groups."
        )
    if unclear := sorted(roles.constant & own) if not entry else ():
        raise InputError(
            f"The inflow {unclear[0]!r} depends on a parameter given by group. Give `entry`: each "
            "group's share of it, or 1 if the values are already each group's own."
        )
    births = roles.births - remainders
    own_births = roles.constant & own
    entering = births if ageing or entry else births & roles.constant
    return {
        "pooled": frozenset(sized - own),
        "entering": frozenset(entering - own_births),
        "own_births": frozenset(own_births),
    }


def stratify(
    model: Model,
    groups: Sequence[str],
    *,
    by: str = "age",
    shares: Any = None,
    parameters: Mapping[str, Any] | None = None,
    contacts: Any = None,
    infectiousness: Any = None,
    infector_parameters: Sequence[str] = (),
    ageing: Any = None,
    entry: Any = None,
    initial: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Model:
    """The model with every compartment and flow split into `groups`.

    Without `contacts` everyone mixes alike, and groups that differ in nothing add up to the
    original model. Values by group are lists, or mappings from the groups' names.

    Args:
        by: what the groups are of, such as "age" or "region".
        shares: each group's share of the initial state; by default equal.
        parameters: the parameters that differ between groups, with their values.
        contacts: the force of infection on group a is the sum over b of `contacts[a][b]` times
            the force that the model gives within b: `beta I_b / N_b` if it is frequency-dependent,
            `beta I_b` if density-dependent. Parameters in it are those of the exposed group a.
        infectiousness: a factor on the force that each group exerts.
        infector_parameters: those of `parameters` that the force takes from b instead.
        ageing: the rate of moving from each group to the next.
        entry: each group's share of births; by default the first has all where there is ageing.
        initial: levels by group, in place of those that `shares` gives.
    """
    if model.strata is not None:
        raise InputError(
            f"{model.name!r} already has strata. For two kinds at once, stratify the plain model "
            "by crossed groups, such as 'urban 0-14'."
        )
    strata = Strata(by, groups)
    size, declared = len(strata), dict(model.parameters)
    for key, value in (parameters or {}).items():
        if key not in declared:
            raise unknown_name("parameter", key, declared)
        if key in model.delays or np.ndim(model.values()[key]):
            raise InputError(f"{key!r} is a delay or an array, and cannot differ between groups.")
        like = dataclasses.replace(declared[key], source=Source.USER, assumed=False)
        declared[key] = _declared(key, value, strata, like)
    by_group = tuple(parameters or ())
    for key in infector_parameters:
        if key not in by_group:
            raise unknown_name("parameter given by group:", key, by_group)
    if contacts is None and (infectiousness is not None or infector_parameters):
        raise InputError("Groups that differ in infectiousness need `contacts`: who meets whom.")
    if isinstance(ageing, Mapping):
        ageing = {strata.groups[-1]: 0.0, **ageing}
    elif isinstance(ageing, Sequence | np.ndarray | jax.Array) and np.shape(ageing) == (size - 1,):
        ageing = [*ageing, 0.0]
    added = {
        "contacts": (contacts, "contacts of the row's group with the column's", 2),
        "infectiousness": (infectiousness, "infectiousness, relative", 1),
        "ageing": (ageing, "moving on to the next group", 1),
    }
    for key, (value, description, axes) in added.items():
        if value is not None and key in declared:
            raise InputError(f"{model.name!r} has a parameter {key!r} already. Rename it.")
        if value is not None:
            like = Parameter(0, bounds=RATE, description=description, source=Source.USER)
            declared[key] = _declared(key, value, strata, like, axes)
    if ageing is not None and (waiting := pipelines(model.system, model.values())):
        raise InputError(
            f"People cannot age in {min(waiting)!r}, which they leave after a fixed delay from "
            "the group that they entered. Leave `ageing` out, or give that stage a rate."
        )

    if ageing is not None and (
        taken := {f"ageing_{n}" for n in model.compartments} & {*model.flows}
    ):
        raise InputError(f"{model.name!r} has a flow {min(taken)!r} already. Leave `ageing` out.")

    shares = _weights("shares", 1 / size if shares is None else shares, strata, whole=True)
    roles = find_roles(model)
    routes = _route_births(
        model, roles, set(by_group), ageing=ageing is not None, entry=entry is not None
    )
    if entry is None:
        entry = shares if ageing is None else np.eye(size)[0]
    entry = _weights("entry", entry, strata, whole=bool(routes["entering"]))
    split = _Split(
        model.system,
        roles,
        by_group,
        tuple(infector_parameters),
        contacts is not None,
        infectiousness is not None,
        ageing is not None,
        entry=entry,
        **routes,
    )

    def shared(levels: Callable[[Values], Mapping[str, Any]], p: Values) -> dict[str, Any]:
        found = split.each(lambda own: jax.tree.map(jnp.asarray, dict(levels(own))), p)
        return {name: shares * found[name] for name in model.compartments if name in found}

    def history(t: Any, p: Values) -> dict[str, Any]:
        given: Any = model.history
        return shared(lambda own: given(t, own) if takes_parameters(given) else given(t), p)

    dynamics = model.dynamics()
    levels = {name: shares * level for name, level in dynamics.levels.items()}
    function = dynamics.initial
    result = Model(
        name or f"{model.name} by {by}",
        split,
        initial=levels if function is None else lambda p: shared(function, p),
        parameters=declared,
        infected=model.infected,
        outputs=model.outputs,
        start=model.start,
        strata=strata,
        delays=model.delays,
        history=model.history and history,
        description=model.description,
        source=model.source,
        initial_source=model.initial_source,
        time_unit=model.time_unit,
        notes=model.notes,
    )
    return result.replace(initial=None if function is None else levels).replace(initial=initial)
