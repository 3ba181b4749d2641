"""The nested Laplace approximation, after INLA (Rue, Martino and Chopin 2009).

The hyperparameters are drawn from their marginal posterior, and each place about its mode given
those. A few Metropolis steps then take a place's normal draws towards its exact posterior. They
also show how good the approximation was, in that place and in all together.
"""

from typing import Any, NamedTuple

import jax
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
    student_draws,
    student_log_density,
    weighted_points,
)
from tbjax.inference.pooling.posterior import PooledPosterior, pooled_posterior
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.pooling.stack import separate_priors
from tbjax.inference.posterior import Method
from tbjax.inference.problem.prediction import predict
from tbjax.inference.problem.unknowns import Unknowns
from tbjax.notices import Cause, Notice, Severity, is_fault
from tbjax.runtime.chunks import in_chunks
from tbjax.solvers.step_size import refined
from tbjax.xla.quick_jit import QuickJit

_EFFECTIVE_SHARE = 0.25  # of the draws: how many independent ones the hyperparameters are to have
_METROPOLIS_STEPS = 3
_CHUNK = 1024
_LEAST_ACCEPTED = 0.45  # a normal posterior accepts 0.7 of Student's draws, or more
_MOST_UNSOLVED = 0.01  # as a share, for the result to be trusted
_LARGEST_BIAS = 0.3  # of a hyperparameter, in its standard deviations


class _PlaceDraws(NamedTuple):
    effects: np.ndarray
    solved: np.ndarray
    failures: float  # the share of normal draws at which the solve failed
    accepted: float  # the share of Metropolis steps
    ratios: np.ndarray  # the exact integral over Laplace's, up to a constant, with sampling error


@QuickJit
def _log_priors(unknowns: Unknowns, rows: Any) -> jax.Array:
    return jax.vmap(unknowns.log_prior)(rows)


def _exact_value(
    setup: PooledSetup, place: int, h: np.ndarray, precision: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """The objective of a place's effects, without its derivatives."""
    hierarchy, own, columns = setup.hierarchy, setup.setups[place], setup.columns[place]
    u = hierarchy.at(h, effects)[:, columns]
    value = -predict(own.calibration, u)[1].sum(axis=1)
    separate, pick = separate_priors(own.unknowns, hierarchy.separate)
    if separate.size:
        value -= in_chunks(_log_priors.given(separate), u @ pick.T, _CHUNK, _CHUNK)
    is_blank = ~hierarchy.is_pooled & ~np.isin(hierarchy.local, columns)
    value += np.sum((precision + is_blank) * effects**2, axis=1) / 2
    return np.where(np.isfinite(value), value, np.inf)


def _draw_place(
    setup: PooledSetup,
    place: int,
    points: Weighted,
    chosen: np.ndarray,
    random: np.random.Generator,
) -> _PlaceDraws:
    """One draw for each of the `chosen` points, by independence Metropolis from a normal one."""
    centre, h, precision = points.effects[chosen, place], points.h[chosen], points.precision[chosen]
    scale = np.linalg.inv(np.linalg.cholesky(points.curvature[:, place]))[chosen]

    def weighed(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effects = centre + np.einsum("ki,kij->kj", z, scale)
        rise = (
            _exact_value(setup, place, h, precision, effects) - points.place_values[chosen, place]
        )
        return effects, -rise - student_log_density(z)

    effects, log_weight = weighed(random.standard_normal(centre.shape))
    failures = float(np.mean(np.isinf(log_weight)))
    if not centre.size:
        return _PlaceDraws(effects, np.isfinite(log_weight), failures, 1.0, np.ones(len(chosen)))
    moves, log_weights = [], []
    for _ in range(_METROPOLIS_STEPS):
        proposed, new = weighed(student_draws(random, centre.shape))
        move = new > log_weight - random.exponential(size=len(chosen))
        effects[move], log_weight[move] = proposed[move], new[move]
        moves.append(move)
        log_weights.append(new)
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(np.exp(np.array(log_weights) - np.max(log_weights)), nan=1.0).mean(
            axis=0
        )
    return _PlaceDraws(effects, np.isfinite(log_weight), failures, float(np.mean(moves)), ratios)


def _unsolved(share: float, what: str) -> list[Notice]:
    if not share:
        return []
    text = f"The model could not be solved at {100 * share:.2g}% of {what}, which are left out."
    severity = Severity.FAULT if share >= _MOST_UNSOLVED else Severity.WARNING
    return [Notice(text, severity, Cause.SOLVER_FAILURES)]


def _check_place(drawn: _PlaceDraws) -> list[Notice]:
    concerns = _unsolved(drawn.failures, "the draws")
    if drawn.accepted < _LEAST_ACCEPTED:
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


def _check_bias(setup: PooledSetup, h: np.ndarray, places: list[_PlaceDraws]) -> list[Notice]:
    """Laplace's small errors in many places add up, while the posterior narrows. To first order
    they shift a hyperparameter by its covariance with the sum of their relative sizes."""
    varies = np.ptp(h, axis=0) > 0
    if not varies.any():
        return []
    errors = np.sum([x.ratios / x.ratios.mean() - 1 for x in places], axis=0)
    products = (h - h.mean(axis=0))[:, varies] / h.std(axis=0)[varies] * errors[:, None]
    shifts = np.abs(products.mean(axis=0))
    beyond_chance = shifts - 2 * products.std(axis=0) / np.sqrt(len(h))
    worst = int(np.argmax(beyond_chance))
    if beyond_chance[worst] < _LARGEST_BIAS:
        return []
    name = np.array(list(setup.hierarchy.hyper_labels(setup.model)))[varies][worst]
    text = (
        f"The places are so far from normal that Laplace's approximation misplaces {name} by about "
        f"{shifts[worst]:.1f} standard deviations. Use NUTS."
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
    points, weights = weighted_points(mode.search, setup, wanted, random)
    chosen = _resampled(weights, draws, random)
    places = [_draw_place(setup, i, points, chosen, random) for i in range(len(setup.keys))]
    solved = np.all([x.solved for x in places], axis=0)
    if solved.mean() < 0.5:
        worst = setup.keys[np.argmax([x.failures for x in places])]
        raise ComputationError(
            f"The model cannot be solved at most draws of the Laplace approximation, above all in "
            f"{worst!r}. Use NUTS."
        )
    h = points.h[chosen]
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
        *_check_bias(setup, h, places),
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
