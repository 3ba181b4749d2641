"""The schedule of least cost.

`optimal_control` checks its options, has one of `methods/` solve the problem, and judges the
schedule that was found. Its helpers follow it in that order.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np
import optax

from tbjax.core.arrays import as_finite
from tbjax.core.control import costs
from tbjax.core.control.problem import ControlProblem, priced
from tbjax.core.draws import draw_columns
from tbjax.core.optimiser_choice import checked_optimiser
from tbjax.core.solver_choice import FIXED, Solver
from tbjax.core.values import Values
from tbjax.decisions.control.cap import Cap
from tbjax.decisions.control.costates import Costates
from tbjax.decisions.control.criteria import Criteria, budget_table, risk
from tbjax.decisions.control.measures import (
    column_counts,
    has_cap,
    is_lower_limit,
    limit_of,
    measure_of,
)
from tbjax.decisions.control.mesh import Mesh, as_points
from tbjax.decisions.control.methods import sweep
from tbjax.decisions.control.methods.mesh_refinement import (
    ACCURACY,
    RefinedSolution,
    first_mesh,
    solve_and_refine,
)
from tbjax.decisions.control.outcomes import COST, SIZE, Outcomes
from tbjax.decisions.control.prepared_problem import Draws, PreparedProblem, by_interval, require_ok
from tbjax.decisions.control.result import (
    CONVERGED,
    DIRECT,
    INFEASIBLE,
    LIMIT_TOLERANCE,
    NOT_CONVERGED,
    SWEEP,
    ControlPlan,
    InfeasibleWarning,
    Limit,
    Score,
)
from tbjax.decisions.control.target import Target, require_known
from tbjax.decisions.control.traced import has_traced_terms, solve_traced
from tbjax.errors import ComputationError, InputError, TbjaxWarning, unknown_name
from tbjax.notices import is_fault
from tbjax.solvers.checks.runs import check_runs
from tbjax.solvers.jumps.breaks import hides_switches
from tbjax.solvers.trajectory import Trajectory

MAX_ITERATIONS = 3000

METHODS = (DIRECT, SWEEP)
_MOST_DRAWS = 200  # to optimise on by default

_NO_EFFECT = 1e-10  # a relative change in an outcome that is within the solver's error
_SWITCHED = (
    "A flow or a cost switches with the state or a control. The optimiser does not see how a "
    "schedule shifts the time of a switch, so this one may not be the best. Smooth it with "
    "jax.nn.sigmoid."
)


def optimal_control(
    problem: ControlProblem,
    *,
    method: str = DIRECT,
    targets: Target | Cap | Sequence[Target | Cap] = (),
    probability: float | None = None,
    draws: Draws | None = None,
    held_out: Draws | float | None = None,
    tail: float | None = None,
    seed: int = 0,
    guess: ControlPlan | None = None,
    intervals: int | None = None,
    max_iterations: int = MAX_ITERATIONS,
    optimiser: optax.GradientTransformation | None = None,
    solver: Solver | None = None,
) -> ControlPlan:
    """The schedule that minimises a problem's cost: a local optimum, from the best of a few starts.

    It runs under `jit` and `vmap` over the problem's weights and budgets. The plan then has only
    its arrays, and its `controls`, `cost` and `spending` are NaN unless it has `converged`.

    Args:
        method: "direct" descends on the discretised controls and takes any problem. "sweep" is
            Pontryagin's forward-backward sweep, an independent check where there are only bounds,
            no delays, and a cost that curves upwards in every control.
        targets: `Target`s at dates and `Cap`s at all times, to be met all together; with draws, in
            the share `probability` of them.
        draws: parameters, weights or initial levels, as `simulate_many` takes them. One schedule
            then minimises the mean cost, and budgets limit the mean spending.
        held_out: draws to score the schedule on, or the share of `draws` to keep for that, picked
            by `seed`. By default half, or all but 200 if that is more.
        tail: minimise the mean cost of this worst share of the draws, such as 0.1.
        guess: a plan to start from.
        intervals: how many straight pieces make up each control.
        optimiser: any of optax's, such as `optax.lbfgs()` or `optax.adam(0.02)`, for the direct
            method's projected descent. It sees each control in units of its own size.
        solver: that of every run reported, as in `simulate`; by default the model's own. The
            optimiser's own steps are implicit if it is, or if "auto" finds the model stiff.
    """
    targets = (targets,) if isinstance(targets, Target | Cap) else tuple(targets)
    _check_options(problem, method, targets, draws is not None, probability, held_out, tail)
    for name, count in (("intervals", intervals), ("max_iterations", max_iterations)):
        if count is not None and not (isinstance(count, int | np.integer) and count > 0):
            raise InputError(f"`{name}` must be a positive whole number, not {count!r}.")
    if solver is not None:
        problem = problem.replace(model=problem.model.replace(solver=solver))
    if checked_optimiser(optimiser) is not None:
        given = {"the sweep": method != DIRECT, "`targets`": targets, "`tail`": tail}
        _check_compiled("An `optimiser`", problem, given)
    if has_traced_terms(problem):
        given = {"`targets`": targets, "`draws`": draws is not None, "a `guess`": guess}
        given["a delay model"] = problem.model.delays
        _check_compiled("A search under jit or vmap", problem, given)
        return cast(
            ControlPlan, solve_traced(problem, method, optimiser, intervals, max_iterations)
        )
    used, spare = split_draws(problem, draws, held_out, seed)
    measures = [measure_of(target, problem) for target in targets]

    def criteria_for(prepared: PreparedProblem) -> Criteria:
        limits = np.array([limit_of(target, prepared) for target in targets])
        covers, amounts = budget_table(problem)
        return Criteria(
            covers=covers,
            amounts=amounts,
            limits=np.repeat(limits.reshape(-1, prepared.count).T, columns, axis=1),
            signs=np.repeat([-1 if is_lower_limit(each) else 1 for each in targets], columns),
            tail=tail,
            probability=probability or 1.0,
        )

    flows = [flow for measure in measures for flow in measure.flows]
    prepared = PreparedProblem(problem, used, flows)
    other = None if spare is None else PreparedProblem(problem, spare, flows)
    mesh = first_mesh(prepared, measures, intervals)
    columns = column_counts(mesh, measures)
    criteria = criteria_for(prepared)
    start = None if guess is None else _as_table(guess, prepared, mesh)
    solution = solve_and_refine(
        prepared, method, criteria, measures, mesh, start, max_iterations, optimiser
    )
    mesh, u = solution.outcomes.mesh, solution.attempt.u
    if not np.isfinite(solution.exact).all():
        raise ComputationError("The terminal cost or a target is not finite. Check its formula.")

    score = _score_of(problem, criteria, solution.exact, solution.runs, columns)
    unseen = None
    if other is not None:
        outcomes = Outcomes(other, mesh, solution.outcomes.steps, measures)
        exact, runs = outcomes.exact(u)
        require_ok(runs, "held-out draws")
        exact = outcomes.with_true_peaks(u, exact)
        unseen = _score_of(problem, criteria_for(other), exact, runs, columns)
    status, message = _status_of(solution, criteria, targets, score)
    cautions = _idle_controls(solution, criteria)
    ivp = prepared.ivp(mesh, u, solution.outcomes.times)
    if ivp.dynamics.switches or hides_switches(ivp.dynamics):
        cautions.append(_SWITCHED)
    if (
        problem.model.delays
    ):  # its second solve halves this grid, which must be as fine as the first
        count = min(int(np.max(solution.runs.steps)), ivp.max_steps - 1)
        ivp = ivp.using(FIXED, (problem.end - prepared.first_time) / count)
    for notice in check_runs(problem.model, ivp, prepared.values, solution.runs):
        if is_fault(notice):
            status, message = NOT_CONVERGED, notice
        else:
            cautions.append(notice)
    if status == CONVERGED and unseen is not None and probability is not None:
        cautions += _overfitted(unseen, probability)
    if status != CONVERGED:
        category = InfeasibleWarning if status == INFEASIBLE else TbjaxWarning
        warnings.warn(message, category, stacklevel=2)
    for caution in cautions:
        warnings.warn(caution, TbjaxWarning, stacklevel=2)
    times, table = as_points(problem, mesh, u)
    present = prepared.current_practice(times)
    return ControlPlan(
        problem=problem,
        method=method,
        status=status,
        message=message,
        times=times,
        controls={key: table[:, at] for key, at in prepared.layout.positions.items()},
        current={key: present[:, at] for key, at in prepared.layout.positions.items()},
        schedules=prepared.whole_schedules(mesh, u),
        trajectory=_plain(solution.runs, problem, single=draws is None),
        residual=solution.attempt.residual,
        discretisation_error=solution.error,
        iterations=solution.attempt.iterations,
        score=score,
        costates=Costates(
            problem=problem,
            draws=used,
            measures=measures,
            criteria=criteria,
            mesh=mesh,
            steps=solution.outcomes.steps,
            is_stiff=solution.outcomes.is_stiff,
            attempt=solution.attempt,
        ),
        held_out=unseen,
        targets=targets,
        draws=spare or used,
        warnings=tuple(cautions) if status == CONVERGED else (message, *cautions),
    )


def _as_table(plan: ControlPlan, prepared: PreparedProblem, mesh: Mesh) -> np.ndarray:
    if list(plan.controls) != list(prepared.problem.controls):
        raise InputError("`guess` must be a plan with the same controls.")
    table = np.tile(prepared.layout.current, (mesh.rows, 1))
    columns = np.concatenate([np.ravel(at) for at in prepared.layout.positions.values()])
    table[:, columns] = np.column_stack(list(plan.at(mesh.times).values()))
    return np.clip(table, prepared.layout.lower, prepared.layout.upper)


def _plain(runs: Trajectory, problem: ControlProblem, *, single: bool) -> Trajectory:
    flows = Values({k: v for k, v in runs.flows.items() if k in problem.model.flows}, "flow")
    runs = dataclasses.replace(runs, flows=flows)
    return jax.tree.map(lambda x: x[0], runs) if single else runs


def _check_options(
    problem: ControlProblem,
    method: str,
    targets: tuple[Target | Cap, ...],
    has_draws: bool,
    probability: float | None,
    held_out: Any,
    tail: float | None,
) -> None:
    if not isinstance(problem, ControlProblem):
        raise InputError("optimal_control takes a tb.ControlProblem, such as model.control(model).")
    require_known(problem.model.dynamics())
    for name, event in problem.model.events.items():
        if not event.dates:
            raise InputError(
                f"Event {name!r} is triggered by the state, and optimal control cannot see how a "
                "schedule shifts it. Give it a date with `at`, or hold the state down with tb.Cap."
            )
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if problem.running_cost is None and problem.terminal_cost is None:
        raise InputError("There is nothing to minimise: give the problem a `running_cost`.")
    if not all(isinstance(target, Target | Cap) for target in targets):
        raise InputError(
            "`targets` must be tb.Target or tb.Cap objects, or tb.end_tb_targets(year)."
        )
    for name, value in (("probability", probability), ("held_out", held_out), ("tail", tail)):
        if value is not None and not has_draws:
            raise InputError(f"`{name}` needs `draws`.")
    for name, share in (("probability", probability), ("tail", tail)):
        if share is not None and not 0 < as_finite(share, f"`{name}`") <= 1:
            raise InputError(f"`{name}` is a share, above 0 and at most 1, not {share}.")
    if has_draws and bool(targets) != (probability is not None):
        raise InputError("With draws, `targets` and the `probability` of meeting them go together.")
    if method == SWEEP:
        if targets:
            raise sweep.SweepRefusedError("targets or caps")
        sweep.require_applicable(problem, has_draws)


def _check_compiled(search: str, problem: ControlProblem, given: Mapping[str, Any]) -> None:
    """Refuse what only a search from Python can take."""
    for name, value in {**given, "`max_growth`": problem.max_growth}.items():
        if value:
            raise InputError(f"{search} cannot be used with {name}. Leave one of them out.")


def split_draws(
    problem: ControlProblem, draws: Draws | None, held_out: Draws | float | None, seed: int
) -> tuple[Draws | None, Draws | None]:
    """The draws to optimise on, and those to score on."""
    if draws is None:
        return None, None
    model = priced(problem)
    columns, count = draw_columns(model, draws)
    if held_out is not None and not isinstance(held_out, int | float):
        spare = draw_columns(model, held_out)[0]
        if set(spare) != set(columns):
            raise InputError("`held_out` must have the same names as `draws`.")
        return columns, spare
    if held_out is not None and not 0 <= held_out < 1:
        raise InputError(f"`held_out` is a share below 1, or other draws, not {held_out}.")
    used = min((count + 1) // 2, _MOST_DRAWS) if held_out is None else count * (1 - held_out)
    first, rest = np.split(np.random.default_rng(seed).permutation(count), [max(round(used), 1)])

    def picked(rows: np.ndarray) -> Draws:
        return {key: column[np.sort(rows)] for key, column in columns.items()}

    return picked(first), picked(rest) if rest.size else None


def _score_of(
    problem: ControlProblem,
    criteria: Criteria,
    exact: np.ndarray,
    runs: Trajectory,
    columns: np.ndarray,
) -> Score:
    """A schedule's cost, spending and targets. `columns` counts each target's outcomes, of which
    the largest decides."""
    spending = None
    if problem.spending is not None:
        spending = by_interval(runs.flows[costs.SPENDING], np.asarray(runs.times[0]), problem.years)
    each, firsts = exact[:, COST], np.cumsum(columns) - columns
    shares = exact[:, criteria.first_target :] / criteria.limits
    return Score(
        cost=risk(each, criteria.tail),
        costs=each,
        spending=spending,
        target_ratios=np.maximum.reduceat(shares, firsts, 1),
        is_lower_limit=criteria.signs[firsts] < 0,
    )


def _status_of(
    solution: RefinedSolution, criteria: Criteria, targets: tuple[Target | Cap, ...], score: Score
) -> tuple[str, str]:
    """Whether a solution converged, is infeasible or neither, and the message that says why."""
    attempt = solution.attempt
    overspend, miss = criteria.budgets.overspend(solution.exact), criteria.miss(solution.exact)
    if solution.error > ACCURACY and attempt.converged:
        cure = "Use the method 'direct' with the solver 'stiff'"
        if solution.outcomes.prepared.problem.model.delays:
            cure = "A delay model has no stiff solver, so slow its fastest rate"
        return NOT_CONVERGED, (
            f"Not converged: the optimiser's steps are off by {solution.error:.1e}. The model is "
            f"too stiff for them, or a cost or flow jumps with the state. {cure}, or smooth the "
            "jump."
        )
    if attempt.converged and attempt.unmet is Limit.BUDGET:
        worst = np.argmax(overspend)
        return INFEASIBLE, (
            "No schedule within the bounds keeps to the budget. The nearest spends "
            f"{criteria.budgets.spent(solution.exact)[worst]:,.6g} where "
            f"{criteria.amounts[worst]:,.6g} is allowed."
        )
    if attempt.converged and attempt.unmet is Limit.TARGETS:
        misses = score.misses
        draw = np.argsort(misses.max(axis=1))[criteria.needed - 1]
        missed = np.argmax(misses[draw])
        ratio = score.target_ratios[draw, missed]
        within = "the bounds and the budget" if overspend.size else "the bounds"
        message = f"No schedule within {within} meets “{targets[missed]}”"
        if len(targets) > 1:
            message += " with the other targets"
        if len(misses) == 1:
            return INFEASIBLE, f"{message}. The nearest comes to {ratio:.4g} times the target."
        return INFEASIBLE, (
            f"{message} with probability {criteria.probability:g}. At that probability the nearest "
            f"comes to {ratio:.4g} times the target; it succeeds in {score.probability:.0%} of "
            "draws."
        )
    breach = max(overspend.max(initial=0), miss)
    if attempt.converged and breach <= LIMIT_TOLERANCE:
        return CONVERGED, f"Converged in {attempt.iterations} iterations."
    broken = ""
    if breach > LIMIT_TOLERANCE:
        broken = f", and a limit is exceeded by {breach:.2g} of itself"
    return NOT_CONVERGED, (
        f"Not converged after {attempt.iterations} iterations: the residual is "
        f"{attempt.residual:.1e}{broken}. The cost is that of the schedule reached, which may not "
        "be the best. Bound the controls, smooth the costs or raise `max_iterations`."
    )


def _idle_controls(solution: RefinedSolution, criteria: Criteria) -> list[str]:
    """A caution for each control whose value makes no difference to any outcome that counts."""
    layout, u = solution.outcomes.prepared.layout, solution.attempt.u
    measures = solution.outcomes.functional.measures
    watched = [COST, *range(criteria.first_target, solution.exact.shape[1])]
    usual = solution.outcomes.exact(u)[0] if has_cap(measures) else solution.exact
    scale = np.abs(usual[:, [SIZE, *watched[1:]]])
    cautions = []
    for key, at in layout.positions.items():
        if not layout.free[at].any():
            continue
        for guess in reversed(layout.guesses()[1:]):
            trial = u.copy()
            trial[:, at] = guess[at]
            if np.array_equal(trial, u):
                continue
            change = solution.outcomes.exact(trial)[0][:, watched] - usual[:, watched]
            if not (np.abs(change) <= _NO_EFFECT * scale).all():
                break
        else:
            cautions.append(
                f"The control {key!r} cannot move the cost, so its schedule is arbitrary."
            )
    return cautions


def _overfitted(unseen: Score, probability: float) -> list[str]:
    """A warning if the targets are met in clearly fewer of the held-out draws than was asked."""
    reached = unseen.probability or 0.0
    noise = np.sqrt(probability * (1 - probability) / len(unseen.costs))
    if reached >= probability - 2 * noise:
        return []
    return [
        f"The targets are met in only {reached:.0%} of the held-out draws, not {probability:.0%}. "
        "Optimise on more draws, or ask for a higher probability."
    ]
