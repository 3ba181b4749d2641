"""Sorting the ends of a multistart search into distinct modes, and weighing those.

Ends along one flat ridge are one mode: that is a matter of identifiability. A posterior's modes are
weighed by their mass, from Laplace's approximation, since a low and broad one may outweigh a high
and narrow one. A likelihood has no mass, and its intervals go by height, so its modes do too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.inference.optimise.minimise import OptimiserResult, evaluate
from tbjax.inference.optimise.valleys import Evaluator, Points, are_near, in_one_valley
from tbjax.inference.problem.calibration import Calibration, Objective, Prediction
from tbjax.inference.problem.position import position

_NEGLIGIBLE = np.log(1e3)  # an end this far below the best in both height and weight is dropped
_AGREEMENT = 1e-3  # in log likelihood
_SAME_POINT = 1e-5  # on the unbounded scale
LEAST_CURVATURE = 1e-2  # no direction is wider than ten priors
_SOLVER_ERROR = 1e-5  # as a share of the values: smaller residuals may be nothing else
_ROUNDOFF = 1e-12
_PINNED = 100.0  # the least curvature about an exact fit that is a point and not a ridge


class Grouping(NamedTuple):
    """The ends of a search, sorted into modes. A mode is led by the best of its ends, and each
    field is an array over (data set, start)."""

    leads: np.ndarray  # whether the end leads a mode
    shares: np.ndarray  # its mode's, of the weight of all; zero if it leads none
    agrees: np.ndarray  # whether it is in the best end's mode, and as good


def log_volume(curvature: np.ndarray) -> np.ndarray:
    """The log volume of a normal peak with that curvature, up to a constant."""
    sizes = np.maximum(np.linalg.eigvalsh(curvature), LEAST_CURVATURE)
    return -0.5 * np.sum(np.log(sizes), axis=-1)


def _coarseness(calibration: Calibration, prediction: Prediction) -> np.ndarray:
    """For each end, its residuals or its noise, whichever is larger, over the solver's error."""
    found: Any = _ROUNDOFF
    parts = map(calibration.by_series, prediction)
    for series, mu, spread in zip(calibration.series, *parts, strict=True):
        values = np.where(series.seen, series.values, 0.0)[..., None, :]
        seen = series.seen[..., None, :]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            errors = np.abs(values - mu)
            if calibration.objective != Objective.LEAST_SQUARES:
                errors = np.maximum(errors, series.family.scales(mu, spread)[0])
            squares = np.sum(errors**2, axis=-1, where=seen) / np.sum(values**2, axis=-1)
        found = np.fmax(found, np.sqrt(squares))
    return found / _SOLVER_ERROR


def _levelled(calibration: Calibration, ends: OptimiserResult) -> tuple[Points, np.ndarray]:
    """The ends, and which of them fit data without noise. The objective there measures only the
    solver's error, so they are made level, and as wide as noise of that size would leave them."""
    points = Points.of(ends.u, ends.evaluation)
    coarseness = _coarseness(calibration, ends.evaluation.prediction)
    exact = (coarseness < 1) & np.isfinite(points.value)
    exact &= exact[:, :1]
    if exact.any():
        is_noise = position(calibration.unknowns, points.u[0, 0]).is_noise
        points.value[:] = np.where(exact, points.value[:, :1], points.value)
        points.u[exact[..., None] & is_noise] = 0.0
        points.curvature[exact] *= coarseness[exact, None, None] ** 2
        points.curvature[exact] += np.diag(2 * _PINNED * is_noise)
    return points, exact


def _joins(
    evaluator: Evaluator, rows: np.ndarray, ends: Points, leaders: Points, exact: np.ndarray
) -> np.ndarray:
    """For each pair, whether the end belongs to the leader's mode."""
    joins = are_near(ends, leaders) | (np.abs(ends.u - leaders.u).max(axis=-1) < _SAME_POINT)
    # A valley of exact fits is too narrow to walk, but it is as plainly flat.
    judged = np.flatnonzero(~joins & exact)
    joins[judged] = np.linalg.eigvalsh(leaders.curvature[judged])[:, 0] < _PINNED
    walked = np.flatnonzero(~joins & ~exact)
    joins[walked] = in_one_valley(evaluator, rows[walked], ends.take(walked), leaders.take(walked))
    return joins


def group_ends(calibration: Calibration, ends: OptimiserResult, evaluator: Evaluator) -> Grouping:
    """Sort `ends` into modes. Their arrays run over (data set, start), the best start first. The
    values in `calibration` have a row for each data set, if there are several."""
    if ends.u.shape[1] == 1:
        solved = np.isfinite(ends.evaluation.value)
        return Grouping(leads=solved, shares=solved.astype(float), agrees=solved.copy())

    points, exact = _levelled(calibration, ends)
    return group_points(points, exact, evaluator, calibration.objective)


def group_points(
    points: Points, exact: np.ndarray, evaluator: Evaluator, objective: Objective
) -> Grouping:
    """`group_ends` for any objective. `exact` marks the points that fit data without noise."""
    with np.errstate(invalid="ignore"):
        heights = np.nan_to_num(points.value[:, :1] - points.value, nan=-np.inf, neginf=-np.inf)
    weights = heights
    if objective == Objective.POSTERIOR:
        volumes = log_volume(points.curvature)
        weights = heights + volumes - volumes[:, :1]

    unsorted = np.maximum(heights, weights) > -_NEGLIGIBLE
    leads = np.zeros_like(unsorted)
    with_best = np.zeros_like(unsorted)
    while unsorted.any():
        first = unsorted.argmax(axis=1)
        rows, starts = np.nonzero(unsorted)
        leaders = first[rows]
        pairs = points.take((rows, starts)), points.take((rows, leaders))
        joins = _joins(evaluator, rows, *pairs, exact[rows, starts])
        leads[rows, leaders] = True
        with_best[rows, starts] = joins & (leaders == 0)
        unsorted[rows, starts] = ~joins

    masses = np.exp(np.where(leads, weights, -np.inf))
    same_point = np.abs(points.u - points.u[:, :1]).max(axis=-1) < _SAME_POINT
    return Grouping(
        leads=leads,
        shares=masses / np.maximum(masses.sum(axis=1, keepdims=True), 1.0),
        agrees=(with_best & (heights > -_AGREEMENT)) | (same_point & np.isfinite(heights)),
    )


def _stacked(records: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *rows: np.stack(rows), *records)


def evaluate_each(calibration: Calibration, u: np.ndarray) -> Points:
    """The objective about each row of `u`."""
    return Points.of(u, _stacked([evaluate(calibration, point) for point in u]))


def group_starts(calibration: Calibration, ends: Sequence[OptimiserResult]) -> Grouping:
    """`group_ends` for one data set, so each array runs over the starts alone."""

    def evaluator(rows: np.ndarray, u: np.ndarray) -> Points:
        return evaluate_each(calibration, u)

    grouping = group_ends(calibration, _stacked([_stacked(ends)]), evaluator)
    return Grouping(*(column[0] for column in grouping))
