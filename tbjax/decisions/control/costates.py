"""Pontryagin's conditions along a schedule that was found: its multipliers, costates and switching
functions.

The Lagrangian is the cost plus each limit times its multiplier. A costate is the Lagrangian's
derivative with respect to a kick to the state at one instant. A switching function, ∂H/∂u, is its
derivative with respect to a needle: a change in the control for a moment, over that moment's
length. One backward pass through the optimiser's steps gives all of them. So they hold the jumps
at targets and events, the price of spending, and a delay's advanced terms, with no case for any.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.decisions.control.criteria import Criteria
from tbjax.decisions.control.measures import Measure, column_counts
from tbjax.decisions.control.mesh import Mesh, as_points
from tbjax.decisions.control.methods.direct import DirectMethod
from tbjax.decisions.control.outcomes import Outcomes, SteppedOutcomes
from tbjax.decisions.control.prepared_problem import Draws, PreparedProblem
from tbjax.decisions.control.result import Attempt
from tbjax.decisions.control.rk4 import Kicks
from tbjax.decisions.control.takeover import with_controls
from tbjax.errors import ComputationError, TbjaxWarning
from tbjax.solvers.steppers.time_grid import TimeGrid
from tbjax.xla.quick_jit import QuickJit

_NEEDLE = 1e-8  # of the horizon
_FINER = 4  # times as many steps, in the pass that checks another
_AGREEMENT = 1e-4  # of a costate's largest value; the finer pass is then some 250 times nearer
_NEGLIGIBLE = 1e-9  # of the largest costate
_MOST_STEPS = 2**15  # beyond which they are not cut again


@QuickJit
def _backward(stepped: SteppedOutcomes, u: Any, weights: Any, kicks: Kicks) -> Any:
    """The Lagrangian's derivatives in the controls at each stage, and in the kicks."""

    def lagrangian(staged: jax.Array, sizes: Any) -> jax.Array:
        return jnp.sum(weights * stepped.of_stages(staged, Kicks(kicks.times, sizes)))

    return jax.grad(lagrangian, (0, 1))(stepped.stages(u), kicks.sizes)


class _Needles(NamedTuple):
    """A moment beside each of a plan's times: after it, or before it if a jump or the end is
    next."""

    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def beside(cls, times: np.ndarray, tick: float) -> "_Needles":
        # A power of two keeps its length exactly when a date or a delay is added to it.
        length = 2.0 ** np.ceil(np.log2(max(_NEEDLE * np.ptp(times), 16 * tick)))
        is_before = np.diff(times, append=times[-1]) < 3 * length
        starts = times + np.where(is_before, -2 * length, length)
        return cls(starts, starts + length)


class _Derivatives(NamedTuple):
    adjoints: dict[str, np.ndarray]  # each with an axis of draws
    switching: np.ndarray  # a column for each control


def _gap(coarse: _Derivatives, fine: _Derivatives) -> float:
    """The largest difference in any costate, as a share of its size."""
    sizes = {name: np.abs(values).max() for name, values in fine.adjoints.items()}
    least = _NEGLIGIBLE * max(sizes.values()) or 1.0
    return max(
        np.abs(values - coarse.adjoints[name]).max() / max(sizes[name], least)
        for name, values in fine.adjoints.items()
    )


