"""A population between and beyond its known figures, by log-linear interpolation."""

import numpy as np
from numpy.typing import NDArray

# Growth beyond the figures starts from its mean over this many years, which evens out one odd year.
_TREND_YEARS = 5


def log_population(
    known_times: NDArray[np.float64],
    known_people: NDArray[np.float64],
    times: NDArray[np.float64],
    *,
    growth_kept: float = 0,
) -> NDArray[np.float64]:
    """The logarithm of the population at `times`, growing steadily between the known figures.

    Beyond them, each year keeps the share `growth_kept` (below 1) of the last year's growth: a
    damped trend, which needs two figures. At 0 the nearest figure is held.
    """
    known_logs = np.log(known_people)
    logs = np.interp(times, known_times, known_logs)
    if growth_kept == 0:
        return logs
    first, last = known_times[0], known_times[-1]
    for edge, inward in ((first, 1), (last, -1)):
        inner = np.clip(edge + _TREND_YEARS * inward, first, last)
        at_edge, at_inner = np.interp([edge, inner], known_times, known_logs)
        outward_growth = (at_edge - at_inner) / abs(inner - edge)
        years_beyond = np.maximum(inward * (edge - times), 0)
        logs += outward_growth * (1 - growth_kept**years_beyond) / -np.log(growth_kept)
    return logs
