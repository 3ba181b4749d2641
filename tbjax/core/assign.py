"""Giving a model's parameters and initial state new values, and refusing wrong ones."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.schedules import Schedule
from tbjax.core.sources import Source
from tbjax.core.strata import Strata, split_group
from tbjax.core.system import System
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.xla.tracing import is_traced


def _array(value: Any, what: str, strata: Strata | None) -> Any:
    if isinstance(value, Mapping) and strata is not None:
        for group in value:
            strata.index(group)
        if missing := [group for group in strata.groups if group not in value]:
            raise InputError(f"{what} has no value for {', '.join(missing)}.")
        value = [value[group] for group in strata.groups]
    return as_finite(value, what)


def _fitted(value: Any, shape: tuple[int, ...], what: str, group: int | None, old: Any) -> Any:
    """`value` spread over `shape`, or set into one group of `old`."""
    xp: Any = jnp if is_traced((value, old)) else np
    if group is not None:
        if len(shape) != 1 or value.ndim:
            raise InputError(f"{what} does not hold one number for each group.")
        return xp.where(np.arange(shape[0]) == group, value, old)
    if value.shape not in ((), shape):
        wanted = f"have shape {shape}" if shape else "be one number"
        hint = "" if shape else " For many runs at once, use jax.vmap or tb.simulate_many."
        raise InputError(f"{what} must {wanted}, but has shape {value.shape}.{hint}")
    return value if value.shape == shape else xp.broadcast_to(value, shape)


def declare(given: Mapping[str, Any], strata: Strata | None) -> dict[str, Parameter]:
    declared = {}
    for name, entry in given.items():
        parameter = entry if isinstance(entry, Parameter) else Parameter(entry)
        if not callable(parameter.value):
            value = _array(parameter.value, f"Parameter {name!r}", strata)
            parameter = dataclasses.replace(parameter, value=value)
        declared[name] = parameter
    return declared


def parameters(
    current: Mapping[str, Parameter], changes: Mapping[str, Any], strata: Strata | None
) -> dict[str, Parameter]:
    result = dict(current)
    for key, entry in changes.items():
        name, group = split_group(key, strata)
        if name not in result:
            if not isinstance(entry, Parameter):
                raise unknown_name("parameter", name, result)
            result |= declare({name: entry}, strata)
            continue
        old = result[name]
        if not isinstance(entry, Parameter):
            entry = dataclasses.replace(old, value=entry, source=Source.USER, assumed=False)
        entry = declare({name: entry}, strata)[name]
        if group is not None and (callable(entry.value) or callable(old.value)):
            raise InputError(f"One group of {name!r} cannot be set apart where it varies in time.")
        if not (callable(entry.value) or callable(old.value)):
            value = _fitted(entry.value, old.value.shape, f"Parameter {name!r}", group, old.value)
            entry = dataclasses.replace(entry, value=value)
        result[name] = dataclasses.replace(entry, bounds=entry.bounds or old.bounds)
    return result


def constants(declared: Mapping[str, Parameter]) -> Values:
    named = {name: p.value for name, p in declared.items() if not callable(p.value)}
    return Values(named, "parameter")


def check(declared: Mapping[str, Parameter], delays: tuple[str, ...]) -> None:
    fixed = constants(declared)
    for name in delays:
        if name not in fixed or fixed[name].ndim:
            raise InputError(f"The delay {name!r} must be one number, constant in time.")
        Parameter(0, bounds=RATE, description="a delay").check(name, fixed[name])
    for name, parameter in declared.items():
        if isinstance(parameter.value, Schedule):
            for level in parameter.value.levels(fixed):
                parameter.check(name, level)
        elif name in fixed:
            parameter.check(name, parameter.value)


def declare_levels(given: Mapping[str, Any], strata: Strata | None) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("`initial` must give each compartment's level, as in {'S': 99, 'I': 1}.")
    return {name: _array(v, f"The initial level of {name!r}", strata) for name, v in given.items()}


def check_shapes(state: Mapping[str, Any], strata: Strata | None) -> None:
    for name, level in state.items():
        if level.shape not in ((), (len(strata),) if strata else ()):
            raise InputError(
                f"The initial level of {name!r} has shape {level.shape}. It must be one number "
                "or, with strata=tb.Strata(...), one for each group."
            )


def levels(
    current: Mapping[str, Any], changes: Mapping[str, Any], system: System
) -> dict[str, Any]:
    result = dict(current)
    for key, entry in changes.items():
        name, group = split_group(key, system.strata)
        if name not in system.shapes:
            raise unknown_name("compartment", name, system.shapes)
        what = f"The initial level of {name!r}"
        value = _array(entry, what, system.strata)
        result[name] = _fitted(value, system.shapes[name], what, group, result.get(name, np.nan))
    return result
