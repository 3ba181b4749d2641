"""A change of course: other values of some parameters, phased in from a date."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.core.groups.entries import entries_of
from tbjax.core.labels import by_name, without_labels
from tbjax.core.model import Model
from tbjax.core.strata import split_group
from tbjax.errors import InputError, unknown_name

BASELINE = "baseline"


@dataclass(frozen=True)
class Scenario:
    """From `start`, parameters move in a straight line over `scale_up` years, to the values in
    `parameters` or to their usual values times `factors`. At `stop` they go back at once.

    `by_year` is as `parameters`, with a value for each calendar year from that of `start`; the last
    one stays. A `label` says in words what those values stand for.
    """

    name: str
    _: KW_ONLY
    start: float
    parameters: Mapping[str, float] = field(default_factory=dict)
    factors: Mapping[str, float] = field(default_factory=dict)
    by_year: Mapping[str, Sequence[float]] = field(default_factory=dict)
    scale_up: float = 0.0
    stop: float | None = None
    label: str = ""

    def __post_init__(self) -> None:
        for name in ("parameters", "factors", "by_year"):
            vars(self)[name] = by_name(getattr(self, name), f"`{name}`")
        numbers = [self.start, self.scale_up, *self.parameters.values(), *self.factors.values()]
        as_finite(numbers, f"Each date and value of scenario {self.name!r}")
        for name, values in self.by_year.items():
            what = f"`by_year` of {name!r} in scenario {self.name!r}"
            without_labels(values, what)
            if as_finite(values, what).ndim != 1 or not len(values):
                raise InputError(f"{what} must be a list, with a value for each year.")
            if name in (*self.parameters, *self.factors):
                raise InputError(f"Scenario {self.name!r} changes {name!r} twice. Keep one.")
        if not (self.parameters or self.factors or self.by_year):
            raise InputError(f"Scenario {self.name!r} changes nothing. Give parameters or factors.")
        if both := self.parameters.keys() & self.factors.keys():
            raise InputError(f"Scenario {self.name!r} both sets and scales {min(both)!r}.")
        if self.scale_up < 0:
            raise InputError(f"The scale_up of scenario {self.name!r} cannot be negative.")
        if self.stop is not None and not self.start < self.stop < math.inf:
            raise InputError(
                f"Scenario {self.name!r} must stop after it starts, in {self.start:g}."
            )

    @property
    def turns(self) -> tuple[float, ...]:
        """The dates at which its parameters jump or bend."""
        return self.start, self.start + self.scale_up, *([] if self.stop is None else [self.stop])

    def describe(self) -> str:
        changes = [self.label] if self.label else [f"{name} by year" for name in self.by_year]
        changes += [f"{name} = {value:g}" for name, value in self.parameters.items()]
        changes += [f"{name} × {factor:g}" for name, factor in self.factors.items()]
        pace = f", reached over {self.scale_up:g} years" if self.scale_up else ""
        until = "" if self.stop is None else f" until {self.stop:g}"
        return f"{', '.join(changes)} from {self.start:g}{until}{pace}"


class Change(eqx.Module):
    """Towards `factor` times the usual value, plus the `offset` of each year."""

    start: Any
    scale_up: Any
    stop: Any
    factor: Any
    offset: Any

    def __call__(self, t: Any, usual: Any) -> jax.Array:
        share = jnp.clip((t - self.start) / jnp.maximum(self.scale_up, 1e-100), 0.0, 1.0)
        year = jnp.clip(jnp.floor(t - jnp.floor(self.start)).astype(int), 0, len(self.offset) - 1)
        offset = jnp.asarray(self.offset)[year] if len(self.offset) > 1 else self.offset[0]
        return usual + jnp.where(t < self.stop, share, 0.0) * ((self.factor - 1) * usual + offset)


def changes_of(model: Model, scenarios: Sequence[Scenario]) -> dict[str, dict[str, Change]]:
    """The changes of the baseline and of each scenario. Each has an entry for every parameter
    that any of them touches, so that they all share one compilation."""
    names = [BASELINE, *(scenario.name for scenario in scenarios)]
    if len(set(names)) < len(names):
        raise InputError(f"Each scenario needs a name of its own, other than {BASELINE!r}.")
    shapes = {}
    for key in (key for s in scenarios for key in (*s.parameters, *s.factors, *s.by_year)):
        name = split_group(key, model.strata)[0]
        if name not in model.parameters:
            raise unknown_name("parameter in a scenario:", name, model.parameters)
        if name in model.delays:
            raise InputError(f"A scenario cannot change the delay {name!r}.")
        if any(name == read for read, _ in model.past_reads):
            raise InputError(
                f"A scenario cannot change {name!r}, whose past the flows read. Give it a "
                "schedule, such as tb.Steps."
            )
        if any(name in (*event.dates, event.until) for event in model.events.values()):
            raise InputError(f"A scenario cannot change {name!r}, which is the date of an event.")
        shapes[name] = np.shape(model.values()[name])
    years = max((len(values) for s in scenarios for values in s.by_year.values()), default=1)

    def changes(timing: tuple[float, float, float], entries: dict[str, Any]) -> dict[str, Change]:
        start, scale_up, stop = (np.asarray(float(each)) for each in timing)
        found = {
            name: Change(start, scale_up, stop, np.ones(s), np.zeros((years, *s)))
            for name, s in shapes.items()
        }
        for key, (factor, offsets) in entries.items():
            name = split_group(key, model.strata)[0]
            where = entries_of(key, shapes[name], model.strata).where
            found[name].factor[where] = factor
            for year in range(years):
                found[name].offset[year, ...][where] = offsets[min(year, len(offsets) - 1)]
        return found

    return {BASELINE: changes((0, 0, 0), {})} | {
        s.name: changes(
            (s.start, s.scale_up, math.inf if s.stop is None else s.stop),
            {k: (0, [v]) for k, v in s.parameters.items()}
            | {k: (0, list(v)) for k, v in s.by_year.items()}
            | {k: (v, [0]) for k, v in s.factors.items()},
        )
        for s in scenarios
    }
