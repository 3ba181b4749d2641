"""Bringing data sets of any length to a few shapes, so that they share compiled code.

Padding repeats the last time. It adds gaps and steps of no length, so it changes no result.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.observation_model import ObservationModel
from tbjax.inference.problem.observed import Observed
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.steppers.time_grid import TimeGrid

_SHORTEST = 16
_BY_TIME = ("values", "first", "covers", "middles", "spread", "reporting", "error_loadings")


def _bucket(count: int, between: int = 1) -> int:
    """The next power of two, or of `between` even sizes on the way to it."""
    power_of_two = 1 << (count - 1).bit_length()
    spacing = power_of_two // (2 * between) if between > 1 else power_of_two
    unit = max(_SHORTEST, spacing)
    return unit * math.ceil(count / unit)


def _pad_to(size: int, values: Any) -> np.ndarray:
    return np.asarray(values)[np.minimum(np.arange(size), len(values) - 1)]


def padded_series(observed: tuple[Observed, ...]) -> tuple[Observed, ...]:
    """The series, padded with gaps. Short ones are brought up to the others, or each mix of lengths
    would be another shape."""
    least = min(max(len(series.times) for series in observed), 2 * _SHORTEST)
    return tuple(_padded(series, _bucket(max(len(series.times), least))) for series in observed)


def _padded(observed: Observed, size: int) -> Observed:
    changes: dict[str, Any] = {
        name: _pad_to(size, value)
        for name in ("times", "period", "reporting")
        if isinstance(value := getattr(observed, name), np.ndarray | list) and np.ndim(value)
    }
    if isinstance(spread := observed.noise.given, np.ndarray | list) and np.ndim(spread):
        family: Any = type(observed.noise)
        changes["noise"] = family(_pad_to(size, spread))
    values = np.append(observed.values, np.full(size - len(observed.times), np.nan))
    return dataclasses.replace(observed, values=values, **changes)


def padded_ivp(ivp: InitialValueProblem) -> InitialValueProblem:
    """The problem with its times, nodes and breaks padded. A fixed step costs as much empty as
    full, so nodes are padded less."""
    grid = ivp.grid
    times = 1 + _bucket(len(ivp.times) - 1)
    nodes = times if grid.plain else 1 + _bucket(len(grid.nodes) - 1, 4)
    breaks = _bucket(len(ivp.breaks)) if len(ivp.breaks) else 0
    return _ivp_padded_to(ivp, times, nodes, breaks, grid.plain)


def _ivp_padded_to(
    ivp: InitialValueProblem, times: int, nodes: int, break_count: int, plain: bool
) -> InitialValueProblem:
    grid = ivp.grid
    saved = np.arange(times) if plain else _pad_to(times, grid.saved)
    last = ivp.breaks[-1] if len(ivp.breaks) else ivp.times[-1]
    breaks = np.pad(ivp.breaks, (0, break_count - len(ivp.breaks)), constant_values=last)
    grid = TimeGrid(_pad_to(nodes, grid.nodes), saved, plain)
    return dataclasses.replace(ivp, times=_pad_to(times, ivp.times), grid=grid, breaks=breaks)


def _padded_model(series: ObservationModel, size: int, width: int) -> ObservationModel:
    """`width` is the most intervals of the solve that a count may cover."""
    changes: dict[str, Any] = {
        name: _pad_to(size, value) for name in _BY_TIME if np.ndim(value := getattr(series, name))
    }
    if series.covers is not None:
        changes["covers"] = np.pad(changes["covers"], ((0, 0), (0, width - series.covers.shape[1])))
    seen = np.pad(series.seen, (0, size - len(series.seen)))
    return dataclasses.replace(series, seen=seen, **changes)


def padded_alike(calibrations: Sequence[Calibration]) -> list[Calibration]:
    """Calibrations with the same series, each padded to the longest of them."""
    ivps = [each.ivp for each in calibrations]
    times = max(len(ivp.times) for ivp in ivps)
    nodes = max(len(ivp.grid.nodes) for ivp in ivps)
    breaks = max(len(ivp.breaks) for ivp in ivps)
    plain = all(ivp.grid.plain for ivp in ivps)
    by_series = list(zip(*(each.series for each in calibrations), strict=True))
    sizes = [max(len(one.seen) for one in same) for same in by_series]
    widths = [max(np.shape(one.covers)[1:] or (0,) for one in same)[0] for same in by_series]
    return [
        dataclasses.replace(
            each,
            ivp=_ivp_padded_to(each.ivp, times, nodes, breaks, plain),
            series=tuple(map(_padded_model, each.series, sizes, widths)),
        )
        for each in calibrations
    ]
