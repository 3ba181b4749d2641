"""The objective of the hyperparameters, with the places integrated out by Laplace's method.

The joint mode of a hierarchy has no spread at all, so each place's effects are integrated about
their mode given the hyperparameters (Skaug and Fournier 2006), with Fisher's information as the
curvature. The places are then independent, so only a place's own small matrices are ever formed.

Arrays run over (point, place), a point being one value of the hyperparameters.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.inference.optimise.valleys import Points
from tbjax.inference.pooling.hierarchy import Hierarchy, HyperTerms
from tbjax.inference.pooling.newton import diagonal, minimise_rows, regular, remaining, solve
from tbjax.inference.pooling.setup import Likelihood, PooledSetup

EXACT = 1e-10  # what a search may leave to gain, in log likelihood
_NUDGE = 3e-3  # in a place's standard deviations
_LONGEST_GUESS = 2.0  # of a move of `u` on the strength of a quadratic


class Conditional(NamedTuple):
    """Each place at its mode, given the hyperparameters."""

    effects: np.ndarray
    u: np.ndarray
    at: Likelihood
    precision: np.ndarray  # of the effects in their populations
    value: np.ndarray  # of the likelihood and that density together
    left: np.ndarray  # what a search that has not converged may still gain
    converged: np.ndarray


def block(hierarchy: Hierarchy, matrix: np.ndarray) -> np.ndarray:
    """The effects' part of a matrix over `u`."""
    return matrix[..., hierarchy.local[:, None], hierarchy.local]


