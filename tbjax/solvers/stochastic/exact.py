"""Gillespie's direct method (1977): one event at a time.

The next event comes when the integral of the total rate reaches an exponential number. Where the
rates vary in time, that integral is taken by quadrature and inverted by Newton's method.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.solvers.stochastic.events import after_triggered_events
from tbjax.solvers.stochastic.process import Process, Rates, Run, Segment
from tbjax.solvers.stochastic.random_numbers import uniform
from tbjax.solvers.stochastic.transitions import Transitions

_TOLERANCE = 1e-8  # of the integral, in events
_SHORTEST = 1e-10  # of a segment: a step so short crosses whatever is in its way

# Lobatto's rule of five points on [0, 1]. Its gap from Simpson's rule bounds its error.
_NODES = (1 + np.sqrt(3 / 7) * np.array([-np.sqrt(7 / 3), -1, 0, 1, np.sqrt(7 / 3)])) / 2
_LOBATTO = np.array([9, 49, 64, 49, 9]) / 180
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6


def _wait_at_steady_rates(
    process: Process, run: Run, segment: Segment, hazard: Any
) -> tuple[Run, Rates]:
    """The run at its next event or the segment's end, and the rates among which to choose."""
    rates = process.rates((segment.t0 + segment.t1) / 2, run.y)
    left = segment.t1 - run.t
    is_due = hazard < rates.total * left
    wait = jnp.where(is_due, hazard / rates.total, left)
    t = jnp.where(is_due, run.t + wait, segment.t1)
    return run.with_added(rates.counts, wait).stepped(t, rates), rates


def _integral(values: jax.Array, step: Any) -> tuple[jax.Array, jax.Array]:
    """From values at the nodes, along the first axis: their integral, and a bound on its error."""
    fine, coarse = (sum(map(jnp.multiply, rule, values)) for rule in (_LOBATTO, _SIMPSON))
    return step * fine, step * jnp.abs(fine - coarse)


class _Quadrature(NamedTuple):
    run: Run
    rates: Rates  # at the run's time
    hazard: jax.Array  # that is still to accrue
    longest: jax.Array  # step to try next
    has_turned: jax.Array  # whether an event's condition has changed with time


def _wait_at_varying_rates(
    process: Process, run: Run, segment: Segment, hazard: Any
) -> tuple[Run, Rates]:
    """The same. A condition that turns with time cuts the wait short, and then no event is due."""
    shortest = jnp.maximum(_SHORTEST * (segment.t1 - segment.t0), segment.tick)

    def rates_at(t: Any) -> Rates:
        return process.rates(segment.inside(t), run.y)

    def advance(at: _Quadrature) -> _Quadrature:
        t = at.run.t
        step = jnp.minimum(jnp.minimum(at.longest, segment.t1 - t), at.hazard / at.rates.total)
        ahead = jax.vmap(rates_at)(t + step * _NODES[1:])
        values = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), at.rates, ahead)
        hazard, error = _integral(values.total, step)
        must_halve = (error > _TOLERANCE) | ~ahead.is_sound.all()
        counted = {}
        for name, count in values.counts.items():
            counted[name], error = _integral(count, step)
            must_halve |= jnp.any(error > _TOLERANCE * segment.longest * jnp.abs(count).max(axis=0))

        end, has_turned = segment.after(t, step), jnp.asarray(False)
        if run.watch is not None:
            has_turned = jnp.any(process.conditions(segment.inside(end), run.y) != run.watch.held)
        must_halve |= has_turned
        overshoots = hazard > at.hazard + _TOLERANCE
        rates = jax.tree.map(lambda each: each[-1], ahead)
        accepted = _Quadrature(
            at.run.with_added(counted)._replace(t=end).checked(rates),
            rates,
            at.hazard - hazard,
            jnp.minimum(2 * at.longest, segment.longest),
            has_turned,
        )
        shorter = step * jnp.where(must_halve, 0.5, at.hazard / hazard)
        rejected = at._replace(longest=jnp.maximum(shorter, shortest))
        is_taken = ~(must_halve | overshoots) | (step <= shortest)
        then = jax.tree.map(lambda a, b: jnp.where(is_taken, a, b), accepted, rejected)
        return then._replace(run=then.run._replace(steps=at.run.steps + 1))

    def goes_on(at: _Quadrature) -> jax.Array:
        return (at.hazard > _TOLERANCE) & ~at.has_turned & segment.goes_on(at.run)

    rates = rates_at(run.t)
    first = _Quadrature(run.checked(rates), rates, hazard, segment.longest, jnp.asarray(False))
    last = jax.lax.while_loop(goes_on, advance, first)
    is_due = last.hazard <= _TOLERANCE
    return last.run, jax.tree.map(lambda rate: rate * is_due, last.rates)


def _chosen(transitions: Transitions, rates: Rates, threshold: jax.Array) -> dict[str, jax.Array]:
    """One person for the first transition at which the running sum of the rates passes `threshold`,
    and nobody for the others."""

    def add(total: Any, rate: jax.Array) -> tuple[Any, jax.Array]:
        return total + rate, jnp.where((total <= threshold) & (threshold < total + rate), 1.0, 0.0)

    if transitions.system.strata is not None:
        _, people = jax.lax.scan(add, jnp.zeros(()), transitions.flatten(rates.flows))
        return transitions.unflatten(people)
    total, chosen = 0.0, {}
    for name in transitions.names:  # scalars are several times quicker than short arrays
        total, chosen[name] = add(total, rates.flows[name])
    return chosen


def cross_exactly(process: Process, run: Run, segment: Segment) -> Run:
    """The run at the end of a segment. The wait for an event has no memory, so one that would end
    beyond that is simply dropped."""
    wait = _wait_at_steady_rates if process.is_steady else _wait_at_varying_rates

    # Each turn opens with the event that the last one chose. The next rates then need not wait to
    # learn whether that event was due, which spares a small model a fifth of its time.
    def advance(carry: tuple[Run, Any]) -> tuple[Run, Any]:
        run = process.moved(*carry)
        run = after_triggered_events(process, run, segment.inside(run.t))
        stream, first = uniform(run.stream)
        stream, second = uniform(stream)
        run, rates = wait(process, run._replace(stream=stream), segment, -jnp.log(first))
        return run, _chosen(process.transitions, rates, second * rates.total)

    nobody = process.transitions.unflatten(jnp.zeros(len(process.transitions.sources)))
    return jax.lax.while_loop(lambda carry: segment.goes_on(carry[0]), advance, (run, nobody))[0]
