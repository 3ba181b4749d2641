"""Point estimates: how the ends of a search become a `Fit`, with its checks."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import optax

from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver
from tbjax.errors import InputError
from tbjax.inference.checks.expected_zero import check_expected_zero
from tbjax.inference.checks.gradient import check_gradient
from tbjax.inference.checks.identifiability import Identifiability, assess
from tbjax.inference.checks.residuals import check_residuals, residual_warnings
from tbjax.inference.checks.rival_modes import Mode, with_rivals
from tbjax.inference.checks.second_solve import confirm
from tbjax.inference.convergence import convergence_status
from tbjax.inference.fit_result import (
    Fit,
    Start,
    estimated_model,
    lone_start_warnings,
    misfit_at,
    mode_not_found,
    named_rows,
)
from tbjax.inference.optimise.modes import evaluate_each
from tbjax.inference.optimise.multistart import (
    STARTS,
    MultistartResult,
    relinearised,
    restart_from_bounds,
    search,
    with_starts,
)
from tbjax.inference.optimise.valleys import Points
from tbjax.inference.pooling.fit import PooledFit, fit_pooled
from tbjax.inference.pooling.places import models_by_place, one_model
from tbjax.inference.pooling.setup import prepare_pooled
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.linearisation import information_beyond_walks
from tbjax.inference.problem.naming import owners
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import position
from tbjax.inference.problem.setup import Estimate, Setup, prepare
from tbjax.inference.refinement import finer_if_contradicted
from tbjax.notices import is_fault
from tbjax.solvers.step_size import refined


def _starts(found: MultistartResult) -> tuple[Start, ...]:
    began = named_rows(found.setup.unknowns, found.origins)
    ended = named_rows(found.setup.unknowns, np.stack([end.u for end in found.ends]))
    return tuple(
        Start(
            began=first,
            ended=last,
            value=float(end.evaluation.value),
            converged=bool(end.converged),
            steps=int(end.steps),
        )
        for first, last, end in zip(began, ended, found.ends, strict=True)
    )


def _identifiability(found: MultistartResult, modes: tuple[Mode, ...]) -> Identifiability:
    calibration, unknowns, best = found.setup.calibration, found.setup.unknowns, found.best
    # A walk's steps are judged no more than the noise's errors are.
    unjudged = unknowns.is_step | unknowns.is_spread
    local = assess(
        information_beyond_walks(calibration, best.u, np.asarray(best.evaluation.information)),
        position(unknowns, best.u)._replace(is_noise=unjudged),
        owners(found.setup.model, unknowns),
        with_priors=calibration.objective == Objective.POSTERIOR,
    )
    return with_rivals(local, unknowns, modes, calibration.objective)


def summarise_search(found: MultistartResult) -> Fit:
    """The best end of a search, with its residuals, its rival modes and its warnings."""
    setup, best = found.setup, found.best
    calibration = setup.calibration
    starts = _starts(found)
    grouping = found.grouping()
    agreed = int(grouping.agrees.sum())
    modes = tuple(
        Mode(
            parameters=starts[i].ended,
            value=starts[i].value,
            share=float(grouping.shares[i]),
            u=found.ends[i].u,
            curvature=found.ends[i].evaluation.curvature,
        )
        for i in np.flatnonzero(grouping.leads)
    )

    names = [series.name for series in setup.observed]
    expected = dict(zip(names, calibration.by_series(best.evaluation.prediction.mu), strict=True))
    sse, log_likelihood, residuals = misfit_at(setup, best.evaluation, expected)
    identifiability = _identifiability(found, modes)
    checks = {
        o.name: check_residuals(o, expected[o.name], residuals[o.name]) for o in setup.observed
    }
    concerns = [
        *confirm(setup, [best.u], [best.evaluation.prediction.mu]),
        *check_expected_zero(setup.observed, list(expected.values()), calibration.objective),
    ]
    if not any(map(is_fault, concerns)):
        at_best = Points.of(best.u, best.evaluation)
        concerns += check_gradient(calibration, at_best, partial(evaluate_each, calibration))
    if any(map(is_fault, concerns)):
        # Whatever else looks wrong follows from that, and would send the user the wrong way.
        identifiability = dataclasses.replace(identifiability, warnings=())
        warnings = []
    else:
        warnings = [
            *lone_start_warnings(agreed, len(starts)),
            *identifiability.warnings,
            *residual_warnings(checks, calibration.objective),
        ]
    if not best.converged:
        concerns.append(mode_not_found(int(best.steps), found.setup.calibration.optimiser))
    return Fit(
        parameters=starts[0].ended,
        status=convergence_status(not any(map(is_fault, concerns))),
        objective=calibration.objective.value,
        sse=sse,
        log_likelihood=log_likelihood,
        expected=expected,
        residuals=residuals,
        model=estimated_model(setup, starts[0].ended),
        observed=setup.observed,
        starts=starts,
        agreed=agreed,
        modes=modes,
        identifiability=identifiability,
        residual_checks=checks,
        warnings=(*concerns, *warnings),
        concerns=tuple(concerns),
        setup=setup,
        optimum=best,
    )


def _finished(found: MultistartResult) -> Fit:
    return summarise_search(restart_from_bounds(relinearised(found)))


def fit_of_search(found: MultistartResult, seed: int) -> Fit:
    """The fit that a search leads to. If a second solve contradicts it, the search is repeated."""

    def finer(best: Fit) -> MultistartResult | None:
        setup = finer_if_contradicted(best.setup, best.concerns)
        return search(setup, len(found.ends), seed) if setup else None

    return refined(_finished, found, finer)


def fit_from(setup: Setup, starts: int, seed: int) -> Fit:
    """`fit`, for a problem that is prepared already."""
    return fit_of_search(search(setup, starts, seed), seed)


def refit(earlier: Fit, objective: Objective) -> Fit:
    """The same problem under another objective, searched from a fit's modes and afresh."""
    if objective == earlier.objective:
        return earlier
    calibration = dataclasses.replace(earlier.setup.calibration, objective=objective)
    guess = np.asarray(earlier.optimum.u)
    setup = dataclasses.replace(earlier.setup, calibration=calibration, guess=guess)
    found = search(setup, len(earlier.starts), seed=0)
    if others := [mode.u for mode in earlier.modes[1:]]:
        found = with_starts(found, np.array(others))
    return fit_of_search(found, seed=0)


