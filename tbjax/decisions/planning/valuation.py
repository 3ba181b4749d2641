"""The ledger: from a model's counts to each service's people and money, and to the health lost."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from tbjax.decisions.planning.choices import Choices

# A person's cost rises with this power of coverage, so that it is nearly level at first.
_STEEPNESS = 4


def average_cost(fullness: Any, at_ceiling: Any) -> Any:
    """The mean cost of those reached, as a multiple of the unit cost, where coverage is this share
    of its ceiling and the last person there costs `at_ceiling` times the first."""
    return 1 + (at_ceiling - 1) * fullness**_STEEPNESS / (_STEEPNESS + 1)


class Outcomes(NamedTuple):
    """What a plan leads to, year by year.

    Each field has a last axis of years, and the first three have one of interventions before it.
    With draws, they come first. A death's lost years are discounted to its own date, and nothing
    else is discounted yet.
    """

    eligible: Any
    reached: Any
    spending: Any  # all of it, today's too
    treatment: Any  # the cost of that which lies outside the budget
    dalys: Any
    dalys_after_illness: Any
    incidence: Any = None
    deaths: Any = None
    population: Any = None
    counts: Any = None  # of further outputs, by name

    def net_cost(self, daly_value: Any) -> Any:
        """Each year's money and lost health together."""
        return daly_value * self.dalys + self.treatment + self.spending.sum(axis=-2)


class Valuation(eqx.Module):
    """Turns the counts of a model's flows into money and DALYs. Its arrays by intervention are
    columns, and `added` is the coverage less today's, by intervention and year."""

    eligible: tuple[str, ...] = eqx.field(static=True)
    billed: tuple[str, ...] = eqx.field(static=True)
    deaths: str = eqx.field(static=True)
    survivors: str = eqx.field(static=True)
    disability: str = eqx.field(static=True)
    today: Any
    unit_costs: Any
    ceilings: Any
    at_ceiling: Any
    shares: Any
    is_in_budget: Any
    goes_first: Any  # 1 where the column's service reaches people before the row's can
    treatment: dict[str, Any]
    years_left: Any  # discounted
    after_illness: Any

    @classmethod
    def of(cls, choices: Choices, today: np.ndarray, discount: float) -> "Valuation":
        services, health = choices.interventions, choices.health

        def column(field: str) -> np.ndarray:
            return np.array([[getattr(each, field)] for each in services], dtype=float)

        left = health.years_left
        pooled = [[bool(a.pool) and a.pool == b.pool for b in services] for a in services]
        return cls(
            eligible=tuple(each.eligible for each in services),
            billed=tuple(each.billed or each.eligible for each in services),
            deaths=health.deaths,
            survivors=health.survivors,
            disability=health.disability,
            today=today[:, None],
            unit_costs=column("unit_cost"),
            ceilings=np.maximum(column("most"), today[:, None]).clip(min=np.finfo(float).eps),
            at_ceiling=column("cost_at_ceiling"),
            shares=column("share"),
            is_in_budget=column("is_in_budget"),
            goes_first=np.tril(np.array(pooled, dtype=float), k=-1),
            treatment={name: np.asarray(float(cost)) for name, cost in choices.treatment.items()},
            years_left=-np.expm1(-discount * left) / discount if discount else left,
            after_illness=np.asarray(health.after_illness),
        )

    def repeated(self, count: int) -> "Valuation":
        """For the costs of a plan that has these services in each of so many places."""
        names = ("today", "unit_costs", "ceilings", "at_ceiling", "is_in_budget")
        tiled: dict[str, Any] = {name: np.tile(getattr(self, name), (count, 1)) for name in names}
        return dataclasses.replace(self, **tiled)

    @property
    def flows(self) -> list[str]:
        health = self.deaths, self.survivors, self.disability
        return [*self.eligible, *self.billed, *self.treatment, *health]

    def cost(self, added: Any) -> Any:
        """What each service costs, for each person who is eligible."""

        def at(coverage: Any) -> Any:
            rise = average_cost(coverage / self.ceilings, self.at_ceiling)
            return self.unit_costs * coverage * rise

        # Where others pay for today's, the programme pays for more, and saves nothing by less.
        beyond_others = (added >= 0) * (at(self.today + added) - at(self.today))
        return self.is_in_budget * at(self.today + added) + (1 - self.is_in_budget) * beyond_others

    def marginal_cost(self, added: Any) -> Any:
        """What the next person costs."""
        fullness = (self.today + added) / self.ceilings
        return self.unit_costs * (1 + (self.at_ceiling - 1) * fullness**_STEEPNESS)

    def __call__(self, counts: Mapping[str, Any], added: Any) -> Outcomes:
        """Outcomes from the counts of the `flows`, which have a first axis of years."""

        def life_years(name: str) -> Any:
            by_age = counts[name].reshape(-1, len(self.years_left))
            return jnp.sum(by_age * self.years_left[None, :], axis=1)

        coverage = self.today + added
        taken = self.goes_first[:, :, None] * (self.shares * coverage)[None]
        left = self.shares * jnp.prod(1 - taken, axis=1)
        eligible, billed = (
            left * jnp.stack([counts[name] for name in names])
            for names in (self.eligible, self.billed)
        )
        outside = [cost * counts[name] for name, cost in self.treatment.items()]
        return Outcomes(
            eligible=eligible,
            reached=coverage * eligible,
            spending=self.cost(added) * billed,
            treatment=sum(outside, jnp.zeros(added.shape[1])),
            dalys=life_years(self.deaths) + counts[self.disability],
            dalys_after_illness=self.after_illness * life_years(self.survivors),
        )