@dataclass(frozen=True, eq=False)
class Costates:
    """What a method ended with. Nothing is worked out from it until it is asked for."""

    problem: ControlProblem
    draws: Draws | None  # those optimised on
    measures: Sequence[Measure]
    criteria: Criteria
    mesh: Mesh
    steps: int
    is_stiff: bool
    attempt: Attempt

    def _outcomes(self) -> Outcomes:
        # Its start was warned of when it was solved.
        problem = self.problem.replace(run_in=bool(self.problem.run_in))
        flows = [flow for measure in self.measures for flow in measure.flows]
        prepared = PreparedProblem(problem, self.draws, flows)
        return Outcomes(prepared, self.mesh, self.steps, self.measures, self.is_stiff)

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight in the Lagrangian of each of the criteria, and of each draw's outcomes."""
        if (self.criteria.amounts == 0).any():
            raise ComputationError(
                "A budget of nothing has no definite multiplier, so this plan has no costates. "
                "Give a small budget, or fix the controls by their bounds."
            )
        slopes = self.criteria(self.attempt.estimate)[1]
        weights = np.ones(1)
        if len(slopes) > 1:
            method = DirectMethod(self._outcomes(), self.criteria)
            weights = method.multipliers(self.attempt)[: len(slopes)]
        return weights, np.tensordot(weights, slopes, 1)

    @property
    def multipliers(self) -> dict[str, Any]:
        criteria, (weights, of_outcomes) = self.criteria, self._weights
        of_budgets = weights[1 : 1 + len(criteria.amounts)] / criteria.budgets.units
        found: dict[str, Any] = {}
        if self.problem.yearly_budget is not None:
            found["yearly_budget"] = of_budgets[: len(self.problem.years) - 1]
        if self.problem.total_budget is not None:
            found["total_budget"] = float(of_budgets[-1])
        if self.measures:
            counts = column_counts(self.mesh, self.measures)
            each = np.abs(of_outcomes[:, criteria.first_target :]).sum(axis=0)
            found["targets"] = np.add.reduceat(each, np.cumsum(counts) - counts)
        return found

    def _on(self, outcomes: Outcomes, needles: _Needles, nodes: np.ndarray) -> _Derivatives:
        stepped, prepared = outcomes.stepped_outcomes, outcomes.prepared
        grid = TimeGrid(nodes, np.searchsorted(nodes, outcomes.times), plain=False)
        # A kick comes round again after each delay, and the steps must land on that too.
        breaks = np.concatenate([stepped.ivp.breaks, *needles])
        # Where a control's delay is drawn, they land on its schedule's knots, so the needles are
        # made knots too.
        marked = Mesh.piecewise_constant(
            self.mesh.knots[[0, -1]], np.union1d(self.mesh.knots, needles)
        )
        schedules = prepared.schedules(marked, prepared.layout.current[None])
        dynamics = with_controls(stepped.ivp.dynamics, schedules)
        ivp = dataclasses.replace(stepped.ivp, dynamics=dynamics, grid=grid, breaks=breaks)
        stepped = dataclasses.replace(stepped, ivp=ivp, stages=self.mesh.stages(nodes))
        times, shapes = np.append(needles.ends[:-1], nodes[-1]), ivp.dynamics.system.shapes
        sizes = tuple(np.zeros((prepared.count, len(times), *shape)) for shape in shapes.values())
        by_stage, by_kick = jax.device_get(
            _backward(stepped, self.attempt.u, self._weights[1], Kicks(times, sizes))
        )
        spans = np.searchsorted(nodes, needles).T
        felt = np.array([by_stage[first:last].sum(axis=(0, 1)) for first, last in spans])
        return _Derivatives(
            adjoints={n: prepared.count * x for n, x in zip(shapes, by_kick, strict=True)},
            switching=felt / (needles.ends - needles.starts)[:, None],
        )

    @cached_property
    def _settled(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The optimiser's steps were checked only for the cost, so they are cut until the costates
        settle too."""
        outcomes = self._outcomes()
        times = as_points(self.problem, self.mesh, self.attempt.u)[0]
        needles = _Needles.beside(times, float(outcomes.stepped_outcomes.ivp.dynamics.tick))
        steps = outcomes.nodes
        while True:
            count = len(steps) - 1
            finer = np.interp(np.arange(count * _FINER + 1) / _FINER, np.arange(count + 1), steps)
            grids = [np.union1d(nodes, needles) for nodes in (steps, finer)]
            # Empty steps at the end let both passes share their compiled code.
            grids[0] = np.pad(grids[0], (0, len(grids[1]) - len(grids[0])), mode="edge")
            coarse, fine = (self._on(outcomes, needles, nodes) for nodes in grids)
            if not all(np.isfinite(x).all() for x in (*fine.adjoints.values(), fine.switching)):
                raise ComputationError(
                    "The costates are not finite: a flow or a cost has no derivative along this "
                    "plan, as a square root has none at zero."
                )
            if (gap := _gap(coarse, fine)) <= _AGREEMENT or len(finer) > _MOST_STEPS:
                break
            steps = finer
        if gap > _AGREEMENT:
            message = f"The costates did not settle: shorter steps change them by {gap:.1e}."
            warnings.warn(message, TbjaxWarning, stacklevel=5)
        positions = outcomes.prepared.layout.positions
        adjoints = {name: x[0] if self.draws is None else x for name, x in fine.adjoints.items()}
        return adjoints, {key: fine.switching[:, at] for key, at in positions.items()}

    @property
    def adjoints(self) -> dict[str, np.ndarray]:
        return self._settled[0]

    @property
    def switching_functions(self) -> dict[str, np.ndarray]:
        return self._settled[1]
