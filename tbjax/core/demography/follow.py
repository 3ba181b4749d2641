"""Making any model's population follow given figures."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.core.demography.balance import DEPARTURES, GIVEN_GROWTH, GIVEN_POPULATION, Balance
from tbjax.core.demography.figures import schedules_of
from tbjax.core.demography.population import population_compartments
from tbjax.core.equations.dependence import pipelines
from tbjax.core.equations.dynamics import Dynamics, takes_parameters
from tbjax.core.equations.system import System
from tbjax.core.equations.vector_field import REMAINDER
from tbjax.core.groups.entries import entry_mask
from tbjax.core.model import Model, rebuilt, with_initial_source, with_parameters
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.sources import Source
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced, now

_Groups = tuple[str, ...] | None  # None for the total


def _checked_times(times: Any) -> np.ndarray:
    times = as_finite(times, "The population's `times`")
    if is_traced(times) or times.ndim != 1 or not times.size or (np.diff(times) <= 0).any():
        raise InputError("The population's `times` must be a list of known dates that increase.")
    return times


def _figures(people: Any, count: int, of: str) -> Any:
    figures = as_finite(people, f"The population{of}")
    if figures.shape != (count,):
        raise InputError(
            f"The population{of} needs one figure for each of the {count} times, but has shape "
            f"{figures.shape}. Give figures by group as a dict of names and lists."
        )
    if not is_traced(figures) and (figures <= 0).any():
        raise InputError(f"The population{of} must be above zero, but is {figures.min():g}.")
    return figures


def _table(people: Any, count: int) -> tuple[_Groups, Any]:
    """The groups, and the figures with a row for each time."""
    if not (isinstance(people, Mapping) or hasattr(people, "columns")):
        return None, _figures(people, count, "")
    columns = {str(key): _figures(v, count, f" of {key!r}") for key, v in people.items()}
    if not columns:
        raise InputError("Give the population of at least one group.")
    xp: Any = jnp if is_traced(columns) else np
    return tuple(columns), xp.stack(list(columns.values()), axis=1)


def _members(system: System, name: str, groups: _Groups) -> np.ndarray:
    """For each group, which entries of a compartment belong to it."""
    shape = system.shapes[name]
    if groups is None:
        return np.ones((1, *shape))
    if not shape:
        raise InputError(
            f"The population is given by group, but {name!r} is not split into groups. Give its "
            "total, stratify the model, or declare who is counted as the output 'population'."
        )
    rows = np.array([entry_mask(f"{name}[{g}]", shape, system.strata) for g in groups])
    if (rows.sum(axis=0) > 1).any():
        raise InputError(f"The population's groups overlap: {', '.join(groups)}.")
    return rows.astype(float)


def _birth_flows(model: Model, living: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        name
        for name, flow in model.flows.items()
        if flow.source is None
        and flow.target in set(living) - set(model.infected)
        and not (flow.imported or name.startswith(REMAINDER))
    )


@functools.lru_cache(maxsize=64)  # so that every place's figures share one compiled code
def _balanced(system: System, groups: _Groups, shapes: Any, **settings: Any) -> System:
    members = {system.shapes[name]: _members(system, name, groups) for name in settings["living"]}
    balance = Balance(system=system, members=members, **settings)
    y = system.state(jax.ShapeDtypeStruct(shape, float) for shape in system.shapes.values())
    p = Values({name: jax.ShapeDtypeStruct(shape, float) for name, shape in shapes}, "parameter")
    traced = System.trace(balance, y, p, system.delays, system.strata)
    return dataclasses.replace(traced, constraint=balance)


def _check_names(model: Model) -> None:
    if model.system.constraint is not None:
        raise InputError(f"The population of {model.name!r} follows figures already.")
    taken = [name for name in (GIVEN_POPULATION, GIVEN_GROWTH) if name in model.parameters]
    taken += [DEPARTURES + name for name in model.compartments if DEPARTURES + name in model.flows]
    if taken:
        raise InputError(f"To follow a population, the name {taken[0]!r} is needed. Rename that.")


@nestable_jit
def _scaling(dynamics: Dynamics, balance: Balance, date: Any) -> tuple[dict, dict]:
    """The factor on each living compartment, and its level after that."""
    y = dynamics.initial_state(date)
    factors = balance.factors(y, dynamics.parameters(date))
    return factors, {name: factor * y[name] for name, factor in factors.items()}


def _scaled(model: Model, system: System, date: Any) -> Model:
    """The model in the balanced `system`, with the levels and history that it declares scaled to
    the figures, so that any which are set or estimated later are numbers of people."""
    balance, dynamics = system.function, model.dynamics()
    assert isinstance(balance, Balance)
    scaling = functools.partial(_scaling, dynamics, balance, as_finite(date, "A date"))
    factors, levels = scaling() if is_traced((dynamics, date)) else now(scaling)
    if not is_traced(factors) and not all(np.isfinite(each).all() for each in factors.values()):
        raise InputError(
            "A group that has figures is empty at the start, so there is no telling who is in it. "
            "Give it an initial state of any size."
        )
    history: Any = model.history

    def scaled_history(t: Any, p: Values) -> dict[str, Any]:
        levels = dict(history(t, p) if takes_parameters(history) else history(t))
        return {name: level * factors.get(name, 1) for name, level in levels.items()}

    followed = rebuilt(model, system, history=history and scaled_history)
    if dynamics.initial is None:
        followed = followed.replace(initial=levels)
    origin = model.initial_source or "as given with the model"
    return with_initial_source(followed, f"{origin}; scaled to the given population")


def follow_population(model: Model, times: Any, people: Any, *, births: bool = True) -> Model:
    """The model with its population held to given figures, in total or by group.

    The initial state is scaled to the figures. From then on, wherever the model's own flows would
    miss them, its births rise or fall. What births cannot do, as in older age groups, is done by
    net migration, at one rate per head for everyone in the group.

    Args:
        times: the dates of the figures; mid-2020 is 2020.5. Growth is steady between them. Beyond
            them it fades by 4% a year or, if time is not in years, stops.
        people: a figure for each time, or a mapping from groups' names to those. A group that is
            left out is left alone.
        births: whether births may change. If not, migration does all.
    """
    _check_names(model)
    times = _checked_times(times)
    groups, table = _table(people, len(times))
    living = population_compartments(model)
    waiting = pipelines(model.system, model.values())
    in_years = model.time_unit == "year"
    headcount, growth = schedules_of(times, table, trend=in_years)
    cited: dict[str, Any] = {"source": Source.POPULATION}
    given = model.replace(
        parameters={
            GIVEN_POPULATION: Parameter(
                headcount, unit="people", bounds=RATE, description="people alive", **cited
            ),
            GIVEN_GROWTH: Parameter(
                growth, bounds=(-math.inf, math.inf), description="their growth", **cited
            ),
        }
    )
    system = _balanced(
        model.system,
        groups,
        tuple((name, np.shape(value)) for name, value in given.values().items()),
        living=living,
        movable=tuple(name for name in living if name not in waiting),
        births=_birth_flows(model, living) if births else (),
        recovery=1.0 if in_years or len(times) == 1 else 1 / float(np.median(np.diff(times))),
    )
    return _scaled(given, system, times[0] if model.start is None else model.start)


def with_population_held(model: Model, at: Any) -> Model:
    """A followed population stays at its size on the date `at`."""
    if model.system.constraint is None:
        return model
    p = model.system.constraint.at_rest(model.values(at))
    held = {
        name: dataclasses.replace(model.parameters[name], value=p[name])
        for name in (GIVEN_POPULATION, GIVEN_GROWTH)
    }
    return with_parameters(model, held)
