"""Three futures, which tell what a schedule does apart from what comes with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.core.control import costs
from tbjax.core.control.problem import ControlProblem
from tbjax.core.solver_choice import Solver
from tbjax.decisions.control.prepared_problem import Draws, PreparedProblem, by_interval
from tbjax.decisions.control.result import ControlPlan
from tbjax.errors import InputError, unknown_name
from tbjax.solvers.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd

CURRENT, CHANGES, OPTIMAL = "current", "changes", "optimal"
LABELS = {
    CURRENT: "Current practice",
    CHANGES: "Other changes alone",
    OPTIMAL: "With the schedule",
}


@dataclass(frozen=True, eq=False, repr=False)
class Futures:
    """The futures "current", "changes" and "optimal": current practice carried on, that with the
    problem's `changes`, and those with the schedule. With draws, counts have an axis of them."""

    problem: ControlProblem
    runs: Mapping[str, Trajectory]  # each with a leading axis, even without draws
    drawn: bool

    @property
    def years(self) -> np.ndarray:
        """The start of each year."""
        return self.problem.years[:-1]

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self.runs[OPTIMAL].times[0])

    @property
    def outputs(self) -> tuple[str, ...]:
        """The counts that summaries show: incidence (or else cases) and deaths, or else the
        model's other outputs, or else its new infections."""
        model = self.problem.model
        counts = [name for name, parts in model.outputs.items() if parts[0] in model.flows]
        # Finding more cases raises the number reported, so incidence is the better measure.
        differs = "incidence" in counts and model.outputs["incidence"] != model.outputs.get("cases")
        ill = "incidence" if differs else "cases"
        usual = [name for name in (ill, "deaths") if name in counts]
        return tuple(
            usual or counts or (n for n, flow in model.flows.items() if flow.new_infection)
        )

    @property
    def labels(self) -> dict[str, str]:
        """The futures that differ, in words."""
        return {k: v for k, v in LABELS.items() if k != CHANGES or self.problem.changes}

    def counts(self, name: str, future: str, *, discounted: bool = False) -> np.ndarray:
        """A flow, an output, "spending" or "DALYs" between `times`, always with an axis of draws.

        Spending is discounted exactly, and a count from the middle of its interval.
        """
        if future not in self.runs:
            raise unknown_name("future", future, self.runs)
        run, problem = self.runs[future], self.problem
        if name == "spending" and problem.spending is not None:
            return np.asarray(run[costs.DISCOUNTED_SPENDING if discounted else costs.SPENDING])
        is_dalys = name == costs.DALYS and problem.dalys is not None
        counts = np.asarray(run.total(costs.LOST if is_dalys else name))
        if counts.shape == run.times.shape:
            raise InputError(f"{name!r} is a level. Only flows can be counted over a year.")
        return counts * problem.discounts(self.times) if discounted else counts

    def yearly(self, name: str, future: str) -> np.ndarray:
        counts = by_interval(self.counts(name, future), self.times, self.problem.years)
        return counts if self.drawn else counts[0]

    def total(self, name: str, future: str) -> Any:
        return self.yearly(name, future).sum(axis=-1)

    def averted(self, name: str, by: str = "schedule") -> Any:
        """What the "schedule" averts beyond the other "changes", or what "both" do."""
        pairs = {
            "schedule": (CHANGES, OPTIMAL),
            "changes": (CURRENT, CHANGES),
            "both": (CURRENT, OPTIMAL),
        }
        if by not in pairs:
            raise unknown_name("cause", by, pairs)
        return self.total(name, pairs[by][0]) - self.total(name, pairs[by][1])

    def __repr__(self) -> str:
        totals = [
            f"{name}: " + ", ".join(f"{f} {np.mean(self.total(name, f)):,.6g}" for f in self.labels)
            for name in self.outputs
        ]
        return f"Futures({'; '.join([f'{self.times[0]:g} to {self.times[-1]:g}', *totals])})"

    def _means(self) -> dict[str, dict[str, np.ndarray]]:
        priced = {"spending": self.problem.spending, costs.DALYS: self.problem.dalys}
        names = (*self.outputs, *(name for name, function in priced.items() if function))
        return {
            future: {n: np.atleast_2d(self.yearly(n, future)).mean(axis=0) for n in names}
            for future in self.runs
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each future and year; with draws, their mean."""
        import pandas as pd

        years = pd.Index(self.years, name="year")
        tables = {future: pd.DataFrame(table, years) for future, table in self._means().items()}
        return pd.concat(tables, names=["future"])

    def to_dict(self) -> dict[str, Any]:
        """`FUTURE.NAME.{yearly, total}`; with draws, their mean."""
        return {"year": self.years} | {
            future: {name: {"yearly": v, "total": v.sum()} for name, v in table.items()}
            for future, table in self._means().items()
        }


def compare_futures(
    plan: ControlPlan,
    *,
    draws: Draws | None = None,
    flows: Sequence[str] = (),
    solver: Solver | None = None,
) -> Futures:
    """Current practice, the problem's other changes alone, and those with the plan's schedule.

    Each of `draws` starts all three from its own state. By default they are the plan's own.
    The model's outputs and new infections are counted, and any other `flows` named.
    """
    problem = plan.problem
    if solver is not None:
        problem = problem.replace(model=problem.model.replace(solver=solver))
    draws = plan.draws if draws is None else draws
    prepared = PreparedProblem(problem, draws, [flows] if isinstance(flows, str) else flows)
    times = plan.yearly_knots
    current = prepared.follow({}, times)
    runs = {
        CURRENT: current,
        CHANGES: prepared.follow(problem.changes, times) if problem.changes else current,
        OPTIMAL: prepared.follow({**problem.changes, **plan.schedules}, times),
    }
    return Futures(problem, runs, drawn=draws is not None)
