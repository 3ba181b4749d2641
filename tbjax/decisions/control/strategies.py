"""Each combination of a problem's controls, optimised and then ranked by cost and effect."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from tbjax.core.control import costs
from tbjax.core.control.costs import DALYS
from tbjax.core.control.problem import ControlProblem, Cost, priced
from tbjax.core.draws import draw_columns
from tbjax.core.groups.entries import entries_of
from tbjax.core.labels import by_name
from tbjax.core.model import Model
from tbjax.core.names import base_name, with_base_name
from tbjax.core.signatures import flows_argument, require_arguments
from tbjax.core.values import Values, updated
from tbjax.decisions.control.mesh import Piecewise
from tbjax.decisions.control.prepared_problem import PreparedProblem
from tbjax.decisions.control.result import ControlPlan
from tbjax.decisions.control.solve import optimal_control, split_draws
from tbjax.decisions.control.strategy_table import NONE, Strategy, StrategyComparison
from tbjax.decisions.control.target import flows_behind, require_known
from tbjax.decisions.control.terms import parse_terms
from tbjax.decisions.control.traced import has_traced_terms
from tbjax.errors import InputError, TbjaxError, TbjaxWarning, unknown_name

MOST_CONTROLS = 6  # which make 63 strategies
_NOISE = 1e-8  # of a total: a difference within the solver's error


def compare_strategies(
    problem: ControlProblem,
    *,
    effect: str | Cost = "cases",
    cost: Cost | None = None,
    held_at: Mapping[str, Any] | None = None,
    **options: Any,
) -> StrategyComparison:
    """Optimise each combination of up to six controls, and rank them by cost-effectiveness.

    Each strategy minimises the problem's own cost. It is then set against "none", in which every
    control is left out and the problem's other `changes` still happen.

    Args:
        effect: what is to be averted: a flow or output, a compartment (its person-time), "DALYs",
            or a rate written like `running_cost`.
        cost: money per unit of time, written like `running_cost`. By default it is the problem's
            `spending`. Without that it is the effort: what the running cost would lose, in the
            same state, if every control were left out.
        held_at: the value of a control while it is left out, such as `{"u1": 0}`. By default it
            stays at current practice.
        options: those of `optimal_control`. With draws, costs and effects are means over those
            that are held out.
    """
    _check(problem)
    if options.get("solver") is not None:
        problem = problem.replace(model=problem.model.replace(solver=options["solver"]))
    drawn = set[str]()
    if options.get("draws") is not None:
        drawn = set(map(base_name, draw_columns(priced(problem), options["draws"])[0]))
    held = _Held.of(problem, by_name(held_at, "`held_at`"), drawn)
    rate, cost_words = _cost(problem, cost, held)
    used, spare = split_draws(
        problem, options.get("draws"), options.get("held_out"), options.get("seed", 0)
    )
    ledger = _Ledger(problem, rate, effect, held, spare or used)

    strategies = {NONE: Strategy((), None, cost=0.0, averted=0.0, discounted_averted=0.0)}
    for count in range(1, len(problem.controls) + 1):
        for chosen in combinations(problem.controls, count):
            name = " + ".join(chosen)
            plan = _solved(name, held.problem_with(chosen), options)
            strategies[name] = Strategy(chosen, plan, *ledger.against_none(plan))
    return StrategyComparison(
        strategies=strategies,
        effect=ledger.effect_words,
        cost=cost_words,
        held_at=held.values,
        discount=problem.discount,
    )


def _check(problem: ControlProblem) -> None:
    if not isinstance(problem, ControlProblem):
        raise InputError(
            "compare_strategies takes a tb.ControlProblem, such as model.control(model)."
        )
    require_known(problem.model.dynamics())
    if has_traced_terms(problem):
        raise InputError("Strategies cannot be compared under jit, vmap or grad.")
    if (count := len(problem.controls)) > MOST_CONTROLS:
        raise InputError(
            f"{count} controls make {2**count - 1:,} strategies. Compare {MOST_CONTROLS} at most."
        )
    if NONE in problem.controls:
        raise InputError(f"{NONE!r} names the strategy with no control. Rename that parameter.")


def _solved(name: str, problem: ControlProblem, options: Mapping[str, Any]) -> ControlPlan:
    """A strategy's plan. What goes wrong with it is told under its name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            plan = optimal_control(problem, **options)
        except TbjaxError as error:
            error.add_note(f"This happened in the strategy {name!r}.")
            raise
    for each in caught:
        if issubclass(each.category, TbjaxWarning):
            warnings.warn(f"The strategy {name!r}: {each.message}", each.category, stacklevel=3)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return plan


