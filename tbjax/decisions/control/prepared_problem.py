"""A control problem made ready to run: its draws, the state they start from, and its solves."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np

from tbjax.core.control import costs
from tbjax.core.control.problem import ControlProblem, priced
from tbjax.core.drift import carried_on
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.equations.system import System
from tbjax.core.model import Model, with_system
from tbjax.core.names import base_name
from tbjax.core.schedules import Schedule
from tbjax.core.solver_choice import FIXED, STIFF
from tbjax.decisions.control.layout import ControlLayout, by_parameter
from tbjax.decisions.control.mesh import Mesh, Piecewise, nearest, union_of_times
from tbjax.decisions.control.takeover import Takeover, schedule_of, taken_over, with_controls
from tbjax.errors import ComputationError, InputError, TbjaxWarning, UnknownNameError
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.ensemble import run_many, spread_draws
from tbjax.solvers.initial_value_problem import Drawn, InitialValueProblem
from tbjax.solvers.status import Status
from tbjax.solvers.step_size import run_fixed
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.time_grid import TimeGrid
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit

RTOL = 1e-9  # of the solve behind every number that is reported
_MOST_YEARS = 100  # that each get a knot even where no money is counted
_LEAST_DELAY = 1e-6  # of the horizon: a shorter one gets no knots of its own
_FEWEST_NODES = 2048  # that a delay model's run is compiled for
Draws = Mapping[str, Any]


def _run_padded(ivp: InitialValueProblem) -> Trajectory:
    """A fixed-step run with empty steps at its end. A delay model is tried at several steps, on
    each of several meshes, and this way few of them are compiled."""

    def padded(times: np.ndarray, least: int) -> np.ndarray:
        size = max(least, 1 << (len(times) - 1).bit_length())
        return np.append(times, np.full(size - len(times), ivp.times[-1]))

    grid = TimeGrid(padded(ivp.grid.nodes, _FEWEST_NODES), ivp.grid.saved, plain=False)
    return dataclasses.replace(ivp, grid=grid, breaks=padded(ivp.breaks, 1)).run()


def run_all(ivp: InitialValueProblem, values: Drawn) -> Trajectory:
    """An error-controlled solve for each draw, in NumPy arrays. With no draws there is one."""
    if any(values):
        return run_many(ivp, values)
    if ivp.dynamics.system.delays:
        run = run_fixed(ivp, _run_padded)
    else:
        run = run_fixed(ivp) if ivp.solver == FIXED else ivp.run()
    if ivp.is_automatic and int(run.status) == Status.TOO_MANY_STEPS:
        run = ivp.using(STIFF).run()
    return jax.tree.map(lambda x: np.asarray(x)[None], run)


def require_ok(runs: Trajectory, what: str) -> Trajectory:
    failed = np.flatnonzero(runs.status != Status.OK)
    if failed.size:
        which = f" for {failed.size} of {runs.status.size} draws" if runs.status.size > 1 else ""
        advice = Status(int(runs.status[failed[0]])).advice
        raise ComputationError(f"The simulation of {what} failed{which}. {advice}")
    return runs


@QuickJit
def _at_start(ivp: InitialValueProblem, values: Drawn, t: Any) -> Any:
    def one(drawn: Drawn) -> Any:
        dynamics = ivp.dynamics.with_values(*drawn)
        y = dynamics.initial_state(t)
        return y, dynamics.parameters(t), AugmentedSystem(dynamics, ()).fastest_rate(t, y)

    return jax.vmap(one, axis_size=None if any(values) else 1)(values)


@QuickJit
def _over_time(dynamics: Dynamics, values: Drawn, times: Any) -> Any:
    def one(drawn: Drawn) -> Any:
        return jax.vmap(dynamics.with_values(*drawn).varying)(times)

    return jax.vmap(one, axis_size=None if any(values) else 1)(values)


def _counted_flows(problem: ControlProblem, asked: Sequence[str]) -> list[str]:
    """The flows to count: only those that are read, since each adds to the time spent compiling."""
    model = problem.model
    in_outputs = {part for parts in model.outputs.values() for part in parts}
    flows = [
        name
        for name, flow in model.flows.items()
        if name in in_outputs or flow.new_infection or not in_outputs
    ]
    flows += [*asked, costs.COST]
    if problem.spending is not None:
        flows += [costs.SPENDING, costs.DISCOUNTED_SPENDING]
    if problem.dalys:
        flows.append(costs.LOST)
    return flows


@lru_cache(maxsize=64)  # the same System keeps its compiled code
def _resumed(system: System) -> System:
    """The equations for a state that was reached. A followed population is not scaled to its
    figures again, since an event may have taken it off them."""
    return system if system.constraint is None else dataclasses.replace(system, constraint=None)


class PreparedProblem:
    """Arrays that come out of it have a leading axis of draws, of length 1 without any."""

    def __init__(
        self, problem: ControlProblem, draws: Draws | None = None, flows: Sequence[str] = ()
    ) -> None:
        self.problem = problem
        model = problem.model
        self._flows = _counted_flows(problem, flows)
        if problem.run_in is None and model.start is not None and model.start < problem.start:
            message = (
                f"The state of {model.name!r} in {model.start:g} is taken as that of "
                f"{problem.start:g}. Give run_in=True to run the model until then, or "
                "run_in=False if this is meant."
            )
            warnings.warn(message, TbjaxWarning, stacklevel=4)
        self.origin = float(model.start if problem.run_in else problem.start)
        present, draws = carried_on(priced(problem), draws, problem.end)
        self._present = present.replace(start=self.origin)
        check_values(self._present, self._present.dynamics(), self.origin, problem.end)
        self._drawn: Drawn = ({}, {}) if draws is None else spread_draws(self._present, draws)
        self.count = len(jax.tree.leaves(self._drawn)[0]) if draws is not None else 1
        for key in (*problem.controls, *problem.changes):
            name = base_name(key)
            if name != key and name in self._drawn[0]:
                raise InputError(f"{name!r} is drawn, so set all of its groups, not {key!r} alone.")

        ivp = InitialValueProblem.prepare(
            self._present, [problem.start], free=self._drawn[0], flows=()
        )
        state, p, rates = jax.device_get(_at_start(ivp, self._drawn, np.asarray(problem.start)))
        if self.origin < problem.start and not model.delays:
            reached = self.history([problem.start]).states
            state = jax.tree.map(lambda level: level[:, -1], reached)
        self.state = dict(state)
        self.fastest_rate = float(rates.max())
        self._at_start = {name: p[name].mean(axis=0) for name in problem.controlled}
        self.layout = ControlLayout.of(problem, self._at_start)

    def current_practice(self, times: np.ndarray) -> np.ndarray:
        """The table of controls that leaves things as they are, averaged over the draws."""
        dynamics = self._present.dynamics()
        tables = {n: np.tile(np.ravel(v), (len(times), 1)) for n, v in self._at_start.items()}
        if varying := tables.keys() & dynamics.schedules.keys():
            values = _over_time(dynamics, self._drawn, times)
            tables |= {n: np.mean(values[n], axis=0).reshape(len(times), -1) for n in varying}
        return np.hstack(list(tables.values()))

    def _prepare(self, model: Model, times: Any, values: Drawn) -> InitialValueProblem:
        return InitialValueProblem.prepare(
            model, times, free=values[0], flows=self._flows, rtol=RTOL
        )

    def history(self, times: Any) -> Trajectory:
        """Current practice, from the date of the model's own state."""
        ivp = self._prepare(self._present, times, self._drawn)
        return require_ok(run_all(ivp, self._drawn), "current practice")

    def _begun_again(self, changes: Mapping[str, Any]) -> tuple[Model, Drawn]:
        """The model from the state that it has reached by the problem's start."""
        first = {name: level[0] for name, level in self.state.items()}
        model = self._present.replace(parameters=changes, initial=first, start=self.problem.start)
        if self.origin < self.problem.start:
            model = with_system(model, _resumed(model.system))
        if not any(self._drawn):
            return model, self._drawn
        return model, ({k: v for k, v in self._drawn[0].items() if k not in changes}, self.state)

    def _future(self, changes: Mapping[str, Any]) -> tuple[Model, Drawn]:
        """The model under `changes` from the problem's start, and what is still drawn."""
        problem = self.problem
        try:
            if problem.model.delays:
                found = taken_over(self._present, self._drawn, changes, problem.start, problem.end)
            else:
                found = self._begun_again(changes)
            found[0].dynamics().varying_shapes()
        except UnknownNameError as error:
            raise InputError(
                f"A function of time is built from a parameter that this problem sets free. {error}"
            ) from None
        return found

    def follow(self, changes: Mapping[str, Any], times: np.ndarray) -> Trajectory:
        """The future in which parameters take the values of `changes` from the start."""
        # Written as level schedules, constant controls share the compiled code of a plan.
        level = {}
        for name in self.problem.controlled:
            value = self._present.parameters[name].value
            if not callable(value) and name not in self._drawn[0]:
                table = np.broadcast_to(value, (len(times) - 1, *value.shape))
                level[name] = Piecewise(times, table, table)
        model, values = self._future({**level, **changes})
        ivp = self._prepare(model, times, values)
        if ivp.grid.plain and not model.delays:
            ivp = dataclasses.replace(ivp, breaks=np.empty(0))
        return require_ok(run_all(ivp, values), repr(model.name))

    @cached_property
    def _controlled(self) -> tuple[InitialValueProblem, Drawn]:
        span = np.array([self.problem.start, self.problem.end])
        schedules = self.schedules(Mesh.piecewise_constant(span, span), self.layout.current[None])
        model, values = self._future({**self.problem.changes, **schedules})
        return self._prepare(model, span, values), values

    @property
    def values(self) -> Drawn:
        return self._controlled[1]

    @property
    def breaks(self) -> np.ndarray:
        """Where the equations or the costs jump or bend."""
        return self._controlled[0].breaks

    def schedules(self, mesh: Mesh, u: np.ndarray) -> dict[str, Piecewise]:
        return {
            name: Piecewise(mesh.knots, table[mesh.left], table[mesh.right])
            for name, table in by_parameter(self.layout.shapes, u).items()
        }

    def whole_schedules(self, mesh: Mesh, u: np.ndarray) -> Mapping[str, Schedule]:
        """`schedules` for a run of the user's own. A delay model's needs what came before them."""
        start, end = self.problem.start, self.problem.end
        if not self.problem.model.delays:
            return self.schedules(mesh, u)
        return {
            name: Takeover(np.asarray(start), schedule_of(self._present, name, start, end), after)
            for name, after in self.schedules(mesh, u).items()
        }

    def ivp(self, mesh: Mesh, u: np.ndarray, times: np.ndarray) -> InitialValueProblem:
        """The accurate solve of a schedule, saved at `times`, which include the knots."""
        ivp, breaks = self._controlled[0], self.echoing(mesh.knots)
        dynamics = with_controls(ivp.dynamics, self.schedules(mesh, u))
        grid = TimeGrid.build(self.first_time, times, breaks, None)
        return dataclasses.replace(ivp, dynamics=dynamics, times=times, grid=grid, breaks=breaks)

    def run(self, mesh: Mesh, u: np.ndarray) -> Trajectory:
        return run_all(self.ivp(mesh, u, mesh.knots), self.values)

    def fixed_times(self, extra: Any = ()) -> np.ndarray:
        """The times that every mesh keeps. Years are among them wherever money is counted."""
        problem, years = self.problem, self.problem.years
        kept = (
            years
            if problem.spending is not None or len(years) - 1 <= _MOST_YEARS
            else years[[0, -1]]
        )
        return union_of_times(union_of_times(kept, extra), self.breaks)

    # What a delay model needs besides

    @property
    def first_time(self) -> float:
        """Where each run begins."""
        return self.origin if self.problem.model.delays else self.problem.start

    @cached_property
    def delays(self) -> dict[str, float]:
        """Those that are the same in every draw."""
        model = self._present
        return {
            n: float(model.parameters[n].value) for n in model.delays if n not in self._drawn[0]
        }

    @cached_property
    def control_delays(self) -> list[float]:
        """Those of `delays` after which a control acts."""
        reads = self._present.past_reads
        names = {delay for name, delay in reads if name in self.problem.controlled}
        return [length for name, length in self.delays.items() if name in names]

    def echoing(self, knots: np.ndarray) -> np.ndarray:
        """The breaks and `knots` that come round again after each delay; none without delays."""
        return np.union1d(self.breaks, knots) if self.problem.model.delays else np.empty(0)

    def landings(self, mesh: Mesh, times: np.ndarray) -> np.ndarray:
        """The times that the optimiser's steps land on, which are the saved `times` at least."""
        if not self.problem.model.delays:
            return times
        felt = np.add.outer(self.control_delays, mesh.knots)
        return union_of_times(np.union1d(times, self.origin), np.append(self.breaks, felt))

    def delayed_jumps(self, dates: Sequence[float]) -> np.ndarray:
        """Where delays may make the best controls jump or bend: as the past before the start runs
        out, and a delay ahead of that, of the end, of each break and of the `dates`."""
        start, end = self.problem.start, self.problem.end
        delays = [x for x in self.delays.values() if x > _LEAST_DELAY * (end - start)]
        run_out = np.add.outer([self.origin, start], delays).ravel()
        ahead = np.subtract.outer([*run_out, end, *self.breaks, *dates], delays)
        return np.append(run_out, ahead)


def by_interval(counts: Any, times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each draw's counts between `times`, added up between `edges`, which are among them."""
    return np.add.reduceat(np.asarray(counts), nearest(times, edges[:-1]), axis=1)
