"""Births and mortality under which the model's population follows a given one."""

import numpy as np

from tbjax.core.demography.growth import GROWTH_KEPT, log_population
from tbjax.tables.series import Population

# Deaths a person a year, at a life expectancy of 70 years. Births make up the rest of the change.
_BACKGROUND_MORTALITY = 1 / 70


def headcounts(population: Population, years: np.ndarray) -> np.ndarray:
    """The population at `years`. Outside the figures, the nearest years' growth fades out."""
    if len(population.time) < 2:
        return np.full(len(years), population.value[0])
    logs = log_population(population.time, population.value, years, growth_kept=GROWTH_KEPT)
    return np.exp(logs)


def vital_rates(people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each year between `people`, the births and the mortality that lead exactly from one to
    the next. A fall in the population is extra departures."""
    mortality = _BACKGROUND_MORTALITY + np.maximum(-np.diff(np.log(people)), 0)
    survival = np.exp(-mortality)
    return mortality * (people[1:] - people[:-1] * survival) / (1 - survival), mortality
