"""An initial value problem, with all settled that can be before the values are known."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite, is_traced, require_float64
from tbjax.core.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.solvers.forward_jacobian import forward_jacobian, through_jacobian
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.adaptive_steps import solve_adaptive
from tbjax.solvers.steppers.augmented_system import AugmentedSystem, Solved, default_atol
from tbjax.solvers.steppers.fixed_steps import solve_fixed
from tbjax.solvers.steppers.forward_sensitivities import ForwardSensitivities
from tbjax.solvers.steppers.method_of_steps import echoes, solve_delayed
from tbjax.solvers.steppers.time_grid import TimeGrid
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.merge_primitive import merged

RTOL = 1e-7
MAX_STEPS = 50_000
_FEW_DIRECTIONS = 4


class InitialValueProblem(eqx.Module):
    """A pytree, so compiled code that takes one serves every problem of the same shape."""

    dynamics: Dynamics
    times: Any
    breaks: Any
    grid: TimeGrid
    rtol: Any
    atol: Any
    solver: str = eqx.field(static=True)  # "fast", "fixed", "adaptive" or "stiff"
    max_steps: int = eqx.field(static=True)
    flows: tuple[str, ...] = eqx.field(static=True)
    outputs: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)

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
        """For the fast solver. `free` names the constants that `run` will be given anew,
        and `flows` the flows or outputs to count, by default all."""
        require_float64()
        times, start = _checked_times(model, times)
        for name, value in (("rtol", rtol), ("atol", atol), ("max_steps", max_steps)):
            if value is not None and not is_traced(value) and not 0 < value < math.inf:
                raise InputError(f"`{name}` must be positive, not {value}.")
        dynamics, breaks = _find_breaks(model.dynamics(), start, times[-1], free)
        if not is_traced((start, times)):
            breaks = breaks[(breaks > start) & (breaks < times[-1])]
        return cls(
            dynamics,
            times,
            breaks,
            TimeGrid.build(start, times, breaks, None),
            as_finite(rtol, "rtol"),
            None if atol is None else as_finite(atol, "atol"),
            "fast",
            int(max_steps),
            _counted_flows(model, flows),
            tuple(model.outputs.items()),
        )

    def using(self, solver: str, step: float | None = None) -> "InitialValueProblem":
        """The same problem for another solver; "fixed" needs its `step`."""
        start, end = self.grid.nodes[0], self.times[-1]
        if step and not is_traced((start, end)) and (end - start) / step > self.max_steps:
            raise InputError(
                f"A step of {step:g} needs more than {self.max_steps:,} steps. Give a longer one, "
                "or raise `max_steps`."
            )
        grid = TimeGrid.build(start, self.times, self.breaks, step)
        return dataclasses.replace(self, solver=solver, grid=grid)

    def run(
        self, parameters: Mapping[str, Any] | None = None, initial: Mapping[str, Any] | None = None
    ) -> Trajectory:
        """Solve, with other values of the free constants or initial levels. Never raises: a
        failure gives its status and NaN."""
        ivp = self
        if parameters or initial:
            dynamics = self.dynamics.with_values(dict(parameters or {}), dict(initial or {}))
            ivp = dataclasses.replace(self, dynamics=dynamics)
        if self.solver == "fixed" or not is_traced(ivp):
            return _solve(ivp)
        return _solve_differentiably(ivp)


def _checked_times(model: Model, times: Any) -> tuple[Any, Any]:
    times = as_finite(times, "`times`")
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


def _find_breaks(
    dynamics: Dynamics, t0: Any, t1: Any, free: Collection[str]
) -> tuple[Dynamics, np.ndarray]:
    if not free or not (dynamics.schedules or dynamics.system.uses_time):
        return dynamics.find_breaks(t0, t1)
    found = []

    def with_tracers(values: dict[str, Any]) -> None:
        found.append(dynamics.with_values(values, {}).find_breaks(t0, t1))

    jax.eval_shape(with_tracers, {name: dynamics.constants[name] for name in free})
    return dataclasses.replace(found[0][0], constants=dynamics.constants), found[0][1]


def _counted_flows(model: Model, names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return tuple(model.flows)
    wanted: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        if name not in model.flows and name not in model.outputs:
            raise unknown_name("flow", name, [*model.flows, *model.outputs])
        wanted.update(model.outputs.get(name, (name,)))
    return tuple(name for name in model.flows if name in wanted)


@eqx.filter_jit
def _solve(
    ivp: InitialValueProblem, differentiating: bool = False, varied: tuple[int, ...] = ()
) -> Any:
    """The trajectory; or, for leaves of the dynamics that are `varied`, its Jacobian and itself."""
    dynamics, grid = ivp.dynamics, ivp.grid
    augmented = (
        ForwardSensitivities(dynamics, ivp.flows, varied)
        if varied
        else AugmentedSystem(dynamics, ivp.flows)
    )
    start = grid.nodes[0]
    y0 = dynamics.initial_state(start)
    z0 = (
        augmented.start(start, y0)
        if isinstance(augmented, ForwardSensitivities)
        else augmented.begin(y0)
    )
    moving = dynamics.moving_breaks(start, grid.nodes[-1])
    if dynamics.system.delays:
        moving += echoes(dynamics, start, [ivp.breaks, *moving])
    path = grid.path(moving)
    rtol = jax.lax.stop_gradient(ivp.rtol)
    atol = default_atol(y0, rtol) if ivp.atol is None else jax.lax.stop_gradient(ivp.atol)

    if len(path.nodes) == 1:
        nothing = tuple(jnp.zeros((0, *part.shape)) for part in z0)
        solved = Solved(nothing, jnp.asarray(0), jnp.asarray(0), jnp.zeros(()))
    elif ivp.solver == "fixed":
        method = solve_delayed if dynamics.system.delays else solve_fixed
        solved = method(augmented, y0, path, rtol=rtol, atol=atol)
    else:
        options: dict[str, Any] = {"solver": ivp.solver, "rtol": rtol, "atol": atol}
        options |= {"max_steps": ivp.max_steps, "differentiating": differentiating}
        solve = partial(solve_adaptive, augmented, z0, path, **options)
        solved = solve() if differentiating else merged(solve)  # a Jacobian is merged as a whole

    # Traced times cannot be refused, so times out of order or before the start fail here.
    ordered = (ivp.times[0] >= start) & jnp.all(jnp.diff(ivp.times) >= 0)
    status = jnp.where(ordered, solved.status, Status.NOT_FINITE)
    # A factor, not a choice, so that the derivatives of a failed solve are NaN too.
    validity = jnp.where(status == Status.OK, 1.0, jnp.nan)

    def at_times(first: jax.Array, ends: jax.Array) -> jax.Array:
        values = jnp.concatenate([first[None], ends])
        return validity * (values if grid.plain and not moving else values[path.saved])

    def trajectory(series: Any, times: Any, status: Any, steps: Any, error: Any) -> Trajectory:
        states, counts = series[: augmented.size], (count[1:] for count in series[augmented.size :])
        return Trajectory(
            times,
            dynamics.system.state(states),
            Values(zip(ivp.flows, counts, strict=True), "flow"),
            *(status, steps, error),
            ivp.solver,
            ivp.outputs,
            dynamics.system.strata,
        )

    series, record = tuple(map(at_times, z0, solved.ends)), (status, solved.steps, solved.error)
    if not isinstance(augmented, ForwardSensitivities):
        return trajectory(series, ivp.times, *record)
    own, *others = augmented.blocks(series)
    columns = [jnp.stack(parts, axis=-1) for parts in zip(*others, strict=True)]
    return trajectory(columns, *[None] * 4), trajectory(own, ivp.times, *record)


def _with_jacobian(
    ivp: InitialValueProblem, moved: tuple[bool, ...]
) -> tuple[Trajectory, Trajectory]:
    values = jax.tree.leaves(ivp.dynamics)  # which come first among the leaves
    varied = tuple(index for index, mark in enumerate(moved) if mark)
    if (
        0 < len(varied) <= _FEW_DIRECTIONS
        and all(index < len(values) and not jnp.ndim(values[index]) for index in varied)
        and ivp.solver == "fast"
        and AugmentedSystem(ivp.dynamics, ()).is_small
        and not ivp.dynamics.moving
    ):
        return _solve(ivp, True, varied)
    return forward_jacobian(lambda ivp: _solve(ivp, True), ivp, moved)


_solve_differentiably = through_jacobian(lambda ivp: _solve(ivp), _with_jacobian)
