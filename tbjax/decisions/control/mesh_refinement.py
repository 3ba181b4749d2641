"""Running a method on better and better meshes, and checking it against an exact solve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tbjax.decisions.control.criteria import Criteria
from tbjax.decisions.control.direct import Direct
from tbjax.decisions.control.mesh import Mesh, divided, merged
from tbjax.decisions.control.outcomes import COST, SIZE, Outcomes
from tbjax.decisions.control.quasi_newton import FEASIBLE
from tbjax.decisions.control.result import Attempt
from tbjax.decisions.control.setting import Setting, require_ok
from tbjax.decisions.control.sweep import Sweep
from tbjax.decisions.control.target import Gauge
from tbjax.solvers.trajectory import Trajectory

ACCURACY = 1e-5  # how near a method's own steps must come to the exact outcomes
_MAX_STEPS = 32_768


class Found(NamedTuple):
    outcomes: Outcomes
    attempt: Attempt
    exact: np.ndarray
    runs: Trajectory
    error: float


def first_mesh(setting: Setting, gauges: Sequence[Gauge], intervals: int | None) -> Mesh:
    problem = setting.problem
    dates = [t for gauge in gauges for t in gauge.window]
    fixed = setting.fixed_times(dates)
    if problem.change_every is not None:
        return Mesh.level(problem.every(problem.change_every), fixed)
    if intervals is None:
        # The optimiser for constraints takes time as the cube of the number of unknowns.
        constrained = problem.budgeted or problem.max_growth or gauges
        few = int(np.clip(160 // max(setting.columns.free.sum(), 1), 20, 80))
        intervals = few if constrained or setting.count > 1 else 200
    span = fixed[[0, -1]]
    yearly = problem.years if problem.yearly_budget is not None else span
    jumps = merged(span, [*setting.breaks, *dates, *yearly])[1:-1]
    return Mesh.sloped(divided(fixed, max(intervals, 2 * len(fixed)), span, span), fixed, jumps)


def _first_steps(setting: Setting, mesh: Mesh) -> int:
    """Enough for the fastest rate at the start. A power of two, to share compiled code."""
    for_rate = min(np.ptp(mesh.knots) * setting.fastest_rate / 0.75, _MAX_STEPS / 2)
    return 1 << int(np.ceil(np.log2(max(128, 1.25 * len(mesh.knots), for_rate))))


def _error(estimate: np.ndarray, exact: np.ndarray, criteria: Criteria) -> float:
    scales = np.abs(exact).max(axis=0)
    scales[[COST, SIZE]] = scales[SIZE], np.inf
    money = slice(SIZE + 1, criteria.first_target)
    scales[money] = max(scales[money].max(initial=0), 1e-6 * criteria.money)
    error = np.max(np.abs(estimate - exact) / np.where(scales > 0, scales, 1.0))
    return float(error) if np.isfinite(error) else np.inf


def search(
    setting: Setting,
    method: str,
    criteria: Criteria,
    gauges: Sequence[Gauge],
    mesh: Mesh,
    guess: np.ndarray | None,
    max_iterations: int,
) -> Found:
    steps, count = _first_steps(setting, mesh), 0
    moves = 0 if mesh.is_level else 2
    while True:
        outcomes = Outcomes(setting, mesh, steps, gauges)
        solver = Direct(outcomes, criteria) if method == "direct" else Sweep(outcomes)
        attempt = solver.solve(guess, max_iterations - count, rough=moves > 0)
        count += attempt.iterations
        if moves and count < max_iterations and np.isfinite(attempt.residual):
            moves, old = moves - 1, mesh
            mesh = old.adapted(attempt.u / setting.columns.units(attempt.u))
            guess = old.sample(attempt.u, mesh.times)
            continue
        exact, runs = outcomes.exact(attempt.u)
        error = _error(attempt.estimate, exact, criteria)
        if error <= ACCURACY or steps >= _MAX_STEPS or count >= max_iterations:
            break
        if error < 1e-2:
            guess, steps = attempt.u, steps * (2 if error < 10 * ACCURACY else 4)
            continue
        # The steps were unstable, and what they led to is worthless. If current practice
        # cannot be simulated either, shorter ones will not help.
        current = np.tile(setting.columns.current, (mesh.rows, 1))
        require_ok(setting.run(mesh, current), "current practice with its costs")
        guess, steps, moves = None, steps * 4, 0 if mesh.is_level else 2

    # Limits must hold in the exact solve, so the little that the steps miss is added to them.
    for _ in range(3):
        breach = max(criteria.overspend(exact).max(initial=0), criteria.miss(exact))
        if not isinstance(solver, Direct) or attempt.unmet or not breach > FEASIBLE:
            break
        solver.correction = solver.correction + exact - attempt.estimate
        attempt = solver.solve(attempt.u, max_iterations - count)
        count += attempt.iterations
        exact, runs = outcomes.exact(attempt.u)
    require_ok(runs, "the schedule that was found")
    return Found(outcomes, attempt._replace(iterations=count), exact, runs, error)
