"""Refusing splits that have no meaning for a model."""

import itertools
import warnings
from typing import Any

import jax
import numpy as np

from tbjax.core.declaration import assign
from tbjax.core.equations.dependence import pipelines
from tbjax.core.equations.vector_field import REMAINDER
from tbjax.core.groups.shapes import mask_of, split_axes
from tbjax.core.model import Model
from tbjax.core.strata import select
from tbjax.core.stratification.flow_roles import rates_at
from tbjax.core.stratification.grid import Axis, Grid
from tbjax.core.stratification.move import Move
from tbjax.core.stratification.movement import movers
from tbjax.core.stratification.split_flows import SplitFlows
from tbjax.core.values import updated
from tbjax.errors import InputError, TbjaxWarning, unknown_name
from tbjax.xla.jaxprs import inputs_read
from tbjax.xla.tracing import is_traced

_SCALES = 10.0 ** np.arange(-6, 3)  # of the initial population, to find a threshold on its numbers


def _check_partial(grid: Grid, axis: Axis) -> None:
    plain, name = grid.plain, axis.strata.name
    if any(flow.startswith(REMAINDER) for flow in plain.flows):
        raise InputError(
            f"{plain.name!r} is a vector field, which does not say who moves between "
            f"compartments. To split only some of them by {name}, declare it by its flows."
        )
    if axis.contacts is not None:
        raise InputError(f"Not everyone has a group by {name}, so it can have no `contacts`.")
    infectious = {plain.compartments[column] for column in grid.roles.infectious}
    if (axis.infectiousness or axis.of_infector) and not infectious & axis.compartments:
        raise InputError(f"No infectious compartment is split by {name}, so none can differ by it.")
    if not axis.strata.strains:
        return
    if not grid.roles.contacts:
        raise InputError(
            f"Strains need a force of infection. Give {plain.name!r} its `infected`, and mark its "
            "infections with new_infection=True."
        )
    if left := [each for each in plain.infected if each not in axis.compartments]:
        raise InputError(f"Everyone infected carries a strain. Add {left[0]!r} to `compartments`.")


def _check_mixing(split: SplitFlows, axis: Axis) -> None:
    roles = split.grid.roles
    told_apart = [each for each in split.infections() if each.apart]
    unclear = {name for each in told_apart for name in each.names} & roles.unmixable
    if unclear or (axis.contacts is not None and roles.unmixable):
        what = "`contacts`" if axis.contacts else f"infectors by {axis.strata.name}"
        raise InputError(
            f"The flow {min(unclear or roles.unmixable)!r} cannot take {what}: it is not a "
            "compartment times a force of infection. Make any seeding or importation a flow of "
            "its own."
        )
    if told_apart and all(kind.column in roles.infectious for kind in roles.contacts.values()):
        raise InputError(
            f"To tell infectors apart by {axis.strata.name}, {split.grid.plain.name!r} needs a "
            "compartment of the susceptible."
        )


def _warn_of_thresholds(grid: Grid, axis: Axis) -> None:
    """Warn of a threshold on a number of people. With contacts a force is found from each group's
    own numbers, which changes the meaning of that, but not of one on a share."""
    plain, roles = grid.plain, grid.roles
    names = [name for name in roles.contacts if name in roles.bent]
    if axis.contacts is None or not names:
        return
    p, initial = plain.values(), plain.initial
    if is_traced((p, initial)):
        return
    shape = (1 + len(plain.delays), len(initial))
    crowd = np.full(shape, (float(sum(initial.values())) or 1.0) / len(initial))
    rates = jax.jit(jax.vmap(lambda x: rates_at(plain.system, plain.date(), x * crowd, p)))(_SCALES)
    for name in names:
        # A frequency-dependent flow grows as the population does, a density-dependent one as its
        # square.
        scaled = [np.asarray(rates[name]) / _SCALES**power for power in (1, 2)]
        if any(np.allclose(each, each[-1], rtol=1e-2, atol=0) for each in scaled):
            continue
        if any(grid.rank - 1 in grid.parameter_axes(x) for x in roles.bent[name]):
            continue
        warnings.warn(
            f"The flow {name!r} has a threshold, a cap or a curve in a number of people. With "
            f"`contacts` that is each group's own number by {axis.strata.name}, not the whole "
            "population's. Write it in a share, such as I / N, or give its parameter by group.",
            TbjaxWarning,
            stacklevel=5,
        )


