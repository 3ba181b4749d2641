"""A plan that shares a budget among places: all that any plan has, and each place's part."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tbjax.decisions.planning.places import Places
from tbjax.decisions.planning.sharing import PlacePlan, SharedBudget, Sharing
from tbjax.report.page import Headline, Table
from tbjax.report.plan.costing import CHANGED, flat
from tbjax.report.plan.costing_words import spanned, years_words
from tbjax.report.plan.findings import Further, PlanResult
from tbjax.report.words import chance, in_a_list, people, percent, with_span

_SMALL_GAIN = 0.05  # of the DALYs that a usual way of sharing averts
_LEADING = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegionalPlan(PlanResult):
    """Its coverages are means over all who are eligible in the country. Its `ranking` is the
    country's, as if that were one place."""

    places: Places
    shared: SharedBudget
    floors: np.ndarray  # over the whole plan

    def _more(self, place: PlacePlan, name: str = "spending") -> np.ndarray:
        """Beyond its present course, by service and year."""
        return self.yearly_mean(getattr(place.plan.outcomes, name) - getattr(place.present, name))

    @cached_property
    def _spent(self) -> np.ndarray:
        """By each place, over the whole plan."""
        return np.array([self._more(place).sum() for place in self.shared.best.places])

    def _place(self, place: PlacePlan, floor: float) -> dict[str, Any]:
        outlook, more, reached = self.outlook, self._more(place), self._more(place, "reached")
        services = {
            each.name: {
                "coverage": outlook.today[row] + place.plan.added[row],
                "people": reached[row],
                "spending": more[row],
            }
            for row, each in enumerate(outlook.choices.interventions)
        }
        averted = self.effects(place.effects)["averted"]
        return {
            "spending": more.sum(axis=0),
            "floor": floor,
            "averted": averted,
            "interventions": services,
        }

    def _gain(self, usual: Sharing) -> dict[str, Any]:
        """The best plan's, over a usual way of sharing. Both are run on the same draws."""
        best, theirs = self.shared.best.effects, usual.effects
        names = ("incidence", "deaths", "dalys")
        gains = {name: getattr(best, name) - getattr(theirs, name) for name in names}
        return {
            "gain": {name: asdict(self.interval(each)) for name, each in gains.items()},
            "gain_share": asdict(self.interval(gains["dalys"] / theirs.dalys.mean())),
            "probability_better": float(np.mean(gains["dalys"] > 0)),
        }

    def _sharing(self) -> dict[str, dict[str, Any]]:
        return {
            name: self._bought(usual.effects) | self._gain(usual)
            for name, usual in self.shared.usual.items()
        }

    def _places(self) -> dict[str, dict[str, Any]]:
        parts = zip(self.places.planned, self.shared.best.places, self.floors, strict=True)
        return {name: self._place(place, floor) for name, place, floor in parts}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"places": self._places(), "shared_by": self._sharing()}

    def as_scenario(self) -> pd.DataFrame:
        """No scenario of the whole country would do what this plan does."""
        return pd.DataFrame()

    def tables(self) -> dict[str, pd.DataFrame]:
        documents = self._places()
        totals = [
            {"place": name, "spending": each["spending"].sum(), "floor": each["floor"]}
            | {"share_of_people": heads, "share_of_cases": cases, "averted": each["averted"]}
            for (name, each), heads, cases in zip(
                documents.items(),
                self.places.planned_shares("people"),
                self.places.planned_shares("cases"),
                strict=True,
            )
        ]
        by_year = [
            pd.DataFrame({"place": name, "intervention": service, "year": self.years, **columns})
            for name, each in documents.items()
            for service, columns in each["interventions"].items()
        ]
        ways = [{"shared_by": name, **each} for name, each in self._sharing().items()]
        own = {"places": flat(totals), "plan-by-place": pd.concat(by_year), "sharing": flat(ways)}
        tables = self.with_shared_tables(own) | super().tables()
        return {name: x for name, x in tables.items() if name not in ("budgets", "plans-by-budget")}

    def _gain_headline(self) -> Headline:
        said, shares = [], []
        for name, usual in self.shared.usual.items():
            found = self._gain(usual)
            share, lives = found["gain_share"], found["gain"]["deaths"]
            shares.append(share["estimate"])
            said.append(
                f"Against sharing by {name} it averts {with_span(share, percent)} more DALYs and "
                f"saves {with_span(lives, people)} more lives; the chance that it does better is "
                f"{chance(found['probability_better'])}."
            )
        simplest = list(self.shared.usual)[int(np.argmin(shares))]
        lead = f"Choosing where to spend gains {percent(min(shares))} over sharing by {simplest}."
        if min(shares) < 0:
            lead = f"With these floors, the plan does worse than sharing by {simplest}."
        elif min(shares) < _SMALL_GAIN:
            lead = (
                "The gain from choosing where to spend is small: "
                f"sharing by {simplest} does nearly as well."
            )
        return Headline(
            lead, f"{' '.join(said)} In both, each place spends its part as well as it can."
        )

    def _where_headline(self) -> Headline:
        spent = self._spent
        rows = np.argsort(-spent)[: min(_LEADING, max(len(spent) - 1, 2))]
        heads, cases = (
            percent(self.places.planned_shares(x)[rows].sum()) for x in ("people", "cases")
        )
        return Headline(
            f"The largest parts go to {in_a_list([self.places.planned[row] for row in rows])}.",
            f"That is {percent(spent[rows].sum() / (spent.sum() or 1.0))} of the money, for "
            f"{heads} of the people and {cases} of the cases. Near the best plan, moving money "
            "changes little, so each place's part is a rough guide.",
        )

    def _bought_there(self, place: PlacePlan) -> str:
        more = self._more(place).sum(axis=1) * (place.plan.added > CHANGED).any(axis=1)
        return self.outlook.choices.interventions[int(more.argmax())].label if more.any() else ""

    def _places_table(self) -> Table:
        spent = self._spent
        shares = (
            spent / (spent.sum() or 1.0),
            self.places.planned_shares("people"),
            self.places.planned_shares("cases"),
        )
        rows, keys = [], []
        for row in np.argsort(-spent):
            place, name = self.shared.best.places[row], self.places.planned[row]
            yearly, own = spent[row] / len(self.years), [each[row] for each in shares]
            lives, item = place.effects.deaths, self._bought_there(place)
            rows.append([name, self.money(yearly), *map(percent, own), spanned(self, lives), item])
            keys.append([name, yearly, *own, lives.mean(), item])
        header = ["Place", "A year", "Money", "People", "Cases", "Lives saved", "Largest item"]
        caption = (
            f"More spending in {years_words(self)}, and each place's share of that money, of the "
            "people and of the cases. The workbook has its coverages, year by year."
        )
        return Table(header, rows, caption, (1, 2, 3, 4, 5), keys)

    def _limits(self) -> Iterator[str]:
        yield (
            f"Each place is an epidemic of its own, with the share of the country's TB that is "
            f"forecast for it in {self.places.year}. It has the country's unit costs, coverage "
            "today, ages, HIV, resistance and risk groups, and nobody moves between places. Its "
            "present spending stays where it is. The whole country's coverages are means, and "
            "interventions are ranked as if it were one place."
        )
        if not self.places.is_planned.all():
            yield "The rest of the country gets none of this money, but counts in the targets."

    @cached_property
    def further(self) -> Further:
        headlines = [self._where_headline(), self._gain_headline()]
        return Further(headlines, [self._places_table()], list(self._limits()))