def fit(
    model: Model | Mapping[Any, Model],
    observed: Observed | Sequence[Observed] | Mapping[Any, Observed | Sequence[Observed]],
    *,
    estimate: Estimate,
    objective: str = "likelihood",
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    start: float | None = None,
    starts: int = STARTS,
    seed: int = 0,
    optimiser: optax.GradientTransformation | None = None,
    solver: Solver | None = None,
    step: float | None = None,
    rtol: float | None = None,
) -> Fit | PooledFit:
    """Estimate parameters from observations, searching from several starts.

    Args:
        model, observed: to fit several data sets together, `observed` is a dict of them by name,
            and `model` one for all or a dict of each one's. A plain prior is then for one value
            that all share; see `Pooled` and `Separate`.
        estimate: names and their priors, or a list of names that have priors declared. A name is
            a parameter, a compartment (its initial level), or one group of either.
        objective: "likelihood" or "least-squares", for which priors give only bounds and starts;
            or "posterior", its mode on the unbounded scale on which it is sampled.
        parameters, initial, preset: values to use in place of the model's. For what is
            estimated, they are the first start.
        start: the date of the initial state; by default the model's, or else the first time.
        starts: how many starts; all but the first are spread over the priors.
        optimiser: any of optax's, such as `optax.lbfgs()` or `optax.adam(0.05)`, in place of
            Levenberg-Marquardt. It sees each unknown in units of its prior's spread.
        solver, step: as in `simulate`. By default the solver is the model's own, and "auto"
            changes over to "stiff" where that is needed or quicker. The fit's model keeps it.
        rtol: the error allowed in a step. If it is left out, tbjax chooses: 1e-7, or 1e-3 for the
            fixed steps that it finds for a random walk.
    """
    changes: dict[str, Any] = {
        "preset": preset,
        "parameters": parameters,
        "initial": initial,
        "start": start,
    }
    if isinstance(observed, Mapping):
        if optimiser is not None:
            raise InputError("A fit of several data sets takes no `optimiser`. Leave it out.")
        models = models_by_place(model, observed, solver, **changes)
        pooled = prepare_pooled(
            models, observed, estimate, objective=objective, step=step, rtol=rtol
        )
        return fit_pooled(pooled, starts, seed)
    model = one_model(model).replace(solver=solver, **changes)
    setup = prepare(
        model, observed, estimate, objective=objective, step=step, rtol=rtol, optimiser=optimiser
    )
    return fit_from(setup, starts, seed)