@dataclass(frozen=True, eq=False)
class _Held:
    """What each control is while it is left out."""

    problem: ControlProblem
    model: Model  # with every control left out
    values: dict[str, np.ndarray | None]  # None for a current practice that varies or is drawn

    @classmethod
    def of(cls, problem: ControlProblem, given: Mapping[str, Any], drawn: set[str]) -> "_Held":
        for key, value in given.items():
            if key not in problem.controls:
                raise unknown_name("control in `held_at`:", key, problem.controls)
            if callable(value):
                raise InputError(f"`held_at` takes a number for {key!r}, not a function of time.")
        model = problem.model.replace(parameters=given)
        values: dict[str, np.ndarray | None] = {}
        for key in problem.controls:
            name = base_name(key)
            value = model.parameters[name].value
            varies = callable(value) or (name in drawn and key not in given)
            where = entries_of(key, np.shape(value), model.strata).where
            values[key] = None if varies else np.asarray(value)[where]
        return cls(problem, model, values)

    @property
    def constants(self) -> dict[str, np.ndarray]:
        """Each controlled parameter that is held constant, with all its groups."""
        names = (base_name(key) for key, value in self.values.items() if value is not None)
        return {name: self.model.parameters[name].value for name in names}

    def problem_with(self, chosen: tuple[str, ...]) -> ControlProblem:
        """A control that is held constant stays, with its bounds closed on that value, so that all
        strategies have one shape and share their compiled code."""
        controls = {
            key: self.problem.controls[key] if key in chosen else (value, value)
            for key, value in self.values.items()
            if key in chosen or value is not None
        }
        growth = {key: most for key, most in self.problem.max_growth.items() if key in chosen}
        return self.problem.replace(controls=controls, max_growth=growth)


def _cost(problem: ControlProblem, given: Cost | None, held: _Held) -> tuple[Cost, str]:
    """The rate that counts as cost, and what it is in words."""
    if given is not None:
        require_arguments(given, "`cost`", "t", "y", "p", flows=True)
        return given, "the given `cost`"
    if problem.spending is not None:
        return problem.spending, "the problem's spending"
    running, constants = problem.running_cost, held.constants
    cure = "Give the problem's `spending`, or cost=lambda t, y, p: ... for the money alone."
    if running is None or flows_argument(running):
        raise InputError(
            f"The price of the controls cannot be told from the rest of this cost. {cure}"
        )
    if varying := [name for name in problem.controlled if name not in constants]:
        raise InputError(
            f"Current practice for {varying[0]!r} varies or is drawn, so effort cannot be measured "
            f"from it. {cure}"
        )

    def effort(t: Any, y: Values, p: Values) -> Any:
        return running(t, y, p) - running(t, y, updated(p, constants))

    return effort, "the part of the running cost that the controls add"


class _Ledger:
    """Runs schedules, and counts their cost and what they are to avert."""

    def __init__(
        self, problem: ControlProblem, cost: Cost, effect: str | Cost, held: _Held, draws: Any
    ) -> None:
        self.problem, self.held = problem, held
        self.counted, rate, self.effect_words = _effect(problem, effect)
        counting = problem.replace(spending=cost, dalys=rate, run_in=bool(problem.run_in))
        flows = () if rate else flows_behind(self.counted, problem.model)
        self.prepared = PreparedProblem(counting, draws, flows)

    def _totals(self, schedules: Mapping[str, Any], times: np.ndarray) -> np.ndarray:
        """The discounted cost, the count and the discounted count, each as a mean over draws."""
        problem = self.problem
        run = self.prepared.follow({**problem.changes, **schedules}, times)
        counts = np.asarray(run.total(self.counted)).mean(axis=0)
        spent = np.asarray(run[costs.DISCOUNTED_SPENDING]).mean(axis=0)
        return np.array([spent.sum(), counts.sum(), counts @ problem.discounts(times)])

    def against_none(self, plan: ControlPlan) -> tuple[float, float, float]:
        """A plan's extra cost, and what it averts without discounting and with it."""
        times = plan.yearly_knots
        level = {
            name: Piecewise(times, *[np.broadcast_to(value, (len(times) - 1, *value.shape))] * 2)
            for name, value in self.held.constants.items()
        }
        none, own = self._totals(level, times), self._totals(level | dict(plan.schedules), times)
        gains = np.where(np.isclose(own, none, rtol=_NOISE, atol=0), 0.0, none - own)
        return 0.0 - float(gains[0]), float(gains[1]), float(gains[2])


def _effect(problem: ControlProblem, effect: str | Cost) -> tuple[str, Cost | None, str]:
    """The name under which a run counts the effect, its rate unless it is a flow, and its words."""
    model = problem.model
    if not isinstance(effect, str):
        require_arguments(effect, "`effect`, unless it is a name,", "t", "y", "p", flows=True)
        return costs.LOST, effect, "effect"
    if effect == DALYS and problem.dalys is not None:
        return costs.LOST, problem.dalys, DALYS
    name = base_name(effect)
    valid = (*model.outputs, *model.flows, *model.compartments, *([DALYS] if problem.dalys else []))
    if name not in valid:
        raise unknown_name("output, flow or compartment for `effect`:", name, valid)
    if flows_behind(effect, model):
        return effect, None, effect
    levels = [with_base_name(effect, part) for part in model.outputs.get(name, (name,))]
    rate = parse_terms(dict.fromkeys(levels, 1.0), model, "effect")
    return costs.LOST, rate, f"person-{model.time_unit.rstrip('s')}s in {effect}"
