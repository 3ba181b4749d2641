"""Observed counts by calendar year, to set beside a forecast."""

import numpy as np

from tbjax.decisions.forecast import Forecast
from tbjax.inference.problem.observed import Observed


def yearly_totals(series: Observed) -> tuple[np.ndarray, np.ndarray]:
    """The totals of the years that a series of counts covers in full."""
    years = np.floor(series.times + series.period / 2)
    found = np.unique(years)
    periods = np.broadcast_to(series.period, years.shape)
    whole = np.array([abs(periods[years == year].sum() - 1) < 0.025 for year in found])
    totals = np.array([series.values[years == year].sum() for year in found])
    keep = whole & ~np.isnan(totals)
    return found[keep], totals[keep]


def is_comparable(series: Observed, forecast: Forecast) -> bool:
    plain = series.period is not None and not series.cumulative
    is_whole = isinstance(series.reporting, str) or np.all(series.reporting == 1)
    return bool(plain and is_whole and series.what in forecast.outputs)
