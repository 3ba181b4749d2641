"""The present course over a plan's years, and what any change of services would do to it.

Scenarios, plans and cuts all start from here, and so share one ledger and one sample of draws.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tbjax.analysis.statuses import CONTRADICTED
from tbjax.core.drift import carried_on
from tbjax.core.model import Model
from tbjax.core.schedules import constant_behind
from tbjax.decisions.forecast import forecast, no_effect_warning
from tbjax.decisions.planning.choices import Choices
from tbjax.decisions.planning.cuts import scaled_down
from tbjax.decisions.planning.effects import Effects
from tbjax.decisions.planning.feasible import FeasibleSet, Rules
from tbjax.decisions.planning.present_course import PresentCourse
from tbjax.decisions.planning.projection import YEARS_AFTER, Projection
from tbjax.decisions.planning.valuation import Outcomes
from tbjax.decisions.scenario import BASELINE, Scenario, changes_of
from tbjax.errors import ComputationError, InputError
from tbjax.solvers.ensemble import spread_draws

USUAL_DRAWS = 200
_SOLVES_AGREE = 0.02  # of the DALYs averted
_ROUNDOFF = 1e-6  # of all DALYs
_SET = "set"  # the scenario in which parameters take other values


class Cut(NamedTuple):
    """Money that is lost in each year: a `share` of today's spending, or an `amount`. Services
    lose only the part of that which is `passed_on`."""

    share: float = 0.0
    amount: float = 0.0
    passed_on: float = 1.0


def coverage_today(model: Model, choices: Choices, year: float) -> np.ndarray:
    now = model.dynamics().parameters(float(year))
    return np.array([float(now[each.name]) for each in choices.interventions])


class Outlook:
    """Forecasts the present course from all the `draws`, and runs plans on a sample of `count`.

    `parameters` take other values from the first of the `years`, and a `cut` lasts through them,
    with or without a plan. `baseline` is the coverage that the cut takes away, as a plan, and
    `present` are its outcomes. The `varied` parameters are those that places will differ in.
    """

    def __init__(
        self,
        model: Model,
        draws: Mapping[str, np.ndarray],
        choices: Choices,
        *,
        years: np.ndarray,
        discount: float,
        parameters: Mapping[str, float] | None = None,
        cut: Cut | None = None,
        count: int | None = None,
        will_search: bool = False,
        varied: Sequence[str] = (),
    ) -> None:
        start, end = int(years[0]), int(years[-1]) + YEARS_AFTER
        self.choices, self.years, self.discount, self.cut = choices, years, discount, cut
        self.parameters = parameters = dict(parameters or {})
        changes = _changes(model, start, parameters)
        scenarios = [Scenario(_SET, start=start, parameters=parameters)] if parameters else []
        self.forecast = found = forecast(model, draws=draws, end=end, scenarios=scenarios)
        if found.status == CONTRADICTED:
            raise ComputationError(found.warnings[0])
        # An intervention's effect may be set, and then only a plan shows it.
        needless = [no_effect_warning(model, each) for each in scenarios]
        self.warnings = [text for text in found.warnings if text not in needless]
        scenario = _SET if scenarios else BASELINE
        self.course = PresentCourse.of(found, draws, scenario, start, count or USUAL_DRAWS)

        rows = np.flatnonzero(found.solved)[self.course.sample]
        state = {k: level[rows, start - 1 - found.years[0]] for k, level in found.levels.items()}
        model, draws = carried_on(model, {k: column[rows] for k, column in draws.items()}, end + 1)
        self.unknowns = {name: x for name, x in draws.items() if name not in changes}
        self.today = coverage_today(model, choices, start)
        everything = FeasibleSet.of(
            choices.interventions, self.today, years, Rules(licensed_from=0)
        )
        self.projection = Projection(
            model.replace(start=start),
            (_with_constants(model, spread_draws(model, draws)[0], varied), state),
            choices,
            today=self.today,
            fullest=everything.fullest,
            discount=discount,
            changes=changes,
            will_search=will_search,
        )
        self.baseline, self.present = 0 * everything.fullest, self.projection.unchanged
        if cut:
            self.baseline = self.after_cut(cut)
            self.present = self.projection.run(self.baseline)

    def through(self, projection: Projection) -> "Outlook":
        """The same years and choices for some places, on which a plan is to be sought."""
        other = copy.copy(self)
        other.projection, other.present = projection, projection.unchanged
        other.baseline = np.zeros((projection.unchanged.spending.shape[1], len(self.years)))
        return other

    def money_lost(self, cut: Cut) -> np.ndarray:
        """In each year."""
        return cut.amount + cut.share * self.projection.yearly_spending(self.projection.unchanged)

    @cached_property
    def deepest_cut(self) -> np.ndarray:
        """The plan that stops all services but treatment."""
        rules = Rules(reallocates=True)
        return FeasibleSet.of(self.choices.interventions, self.today, self.years, rules).lower

    def after_cut(self, cut: Cut) -> np.ndarray:
        """The plan in which all services but treatment lose one share of today's coverage."""
        spending = self.projection.yearly_spending(self.projection.unchanged)
        if cut.amount > spending.min():
            raise InputError(
                f"A cut of {cut.amount:,.0f} a year is more than all that the programme spends, "
                f"which is {self.choices.currency} {spending.min():,.0f}."
            )
        left = spending - cut.passed_on * self.money_lost(cut)
        return scaled_down(self.projection, 0 * self.deepest_cut, self.deepest_cut, left)

    def effects_of(self, outcomes: Outcomes) -> Effects:
        return Effects.between(self.present, outcomes, self.projection)

    def course_with(self, outcomes: Outcomes) -> dict[str, np.ndarray]:
        """Incidence, its rate and deaths under a plan, in all the forecast's draws."""
        return self.course.with_plan(self.projection.unchanged, outcomes)

    @cached_property
    def _present_solved_again(self) -> Outcomes | None:
        return self.projection.second_solve(self.baseline)

    def confirms(self, added: np.ndarray, effects: Effects) -> bool:
        """Whether an independent solver finds a plan's gain in the first draw too."""
        if np.array_equal(added, self.baseline):
            return True
        without, within = self._present_solved_again, self.projection.second_solve(added)
        if not (without and within):
            return False
        weights = self.projection.discounting
        gain = (without.dalys - within.dalys) @ weights
        allowed = _SOLVES_AGREE * abs(gain) + _ROUNDOFF * without.dalys @ weights
        return bool(abs(gain - effects.dalys[0]) <= allowed)


def _with_constants(model: Model, draws: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """With a column for each of these too, so that all places share one compiled code."""
    constants, count = model.dynamics().constants, len(next(iter(draws.values())))
    keys = [constant_behind(name, constants) for name in names]
    return {key: np.repeat(np.asarray(constants[key])[None], count, axis=0) for key in keys} | draws


def _changes(model: Model, start: int, parameters: Mapping[str, float]) -> dict[str, Any]:
    if not parameters:
        return {}
    scenario = Scenario(_SET, start=start - 1, parameters=parameters)
    return changes_of(model, [scenario])[scenario.name]
