"""The answer to a control problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.core.lookup import entry_names
from tbjax.core.names import free_name
from tbjax.core.schedules import Schedule
from tbjax.decisions.control.mesh import union_of_times
from tbjax.decisions.control.switching_times import Switch, switching_times
from tbjax.errors import ComputationError, InputError, TbjaxWarning
from tbjax.solvers.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd

DIRECT, SWEEP = "direct", "sweep"  # the methods
CONVERGED, NOT_CONVERGED, INFEASIBLE = "converged", "not converged", "infeasible"

LIMIT_TOLERANCE = 1e-6  # a budget or target exceeded by this share of itself counts as met
_SAME_COST = 1e-5  # relative
_SAME_CONTROL = 0.01  # of the control's size


class InfeasibleWarning(TbjaxWarning):
    """No schedule keeps to the budget or meets the targets."""


class Limit(Enum):
    """A kind of constraint that a schedule may be unable to keep to."""

    BUDGET = auto()
    TARGETS = auto()


class Attempt(NamedTuple):
    """What a method found on one mesh. Inside compiled code, the fields are JAX's arrays."""

    u: Any
    estimate: Any  # the outcomes by the method's own steps
    residual: Any
    converged: Any
    iterations: Any
    unmet: Limit | None = None  # what no schedule was found to keep to

    def on_host(self) -> "Attempt":
        """One that compiled code gave, in NumPy's arrays and Python's numbers."""
        u, estimate, residual, converged, iterations, _ = jax.device_get(self)
        return Attempt(np.array(u), estimate, float(residual), bool(converged), int(iterations))


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """How one schedule fares over a set of draws."""

    cost: float  # the mean, or the mean of the worst tail if that was minimised
    costs: np.ndarray  # of each draw
    spending: np.ndarray | None  # of each draw in each year
    target_ratios: np.ndarray  # each draw's value of each target, or a cap's peak, over its limit
    is_lower_limit: np.ndarray  # for each target

    @property
    def misses(self) -> np.ndarray:
        """By what share of its limit each draw misses each target; negative if it clears it."""
        return np.where(self.is_lower_limit, 1 - self.target_ratios, self.target_ratios - 1)

    @property
    def probability(self) -> float | None:
        """The share of draws that meet every target."""
        met = (self.misses <= LIMIT_TOLERANCE).all(axis=1)
        return float(met.mean()) if self.target_ratios.size else None

    def __repr__(self) -> str:
        met = "" if self.probability is None else f", targets met in {self.probability:.1%}"
        return f"Score({len(self.costs)} draws, cost={self.cost:.8g}{met})"

    def to_dict(self) -> dict[str, Any]:
        return {"draws": len(self.costs), "cost": self.cost, "probability": self.probability}


class LazyCostates(Protocol):
    """What works out a plan's costates, once they are asked for."""

    @property
    def adjoints(self) -> Mapping[str, np.ndarray]: ...
    @property
    def switching_functions(self) -> Mapping[str, np.ndarray]: ...
    @property
    def multipliers(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True, eq=False, repr=False)
