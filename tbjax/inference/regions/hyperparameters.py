"""The posterior of the few values that all places share, once each place's own are integrated out.

It is Laplace's approximation, corrected by importance sampling, as in INLA (Rue, Martino and
Chopin 2009).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy

Shared = Mapping[str, float]

_PROPOSALS = 160
_DEGREES = 6  # of the proposal's t distribution, whose tails must be the heavier
_NUDGE = 0.05  # of a prior's SD, for the curvature
_FURTHEST = 6.0  # prior SDs


class Prior(NamedTuple):
    """A normal prior, or a lognormal one about the median `centre` if the value is positive."""

    centre: float
    sd: float
    is_positive: bool = True

    def at(self, z: float) -> float:
        """The value that lies `z` standard deviations from the centre."""
        return self.centre * np.exp(self.sd * z) if self.is_positive else self.centre + self.sd * z


def _curvature(cost: Callable[[np.ndarray], float], at: np.ndarray) -> np.ndarray:
    steps, least = _NUDGE * np.eye(len(at)), cost(at)

    def along(step: np.ndarray) -> float:
        return (cost(at + step) + cost(at - step) - 2 * least) / _NUDGE**2

    own = [along(step) for step in steps]
    found = np.diag(own)
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        found[i, j] = found[j, i] = (along(steps[i] + steps[j]) - own[i] - own[j]) / 2
    return found


def shared_draws(
    log_likelihood: Callable[[Shared], float],
    priors: Mapping[str, Prior],
    count: int,
    random: np.random.Generator,
) -> list[tuple[Shared, np.ndarray]]:
    """Sets of the shared values, each with those of `count` draws that are to take it."""

    def values(z: np.ndarray) -> Shared:
        return {name: prior.at(x) for (name, prior), x in zip(priors.items(), z, strict=True)}

    def cost(z: np.ndarray) -> float:
        return float(z @ z / 2 - log_likelihood(values(z)))

    bounds = [(-_FURTHEST, _FURTHEST)] * len(priors)
    options = {"eps": 1e-4, "ftol": 0.0, "gtol": 0.02}
    mode = scipy.optimize.minimize(cost, np.zeros(len(priors)), bounds=bounds, options=options).x
    sizes, directions = np.linalg.eigh(_curvature(cost, mode))
    # No direction is taken to be vaguer than its prior.
    spread = directions / np.maximum(sizes, 1.0) @ directions.T
    proposal = scipy.stats.multivariate_t(mode, spread, df=_DEGREES, seed=random)
    points = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
    points = points[np.abs(points - mode).max(axis=1) < _FURTHEST]
    weights = scipy.special.softmax(-np.array(list(map(cost, points))) - proposal.logpdf(points))
    chosen = random.choice(len(points), count, p=weights)
    return [(values(points[k]), np.flatnonzero(chosen == k)) for k in np.unique(chosen)]
