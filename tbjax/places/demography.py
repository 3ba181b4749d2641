"""Births and mortality under which the model's population follows a given one."""

import numpy as np

from tbjax.tables.series import Population

_MORTALITY = 1 / 70
_FADING = 0.96  # of growth, each year beyond the last figure: it halves in 17 years


def headcounts(population: Population, years: np.ndarray) -> np.ndarray:
    """The population at `years`. Outside the figures, the nearest five years' growth fades out."""
    if len(population.time) < 2:
        return np.full(len(years), population.value[0])
    times, logs = population.time, np.log(population.value)
    result = np.interp(years, times, logs)
    for edge, inward in ((times[0], 1), (times[-1], -1)):
        inner = np.clip(edge + 5 * inward, times[0], times[-1])
        outward = (np.interp(edge, times, logs) - np.interp(inner, times, logs)) / abs(inner - edge)
        beyond = np.maximum(inward * (edge - years), 0)
        result += outward * (1 - _FADING**beyond) / -np.log(_FADING)
    return np.exp(result)


def vital_rates(people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each year between `people`, the births and the mortality that lead exactly from one to
    the next. A fall in the population is extra departures."""
    mortality = _MORTALITY + np.maximum(-np.diff(np.log(people)), 0)
    survival = np.exp(-mortality)
    return mortality * (people[1:] - people[:-1] * survival) / (1 - survival), mortality
