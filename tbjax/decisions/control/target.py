"""Something to be brought down, or up, to a level by a date."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any

import equinox as eqx
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.core.control.problem import ControlProblem
from tbjax.core.demography.population import population_compartments
from tbjax.core.model import Model
from tbjax.core.strata import split_group
from tbjax.decisions.control.mesh import nearest
from tbjax.decisions.control.prepared_problem import PreparedProblem
from tbjax.errors import InputError, unknown_name
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.tracing import is_traced


def require_known(values: Any) -> None:
    if is_traced(values):
        raise InputError(
            "Optimal control cannot run under jit, vmap or grad over a model's values or targets: "
            "only weights and budgets may be traced. Solve outside them; tb.simulate with the "
            "plan's `schedules` works inside."
        )


def require_one_name(name: Any) -> None:
    if not isinstance(name, str):
        raise InputError(f"Name one compartment, flow or output, such as 'I', not {name!r}.")


@dataclass(frozen=True)
class Target:
    """A compartment's level at time `at`, or a flow's count in the year that begins then.

    Args:
        name: a compartment, flow or output, summed over groups unless it names one.
        at_most: the level to come down to. Or else:
        at_least: the level to come up to. Or else:
        reduction: the share by which to fall, from the model's own value at the date `since`
            (each draw's own), or from the number `baseline`.
        per: measure it per this many people, such as 100_000.
    """

    name: str
    _: KW_ONLY
    at: float
    at_most: float | None = None
    at_least: float | None = None
    reduction: float | None = None
    since: float | None = None
    baseline: float | None = None
    per: float | None = None

    def __post_init__(self) -> None:
        require_one_name(self.name)
        require_known(vars(self))
        given = [k for k, v in vars(self).items() if v is not None and k != "name"]
        for key in {"at", *given}:
            if as_finite(getattr(self, key), f"A target's `{key}`").ndim:
                cure = " For a limit at all times, use tb.Cap." if key == "at" else ""
                raise InputError(f"A target's `{key}` must be one number.{cure}")
        forms = ({"at_most"}, {"at_least"}, {"reduction", "since"}, {"reduction", "baseline"})
        if set(given) - {"at", "per"} not in forms:
            raise InputError(
                "A target needs `at_most`, or `reduction` with either `since` or `baseline`, or "
                "else `at_least`. For a range, give two targets."
            )
        if self.reduction is not None and not 0 <= self.reduction < 1:
            raise InputError(f"`reduction` is a share below 1, such as 0.8, not {self.reduction}.")
        for key in {"at_most", "at_least", "baseline", "per"}.intersection(given):
            if getattr(self, key) <= 0:
                raise InputError(f"A target's `{key}` must be positive, not {getattr(self, key)}.")

    def __str__(self) -> str:
        what = self.name + (f" per {self.per:,.0f}" if self.per else "")
        if self.at_least is not None:
            return f"{what} at least {self.at_least:,.6g} in {self.at:g}"
        if self.reduction is None:
            return f"{what} at most {self.at_most:,.6g} in {self.at:g}"
        origin = f"its {self.since:g} level" if self.baseline is None else f"{self.baseline:,.6g}"
        return f"{what} {100 * self.reduction:g}% below {origin} in {self.at:g}"


def flows_behind(key: str, model: Model) -> tuple[str, ...]:
    """The flows that a name adds up; none if it is a level."""
    name = split_group(key, model.strata)[0]
    valid = (*model.outputs, *model.flows, *model.compartments)
    if name not in valid:
        raise unknown_name("compartment, flow or output in a target:", name, valid)
    return tuple(part for part in model.outputs.get(name, (name,)) if part in model.flows)


def people_in(run: Trajectory, key: str, population: tuple[str, ...]) -> Any:
    """The population at each time, or that of the group which `key` names."""
    selection = split_group(key, run.strata)[1]
    among = selection and str(selection.of_people())
    groups = f"[{among}]" if among else ""
    return sum(run.total(name + groups) for name in population)


class TargetMeasure(eqx.Module):
    """Reads a target's value from one run."""

    name: str = eqx.field(static=True)
    flows: tuple[str, ...] = eqx.field(static=True)  # none for a level
    per: float | None = eqx.field(static=True)
    population: tuple[str, ...] = eqx.field(static=True)  # the compartments that `per` counts
    window: Any  # its first and last time
    knots: Any = None  # the positions of those among the run's times

    @classmethod
    def of(cls, target: Target, problem: ControlProblem, at: float) -> "TargetMeasure":
        model = problem.model
        flows = flows_behind(target.name, model)
        window = at + np.array([0.0, problem.year if flows else 0.0])
        population = population_compartments(model) if target.per else ()
        return cls(
            name=target.name, flows=flows, per=target.per, population=population, window=window
        )

    def on(self, times: np.ndarray) -> "TargetMeasure":
        """The measure, for runs that are saved at `times`."""
        return dataclasses.replace(self, knots=nearest(times, self.window))

    def __call__(self, run: Trajectory) -> Any:
        series = run.total(self.name)
        first, last = self.knots
        index = np.arange(series.shape[-1])
        read = (index >= first) & (index < last) if self.flows else index == last
        value = series @ read.astype(float)
        if self.per is None:
            return value
        people = people_in(run, self.name, self.population)
        return self.per * value / ((people[..., first] + people[..., last]) / 2)


def target_measure(target: Target, problem: ControlProblem) -> TargetMeasure:
    measure = TargetMeasure.of(target, problem, target.at)
    first, last = measure.window
    if first < problem.start or last > problem.end + 1e-9 or last <= problem.start:
        when = f"counted from {first:g} to {last:g}" if measure.flows else f"read in {last:g}"
        raise InputError(
            f"The target for {target.name!r} is {when}, but the problem runs from "
            f"{problem.start:g} to {problem.end:g}. Change its `start` or `end`."
        )
    return measure


def limit(target: Target, prepared: PreparedProblem) -> np.ndarray:
    """The most that each draw's value may be, or for `at_least` the least."""
    share = 1 - (target.reduction or 0.0)
    if target.since is None:
        level = target.at_most or target.at_least or target.baseline or 0.0
        return np.full(prepared.count, share * level)
    if target.since < prepared.origin:
        raise InputError(
            f"The target for {target.name!r} is set against {target.since:g}, but the run begins "
            f"in {prepared.origin:g}. Give that year's value as `baseline`, or use run_in=True."
        )
    measure = TargetMeasure.of(target, prepared.problem, target.since)
    times = np.unique(measure.window)
    baseline = np.asarray(measure.on(times)(prepared.history(times)))
    if (baseline <= 0).any():
        raise InputError(f"{target.name!r} is zero in {target.since:g}, so it cannot fall.")
    return share * baseline
