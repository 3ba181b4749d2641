"""When a model's dated events happen within a run.

An event happens a few roundoffs after its date. So a level saved on that date is the one before it,
it is counted in the interval that the date opens, and it sees any schedule that changes then.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.events import Date, Event, check_named_dates
from tbjax.errors import InputError
from tbjax.solvers.steppers.time_grid import NO_EVENT, Firings
from tbjax.xla.tracing import is_traced

_MOST_REPEATS = 100_000


def most_repeats(dynamics: Dynamics, t0: Any, t1: Any) -> tuple[int, ...]:
    """For each event, how often a date of its can come round from `t0` to `t1`."""
    check_named_dates(dynamics.system.events, dynamics.constants)
    counts = []
    for name, event in dynamics.system.events.items():
        if event.every is not None and is_traced((t0, t1)):
            raise InputError(f"Event {name!r} repeats, so `times` and `start` cannot be traced.")
        count = 1 if event.every is None else math.floor((t1 - t0) / event.every) + 2
        if count > _MOST_REPEATS:
            raise InputError(f"Event {name!r} would repeat {count:,} times. Make it a flow.")
        counts.append(count)
    return tuple(counts)


def _dates(event: Event, repeats: int, dynamics: Dynamics, t0: Any, xp: Any) -> tuple[Any, Any]:
    """The event's dates, and which of them are due."""

    def known(date: Date) -> Any:
        return dynamics.constants[date] if isinstance(date, str) else float(date)

    dates = xp.stack([known(date) for date in event.dates])
    if event.every is not None:
        passed = xp.maximum(xp.floor((t0 - dates) / event.every), 0)
        dates = dates + event.every * (passed + np.arange(repeats))
    last = np.inf if event.until is None else known(event.until)
    return dates, dates <= last + dynamics.tick


def firings(dynamics: Dynamics, t0: Any, t1: Any) -> Firings | None:
    """The events of a run from `t0` to `t1`; None if none of the model's has a date."""
    if not any(event.dates for event in dynamics.system.events.values()):
        return None
    xp: Any = jnp if is_traced((dynamics, t0, t1)) else np
    lag = (1 + len(dynamics.moving)) * dynamics.tick
    times, events = [], []
    for index, event in enumerate(dynamics.system.events.values()):
        if not event.dates:
            continue
        dates, due = _dates(event, dynamics.repeats[index], dynamics, t0, xp)
        moments = dates + lag
        times.append(moments)
        events.append(xp.where(due & (moments >= t0) & (moments < t1), index, NO_EVENT))
    return Firings(xp.concatenate(times), xp.concatenate(events))


def known_dates(dynamics: Dynamics, t0: Any, t1: Any) -> list[np.ndarray]:
    """The dates of the events that hang on no traced value."""
    found = []
    for event, repeats in zip(dynamics.system.events.values(), dynamics.repeats, strict=True):
        named = [dynamics.constants[d] for d in (*event.dates, event.until) if isinstance(d, str)]
        if event.dates and not is_traced((named, t0, t1)):
            dates, due = _dates(event, repeats, dynamics, t0, np)
            found.append(dates[due])
    return found
