"""The nested Laplace approximation, after INLA (Rue, Martino and Chopin 2009).

The hyperparameters are drawn from their marginal posterior, and each place about its mode given
those. Laplace's small errors in many places add up, while the posterior narrows. The places' draws
measure those errors, and if they would shift the hyperparameters, the draws are made again with the
marginal posterior corrected to first order.
"""

from typing import NamedTuple

import numpy as np

from tbjax.errors import ComputationError
from tbjax.inference.checks.rival_modes import check_single_mode
from tbjax.inference.convergence import Diagnostics
from tbjax.inference.mcmc.diagnostics import MIN_ESS
from tbjax.inference.pooling.checks import confirm_draws, told_once
from tbjax.inference.pooling.fit import PooledFit
from tbjax.inference.pooling.importance import (
    Weighted,
    effective_count,
    weighted_points,
)
from tbjax.inference.pooling.metropolis import PlaceDraws, draw_place
from tbjax.inference.pooling.posterior import PooledPosterior, pooled_posterior
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.posterior import Method
from tbjax.notices import Cause, Notice, Severity, is_fault
from tbjax.solvers.step_size import refined

_EFFECTIVE_SHARE = 0.5  # of the draws: how many independent ones the hyperparameters are to have
_MOST_UNSOLVED = 0.01  # as a share, for the result to be trusted
_MOST_LEFT = 0.5  # of the error in a place's normal draws
# Shifts of a hyperparameter, in its standard deviations.
_WORTH_CORRECTING, _LARGEST_CORRECTION = 0.05, 1.0


class _Draws(NamedTuple):
    points: Weighted
    weights: np.ndarray
    h: np.ndarray
    places: list[PlaceDraws]


def _unsolved(share: float, what: str) -> list[Notice]:
    if not share:
        return []
    text = f"The model could not be solved at {100 * share:.2g}% of {what}, which are left out."
    severity = Severity.FAULT if share >= _MOST_UNSOLVED else Severity.WARNING
    return [Notice(text, severity, Cause.SOLVER_FAILURES)]


def _check_place(drawn: PlaceDraws) -> list[Notice]:
    concerns = _unsolved(drawn.failures, "the draws")
    if drawn.left > _MOST_LEFT:
        text = "The posterior is far from normal, so its intervals may be too narrow. Use NUTS."
        concerns.append(Notice.fault(text, Cause.FAR_FROM_NORMAL))
    return concerns


def _check_points(points: Weighted, weights: np.ndarray, wanted: float) -> list[Notice]:
    concerns = _unsolved(
        float(np.mean(np.isinf(points.value))), "the shared values that were tried"
    )
    if weights[~points.converged].sum() >= _MOST_UNSOLVED:
        text = "For some draws the search for a place's mode did not converge. Use NUTS."
        concerns.append(Notice.fault(text, Cause.MODE_NOT_FOUND))
    count = effective_count(weights)
    if points.h.size and count < min(wanted, MIN_ESS):
        text = (
            f"What the data sets have in common has only {count:.0f} effective draws, because its "
            "posterior is far from normal, so the intervals cannot be trusted. Use NUTS."
        )
        concerns.append(Notice.fault(text, Cause.LOW_BULK_ESS))
    return concerns


def _error_slope(drawn: _Draws) -> tuple[np.ndarray, np.ndarray]:
    """The slope in `h` of the error in the log marginal posterior, by regression, and how far that
    shifts each entry in its standard deviations. What chance could give is shrunk to nothing."""
    gaps = drawn.h - drawn.h.mean(axis=0)
    sizes, axes = np.linalg.eigh(gaps.T @ gaps / len(gaps))
    to_standard = axes[:, sizes > 1e-20] / np.sqrt(sizes[sizes > 1e-20])
    products = gaps @ to_standard * np.sum([x.errors for x in drawn.places], axis=0)[:, None]
    means, chance = products.mean(axis=0), 4 * products.var(axis=0) / len(gaps)
    slope = to_standard @ (means * np.maximum(1 - chance / (means**2 + 1e-300), 0))
    return slope, np.abs(gaps.T @ (gaps @ slope)) / len(gaps) / (gaps.std(axis=0) + 1e-300)


