"""Whether a model's rates really repeat."""

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import freeze
from tbjax.core.equations.dependence import counters
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.events import Date, Event

_LATER_PERIODS = np.r_[1:65, 128, 256, 512, 1024]
_SAME_RATE = 1e-6  # of a flow's peak, for each period passed, as a rounded period drifts
_ROUNDOFF = 1e-12  # of the largest flow: all that there is of one whose terms cancel
_SHORTEST = 1e-6  # of the period: in a shorter step, roundoff may cross the jump at its end


def _lapse(event: Event, dynamics: Dynamics, start: jax.Array, period: jax.Array) -> jax.Array:
    """A date from `start` on that breaks the event's pattern, or infinity."""

    def known(date: Date) -> jax.Array:
        return jnp.asarray(dynamics.constants[date] if isinstance(date, str) else date, dtype=float)

    dates = jnp.stack([known(date) for date in event.dates])
    if event.every is None:
        return jnp.where(dates >= start, dates, jnp.inf).min()
    if event.until is not None:
        return jnp.where(known(event.until) >= start, known(event.until), jnp.inf)
    repeats = period / event.every
    fits = jnp.abs(repeats - jnp.round(repeats)) <= _SAME_RATE * repeats
    has_begun = dates[0] < start + event.every * (1 - _SHORTEST)
    return jnp.where(fits & has_begun, jnp.inf, jnp.maximum(dates[0], start))


def first_departure(
    infected: tuple[str, ...], dynamics: Dynamics, nodes: jax.Array, state: jax.Array
) -> jax.Array:
    """The first time found at which a flow differs from what it was in the period that `nodes`
    span, or infinity. Imported infection and mere counts play no part in R0, and may differ."""
    system = dynamics.system
    period = nodes[-1] - nodes[0]
    middles = (nodes[:-1] + nodes[1:]) / 2
    tried = jnp.diff(nodes) > _SHORTEST * period
    # Uneven levels, so that no flow is zero by chance.
    crowd = jnp.where(state.sum() > 0, state.mean(), 1.0) * np.linspace(0.5, 1.5, len(state))
    outside = {None, *counters(system, dynamics.parameters(nodes[0]))}

    events = {
        name: event
        for name, event in system.events.items()
        if event.source in infected or event.target not in infected
    }

    def rates(t: jax.Array) -> jax.Array:
        autonomous = freeze(dynamics, infected, t)
        moved = system.rates_and_transfers(t, system.unflatten(crowd), autonomous.p)
        named = autonomous.rates(crowd) | {name: moved[name] for name in events}
        ends = {name: {system.flows[name].source, system.flows[name].target} for name in named}
        return jnp.hstack([rate.ravel() for name, rate in named.items() if ends[name] - outside])

    first = jax.vmap(rates)(middles)
    peaks = jnp.abs(first).max(axis=0)

    def departure(count: jax.Array) -> jax.Array:
        times = middles + count * period
        allowed = _SAME_RATE * count * peaks + _ROUNDOFF * peaks.max()
        differs = jnp.abs(jax.vmap(rates)(times) - first) > allowed
        return jnp.where(tried & differs.any(axis=1), times, jnp.inf).min()

    lapses = [_lapse(event, dynamics, nodes[0], period) for event in events.values()]
    return jnp.hstack([jax.lax.map(departure, _LATER_PERIODS), *lapses]).min()
