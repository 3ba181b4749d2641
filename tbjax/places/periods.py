"""Where observations lie in the calendar."""

import numpy as np

from tbjax.inference.problem.observed import Observed

INSTANT = 1e-6  # years: keeps a period's end, with its roundoff, within the period's own year
_MOST_OF_A_YEAR = 0.6


def end_of(series: Observed) -> float:
    """When the last observation that is no gap ends."""
    ends = series.times if series.period is None else series.times + series.period
    return float(ends[~np.isnan(series.values)].max())


def yearly_counts(cases: Observed, years: np.ndarray) -> np.ndarray:
    """Each year's count, scaled up from the periods seen if they cover most of it."""
    seen = ~np.isnan(cases.values)
    periods = np.broadcast_to(cases.period, seen.shape)[seen]
    row = np.floor(cases.times[seen] + periods / 2 - INSTANT).astype(int) - years[0]
    covered = np.bincount(row, weights=periods, minlength=len(years))
    counted = np.bincount(row, weights=cases.values[seen], minlength=len(years))
    scaled_up = counted / np.maximum(covered, _MOST_OF_A_YEAR)
    return np.where(covered > _MOST_OF_A_YEAR, scaled_up, np.nan)
