"""Sharing a budget among places and interventions, against the usual ways of sharing it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.statuses import CONTRADICTED
from tbjax.decisions.planning.effects import Effects
from tbjax.decisions.planning.feasible import FeasibleSet, RisingCosts
from tbjax.decisions.planning.outlook import Outlook
from tbjax.decisions.planning.places import PlaceProjection, Places, Together
from tbjax.decisions.planning.planner import Planner
from tbjax.decisions.planning.questions import WithinBudget
from tbjax.decisions.planning.ranking import funded_in_order
from tbjax.decisions.planning.search import (
    LARGEST_GAP,
    Plan,
    best_plan,
    keeps_limits,
    made_feasible,
)
from tbjax.decisions.planning.valuation import Outcomes
from tbjax.inference.convergence import convergence_status
from tbjax.runtime.threads import in_parallel

# The search shares so many draws among the places, but gives each at least the second number. A
# plan is then judged on all the draws.
_SEARCH_DRAWS, _LEAST_DRAWS = 540, 20
_CORRECTIONS = 0.9, 1.1  # the least and the most factor on a budget, for those few
_FLOOR_SLACK = 0.02  # the share of a floor that a plan may lack and still count as keeping it


class WithFloors(WithinBudget):
    """One budget for places `Together`, each of which gets at least its floor over the plan. The
    plan `allowed` keeps all those limits."""

    def __init__(
        self,
        outlook: Outlook,
        feasible: FeasibleSet,
        amounts: np.ndarray,
        floors: np.ndarray,
        allowed: np.ndarray,
    ) -> None:
        super().__init__(outlook, feasible, amounts)
        self.safest = allowed
        services = len(feasible.lower) // len(floors)
        # For each floor, the rows of its place over that floor.
        self._rows = np.repeat(np.eye(len(floors))[floors > 0], services, axis=1)
        self._rows /= floors[floors > 0, None]

    def limits(self, outcomes: Outcomes) -> Any:
        more = self.projection.yearly_mean(outcomes.spending - self.outlook.present.spending)
        short = 1 - self._rows @ more.sum(axis=1)
        return jnp.concatenate([super().limits(outcomes), short])

    def rising_costs(self, outcomes: Outcomes, size: float) -> RisingCosts:
        """A floor is met by the tangent of the cost alone, which the real cost lies above."""
        found = super().rising_costs(outcomes, size)
        return found._replace(
            in_limits=np.pad(found.in_limits, ((0, len(self._rows)), (0, 0), (0, 0)))
        )

    def slopes(self, added: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        yearly = self.projection.direct_slopes(added, outcomes) + self.projection.indirect_slopes
        of_floors = -self._rows[:, :, None] * yearly.sum(axis=0)
        return np.concatenate([super().slopes(added, outcomes), of_floors])


class PlacePlan(NamedTuple):
    """One place's part of a plan."""

    plan: Plan
    present: Outcomes
    effects: Effects


@dataclass(frozen=True, eq=False)
class Sharing:
    """A plan for each place, and what they come to in the whole country."""

    places: Sequence[PlacePlan]
    national: Plan
    effects: Effects


def _in_the_country(outlook: Outlook, places: Sequence[PlacePlan], searched: Plan) -> Plan:
    """The country's own present course with each place's changes, and their mean coverage among
    all who are eligible."""
    changes = [jax.tree.map(np.subtract, each.plan.outcomes, each.present) for each in places]
    outcomes = jax.tree.map(lambda *each: np.sum(each, axis=0), outlook.present, *changes)
    mean = outlook.projection.yearly_mean
    reached = sum(each.plan.added * mean(each.plan.outcomes.eligible) for each in places)
    eligible = mean(outcomes.eligible)
    added = np.divide(reached, eligible, out=np.zeros_like(eligible), where=eligible > 0)
    return searched._replace(added=added, outcomes=outcomes)


