"""What a schedule leads to: its cost, its spending and its targets' values, for each draw."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.control import costs
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.solver_choice import FAST, STIFF
from tbjax.decisions.control.cap import CapMeasure, in_parts
from tbjax.decisions.control.layout import ControlLayout, Shapes, by_parameter
from tbjax.decisions.control.measures import Measure, column_counts, has_cap, saved_times
from tbjax.decisions.control.mesh import Mesh, Stages, equidistribute, nearest
from tbjax.decisions.control.prepared_problem import PreparedProblem, run_all
from tbjax.decisions.control.rk4 import Kicks, unchecked_run
from tbjax.runtime.record import record, static
from tbjax.solvers.initial_value_problem import Drawn, InitialValueProblem
from tbjax.solvers.steppers.time_grid import TimeGrid
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.cpu_limits import WIDEST_MERGED_BATCH
from tbjax.xla.quick_jit import QuickJit
from tbjax.xla.speedups import merged

# Outcomes are a row for each draw: the cost, the size of its terms, the spending in each year
# where there is a budget, and the value of each target or the coefficients of each cap.
COST, SIZE, FIRST_YEAR = 0, 1, 2

T = TypeVar("T")


@record
class OutcomeFunctional:
    """Reads a row of outcomes from one run."""

    terminal: Any = static()
    shapes: Shapes = static()
    years: Any  # for each year, which intervals between saved times it holds
    measures: tuple[Measure, ...]

    def __call__(self, dynamics: Dynamics, run: Trajectory) -> jax.Array:
        end = run.times[-1]
        last = dynamics.system.state(level[-1] for level in run.states)
        p = dynamics.parameters(end)
        final = costs.final_cost(self.terminal, dict(self.shapes), end, last, p)
        running = run.flows[costs.COST]
        size = jax.lax.stop_gradient(jnp.abs(running).sum() + jnp.abs(final))
        parts = [running.sum() + final, size]
        if len(self.years):
            parts.append(self.years @ run.flows[costs.SPENDING])
        return jnp.hstack([*parts, *(measure(run) for measure in self.measures)])


def over_draws(function: Any, values: Drawn, *batched: Any) -> Any:
    if any(values):
        return jax.vmap(function)(values, *batched)
    alone = function(values, *jax.tree.map(lambda x: x[0], batched))
    return jax.tree.map(lambda x: x[None], alone)


def _outcomes_of_runs(
    functional: OutcomeFunctional, dynamics: Dynamics, values: Drawn, runs: Trajectory
) -> jax.Array:
    return over_draws(
        lambda drawn, run: functional(dynamics.with_values(*drawn), run), values, runs
    )


@record
class SteppedOutcomes:
    """A table of controls' outcomes, in fixed steps that can be differentiated."""

    functional: OutcomeFunctional
    ivp: InitialValueProblem
    values: Drawn
    stages: Stages
    layout: ControlLayout
    shares: Any  # of the horizon, for each row

    def __call__(self, u: jax.Array) -> jax.Array:
        return self.of_stages(self.stages(u))

    def of_stages(self, staged: jax.Array, kicks: Kicks | None = None) -> jax.Array:
        """The outcomes of controls that are given at each stage. Each draw has its own `kicks`."""
        controls = by_parameter(self.layout.shapes, staged)

        def one(drawn: Drawn, sizes: Any) -> jax.Array:
            dynamics = self.ivp.dynamics.with_values(*drawn)
            own = None if kicks is None else Kicks(kicks.times, sizes)
            return self.functional(dynamics, unchecked_run(self.ivp, dynamics, controls, own))

        return over_draws(one, self.values, None if kicks is None else kicks.sizes)

    def in_few_kernels(self, function: Callable[[], T]) -> T:
        """`function()`, merged unless it runs over draws."""
        return function() if any(self.values) else merged(function)


_of_runs, _forward = QuickJit(_outcomes_of_runs), QuickJit(SteppedOutcomes.__call__)


@QuickJit
def _backward(stepped: SteppedOutcomes, u: Any, weights: Any) -> Any:
    def both() -> Any:
        outcomes, pull = jax.vjp(stepped, u)
        if len(weights) == 1:
            return outcomes, pull(weights[0])[0][None]
        return outcomes, jax.vmap(pull)(weights)[0]

    return both() if len(weights) > WIDEST_MERGED_BATCH else stepped.in_few_kernels(both)


