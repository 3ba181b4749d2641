"""How each flow of the plain model is split along each axis, given its role."""

from typing import NamedTuple

from tbjax.core.equations.dependence import Reads, flow_reads
from tbjax.core.equations.vector_field import REMAINDER
from tbjax.core.stratification.flow_roles import Contact
from tbjax.core.stratification.grid import Grid
from tbjax.errors import InputError

Axes = frozenset[int]
_NONE: Axes = frozenset()


class Route(NamedTuple):
    """The axes along which a flow is treated in each way. Along any other, each group has the
    rate that its own people and parameters give."""

    axes: Axes  # those of its rate in the split model
    parameters: frozenset[str]  # those by group that it reads
    contact: Contact | None = None  # if it is a force of infection times those exposed
    per_head: Contact | None = None  # if it is another rate per head times its source
    summed: Axes = _NONE  # the rate is that of all the groups together, shared out
    pooled: Axes = _NONE  # each has its share of what a whole population like it would have
    entering: Axes = _NONE  # the groups' rates are added up, and shared out by `entry`
    fixed: Axes = _NONE  # what runs even with nobody there is each group's own, times `entry`


def _rate_axes(grid: Grid, name: str, reads: Reads) -> Axes:
    flow, read = grid.plain.flows[name], reads.present | reads.past
    axes = grid.where(lambda axis: not axis.partial)
    axes |= grid.axes_of(flow.source) | grid.axes_of(flow.target)
    if name in grid.roles.contacts:
        return axes | grid.where(lambda axis: axis.strata.strains)
    if flow.source is None and read:
        return axes | grid.where(lambda axis: read <= axis.compartments)
    return axes


def _own_axes(grid: Grid, name: str, reads: Reads) -> Axes:
    """The axes along which the flow's parameters make it each group's own affair."""
    # A threshold is one on the whole population, unless it is itself given by group.
    deciding = grid.roles.switched.get(name, reads.parameters)
    return _NONE.union(*map(grid.parameter_axes, deciding))


def _check_partial(grid: Grid, name: str, reads: Reads) -> None:
    flow, roles, read = grid.plain.flows[name], grid.roles, reads.present | reads.past
    for parameter in sorted(reads.parameters):
        for number in grid.parameter_axes(parameter) & grid.where(lambda axis: axis.partial):
            axis = grid.axes[number]
            if not axis.compartments & {flow.source, flow.target, *read}:
                raise InputError(
                    f"{parameter!r} differs by {axis.strata.name}, but the flow {name!r} uses it "
                    "for people who have no such group. Give that flow a parameter of its own."
                )
            plain = name in roles.affine or name in roles.contacts or read <= {flow.source}
            if not plain and number in _own_axes(grid, name, reads):
                raise InputError(
                    f"Cannot tell how {parameter!r} by {axis.strata.name} acts in the flow "
                    f"{name!r}, which also depends on others. Make its part a flow of its own."
                )


def _entering(grid: Grid, name: str, reads: Reads, own: Axes) -> Axes:
    flow, roles, read = grid.plain.flows[name], grid.roles, reads.present | reads.past
    is_birth = name in roles.births and not name.startswith(REMAINDER)
    chosen = set()
    for number, axis in enumerate(grid.axes):
        if axis.partial:
            joins = flow.target in axis.compartments and flow.source not in axis.compartments
            # A child born infected has its mother's strain.
            keeps = name in roles.linear and (flow.new_infection or not read & axis.compartments)
            enters = joins and not keeps and number not in own
        elif name in roles.constant and number in own:
            enters = is_birth and abs(axis.entry.sum() - 1) < 1e-6
        else:
            enters = is_birth and (axis.places_births or name in roles.constant)
        if enters:
            chosen.add(number)
    return frozenset(chosen)


def _check_inflow(grid: Grid, name: str, own: Axes) -> None:
    for number, axis in enumerate(grid.axes):
        if name.startswith(REMAINDER) and (axis.places_births or number in own):
            raise InputError(
                f"The births of {grid.plain.name!r} are hidden in its vector field. Name them in "
                "`flows`, so that they can be shared among the groups."
            )
        if number in own and not (axis.entry_given or axis.partial):
            raise InputError(
                f"The inflow {name!r} depends on a parameter given by group. Give `entry`: "
                "each group's share of it, or 1 if the values are already each group's own."
            )


def _route(grid: Grid, name: str, reads: Reads) -> Route:
    roles, own = grid.roles, _own_axes(grid, name, reads)
    _check_partial(grid, name, reads)
    route = Route(
        axes=_rate_axes(grid, name, reads),
        parameters=frozenset(filter(grid.parameter_axes, reads.parameters)),
    )
    if name in roles.contacts:
        return route._replace(contact=roles.contacts[name])
    route = route._replace(entering=_entering(grid, name, reads, own))
    if name in roles.linear:
        return route
    if name in roles.constant:
        _check_inflow(grid, name, own)
        route = route._replace(fixed=own)
    as_one = name in roles.per_head or name in roles.bent
    together = grid.where(lambda axis: axis.partial or (as_one and axis.contacts is None)) - own
    return route._replace(
        per_head=roles.per_head.get(name) if together else None,
        summed=together,
        pooled=frozenset(range(grid.rank)) - together - own,
    )


def find_routes(grid: Grid) -> dict[str, Route]:
    reads = flow_reads(grid.plain.system, grid.plain.values())
    routes = {name: _route(grid, name, reads[name]) for name in grid.plain.flows}
    for number, axis in enumerate(grid.axes):
        shared = axis.partial or any(number in route.entering for route in routes.values())
        if shared and abs(axis.entry.sum() - 1) > 1e-6:
            raise InputError(
                f"`entry` must not be negative, and must add up to 1, but is {axis.entry.tolist()}."
            )
    return routes
