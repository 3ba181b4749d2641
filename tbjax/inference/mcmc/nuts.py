"""The No-U-Turn Sampler (Hoffman and Gelman 2014), for several chains on threads.

The kernel is numpyro's, compiled once.

Chains advance in short blocks, which is where progress is reported and Ctrl-C is heard. Threads
need no extra JAX devices, so they work however late they are asked for.

The mass matrix is a change of variables, the `Scale`. It starts from the curvature at the
mode, and is twice re-estimated from all chains together. numpyro's own estimate would start again
from 25 draws of one chain, which for dozens of unknowns is singular.
"""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from tbjax.inference.mcmc.scale import Scale
from tbjax.runtime.threads import meanwhile
from tbjax.xla.quick_jit import QuickJit
from tbjax.xla.speedups import merged

_BLOCK = 25  # transitions in one call of compiled code
ROUND = 4 * _BLOCK  # draws by which a chain is made longer
_PHASES = 3  # of warm-up
_FIRST_STEP = 0.3
MOST_CUT_OFF = 0.01  # the share of transitions that may meet a failed solve without a shorter step
SCATTER = (1.0, 0.5, 0.25, 0.1, 0.01, 0.0)  # of a chain's start, in standard deviations
MAX_TREE_DEPTH = 10
# A tree doubles until it turns, which for a standard normal is at a length of π. Its last doubling
# often overshoots that: each draw then mirrors the last, and the spread mixes slowly. So where
# gradients are expensive, a tree of 7 or 15 steps stops if it is this long. Shorter steps mean a
# posterior that is far from normal, and their trees are left to turn.
_LONG_ENOUGH, _SHORT_DEPTHS = 2.0, (3, 4)


class Target(Protocol):
    """A posterior to sample, as a pytree."""

    @property
    def has_large_system(self) -> bool: ...

    def value(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The negative log density, and the status of its solve."""


class SamplingProblem(eqx.Module):
    """The posterior over z, which is about standard normal: w = scale·z, and u = transport(w)."""

    target: Target
    transport: Callable[[jax.Array], jax.Array]
    scale: Scale
    target_accept: Any
    phase_length: int = eqx.field(static=True)  # how many transitions tune each step size


class ChainPosition(NamedTuple):
    w: Any
    value: Any
    gradient: Any  # in w


class Transitions(NamedTuple):
    """What is kept of each transition. The statistics have the names that ArviZ reads."""

    w: Any
    gradient: Any  # in z
    lp: Any
    energy: Any
    diverging: Any
    n_steps: Any
    step_size: Any
    acceptance_rate: Any
    solver_failures: Any

    def statistics(self) -> dict[str, Any]:
        return {name: x for name, x in self._asdict().items() if name not in ("w", "gradient")}


def phase_length(warmup: int) -> int:
    return _BLOCK * max(round(warmup / (_PHASES * _BLOCK)), 1)


def transition_count(warmup: int, draws: int) -> int:
    """How many transitions a chain makes, warm-up included."""
    return _PHASES * phase_length(warmup) + draws


class _Depths(tuple[int, int]):
    """numpyro's pair of depths, for warm-up and after. It sizes its arrays by the largest, which
    must be a constant, and takes each tree's limit by index, which here may be traced."""

    limit: Any

    def __getitem__(self, index: Any) -> Any:
        return self.limit


def _depths(problem: SamplingProblem, step: Any) -> _Depths:
    depths = _Depths((MAX_TREE_DEPTH, MAX_TREE_DEPTH))
    depths.limit = MAX_TREE_DEPTH
    if problem.target.has_large_system:
        is_enough = [step * (2**depth - 1) >= _LONG_ENOUGH for depth in _SHORT_DEPTHS]
        depths.limit = jnp.select(is_enough, _SHORT_DEPTHS, MAX_TREE_DEPTH)
    return depths


def _kernel(
    problem: SamplingProblem, potential: Callable[..., Any], z: Any, key: Any, step: Any
) -> Any:
    initialise, transition = hmc(potential_fn=potential, algo="NUTS")
    state = initialise(
        z,
        problem.phase_length,
        step_size=step,
        adapt_mass_matrix=False,
        target_accept_prob=problem.target_accept,
        max_tree_depth=_depths(problem, step),
        trajectory_length=None,
        rng_key=key,
    )
    return state, transition


@QuickJit
def _first_state(
    problem: SamplingProblem, z: Any, key: Any, step: Any, value: Any, gradient: Any
) -> Any:
    state = _kernel(problem, jnp.sum, z, key, step)[0]
    state = state._replace(potential_energy=value, z_grad=gradient)
    return jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.result_type(x)), state)


@jax.custom_jvp
def _with_gradient(z: jax.Array, value: jax.Array, gradient: jax.Array) -> jax.Array:
    return value


_with_gradient.defjvps(lambda change, _, z, value, gradient: jnp.sum(gradient * change), None, None)


