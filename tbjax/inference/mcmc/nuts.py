"""numpyro's NUTS kernel, compiled once and run for several chains on threads.

Chains advance in short blocks, which is where progress is reported and Ctrl-C is heard. Threads
need no extra JAX devices, so they work however late they are asked for.

The dense mass matrix is a change of variables. It starts from the curvature at the
mode, and is twice re-estimated from all chains together. numpyro's own estimate would start again
from 25 draws of one chain, which for dozens of unknowns is singular.
"""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.shear import Bend
from tbjax.runtime.threads import meanwhile
from tbjax.xla.quick_jit import QuickJit
from tbjax.xla.speedups import merged

_BLOCK = 25
_PHASES = 3
_MAX_TREE_DEPTH = 10


class Target(eqx.Module):
    """The posterior over z, which is about standard normal: w = scale·z, and u = bend(w)."""

    calibration: Calibration
    bend: Bend
    scale: Any
    target_accept: Any
    phase: int = eqx.field(static=True)  # how many transitions tune each step size


class Point(NamedTuple):
    w: Any
    value: Any
    gradient: Any


class Record(NamedTuple):
    w: Any
    gradient: Any  # in z
    lp: Any
    energy: Any
    diverging: Any
    n_steps: Any
    step_size: Any
    acceptance_rate: Any
    solver_failures: Any


def phase_length(warmup: int) -> int:
    return _BLOCK * max(round(warmup / (_PHASES * _BLOCK)), 1)


def transitions(warmup: int, draws: int) -> int:
    """How many a chain makes in all."""
    return _PHASES * phase_length(warmup) + draws


def _kernel(target: Target, potential: Callable[..., Any], z: Any, key: Any, step: Any) -> Any:
    initialise, transition = hmc(potential_fn=potential, algo="NUTS")
    state = initialise(
        z,
        target.phase,
        step_size=step,
        adapt_mass_matrix=False,
        target_accept_prob=target.target_accept,
        max_tree_depth=_MAX_TREE_DEPTH,
        trajectory_length=None,
        rng_key=key,
    )
    return state, transition


@QuickJit
def _first_state(target: Target, z: Any, key: Any, step: Any, value: Any, gradient: Any) -> Any:
    state = _kernel(target, jnp.sum, z, key, step)[0]
    state = state._replace(potential_energy=value, z_grad=gradient)
    return jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.result_type(x)), state)


@jax.custom_jvp
def _with_gradient(z: jax.Array, value: jax.Array, gradient: jax.Array) -> jax.Array:
    return value


_with_gradient.defjvps(lambda change, _, z, value, gradient: jnp.sum(gradient * change), None, None)


@QuickJit
def _advance(target: Target, state: Any) -> tuple[Any, Record]:
    """One block of transitions."""
    slope = jax.value_and_grad(lambda u: target.calibration.value(u), has_aux=True)
    failures = jax.new_ref(jnp.zeros((), dtype=int))
    counting = False

    def potential(z: jax.Array) -> jax.Array:
        if not counting:  # numpyro sets its kernel up by evaluating once; the result is not used
            return jnp.sum(z)
        u = target.bend(target.scale @ z)
        (value, status), gradient = merged(lambda: slope(jax.lax.stop_gradient(u)))
        failures[...] += status != 0
        return _with_gradient(u, value, gradient)

    transition = _kernel(target, potential, state.z, state.rng_key, 1.0)[1]
    counting = True

    def draw(state: Any, _: None) -> tuple[Any, Record]:
        before, size = failures[...], state.adapt_state.step_size
        state = transition(state)
        return state, Record(
            *(target.scale @ state.z, state.z_grad, -state.potential_energy),
            *(state.energy, state.diverging, state.num_steps, size, state.accept_prob),
            failures[...] - before,
        )

    return jax.lax.scan(draw, state, length=_BLOCK)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, directions = np.linalg.eigh(matrix)
    return directions * sizes**exponent @ directions.T


def _rescaled(target: Target, record: Record) -> np.ndarray:
    """The scale at which the draws and their gradients have the same covariance. For a normal
    posterior that is exact from few draws, since their sampling errors cancel."""
    size, late = len(target.scale), slice(record.w.shape[1] // 5, None)
    z = np.linalg.solve(target.scale, record.w[:, late].reshape(-1, size).T).T
    spreads = []
    for rows in (z, record.gradient[:, late].reshape(-1, size)):
        centred = rows - rows.mean(axis=0)
        spreads.append((centred.T @ centred + 5 * np.eye(size)) / (len(rows) + 5))
    root, inverse = _power(spreads[1], 0.5), _power(spreads[1], -0.5)
    return target.scale @ _power(inverse @ _power(root @ spreads[0] @ root, 0.5) @ inverse, 0.5)


@contextlib.contextmanager
def compiling_chains(target: Target) -> Iterator[None]:
    """During the block, compile what `run_chains` will run for any target of this shape."""
    z = np.zeros(len(target.scale))
    given = target, z, np.zeros(2, np.uint32), np.asarray(1.0), np.asarray(0.0), z

    def blank() -> Any:
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), _first_state.shapes(*given))

    with meanwhile(lambda: _advance.compile((target,), blank())):
        yield
        _first_state(*given)


def run_chains(
    target: Target,
    points: list[Point],
    draws: int,
    seed: int,
    threads: int,
    report: Callable[[int], None],
) -> Record:
    """Warm-up and then `draws`, as (chain, transition) arrays, from one of `points` each."""
    stop, step, records = threading.Event(), 0.3, []

    def chain(advance: Callable[[Any], Any], state: Any, length: int) -> Record:
        blocks = []
        for done in range(0, length, _BLOCK):
            if stop.is_set():
                raise InterruptedError
            state, record = advance(state)
            blocks.append(jax.device_get(record))
            report(min(_BLOCK, length - done))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:length], *blocks)

    for phase in range(_PHASES + 1):
        tuning = phase < _PHASES
        keys = np.random.SeedSequence([seed, 2, phase]).generate_state(2 * len(points))
        states = []
        for (w, value, gradient), key in zip(points, keys.reshape(-1, 2), strict=True):
            z = np.linalg.solve(target.scale, w)
            given = z, key, np.asarray(step), np.asarray(value), gradient @ target.scale
            state = jax.device_get(_first_state(target, *given))
            # numpyro adapts the step only while its count is below the length of a phase.
            states.append(
                state if tuning else state._replace(i=np.full_like(state.i, target.phase))
            )
        if phase == 0:  # here, or each thread would compile it
            _advance.compile((target,), states[0])
        advance = _advance.given(target)
        length = target.phase if tuning else draws
        with ThreadPoolExecutor(threads) as pool:
            try:
                runs = [pool.submit(chain, advance, state, length) for state in states]
                record = jax.tree.map(lambda *chains: np.stack(chains), *(r.result() for r in runs))
            except BaseException:
                stop.set()
                raise
        records.append(record)
        gradients = np.linalg.solve(target.scale.T, record.gradient[:, -1].T).T
        points = list(map(Point, record.w[:, -1], -record.lp[:, -1], gradients))
        # numpyro starts its average afresh for the last tenth of a phase, which leaves each
        # chain's own final step all but random.
        settled = record.step_size[:, target.phase // 4 : 9 * target.phase // 10]
        step = float(np.exp(np.log(settled).mean())) if tuning else step
        if phase < _PHASES - 1:
            target = dataclasses.replace(target, scale=_rescaled(target, record))
    return jax.tree.map(lambda *phases: np.concatenate(phases, axis=1), *records)
