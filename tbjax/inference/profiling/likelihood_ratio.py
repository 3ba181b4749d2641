"""The likelihood-ratio interval of one quantity (Raue and others 2009)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

from tbjax.errors import InputError
from tbjax.inference.checks.rival_modes import Mode
from tbjax.inference.fitting.result import Fit
from tbjax.inference.optimise.changeover import nearly_ran_out, stiff_setup
from tbjax.inference.optimise.multistart import evaluate
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.position import position
from tbjax.inference.profiling.path import End, ProfilePath, ProfilePoint, Side
from tbjax.inference.profiling.quantities import Quantity
from tbjax.inference.profiling.result import Profile

_BETTER_FIT = 0.05  # a gain in log likelihood that shows that the fit was not the best


def _threshold(fit: Fit, level: float) -> float:
    """Half of chi-squared; or, where the size of the noise is estimated too, the larger loss that
    is exact for a linear model with normal errors."""
    is_noise = position(fit.setup.unknowns, fit.optimum.u).is_noise
    count = fit.observation_count
    degrees_of_freedom = count - fit.identifiability.rank
    estimated = fit.objective == Objective.LEAST_SQUARES or (
        fit.objective == Objective.LIKELIHOOD and any(is_noise)
    )
    if not estimated:
        return float(chdtri(1, 1 - level) / 2)
    if degrees_of_freedom < 1:
        raise InputError("A profile needs more observations than unknowns. Estimate fewer.")
    return float(count / 2 * np.log1p(fdtri(1, degrees_of_freedom, level) / degrees_of_freedom))


def _confined(fit: Fit, point: ProfilePoint, index: int | None) -> list[str]:
    """The other unknowns that an arbitrary bound holds back: one that only a prior sets."""
    if fit.objective == Objective.POSTERIOR:
        return []
    at = position(fit.setup.unknowns, point.u)
    found = []
    close = np.abs(at.value - at.bound) < 1e-2 * np.minimum(
        abs(at.median - at.bound), abs(at.bound)
    )
    for i, (label, whole) in enumerate(fit.identifiability.owners.items()):
        parameter = fit.model.parameters.get(whole.partition("[")[0])
        natural = parameter.bounds if parameter and parameter.bounds else ()
        if close[i] and i != index and at.bound[i] not in natural:
            found.append(label)
    return found


def _warnings(found: Profile, confined: Sequence[str]) -> list[str]:
    sides = dict(zip(("lower", "upper"), found.ends, strict=True))
    sentences = []
    if loose := [side for side, end in sides.items() if end in (End.OPEN, End.BOUND)]:
        why = f" but through the bounds of {listed(dict.fromkeys(confined))}" if confined else ""
        limits = f"{' or '.join(loose)} limit"
        sentences.append(f"{found.name} is not identifiable: its profile sets no {limits}{why}.")
    if len(found.pieces) > 1:
        sentences.append(
            f"{found.name} is not identifiable: separate ranges of it fit the data "
            f"({found.describe()}), and the interval spans them all."
        )
    if failed := [side for side, end in sides.items() if end == End.FAILED]:
        sentences.append(
            f"The profile of {found.name} could not be followed to its {' or '.join(failed)} limit."
        )
    if found.drops.min() < -_BETTER_FIT:
        sentences.append(
            f"The profile of {found.name} found a better fit, by {-found.drops.min():.2g} in log "
            f"likelihood, at {found.values[found.drops.argmin()]:.4g}. Fit with more starts."
        )
    return sentences


class _Stretch(NamedTuple):
    """The part of an interval that lies about one mode. Pairs are (lower, upper)."""

    limits: tuple[float, float]  # infinite where the data set none
    ends: tuple[str, str]
    values: np.ndarray
    drops: np.ndarray
    confined: list[str]


def _walk(fit: Fit, path: ProfilePath, start: ProfilePoint, step: float) -> Side:
    """One side, walked again with the stiff solver if the explicit one may have ended it."""
    side = path.walk(start, step)
    if side.end == End.OPEN or not path.calibration.ivp.is_automatic:
        return side
    last = [start, *side.points][-1].u
    at = evaluate(path.calibration, last)
    if nearly_ran_out(path.calibration, at) and (stiff := stiff_setup(fit.setup, last, at)):
        return dataclasses.replace(path, calibration=stiff.calibration).walk(start, step)
    return side


def _stretch(fit: Fit, path: ProfilePath, quantity: Quantity, mode: Mode) -> _Stretch:
    x, slope = quantity.coordinate(mode.u)
    start = ProfilePoint(x, mode.value, mode.u)
    error = np.sqrt(slope @ np.linalg.solve(_definite(mode.curvature), slope))
    step = float(np.clip(error / 2, 1e-9, min(quantity.unit, 1.0) / 2))

    points = [start]
    ends, limits = [], []
    confined: list[str] = []
    for way in (-1, 1):
        side = _walk(fit, path, start, way * step)
        points += side.points
        end, limit = side.end, np.nan
        if side.crossing is not None:
            held = _confined(fit, side.crossing, quantity.entry)
            if held:
                end = End.BOUND
                confined += held
            else:
                limit = quantity.value(side.crossing)
        ends.append(end.value)
        limits.append(limit)
    if quantity.value(max(points, key=lambda p: p.x)) < quantity.value(start):  # it falls with `u`
        ends, limits = ends[::-1], limits[::-1]

    curve = sorted((quantity.value(p), p.value - path.best.value) for p in points)
    values, drops = np.array(curve).T
    lower, upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).tolist()
    return _Stretch((lower, upper), (ends[0], ends[1]), values, drops, confined)


def _pieces(stretches: Sequence[_Stretch]) -> list[tuple[float, float]]:
    """The stretches' limits in order, with those that overlap joined. An open end is NaN."""
    joined: list[list[float]] = []
    for lower, upper in sorted(stretch.limits for stretch in stretches):
        if joined and lower <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], upper)
        else:
            joined.append([lower, upper])
    return [(lower, upper) for lower, upper in np.where(np.isinf(joined), np.nan, joined).tolist()]


