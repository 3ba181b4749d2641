"""The optimisation problems that a plan answers.

All choose from one feasible set. Each question adds a cost to minimise, and limits that must stay
at or below zero.
"""

import abc
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.decisions.forecast import RATE
from tbjax.decisions.planning.feasible import FeasibleSet, RisingCosts
from tbjax.decisions.planning.outlook import Outlook
from tbjax.decisions.planning.valuation import Outcomes

_SMALLEST_SCALE = 0.1  # of a budget's limits where money can be moved, as a share of all spending
_NEIGHBOURS = 0.05  # the share of the draws, on each side of a quantile, that give its gradient


class Question(abc.ABC):
    """An objective and its constraints. They are written in JAX, since their gradients weight the
    outcomes."""

    def __init__(self, outlook: Outlook, feasible: FeasibleSet) -> None:
        self.outlook, self.projection, self.feasible = outlook, outlook.projection, feasible

    def _discounted_mean(self, yearly: Any) -> Any:
        return jnp.sum(jnp.mean(yearly, axis=0) * self.projection.discounting)

    @abc.abstractmethod
    def cost(self, outcomes: Outcomes) -> Any: ...

    def limits(self, outcomes: Outcomes) -> Any:
        return jnp.zeros(0)

    @property
    def safest(self) -> np.ndarray:
        """A plan that keeps the limits, if any does."""
        return self.feasible.lower

    def money_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """What a unit of money in each year of the plan adds to the cost, and to each limit."""
        years = self.projection.plan_years
        limits = len(self.limits(self.outlook.present))
        return self.projection.discounting[:years], np.zeros((limits, years))

    def rising_costs(self, outcomes: Outcomes, size: float) -> RisingCosts:
        """For a step on the cost divided by `size`."""
        in_cost, in_limits = self.money_weights()
        eligible = self.projection.yearly_mean(outcomes.eligible)
        return RisingCosts(self.projection.valuation, eligible, in_cost / size, in_limits[:, None])

    def slopes(self, added: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """The limits' gradients, as (limit, intervention, year). They may be approximate."""
        count = len(self.limits(outcomes))
        rows = [self.gradient(added, outcomes, row, of_cost=0.0) for row in np.eye(count)]
        return np.reshape(rows, (count, *added.shape))

    def gradient(
        self, added: np.ndarray, outcomes: Outcomes, multipliers: np.ndarray, *, of_cost: float
    ) -> np.ndarray:
        """The gradient of the Lagrangian: the cost times `of_cost`, plus the limits times their
        multipliers."""

        def lagrangian(outcomes: Outcomes) -> Any:
            return of_cost * self.cost(outcomes) + jnp.sum(multipliers * self.limits(outcomes))

        return self.projection.gradient(added, jax.device_get(jax.grad(lagrangian)(outcomes)))


class WorthItsCost(Question):
    """With no budget, the greatest net benefit when a DALY is worth `value`."""

    def __init__(self, outlook: Outlook, feasible: FeasibleSet, value: float) -> None:
        super().__init__(outlook, feasible)
        self.value = value

    def cost(self, outcomes: Outcomes) -> Any:
        return self._discounted_mean(outcomes.net_cost(self.value))


class WithinBudget(Question):
    """The fewest DALYs, where mean spending may pass the present course's by `amounts`: one for
    each year, or one in all."""

    def __init__(self, outlook: Outlook, feasible: FeasibleSet, amounts: np.ndarray) -> None:
        super().__init__(outlook, feasible)
        years = self.projection.plan_years
        self.amounts = amounts
        self.periods = np.eye(years) if len(amounts) == years else np.ones((1, years))
        present = self.periods @ self.projection.yearly_spending(outlook.present)
        self._most = present + amounts
        movable = _SMALLEST_SCALE * present.max() if feasible.can_cut else 0.0
        self._size = max(np.abs(amounts).max(), movable, 1.0)

    def cost(self, outcomes: Outcomes) -> Any:
        return self._discounted_mean(outcomes.dalys)

    def overspending(self, outcomes: Outcomes) -> Any:
        return self.periods @ self.projection.yearly_spending(outcomes) - self._most

    def limits(self, outcomes: Outcomes) -> Any:
        return self.overspending(outcomes) / self._size

    @cached_property
    def safest(self) -> np.ndarray:
        """The deepest cuts may not save most in every year, since they let the epidemic grow."""
        lower = self.feasible.lower
        if not self.feasible.can_cut:
            return lower
        uncut = self.feasible.clipped(self.outlook.baseline)
        plans = [lower + share * (uncut - lower) for share in (0.0, 0.5, 0.9)]
        return min(plans, key=lambda plan: self.limits(self.projection.run(plan)).max())

    def money_weights(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.projection.plan_years), self.periods / self._size

    def slopes(self, added: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """The gradients as if a plan changed the numbers eligible as it does at today's coverage,
        which saves a reverse pass for each year."""
        yearly = self.projection.direct_slopes(added, outcomes) + self.projection.indirect_slopes
        return np.tensordot(self.periods, yearly, 1) / self._size


class CheapestToGoal(Question):
    """The least spending that, with some `probability`, brings each indicator in the `year` down by
    its share in `falls`. The probability is over all the draws of the forecast, and
    `baselines` holds each one's incidence rate and deaths, from which they fall."""

    def __init__(
        self,
        outlook: Outlook,
        feasible: FeasibleSet,
        *,
        year: int,
        falls: Mapping[str, float],
        baselines: Mapping[str, np.ndarray],
        probability: float,
    ) -> None:
        super().__init__(outlook, feasible)
        self.year, self.falls, self.baselines = year, falls, baselines
        self.probability = probability

    @property
    def safest(self) -> np.ndarray:
        return self.feasible.fullest

    def cost(self, outcomes: Outcomes) -> Any:
        yearly = self.projection.yearly_spending(outcomes)
        return jnp.sum(yearly * self.projection.discounting[: len(yearly)])

    def left(self, outcomes: Outcomes) -> dict[str, Any]:
        """Each indicator in the year, as a share of its baseline."""
        values = self.outlook.course_with(outcomes)
        column = self.year - self.projection.years[0]
        outputs = {name: RATE if name == "incidence" else name for name in self.falls}
        return {name: values[x][:, column] / self.baselines[x] for name, x in outputs.items()}

    def excess(self, outcomes: Outcomes) -> Any:
        """For each draw, how far its worse indicator is above its target, as a share of that."""
        ratios = [left / (1 - self.falls[name]) for name, left in self.left(outcomes).items()]
        return jnp.max(jnp.stack(ratios), axis=0) - 1

    def limits(self, outcomes: Outcomes) -> Any:
        excess = jnp.sort(self.excess(outcomes))
        last_to_meet = int(np.ceil(self.probability * len(excess) - 1e-9)) - 1
        # Draws change places at every step, so a single one's gradient would jump about.
        reach = min(int(_NEIGHBOURS * len(excess)), last_to_meet, len(excess) - 1 - last_to_meet)
        nearby = excess[last_to_meet - reach : last_to_meet + reach + 1].mean()
        exact, smooth = jax.lax.stop_gradient((excess[last_to_meet], nearby))
        return (exact + (nearby - smooth))[None]
