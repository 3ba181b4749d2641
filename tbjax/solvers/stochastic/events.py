"""A model's dated and triggered events, in whole people."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.values import Values
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.triggers import only, triggered
from tbjax.solvers.stochastic.process import PLACE, Process, Run, multinomial
from tbjax.solvers.stochastic.random_numbers import Stream, uniform
from tbjax.solvers.stochastic.transitions import Transitions, transitions_of

_ROUNDOFF = 1e-12


def _rounded(
    stream: Stream, transitions: Transitions, y: Values, people: dict[str, jax.Array]
) -> tuple[Stream, dict[str, jax.Array]]:
    """Each amount rounded up or down at random, so as to keep its mean, and the total from each
    source and from all (systematic sampling)."""

    def round_next(owed: jax.Array, amount: jax.Array) -> tuple[jax.Array, jax.Array]:
        whole = jnp.floor(amount)
        owed += amount - whole
        return owed - jnp.floor(owed), whole + jnp.floor(owed)

    stream, u = uniform(stream)
    present = jnp.append(transitions.system.flatten(y), jnp.inf)[transitions.sources]
    amounts = jnp.minimum(transitions.flatten(people), present)  # which only roundoff exceeds
    by_source = np.argsort(transitions.sources, kind="stable")
    _, whole = jax.lax.scan(round_next, u, amounts[by_source])
    return stream, transitions.unflatten(whole[np.argsort(by_source)])


def _after_event(process: Process, run: Run, t: Any, name: str, groups: Any) -> Run:
    """A share is each person's chance of moving. A number is that many people."""
    system, p = process.system, process.dynamics.parameters(t)
    people = jnp.where(groups, system.rates_and_transfers(t, run.y, p)[name], 0.0)

    leaving = -system.change_at_one_end({name: people}, target=None)
    is_overdrawn = leaving > (system.flatten(run.y) + _ROUNDOFF) * (1 + _ROUNDOFF)
    status = jnp.where(is_overdrawn.any(), Status.NOBODY_TO_MOVE, Status.OK)
    status = jnp.where(jnp.any(people < 0), Status.NEGATIVE_RATE, status)
    status = jnp.where(jnp.isfinite(people).all(), status, Status.NOT_FINITE)
    fault = jnp.where(status == Status.OK, 0, status + PLACE * process.culprits.index(name))

    draw = _rounded if system.events[name].share is None else multinomial
    means = {name: jnp.where(fault == 0, people, 0.0)}
    stream, moved = draw(run.stream, transitions_of(system, name), run.y, means)
    return process.moved(run._replace(stream=stream, fault=fault), moved)


def _after_events(process: Process, run: Run, t: Any, due: dict[str, Any]) -> Run:
    for name, groups in due.items():

        def happen(_: int, run: Run, name: str = name, groups: Any = groups) -> Run:
            return _after_event(process, run, t, name, groups)

        # A loop of one turn or none, since a `cond` would keep the run from being merged.
        run = jax.lax.fori_loop(0, (jnp.any(groups) & (run.fault == 0)).astype(int), happen, run)
    return run


def after_dated_event(process: Process, run: Run, t: Any, event: Any) -> Run:
    """The run once the event at that position among the model's has happened, if there is one."""
    events = enumerate(process.system.events.items())
    due = {name: event == position for position, (name, each) in events if each.dates}
    return _after_events(process, run, t, due)


def after_triggered_events(process: Process, run: Run, t: Any) -> Run:
    if run.watch is None:
        return run
    watch, run = triggered(
        run.watch,
        run,
        lambda run: process.conditions(t, run.y),
        lambda run, trigger: _after_events(process, run, t, only(process.dynamics, trigger)),
    )
    is_endless = watch.is_endless & (run.fault == 0)
    return run._replace(watch=watch, fault=jnp.where(is_endless, Status.ENDLESS_EVENTS, run.fault))
