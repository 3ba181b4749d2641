"""The plans that can be carried out, and the linear programme that chooses among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tbjax.decisions.planning.choices import Intervention
from tbjax.decisions.planning.valuation import Valuation
from tbjax.errors import ComputationError

_PENALTY = 1e5  # on breaking a limit, where both the cost and the limits are about 1 in size
_NONE = 1e-9  # a change of coverage that is only the solver's roundoff
# A cost's curve is followed by its tangents at these distances from the present coverage.
_TANGENTS = np.concatenate([sign * np.geomspace(0.002, 1, 14) for sign in (-1, 1)])


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What the user allows a plan. The three mappings are by the interventions' names.

    Args:
        least, most: coverages, in place of the usual ones.
        growth: the most that a coverage can rise in a year.
        fixed: the services that stay as they are on the present course.
        reallocates: whether services may fall below today's.
        allows_falls: whether coverage that the plan has added may fall again within it.
        licensed_from: the first year of those that are not yet licensed.
    """

    least: Mapping[str, float] = field(default_factory=dict)
    most: Mapping[str, float] = field(default_factory=dict)
    growth: Mapping[str, float] = field(default_factory=dict)
    fixed: frozenset[str] = frozenset()
    reallocates: bool = False
    allows_falls: bool = False
    licensed_from: float = np.inf


class Linearised(NamedTuple):
    """A question about the plan `at`: its cost's gradient, and its limits with their slopes."""

    at: np.ndarray
    gradient: np.ndarray
    limits: np.ndarray
    slopes: np.ndarray


class RisingCosts(NamedTuple):
    """The money that a straight line leaves out, and what a unit of it weighs in each year."""

    valuation: Valuation
    eligible: np.ndarray
    in_cost: np.ndarray
    in_limits: np.ndarray  # by limit, and then as a plan is


