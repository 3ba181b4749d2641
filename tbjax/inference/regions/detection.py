"""Whether a high rate of notifications means more TB, or better detection.

The missed are those who leave the pool of undetected TB by death or recovery, so they follow its
prevalence. Against the country's, and on the log scale:

    prevalence = slope * the rate of notifications + the place's own departure

The priors are from 35 national surveys, in which the slope is 0.50 ± 0.12 and the departures have
an SD of 0.42. Places within a country may differ from that, so both are widened. A place's deaths,
and its own survey, say more.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from tbjax.inference.regions.hyperparameters import Prior, Shared, shared_draws

_PRIORS = {
    "slope": Prior(0.5, 0.18, is_positive=False),
    "departure": Prior(0.4, 0.25),
    # The rest are assumed. Deaths differ between places in their fatality and in their registers,
    # and a place that finds few cases may register few deaths too.
    "deaths_slope": Prior(0.0, 0.15, is_positive=False),
    "deaths_spread": Prior(0.3, 0.4),
    "deaths_level": Prior(0.0, 0.3, is_positive=False),
    "survey_level": Prior(0.0, 0.3, is_positive=False),
}
_SURVEY_SD = 0.15  # beyond its sampling error, as in the national fit
_GRID = np.linspace(-4.5, 4.5, 91)  # of a place's departure, in standard deviations


class Evidence(NamedTuple):
    """What each place shows. Rates are against the country's, and are zero or NaN if unknown."""

    people: np.ndarray  # its share of them
    log_rate: np.ndarray  # of notifications
    log_rate_sd: np.ndarray
    deaths: np.ndarray
    deaths_if_usual: np.ndarray  # were there as many for each case as elsewhere
    treated_deaths: np.ndarray  # the share of those that its treated would then account for
    missed_deaths: np.ndarray  # and its missed, were they as many for each case as elsewhere
    log_survey: np.ndarray  # by place and year, as are the next two
    log_survey_sd: np.ndarray
    log_rate_then: np.ndarray


class Detection(NamedTuple):
    slope: np.ndarray  # by draw
    departure: np.ndarray  # by draw and place
    fatality: np.ndarray  # a factor on deaths, beyond what detection and outcomes explain


class _OnGrid(NamedTuple):
    """By place and point of the grid."""

    log_posterior: np.ndarray
    deaths: np.ndarray  # expected
    shape: np.ndarray  # of the gamma distribution of the factor on those


def _on_grid(seen: Evidence, shared: Shared) -> _OnGrid:
    slope, spread = shared["slope"], shared["departure"]
    in_country = logsumexp(slope * seen.log_rate, b=seen.people) + spread**2 / 2
    own = spread * _GRID - in_country
    missed_per_case = np.exp((slope - 1) * seen.log_rate[:, None] + own)
    deaths = seen.treated_deaths[:, None] + seen.missed_deaths[:, None] * missed_per_case
    registered = np.exp(shared["deaths_level"] + shared["deaths_slope"] * seen.log_rate)
    deaths *= (registered * seen.deaths_if_usual)[:, None]

    # Negative binomial, without the terms that no unknown changes.
    shape = 1 / (shared["deaths_spread"] ** 2 + seen.log_rate_sd[:, None] ** 2)
    count = seen.deaths[:, None]
    found = gammaln(count + shape) - gammaln(shape) + shape * np.log(shape)
    found = found + count * np.log(deaths + (count == 0)) - (count + shape) * np.log(deaths + shape)

    places, years = np.nonzero(~np.isnan(seen.log_survey))
    left = seen.log_survey - shared["survey_level"] - slope * seen.log_rate_then
    error = np.hypot(seen.log_survey_sd[places, years], _SURVEY_SD)
    np.add.at(found, places, -(((left[places, years, None] - own) / error[:, None]) ** 2) / 2)
    return _OnGrid(found - _GRID**2 / 2, deaths, shape)


def detection(seen: Evidence, count: int, random: np.random.Generator) -> Detection:
    def log_likelihood(shared: Shared) -> float:
        return float(logsumexp(_on_grid(seen, shared).log_posterior, axis=1).sum())

    size = count, len(seen.people)
    found = Detection(np.empty(count), np.empty(size), np.empty(size))
    for shared, rows in shared_draws(log_likelihood, _PRIORS, count, random):
        grid, size = _on_grid(seen, shared), (len(rows), size[1])
        below = np.cumsum(softmax(grid.log_posterior, axis=1), axis=1)[:, :-1]
        points = np.sum(below < random.random(size)[..., None], axis=2)
        between = (_GRID[1] - _GRID[0]) * random.uniform(-0.5, 0.5, size)
        found.slope[rows] = shared["slope"]
        found.departure[rows] = shared["departure"] * (_GRID[points] + between)

        shape, expected = grid.shape[:, 0], grid.deaths[np.arange(size[1]), points]
        factor = random.gamma(shape + seen.deaths, 1 / (shape + expected), size)
        # Nothing tells real deaths from registered ones, so each takes half of what is not chance.
        real = shared["deaths_spread"] ** 2 * shape / 2
        unsure = np.sqrt(real * (1 - real) / shape) * random.standard_normal(size)
        found.fatality[rows] = factor**real * np.exp(unsure)
    return found
