"""The Laplace approximation: a normal distribution at the mode, on the unbounded scale."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver
from tbjax.errors import ComputationError
from tbjax.inference.checks.rival_modes import check_single_mode
from tbjax.inference.checks.second_solve import confirm, rows_to_confirm
from tbjax.inference.convergence import Diagnostics
from tbjax.inference.fit import Fit, fit
from tbjax.inference.optimise.minimise import evaluate
from tbjax.inference.optimise.modes import LEAST_CURVATURE
from tbjax.inference.optimise.multistart import STARTS
from tbjax.inference.pooling.fit import PooledFit
from tbjax.inference.pooling.laplace import laplace_pooled
from tbjax.inference.pooling.posterior import PooledPosterior
from tbjax.inference.posterior import Method, Posterior
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import constrained, position
from tbjax.inference.problem.prediction import predict
from tbjax.inference.problem.setup import Estimate
from tbjax.inference.refinement import finer_if_contradicted
from tbjax.inference.transport_map import posterior_map, whitening
from tbjax.notices import Cause, Notice, Severity
from tbjax.solvers.step_size import refined

_NUDGE = 0.01  # in posterior standard deviations
_LEAST_SOLVED = 0.5  # the share of draws without which there is no result
_NEARLY_ALL_SOLVED = 0.99  # and the share that must be passed for it to be trusted


def mode_whitening(mode: Fit) -> tuple[np.ndarray, bool]:
    """The whitening by the Hessian at the mode, and whether that is positive definite. If it is
    not, the whitening is by Fisher's information.

    The Hessian is a central difference of exact gradients, which compiles nothing new.
    """
    calibration = mode.setup.calibration
    best = mode.optimum
    fisher = whitening(best.evaluation.curvature)
    if (
        calibration.has_many_unknowns
    ):  # its search has found the Hessian already, if it is to have one
        return fisher, bool(best.evaluation.exact) or calibration.has_large_system
    ends = [[evaluate(calibration, best.u + s * d) for s in (_NUDGE, -_NUDGE)] for d in fisher.T]
    if not all(np.isfinite(at.value) for pair in ends for at in pair):
        return fisher, False
    hessian = np.stack([(a.gradient - b.gradient) / (2 * _NUDGE) for a, b in ends]) @ fisher
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    if sizes[0] <= 0:
        return fisher, False
    return fisher @ directions / np.sqrt(np.maximum(sizes, LEAST_CURVATURE)), True


def _least_squares_whitening(mode: Fit) -> np.ndarray:
    """The whitening by the usual least-squares covariance. What the data leave open is held at the
    best fit, since a straight line along it would soon leave the values that fit."""
    yardsticks = np.minimum(mode.identifiability.yardsticks, 1e6)
    sizes, directions = np.linalg.eigh(
        mode.optimum.evaluation.information * np.outer(yardsticks, yardsticks)
    )
    scale = yardsticks[:, None] * directions / np.sqrt(np.where(sizes > 1, sizes, np.inf))
    # Against a bound the unbounded scale is stretched without limit, so the estimate stays there.
    found = mode.identifiability
    held = np.array([name in found.at_bounds for name in found.owners])
    return np.where(held[:, None], 0.0, scale)


def _strays(mode: Fit, normal: np.ndarray, scales: Sequence[np.ndarray], prediction: Any) -> bool:
    """Whether most draws miss the best fit's curve by far more than a linear model's would, as
    they do where a straight line is laid along a curved ridge. Of the `scales`, the narrowest
    counts: one that was found elsewhere on the ridge would itself promise a poor fit."""
    calibration = mode.setup.calibration
    at = mode.optimum.evaluation
    is_noise = position(calibration.unknowns, mode.optimum.u).is_noise
    moves = np.where(is_noise, 0, [normal @ scale.T for scale in scales])
    promised = np.median(np.sum(moves @ at.information * moves, axis=2), axis=1).min()
    found = np.zeros(len(normal))
    parts = (calibration.by_series(x) for x in (prediction.mu, *at.prediction))
    for series, drawn, mu, spread in zip(mode.observed, *parts, strict=True):
        if mode.objective == Objective.LEAST_SQUARES:
            floor = 1e-6 * np.nanmax(np.abs(series.values))
            gaps = (drawn - mu) / max(np.sqrt(mode.sse / mode.observation_count), floor)
        else:
            gaps = np.asarray(series.noise.residual(drawn, mu, spread))
        found += np.sum(gaps[:, ~np.isnan(series.values)] ** 2, axis=1)
    return bool(np.nanmedian(found) > 3 * promised + 3)


def laplace_from(mode: Fit, draws: int, seed: int) -> Posterior:
    """Draws about a fit. If a second solve contradicts them, they are solved in shorter steps."""

    def finer(found: Posterior) -> Fit | None:
        setup = finer_if_contradicted(found.fit.setup, found.concerns, mode.concerns)
        return dataclasses.replace(mode, setup=setup) if setup else None

    return refined(lambda each: _drawn(each, draws, seed), mode, finer)


def _drawn(mode: Fit, draws: int, seed: int) -> Posterior:
    """Normal draws about the mode, taken through the transport map, solved and checked."""
    squares = mode.objective == Objective.LEAST_SQUARES
    if squares:
        scale, definite = _least_squares_whitening(mode), True
    else:
        scale, definite = mode_whitening(mode)
    random = np.random.default_rng([seed, 0])
    normal = random.standard_normal((draws, len(scale)))
    if squares:
        # The size of the errors is estimated too, which makes these Student's t intervals.
        count = mode.observation_count
        normal *= np.sqrt(count / random.chisquare(max(count - len(scale), 1), (draws, 1)))
    transport = posterior_map(mode.setup.calibration, mode.optimum, scale)
    free = transport.rows(normal)
    prediction = predict(mode.setup.calibration, free)[0]
    solved = np.isfinite(prediction.mu).all(axis=1)
    if solved.mean() < _LEAST_SOLVED:
        raise ComputationError(
            "The model cannot be solved at most draws of the Laplace approximation. Use NUTS."
        )
    warnings = list(mode.warnings)
    concerns = [*mode.concerns, *check_single_mode(mode.modes, mode.setup.calibration.objective)]
    if not definite:
        text = (
            "The posterior is not peaked at the values found, so its Laplace intervals cannot be "
            "trusted. Use NUTS."
        )
        concerns.append(Notice.fault(text, Cause.NOT_PEAKED))
    elif squares and mode.identifiability.unidentified:
        warnings.append(
            "Least squares gives no interval for what is not identifiable, and its bands hold "
            "that near the best fit, so they may be far too narrow. Use NUTS."
        )
    elif _strays(mode, normal, (scale, transport.axes), prediction):
        text = (
            "The posterior is far from normal: most draws of this approximation fit the data "
            "worse than they should, so its intervals and bands are rough. Use NUTS."
        )
        warnings.append(Notice.warning(text, Cause.FAR_FROM_NORMAL))
    if not solved.all():
        text = f"{np.sum(~solved)} of {draws} draws could not be solved and are left out."
        severity = Severity.FAULT if solved.mean() <= _NEARLY_ALL_SOLVED else Severity.WARNING
        unsolved = Notice(text, severity, Cause.SOLVER_FAILURES)
        warnings.append(unsolved)
        concerns.append(unsolved)
    checked = np.flatnonzero(solved)[rows_to_confirm(mode.setup, free[solved])]
    concerns += confirm(mode.setup, free[checked], prediction.mu[checked], known=concerns)
    free = free[None, solved]
    method = Method.LEAST_SQUARES if squares else Method.LAPLACE
    return Posterior(
        draws=constrained(mode.setup.unknowns, free),
        method=method.value,
        concerns=tuple(concerns),
        diagnostics=Diagnostics(solver_failures=int(np.sum(~solved))),
        warnings=(*warnings, *concerns),  # repeats are dropped
        fit=mode,
        seed=seed,
        sample_stats={},
        unconstrained=free,
    )


def laplace(
    model: Model | Mapping[Any, Model],
    observed: Observed | Sequence[Observed] | Mapping[Any, Observed | Sequence[Observed]],
    *,
    estimate: Estimate,
    draws: int = 2000,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    start: float | None = None,
    starts: int = STARTS,
    seed: int = 0,
    solver: Solver | None = None,
    step: float | None = None,
    rtol: float | None = None,
) -> Posterior | PooledPosterior:
    """The quick alternative to `sample`, whose arguments it shares. It is exact only where the
    posterior is normal on the unbounded scale; with few data its intervals are too narrow."""
    draws = whole_number("draws", draws, 2)
    mode = fit(
        model,
        observed,
        estimate=estimate,
        objective=Objective.POSTERIOR,
        parameters=parameters,
        initial=initial,
        preset=preset,
        start=start,
        starts=starts,
        seed=seed,
        solver=solver,
        step=step,
        rtol=rtol,
    )
    if isinstance(mode, PooledFit):
        return laplace_pooled(mode, draws, seed)
    return laplace_from(mode, draws, seed)
