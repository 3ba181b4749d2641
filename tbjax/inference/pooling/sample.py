"""Posterior sampling of several data sets by NUTS."""

from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.errors import ComputationError
from tbjax.inference.checks.rival_modes import check_modes_visited
from tbjax.inference.mcmc.diagnostics import check_chains, diagnose, for_chains, with_execution
from tbjax.inference.mcmc.nuts import (
    MOST_CUT_OFF,
    SCATTER,
    ChainPosition,
    SamplingProblem,
    Transitions,
    phase_length,
    run_chains,
    transition_count,
)
from tbjax.inference.mcmc.scale import Scale
from tbjax.inference.pooling.checks import confirm_draws, told_once
from tbjax.inference.pooling.fit import PooledFit
from tbjax.inference.pooling.posterior import PooledPosterior, pooled_posterior
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.pooling.target import PooledTarget
from tbjax.inference.posterior import Method, thinned
from tbjax.runtime.chunks import in_chunks
from tbjax.runtime.progress import progress_bar
from tbjax.runtime.threads import cores
from tbjax.solvers.step_size import refined
from tbjax.xla.quick_jit import QuickJit

_CHUNK = 64


class _Chains(NamedTuple):
    setup: PooledSetup
    tuning: Transitions
    kept: Transitions
    h: np.ndarray  # (chain, draw, entry)
    u: np.ndarray  # (chain, draw, place, entry)


def _unchanged(w: jax.Array) -> jax.Array:
    return w


@QuickJit
def _slope(target: PooledTarget, w: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(lambda w: target.value(w)[0])(w)


@QuickJit
def _unknowns(target: PooledTarget, rows: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.lax.map(target.unknowns, rows)


def _chain_starts(target: PooledTarget, size: int, chains: int, seed: int) -> list[ChainPosition]:
    """Points scattered about the mode, drawn in until the posterior there is not negligible."""
    slope = _slope.given(target)
    highest = float(slope(np.zeros(size))[0]) + size + 10  # a typical draw is half the size above
    found = []
    for direction in np.random.default_rng([seed, 3]).standard_normal((chains, size)):
        for w in np.outer(SCATTER, direction):
            value, gradient = jax.device_get(slope(w))
            if value < highest and np.isfinite(gradient).all():
                found.append(ChainPosition(w, value, gradient))
                break
        else:
            raise ComputationError(
                "The chains cannot start, since the posterior or its gradient is not finite about "
                "the best fit. Check the priors and initial state."
            )
    return found


def _with_better_solver(chains: _Chains) -> PooledSetup | None:
    """A setup that can solve the part of the posterior which this one cut off, if there is one."""
    setup, failures = chains.setup, chains.kept.solver_failures
    if not failures.any():
        return None
    if np.mean(failures > 0) > MOST_CUT_OFF and (finer := setup.with_half_step()):
        return finer
    u, places = thinned(chains.u, None), np.arange(len(setup.keys))
    for extreme in (*u.argmin(axis=0).T, *u.argmax(axis=0).T):
        if stiff := setup.with_stiff_solver(u[extreme, places]):
            return stiff
    return None


def sample_pooled(
    mode: PooledFit,
    *,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float,
    seed: int,
    progress: bool | None,
) -> PooledPosterior:
    threads = min(chains, cores())
    scale = Scale.unit(len(mode.search.best.u), mode.search.modes.effects.size)

    def run(setup: PooledSetup) -> _Chains:
        target = PooledTarget.about(mode.search, setup)
        problem = SamplingProblem(
            target, _unchanged, scale, np.asarray(target_accept), phase_length(warmup)
        )
        starts = _chain_starts(target, scale.size, chains, seed)
        with progress_bar("Sampling", chains * transition_count(warmup, draws), progress) as report:
            tuning, kept = run_chains(
                problem, starts, draws, seed, threads, report, lambda _: False
            )
        flat: Any = in_chunks(_unknowns.given(target), thinned(kept.w, None), _CHUNK, _CHUNK)
        return _Chains(setup, tuning, kept, *(x.reshape(chains, draws, *x.shape[1:]) for x in flat))

    setup, tuning, kept, h, u = refined(run, mode.search.setup, _with_better_solver)
    diagnostics = with_execution(
        diagnose(setup.entries(setup.values(h, u), 2), kept), tuning, threads
    )
    unvisited = {
        key: check_modes_visited(fit.modes, u[:, :, i, setup.columns[i]])
        for i, (key, fit) in enumerate(mode.places.items())
    }
    concerns = (
        *map(for_chains, mode.concerns),
        *confirm_draws(setup, u.reshape(-1, *u.shape[2:]), mode.concerns),
        *(check_modes_visited(mode.modes, h) if mode.modes else ()),
        *told_once(unvisited),
        *check_chains(diagnostics, kept),
    )
    return pooled_posterior(
        mode,
        setup,
        h,
        u,
        method=Method.NUTS,
        concerns=concerns,
        diagnostics=diagnostics,
        sample_stats=kept.statistics(),
        seed=seed,
    )
