"""Weighted points that stand for the posterior of the hyperparameters.

That of a spread is far from normal, so it is not taken to be. Rounds of points are drawn from
Student's distributions, and all are weighed against their mixture. Half of a round is fitted to the
weighted points before it (Cornuet and others 2012). The rest is centred on the heaviest, which mark
the tails that were missed: incremental mixture importance sampling (Raftery and Bao 2010).
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from tbjax.errors import ComputationError
from tbjax.inference.pooling.marginal import (
    Conditional,
    conditional_modes,
    effect_curvature,
    effects_at,
    marginal_value,
    modes_near,
)
from tbjax.inference.pooling.newton import put, take
from tbjax.inference.pooling.search import PooledSearch
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.transport_map import whitening

_DEGREES_OF_FREEDOM = 6
_COMPONENTS, _POINTS_EACH = 8, 48  # in a round
_HEAVIEST = 4  # of the wanted draws: the most that one point may stand for
_MOST_POINTS = 12  # for each effective one that is wanted
_MOST_SOLVES = 32_768  # at a time, which bounds the memory
_CLOSE_ENOUGH = 1e-4  # to a place's mode, in log likelihood
_FIRST_STEPS, _LATER_STEPS = 4, (8, 16, 64)
_OPTIMISM = 3.0  # how many times what its quadratic promises a search may yet gain
_NEGLIGIBLE = 30.0  # a fall in the log posterior


class Weighted(NamedTuple):
    """Points `h`, each with the normal distribution of every place's effects."""

    h: np.ndarray
    value: np.ndarray  # the marginal objective; infinite where a place cannot be solved
    precision: np.ndarray
    effects: np.ndarray  # (point, place, effect)
    curvature: np.ndarray
    place_values: np.ndarray
    converged: np.ndarray


def student_draws(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """From a standard Student's distribution over the last axis."""
    scale = random.chisquare(_DEGREES_OF_FREEDOM, (*shape[:-1], 1)) / _DEGREES_OF_FREEDOM
    return random.standard_normal(shape) / np.sqrt(scale)


def student_log_density(z: np.ndarray) -> np.ndarray:
    """Up to a constant."""
    power = (_DEGREES_OF_FREEDOM + z.shape[-1]) / 2
    return -power * np.log1p(np.sum(z**2, axis=-1) / _DEGREES_OF_FREEDOM)


def effective_count(weights: np.ndarray) -> float:
    """Kish's, for weights that add up to one."""
    return float(1 / np.sum(weights**2))


class _Proposal(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray

    def log_density(self, h: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(self.scale, (h - self.centre).T).T
        return student_log_density(z) - np.linalg.slogdet(self.scale)[1]

    def fitted_to(self, h: np.ndarray, weights: np.ndarray) -> "_Proposal":
        """Moved towards the weighted points, as far as their number warrants."""
        count = effective_count(weights)
        trust = count / (count + 2 * len(self.centre))
        centre = trust * weights @ h + (1 - trust) * self.centre
        gaps = h - centre
        covariance = trust * (gaps.T * weights) @ gaps + (1 - trust) * self.scale @ self.scale.T
        return _Proposal(centre, np.linalg.cholesky(covariance))


def _modes(setup: PooledSetup, h: np.ndarray, found: PooledSearch) -> Conditional:
    """The places' modes. Far in the tails a search can wander where solves are slow, so it goes on
    only at points that could have some weight."""
    best = take(found.modes, None)
    options: dict[str, Any] = {"enough": _CLOSE_ENOUGH, "max_steps": _FIRST_STEPS}
    modes = modes_near(setup, h, best, **options)
    # A start that was guessed badly must not pass for a point that fits badly.
    if (rows := np.flatnonzero(~modes.converged.all(axis=1))).size:
        again = conditional_modes(setup, h[rows], effects_at(setup, h[rows], best.u), **options)
        points, places = np.nonzero(again.value < modes.value[rows])
        put(modes, (rows[points], places), take(again, (points, places)))
    for steps in _LATER_STEPS:
        lowest = marginal_value(setup, h, modes) - _OPTIMISM * modes.left.sum(axis=1)
        matters = lowest < found.best.value + _NEGLIGIBLE + h.shape[1]
        if not (rows := np.flatnonzero(matters & ~modes.converged.all(axis=1))).size:
            break
        options["max_steps"] = steps
        put(modes, rows, conditional_modes(setup, h[rows], modes.effects[rows], **options))
    return modes


def _evaluated(setup: PooledSetup, h: np.ndarray, found: PooledSearch) -> Weighted:
    modes = _modes(setup, h, found)
    return Weighted(
        h=h,
        value=marginal_value(setup, h, modes),
        precision=modes.precision[:, 0],
        effects=modes.effects,
        curvature=effect_curvature(setup.hierarchy, modes.at.curvature, modes.precision),
        place_values=modes.value,
        converged=np.asarray(modes.converged.all(axis=1)),
    )


def weighted_points(
    found: PooledSearch,
    setup: PooledSetup,
    slope: np.ndarray,
    wanted: float,
    random: np.random.Generator,
) -> tuple[Weighted, np.ndarray]:
    """Points and their weights, worth `wanted` independent draws if that can be had. `slope` is
    that of a correction to the log posterior."""
    size = setup.hierarchy.hyper.size
    if not size:
        return _evaluated(setup, np.zeros((1, 0)), found), np.ones(1)
    broad = _Proposal(found.best.u, whitening(found.best.curvature))
    newest = [broad] * _COMPONENTS
    proposals: list[_Proposal] = []
    batches = min(
        math.ceil(_COMPONENTS * _POINTS_EACH * len(setup.keys) / _MOST_SOLVES), _POINTS_EACH
    )
    parts: list[Weighted] = []
    while True:
        proposals += newest
        drawn = np.vstack(
            [x.centre + student_draws(random, (_POINTS_EACH, size)) @ x.scale.T for x in newest]
        )
        parts += [_evaluated(setup, h, found) for h in np.array_split(drawn, batches)]
        h, value = np.vstack([x.h for x in parts]), np.concatenate([x.value for x in parts])
        if not np.isfinite(value).any():
            raise ComputationError("The model cannot be solved about the best fit. Use NUTS.")
        mixture = logsumexp([x.log_density(h) for x in proposals], axis=0)
        weights = softmax(h @ slope - value - mixture)
        is_enough = effective_count(weights) >= wanted and weights.max() * wanted < _HEAVIEST
        if is_enough or len(h) >= _MOST_POINTS * wanted:
            return jax.tree.map(lambda *x: np.concatenate(x), *parts), weights
        broad = broad.fitted_to(h, weights)
        heaviest = h[np.argsort(-weights)[: _COMPONENTS // 2]]
        newest = [*[broad] * (_COMPONENTS // 2), *(broad._replace(centre=x) for x in heaviest)]
