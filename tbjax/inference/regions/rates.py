"""Each place's rate through time, smoothed towards the other places' and carried on.

    count ~ Poisson(exposure * exp(the year's effect + level + noise))
    level = covariates + the place's own departure + a random walk + a damped trend

This is a Bayesian model of disease mapping (Knorr-Held 2000). Given the sizes of its parts, each
place is a small Gaussian process, so the cost grows in proportion to the number of places.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tbjax.errors import ComputationError
from tbjax.inference.regions.hyperparameters import Prior, Shared, shared_draws

_PERSISTENCE = 0.8  # the share of a place's own trend that a year leaves
_SETTLING_YEARS = 12  # before which a series is taken to have been no rougher
_COMMON_SD = 3.0  # of the prior on a year's effect, which leaves it to the data
_COVARIATE_SD = 0.5
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 100, 1.0, 1e-6  # of Newton's method, on the log scale

# Yearly standard deviations on the log scale, for a place of middling size.
AMONG_PLACES = {
    "departure": Prior(0.4, 0.7),
    "step": Prior(0.05, 0.6),
    "trend": Prior(0.015, 0.6),
    "noise": Prior(0.05, 0.7),
    "settling": Prior(0.0, 0.1, is_positive=False),  # their yearly fall, as reporting matures
    "steadiness": Prior(0.15, 0.15, is_positive=False),  # the power of size by which they fall
}


class Rates(NamedTuple):
    """Draws of each place's log rate, less the effect of the year, as (draw, place, year)."""

    level: np.ndarray
    noise_sd: np.ndarray  # as (draw, place): that of one year about the level


