"""Whole runs: from node to node of the path that the differential equations would take."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tbjax.core.values import Values
from tbjax.runtime.record import record
from tbjax.solvers.jumps.breaks import moving_breaks
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.time_grid import Segments, TimeGrid
from tbjax.solvers.steppers.triggers import Watch
from tbjax.solvers.stochastic.events import after_dated_event
from tbjax.solvers.stochastic.exact import cross_exactly
from tbjax.solvers.stochastic.leaps import cross_by_leaps
from tbjax.solvers.stochastic.process import UNSOUND, Process, Run, Segment
from tbjax.solvers.stochastic.random_numbers import Stream
from tbjax.solvers.stochastic.transitions import is_whole
from tbjax.xla.speedups import merged

_FEWEST_STEPS = 256  # across a run, of leaps or of the quadrature of rates that vary


@record
class Experiment:
    """All that its runs share."""

    process: Process
    times: Any
    grid: TimeGrid
    key: jax.Array
    max_steps: Any
    tolerance: Any  # of a leap; None for the exact method
    step: Any  # the longest leap; infinite unless one is given


class Outcome(NamedTuple):
    levels: Values  # at each time
    flows: dict[str, jax.Array]  # in each interval
    eliminated: jax.Array
    steps: jax.Array
    fault: jax.Array
    stopped: jax.Array  # the time of the fault


def _first(experiment: Experiment) -> Run:
    """The start of every run, with no stream yet."""
    process, start, times = experiment.process, experiment.grid.nodes[0], experiment.times
    system = process.system
    x = system.flatten(process.dynamics.initial_state(start))
    # Traced values cannot be refused, so they fail here.
    is_ordered = (times[0] >= start) & jnp.all(jnp.diff(times) >= 0)
    fault = jnp.where(is_whole(x).all(), Status.OK, Status.NOT_WHOLE)
    y = system.unflatten(jnp.abs(jnp.round(x)))
    return Run(
        t=jnp.asarray(start, dtype=float),
        y=y,
        stream=None,  # type: ignore[arg-type]
        tallies={name: jnp.zeros(system.flows[name].rate) for name in process.flows},
        eliminated=jnp.asarray(jnp.inf, dtype=float),
        watch=Watch.at_start(process.dynamics, start, y) if system.triggers else None,
        steps=jnp.zeros((), dtype=int),
        fault=jnp.where(is_ordered, fault, Status.NOT_FINITE).astype(int),
    )


def _cross(experiment: Experiment, run: Run, segment: Segment, event: Any) -> Run:
    process = experiment.process
    run = after_dated_event(process, run, segment.t0, event)
    if experiment.tolerance is None:
        run = cross_exactly(process, run, segment)
    else:
        run = cross_by_leaps(process, run, segment, experiment.tolerance)
    is_cut_short = (run.t < segment.t1) & (run.fault == 0)
    return run._replace(fault=jnp.where(is_cut_short, Status.TOO_MANY_STEPS, run.fault))


def _one_run(experiment: Experiment, path: Segments, first: Run) -> Outcome:
    process, nodes = experiment.process, path.nodes
    longest = jnp.minimum((nodes[-1] - nodes[0]) / _FEWEST_STEPS, experiment.step)
    max_steps = experiment.max_steps + len(nodes)

    def cross(run: Run, item: Any) -> tuple[Run, Any]:
        t0, t1, reset, event = item
        run = run._replace(tallies={n: jnp.where(reset, 0.0, x) for n, x in run.tallies.items()})
        segment = Segment(t0, t1, process.dynamics.tick, longest, max_steps)
        run = _cross(experiment, run, segment, event)
        return run, (run.y, run.tallies)

    last, (levels, flows) = jax.lax.scan(cross, first, (nodes[:-1], nodes[1:], *path[2:]))
    # A run stops where it finds a fault, so that is in the segment which its time opens.
    diagnosis = process.diagnosis(last.t + process.dynamics.tick / 4, last.y)
    was_never_infected = jnp.isinf(last.eliminated) & ~process.has_infection(last.y)
    return Outcome(
        levels=jax.tree.map(
            lambda a, b: jnp.concatenate([a[None], b])[path.saved], first.y, levels
        ),
        flows={name: each[path.saved[1:] - 1] for name, each in flows.items()},
        eliminated=jnp.where(was_never_infected, first.t, last.eliminated),
        steps=last.steps,
        fault=jnp.where(last.fault == UNSOUND, diagnosis, last.fault),
        stopped=last.t,
    )


def run_numbered(experiment: Experiment, numbers: jax.Array) -> Outcome:
    """The runs with these numbers, each of which has its own stream.

    On a CPU they go in turn, since in a vector every run would wait for the longest. Once one has
    failed the rest are skipped and have its fault. So is a number that repeats, which is padding.
    """
    dynamics, grid = experiment.process.dynamics, experiment.grid
    start, end = grid.nodes[0], grid.nodes[-1]
    path = grid.path(moving_breaks(dynamics, start, end), firings(dynamics, start, end))
    first = _first(experiment)
    streams = jax.vmap(lambda n: Stream.seeded(jax.random.fold_in(experiment.key, n)))(numbers)
    if jax.default_backend() != "cpu":
        return jax.vmap(lambda s: _one_run(experiment, path, first._replace(stream=s)))(streams)

    def run_next(fault: jax.Array, item: tuple[Stream, Any]) -> tuple[jax.Array, Outcome]:
        stream, is_padding = item
        skip = jnp.where(is_padding, Status.TOO_MANY_STEPS, fault)
        outcome = _one_run(experiment, path, first._replace(stream=stream, fault=skip))
        fault = jnp.where(is_padding, fault, outcome.fault)
        return fault, outcome._replace(fault=fault)

    def run_all() -> Outcome:
        is_padding = jnp.append(False, numbers[1:] == numbers[:-1])
        return jax.lax.scan(run_next, first.fault, (streams, is_padding))[1]

    # As one kernel, a large system takes minutes to compile.
    return run_all() if dynamics.system.is_large else merged(run_all)