class ControlPlan:
    """A schedule, and what an error-controlled simulation of it gave.

    Attributes:
        status: "converged", "not converged" or "infeasible"; `message` says it in words.
        times, controls: straight lines join the points. With `change_every`, each value holds
            until the next time. With strata, the last axis is the group.
        current: the same under current practice; with draws, their mean.
        schedules: each controlled parameter as a function of time, for `tb.simulate`.
        trajectory: the levels, and the counts of outputs and new infections.
        residual: how far the method's own condition for an optimum is from holding.
        discretisation_error: how far the method's own steps were from the simulation.
        score, held_out: the schedule on the draws it was optimised on, and on the others.
        draws: those that comparisons of this plan use: the held-out ones, if there are any.
    """

    problem: ControlProblem
    method: str
    status: str
    message: str
    times: np.ndarray
    controls: Mapping[str, np.ndarray]
    current: Mapping[str, np.ndarray]
    schedules: Mapping[str, Schedule]
    trajectory: Trajectory
    residual: float
    discretisation_error: float
    iterations: int
    score: Score
    costates: LazyCostates
    held_out: Score | None = None
    targets: tuple[Any, ...] = ()
    draws: Mapping[str, Any] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        return self.score.cost

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def spending(self) -> np.ndarray | None:
        """What is spent in each of `problem.years`; with draws, the mean."""
        return None if self.score.spending is None else self.score.spending.mean(axis=0)

    @property
    def yearly_knots(self) -> np.ndarray:
        """The trajectory's times and each year's start: where a run of the schedule is saved."""
        knots = np.asarray(self.trajectory.times).reshape(-1, self.trajectory.times.shape[-1])[0]
        return union_of_times(knots, self.problem.years)

    def _at_optimum(self) -> LazyCostates:
        if not self.converged:
            raise ComputationError(
                f"Only a plan that has converged has costates and multipliers. {self.message}"
            )
        return self.costates

    @property
    def adjoints(self) -> Mapping[str, np.ndarray]:
        """Each compartment's costate λ along `times`, with H = cost + λ·f: what one more person
        there would add to the cost, in the values of the start. It includes what they would do to
        budgets, targets and caps, at the `multipliers`. With draws, the first axis is of those that
        were optimised on, and H is the mean over them."""
        return self._at_optimum().adjoints

    @property
    def switching_functions(self) -> Mapping[str, np.ndarray]:
        """∂H/∂u for each control along `times`, with what it does after any delay: negative at an
        upper bound, positive at a lower one, and zero between."""
        return self._at_optimum().switching_functions

    @property
    def multipliers(self) -> Mapping[str, Any]:
        """By how much the cost would fall for each unit by which a limit was eased, under those of
        the keys "yearly_budget", "total_budget" and "targets" that the plan has."""
        return self._at_optimum().multipliers

    @property
    def switching_times(self) -> dict[str, tuple[Switch, ...]]:
        """For each of `curves`, the times at which it reaches or leaves a bound."""
        bounds = np.hstack([np.reshape(pair, (2, -1)) for pair in self.problem.controls.values()])
        is_stepwise = self.problem.change_every is not None
        return {
            name: switching_times(self.times, u, *pair, is_stepwise=is_stepwise)
            for (name, u), pair in zip(self.curves().items(), bounds.T, strict=True)
        }

    def __repr__(self) -> str:
        return (
            f"ControlPlan({self.method}, {self.status}, cost={self.cost:.9g}, "
            f"residual={self.residual:.1e}, controls={list(self.controls)}, "
            f"from {self.times[0]:g} to {self.times[-1]:g})"
        )

    def curves(self, *, current: bool = False) -> dict[str, np.ndarray]:
        """`controls`, or `current`, with one entry for each group, named `name[group]`."""
        curves: dict[str, np.ndarray] = {}
        for key, values in (self.current if current else self.controls).items():
            names = entry_names(self.problem.model, key, values.shape[1:])
            curves.update(zip(names, values.reshape(len(values), -1).T, strict=True))
        return curves

    def at(self, times: Any) -> dict[str, np.ndarray]:
        """`curves` at other times."""
        if self.problem.change_every is None:
            return {k: np.interp(times, self.times, v) for k, v in self.curves().items()}
        rows = np.searchsorted(self.times[1:], times, side="right")
        return {key: values[rows] for key, values in self.curves().items()}

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        curves = self.curves()
        return pd.DataFrame(curves, index=pd.Index(self.times, name=free_name("time", curves)))

    def to_dict(self) -> dict[str, Any]:
        """What the commands print as JSON."""
        names = ("cost", "converged", "status", "message", "residual", "discretisation_error")
        return {name: getattr(self, name) for name in names} | {
            "iterations": self.iterations,
            "time": self.times,
            "controls": dict(self.controls),
            "switching_times": {
                name: [switch._asdict() for switch in switches]
                for name, switches in self.switching_times.items()
            },
            "spending": self.spending,
            "held_out": self.held_out and self.held_out.to_dict(),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class Agreement:
    """How far two plans for one problem differ."""

    cost: float  # relative
    controls: Mapping[str, float]  # the largest gap at any time, in each control's own units
    agree: bool  # both converged, to 1e-5 in cost and 1% of each control's size

    def to_dict(self) -> dict[str, Any]:
        return {"cost": self.cost, "controls": dict(self.controls), "agree": self.agree}


def compare_plans(first: ControlPlan, second: ControlPlan) -> Agreement:
    """How far two plans agree, such as the direct method's and the sweep's."""
    spans = [(list(plan.controls), plan.times[0], plan.times[-1]) for plan in (first, second)]
    if spans[0] != spans[1]:
        raise InputError("Plans can be compared only if they have the same controls and dates.")
    times = np.union1d(first.times, second.times)
    # Each plan shows a jump as two times a hair apart, between which it means nothing.
    times = times[np.diff(times, append=np.inf) > 1e-7 * np.ptp(times)]
    one, other = first.at(times), second.at(times)
    gaps = {key: float(np.abs(one[key] - other[key]).max()) for key in one}
    cost = abs(first.cost - second.cost) / (max(abs(first.cost), abs(second.cost)) or 1.0)
    close = all(gaps[key] <= _SAME_CONTROL * np.abs([one[key], other[key]]).max() for key in gaps)
    agree = first.converged and second.converged and cost <= _SAME_COST and close
    return Agreement(cost=cost, controls=gaps, agree=agree)