@QuickJit
def _backward_by_draw(stepped: SteppedOutcomes, u: Any, weights: Any) -> Any:
    def weighted(u: Any, drawn: Drawn, weight: Any) -> jax.Array:
        ivp = dataclasses.replace(stepped.ivp, dynamics=stepped.ivp.dynamics.with_values(*drawn))
        return dataclasses.replace(stepped, ivp=ivp, values=({}, {}))(u)[0] @ weight

    return jax.vmap(jax.grad(weighted), (None, 0, 0))(u, stepped.values, weights)


class Outcomes:
    """A schedule's outcomes on a mesh: exactly, or in fixed steps that can be differentiated."""

    def __init__(
        self,
        prepared: PreparedProblem,
        mesh: Mesh,
        steps: int,
        measures: Sequence[Measure],
        stiff: bool = False,
    ) -> None:
        self.prepared = prepared
        self.mesh = mesh
        self.steps = steps
        self.is_stiff = stiff
        problem = prepared.problem
        times = self.times = saved_times(mesh, measures)
        edges = nearest(times, problem.years if problem.budgeted else [problem.start])
        interval = np.arange(len(times) - 1)
        years = (interval >= edges[:-1, None]) & (interval < edges[1:, None])
        placed = tuple(measure.on(times) for measure in measures)
        self.functional = OutcomeFunctional(
            terminal=problem.terminal_cost,
            shapes=prepared.layout.shapes,
            years=years.astype(float),
            measures=placed,
        )

        landings = prepared.landings(mesh, times)
        self.nodes = equidistribute(landings, max(steps, len(landings) - 1), landings, landings)
        ivp = prepared.ivp(mesh, np.tile(prepared.layout.current, (mesh.rows, 1)), times)
        read = {costs.COST, *(flow for measure in measures for flow in measure.flows)}
        if problem.budgeted:
            read.add(costs.SPENDING)
        ivp = dataclasses.replace(
            ivp,
            grid=TimeGrid(self.nodes, np.searchsorted(self.nodes, times), plain=False),
            breaks=prepared.echoing(mesh.jumps),
            solver=STIFF if stiff else FAST,
            flows=tuple(flow for flow in ivp.flows if flow in read),
        )
        self.stepped_outcomes = SteppedOutcomes(
            functional=self.functional,
            ivp=ivp,
            values=prepared.values,
            stages=mesh.stages(self.nodes),
            layout=prepared.layout,
            shares=mesh.shares,
        )

    @cached_property
    def _compiled(self) -> list[Any]:
        given = jax.device_put(self.stepped_outcomes)
        return [function.given(given) for function in (_forward, _backward)]

    def guesses(self) -> np.ndarray:
        """Constant schedules to start from."""
        return np.repeat(np.array(self.prepared.layout.guesses())[:, None], self.mesh.rows, axis=1)

    def exact(self, u: np.ndarray) -> tuple[np.ndarray, Trajectory]:
        ivp = self.prepared.ivp(self.mesh, u, self.times)
        values = self.prepared.values
        runs = run_all(ivp, values)
        return np.asarray(_of_runs(self.functional, ivp.dynamics, values, runs)), runs

    def with_true_peaks(self, u: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """`exact`, with each cap read from another solve, saved at four times as many times."""
        measures = self.functional.measures
        if not has_cap(measures):
            return exact
        finer = run_all(self.prepared.ivp(self.mesh, u, in_parts(self.times)), self.prepared.values)
        counts = column_counts(self.mesh, measures)
        first = exact.shape[1] - counts.sum()
        before, *parts = np.split(exact, first + np.cumsum(counts) - counts, axis=1)
        moved = [
            measure.moved_to_peaks(part, finer) if isinstance(measure, CapMeasure) else part
            for measure, part in zip(measures, parts, strict=True)
        ]
        return np.hstack([before, *moved])

    def stepped(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self._compiled[0](u))

    def gradients(self, u: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes, and the gradient of each weighted sum of them."""
        outcomes, slopes = map(np.asarray, self._compiled[1](u, weights))
        return outcomes, slopes

    def gradients_by_draw(
        self, u: np.ndarray, draws: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The gradient of a weighted sum of one draw's outcomes, for each of `draws`. Each takes
        one run, where `gradients` would take one of every draw."""
        values = jax.tree.map(lambda column: column[draws], self.prepared.values)
        chosen = dataclasses.replace(self.stepped_outcomes, values=values)
        return np.asarray(_backward_by_draw(chosen, u, weights))