class _Sharer:
    """Finds plans for the `places` within `amounts`: one for each year, or one in all."""

    def __init__(
        self,
        outlook: Outlook,
        feasible: FeasibleSet,
        places: Sequence[PlaceProjection],
        amounts: np.ndarray,
    ) -> None:
        self.outlook, self.feasible, self.amounts = outlook, feasible, amounts
        self.aimed = amounts  # as the search's few draws count money
        self.whole = Together(places)
        count = max(_SEARCH_DRAWS // len(places), _LEAST_DRAWS)
        self.few = Together(in_parallel(lambda place: place.sampled(count), places))
        self.in_all = replace(
            feasible,
            lower=np.tile(feasible.lower, (len(places), 1)),
            upper=np.tile(feasible.upper, (len(places), 1)),
            max_rise=np.tile(feasible.max_rise, len(places)),
        )

    def aim(self, like: np.ndarray) -> None:
        """Allow for what the few draws make of the cost of a plan `like` this in every place."""
        added = np.tile(like, (len(self.few.places), 1))
        few, whole = (
            each.yearly_spending(each.run(added)) - each.yearly_spending(each.unchanged)
            for each in (self.few, self.whole)
        )
        if len(self.amounts) < len(few):
            few, whole = few.sum(keepdims=True), whole.sum(keepdims=True)
        ratio = np.divide(few, whole, out=np.ones_like(few), where=whole > 0)
        self.aimed = self.amounts * np.clip(ratio, *_CORRECTIONS)

    def judged(self, searched: Plan) -> Sharing:
        """On all the draws, and scaled down if it overspends there."""
        whole = self.whole
        question = WithinBudget(self.outlook.through(whole), self.in_all, self.amounts)
        plan = made_feasible(question, Plan(searched.added, whole.run(searched.added)))
        places = [
            PlacePlan(
                Plan(added, own), place.unchanged, Effects.between(place.unchanged, own, place)
            )
            for place, added, own in zip(
                whole.places, whole.by_place(plan.added), whole.run_each(plan.added), strict=True
            )
        ]
        national = _in_the_country(self.outlook, places, searched)
        return Sharing(places, national, self.outlook.effects_of(national.outcomes))

    def by_shares(self, shares: np.ndarray) -> Plan:
        """Each place gets its share of the money, and makes the best use of it."""

        def alone(k: int) -> Plan:
            place = self.few.places[k]
            question = WithinBudget(
                self.outlook.through(place), self.feasible, shares[k] * self.aimed
            )
            least = Plan(self.feasible.lower, place.run(self.feasible.lower))
            return best_plan(question, least) if keeps_limits(question, least.outcomes) else least

        plans = in_parallel(alone, range(len(shares)))
        added = np.vstack([plan.added for plan in plans])
        return Plan(added, self.few.run(added), gap=float(shares @ [plan.gap for plan in plans]))

    def best(self, floors: np.ndarray, first: Plan) -> Plan:
        """From a `first` plan that is within the budget, and all but gives each place its floor."""
        outlook = self.outlook.through(self.few)
        floors = np.minimum(floors, (1 - 1e-9) * self.spent(first))
        return best_plan(WithFloors(outlook, self.in_all, self.aimed, floors, first.added), first)

    def spent(self, plan: Plan) -> np.ndarray:
        """By each place in all, beyond its present course."""
        more = self.few.yearly_mean(plan.outcomes.spending - self.few.unchanged.spending)
        return np.array([each.sum() for each in self.few.by_place(more)])


class SharedBudget(NamedTuple):
    best: Sharing
    usual: Mapping[str, Sharing]  # by "population", and by "cases"
    status: str
    warnings: Sequence[str]


def _is_confirmed(outlook: Outlook, projections: Sequence[PlaceProjection], found: Sharing) -> bool:
    """By an independent solver, in the place that gains most."""
    most = int(np.argmax([each.effects.dalys.mean() for each in found.places]))
    place = found.places[most]
    return outlook.through(projections[most]).confirms(place.plan.added, place.effects)


def share_budget(
    planner: Planner,
    projections: Sequence[PlaceProjection],
    places: Places,
    amounts: np.ndarray,
    floors: np.ndarray,
    say: Callable[[str], None],
) -> SharedBudget:
    """The best plan is never worse than a usual way of sharing that also keeps the floors."""
    outlook, feasible = planner.outlook, planner.feasible
    sharer, plans = _Sharer(outlook, feasible, projections, amounts), {}
    everywhere = amounts / places.shares.people[0, places.is_planned].sum()
    sharer.aim(funded_in_order(WithinBudget(outlook, feasible, everywhere), planner.ranking).added)
    for name, sizes in (("population", "people"), ("cases", "cases")):
        say(f"Sharing the budget by {name}")
        plans[name] = sharer.by_shares(places.planned_shares(sizes))

    def keeps(plan: Plan) -> bool:
        return bool(np.all(sharer.spent(plan) >= (1 - _FLOOR_SLACK) * floors))

    say("Finding the best shares")
    starts, warnings = list(filter(keeps, plans.values())), []
    if not starts:
        starts = [sharer.by_shares(floors / floors.sum())]
        if not keeps(starts[0]):
            is_short = sharer.spent(starts[0]) < (1 - _FLOOR_SLACK) * floors
            names = np.array(places.planned)[is_short]
            floors = np.minimum(floors, sharer.spent(starts[0]))
            warnings.append(
                f"Coverage cannot grow fast or far enough to use the floor of {', '.join(names)}, "
                "which is lowered to what can be used."
            )
    first = min(starts, key=lambda plan: plan.outcomes.dalys.mean(axis=0) @ sharer.few.discounting)
    searched = sharer.best(floors, first)

    usual = {name: sharer.judged(plan) for name, plan in plans.items()}
    rivals = [usual[name] for name, plan in plans.items() if keeps(plan)]
    best = max([sharer.judged(searched), *rivals], key=lambda each: each.effects.dalys.mean())
    best = replace(best, national=best.national._replace(gap=searched.gap, steps=searched.steps))
    status = convergence_status(searched.gap <= LARGEST_GAP)
    is_confirmed = _is_confirmed(outlook, projections, best)
    return SharedBudget(best, usual, status if is_confirmed else CONTRADICTED, warnings)
