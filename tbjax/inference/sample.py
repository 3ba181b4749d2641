"""Posterior sampling by NUTS."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver
from tbjax.errors import InputError
from tbjax.inference.checks.rival_modes import check_modes_visited
from tbjax.inference.checks.second_solve import confirm, rows_to_confirm
from tbjax.inference.convergence import Diagnostics
from tbjax.inference.fit import Fit, fit_from
from tbjax.inference.mcmc.diagnostics import (
    are_long_enough,
    check_chains,
    diagnose,
    for_chains,
    with_execution,
)
from tbjax.inference.mcmc.nuts import (
    MOST_CUT_OFF,
    ROUND,
    SCATTER,
    ChainPosition,
    SamplingProblem,
    Transitions,
    compiling_chains,
    phase_length,
    run_chains,
    transition_count,
)
from tbjax.inference.mcmc.scale import Scale
from tbjax.inference.optimise.minimise import evaluate
from tbjax.inference.optimise.multistart import STARTS
from tbjax.inference.pooling.fit import fit_pooled
from tbjax.inference.pooling.places import models_by_place, one_model
from tbjax.inference.pooling.posterior import PooledPosterior
from tbjax.inference.pooling.sample import sample_pooled
from tbjax.inference.pooling.setup import prepare_pooled
from tbjax.inference.posterior import Method, Posterior
from tbjax.inference.problem.calibration import Calibration, Objective
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.setup import Estimate, Setup, prepare
from tbjax.inference.refinement import (
    finer_if_contradicted,
    nearly_ran_out,
    stiff_setup,
    with_half_step,
)
from tbjax.inference.transport_map import TransportMap, blank_map, posterior_map, whitening
from tbjax.notices import Notice
from tbjax.runtime.progress import progress_bar
from tbjax.runtime.threads import cores
from tbjax.solvers.step_size import refined


def _chain_starts(
    mode: Fit, transport: TransportMap, chains: int, seed: int
) -> list[ChainPosition]:
    """Points scattered about the mode, drawn in until the posterior there is not negligible."""
    found = []
    # A typical draw lies half the number of unknowns above the mode.
    size = len(transport.axes)
    highest = mode.optimum.evaluation.value + min(2 * size, size / 2 + 30) + 10
    for direction in np.random.default_rng([seed, 3]).standard_normal((chains, size)):
        for w in np.outer(SCATTER, direction):
            at = evaluate(mode.setup.calibration, transport.rows(w))
            if at.value < highest:
                break
        found.append(ChainPosition(w, at.value, transport.pull_back(w, at.gradient)))
    return found


def _sampling_problem(
    calibration: Calibration, transport: TransportMap, target_accept: float, warmup: int
) -> SamplingProblem:
    return SamplingProblem(
        target=calibration,
        transport=transport,
        scale=Scale.unit(calibration.unknowns.size),
        target_accept=np.asarray(target_accept),
        phase_length=phase_length(warmup),
    )


def mode_for_sampling(setup: Setup, starts: int, seed: int, warmup: int) -> Fit:
    """The posterior mode, with the sampler compiled in the meantime."""
    calibration = setup.calibration
    # Only the shapes matter to the compiler.
    blank = _sampling_problem(calibration, blank_map(calibration), 0.9, warmup)
    with compiling_chains(blank):
        return fit_from(setup, starts, seed)


def _diagnose(mode: Fit, transport: TransportMap, kept: Transitions) -> Diagnostics:
    named = constrained(mode.setup.unknowns, transport.rows(kept.w))
    return diagnose(entries(mode.model, named, 2), kept)


def _confirm_draws(mode: Fit, free: np.ndarray) -> list[Notice]:
    draws = free.reshape(-1, free.shape[-1])
    checked = draws[rows_to_confirm(mode.setup, draws)]
    expected = [evaluate(mode.setup.calibration, u).prediction.mu for u in checked]
    return confirm(mode.setup, checked, expected, known=mode.concerns)


def _solver_for_tails(setup: Setup, free: np.ndarray, failures: np.ndarray) -> Setup | None:
    """A setup that can solve the part of the posterior which this one cut off, if there is one."""
    if setup.step is not None:
        return with_half_step(setup) if np.mean(failures > 0) > MOST_CUT_OFF else None
    if not (failures.any() and setup.calibration.ivp.is_automatic):
        return None
    draws = free.reshape(-1, free.shape[-1])
    for u in draws[np.union1d(draws.argmin(axis=0), draws.argmax(axis=0))]:
        at = evaluate(setup.calibration, u)
        if nearly_ran_out(setup.calibration, at) and (stiff := stiff_setup(setup, u, at)):
            return stiff
    return None


class _Chains(NamedTuple):
    """One run of all the chains, by the solver of `mode`."""

    mode: Fit
    tuning: Transitions
    kept: Transitions
    free: np.ndarray  # the draws as `u`
    notices: list[Notice]  # from a second solve of some of them


def _with_better_solver(chains: _Chains) -> Fit | None:
    mode = chains.mode
    setup = _solver_for_tails(mode.setup, chains.free, chains.kept.solver_failures)
    setup = setup or finer_if_contradicted(mode.setup, chains.notices, mode.concerns)
    return dataclasses.replace(mode, setup=setup) if setup else None


def sample_from(
    mode: Fit,
    *,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float,
    seed: int,
    progress: bool | None,
    most_draws: int | None = None,
) -> Posterior:
    """`sample`, from a mode that is found already. Chains that are too short after `draws` go on,
    up to `most_draws`."""
    threads = min(chains, cores())
    scale = whitening(mode.optimum.evaluation.curvature)
    transport = posterior_map(mode.setup.calibration, mode.optimum, scale)

    def needs_more(kept: Transitions) -> bool:
        has_room = kept.w.shape[1] + ROUND <= (most_draws or draws)
        return has_room and not are_long_enough(_diagnose(mode, transport, kept), kept)

    def run(mode: Fit) -> _Chains:
        problem = _sampling_problem(mode.setup.calibration, transport, target_accept, warmup)
        starts = _chain_starts(mode, transport, chains, seed)
        with progress_bar("Sampling", chains * transition_count(warmup, draws), progress) as report:
            tuning, kept = run_chains(problem, starts, draws, seed, threads, report, needs_more)
        free = transport.rows(kept.w)
        return _Chains(mode, tuning, kept, free, _confirm_draws(mode, free))

    mode, tuning, kept, free, notices = refined(run, mode, _with_better_solver)
    named = constrained(mode.setup.unknowns, free)
    diagnostics = with_execution(_diagnose(mode, transport, kept), tuning, threads)
    concerns = (
        *map(for_chains, mode.concerns),
        *notices,
        *check_modes_visited(mode.modes, free),
        *check_chains(diagnostics, kept),
    )
    warnings = [text for text in mode.warnings if text not in mode.concerns]
    return Posterior(
        draws=named,
        method=Method.NUTS.value,
        concerns=concerns,
        diagnostics=diagnostics,
        warnings=(*warnings, *concerns),
        fit=mode,
        seed=seed,
        sample_stats=kept.statistics(),
        unconstrained=free,
    )


def sample(
    model: Model | Mapping[Any, Model],
    observed: Observed | Sequence[Observed] | Mapping[Any, Observed | Sequence[Observed]],
    *,
    estimate: Estimate,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float = 0.9,
    progress: bool | None = None,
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
    """Draw from the posterior by NUTS, starting about its mode, with a dense mass matrix.

    Args:
        draws, warmup: for each chain; warm-up is rounded to a multiple of 75.
            Chains run in parallel, one to a core.
        target_accept: nearer 1, shorter steps and fewer divergences.
        progress: whether to show a progress bar; by default, on a terminal or in a notebook.

    The other arguments are those of `fit`.
    """
    chains = whole_number("chains", chains, 1)
    draws = whole_number("draws", draws, 8)
    warmup = whole_number("warmup", warmup, 1)
    if not 0 < target_accept < 1:
        raise InputError(f"`target_accept` must be between 0 and 1, not {target_accept}.")
    options: dict[str, Any] = {
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "target_accept": target_accept,
        "seed": seed,
        "progress": progress,
    }
    changes: dict[str, Any] = {
        "preset": preset,
        "parameters": parameters,
        "initial": initial,
        "start": start,
    }
    if isinstance(observed, Mapping):
        models = models_by_place(model, observed, solver, **changes)
        pooled = prepare_pooled(
            models, observed, estimate, objective=Objective.POSTERIOR, step=step, rtol=rtol
        )
        return sample_pooled(fit_pooled(pooled, starts, seed), **options)
    model = one_model(model).replace(solver=solver, **changes)
    setup = prepare(model, observed, estimate, objective=Objective.POSTERIOR, step=step, rtol=rtol)
    return sample_from(mode_for_sampling(setup, starts, seed, warmup), **options)
