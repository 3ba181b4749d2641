"""What is minimised and what must hold, as functions of every draw's outcomes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from tbjax.core.arrays import array_module
from tbjax.core.control.problem import ControlProblem
from tbjax.decisions.control.outcomes import COST, FIRST_YEAR, SIZE

FEASIBLE = 1e-8  # the breach of a constraint that counts as none
WATCHED = 8  # of the pairs of a draw and a target, the fewest that the optimiser sees
_SLACK = 1e-7  # a miss by an unwatched draw that is too small to solve again for
_BLUR = 3e-5  # of the cost's size: the width over which the tail's edge is rounded
_SATURATED = 50  # the logistic function is 0 or 1 to roundoff this far out


def risk(costs: np.ndarray, tail: float | None) -> float:
    """The mean cost, or the mean of its worst share `tail`."""
    wanted = (tail or 1.0) * len(costs)
    return float(np.sort(costs)[::-1] @ np.clip(wanted - np.arange(len(costs)), 0, 1) / wanted)


def _smooth_risk(costs: np.ndarray, tail: float | None, blur: float) -> tuple[float, np.ndarray]:
    """`risk` and its gradient: Rockafellar and Uryasev's form, rounded where two draws cross."""
    if tail is None or tail == 1 or not np.isfinite(costs).all():
        return float(costs.mean()), np.full(len(costs), 1 / len(costs))
    scaled = (costs - costs.mean()) / blur
    bracket = scaled.min() - _SATURATED, scaled.max() + _SATURATED
    edge = brentq(lambda z: expit(scaled - z).mean() - tail, *bracket)
    value = costs.mean() + blur * (edge + np.logaddexp(0, scaled - edge).mean() / tail)
    return float(value), expit(scaled - edge) / (tail * len(costs))


def budget_table(problem: ControlProblem) -> tuple[np.ndarray, np.ndarray]:
    """A row for each budget, marking the years that it covers; and its amount."""
    lengths = np.diff(problem.years) / problem.year
    count = len(lengths) if problem.budgeted else 0
    covers, amounts = [np.empty((0, count))], [np.empty(0)]
    if (yearly := problem.yearly_budget) is not None:
        covers.append(np.eye(count))
        amounts.append(yearly if yearly.ndim else yearly * lengths)
    if problem.total_budget is not None:
        covers.append(np.ones((1, count)))
        amounts.append(problem.total_budget * np.ones(1))
    return np.concatenate(covers), array_module(amounts).concatenate(amounts)


class Budgets(NamedTuple):
    """The years that each budget covers and its amount, in NumPy's arrays or JAX's."""

    covers: Any
    amounts: Any
    money: Any  # what an overspend of a budget of nothing is measured against

    @property
    def units(self) -> Any:
        return abs(self.amounts) + (self.amounts == 0) * self.money

    def spent(self, outcomes: Any) -> Any:
        yearly = outcomes[:, FIRST_YEAR : FIRST_YEAR + self.covers.shape[1]].mean(axis=0)
        return (self.covers * yearly[None, :]).sum(axis=1)

    def overspend(self, outcomes: Any) -> Any:
        return (self.spent(outcomes) - self.amounts) / self.units


