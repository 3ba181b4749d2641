"""A place's draws given the hyperparameters: from Laplace's normal to its exact posterior.

Each draw takes independence Metropolis steps, with Student's proposals about the place's mode. If
the posterior is at most w times the proposal, each step leaves 1 - 1/w of what was wrong (Mengersen
and Tweedie 1996). So a normal posterior needs few steps, and one with long tails gets more.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.inference.pooling.importance import Weighted, student_draws, student_log_density
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.pooling.stack import separate_priors
from tbjax.inference.problem.prediction import predict
from tbjax.inference.problem.unknowns import Unknowns
from tbjax.runtime.chunks import in_chunks
from tbjax.xla.quick_jit import QuickJit

_CHUNK = 1024
_LEAST_STEPS, _MOST_STEPS = 2, 40
_LEFT = 0.05  # of the normal draws' error, at which the steps end
_TAIL = 0.05  # the share of the posterior whose weights may be above w


class PlaceDraws(NamedTuple):
    effects: np.ndarray
    solved: np.ndarray
    failures: float  # the share of normal draws at which the solve failed
    left: float  # the share of their error that the steps may have left
    errors: np.ndarray  # of Laplace's integral at each draw: relative, less their mean, and noisy


@QuickJit
def _log_priors(unknowns: Unknowns, rows: Any) -> jax.Array:
    return jax.vmap(unknowns.log_prior)(rows)


def _exact_value(
    setup: PooledSetup, place: int, h: np.ndarray, precision: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """The objective of a place's effects, without its derivatives."""
    hierarchy, own, columns = setup.hierarchy, setup.setups[place], setup.columns[place]
    u = hierarchy.at(h, effects)[:, columns]
    value = -predict(own.calibration, u)[1].sum(axis=1)
    separate, pick = separate_priors(own.unknowns, hierarchy.separate)
    if separate.size:
        value -= in_chunks(_log_priors.given(separate), u @ pick.T, _CHUNK, _CHUNK)
    is_blank = ~hierarchy.is_pooled & ~np.isin(hierarchy.local, columns)
    value += np.sum((precision + is_blank) * effects**2, axis=1) / 2
    return np.where(np.isfinite(value), value, np.inf)


def _relative(log_weights: list[np.ndarray]) -> np.ndarray:
    """Weights whose mean is one."""
    logs = np.array(log_weights)
    weights = np.exp(logs - logs.max()) if np.isfinite(logs).any() else np.ones_like(logs)
    return weights / weights.mean()


def _left(weights: np.ndarray) -> float:
    """What is left of the error after a step for each row of `weights`."""
    ordered = np.sort(weights, axis=None)
    largest = ordered[np.searchsorted(np.cumsum(ordered), (1 - _TAIL) * ordered.size)]
    return float((1 - 1 / largest) ** len(weights))


def draw_place(
    setup: PooledSetup,
    place: int,
    points: Weighted,
    chosen: np.ndarray,
    random: np.random.Generator,
) -> PlaceDraws:
    """One draw for each of the `chosen` points."""
    centre, h, precision = points.effects[chosen, place], points.h[chosen], points.precision[chosen]
    scale = np.linalg.inv(np.linalg.cholesky(points.curvature[:, place]))[chosen]
    at_mode = points.place_values[chosen, place]

    def weighed(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effects = centre + np.einsum("ki,kij->kj", z, scale)
        rise = _exact_value(setup, place, h, precision, effects) - at_mode
        return effects, -rise - student_log_density(z)

    effects, log_weight = weighed(random.standard_normal(centre.shape))
    failures = float(np.mean(np.isinf(log_weight)))
    if not centre.size:
        return PlaceDraws(effects, np.isfinite(log_weight), failures, 0.0, np.zeros(len(chosen)))
    log_weights = []
    for step in range(1, _MOST_STEPS + 1):
        proposed, new = weighed(student_draws(random, centre.shape))
        move = new > log_weight - random.exponential(size=len(chosen))
        effects[move], log_weight[move] = proposed[move], new[move]
        log_weights.append(new)
        weights = _relative(log_weights)
        if (left := _left(weights)) < _LEFT and step >= _LEAST_STEPS:
            break
    return PlaceDraws(effects, np.isfinite(log_weight), failures, left, weights.mean(axis=0) - 1)
