"""R0 of a periodic model, by the method of Wang and Zhao (2008).

Near the disease-free cycle the infected follow x' = (F(t) - V(t)) x. R0 is the number by which F
must be divided for one period to leave them as they were: the monodromy matrix of
F(t) / R0 - V(t) has spectral radius 1.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import freeze
from tbjax.analysis.reproduction.disease_free_orbit import (
    after_event,
    disease_free_orbit,
    seeding_events,
)
from tbjax.analysis.reproduction.floquet import LinearisedCycle, threshold_factor
from tbjax.analysis.reproduction.next_generation import (
    Generations,
    from_jacobians,
    linearise,
    require_infection,
    require_sound,
    spectral_radius,
)
from tbjax.analysis.reproduction.radau import RadauSteps, at_stages, before_steps
from tbjax.analysis.reproduction.repetition import first_departure
from tbjax.core.arrays import as_finite
from tbjax.core.demography.follow import with_population_held
from tbjax.core.drift import walks_of, with_walks_held
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.core.solver_choice import AUTO
from tbjax.errors import ComputationError, InputError
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.jumps.breaks import moving_breaks
from tbjax.solvers.jumps.events import firings
from tbjax.solvers.steppers.time_grid import NO_EVENT, TimeGrid
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced

_STEPS = (128, 512, 2048)  # in a period, tried in turn; R0 comes from steps of half that length
_ACCURACY = 1e-5  # between the two lengths of step; the shorter are some thirty times nearer


def _on_steps(
    dynamics: Dynamics, infected: tuple[str, ...], start: Any, steps: RadauSteps, counted: Any
) -> tuple[Generations, jax.Array]:
    """The averaged model's generations, which show any fault in the declaration; and R0."""
    cycle = disease_free_orbit(dynamics, infected, start, steps)

    def at_time(t: jax.Array, x: jax.Array) -> Any:
        autonomous = freeze(dynamics, infected, t)
        return *linearise(autonomous, x), autonomous.imports(x)

    new, whole, imports = at_stages(at_time)(steps.times, cycle.state)
    autonomous = freeze(dynamics, infected, start)
    mean = cycle._replace(state=steps.mean(cycle.state))
    averaged = from_jacobians(autonomous, mean, steps.mean(new), steps.mean(whole))
    entries = np.flatnonzero(autonomous.infected)
    jump = jax.jacfwd(lambda t, x, event: after_event(dynamics, t, x, event), 1)
    jumps = jax.vmap(jump)(steps.begins, before_steps(cycle.state), steps.events)
    new, whole, jumps = (each[..., entries[:, None], entries] for each in (new, whole, jumps))
    transitions = new - whole
    if counted is not None:
        new = new * counted[:, None]
        matrix = steps.mean(new) @ jnp.linalg.inv(averaged.transitions)
        is_sound = jnp.where(jnp.isnan(averaged.r0), jnp.nan, 1.0)
        averaged = averaged._replace(r0=spectral_radius(matrix) * is_sound)
    # Where nobody is ever infected there is no root, and the averaged model has the answer.
    spreads = averaged.r0 > 0
    stand_in = jnp.eye(len(entries))
    linear = LinearisedCycle(
        lengths=steps.lengths,
        jumps=jnp.where(spreads, jumps, stand_in),
        new_infections=jnp.where(spreads, new, stand_in),
        transitions=jnp.where(spreads, transitions, stand_in),
    )
    r0 = threshold_factor(linear, guess=jnp.where(spreads, averaged.r0, 1.0))
    seeded = jnp.isin(steps.events, seeding_events(dynamics, infected))
    averaged = averaged._replace(imports=imports.any() | seeded.any())
    return averaged, jnp.where(spreads, r0, averaged.r0)


class _Solution(NamedTuple):
    averaged: Generations
    r0: jax.Array
    accurate: jax.Array
    departure: jax.Array  # the first time found at which the rates do not repeat, or infinity

    @property
    def generations(self) -> Generations:
        sound = self.accurate & jnp.isinf(self.departure)
        return self.averaged._replace(r0=self.r0 * jnp.where(sound, 1.0, jnp.nan))