class Step(NamedTuple):
    added: np.ndarray
    gain: float  # the fall in the cost that it promises
    multipliers: np.ndarray  # Lagrange's, of the limits


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The plans that can be carried out, whatever they cost. Bounds are on the added coverage."""

    lower: np.ndarray  # by intervention and year
    upper: np.ndarray
    max_rise: np.ndarray  # from one year to the next, by intervention
    can_cut: bool = False
    allows_falls: bool = False

    @classmethod
    def of(
        cls,
        interventions: Sequence[Intervention],
        today: np.ndarray,
        years: np.ndarray,
        rules: Rules,
        baseline: np.ndarray | float = 0.0,
    ) -> "FeasibleSet":
        """`baseline` is the added coverage without a plan, which is negative under a cut."""
        upper, least = [], []
        for each, now in zip(interventions, today, strict=True):
            most = rules.most.get(each.name, each.most if each.is_in_budget else now)
            is_ready = each.is_licensed | (years >= rules.licensed_from)
            upper.append(max(most - now, 0.0) * is_ready)
            lowest = rules.least.get(each.name, now if each.is_treatment else 0.0)
            # To cut what others pay for would free no money.
            least.append(lowest - now if each.is_in_budget else max(lowest - now, 0.0))
        rise = np.array([rules.growth.get(each.name, each.growth) for each in interventions])
        highest, lower = np.array(upper), np.array(least)[:, None]
        if not rules.reallocates:
            lower = np.maximum(lower, baseline)
        # A least coverage above today's is reached as soon as it can be.
        lower = np.minimum(lower, cls(highest, highest, rise).fullest)
        is_fixed = np.array([[each.name in rules.fixed] for each in interventions])
        lower, highest = (np.where(is_fixed, baseline, ends) for ends in (lower, highest))
        return cls(lower, highest, rise, bool((lower < baseline).any()), rules.allows_falls)

    @property
    def fullest(self) -> np.ndarray:
        """The plan that does everything as soon as it can."""
        return np.minimum(self.upper, self.max_rise[:, None] * np.cumsum(self.upper > 0, axis=1))

    def clipped(self, added: np.ndarray) -> np.ndarray:
        """The plan, with each coverage brought within its bounds."""
        return np.clip(added, self.lower, self.upper)

    def most_change(self, gradient: np.ndarray) -> float:
        """A scale for a cost that no plan has changed yet."""
        return float(np.sum(np.abs(gradient) * (self.upper - self.lower))) or 1.0

    def linear_step(
        self, linear: Linearised, rising: RisingCosts, reach: np.ndarray | float = 1.0
    ) -> Step:
        """The plan within `reach` that goes farthest down the gradient while the limits stay at or
        below zero."""
        low = np.maximum(linear.at - reach, self.lower)
        high = np.maximum(np.minimum(linear.at + reach, self.upper), low)
        held = np.zeros_like(low[:, 1:], bool)  # the years after which a coverage must not fall
        if self.allows_falls:
            return _solved(linear, rising, (low, high), self.max_rise, held)
        # A service may be cut deeper from year to year, but may not fall once it is above today's.
        # That is no linear rule, so each year keeps to the side of it that the present plan is on,
        # or else is held once it is seen to break it.
        held = (linear.at[:, :-1] > _NONE) | (self.lower[:, :-1] >= 0)
        is_cut = ~held & (np.diff(linear.at) < -_NONE)
        high[:, :-1] = np.where(is_cut, np.minimum(high[:, :-1], 0), high[:, :-1])
        while True:
            step = _solved(linear, rising, (low, high), self.max_rise, held)
            breaking = ~held & (np.diff(step.added) < -_NONE) & (step.added[:, :-1] > _NONE)
            if not breaking.any():
                return step
            held |= breaking


def _tangents(at: np.ndarray, valuation: Valuation) -> list[tuple[np.ndarray, np.ndarray]]:
    """Lines below each cost's excess over its tangent at `at`, in unit costs: their slopes in the
    move from `at`, and their heights there."""
    unit = np.where(valuation.unit_costs > 0, valuation.unit_costs, 1.0)
    lowest = -valuation.today * valuation.is_in_budget
    lines = []
    for distance in _TANGENTS:
        point = np.clip(at + distance, lowest, 1 - valuation.today)
        slope = valuation.marginal_cost(point)
        height = valuation.cost(point) + slope * (at - point) - valuation.cost(at)
        lines.append(((slope - valuation.marginal_cost(at)) / unit, np.minimum(height / unit, 0)))
    return lines


def _solved(
    linear: Linearised,
    rising: RisingCosts,
    bounds: tuple[np.ndarray, np.ndarray],
    max_rise: np.ndarray,
    held: np.ndarray,
) -> Step:
    """The unknowns are each coverage's move, its cost's excess over a straight line, and a slack
    for each limit, which keeps the programme feasible."""
    at, count = linear.at, len(linear.limits)
    kinds, years = at.shape
    money = rising.valuation.unit_costs * rising.eligible
    curved = ((bounds[1] > bounds[0]) & (rising.valuation.at_ceiling > 1)).ravel()
    excess = sparse.eye_array(at.size, format="csr")[curved]
    rises = sparse.kron(np.eye(kinds), np.eye(years) - np.eye(years, k=-1), format="csr")
    held = np.pad(held, ((0, 0), (1, 0))).ravel()
    in_limits = (rising.in_limits * money).reshape(count, at.size)

    slopes = sparse.csr_array(linear.slopes.reshape(count, at.size))
    rows = [[slopes, sparse.csr_array(in_limits), -sparse.eye_array(count)]]
    rows += [[rises, None, None], [-rises[held], None, None]]
    # The present plan is allowed, even where it restores a service faster than one can grow.
    rise_now = rises @ at.ravel()
    room = np.maximum(np.repeat(max_rise, years) - rise_now, 0)
    ends = [-linear.limits, room, np.maximum(rise_now[held], 0)]
    for slope, height in _tangents(at, rising.valuation):
        rows.append([excess.multiply(slope.ravel()), -excess, None])
        ends.append(-height.ravel()[curved])
    costs = np.concatenate([linear.gradient.ravel(), (rising.in_cost * money).ravel()])
    found = linprog(
        np.append(costs, np.full(count, _PENALTY)),
        A_ub=sparse.block_array(rows),
        b_ub=np.concatenate(ends),
        bounds=np.column_stack(
            [
                np.append(bounds[0] - at, np.zeros(at.size + count)),
                np.append(bounds[1] - at, np.full(at.size + count, np.inf)),
            ]
        ),
    )
    if not found.success:
        raise ComputationError(f"A step of the search for a plan failed: {found.message}")
    added = np.clip(at + found.x[: at.size].reshape(at.shape), *bounds)
    gain = -costs @ found.x[: len(costs)]
    return Step(added, float(gain), -found.ineqlin.marginals[:count])