@dataclass(eq=False)
class Criteria:
    """The objective, then each budget's overspend, then each watched target's miss. All but the
    objective are shares of what is allowed, and must not be positive."""

    covers: np.ndarray
    amounts: np.ndarray
    limits: np.ndarray  # of each target or coefficient of a cap, for each draw
    signs: np.ndarray  # 1 for each of those that is an upper limit, and -1 for a lower one
    tail: float | None = None
    probability: float = 1.0
    money: float = 1.0
    size: float = 0.0  # of the first cost, once that is known
    blur: float = 1.0

    def __post_init__(self) -> None:
        self.watched = (np.empty(0, int), np.empty(0, int))
        self.needed = math.ceil(self.probability * len(self.limits) - 1e-9)
        self.first_target = FIRST_YEAR + self.covers.shape[1]

    @property
    def budgets(self) -> Budgets:
        return Budgets(self.covers, self.amounts, np.asarray(self.money))

    def ratios(self, outcomes: np.ndarray) -> np.ndarray:
        """Each value over its limit, mirrored about 1 for a lower limit: over 1 is a miss."""
        shares = outcomes[:, self.first_target :] / self.limits
        return np.where(self.signs > 0, shares, 2 - shares)

    def miss(self, outcomes: np.ndarray) -> float:
        """By what share the targets would have to be eased for enough draws to meet them all."""
        return float(np.sort(self.ratios(outcomes).max(axis=1, initial=0))[self.needed - 1] - 1)

    def focus(self, outcomes: np.ndarray) -> bool:
        """Give up the draws that are furthest from the targets, and watch the worst of the rest.
        Says whether the last solve must be repeated. What was watched stays so, or two sets of
        targets would be met and broken by turns."""
        self.blur = _BLUR * outcomes[:, SIZE].mean() or 1.0
        ratios = self.ratios(outcomes)
        kept = np.argsort(ratios.max(axis=1, initial=0), kind="stable")[: self.needed]
        if not ratios.size:
            return False
        watched = np.zeros(ratios.shape, bool)
        watched[self.watched] = True
        chosen, ratios = watched[kept], ratios[kept]
        missed = ~chosen & (ratios > 1 + _SLACK)
        if watched.any() and chosen.sum() == watched.sum() and not missed.any():
            return False
        chosen[ratios.argmax(axis=0), np.arange(ratios.shape[1])] = True  # each target's worst
        # The next worst fill the set to a power of two, so that few sizes need compiling.
        count = 1 << int(max(chosen.sum() + missed.any() * watched.any(), WATCHED) - 1).bit_length()
        order = np.argsort(-np.where(chosen, np.inf, ratios), axis=None, kind="stable")
        draws, targets = np.divmod(np.sort(order[:count]), ratios.shape[1])
        self.watched = (kept[draws], targets)
        return True

    def __call__(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each criterion's value, and its derivative with respect to the outcomes."""
        draws, targets = self.watched
        budgets = len(self.amounts)
        weights = np.zeros((1 + budgets + len(draws), *outcomes.shape))
        objective, weights[0, :, COST] = _smooth_risk(outcomes[:, COST], self.tail, self.blur)
        if len(weights) == 1:
            return np.array([objective]), weights
        each = self.covers / (self.budgets.units[:, None] * len(outcomes))
        weights[1 : 1 + budgets, :, FIRST_YEAR : self.first_target] = each[:, None]
        # Far from a target, an epidemic's size is nearly exponential in the controls.
        ratios = self.ratios(outcomes)[draws, targets]
        above = np.maximum(ratios, 1)
        rows = 1 + budgets + np.arange(len(draws))
        slopes = self.signs[targets] / above / self.limits[draws, targets]
        weights[rows, draws, self.first_target + targets] = slopes
        misses = np.log(above) + np.minimum(ratios - 1, 0)
        return np.hstack([objective, self.budgets.overspend(outcomes), misses]), weights


def step_error(estimate: Any, exact: Any, budgets: Budgets) -> Any:
    """How far a method's own steps are from the exact outcomes, each against its size."""
    xp = array_module(estimate, exact)
    scales, column = xp.abs(exact).max(axis=0), np.arange(exact.shape[1])
    is_money = (column >= FIRST_YEAR) & (column < FIRST_YEAR + budgets.covers.shape[1])
    money = xp.maximum(xp.max(scales, where=is_money, initial=0), 1e-6 * budgets.money)
    scales = xp.select(
        [column == COST, column == SIZE, is_money], [scales[SIZE], np.inf, money], scales
    )
    error = xp.max(xp.abs(estimate - exact) / xp.where(scales > 0, scales, 1.0)[None])
    return xp.where(xp.isfinite(error), error, np.inf)