@QuickJit
def _advance(problem: SamplingProblem, state: Any) -> tuple[Any, Transitions]:
    """One block of transitions."""
    slope = jax.value_and_grad(lambda u: problem.target.value(u), has_aux=True)
    failures = jax.new_ref(jnp.zeros((), dtype=int))
    counting = False

    def potential(z: jax.Array) -> jax.Array:
        if not counting:  # numpyro sets its kernel up by evaluating once; the result is not used
            return jnp.sum(z)
        u = problem.transport(problem.scale(z))
        (value, status), gradient = merged(lambda: slope(jax.lax.stop_gradient(u)))
        failures[...] += status != 0
        return _with_gradient(u, value, gradient)

    def draw(state: Any, _: None) -> tuple[Any, Transitions]:
        nonlocal counting
        failures_before = failures[...]
        step_size = state.adapt_state.step_size
        counting = False
        transition = _kernel(problem, potential, state.z, state.rng_key, step_size)[1]
        counting = True
        state = transition(state)
        return state, Transitions(
            w=problem.scale(state.z),
            gradient=state.z_grad,
            lp=-state.potential_energy,
            energy=state.energy,
            diverging=state.diverging,
            n_steps=state.num_steps,
            step_size=step_size,
            acceptance_rate=state.accept_prob,
            solver_failures=failures[...] - failures_before,
        )

    return jax.lax.scan(draw, state, length=_BLOCK)


def _rescaled(scale: Scale, record: Transitions) -> Scale:
    late = slice(record.w.shape[1] // 5, None)
    return scale.tuned(*(x[:, late].reshape(-1, scale.size) for x in (record.w, record.gradient)))


@contextlib.contextmanager
def compiling_chains(problem: SamplingProblem) -> Iterator[None]:
    """During the block, compile what `run_chains` will run for any problem of this shape."""
    z = np.zeros(problem.scale.size)
    given = problem, z, np.zeros(2, np.uint32), np.asarray(1.0), np.asarray(0.0), z

    def blank() -> Any:
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), _first_state.shapes(*given))

    with meanwhile(lambda: _advance.compile((problem,), blank())):
        yield
        _first_state(*given)


def _start_states(
    problem: SamplingProblem, points: list[ChainPosition], step: float, seed: int, phase: int
) -> list[Any]:
    """numpyro's state for each chain at the start of a phase."""
    keys = np.random.SeedSequence([seed, 2, phase]).generate_state(2 * len(points))
    states = []
    for point, key in zip(points, keys.reshape(-1, 2), strict=True):
        z = problem.scale.inverse(point.w)
        gradient = problem.scale.gradient_in_z(point.gradient)
        state = _first_state(problem, z, key, np.asarray(step), np.asarray(point.value), gradient)
        states.append(jax.device_get(state))
    return states


def _run_phase(
    problem: SamplingProblem,
    states: list[Any],
    length: int,
    threads: int,
    report: Callable[[int], None],
) -> tuple[Transitions, list[Any]]:
    """The transitions, and each chain's state at the end of its last block."""
    advance = _advance.given(problem)
    stop = threading.Event()

    def chain(state: Any) -> tuple[Transitions, Any]:
        blocks = []
        for done in range(0, length, _BLOCK):
            if stop.is_set():
                raise InterruptedError
            state, record = advance(state)
            blocks.append(jax.device_get(record))
            report(min(_BLOCK, length - done))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:length], *blocks), state

    with ThreadPoolExecutor(threads) as pool:
        try:
            runs = [pool.submit(chain, state) for state in states]
            records, ends = zip(*(run.result() for run in runs), strict=True)
        except BaseException:
            stop.set()
            raise
    return jax.tree.map(lambda *chains: np.stack(chains), *records), jax.device_get(list(ends))


def _joined(records: list[Transitions]) -> Transitions:
    return jax.tree.map(lambda *phases: np.concatenate(phases, axis=1), *records)


def _last_positions(problem: SamplingProblem, record: Transitions) -> list[ChainPosition]:
    gradients = problem.scale.gradient_in_w(record.gradient[:, -1])
    return list(map(ChainPosition, record.w[:, -1], -record.lp[:, -1], gradients))


def _tuned_step(record: Transitions) -> float:
    """The geometric mean over all chains. numpyro starts its average afresh for the last tenth of
    a phase, which leaves each chain's own final step all but random."""
    length = record.step_size.shape[1]
    settled = record.step_size[:, length // 4 : 9 * length // 10]
    return float(np.exp(np.log(settled).mean()))


def run_chains(
    problem: SamplingProblem,
    points: list[ChainPosition],
    draws: int,
    seed: int,
    threads: int,
    report: Callable[[int], None],
    needs_more: Callable[[Transitions], bool],
) -> tuple[Transitions, Transitions]:
    """The warm-up and the draws, as (chain, transition) arrays, from one of `points` each.

    After `draws`, the chains go on in rounds for as long as `needs_more` says so of their draws.
    If `draws` is a whole number of blocks, that gives the same as asking for them all at first.
    """
    step = _FIRST_STEP
    records = []
    for phase in range(_PHASES):
        states = _start_states(problem, points, step, seed, phase)
        if phase == 0:  # here, or each thread would compile it
            _advance.compile((problem,), states[0])
        record, _ = _run_phase(problem, states, problem.phase_length, threads, report)
        records.append(record)
        points = _last_positions(problem, record)
        step = _tuned_step(record)
        if phase < _PHASES - 1:  # the last phase tunes the step for the final scale
            problem = dataclasses.replace(problem, scale=_rescaled(problem.scale, record))

    # numpyro adapts the step only while its count is below the length of a phase.
    states = [
        state._replace(i=np.full_like(state.i, problem.phase_length))
        for state in _start_states(problem, points, step, seed, _PHASES)
    ]
    kept, states = _run_phase(problem, states, draws, threads, report)
    while needs_more(kept):
        record, states = _run_phase(problem, states, ROUND, threads, report)
        kept = _joined([kept, record])
    return _joined(records), kept
