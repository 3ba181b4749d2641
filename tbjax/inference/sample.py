"""Posterior sampling by NUTS."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.inference.fit import Fit, entries, fit_from
from tbjax.inference.laplace import whitening
from tbjax.inference.mcmc.diagnostics import ess, rhat
from tbjax.inference.mcmc.nuts import (
    Point,
    Record,
    Target,
    compiling_chains,
    phase_length,
    run_chains,
    transitions,
)
from tbjax.inference.optimise.multistart import STARTS, evaluate, refined
from tbjax.inference.posterior import Diagnostics, Posterior
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.setup import Estimate, Setup, prepare
from tbjax.inference.problem.shear import Bend, blank_bend, find_bend
from tbjax.runtime.progress import progress_bar
from tbjax.runtime.threads import cores
from tbjax.solvers.initial_value_problem import RTOL

MAX_RHAT = 1.01
MIN_ESS = 400
_REFINEMENTS = 2


def _beginnings(mode: Fit, bend: Bend, chains: int, seed: int) -> list[Point]:
    """Points scattered about the mode, drawn in until the posterior there is not negligible."""
    found = []
    for direction in np.random.default_rng([seed, 3]).standard_normal((chains, len(bend.axes))):
        for w in np.outer([1.0, 0.5, 0.25, 0.1, 0.01, 0.0], direction):
            at = evaluate(mode._setup.calibration, bend.rows(w))
            if at.value < mode._best.at.value + 2 * len(w) + 10:
                break
        found.append(Point(w, at.value, bend.pull_back(w, at.gradient)))
    return found


def _warnings(found: Diagnostics, record: Record) -> dict[str, bool]:
    """Each warning, and whether it means that the chains have not converged."""
    assert found.max_rhat is not None and found.min_ess is not None
    total, warnings = record.diverging.size, {}
    if found.max_rhat > MAX_RHAT:
        worst = max(found.rhat, key=found.rhat.__getitem__)
        text = (
            f"The chains disagree about {worst} (R-hat {found.max_rhat:.3f}, above {MAX_RHAT}), so "
            "the intervals cannot be trusted. Draw more, or estimate fewer parameters."
        )
        warnings[text] = True
    if found.min_ess < MIN_ESS:
        worst = min(found.ess, key=found.ess.__getitem__)
        text = f"{worst} has only {found.min_ess:.0f} effective draws, under {MIN_ESS}. Draw more."
        warnings[text] = True
    if found.divergences:
        text = (
            f"{found.divergences} of {total} draws diverged, so part of the posterior may be "
            "missed. Raise target_accept, or tighten the priors."
        )
        warnings[text] = found.divergences >= 0.01 * total
    if found.solver_failures:
        text = f"The solver failed at {found.solver_failures} proposed points, which were rejected."
        warnings[text] = False
    return warnings


def mode_for_sampling(setup: Setup, starts: int, seed: int, warmup: int) -> Fit:
    """The posterior mode, with the sampler compiled in the meantime."""
    calibration = setup.calibration
    tuning = np.eye(calibration.unknowns.size), np.asarray(0.9), phase_length(warmup)
    with compiling_chains(Target(calibration, blank_bend(calibration), *tuning)):
        return fit_from(setup, starts, seed)


def sample_from(
    mode: Fit,
    *,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float,
    seed: int,
    progress: bool | None,
) -> Posterior:
    best, threads = mode._best, min(chains, cores())
    bend = find_bend(mode._setup.calibration, best.u, best.at, whitening(best.at.curvature))
    tuning = np.eye(len(best.u)), np.asarray(target_accept), phase_length(warmup)
    for remaining in reversed(range(_REFINEMENTS + 1)):
        target = Target(mode._setup.calibration, bend, *tuning)
        beginnings = _beginnings(mode, bend, chains, seed)
        with progress_bar("Sampling", chains * transitions(warmup, draws), progress) as report:
            whole = run_chains(target, beginnings, draws, seed, threads, report)
        record = Record(*(column[:, -draws:] for column in whole))
        # A fixed step that is too long for part of the posterior would cut that part off.
        cut_off = np.mean(record.solver_failures > 0) > 0.01
        if not (remaining and cut_off and (finer := refined(mode._setup))):
            break
        mode = dataclasses.replace(mode, _setup=finer)

    free = bend.rows(record.w)
    named = constrained(mode._setup.calibration.unknowns, free)
    flat = entries(mode.model, named, 2)
    rhats, sizes = ({name: f(values) for name, values in flat.items()} for f in (rhat, ess))
    diagnostics = Diagnostics(
        max(rhats.values()),
        min(sizes.values()),
        int(record.diverging.sum()),
        int(record.solver_failures.sum()),
        int(whole.solver_failures[:, :-draws].sum()),
        f"{chains} chains, {threads} at a time on threads, compiled once",
        rhats,
        sizes,
    )
    warnings = _warnings(diagnostics, record)
    return Posterior(
        named,
        "nuts",
        tuple(text for text, fatal in warnings.items() if fatal),
        diagnostics,
        (*mode.warnings, *warnings),
        mode,
        seed,
        {
            name: column
            for name, column in record._asdict().items()
            if name not in ("w", "gradient")
        },
        free,
    )


def sample(
    model: Model,
    observed: Observed | Sequence[Observed],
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
    step: float | None = None,
    rtol: float = RTOL,
) -> Posterior:
    """Draw from the posterior by NUTS, starting about its mode, with a dense mass matrix.

    Args:
        draws, warmup: for each chain; warm-up is rounded to a multiple of 75.
            Chains run in parallel, one to a core.
        target_accept: nearer 1, shorter steps and fewer divergences.
        progress: whether to show a progress bar; by default, on a terminal or in a notebook.

    The other arguments are those of `fit`.
    """
    sizes = {"chains": (chains, 1), "draws": (draws, 8), "warmup": (warmup, 1)}
    counts = {name: whole_number(name, *size) for name, size in sizes.items()}
    if not 0 < target_accept < 1:
        raise InputError(f"`target_accept` must be between 0 and 1, not {target_accept}.")
    model = model.replace(preset=preset, parameters=parameters, initial=initial, start=start)
    setup = prepare(model, observed, estimate, objective="posterior", step=step, rtol=rtol)
    mode = mode_for_sampling(setup, starts, seed, warmup)
    return sample_from(mode, **counts, target_accept=target_accept, seed=seed, progress=progress)
