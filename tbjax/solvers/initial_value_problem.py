"""An initial value problem, with all settled that can be before the values are known."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite, as_listed, require_float64
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.core.solver_choice import FAST, FIXED, STIFF, Solver, solver_name
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.runtime.record import record, static
from tbjax.solvers.choice import first_solver, is_automatic
from tbjax.solvers.derivatives import (
    counting_what_is_read,
    forward_jacobian,
    through_adjoint,
    through_jacobian,
)
from tbjax.solvers.jumps.breaks import find_breaks, hides_switches, moving_breaks
from tbjax.solvers.jumps.conditions import require_locatable, warn_of_early_triggers
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.jumps.state_switches import FIXED_STEPS, HIDDEN, warning_if_differentiated
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.adaptive_steps import Derivatives, solve_adaptive
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved
from tbjax.solvers.steppers.fixed_steps import solve_fixed
from tbjax.solvers.steppers.forward_sensitivities import ForwardSensitivities
from tbjax.solvers.steppers.method_of_steps import propagated_breaks, solve_delayed
from tbjax.solvers.steppers.time_grid import Segments, TimeGrid
from tbjax.solvers.steppers.tolerances import Leaves, Tolerances
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.speedups import merged
from tbjax.xla.switch import speedups_on, with_plain_fallback
from tbjax.xla.tracing import is_traced

RTOL = 1e-7
MAX_STEPS = 50_000
_MOST_SENSITIVITIES = 4  # beyond these, `jacfwd` is quicker than stepping each with the state
_MOST_COLUMNS = 12  # of a Jacobian; beyond these, the adjoint is the quicker way to a gradient

Drawn = tuple[dict[str, Any], dict[str, Any]]  # parameters and initial states; a row for each run


@record
class InitialValueProblem:
    """A model's dynamics with its times, breaks and solver. It is a pytree, so compiled code that
    takes one serves every problem of the same shape."""

    dynamics: Dynamics
    times: Any
    breaks: Any
    grid: TimeGrid
    rtol: Any
    atol: Any
    step: Any  # None where the solver chooses its own, and for "fixed" until one is found
    solver: Solver = static()  # never "auto"
    is_automatic: bool = static()  # whether the stiff solver may take over
    max_steps: int = static()
    flows: tuple[str, ...] = static()
    outputs: tuple[tuple[str, tuple[str, ...]], ...] = static()
    are_flows_optional: bool = static(default=False)  # if so, compiled code skips those never read

    @classmethod
    def prepare(
        cls,
        model: Model,
        times: Any,
        *,
        free: Collection[str] = (),
        flows: Sequence[str] | None = None,
        rtol: float = RTOL,
        atol: float | None = None,
        max_steps: int = MAX_STEPS,
    ) -> "InitialValueProblem":
        """The problem of a model, for its own solver. `free` names the constants that `run` will be
        given anew, and `flows` the flows or outputs to count, by default all."""
        require_float64()
        times, start = _checked_times(model, times)
        for name, value in (("rtol", rtol), ("atol", atol), ("max_steps", max_steps)):
            if value is not None and not is_traced(value) and not 0 < value < math.inf:
                raise InputError(f"`{name}` must be positive, not {value}.")
        dynamics, breaks = find_breaks(model.dynamics(), start, times[-1], free)
        warn_of_early_triggers(dynamics, start)
        if not is_traced((start, times)):
            breaks = breaks[(breaks > start) & (breaks < times[-1])]
        ivp = cls(
            dynamics=dynamics,
            times=times,
            breaks=breaks,
            grid=TimeGrid.build(start, times, breaks, None),
            rtol=as_finite(rtol, "rtol"),
            atol=None if atol is None else as_finite(atol, "atol"),
            step=None,
            solver=first_solver(model),
            is_automatic=is_automatic(model),
            max_steps=int(max_steps),
            flows=_counted_flows(model, flows),
            outputs=tuple(model.outputs.items()),
        )
        return ivp if model.step is None else ivp.using(ivp.solver, model.step)

    def using(self, solver: Solver, step: float | None = None) -> "InitialValueProblem":
        """The same problem for another solver. "fixed" needs a `step`, and one of diffrax's keeps
        to it. The others land on each multiple of it."""
        start, end = self.grid.nodes[0], self.times[-1]
        if step and not is_traced((start, end)) and (end - start) / step > self.max_steps:
            raise InputError(
                f"A step of {step:g} needs more than {self.max_steps:,} steps. Give a longer one."
            )
        named = isinstance(solver, str)
        grid = TimeGrid.build(start, self.times, self.breaks, step if named else None)
        kept = None if step is None or (named and solver != FIXED) else np.asarray(float(step))
        automatic = self.is_automatic and solver != STIFF
        return dataclasses.replace(
            self, solver=solver, step=kept, grid=grid, is_automatic=automatic
        )

    @with_plain_fallback
    def run(
        self, parameters: Mapping[str, Any] | None = None, initial: Mapping[str, Any] | None = None
    ) -> Trajectory:
        """Solve, with other values of the free constants or initial levels. Never raises: a
        failure gives its status and NaN."""
        ivp = self
        if parameters or initial:
            dynamics = self.dynamics.with_values(dict(parameters or {}), dict(initial or {}))
            ivp = dataclasses.replace(self, dynamics=dynamics)
        if self.solver == FIXED and ivp.dynamics.switches:
            return _solve(warning_if_differentiated(ivp, text=FIXED_STEPS))
        if not is_traced(ivp):
            return _solve(ivp)
        if hides_switches(ivp.dynamics):
            ivp = warning_if_differentiated(ivp, text=HIDDEN)
        return _solve_traced(ivp) if self.solver == FIXED else _solve_differentiably(ivp)


def _checked_times(model: Model, times: Any) -> tuple[Any, Any]:
    times = as_listed(times, "`times`")
    if times.ndim != 1 or times.size == 0:
        raise InputError("`times` must be a list of one or more times.")
    start = times[0] if model.start is None else model.start
    if not is_traced(times):
        if (np.diff(times) <= 0).any():
            at = int(np.argmax(np.diff(times) <= 0))
            raise InputError(f"`times` must increase, but {times[at + 1]:g} follows {times[at]:g}.")
        if not is_traced(start) and times[0] < start:
            raise InputError(
                f"The initial state of {model.name!r} is dated {start:g}, after the first time "
                f"asked for, {times[0]:g}. Give `start` to date it otherwise."
            )
    return times, start


def _counted_flows(model: Model, names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return tuple(model.flows)
    wanted: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        if name not in model.flows and name not in model.outputs:
            raise unknown_name("flow", name, [*model.flows, *model.outputs])
        wanted.update(model.outputs.get(name, (name,)))
    return tuple(name for name in model.flows if name in wanted)


class _Saved(NamedTuple):
    series: Leaves  # each leaf of the augmented state, at the requested times
    status: Any
    steps: Any
    error: Any


def _step_along(
    ivp: InitialValueProblem,
    augmented: AugmentedSystem,
    y0: Values,
    z0: Leaves,
    path: Segments,
    derivatives: Derivatives,
) -> Solved:
    if len(path.nodes) == 1:
        nothing = tuple(jnp.zeros((0, *part.shape)) for part in z0)
        return Solved(nothing, status=jnp.asarray(0), steps=jnp.asarray(0), error=jnp.zeros(()))
    tolerances = Tolerances.of(y0, ivp.rtol, ivp.atol)
    if ivp.solver == FIXED:
        method = solve_delayed if ivp.dynamics.system.delays else solve_fixed
        return method(augmented, y0, path, tolerances)

    def solve() -> Solved:
        return solve_adaptive(
            augmented,
            z0,
            path,
            tolerances,
            solver=ivp.solver,
            step=ivp.step,
            max_steps=ivp.max_steps,
            derivatives=derivatives,
        )

    # A derivative is merged as a whole.
    return merged(solve) if derivatives is Derivatives.NONE else solve()


def _integrate(
    ivp: InitialValueProblem, augmented: AugmentedSystem, derivatives: Derivatives
) -> _Saved:
    dynamics, grid = ivp.dynamics, ivp.grid
    if dynamics.system.triggers:
        require_locatable(dynamics)
    start = grid.nodes[0]
    y0 = dynamics.initial_state(start)
    z0 = augmented.initial(start, y0)
    moving = moving_breaks(dynamics, start, grid.nodes[-1])
    events = firings(dynamics, start, grid.nodes[-1])
    if dynamics.system.delays:
        jumps = [ivp.breaks, *moving, *([events.times] if events else [])]
        moving += propagated_breaks(dynamics, start, jumps)
    path = grid.path(moving, events)
    solved = _step_along(ivp, augmented, y0, z0, path, derivatives)

    # Traced times cannot be refused, so times out of order or before the start fail here.
    ordered = (ivp.times[0] >= start) & jnp.all(jnp.diff(ivp.times) >= 0)
    status = jnp.where(ordered, solved.status, Status.NOT_FINITE)
    # A factor, not a choice, so that the derivatives of a failed solve are NaN too.
    validity = jnp.where(status == Status.OK, 1.0, jnp.nan)

    def at_times(first: jax.Array, ends: jax.Array) -> jax.Array:
        values = jnp.concatenate([first[None], ends])
        return validity * (values if grid.plain and not (moving or events) else values[path.saved])

    return _Saved(tuple(map(at_times, z0, solved.ends)), status, solved.steps, solved.error)


def _trajectory(ivp: InitialValueProblem, saved: _Saved, times: Any) -> Trajectory:
    system = ivp.dynamics.system
    size = len(system.shapes)
    counts = (count[1:] for count in saved.series[size:])
    return Trajectory(
        times=times,
        states=system.state(saved.series[:size]),
        flows=Values(zip(ivp.flows, counts, strict=True), "flow"),
        status=saved.status,
        steps=saved.steps,
        error=saved.error,
        solver=solver_name(ivp.solver),
        outputs=ivp.outputs,
        strata=system.strata,
    )


@nestable_jit
def _solve(ivp: InitialValueProblem, derivatives: Derivatives = Derivatives.NONE) -> Trajectory:
    saved = _integrate(ivp, AugmentedSystem(ivp.dynamics, ivp.flows), derivatives)
    return _trajectory(ivp, saved, ivp.times)


@nestable_jit
def _solve_with_sensitivities(
    ivp: InitialValueProblem, varied: tuple[int, ...]
) -> tuple[Trajectory, Trajectory]:
    """The Jacobian in the leaves of the dynamics that are `varied`, and the trajectory."""
    augmented = ForwardSensitivities(ivp.dynamics, ivp.flows, varied)
    saved = _integrate(ivp, augmented, Derivatives.FORWARD)
    own, columns = augmented.with_jacobian(saved.series)
    jacobian = _trajectory(ivp, _Saved(columns, status=None, steps=None, error=None), times=None)
    return jacobian, _trajectory(ivp, saved._replace(series=own), ivp.times)


def _with_jacobian(
    ivp: InitialValueProblem, moved: tuple[bool, ...]
) -> tuple[Trajectory, Trajectory]:
    values = jax.tree.leaves(ivp.dynamics)  # which come first among the problem's leaves
    varied = tuple(index for index, mark in enumerate(moved) if mark)
    if (
        0 < len(varied) <= _MOST_SENSITIVITIES
        and all(index < len(values) and not jnp.ndim(values[index]) for index in varied)
        and ivp.solver == FAST
        and AugmentedSystem(ivp.dynamics, ()).is_small
        and not (ivp.dynamics.moving or ivp.dynamics.repeats)
    ):
        return _solve_with_sensitivities(ivp, varied)
    return forward_jacobian(_solve, ivp, moved)


def _solve_traced(ivp: InitialValueProblem) -> Trajectory:
    return counting_what_is_read(lambda ivp: (_solve(ivp),), ivp)[0]


_solve_differentiably = eqx.filter_custom_jvp(_solve_traced)


@_solve_differentiably.def_jvp
def _with_tangent(primals: Any, changes: Any) -> tuple[Trajectory, Trajectory]:
    (ivp,), (change,) = primals, changes
    structure: Any = jax.tree.structure(ivp)
    moved = tuple(leaf is not None for leaf in structure.flatten_up_to(change))
    tangents = jax.tree.leaves(change)
    is_reversible = ivp.solver == FAST and not ivp.dynamics.switches and speedups_on()
    if is_reversible and sum(map(jnp.size, tangents)) > _MOST_COLUMNS:
        return through_adjoint(_solve, ivp, moved, tangents)
    return through_jacobian(_with_jacobian, ivp, moved, tangents)
