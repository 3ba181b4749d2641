"""A population between and beyond its known figures, by log-linear interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The share of growth that is kept from one year to the next beyond the figures. Growth then halves
# in 17 years, so that a long forecast levels off.
GROWTH_KEPT = 0.96
# Growth beyond the figures starts from its mean over this many years, which evens out one odd year.
_TREND_YEARS = 5


def outward_growth(known_times: NDArray[np.float64], known_logs: Any) -> tuple[float, float]:
    """The growth on leaving two or more figures: backwards at the first, and on at the last."""
    first, last = known_times[0], known_times[-1]

    def leaving(edge: float, inward: int) -> float:
        inner = np.clip(edge + _TREND_YEARS * inward, first, last)
        at_edge, at_inner = np.interp([edge, inner], known_times, known_logs)
        return (at_edge - at_inner) / abs(inner - edge)

    return leaving(first, 1), leaving(last, -1)


def faded(growth: Any, years: Any, growth_kept: float) -> Any:
    """What a `growth` that fades adds to the logarithm in so many years."""
    return growth * (1 - growth_kept**years) / -np.log(growth_kept)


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
    backwards, onwards = outward_growth(known_times, known_logs)
    logs += faded(backwards, np.maximum(known_times[0] - times, 0), growth_kept)
    logs += faded(onwards, np.maximum(times - known_times[-1], 0), growth_kept)
    return logs
