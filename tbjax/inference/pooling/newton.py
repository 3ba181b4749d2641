"""Many small minimisations at once, by Levenberg-Marquardt steps.

The loop is Python's, since the objective of the hyperparameters is itself a minimisation in every
place. A row that has finished costs nothing more.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.inference.optimise.levenberg_marquardt import levenberg_marquardt
from tbjax.inference.optimise.minimise import MAX_STEPS
from tbjax.inference.optimise.valleys import Points
from tbjax.runtime.chunks import in_chunks
from tbjax.xla.quick_jit import QuickJit

T = TypeVar("T")

_CHUNK = 256
_LEAST_CURVATURE = 1e-8
# The solver's error sets a floor under what can be gained, so a step that fails this close to the
# minimum has converged too: in log likelihood, or in units of the priors' spread.
_NEAR_GAIN, _NEAR_MOVE = 1e-4, 1e-5
_MOST_LOSSES = 14  # in a row, by when the damping has grown 10¹² times


class Minima(NamedTuple, Generic[T]):
    points: Points
    details: T  # whatever else the objective gave there
    converged: np.ndarray
    steps: np.ndarray


def take(tree: T, index: Any) -> T:
    return jax.tree.map(lambda column: column[index], tree)


def put(tree: T, index: Any, parts: T) -> None:
    for column, part in zip(*map(jax.tree.leaves, (tree, parts)), strict=True):
        column[index] = part


def diagonal(entries: np.ndarray) -> np.ndarray:
    """A diagonal matrix for each row."""
    return entries[..., None] * np.eye(entries.shape[-1])


def _least(curvature: Any) -> Any:
    return _LEAST_CURVATURE + 1e-13 * curvature.diagonal(axis1=-2, axis2=-1)


def regular(curvature: np.ndarray) -> np.ndarray:
    """A curvature that can be inverted, though the data say nothing of some direction."""
    return curvature + diagonal(_least(curvature))


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def remaining(at: Points) -> tuple[np.ndarray, np.ndarray]:
    """The move that is left to the minimum, and what it would gain. On the way to a bound there is
    a slope but next to no curvature, and the slope is then about all that is left to gain."""
    creep = diagonal(np.minimum(np.abs(at.gradient), 1.0) / 2)
    move = -solve(regular(at.curvature) + creep, at.gradient)
    return move, -0.5 * np.sum(move * at.gradient, axis=-1)


@QuickJit
def _next_trial(best: Points, damping: Any, promised: Any, trial: Points) -> tuple[Any, Any, Any]:
    def one(best: Points, damping: Any, promised: Any, trial: Points) -> tuple[Any, Any, Any]:
        blank: Any = levenberg_marquardt.init(trial.u)
        state = blank._replace(best=type(blank.best)(*best), damping=damping, promised=promised)
        # One floor for all would stall a noise beside values that the data fix to many digits.
        least = _least(jnp.where(trial.value < best.value, trial.curvature, best.curvature))
        move, state = levenberg_marquardt.update(
            trial.gradient,
            state,
            trial.u,
            value=trial.value,
            curvature=trial.curvature,
            least=least,
        )
        return trial.u + move, state.damping, state.promised

    return jax.vmap(one)(best, damping, promised, trial)


def minimise_rows(
    objective: Callable[[np.ndarray, np.ndarray, T], tuple[Points, T]],
    first: tuple[Points, T],
    *,
    enough: float,
    damping: float = 1.0,
    max_steps: int = MAX_STEPS,
) -> Minima[T]:
    """Minimise each row from its `first` evaluation, until less than `enough` is left to gain.

    `objective(rows, u, details)` evaluates some of the rows, given the details at their best.
    """
    best, details = jax.tree.map(np.array, first)
    count = len(best.value)
    dampings, promised = np.full(count, damping), np.ones(count)
    steps, losses = np.ones(count, dtype=int), np.zeros(count, dtype=int)
    converged = np.isfinite(best.value) & (remaining(best)[1] < enough)
    rows = np.flatnonzero(np.isfinite(best.value) & ~converged)
    trial = best.take(rows)
    before = trial._replace(value=np.full(len(rows), np.inf))
    while rows.size:
        state = before, dampings[rows], promised[rows], trial
        u, dampings[rows], promised[rows] = in_chunks(
            lambda x: _next_trial(*x), state, _CHUNK, _CHUNK
        )
        before = best.take(rows)
        trial, found = objective(rows, u, take(details, rows))
        better = trial.value < before.value
        put((best, details), rows[better], take((trial, found), better))
        steps[rows] += 1
        losses[rows] = np.where(better, 0, losses[rows] + 1)

        move, left = remaining(best.take(rows))
        is_near = (left < _NEAR_GAIN) | (np.abs(move).max(axis=1) < _NEAR_MOVE)
        is_last = (losses[rows] >= _MOST_LOSSES) | (steps[rows] >= max_steps)
        converged[rows] = (left < enough) | (is_near & (is_last | (losses[rows] > 1)))
        going = ~converged[rows] & ~is_last
        rows, before, trial = rows[going], before.take(going), trial.take(going)
    return Minima(best, details, converged, steps)
