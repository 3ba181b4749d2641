"""All that the planning step found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tbjax.analysis.intervals import interval
from tbjax.decisions.planning.effects import Effects
from tbjax.decisions.planning.planner import Answer, Planner
from tbjax.decisions.planning.ranking import Ranked
from tbjax.report.page import Headline, Table
from tbjax.report.plan.costing import Costing, flat

_SAME_GAIN = 0.01  # between the direct search and the sweep


class Further(NamedTuple):
    headlines: Sequence[Headline] = ()
    tables: Sequence[Table] = ()  # which follow them, on the terminal too
    limits: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PlanResult(Costing):
    """A recommended plan, the others that were solved, and the ranking of the interventions.

    `to_dict()` is its `control.json`, and `tables()` are the sheets of its workbook.
    """

    planner: Planner
    best: Answer
    curve: tuple[Answer, ...]  # for rising budgets; `best` is among them if it has one
    goal: Answer | None
    sweep: Answer | None
    meanings: Mapping[str, str]  # of the model's parameters

    @property
    def status(self) -> str:
        return self.best.status

    @property
    def reallocates(self) -> bool:
        return self.planner.feasible.can_cut

    def __repr__(self) -> str:
        return f"PlanResult({self.title!r}, {self.status}, {len(self.curve)} budgets)"

    def is_in_all(self, answer: Answer) -> bool:
        """Whether its budget is one amount for several years."""
        return answer.budget is not None and len(answer.budget) < len(self.years)

    def net_gain(self, answer: Answer) -> float:
        effects, value = answer.effects, self.outlook.choices.daly_value
        return float(np.mean(value * effects.dalys - effects.net_cost))

    @property
    def disagreement(self) -> float | None:
        """Between the net gains of the direct search and of the sweep, as a share of the larger."""
        if self.sweep is None or self.sweep is self.best:
            return None
        gains = self.net_gain(self.best), self.net_gain(self.sweep)
        return abs(gains[0] - gains[1]) / (max(map(abs, gains)) or 1.0)

    @property
    def methods_agree(self) -> bool:
        return self.disagreement is None or self.disagreement <= _SAME_GAIN

    def rank_range(self, ranked: Ranked) -> tuple[int, int]:
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        best, worst = np.quantile(ranked.ranks, tails, method="nearest")
        return int(best), int(worst)

    def _bought(self, effects: Effects) -> dict[str, Any]:
        return {"spending": float(effects.spending.mean()), **self.effects(effects)}

    def _answer(self, answer: Answer) -> dict[str, Any]:
        plan = answer.plan
        return {
            "status": answer.status,
            "gap": plan.gap,
            "iterations": plan.steps,
            "yearly_budget": None if self.is_in_all(answer) else answer.budget,
            "total_budget": None if answer.budget is None else float(answer.budget.sum()),
            "yearly_spending": self.by_year(plan).groupby("year").spending.sum().to_numpy(),
            **self._bought(answer.effects),
            "funded_in_order": answer.in_order and self._bought(answer.in_order),
            "cut_in_proportion": answer.in_proportion and self._bought(answer.in_proportion),
            "interventions": self.services(plan),
            "funding": self.funding(plan),
            "targets": self.target_values(plan),
        }

    def _goal(self, answer: Answer) -> dict[str, Any]:
        assert answer.goal is not None and answer.falls is not None
        return self._answer(answer) | {
            "year": answer.goal.year,
            "falls_asked": dict(answer.goal.falls),
            "falls": {name: interval(each, self.level) for name, each in answer.falls.items()},
            "probability_asked": answer.goal.probability,
            "probability": answer.chance,
        }

    def _ranking(self) -> list[dict[str, Any]]:
        return [
            {"rank": place, "name": each.intervention.name, **self._bought(each.effects)}
            | dict(zip(("best_rank", "worst_rank"), self.rank_range(each), strict=True))
            | {"probability_first": float(np.mean(each.ranks == 1))}
            for place, each in enumerate(self.planner.ranking, 1)
        ]

    def _order_of_cuts(self) -> list[dict[str, Any]]:
        return [
            {"rank": place, "name": each.intervention.name, **self._bought(each.effects)}
            for place, each in enumerate(self.planner.cuts, 1)
        ]

    def _futures(self) -> pd.DataFrame:
        futures = {"present": self.outlook.present, "plan": self.best.plan.outcomes}
        bands = {future: self.bands(outcomes) for future, outcomes in futures.items()}
        columns = {
            f"{name}_{future}{suffix}": bands[future][name][end]
            for name in bands["present"]
            for future in futures
            for end, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper"))
        }
        is_treatment = [each.is_treatment for each in self.outlook.choices.interventions]
        for future, each in futures.items():
            treatment = each.treatment + each.spending[:, is_treatment].sum(axis=1)
            columns[f"treatment_{future}"] = treatment.mean(axis=0)
        return pd.DataFrame({"year": self.outlook.projection.years, **columns})

    def to_dict(self) -> dict[str, Any]:
        least_sure = self.planner.least_sure
        pair = least_sure and {"first": least_sure.first.name, "second": least_sure.second.name}
        return {
            **self.setting(),
            "reallocate": self.reallocates,
            **self._answer(self.best),
            "futures": self._futures().to_dict("list"),
            "ranking": self._ranking(),
            "order_of_cuts": self._order_of_cuts(),
            "least_sure": least_sure and pair and least_sure._asdict() | pair,
            "budget_curve": [self._answer(answer) for answer in self.curve],
            "goal": self.goal and self._goal(self.goal),
            "sweep": self.sweep and self._answer(self.sweep) | {"agrees": self.methods_agree},
        }

    @cached_property
    def further(self) -> Further:
        """What a plan of its kind has to show beyond any plan."""
        return Further()

    def as_scenario(self) -> pd.DataFrame:
        """The recommended plan, as `tbjax compare` reads a scenario."""
        table = self.by_year(self.best.plan)
        table = table[np.repeat(self.changed_by(self.best.plan), len(self.years))]
        typed = table.assign(scenario="Best plan", coverage=table.coverage.map("{:.8%}".format))
        return typed[["scenario", "intervention", "year", "coverage"]]

    def tables(self) -> dict[str, pd.DataFrame]:
        def budget(answer: Answer) -> dict[str, Any]:
            assert answer.budget is not None
            return {"total_budget": answer.budget.sum(), "status": answer.status}

        best = self.best.plan
        tables = {
            "plan": self.by_year(best),
            "targets": self.targets_by_year(best),
            "funding": self.funding_by_year(best),
            "ranking": flat(self._ranking()),
            "order-of-cuts": flat(self._order_of_cuts()),
        }
        if self.curve:
            tables["budgets"] = flat([budget(a) | self._bought(a.effects) for a in self.curve])
            tables["plans-by-budget"] = pd.concat(
                self.by_year(a.plan).assign(total_budget=budget(a)["total_budget"])
                for a in self.curve
            )
        if self.goal:
            tables["goal"] = self.by_year(self.goal.plan)
        tables["futures"] = self._futures().assign(present_label=self.present_label)
        return self.with_shared_tables(tables)
