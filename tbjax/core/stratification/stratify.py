"""Splitting any model into named groups, one axis at a time."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tbjax.core.equations.transfers import FlowsAndEvents
from tbjax.core.groups.matching import by_group
from tbjax.core.labels import by_name, is_labelled_array
from tbjax.core.model import Model
from tbjax.core.strata import Strata, crossed
from tbjax.core.stratification.checks import check_factors, check_split
from tbjax.core.stratification.flow_roles import find_roles
from tbjax.core.stratification.grid import Axis, Grid
from tbjax.core.stratification.move import Move, parameter_of
from tbjax.core.stratification.routes import find_routes
from tbjax.core.stratification.split_control import SplitControl
from tbjax.core.stratification.split_flows import SplitFlows
from tbjax.core.stratification.split_values import (
    SplitHistory,
    SplitInitial,
    SplitParameters,
    split_initial_values,
    weights_by_group,
)
from tbjax.errors import InputError, unknown_name

ALIKE = "alike"  # as `contacts`: everyone mixes alike
_SUM_TOLERANCE = 1e-6


def _earlier_grid(model: Model, by: str) -> Grid | None:
    if model.strata is None:
        return None
    function = inspect.unwrap(model.system.function)
    if isinstance(function, FlowsAndEvents):
        raise InputError(
            f"{model.name!r} already has strata, and events written for them. Add events before "
            "the first axis or after the last."
        )
    if not isinstance(function, SplitFlows):
        raise InputError(
            f"{model.name!r} already has strata, for which its flows are written. Write them for "
            "several axes, with strata=[tb.Strata(...), ...], or stratify a plain model twice."
        )
    if by in [axis.name for axis in model.strata.axes]:
        raise InputError(f"{model.name!r} already has strata by {by}. Give another `by`.")
    return function.grid


def _compartments(model: Model, given: Sequence[str] | None, strains: bool) -> frozenset[str]:
    if given is None:
        return frozenset(model.infected if strains else model.compartments)
    names = [given] if isinstance(given, str) else list(given)
    if not names:
        raise InputError("`compartments` must name at least one compartment to split.")
    for name in names:
        if name not in model.compartments:
            raise unknown_name("compartment", name, model.compartments)
    return frozenset(names)


def _normalised(weights: np.ndarray) -> np.ndarray:
    """The weights with any roundoff in their sum removed, if they add up to 1."""
    return weights / weights.sum() if abs(weights.sum() - 1) <= _SUM_TOLERANCE else weights


def _ageing_rates(given: Any, axis: Strata) -> Any:
    """Nobody leaves the last group, so it need not be given a rate."""
    if isinstance(given, Mapping):
        return {axis.groups[-1]: 0.0, **given}
    if is_labelled_array(given) and np.shape(given) == (len(axis) - 1,):
        younger = Strata(axis.name, axis.groups[:-1])
        given = by_group(given, "`ageing`, for all but the last group,", younger)
    is_list = isinstance(given, Sequence | np.ndarray | jax.Array)
    return [*given, 0.0] if is_list and np.shape(given) == (len(axis) - 1,) else given


def _splittable(plain: Model, earlier: Sequence[Axis]) -> list[str]:
    ageing = [axis.ageing for axis in earlier if axis.ageing]
    return [*ageing, *(move.name for axis in earlier for move in axis.moves), *plain.parameters]


def _split_model(model: Model, grid: Grid, parameters: Mapping[str, Any], name: str) -> Model:
    if model.past_reads:
        raise InputError(
            f"The flows of {model.name!r} read the past of the parameter "
            f"{model.past_reads[0][0]!r}, which cannot be split. Declare the model with `strata`."
        )
    split = SplitFlows(grid, find_routes(grid))
    check_split(split)
    dynamics, plain = model.dynamics(), grid.plain
    state, function = split_initial_values(grid, dynamics.initial_values), dynamics.initial
    if function and isinstance(split_before := inspect.unwrap(function), SplitInitial):
        function = split_before.plain
    elif function is not None and model.strata is not None:
        raise InputError(
            f"The initial state of {model.name!r} is a function written for its present groups. "
            "Stratify first, and then give the function."
        )
    result = Model(
        name,
        split,
        initial=state if function is None else SplitInitial(grid, function),
        parameters=parameters,
        infected=model.infected,
        outputs=split.outputs(),
        start=model.start,
        strata=grid.strata,
        delays=model.delays,
        history=plain.history and SplitHistory(grid, plain.history),
        solver=model.solver,
        step=model.step,
        control=plain.control and SplitControl(grid),
        description=model.description,
        source=model.source,
        initial_source=model.initial_source,
        time_unit=model.time_unit,
        notes=model.notes,
        revision=model.revision,
    )
    check_factors(grid, result)
    return result if function is None else result.replace(initial=state)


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
    factors: Mapping[str, Any] | None = None,
    moves: Sequence[Move] = (),
    compartments: Sequence[str] | None = None,
    strains: bool = False,
    outputs: Mapping[str, str] | None = None,
) -> Model:
    """The model split into `groups`. Apply it again for another axis, such as age, then HIV.

    Without `contacts` everyone mixes alike, and groups that differ in nothing add up to the
    original model. Values by group are lists, mappings from the groups' names, or arrays of pandas
    or xarray, whose labels are matched to the groups.

    Args:
        by: what the groups are of, such as "age" or "region": the name of the axis.
        shares: each group's share of the initial state; by default equal.
        parameters: the parameters that differ between groups, with their values. A mapping of
            mappings gives values by earlier axes too.
        contacts: the force of infection on group a is the sum over b of `contacts[a][b]` times
            the force that the model gives within b: `beta I_b / N_b` if it is frequency-dependent,
            `beta I_b` if density-dependent. Parameters in it are those of the exposed group a.
            With "alike", everyone mixes alike although their infectiousness differs.
        infectiousness: a factor on the force that each group exerts.
        infector_parameters: those of `parameters` and `factors` that the force takes from b.
        ageing: the rate of moving from each group to the next.
        entry: each group's share of births, and of those who come from a compartment that is not
            split. By default it is `shares`, but the first group has all births where people age
            or move.
        initial: sizes by group, in place of those that `shares` gives.
        factors: for a parameter, what it is multiplied by in each group. The parameter stays as
            it is, and the factors become `<parameter>_by_<axis>`.
        moves: the `Move`s of people between the groups.
        compartments: those to split; by default all, or for strains the infected.
        strains: whether the groups are competing strains, each with its own force of infection.
        outputs: new outputs that count some of the groups, as in `{"cases_child": "cases[child]"}`.
    """
    if model.system.constraint is not None:
        raise InputError(f"Stratify {model.name!r} first, and make it follow its population after.")
    before = _earlier_grid(model, by)
    plain, earlier = (before.plain, before.axes) if before else (model, ())
    new = Strata(by, groups, strains=strains)
    strata = crossed([*(axis.strata for axis in earlier), new])
    assert strata is not None
    moves = (moves,) if isinstance(moves, Move) else tuple(moves)
    if not all(isinstance(move, Move) for move in moves):
        raise InputError(f"`moves` must be a list of tb.Move, not {moves!r}.")

    values = SplitParameters(model, strata, before.shapes if before else {})
    parameters = dict(by_name(parameters, "`parameters`"))
    factors = dict(by_name(factors, "`factors`"))
    for key in (*parameters, *factors):
        values.require_scalar(key, _splittable(plain, earlier))
    for key, value in parameters.items():
        values.split(key, value)
    for key in infector_parameters:
        if key not in (*parameters, *factors):
            raise unknown_name("parameter given by group:", key, [*parameters, *factors])
    for move in moves:
        values.add_for_move(move.name, parameter_of(move))

    def added(key: str, value: Any, description: str) -> str | None:
        add = values.add_matrix if key == "contacts" else values.add
        return None if value is None else add(f"{by}_{key}" if earlier else key, value, description)

    roles = before.roles if before else find_roles(plain)
    split = _compartments(plain, compartments, strains)
    living = {name for name, kept in zip(plain.compartments, roles.people, strict=True) if kept}
    partial = strains or not living <= split
    if contacts is None and not partial and (infectiousness is not None or infector_parameters):
        raise InputError(
            "Groups that differ in infectiousness need `contacts`: who meets whom, or "
            f"contacts={ALIKE!r}."
        )
    if isinstance(contacts, str) and contacts == ALIKE:
        contacts = None
    shares = _normalised(
        weights_by_group("shares", 1 / len(new) if shares is None else shares, new)
    )
    if abs(shares.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"`shares` must add up to 1, but is {shares.tolist()}.")
    first_takes_all = ageing is not None or (moves and not partial)
    usual_entry = np.eye(len(new))[0] if first_takes_all else shares
    axis = Axis(
        strata=new,
        compartments=split,
        partial=partial,
        shares=shares,
        entry=usual_entry if entry is None else _normalised(weights_by_group("entry", entry, new)),
        entry_given=entry is not None,
        contacts=added("contacts", contacts, "contacts of the row's group with the column's"),
        infectiousness=added("infectiousness", infectiousness, "infectiousness, relative"),
        ageing=added("ageing", _ageing_rates(ageing, new), "moving on to the next group"),
        of_infector=frozenset(infector_parameters),
        factors={
            key: values.add(f"{key}_by_{by}", value, f"factor on {key}")
            for key, value in factors.items()
        },
        moves=moves,
        outputs=dict(outputs or {}),
    )
    values.follow_schedules(plain)
    grid = Grid(plain, roles, (*earlier, axis), strata, values.shapes)
    result = _split_model(model, grid, values.declared, name or f"{model.name} by {by}")
    return result.replace(initial=initial)
