"""Central intervals of draws."""

from typing import Any

import numpy as np

from tbjax.errors import InputError

LEVEL = 0.95


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"An interval's level must be between 0 and 1, not {level}.")


def central_quantiles(draws: Any, level: float, axis: Any = None) -> np.ndarray:
    """The lower end, the median and the upper end of the share `level` of the draws."""
    return np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis)


def interval(draws: Any, level: float = LEVEL, axis: Any = None) -> dict[str, Any]:
    """The median of some draws and their central interval."""
    check_level(level)
    lower, estimate, upper = central_quantiles(draws, level, axis)
    return {"estimate": estimate, "lower": lower, "upper": upper, "level": level}
