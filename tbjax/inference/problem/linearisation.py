"""A model's expected values as a linear function of its walks' steps and its other unknowns."""

from dataclasses import replace
from typing import Any

import numpy as np

from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.conditional_steps import ConditionalSteps, SeriesNoise
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.prediction import predict

_NUDGE = 1e-3  # of `u`, for central differences


def _with(calibration: Calibration, conditional: ConditionalSteps) -> Calibration:
    return replace(calibration, unknowns=replace(calibration.unknowns, conditional=conditional))


def _noises(calibration: Calibration, expected: np.ndarray) -> tuple[SeriesNoise, ...]:
    return tuple(
        SeriesNoise(series.family, series.spread_from, series.spread, part)
        for series, part in zip(calibration.series, calibration.by_series(expected), strict=True)
    )


def _identity(calibration: Calibration) -> ConditionalSteps:
    """Steps on which the data have no bearing are measured as they are."""
    unknowns = calibration.unknowns
    names = [item.name for item in unknowns.items]
    sizes_from = [
        item.step_size if item.step_size in names else None
        for item in unknowns.items
        if item.step_size
        for _ in range(item.size)
    ]
    count = sum(len(series.values) for series in calibration.series)
    return ConditionalSteps(
        entries=tuple(np.flatnonzero(unknowns.is_step).tolist()),
        sizes_from=tuple(sizes_from),
        noises=_noises(calibration, np.ones(count)),
        target=np.zeros(count),
        by_steps=np.zeros((count, len(sizes_from))),
        by_others=np.zeros((count, unknowns.size)),
    )


def linearised(calibration: Calibration, u: Any, *, centred: bool = True) -> Calibration:
    """The calibration with its steps measured by the linearisation at `u`.

    Far from the data a line would send the steps astray, so unless `centred` they are only scaled.
    """
    point = calibration.unknowns.with_steps(u)
    identity = _identity(calibration)
    plain = _with(calibration, identity)
    nudges = _NUDGE * np.eye(len(u))
    prediction = predict(plain, point + np.vstack([0 * u, nudges, -nudges]))[0]
    above, below = np.split(prediction.mu[1:], 2)
    slopes = (above - below).T / (2 * _NUDGE)
    seen = np.concatenate([series.seen for series in calibration.series])
    usable = seen & np.isfinite(prediction.mu).all(axis=0)
    slopes = np.where(usable[:, None], slopes, 0.0)
    expected = np.where(usable, prediction.mu[0], 1.0)

    unknowns = plain.unknowns
    values = constrained(unknowns, point)
    sizes = np.array([values[name] if name else 1.0 for name in identity.sizes_from])
    found = replace(
        identity,
        noises=_noises(calibration, expected),
        by_steps=slopes[:, unknowns.is_step] / sizes,
    )
    if centred:
        slopes = np.where(unknowns.is_spread, 0.0, slopes)
        misfit = np.where(usable, raw_residuals(calibration, expected, prediction.spread[0]), 0.0)
        by_others = np.where(unknowns.is_step, 0.0, slopes)
        found = replace(found, target=misfit + slopes @ point, by_others=by_others)
    return _with(calibration, found)


def raw_residuals(calibration: Calibration, expected: np.ndarray, spread: Any) -> np.ndarray:
    """Observed less expected, as each noise measures it, in the observations' units."""
    parts = zip(calibration.series, *map(calibration.by_series, (expected, spread)), strict=True)
    return np.concatenate(
        [
            series.family.residual(series.values, mu, own) * series.family.scales(mu, own)[0]
            for series, mu, own in parts
        ]
    )


def information_beyond_walks(calibration: Calibration, u: Any, information: Any) -> Any:
    """What the data tell of the other unknowns, once the walks have explained what their priors
    let them. The entries of steps and of their sizes are not to be read."""
    unknowns = calibration.unknowns
    is_step = unknowns.is_step
    if not is_step.any():
        return information
    rows = unknowns.with_steps(u + np.vstack([0 * u, _NUDGE * np.eye(len(u))]))[:, is_step]
    slopes = (rows[1:] - rows[0]) / _NUDGE
    whole = information + slopes @ slopes.T
    across = whole[is_step]
    return whole - across.T @ np.linalg.solve(across[:, is_step], across)
