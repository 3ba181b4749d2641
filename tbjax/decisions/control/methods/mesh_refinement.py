"""Running a method on better and better meshes, and checking it against an exact solve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tbjax.decisions.control.criteria import FEASIBLE, Criteria, step_error
from tbjax.decisions.control.measures import Measure, has_cap, saved_times
from tbjax.decisions.control.mesh import Mesh, equidistribute, union_of_times
from tbjax.decisions.control.methods.direct import DirectMethod
from tbjax.decisions.control.methods.projected_gradient import ProjectedGradient
from tbjax.decisions.control.methods.sweep import ForwardBackwardSweep, SweepRefusedError
from tbjax.decisions.control.outcomes import Outcomes
from tbjax.decisions.control.prepared_problem import PreparedProblem, require_ok
from tbjax.decisions.control.result import DIRECT, Attempt
from tbjax.solvers.choice import is_automatic
from tbjax.solvers.steppers.diffrax_methods import is_implicit
from tbjax.solvers.trajectory import Trajectory

ACCURACY = 1e-5  # how near a method's own steps must come to the exact outcomes
_UNSTABLE = 1e-2  # an error above this is not the steps' truncation but their instability
_MIN_STEPS, _MAX_STEPS = 128, 32_768
_STEP_TIMES_RATE = 0.75  # well inside the stability limit of Runge-Kutta steps, about 2.8
_STABILITY_LIMIT = 2.78
_SLOW_STEPS = 4096  # beyond these, implicit steps are the quicker
_ADAPTATIONS = 2  # times that the knots are moved to where the controls bend
_CORRECTIONS = 3  # the most solves that allow for the steps' error in the limits
_CAP_CORRECTIONS = 8  # and for a cap's, whose peaks move

_COMPILED_ITERATIONS = 150  # on one mesh, before L-BFGS-B takes over

_INTERVALS = 200
# The optimiser for constraints takes time as the cube of the number of unknowns, so with
# constraints or draws the mesh has about this many, within these limits on its intervals.
_FEW_UNKNOWNS = 160
_FEW_INTERVALS = (20, 80)

Method = DirectMethod | ProjectedGradient | ForwardBackwardSweep


class RefinedSolution(NamedTuple):
    """A method's last attempt, its exact outcomes and runs, and its steps' error in them."""

    outcomes: Outcomes
    attempt: Attempt
    exact: np.ndarray
    runs: Trajectory
    error: float


def first_mesh(
    prepared: PreparedProblem, measures: Sequence[Measure], intervals: int | None
) -> Mesh:
    problem = prepared.problem
    dates = [t for measure in measures for t in measure.window]
    dates += list(prepared.delayed_jumps(dates))
    fixed = prepared.fixed_times(dates)
    if problem.change_every is not None:
        return Mesh.piecewise_constant(problem.every(problem.change_every), fixed)
    if intervals is None:
        constrained = problem.budgeted or problem.max_growth or measures
        controls = max(prepared.layout.free.sum(), 1)
        few = int(np.clip(_FEW_UNKNOWNS // controls, *_FEW_INTERVALS))
        intervals = few if constrained or prepared.count > 1 else _INTERVALS
    span = fixed[[0, -1]]
    yearly = problem.years if problem.yearly_budget is not None else span
    jumps = union_of_times(span, [*prepared.breaks, *dates, *yearly])[1:-1]
    return Mesh.piecewise_linear(
        equidistribute(fixed, max(intervals, 2 * len(fixed)), span, span), fixed, jumps
    )


def _begins_stiff(prepared: PreparedProblem, mesh: Mesh, method: str) -> bool:
    """Whether the optimiser's steps are implicit from the first."""
    model = prepared.problem.model
    time_scales = np.ptp(mesh.knots) * prepared.fastest_rate
    if method != DIRECT:
        if is_implicit(model.solver) or time_scales > _STABILITY_LIMIT * _MAX_STEPS:
            raise SweepRefusedError("a stiff model or solver, since its steps are explicit")
        return False
    is_slow = time_scales > _STEP_TIMES_RATE * _SLOW_STEPS
    return is_implicit(model.solver) or bool(is_slow and is_automatic(model))


def _first_steps(prepared: PreparedProblem, times: np.ndarray, stiff: bool) -> int:
    """Enough for the fastest rate at the start. A power of two, to share compiled code."""
    span = times[-1] - prepared.first_time
    for_rate = min(span * prepared.fastest_rate / _STEP_TIMES_RATE, _MAX_STEPS / 2)
    for_rate = 0 if stiff else for_rate
    landings = len(times) * (1 + len(prepared.control_delays))
    return 1 << int(np.ceil(np.log2(max(_MIN_STEPS, 1.25 * landings, for_rate))))


