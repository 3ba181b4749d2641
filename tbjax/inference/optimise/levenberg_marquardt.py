"""Minimising an objective from one start: a few steps of Adam, then damped Gauss-Newton.

Both phases share one loop, so the solver inside the objective is compiled once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tbjax.inference.problem.calibration import Calibration, Local, Prediction
from tbjax.solvers.status import Status

_ADAM, _ADAM_RATE = optax.scale_by_adam(b1=0.7, b2=0.9), 0.15
_RIDGE = 1e-8  # curvature below this, in units of the priors' spread, is none
_LONGEST_MOVE = 2.0
_MOST_ELIMINATED = 12


class Descent(NamedTuple):
    u: jax.Array
    at: Local
    converged: jax.Array
    steps: jax.Array
    blocked: jax.Array  # whether a fixed step was too long for some point that was tried


class State(NamedTuple):
    best: Descent
    trial: jax.Array
    adam: Any
    damping: jax.Array
    promised: jax.Array
    done: jax.Array


def _solve(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """For a positive definite matrix, which needs no pivoting. A small one is eliminated here:
    LAPACK would take a batch of them one by one."""
    if len(vector) > _MOST_ELIMINATED:
        return jnp.linalg.solve(matrix, vector)

    def eliminate(i: Any, table: jax.Array) -> jax.Array:
        row = table[i] / table[i, i]
        is_row = jnp.arange(len(table))[:, None] == i
        return jnp.where(is_row, row[None, :], table - table[:, i, None] * row[None, :])

    return jax.lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def _newton(at: Local, damping: jax.Array) -> jax.Array:
    ridge = _RIDGE + damping + 1e-14 * jnp.trace(at.curvature)
    return -_solve(at.curvature + np.eye(len(ridge)) * ridge[None, :], at.gradient)


def _choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def first_state(calibration: Calibration, u0: Any) -> State:
    """A descent that is about to start. `u0` may have leading axes."""
    size, count = u0.shape[-1], sum(series.first.shape[-1] for series in calibration.series)

    def filled(value: Any, *shape: int) -> Any:
        return np.full((*u0.shape[:-1], *shape), value)

    no, one, zeros = filled(False), filled(1.0), filled(0.0, size)
    square, nothing = filled(0.0, size, size), Prediction(*[filled(0.0, count)] * 2)
    at = Local(filled(np.inf), one, zeros, square, square, nothing, filled(0), no)
    adam = optax.ScaleByAdamState(filled(np.int32(0)), zeros, zeros)
    return State(Descent(u0, at, no, filled(0), no), u0, adam, one, one, no)


def descend(
    calibration: Calibration,
    state: State,
    adam_steps: Any,
    max_steps: Any,
    pause: Any,
) -> State:
    """Go on until done, or until `pause` steps have been taken in all. With `max_steps` = 1 this
    only evaluates the objective."""
    # Polishing beyond the solver's own accuracy is wasted. A fixed step's `rtol` is only a guard.
    ivp = calibration.ivp
    finest = 1e-13 if ivp.solver == "fixed" else jnp.clip(10 * ivp.rtol**2, 1e-13, 1e-7)

    def advance(state: State) -> State:
        best, at = state.best, calibration.local(state.trial)
        steps = best.steps + 1
        finite = jnp.isfinite(at.value + jnp.sum(at.gradient) + jnp.sum(at.curvature))
        gain = best.at.value - at.value
        better = finite & (gain > 0)
        u, kept = _choose(better, (state.trial, at), (best.u, best.at))
        kept = kept._replace(status=jnp.where(steps == 1, at.status, kept.status))

        # Nielsen's rule: damp less when a step gained what the quadratic model promised.
        agreement = jnp.clip(gain / state.promised, 0.0, 1.0)
        factor = jnp.where(better, jnp.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 8.0)
        exploring = steps <= adam_steps
        floor = jnp.where(better, 0.0, 1e-4)
        damping = jnp.where(
            steps <= adam_steps + 1, 1.0, jnp.maximum(state.damping * factor, floor)
        )
        # An entry that runs to its bound has a slope but next to no curvature. Damping each by its
        # own slope shortens that one's move without holding the others back.
        dampings = damping + jnp.minimum(jnp.abs(kept.gradient), 1.0) / _LONGEST_MOVE
        move, full = jax.vmap(_newton, (None, 0))(kept, jnp.stack([dampings, jnp.zeros_like(u)]))
        move *= jnp.minimum(1.0, _LONGEST_MOVE / (jnp.max(jnp.abs(move)) + 1e-300))
        promised = -move @ (kept.gradient + 0.5 * kept.curvature @ move)

        update, adam = _ADAM.update(jnp.where(finite, at.gradient, 0.0), state.adam)
        wandered = jnp.where(finite, state.trial, u) - _ADAM_RATE * jnp.asarray(update)

        # What a full step could still gain. The solver's own error sets a floor under that, so
        # a search that has stalled close to the minimum has converged too.
        left = -0.5 * full @ kept.gradient
        stalled = ~exploring & (promised < 1e-14) & ~better
        near = (left < 1e-4) | (jnp.max(jnp.abs(full)) < 1e-5)
        started = jnp.isfinite(kept.value)
        # An optimum at a bound is infinitely far away, and is only ever crept towards.
        enough = jnp.where(steps > 60, 1e-7, finest)
        converged = started & ((jnp.abs(left) < enough) | (stalled & near))
        blocked = best.blocked | (at.status == Status.INACCURATE)
        return State(
            Descent(u, kept, converged, steps, blocked),
            jnp.where(exploring, wandered, u + move),
            adam,
            damping,
            promised,
            converged | stalled | ~started | (steps >= max_steps),
        )

    return jax.lax.while_loop(lambda s: ~s.done & (s.best.steps < pause), advance, state)
