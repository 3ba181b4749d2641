"""The multistart search behind every fit: local minimisations from a Latin hypercube of starts.

`search` runs and ranks them. A fit then finishes with `relinearised` and `restart_from_bounds`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.errors import ComputationError
from tbjax.inference.optimise.minimise import (
    OptimiserResult,
    evaluate,
    minimise_from,
)
from tbjax.inference.optimise.modes import Grouping, group_starts
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.linearisation import linearised
from tbjax.inference.problem.position import position
from tbjax.inference.problem.setup import Setup
from tbjax.inference.refinement import (
    nearly_ran_out,
    stiff_setup,
    with_half_step,
    with_stiff_solver,
)
from tbjax.solvers.status import Status
from tbjax.solvers.step_size import SEARCH_HALVINGS, refined

STARTS = 8
_START_RANGE = 3.5  # of the starts, in standard deviations of the priors
# Gaps between two starts' objectives.
_ROUNDOFF_GAP = 1e-10
_LEVEL_GAP = 1e-6

_MOST_LINEARISATIONS = 6
_SETTLED = 0.02  # the largest move of an unknown but the steps, in its prior's deviations

_MOST_RESTARTS = 6
_RESTART_GAIN = 1e-3  # in log likelihood: the least for which a new start is kept
_FLAT = 1e-2  # information on `u` under which an unknown has no slope to follow


@dataclass(frozen=True, eq=False)
class MultistartResult:
    """Where each start of a search began and ended."""

    setup: Setup  # with a shorter step or the stiff solver, if that was needed
    ends: tuple[OptimiserResult, ...]  # best first
    origins: np.ndarray  # where each began
    needs_shorter_step: bool = False  # whether a fixed step was too long for a start that matters

    @property
    def best(self) -> OptimiserResult:
        return self.ends[0]

    def grouping(self) -> Grouping:
        """The ends, sorted into distinct modes."""
        return group_starts(self.setup.calibration, self.ends)

    def checked(self) -> "MultistartResult":
        """Itself, unless every start failed, which raises an error."""
        if not np.isfinite(self.best.evaluation.value):
            status = Status(int(self.best.evaluation.status))
            cause = status.advice if status else "The likelihood or its gradient is not finite."
            raise ComputationError(
                f"The fit failed at all {len(self.ends)} starts. {cause} Check the priors and "
                "initial state."
            )
        return self


def first_points(setup: Setup, starts: int, seed: int) -> np.ndarray:
    """The model's own values, then a Latin hypercube over the bulk of the priors."""
    return latin_hypercube(setup.guess, starts, seed)


def latin_hypercube(guess: np.ndarray, starts: int, seed: int) -> np.ndarray:
    """`first_points`, of which `guess` is the first."""
    starts = whole_number("starts", starts, 1)
    seed = whole_number("seed", seed, 0)
    random = np.random.default_rng(seed)
    size = len(guess)
    cells = random.permuted(np.tile(np.arange(starts - 1.0), (size, 1)), axis=1).T
    spread = (cells + random.random(cells.shape)) / max(starts - 1, 1)
    return np.vstack([guess, _START_RANGE * (spread - 0.5)])


def best_first(values: np.ndarray, converged: np.ndarray) -> np.ndarray:
    """The order of starts along the last axis. Among those that ended level with the best, one
    that converged speaks for them; and roundoff does not choose between two."""
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(values - values.min(axis=-1, keepdims=True), posinf=np.inf)
    converged_at_best = converged & (gaps < _LEVEL_GAP)
    return np.lexsort((np.where(gaps < _ROUNDOFF_GAP, 0, gaps), ~converged_at_best))


def ranked(setup: Setup, ends: list[OptimiserResult], origins: np.ndarray) -> MultistartResult:
    """The `ends` as a result, best first. They are given in the order of their `origins`."""
    order = best_first(
        np.array([e.evaluation.value for e in ends]), np.array([e.converged for e in ends])
    )
    needs_shorter_step = any(
        end.step_too_long and not end.converged for end in (ends[order[0]], ends[0])
    )
    return MultistartResult(
        setup, tuple(ends[i] for i in order), origins[order], needs_shorter_step
    )