class _Mode(NamedTuple):
    """The normal approximation to the posterior, for one set of shared values."""

    log_rate: np.ndarray
    working: np.ndarray  # the counts as normal observations of the log rate
    weights: np.ndarray  # their precisions
    inverse: np.ndarray  # of their covariance, for each place
    effects: np.ndarray  # of the years and the covariates
    effects_precision: np.ndarray
    log_likelihood: float


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _loadings(fitted: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    """What each year's shock adds to every year, for the walk and for the trend. Both are measured
    from the middle of the fitted years, where the place's departure is."""
    lag = np.subtract.outer(np.arange(years), np.arange(years))
    slopes = np.tril(_PERSISTENCE ** np.abs(lag))
    slopes[:, 0] /= np.sqrt(1 - _PERSISTENCE**2)  # the first slope has had time to vary
    walk, trend = (lag >= 0) * 1.0, np.cumsum(slopes * np.sqrt(1 - _PERSISTENCE**2), axis=0)
    return walk - walk[fitted // 2], trend - trend[fitted // 2]


class _Smoother:
    def __init__(
        self, counts: np.ndarray, exposure: np.ndarray, covariates: np.ndarray, years: int
    ) -> None:
        places, self.fitted = counts.shape
        is_seen = ~np.isnan(counts) & (exposure > 0)
        self.counts, self.exposure = np.where(is_seen, counts, 0.0), np.where(is_seen, exposure, 0)
        self.covariates, self.years = covariates, years
        size = self.exposure.max(axis=1)
        self.size = np.clip(np.where(size > 0, size / np.median(size[size > 0]), 1.0), 0.01, 100)
        self.walk, self.trend = _loadings(self.fitted, years)

        # A single place has no others by which to tell the years' effects from its own level.
        by_year = np.eye(self.fitted) if places > 1 else np.empty((self.fitted, 0))
        self.design = np.concatenate(
            [
                np.broadcast_to(by_year, (places, *by_year.shape)),
                np.repeat(covariates[:, None, :], self.fitted, axis=1),
            ],
            axis=2,
        )
        self.effect_sds = np.repeat(
            [_COMMON_SD, _COVARIATE_SD], [by_year.shape[1], covariates.shape[1]]
        )
        self.start = np.log((self.counts + 0.5) / (self.exposure + 0.5))

    def _scale(self, shared: Shared) -> np.ndarray:
        return self.size ** -shared.get("steadiness", 0.0)

    def _by_year(self, shared: Shared) -> np.ndarray:
        """The factor on each year's shocks and noise. After the data they stay as they were."""
        before_last = np.clip(self.fitted - 1 - np.arange(self.years), 0, _SETTLING_YEARS)
        return np.exp(shared.get("settling", 0.0) * before_last)

    def _moves(self, shared: Shared) -> np.ndarray:
        """By year and standard normal shock."""
        by_year = self._by_year(shared)
        return np.hstack(
            [shared["step"] * by_year * self.walk, shared["trend"] * by_year * self.trend]
        )

    def _noise_sd(self, shared: Shared) -> np.ndarray:
        """By place and fitted year."""
        return shared["noise"] * np.outer(self._scale(shared), self._by_year(shared)[: self.fitted])

    def _level_covariance(self, shared: Shared, years: int) -> np.ndarray:
        """Between the first so many years and the fitted ones, for each place."""
        moves = self._moves(shared)
        moving = moves[:years] @ moves[: self.fitted].T
        return shared["departure"] ** 2 + self._scale(shared)[:, None, None] ** 2 * moving

    def mode(self, shared: Shared) -> _Mode:
        """By Newton's method, in the form of Rasmussen and Williams (2006, section 3.4)."""
        unit, design = np.eye(self.fitted), self.design
        noise = self._noise_sd(shared)[..., None] ** 2 * unit
        covariance = self._level_covariance(shared, self.fitted) + noise
        log_rate = self.start
        for _ in range(_MOST_STEPS):
            expected = self.exposure * np.exp(log_rate)
            working = log_rate + (self.counts - expected) / np.where(expected > 0, expected, np.inf)
            roots = np.sqrt(expected[:, :, None] * expected[:, None, :])
            scaled = unit + roots * covariance
            inverse = roots * np.linalg.inv(scaled)
            weighted = inverse @ design
            precision = np.tensordot(design, weighted, ((0, 1), (0, 1))) + np.diag(
                self.effect_sds**-2
            )
            effects = np.linalg.solve(precision, np.tensordot(working, weighted, 2))
            pull = _times(inverse, working - design @ effects)
            own = _times(covariance, pull)
            step = design @ effects + own - log_rate
            log_rate = log_rate + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _SETTLED:
                break
        else:
            raise ComputationError(
                "The places' rates could not be fitted. Check the table's counts."
            )
        self.start = log_rate
        fit = np.sum(self.counts * log_rate - self.exposure * np.exp(log_rate))
        penalty = np.sum(pull * own) + np.sum((effects / self.effect_sds) ** 2)
        volume = np.linalg.slogdet(scaled)[1].sum() + np.linalg.slogdet(precision)[1]
        log_likelihood = fit - (penalty + volume) / 2
        return _Mode(log_rate, working, expected, inverse, effects, precision, log_likelihood)

    def draw(self, shared: Shared, count: int, random: np.random.Generator) -> Rates:
        """Each draw is one from the prior, moved by what the data say (Matheron's rule)."""
        mode, scale = self.mode(shared), self._scale(shared)[:, None]
        places = len(scale)

        def normal(size: int) -> np.ndarray:
            return random.standard_normal((count, places, size))

        moves = normal(2 * self.years) @ self._moves(shared).T
        prior = shared["departure"] * normal(1) + scale * moves
        chance = 1 / np.where(mode.weights > 0, mode.weights, np.inf)
        error = np.sqrt(self._noise_sd(shared) ** 2 + chance) * normal(self.fitted)

        root = np.linalg.cholesky(np.linalg.inv(mode.effects_precision))
        effects = mode.effects + random.standard_normal((count, len(root))) @ root.T
        left = mode.working - np.tensordot(effects, self.design, (1, 2))
        pull = _times(mode.inverse, left - prior[..., : self.fitted] - error)
        level = prior + _times(self._level_covariance(shared, self.years), pull)
        explained = effects[:, len(root) - self.covariates.shape[1] :] @ self.covariates.T
        return Rates(level + explained[..., None], shared["noise"] * scale.T)


def smoothed_rates(
    counts: np.ndarray,
    exposure: np.ndarray,
    *,
    years: int,
    count: int,
    random: np.random.Generator,
    covariates: np.ndarray | None = None,
    priors: Mapping[str, Prior] = AMONG_PLACES,
) -> Rates:
    """`count` draws for so many `years`, of which the first are those of the `counts`.

    The counts are by place and year, with NaN for a gap. `exposure` is what they would be at the
    common rate, and `covariates` has a row for each place.
    """
    places = len(counts)
    covariates = np.empty((places, 0)) if covariates is None else covariates
    smoother = _Smoother(counts, exposure, covariates, years)
    found = Rates(np.empty((count, places, years)), np.empty((count, places)))
    sets = shared_draws(lambda shared: smoother.mode(shared).log_likelihood, priors, count, random)
    for shared, rows in sets:
        found.level[rows], found.noise_sd[rows] = smoother.draw(shared, len(rows), random)
    return found