class PeriodicProblem(eqx.Module):
    """One period of a model, with the times within it at which its rates jump or peak."""

    dynamics: Dynamics
    infected: tuple[str, ...] = eqx.field(static=True)
    start: Any  # the date of the initial state
    grid: TimeGrid
    counted: Any = None  # for each infected entry, 1 if new infections into it count, or else 0

    def generations(self, parameters: dict[str, Any], levels: dict[str, Any]) -> Generations:
        """At other values, with NaN for R0 where there is a fault. The state, F and V are means
        over the period."""
        return _solve(self, parameters, levels).generations


@nestable_jit
def _solve(problem: PeriodicProblem, parameters: Any, levels: Any) -> _Solution:
    dynamics = problem.dynamics.with_values(parameters, levels)
    grid, infected = problem.grid, problem.infected
    span = grid.nodes[0], grid.nodes[-1]
    path = grid.path(moving_breaks(dynamics, *span), firings(dynamics, *span))
    nodes = path.nodes
    events = jnp.stack([path.events, jnp.full_like(path.events, NO_EVENT)], axis=1).ravel()

    def on_nodes(middles: jax.Array) -> tuple[Generations, jax.Array]:
        split = jnp.append(jnp.stack([nodes[:-1], middles], axis=1).ravel(), nodes[-1])
        steps = RadauSteps.between(split, events, dynamics.tick)
        return _on_steps(dynamics, infected, problem.start, steps, problem.counted)

    # Whole steps are padded with empty ones, to share the compiled code of the halved steps.
    both = jax.lax.map(on_nodes, jnp.stack([(nodes[:-1] + nodes[1:]) / 2, nodes[:-1]]))
    averaged, r0 = jax.tree.map(lambda part: part[0], both)
    _, rough = jax.tree.map(lambda part: part[1], both)
    held = jax.lax.stop_gradient((dynamics, nodes, averaged.state))
    return _Solution(
        averaged=averaged,
        r0=r0,
        accurate=jnp.abs(r0 - rough) <= _ACCURACY * r0,
        departure=first_departure(infected, *held),
    )


def _checked_period(model: Model, period: Any) -> Any:
    length = as_finite(period, "`period`")
    if length.ndim or (not is_traced(length) and length <= 0):
        raise InputError(f"`period` must be one positive time, such as 1, not {period!r}.")
    if model.delays:
        raise InputError(
            f"{model.name!r} has delays, so no monodromy matrix gives its periodic R0. Write each "
            "delay as a chain of compartments, or freeze the model with `at` alone."
        )
    return length


def checked_periodic(
    model: Model, period: Any, at: Any, free: Collection[str] = (), counted: Any = None
) -> tuple[PeriodicProblem, Generations]:
    """The period from `at`, in steps short enough for the model's own values, and R0 there. Its
    faults are raised unless those are traced. `free` names the constants to be given anew."""
    require_infection(model)
    length = _checked_period(model, period)
    first = model.date(at)
    if at is None and (walk := next(walks_of(model), None)):
        raise InputError(
            f"{walk.key!r} drifts, so it never repeats. Give `at`, the date whose value it keeps."
        )
    model = with_walks_held(model, first)
    if at is not None:
        model = with_population_held(model, first)
    check_values(model, model.dynamics(), first, first + length)
    dated = model.replace(start=first, solver=AUTO)  # a model's own step would change the grid
    for count in _STEPS:
        times = first + length * np.linspace(0, 1, count + 1)
        ivp = InitialValueProblem.prepare(dated, times, free=free, flows=())
        start = jnp.asarray(model.date())
        problem = PeriodicProblem(ivp.dynamics, model.infected, start, ivp.grid, counted)
        found = _solve(problem, {}, {})
        if is_traced((found.accurate, found.departure)):
            return problem, found.generations
        if np.isfinite(found.departure):
            raise InputError(
                f"The rates of {model.name!r} do not repeat every {period:g} {model.time_unit}s: "
                f"at {found.departure:.6g} they differ from those in the period from {first:g}. "
                "Give the true `period`, in full, or an `at` after which they do repeat."
            )
        require_sound(model, found.averaged)
        if found.accurate:
            return problem, found.generations
    raise ComputationError(
        f"The periodic R0 of {model.name!r} did not settle in {2 * _STEPS[-1]:,} steps a period. "
        "Its rates are too fast or too abrupt for that: give the shortest `period`, or smooth them."
    )
