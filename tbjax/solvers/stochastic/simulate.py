"""Running a model in whole people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import array_module, as_finite, whole_number
from tbjax.core.model import Model
from tbjax.core.solver_choice import AUTO
from tbjax.core.values import Values
from tbjax.errors import ComputationError, InputError, TbjaxError, unknown_name
from tbjax.runtime.chunks import in_chunks
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.status import Status
from tbjax.solvers.stochastic.process import PLACE, Process
from tbjax.solvers.stochastic.result import StochasticRuns
from tbjax.solvers.stochastic.runs import Experiment, Outcome, run_numbered
from tbjax.solvers.stochastic.transitions import is_whole, require_transitions, require_whole
from tbjax.xla.quick_jit import QuickJit, nestable_jit
from tbjax.xla.tracing import is_traced, now

EXACT, LEAP = "exact", "leap"
MAX_EVENTS, MAX_LEAPS = 10_000_000, 1_000_000  # of one run
_MAX_RATES = 500_000_000  # events times transitions, so that a large model is refused as soon
TOLERANCE = 0.02
_LOOSEST = 0.25  # beyond this, a leap could be asked for more people than there are
_MOST_NUMBERS = 10**9  # in a result
_FEW, _MANY = 8, 256  # runs in a chunk. Few runs may each be long, and should share the cores too.


def simulate_stochastic(
    model: Model,
    times: Any,
    *,
    runs: int = 100,
    seed: Any = 0,
    method: str = EXACT,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    start: float | None = None,
    flows: Sequence[str] | None = None,
    infected: Sequence[str] | None = None,
    tolerance: float | None = None,
    step: float | None = None,
    max_steps: int | None = None,
) -> StochasticRuns:
    """Random runs in whole people, in which each flow's rate is that of an event that moves one.

    `result["I"]` has the shape (runs, times). A model that cannot be read so is refused. A fault
    that hangs on traced values cannot be raised, so all runs then give NaN and its `status`.

    Args:
        seed: a whole number or a JAX key. A run is the same however many others there are.
        method: "exact" is Gillespie's, one event at a time. "leap" draws many at once, at a cost
            that hardly grows with the population.
        parameters, initial, preset, start, flows: as in `simulate`.
        infected: the compartments whose emptying is elimination; by default the model's.
        tolerance: the share of a compartment that may come or go in a leap; by default 0.02.
        step: the longest leap.
        max_steps: of one run; by default ten million events, or a million leaps. A model of over 50
            transitions is allowed fewer events, in proportion.
    """
    if method not in (EXACT, LEAP):
        raise unknown_name("method", method, (EXACT, LEAP))
    runs = whole_number("runs", runs, 1)
    model = model.replace(preset=preset, parameters=parameters, initial=initial, start=start)
    require_transitions(model)
    ivp = InitialValueProblem.prepare(model.replace(solver=AUTO), times, flows=flows)
    check_values(model, ivp.dynamics, ivp.grid.nodes[0], ivp.times[-1])
    _require_whole_people(ivp)
    _require_room(ivp, runs)
    process = Process(ivp.dynamics, ivp.flows, _infected(model, infected))
    limits = (
        np.asarray(_max_steps(process, method, max_steps)),
        *_leap_limits(method, tolerance, step),
    )
    experiment = Experiment(process, ivp.times, ivp.grid, _key(seed), *limits)
    if is_traced(experiment):
        return _result(ivp, process, _run_traced(experiment, runs), method)
    return _result(ivp, process, now(lambda: _run_known(model, experiment, runs)), method)


def _key(seed: Any) -> jax.Array:
    dtype, shape = getattr(seed, "dtype", None), getattr(seed, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return seed
    if dtype == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(seed)
    if not (isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, int) and shape == ()):
        seed = whole_number("seed", seed, 0)
    return jax.random.key(seed) if is_traced(seed) else now(lambda: jax.random.key(seed))


def _infected(model: Model, given: Sequence[str] | None) -> tuple[str, ...]:
    names = model.infected if given is None else (given,) if isinstance(given, str) else given
    for name in names:
        if name not in model.compartments:
            raise unknown_name("infected compartment", name, model.compartments)
    return tuple(names)


def _max_steps(process: Process, method: str, given: int | None) -> int:
    if given is not None:
        return whole_number("max_steps", given, 1)
    if method == LEAP:
        return MAX_LEAPS
    return min(MAX_EVENTS, _MAX_RATES // max(len(process.transitions.sources), 1))


def _leap_limits(method: str, tolerance: Any, step: Any) -> tuple[Any, Any]:
    if method == EXACT:
        if tolerance is not None or step is not None:
            raise InputError("`tolerance` and `step` limit a leap, so they need method='leap'.")
        return None, np.asarray(np.inf)
    tolerance = as_finite(TOLERANCE if tolerance is None else tolerance, "`tolerance`")
    step = np.asarray(np.inf) if step is None else as_finite(step, "`step`")
    for name, value, most in (("tolerance", tolerance, _LOOSEST), ("step", step, np.inf)):
        if is_traced(value) or value.ndim or not 0 < value <= most:
            limit = f" of at most {most:g}" if np.isfinite(most) else ""
            raise InputError(f"`{name}` must be one known, positive number{limit}, not {value}.")
    return tolerance, step


@nestable_jit
def _initial_state(ivp: InitialValueProblem) -> jax.Array:
    return ivp.dynamics.system.flatten(ivp.dynamics.initial_state(ivp.grid.nodes[0]))


def _require_whole_people(ivp: InitialValueProblem) -> None:
    dynamics = ivp.dynamics
    if not is_traced(ivp):
        require_whole(dynamics.system, now(lambda: _initial_state(ivp)))
    for name, event in dynamics.system.events.items():
        number = event.number
        number = dict(dynamics.constants).get(number) if isinstance(number, str) else number
        if number is None or callable(number) or is_traced(number):
            continue
        if not is_whole(np.asarray(number, dtype=float)).all():
            raise InputError(f"Event {name!r} must move whole people, not {number}.")


def _require_room(ivp: InitialValueProblem, runs: int) -> None:
    system = ivp.dynamics.system
    width = len(system.owners) + sum(math.prod(system.flows[name].rate) for name in ivp.flows)
    if (numbers := runs * len(ivp.times) * width) > _MOST_NUMBERS:
        raise InputError(
            f"These runs would hold {numbers:,} numbers, and the limit is {_MOST_NUMBERS:,}. Ask "
            "for fewer `times` or `flows`, or make the runs in parts, each with its own seed."
        )


_run_chunk = QuickJit(run_numbered)


def _run_known(model: Model, experiment: Experiment, runs: int) -> Outcome:
    """In chunks, on every core. The first fault ends them all."""
    run = _run_chunk.given(experiment)

    def checked(numbers: np.ndarray) -> Outcome:
        outcome = jax.device_get(run(numbers))
        for failed in np.flatnonzero(outcome.fault):
            raise _error(model, experiment, int(outcome.fault[failed]), outcome.stopped[failed])
        return outcome

    size = _FEW if runs < 4 * _MANY else _MANY
    return in_chunks(checked, np.arange(runs), size, size)


def _error(model: Model, experiment: Experiment, fault: int, t: float) -> TbjaxError:
    status, place = Status(fault % PLACE), fault // PLACE
    run = f"A stochastic run of {model.name!r}"
    if status == Status.TOO_MANY_STEPS:
        cure = "Use method='leap', whose cost hardly grows with the population"
        if experiment.tolerance is not None:
            cure = "A rate is very fast beside the length of the run. Raise `tolerance` or `step`"
        return InputError(
            f"{run} had only reached time {t:.6g} at the limit of {int(experiment.max_steps):,} "
            f"steps. {cure}, or raise `max_steps`."
        )
    if status == Status.ENDLESS_EVENTS:
        return ComputationError(f"{run} failed at time {t:.6g}. {status.advice}")
    kind = ComputationError if status == Status.NOT_FINITE else InputError
    culprit = experiment.process.culprits[place]
    return kind(f"{run} stopped at time {t:.6g}, because of {culprit!r}. {status.advice}")


@eqx.filter_custom_jvp
def _run_traced(experiment: Experiment, runs: int) -> Outcome:
    """If one run fails all do, since those that are left would be a biased sample."""
    outcome = eqx.filter_jit(run_numbered)(experiment, jnp.arange(runs))
    fault = outcome.fault[jnp.argmax(outcome.fault != 0)]
    spoilt = jax.tree.map(lambda each: jnp.where(fault == 0, each, jnp.nan), outcome)
    return spoilt._replace(steps=outcome.steps, fault=jnp.full(runs, fault))


@_run_traced.def_jvp
def _refuse_derivatives(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "Stochastic runs are in whole people, so they have no derivatives. Differentiate "
        "tb.simulate or tb.extinction_probability."
    )


def _result(
    ivp: InitialValueProblem, process: Process, outcome: Outcome, method: str
) -> StochasticRuns:
    system, xp = process.system, array_module(outcome)
    runs = len(outcome.fault)
    return StochasticRuns(
        times=xp.broadcast_to(ivp.times, (runs, len(ivp.times))),
        states=outcome.levels,
        flows=Values({name: outcome.flows[name] for name in ivp.flows}, "flow"),
        status=outcome.fault % PLACE,
        steps=outcome.steps,
        error=xp.zeros(runs),
        solver=method,
        outputs=ivp.outputs,
        strata=system.strata,
        start=xp.broadcast_to(ivp.grid.nodes[0], (runs,)),
        eliminated=outcome.eliminated,
        infected=process.infected,
    )
