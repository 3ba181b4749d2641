"""Splitting any model into named groups."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core import assign
from tbjax.core.dependence import flow_reads, pipelines
from tbjax.core.dynamics import takes_parameters
from tbjax.core.model import Model
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.sources import Source
from tbjax.core.strata import Strata
from tbjax.core.stratification.flow_roles import FlowRoles, find_roles
from tbjax.core.stratification.split_flows import SplitFlows
from tbjax.core.values import Values
from tbjax.core.vector_field import REMAINDER
from tbjax.errors import InputError, unknown_name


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


def _check_can_age(model: Model) -> None:
    if waiting := pipelines(model.system, model.values()):
        raise InputError(
            f"People cannot age in {min(waiting)!r}, which they leave after a fixed delay from "
            "the group that they entered. Leave `ageing` out, or give that stage a rate."
        )
    if taken := {f"ageing_{name}" for name in model.compartments} & set(model.flows):
        raise InputError(f"{model.name!r} has a flow {min(taken)!r} already. Leave `ageing` out.")


def _route_flows(
    model: Model, roles: FlowRoles, by_group: set[str], *, mixed: bool, ageing: bool, entry: bool
) -> dict[str, Any]:
    if mixed and roles.unmixable:
        raise InputError(
            f"The flow {min(roles.unmixable)!r} cannot take `contacts`: it is not a compartment "
            "times a force of infection. Make any seeding or importation a flow of its own."
        )
    reads = flow_reads(model.system, model.values())
    own = {name for name in model.flows if reads[name].parameters & by_group}
    # A threshold is one on the whole population, unless it is itself given by group.
    own -= {name for name, read in roles.switched.items() if not read & by_group}
    contacts = dict(roles.contacts)
    if not mixed:
        contacts |= {name: kind for name, kind in roles.per_head.items() if name not in own}
    sized = set(model.flows) - roles.linear - set(contacts)
    remainders = {name for name in model.flows if name.startswith(REMAINDER)}
    if remainders & roles.constant and (ageing or entry or remainders & roles.constant & own):
        raise InputError(
            f"The births of {model.name!r} are hidden in its vector field. Name them in `flows`, "
            "so that they can be shared among the groups."
        )
    own_births = roles.constant & own
    if own_births and not entry:
        raise InputError(
            f"The inflow {min(own_births)!r} depends on a parameter given by group. Give `entry`: "
            "each group's share of it, or 1 if the values are already each group's own."
        )
    births = roles.births - remainders
    entering = births if ageing or entry else births & roles.constant
    return {
        "contacts": contacts,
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
    if ageing is not None:
        _check_can_age(model)

    shares = _weights("shares", 1 / size if shares is None else shares, strata, whole=True)
    roles = find_roles(model)
    routes = _route_flows(
        model,
        roles,
        set(by_group),
        mixed=contacts is not None,
        ageing=ageing is not None,
        entry=entry is not None,
    )
    if entry is None:
        entry = shares if ageing is None else np.eye(size)[0]
    entry = _weights("entry", entry, strata, whole=bool(routes["entering"]))
    split = SplitFlows(
        system=model.system,
        roles=roles,
        by_group=by_group,
        of_infector=tuple(infector_parameters),
        mixed=contacts is not None,
        infectiousness=infectiousness is not None,
        ageing=ageing is not None,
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