def _check_can_leave(grid: Grid, compartments: set[str], verb: str, option: str) -> None:
    if waiting := pipelines(grid.plain.system, grid.plain.values()) & compartments:
        raise InputError(
            f"People cannot {verb} in {min(waiting)!r}, which they leave after a fixed delay from "
            f"the group that they entered. Leave {option} out, or give that stage a rate."
        )


def _check_move(grid: Grid, axis: Axis, move: Move) -> None:
    plain = grid.plain
    for group in (move.source, move.target):
        axis.strata.index(group)
    if move.name in (*plain.compartments, *plain.flows, *plain.outputs):
        raise InputError(f"{plain.name!r} has a {move.name!r} already. Give the move a `name`.")
    among = () if move.among is None else mask_of(select(grid.strata, move.among)).shape
    if grid.rank - 1 in split_axes(among):
        raise InputError(f"`among` of {move.name!r} must name groups of earlier axes.")
    split = [name for name in grid.living if name in axis.compartments]
    for name in move.compartments or ():
        if name not in split:
            raise unknown_name(f"compartment split by {axis.strata.name}:", name, split)
    if move.flow is None:
        if not movers(grid, axis, move):
            raise InputError(f"The move {move.name!r} needs at least one compartment.")
        _check_can_leave(grid, set(movers(grid, axis, move)), "change group", "the move")
    elif move.flow not in plain.flows or move.flow in plain.events:
        raise unknown_name("flow", move.flow, plain.flows.keys() - plain.events.keys())
    elif plain.flows[move.flow].target not in axis.compartments:
        raise InputError(f"The flow {move.flow!r} leads to nothing split by {axis.strata.name}.")


def _check_conditions(grid: Grid) -> None:
    """An event's condition reads whole compartments, so its parameters can have no groups."""
    plain, p = grid.plain, grid.plain.values()
    if not plain.system.triggers:
        return
    names, y = list(p.keys()), plain.system.state(plain.initial.values())

    def conditions(*values: Any) -> list[jax.Array]:
        return plain.system.conditions(0.0, y, updated(p, dict(zip(names, values, strict=True))))

    for event, read in zip(plain.system.triggers, inputs_read(conditions, list(p)), strict=True):
        if split := [names[i] for i in sorted(read) if grid.parameter_axes(names[i])]:
            raise InputError(
                f"The condition of event {event!r} reads everyone together, so {split[0]!r} cannot "
                "differ by group. For a condition in each group, add the event after stratifying."
            )


def check_split(split: SplitFlows) -> None:
    """Refuse a last axis that has no meaning for the model, or for the earlier axes."""
    grid, axis = split.grid, split.grid.axes[-1]
    if axis.partial:
        _check_partial(grid, axis)
    _check_mixing(split, axis)
    _check_conditions(grid)
    _warn_of_thresholds(grid, axis)
    if axis.ageing is not None:
        _check_can_leave(grid, set(axis.compartments), "age", "`ageing`")
        if taken := {f"{axis.ageing}_{x}" for x in axis.compartments} & set(grid.plain.flows):
            raise InputError(
                f"{grid.plain.name!r} has a flow {min(taken)!r} already. Leave `ageing` out."
            )
    for move in axis.moves:
        _check_move(grid, axis, move)
    for move in itertools.chain.from_iterable(each.moves for each in grid.axes):
        if move.flow is not None and split.reinfections(move.flow):
            raise InputError(f"The flow {move.flow!r} changes people's strain, so no move can.")


def check_factors(grid: Grid, model: Model) -> None:
    """Refuse factors that take a parameter beyond its bounds at the start."""
    names = [name for name in grid.axes[-1].factors if model.parameters[name].bounds]
    p = model.values() if names else assign.constants(model.parameters)
    for name in names:
        model.parameters[name].check(name, np.asarray(grid.value(p, name)))