def effect_curvature(hierarchy: Hierarchy, matrix: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return regular(block(hierarchy, matrix) + diagonal(precision))


def effects_at(setup: PooledSetup, h: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The effects that put the places at `u`."""
    return (u - (h @ setup.hierarchy.placement.T)[..., None, :])[..., setup.hierarchy.local]


def effect_objective(
    setup: PooledSetup,
    places: np.ndarray,
    h: np.ndarray,
    precision: np.ndarray,
    effects: np.ndarray,
) -> tuple[Points, Likelihood]:
    """The objective of the effects. Each argument has a row for each of `places`."""
    hierarchy = setup.hierarchy
    at = setup.likelihood(places, hierarchy.at(h, effects))
    points = Points(
        u=effects,
        value=at.value + np.sum(precision * effects**2, axis=-1) / 2,
        gradient=at.gradient[:, hierarchy.local] + precision * effects,
        curvature=block(hierarchy, at.curvature) + diagonal(precision),
    )
    return points, at


def conditional_modes(
    setup: PooledSetup, h: np.ndarray, starts: np.ndarray, *, enough: float = EXACT, **options: Any
) -> Conditional:
    """The places' modes for each row of `h`, from `starts`: (point, place, effect). The options
    are those of `minimise_rows`."""
    shape = starts.shape[:2]
    point, place = (index.ravel() for index in np.indices(shape))
    precision = setup.hierarchy.terms(h).precision[point]

    def objective(rows: np.ndarray, effects: np.ndarray, _: object) -> tuple[Points, Likelihood]:
        return effect_objective(setup, place[rows], h[point[rows]], precision[rows], effects)

    first = objective(np.arange(len(point)), starts.reshape(len(point), starts.shape[2]), None)
    found = minimise_rows(objective, first, enough=enough, **options)
    left = remaining(found.points)[1]
    flat = Conditional(
        effects=found.points.u,
        u=setup.hierarchy.at(h[point], found.points.u),
        at=found.details,
        precision=precision,
        value=found.points.value - np.where(found.converged, left, 0.0),
        left=np.where(found.converged, 0.0, left),
        converged=found.converged,
    )
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), flat)


def modes_near(
    setup: PooledSetup, h: np.ndarray, known: Conditional, **options: Any
) -> Conditional:
    """`conditional_modes`, started where the likelihoods about `known` modes would put them."""
    hierarchy, at = setup.hierarchy, known.at
    local = hierarchy.local
    precision = hierarchy.terms(h).precision[:, None]
    gap = (h @ hierarchy.placement.T)[:, None] - known.u
    unmoved = -gap[..., local]
    gap[..., local] = 0.0
    gradient = (at.gradient + np.einsum("...ij,...j->...i", at.curvature, gap))[..., local]
    curvature = block(hierarchy, at.curvature) + diagonal(precision)
    move = -solve(curvature + np.eye(len(local)), gradient + precision * unmoved)
    longest = np.abs(move).max(axis=-1, keepdims=True, initial=_LONGEST_GUESS)
    starts = unmoved + move * _LONGEST_GUESS / longest
    return conditional_modes(setup, h, starts, damping=0.0, **options)


def integrated(setup: PooledSetup) -> np.ndarray:
    """Which effects are integrated out. Without a prior a separate one is maximised instead."""
    return setup.hierarchy.is_pooled | setup.has_priors


def _half_log_det(curvature: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.linalg.slogdet(curvature[..., chosen, :][..., chosen])[1] / 2


def log_evidence(
    hierarchy: Hierarchy,
    value: np.ndarray,
    matrix: np.ndarray,
    precision: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """Laplace's integral over the `chosen` effects of each place, from the `value` at its mode and
    the curvature `matrix` of its likelihood."""
    volume = _half_log_det(effect_curvature(hierarchy, matrix, precision), chosen)
    return np.log(precision[..., hierarchy.is_pooled]).sum(axis=-1) / 2 - volume - value


def marginal_value(setup: PooledSetup, h: np.ndarray, modes: Conditional) -> np.ndarray:
    """The negative log of the marginal likelihood or posterior, for each point."""
    hierarchy = setup.hierarchy
    each = log_evidence(
        hierarchy, modes.value, modes.at.curvature, modes.precision, integrated(setup)
    )
    value = setup.has_priors * hierarchy.terms(h).penalty - each.sum(axis=1)
    return np.where(np.isnan(value), np.inf, value)


def hyper_information(
    hierarchy: Hierarchy, matrix: np.ndarray, precision: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """What each place tells of the hyperparameters, if its likelihood has the curvature `matrix`:
    a Schur complement for shared values and means, and Fisher's information for spreads."""
    placement = hierarchy.placement
    inverse = np.linalg.inv(effect_curvature(hierarchy, matrix, precision))
    across = matrix[..., hierarchy.local, :] @ placement
    location = placement.T @ matrix @ placement - across.mT @ inverse @ across
    root = np.sqrt(precision)
    unshrunk = np.eye(root.shape[-1]) - root[..., None] * inverse * root[..., None, :]
    both = location + slopes.mT @ unshrunk**2 @ slopes / 2
    return (both + both.mT) / 2


def _differences(setup: PooledSetup, modes: Conditional) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian of each place's likelihood, and the slope in `u` of half the log determinant of
    its effects' curvature. Both are central differences along the place's own principal axes."""
    hierarchy, fisher = setup.hierarchy, modes.at.curvature
    size = fisher.shape[-1]
    population = diagonal(modes.precision @ np.eye(size)[hierarchy.local])
    sizes, axes = np.linalg.eigh(fisher + population)
    lengths = _NUDGE / np.sqrt(np.maximum(sizes, 0) + 1)
    nudges = (axes * lengths[..., None, :]).mT
    u = modes.u[..., None, :] + np.stack([nudges, -nudges])
    places = np.broadcast_to(np.arange(u.shape[2])[:, None], u.shape[:-1])
    flat = setup.likelihood(places.ravel(), u.reshape(-1, size))
    at = jax.tree.map(lambda x: x.reshape(u.shape[:-1] + x.shape[1:]), flat)

    curvature = effect_curvature(hierarchy, at.curvature, modes.precision[..., None, :])
    volumes = _half_log_det(curvature, integrated(setup))
    to_u = axes / (2 * lengths[..., None, :])
    slope = np.einsum("...ij,...j->...i", to_u, volumes[0] - volumes[1])
    hessian = to_u @ (at.gradient[0] - at.gradient[1])
    hessian = (hessian + hessian.mT) / 2
    solved = np.isfinite(at.value).all(axis=(0, -1))
    lowest = np.linalg.eigvalsh(effect_curvature(hierarchy, hessian, modes.precision))[..., 0]
    is_peaked = solved & (lowest > 0)
    return np.where(is_peaked[..., None, None], hessian, fisher), slope * solved[..., None]


def _gradient(setup: PooledSetup, terms: HyperTerms, modes: Conditional) -> np.ndarray:
    hierarchy, at, precision = setup.hierarchy, modes.at, modes.precision
    local, placement, chosen = hierarchy.local, hierarchy.placement, integrated(setup)
    hessian, slope = at.curvature, at.gradient
    variances = np.zeros_like(precision)
    if chosen.any():
        hessian, of_volume = _differences(setup, modes)
        slope = slope + of_volume
        curvature = effect_curvature(hierarchy, at.curvature, precision)[..., chosen, :][
            ..., chosen
        ]
        variances[..., chosen] = np.einsum("...ii->...i", np.linalg.inv(curvature))
    by_precision = (precision * (modes.effects**2 + variances) - 1) / 2
    direct = slope @ placement + by_precision @ terms.slopes

    # The modes move with the hyperparameters, as the implicit function theorem says.
    pull = precision * modes.effects
    across = hessian[..., local, :] @ placement + pull[..., None] * terms.slopes[:, None]
    move = solve(effect_curvature(hierarchy, hessian, precision), slope[..., local] + pull)
    return np.sum(direct - np.einsum("...i,...ij->...j", move, across), axis=1)


def marginal(setup: PooledSetup, h: np.ndarray, modes: Conditional) -> Points:
    """The objective about each row of `h`, at which the places have these `modes`."""
    terms = setup.hierarchy.terms(h)
    each = hyper_information(
        setup.hierarchy, modes.at.curvature, modes.precision, terms.slopes[:, None]
    )
    value = marginal_value(setup, h, modes)
    gradient = _gradient(setup, terms, modes) + setup.has_priors * terms.gradient
    curvature = each.sum(axis=1) + setup.has_priors * terms.curvature
    solved = np.isfinite(value + gradient.sum(axis=1) + curvature.sum(axis=(1, 2)))
    return Points(
        u=h,
        value=np.where(solved, value, np.inf),
        gradient=np.where(solved[:, None], gradient, 0.0),
        curvature=np.where(solved[:, None, None], curvature, 0.0),
    )
