"""A model as a Markov jump process, and how far one run of it has come."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.counts import is_count
from tbjax.core.equations.dynamics import CONDITIONS, Dynamics
from tbjax.core.equations.system import System
from tbjax.core.groups.regrouping import at_origin
from tbjax.core.schedules import Steps
from tbjax.core.values import Values
from tbjax.runtime.record import record, static
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.time_grid import inside
from tbjax.solvers.steppers.triggers import Watch, holding
from tbjax.solvers.stochastic.random_numbers import COUNTLESS, Stream, binomial
from tbjax.solvers.stochastic.transitions import Transitions, transitions_of
from tbjax.xla.speedups import merged

# A fault is one number: its status, plus this times the place of the culprit among `culprits`.
PLACE = 16
UNSOUND = -1  # stands for the fault of a rate until that is diagnosed, outside the loop of events
_ROUNDOFF, _NOTHING = 1e-14, 1e-30  # a rate below this share of all, or below this, is zero


class Run(NamedTuple):
    t: jax.Array
    y: Values
    stream: Stream
    tallies: dict[str, jax.Array]  # of each flow, event and count that is wanted, in this interval
    eliminated: jax.Array  # when the infected first fell to zero; infinite until then
    watch: Watch | None
    steps: jax.Array
    fault: jax.Array  # zero while there is none

    def with_added(self, amounts: Mapping[str, Any], factor: Any = 1.0) -> "Run":
        more = {n: sum_ + factor * amounts[n] for n, sum_ in self.tallies.items() if n in amounts}
        return self._replace(tallies=self.tallies | more)

    def checked(self, rates: "Rates") -> "Run":
        fault = jnp.where(rates.is_sound | (self.fault != 0), self.fault, UNSOUND)
        return self._replace(fault=fault)

    def stepped(self, t: Any, rates: "Rates") -> "Run":
        """The run one step on, at `t`. With a fault it stays where that was found."""
        run = self.checked(rates)
        return run._replace(t=jnp.where(run.fault == 0, t, run.t), steps=run.steps + 1)


class Rates(NamedTuple):
    flows: dict[str, jax.Array]
    total: jax.Array
    counts: dict[str, jax.Array]
    is_sound: jax.Array  # whether each can be the rate of an event


class Segment(NamedTuple):
    """The time between two nodes, within which no schedule jumps and no event is dated."""

    t0: Any
    t1: Any
    tick: Any
    longest: Any  # step, so that a brief change in time is not passed over
    max_steps: Any  # of the whole run

    def inside(self, t: Any) -> jax.Array:
        return inside(t, self.t0, self.t1, self.tick)

    def goes_on(self, run: Run) -> jax.Array:
        return (run.t < self.t1) & (run.fault == 0) & (run.steps < self.max_steps)

    def after(self, t: Any, step: Any) -> jax.Array:
        return jnp.where(step < self.t1 - t, t + step, self.t1)


@record
class Process:
    dynamics: Dynamics
    flows: tuple[str, ...] = static()  # those to count
    infected: tuple[str, ...] = static()

    @property
    def system(self) -> System:
        return self.dynamics.system

    @property
    def transitions(self) -> Transitions:
        return transitions_of(self.system)

    @property
    def culprits(self) -> list[str]:
        return [*self.transitions.labels, *self.system.events]

    @property
    def is_steady(self) -> bool:
        """Whether nothing changes with time within a segment."""
        dynamics = self.dynamics
        if self.system.triggers:
            program = dynamics.traced(CONDITIONS).program
            if 0 in program.ancestry(program.outputs)[1]:
                return False
        only_steps = all(type(schedule) is Steps for schedule in dynamics.schedules.values())
        return only_steps and not self.system.uses_time

    def _declared(self, t: Any, y: Values) -> dict[str, jax.Array]:
        return self.dynamics.rates(t, y, self.dynamics.parameters(t))

    def _usable(self, name: str, rate: jax.Array, y: Values) -> tuple[jax.Array, jax.Array]:
        """The part of a rate that can be an event's, and the size of the rest."""
        flow = self.system.flows[name]
        usable = jnp.where(rate > 0, rate, 0.0)
        if flow.source is None:
            return usable, usable - rate
        # Nobody leaves an empty source, and there a rate of 0/0 is no fault.
        is_empty = at_origin(flow, y[flow.source], self.system.strata) == 0
        return usable, jnp.where(is_empty & ~(rate < 0), usable, usable - rate)

    def rates(self, t: Any, y: Values) -> Rates:
        declared = self._declared(t, y)
        parts = {name: self._usable(name, declared[name], y) for name in self.transitions.names}
        flows = {name: usable for name, (usable, _) in parts.items()}
        total, rest = (sum((jnp.sum(x[i]) for x in parts.values()), jnp.zeros(())) for i in (0, 1))
        counts = {name: declared[name] for name in self.flows if is_count(self.system.flows[name])}
        return Rates(flows, total, counts, rest < _ROUNDOFF * total + _NOTHING)

    def diagnosis(self, t: Any, y: Values) -> jax.Array:
        """The fault of rates that are not sound."""
        declared, names = self._declared(t, y), self.transitions.names
        rates = self.transitions.flatten(declared)
        rest = self.transitions.flatten({n: self._usable(n, declared[n], y)[1] for n in names})
        rest = jnp.where(jnp.isnan(rest), jnp.inf, rest)
        status = jnp.where(rates < 0, Status.NEGATIVE_RATE, Status.NOBODY_TO_MOVE)
        status = jnp.where(jnp.isfinite(rates), status, Status.NOT_FINITE)
        faults = status + PLACE * np.arange(len(rates))
        return jnp.where(rest == rest.max(initial=0), faults, 0).max(initial=Status.NOT_FINITE)

    def conditions(self, t: Any, y: Values) -> jax.Array:
        return holding(self.dynamics, t, y)

    def has_infection(self, y: Values) -> jax.Array:
        return sum((jnp.sum(y[name]) for name in self.infected), jnp.zeros(())) > 0

    def moved(self, run: Run, people: Mapping[str, jax.Array]) -> Run:
        """The run once so many `people` have taken each of some flows or events."""
        y = jax.tree.map(jnp.add, run.y, self.system.change(people))
        is_first = self.has_infection(run.y) & ~self.has_infection(y) & (run.eliminated == jnp.inf)
        eliminated = jnp.where(is_first, run.t, run.eliminated)
        return run.with_added(people)._replace(y=y, eliminated=eliminated)


def multinomial(
    stream: Stream, transitions: Transitions, y: Values, means: Mapping[str, jax.Array]
) -> tuple[Stream, dict[str, jax.Array]]:
    """How many people take each transition, if each person takes at most one and those are the
    `means`. So no entry gives more than it holds. Arrivals from outside are Poisson's."""

    def draw(carry: tuple[Any, ...], item: tuple[Any, Any]) -> tuple[Any, jax.Array]:
        (stream, left, expected), (source, mean) = carry, item
        people, room = (jax.lax.dynamic_index_in_dim(v, source, 0, False) for v in (left, expected))
        chance = jnp.where(mean > 0, jnp.where(mean < room, mean / room, 1.0), 0.0)
        stream, taken = binomial(stream, people, chance)
        left = jax.lax.dynamic_update_index_in_dim(left, people - taken, source, 0)
        expected = jax.lax.dynamic_update_index_in_dim(expected, room - mean, source, 0)
        return (stream, left, expected), taken

    everyone = jnp.append(transitions.system.flatten(y), COUNTLESS)
    first = stream, everyone, everyone
    items = transitions.sources, transitions.flatten(means)
    (stream, *_), taken = merged(lambda: jax.lax.scan(draw, first, items))
    return stream, transitions.unflatten(taken)