def _check_shifts(setup: PooledSetup, shifts: np.ndarray) -> list[Notice]:
    if shifts.max(initial=0) < _LARGEST_CORRECTION:
        return []
    name = list(setup.hierarchy.hyper_labels(setup.model))[np.argmax(shifts)]
    text = (
        f"The places are so far from normal that Laplace's approximation misplaces {name} by about "
        f"{shifts.max():.1f} standard deviations, which is too much to correct. Use NUTS."
    )
    return [Notice.fault(text, Cause.FAR_FROM_NORMAL)]


def _resampled(weights: np.ndarray, draws: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in random order so that any part of the draws is a fair sample."""
    marks = (np.arange(draws) + random.random()) / draws
    cumulative = np.cumsum(weights)
    return random.permutation(np.searchsorted(cumulative / cumulative[-1], marks, side="right"))


def _drawn(
    mode: PooledFit, setup: PooledSetup, draws: int, seed: int
) -> tuple[PooledSetup, PooledPosterior]:
    random = np.random.default_rng([seed, 0])
    wanted = max(_EFFECTIVE_SHARE * draws, MIN_ESS / 4)

    def draw(slope: np.ndarray) -> _Draws:
        points, weights = weighted_points(mode.search, setup, slope, wanted, random)
        chosen = _resampled(weights, draws, random)
        places = [draw_place(setup, i, points, chosen, random) for i in range(len(setup.keys))]
        return _Draws(points, weights, points.h[chosen], places)

    first = draw(np.zeros(setup.hierarchy.hyper.size))
    slope, shifts = _error_slope(first)
    is_mended = _WORTH_CORRECTING < shifts.max(initial=0) < _LARGEST_CORRECTION
    points, weights, h, places = draw(slope) if is_mended else first
    solved = np.all([x.solved for x in places], axis=0)
    if solved.mean() < 0.5:
        worst = setup.keys[np.argmax([x.failures for x in places])]
        raise ComputationError(
            f"The model cannot be solved at most draws of the Laplace approximation, above all in "
            f"{worst!r}. Use NUTS."
        )
    u = setup.hierarchy.at(h[:, None], np.stack([x.effects for x in places], axis=1))[solved]
    by_place = {
        key: [*check_single_mode(fit.modes, setup.objective), *_check_place(drawn)]
        for (key, fit), drawn in zip(mode.places.items(), places, strict=True)
    }
    concerns = (
        *mode.concerns,
        *(check_single_mode(mode.modes, setup.objective) if mode.modes else ()),
        *_check_points(points, weights, wanted),
        *told_once(by_place),
        *_check_shifts(setup, shifts),
        *confirm_draws(setup, u, mode.concerns),
    )
    diagnostics = Diagnostics(
        min_ess=effective_count(weights) if h.size else None,
        solver_failures=round(draws * sum(x.failures for x in places)),
    )
    return setup, pooled_posterior(
        mode,
        setup,
        h[None, solved],
        u[None],
        method=Method.LAPLACE,
        concerns=concerns,
        diagnostics=diagnostics,
        sample_stats={},
        seed=seed,
    )


def laplace_pooled(mode: PooledFit, draws: int, seed: int) -> PooledPosterior:
    """Draws about a fit. If a fixed step fails at too many, they are made again with half of it."""

    def finer(found: tuple[PooledSetup, PooledPosterior]) -> PooledSetup | None:
        setup, posterior = found
        failed = any(is_fault(x) and x.cause == Cause.SOLVER_FAILURES for x in posterior.concerns)
        return setup.with_half_step() if failed else None

    return refined(lambda x: _drawn(mode, x, draws, seed), mode.search.setup, finer)[1]
