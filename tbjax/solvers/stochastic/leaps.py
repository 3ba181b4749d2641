"""Tau-leaping: many events at once, at the rates of the leap's midpoint (Gillespie, 2001).

Those who leave an entry are a multinomial share of its people (Tian and Burrage, 2004), so it never
goes negative and no leap is drawn twice. A leap's length is settled before its numbers are drawn.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from tbjax.solvers.stochastic.events import after_triggered_events
from tbjax.solvers.stochastic.process import Process, Rates, Run, Segment, multinomial
from tbjax.solvers.stochastic.random_numbers import uniform

_UNNOTICED = 1e-6  # of an event, in one leap
_REACH = 3.0  # standard deviations of a leap, within which a threshold is near


def _length(process: Process, run: Run, segment: Segment, rates: Rates, tolerance: Any) -> Any:
    """A leap in which no entry is expected to gain or lose more than `tolerance` of its people."""
    dynamics, system = process.dynamics, process.system
    x = system.flatten(run.y)

    def ends(rates: Rates) -> tuple[jax.Array, jax.Array]:
        arriving = system.change_at_one_end(rates.flows, source=None)
        return arriving, -system.change_at_one_end(rates.flows, target=None)

    def turnover(rates: Rates) -> jax.Array:
        return jnp.abs(jnp.max(jnp.maximum(*ends(rates)) / jnp.maximum(x, 1.0)))

    def varies_too_much(step: Any) -> jax.Array:
        middle, end = (process.rates(segment.inside(run.t + s), run.y) for s in (step / 2, step))
        a, b, c = (ravel_pytree((each.flows, each.counts))[0] for each in (rates, middle, end))
        bends = step * jnp.abs(a - 2 * b + c) > step * tolerance**2 * jnp.abs(b) + _UNNOTICED
        return bends.any() | (step * turnover(end) > 2 * tolerance)

    def sides(step: Any, deviations: float) -> jax.Array:
        """Of each threshold, for a state so many standard deviations from the one expected."""
        arriving, leaving = ends(rates)
        change = step * (arriving - leaving) + deviations * jnp.sqrt(step * (arriving + leaving))
        y = system.unflatten(x + jnp.round(change))
        return jnp.sign(dynamics.gaps(segment.inside(run.t + step), y).gaps)

    def may_cross(step: Any) -> jax.Array:
        now = sides(0.0, 0.0)
        return jnp.any(jnp.abs(sides(step, -_REACH) - now) + jnp.abs(sides(step, _REACH) - now) > 0)

    usual = tolerance / turnover(rates)
    usual = jnp.minimum(jnp.minimum(usual, segment.longest), segment.t1 - run.t)

    def is_too_long(step: Any) -> jax.Array:
        found = jnp.asarray(False)
        if not process.is_steady:
            found |= varies_too_much(step)
        if dynamics.switches:  # a threshold is crossed in a leap far shorter than the usual
            found |= may_cross(step) & (step > tolerance * usual)
        return found & (step > segment.tick)

    return jax.lax.while_loop(is_too_long, lambda step: step / 2, usual)


def _leap(process: Process, run: Run, segment: Segment, tolerance: Any) -> Run:
    rates = process.rates(segment.inside(run.t), run.y)
    step = jnp.where(rates.is_sound, _length(process, run, segment, rates, tolerance), 0.0)

    # Flows may test for whole people, so the midpoint is rounded: at random, to keep its mean.
    stream, u = uniform(run.stream)
    slopes = process.system.change(rates.flows)
    midpoint = jax.tree.map(lambda x, slope: x + jnp.floor(step / 2 * slope + u), run.y, slopes)
    middle = process.rates(segment.inside(run.t + step / 2), midpoint)
    # It is only an estimate, which the run may never reach, so a fault there is not the model's.
    used = jax.tree.map(lambda a, b: jnp.where(middle.is_sound, a, b), middle, rates)

    means = {name: step * rate for name, rate in used.flows.items()}
    stream, people = multinomial(stream, process.transitions, run.y, means)
    run = run._replace(stream=stream).stepped(segment.after(run.t, step), rates)
    return process.moved(run.with_added(used.counts, step), people)


def cross_by_leaps(process: Process, run: Run, segment: Segment, tolerance: Any) -> Run:
    def advance(run: Run) -> Run:
        run = after_triggered_events(process, run, segment.inside(run.t))
        return _leap(process, run, segment, tolerance)

    return jax.lax.while_loop(segment.goes_on, advance, run)
