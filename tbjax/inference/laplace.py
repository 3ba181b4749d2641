"""The Laplace approximation: a normal distribution at the mode, on the unbounded scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.errors import ComputationError
from tbjax.inference.fit import Fit, fit
from tbjax.inference.optimise.multistart import STARTS, evaluate
from tbjax.inference.posterior import Diagnostics, Posterior, predict
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import constrained, position
from tbjax.inference.problem.setup import Estimate
from tbjax.inference.problem.shear import find_bend
from tbjax.solvers.initial_value_problem import RTOL

_NUDGE = 0.01  # in posterior standard deviations


def whitening(curvature: Any) -> np.ndarray:
    """W such that W·z, for standard normal z, has the inverse of `curvature` as covariance."""
    sizes, directions = np.linalg.eigh(curvature)
    return directions / np.sqrt(np.maximum(sizes, 1e-2))  # no wider than ten priors


def mode_whitening(mode: Fit) -> tuple[np.ndarray, bool]:
    """The whitening by the Hessian at the mode, and whether that is positive definite. If it is
    not, the whitening is by Fisher's information.

    The Hessian is a central difference of exact gradients, which compiles nothing new.
    """
    calibration, best = mode._setup.calibration, mode._best
    fisher = whitening(best.at.curvature)
    if calibration.is_large:  # its search has found the Hessian already
        return fisher, bool(best.at.exact)
    ends = [[evaluate(calibration, best.u + s * d) for s in (_NUDGE, -_NUDGE)] for d in fisher.T]
    if not all(np.isfinite(at.value) for pair in ends for at in pair):
        return fisher, False
    hessian = np.stack([(a.gradient - b.gradient) / (2 * _NUDGE) for a, b in ends]) @ fisher
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    if sizes[0] <= 0:
        return fisher, False
    return fisher @ directions / np.sqrt(np.maximum(sizes, 1e-2)), True


def _least_squares_whitening(mode: Fit) -> np.ndarray:
    """By the usual covariance, with what the data leave open held at the best fit: a straight
    line along it would soon leave the values that fit."""
    yardsticks = np.minimum(mode.identifiability._yardsticks, 1e6)
    sizes, directions = np.linalg.eigh(mode._best.at.information * np.outer(yardsticks, yardsticks))
    scale = yardsticks[:, None] * directions / np.sqrt(np.where(sizes > 1, sizes, np.inf))
    # Against a bound the unbounded scale is stretched without limit, so the estimate stays there.
    found = mode.identifiability
    held = np.array([name in found.at_bounds for name in found._owner])
    return np.where(held[:, None], 0.0, scale)


def _strays(mode: Fit, normal: np.ndarray, scale: np.ndarray, prediction: Any) -> bool:
    """Whether most draws miss the best fit's curve by far more than a linear model's would, as
    they do where a straight line is laid along a curved ridge."""
    calibration, at = mode._setup.calibration, mode._best.at
    moves = np.where(position(calibration.unknowns, mode._best.u).is_noise, 0, normal @ scale.T)
    promised = np.sum(moves @ at.information * moves, axis=1)
    found = np.zeros(len(moves))
    parts = (calibration.by_series(x) for x in (prediction.mu, *at.prediction))
    for series, drawn, mu, spread in zip(mode.observed, *parts, strict=True):
        if mode.objective == "least-squares":
            floor = 1e-6 * np.nanmax(np.abs(series.values))
            gaps = (drawn - mu) / max(np.sqrt(mode.sse / mode.observation_count), floor)
        else:
            gaps = np.asarray(series.noise.residual(drawn, mu, spread))
        found += np.sum(gaps[:, ~np.isnan(series.values)] ** 2, axis=1)
    return bool(np.nanmedian(found) > 3 * np.median(promised) + 3)


def laplace_from(mode: Fit, draws: int, seed: int) -> Posterior:
    squares = mode.objective == "least-squares"
    scale, definite = (_least_squares_whitening(mode), True) if squares else mode_whitening(mode)
    random = np.random.default_rng([seed, 0])
    normal = random.standard_normal((draws, len(scale)))
    if squares:
        # The size of the errors is estimated too, which makes these Student's t intervals.
        count = mode.observation_count
        normal *= np.sqrt(count / random.chisquare(max(count - len(scale), 1), (draws, 1)))
    bend = find_bend(mode._setup.calibration, mode._best.u, mode._best.at, scale)
    free, scale = bend.rows(normal), bend.axes
    prediction = predict(mode._setup.calibration, free)[0]
    solved = np.isfinite(prediction.mu).all(axis=1)
    if solved.mean() < 0.5:
        raise ComputationError(
            "The model cannot be solved at most draws of the Laplace approximation. Use NUTS."
        )
    warnings = list(mode.warnings)
    faults = [] if mode.converged else warnings[:1]  # a fit says that first
    if not definite:
        faults.append(
            "The posterior is not peaked at the values found, so its Laplace intervals cannot be "
            "trusted. Use NUTS."
        )
    elif squares and mode.identifiability.unidentified:
        warnings.append(
            "Least squares gives no interval for what is not identifiable, and its bands hold "
            "that near the best fit, so they may be far too narrow. Use NUTS."
        )
    elif _strays(mode, normal, scale, prediction):
        warnings.append(
            "The posterior is far from normal: most draws of this approximation fit the data "
            "worse than they should, so its intervals and bands are rough. Use NUTS."
        )
    if not solved.all():
        warnings.append(f"{np.sum(~solved)} of {draws} draws could not be solved and are left out.")
        faults += warnings[-1:] * bool(solved.mean() <= 0.99)
    free = free[None, solved]
    return Posterior(
        constrained(mode._setup.calibration.unknowns, free),
        "least-squares" if squares else "laplace",
        tuple(faults),
        Diagnostics(solver_failures=int(np.sum(~solved))),
        (*warnings, *faults),
        mode,
        seed,
        {},
        free,
    )


def laplace(
    model: Model,
    observed: Observed | Sequence[Observed],
    *,
    estimate: Estimate,
    draws: int = 2000,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    start: float | None = None,
    starts: int = STARTS,
    seed: int = 0,
    step: float | None = None,
    rtol: float = RTOL,
) -> Posterior:
    """The quick alternative to `sample`, whose arguments it shares. It is exact only where the
    posterior is normal on the unbounded scale; with few data its intervals are too narrow."""
    draws = whole_number("draws", draws, 2)
    model = model.replace(preset=preset, parameters=parameters, initial=initial, start=start)
    options: dict[str, Any] = {"starts": starts, "seed": seed, "step": step, "rtol": rtol}
    mode = fit(model, observed, estimate=estimate, objective="posterior", **options)
    return laplace_from(mode, draws, seed)