def _envelope(stretches: Sequence[_Stretch]) -> tuple[np.ndarray, np.ndarray]:
    """One curve from several: at each value, the least that any of them loses."""
    if len(stretches) == 1:
        return stretches[0].values, stretches[0].drops
    values = np.unique(np.concatenate([stretch.values for stretch in stretches]))
    drops = [np.interp(values, s.values, s.drops, left=np.inf, right=np.inf) for s in stretches]
    return values, np.min(drops, axis=0)


def trace_profile(fit: Fit, name: str, quantity: Quantity, level: float) -> Profile:
    """The profile is followed outwards from each mode that is good enough to be in the interval."""
    first, *others = fit.modes
    best = ProfilePoint(quantity.coordinate(first.u)[0], first.value, first.u)
    path = ProfilePath(
        calibration=fit.setup.calibration,
        coordinate=quantity.coordinate,
        best=best,
        rise=_threshold(fit, level),
        unit=quantity.unit,
        home=quantity.home,
    )
    inside = [
        mode
        for mode in others
        if mode.value < best.value + path.rise and np.isfinite(quantity.coordinate(mode.u)[0])
    ]
    stretches = [_stretch(fit, path, quantity, mode) for mode in (first, *inside)]
    lowest = min(stretches, key=lambda stretch: stretch.limits[0])
    highest = max(stretches, key=lambda stretch: stretch.limits[1])
    pieces = _pieces(stretches)
    values, drops = _envelope(stretches)
    found = Profile(
        name=name,
        estimate=quantity.value(best),
        lower=pieces[0][0],
        upper=pieces[-1][1],
        level=level,
        ends=(lowest.ends[0], highest.ends[1]),
        values=values,
        drops=drops,
        threshold=path.rise,
        objective=fit.objective,
        warnings=(),
        pieces=tuple(pieces),
    )
    confined = [label for stretch in stretches for label in stretch.confined]
    return dataclasses.replace(found, warnings=tuple(_warnings(found, confined)))


def _definite(curvature: Any) -> np.ndarray:
    return curvature + (1e-6 + 1e-13 * np.trace(curvature)) * np.eye(len(curvature))