def first_outcomes(
    prepared: PreparedProblem, mesh: Mesh, measures: Sequence[Measure], method: str
) -> Outcomes:
    stiff = _begins_stiff(prepared, mesh, method)
    steps = _first_steps(prepared, saved_times(mesh, measures), stiff)
    return Outcomes(prepared, mesh, steps, measures, stiff)


def _solve_on_mesh(
    outcomes: Outcomes,
    method: str,
    criteria: Criteria,
    optimiser: Any,
    guess: np.ndarray | None,
    iterations: int,
    rough: bool,
) -> tuple[Method, Attempt]:
    """The compiled descent is tried where there are only bounds. A singular arc has no curvature
    to scale it by, so where it is slow L-BFGS-B starts again."""
    problem, used = outcomes.prepared.problem, 0
    solver: Method | None = None
    limited = problem.budgeted or problem.max_growth or outcomes.functional.measures
    if method != DIRECT:
        solver = ForwardBackwardSweep(outcomes)
    elif optimiser is not None:
        solver = ProjectedGradient(outcomes, criteria, optimiser)
    elif not limited and criteria.tail is None:
        compiled = ProjectedGradient(outcomes, criteria, None)
        attempt = compiled.solve(guess, min(iterations, _COMPILED_ITERATIONS), rough)
        used = attempt.iterations
        if attempt.converged or used >= iterations or not np.isfinite(attempt.residual):
            return compiled, attempt
    solver = solver or DirectMethod(outcomes, criteria)
    attempt = solver.solve(guess, iterations - used, rough)
    return solver, attempt._replace(iterations=used + attempt.iterations)


def solve_and_refine(
    prepared: PreparedProblem,
    method: str,
    criteria: Criteria,
    measures: Sequence[Measure],
    mesh: Mesh,
    guess: np.ndarray | None,
    max_iterations: int,
    optimiser: Any,
) -> RefinedSolution:
    """Solve on an adapted mesh, shortening the steps until they agree with the exact solve."""
    stiff = _begins_stiff(prepared, mesh, method)
    may_change_over = method == DIRECT and is_automatic(prepared.problem.model)
    steps = _first_steps(prepared, saved_times(mesh, measures), stiff)
    count = 0  # of iterations
    all_moves = 0 if mesh.is_piecewise_constant else _ADAPTATIONS
    moves = all_moves
    while True:
        outcomes = Outcomes(prepared, mesh, steps, measures, stiff)
        solver, attempt = _solve_on_mesh(
            outcomes, method, criteria, optimiser, guess, max_iterations - count, rough=moves > 0
        )
        count += attempt.iterations
        if moves and count < max_iterations and np.isfinite(attempt.residual):
            moves -= 1
            old = mesh
            mesh = old.adapted(attempt.u / prepared.layout.units(attempt.u))
            guess = old.sample(attempt.u, mesh.times)
            continue
        exact, runs = outcomes.exact(attempt.u)
        error = float(step_error(attempt.estimate, exact, criteria.budgets))
        if error <= ACCURACY or steps >= _MAX_STEPS or count >= max_iterations:
            break
        if error < _UNSTABLE:
            guess = attempt.u
            steps *= 2 if error < 10 * ACCURACY else 4
            continue
        # The steps were unstable, and what they led to is worthless. If current practice
        # cannot be simulated either, shorter ones will not help.
        current = np.tile(prepared.layout.current, (mesh.rows, 1))
        require_ok(prepared.run(mesh, current), "current practice with its costs")
        guess = None
        steps *= 4
        moves = all_moves
        if steps > _SLOW_STEPS and may_change_over and not stiff:
            stiff = True
            steps = _first_steps(prepared, saved_times(mesh, measures), stiff)

    # Limits must hold in the exact solve, so the little that the steps miss is added to them.
    capped = has_cap(measures)
    exact = outcomes.with_true_peaks(attempt.u, exact)
    for done in range(_CAP_CORRECTIONS if capped else _CORRECTIONS):
        breach = max(criteria.budgets.overspend(exact).max(initial=0), criteria.miss(exact))
        # A cap's coefficients err on the safe side, so it is eased once, and then only tightened.
        eases = capped and done == 0 and np.isfinite(exact).all()
        tightens = breach > FEASIBLE and not attempt.unmet
        if isinstance(solver, ForwardBackwardSweep) or not (eases or tightens):
            break
        missed = exact - attempt.estimate
        if capped and not eases:
            of_limits = missed[:, criteria.first_target :]
            of_limits[criteria.signs * of_limits < 0] = 0
        solver.correction = solver.correction + missed
        attempt = solver.solve(attempt.u, max_iterations - count)
        count += attempt.iterations
        exact, runs = outcomes.exact(attempt.u)
        exact = outcomes.with_true_peaks(attempt.u, exact)
    require_ok(runs, "the schedule that was found")
    return RefinedSolution(outcomes, attempt._replace(iterations=count), exact, runs, error)