def with_starts(found: MultistartResult, origins: np.ndarray) -> MultistartResult:
    """The search with more starts."""
    ends = [minimise_from(found.setup.calibration, u0) for u0 in origins]
    return ranked(found.setup, [*found.ends, *ends], np.vstack([found.origins, origins]))


def _search_from(setup: Setup, origins: np.ndarray) -> MultistartResult:
    """All starts are compared under one solver, so a change to the stiff one begins them anew."""
    calibration = setup.calibration
    if calibration.ivp.is_automatic and setup.step is None:
        first = origins[0]
        setup = stiff_setup(setup, first, evaluate(calibration, first)) or setup
    ends: list[OptimiserResult] = []
    for u0 in origins:
        end = minimise_from(setup.calibration, u0)
        at = end.evaluation
        leads = all(at.value <= earlier.evaluation.value for earlier in ends)
        was_stopped = not end.converged and nearly_ran_out(setup.calibration, at)
        if (leads or was_stopped) and (stiff := stiff_setup(setup, end.u, at)):
            return _search_from(stiff, origins)
        ends.append(end)
    return ranked(setup, ends, origins)


def search(setup: Setup, starts: int, seed: int, *, lenient: bool = False) -> MultistartResult:
    """Minimise from each start, and again with a better solver if the ends call for one. Unless
    `lenient`, a search that fails at every start raises an error."""
    origins = first_points(setup, starts, seed)

    def finer(found: MultistartResult) -> Setup | None:
        return with_half_step(found.setup) if found.needs_shorter_step else None

    found = refined(lambda each: _search_from(each, origins), setup, finer, most=SEARCH_HALVINGS)
    if found.needs_shorter_step and found.setup.calibration.ivp.is_automatic:
        found = _search_from(with_stiff_solver(found.setup), origins)
    return found if lenient else found.checked()


def relinearised(found: MultistartResult) -> MultistartResult:
    """Settle a search that has random walks, by linearising the model where it ended.

    The steps are first measured by the linearisation at the model's own values. How large the noise
    and the steps come out depends a little on that, so it is renewed at the best fit until it
    holds.
    """
    calibration, best = found.setup.calibration, found.best
    before = calibration.unknowns
    if before.conditional is None:
        return found
    for _ in range(_MOST_LINEARISATIONS):
        renewed = linearised(calibration, best.u)
        # A search that did not converge has most likely run down the funnel, towards no noise.
        reset = before.is_step if best.converged else before.is_step | before.is_spread
        end = minimise_from(renewed, np.where(reset, 0.0, best.u))
        if not np.isfinite(end.evaluation.value):
            break
        moved = np.abs(end.u - best.u)[~before.is_step].max()
        calibration, best = renewed, end
        if moved < _SETTLED:
            break
    if best is found.best:
        return found

    def converted(u: Any) -> np.ndarray:
        return calibration.unknowns.without_steps(before.with_steps(u))

    ends = [
        best if agrees else minimise_from(calibration, converted(end.u))
        for end, agrees in zip(found.ends, found.grouping().agrees, strict=True)
    ]
    return ranked(replace(found.setup, calibration=calibration), ends, converted(found.origins))


def restart_from_bounds(found: MultistartResult) -> MultistartResult:
    """The search with one more start, if setting an unknown back at its prior's median helps.

    On the unbounded scale an unknown at a bound has no slope, so it stays there even if, once the
    others have settled, the fit would gain by its return.
    """
    calibration = found.setup.calibration
    if calibration.objective == Objective.POSTERIOR:  # the priors keep every unknown off its bounds
        return found
    at = position(calibration.unknowns, found.best.u)
    flat = np.diag(found.best.evaluation.information) < _FLAT
    stuck = ~np.isnan(at.bound) & ~at.is_noise & flat
    for entry in np.flatnonzero(stuck)[:_MOST_RESTARTS]:
        origin = np.where(np.arange(len(stuck)) == entry, 0.0, found.best.u)
        end = minimise_from(calibration, origin)
        if end.evaluation.value < found.best.evaluation.value - _RESTART_GAIN:
            found = replace(
                found, ends=(end, *found.ends), origins=np.vstack([origin, found.origins])
            )
    return found
