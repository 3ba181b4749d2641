"""What is known of a country's places."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

PARTS = ("hiv", "children", "died", "lost")  # of the cases. The last two are outcomes of treatment


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """Arrays are by place and year, with NaN for a gap. Only the population has none.

    Args:
        others: any of the `PARTS`; "deaths"; and "survey", the adults' prevalence per 100,000,
            with "survey_sd", the error of its logarithm.
        neighbours: pairs of rows.
        lacks_places: whether some are known to have been left out.
    """

    names: tuple[str, ...]
    years: np.ndarray
    cases: np.ndarray
    population: np.ndarray
    others: Mapping[str, np.ndarray] = field(default_factory=dict)
    neighbours: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    lacks_places: bool = False


def at_common_rate(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each year's counts, shared out by size among the places that have one."""
    sizes = np.where(np.isnan(counts), 0.0, np.nan_to_num(sizes))
    whole = sizes.sum(axis=0)
    return sizes * np.nansum(counts * (sizes > 0), axis=0) / np.where(whole > 0, whole, np.inf)
