"""The chance that infection dies out, by the multitype branching process (Allen and van den
Driessche, 2013).

While the infected are few, each moves on, recovers and infects independently of the rest, at the
slopes of the flows in a population without infection. Each infected entry of the state is a type.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import AutonomousSystem, freeze
from tbjax.analysis.reproduction.disease_free import (
    among_the_susceptible,
    disease_free_state,
    settling_entries,
)
from tbjax.analysis.reproduction.next_generation import hidden_infection, linearise
from tbjax.analysis.time_dependence import warn_if_frozen
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.errors import ComputationError, InputError, TbjaxWarning
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.status import Status
from tbjax.solvers.stochastic.transitions import (
    is_whole,
    require_transitions,
    require_whole,
    transitions_of,
)
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced, now

_ITERATIONS = 64  # of Newton's method, which at R0 = 1 only halves its error each time
_ROUNDOFF = 1e-9  # of a type's rates, or of the flows through an entry
_NOTABLE = 0.01  # as a difference between two probabilities


def _survival(rates: jax.Array, stays: np.ndarray, adds: np.ndarray) -> jax.Array:
    """For each type, the chance that one person's line of infection never ends.

    `rates[c, j]` is the rate of transition c for each person of type j, `stays[c, j]` whether that
    person is still of the type afterwards, and `adds[c, k]` whether it makes one of type k.
    """
    identity = jnp.eye(rates.shape[1])
    total = rates.sum(axis=0)

    def can_end(_: int, known: jax.Array) -> jax.Array:
        is_open = ~jnp.any(adds & ~known, axis=1)
        return jnp.any((rates > 0) & ~stays & is_open[:, None], axis=0)

    # A type with no way out of infection would make Newton's matrix singular.
    may_end = jax.lax.fori_loop(0, len(identity), can_end, jnp.zeros(len(identity), bool))

    def residual(u: jax.Array) -> jax.Array:
        own, new = stays * u, (adds @ u)[:, None]
        gain = jnp.sum(rates * ((own - u) + new * (1 - own)), axis=0)
        return jnp.where(may_end, gain / jnp.where(may_end, total, 1.0), 1 - u)

    def newton(u: jax.Array) -> jax.Array:
        return u - jnp.linalg.solve(jax.jacfwd(residual)(u), residual(u))

    def descend(_: int, u: jax.Array) -> jax.Array:
        """From 1, the steps fall to the greatest root, which is the one wanted."""
        lower = jax.lax.stop_gradient(newton(u))
        return jnp.where(jnp.isfinite(lower).all(), jnp.clip(lower, 0.0, u), u)

    root = jax.lax.fori_loop(0, _ITERATIONS, descend, jnp.ones(len(identity)))
    # Steps from the root leave it in place, and give it its derivatives.
    moved = newton(newton(root))
    return root + jnp.where(jnp.isfinite(moved), moved - jax.lax.stop_gradient(moved), 0.0)


class _Branching(NamedTuple):
    probability: jax.Array  # NaN if there is a fault
    initial: jax.Array  # the flat state
    faults: jax.Array  # the status of each transition
    hidden: jax.Array  # for each entry, whether it holds infection undeclared
    imports: jax.Array
    is_at_rest: jax.Array  # whether the population without infection stays as it is


def _branching(autonomous: AutonomousSystem, x: jax.Array, initial: jax.Array) -> _Branching:
    """Of the infected of `initial`, in the population `x`."""
    near, transitions = autonomous.near(x), transitions_of(autonomous.system)
    types = np.flatnonzero(near.infected)
    leaves, adds = (ends[:, None] == types for ends in (transitions.sources, transitions.targets))

    def flat_rates(x: jax.Array) -> jax.Array:
        nothing = {name: jnp.zeros(flow.rate) for name, flow in near.system.flows.items()}
        return transitions.flatten(nothing | near.rates(x))

    matters = (leaves | adds).any(axis=1)
    slopes = jnp.where(matters[:, None], jax.jacfwd(flat_rates)(x)[:, types], 0.0)
    noise = _ROUNDOFF * jnp.abs(slopes).sum(axis=0)
    # A transition out of an infected entry can only be its own people's.
    is_others = leaves.any(axis=1)[:, None] & ~leaves
    takes_nobody = jnp.any(is_others & (slopes > noise), axis=1)
    takes_nobody |= leaves.any(axis=1) & (flat_rates(x) > noise.max())
    faults = jnp.where(takes_nobody, Status.NOBODY_TO_MOVE, Status.OK)
    faults = jnp.where(jnp.any(slopes < -noise, axis=1), Status.NEGATIVE_RATE, faults)
    faults = jnp.where(jnp.isfinite(slopes).all(axis=1), faults, Status.NOT_FINITE)

    survival = _survival(jnp.where(is_others | (slopes < 0), 0.0, slopes), ~leaves, adds)
    people = jnp.round(initial[types])
    probability = jnp.prod(jnp.where(people > 0, 1 - survival, 1.0) ** people)

    hidden = hidden_infection(near, *jax.lax.stop_gradient((x, *linearise(near, x))))
    is_sound = ~faults.any() & ~hidden.any() & is_whole(initial[types]).all()
    rates = near.rates(x)
    drifts = jnp.abs(near.total(rates)) > _ROUNDOFF * near.gross(rates)
    return _Branching(
        probability=probability * jnp.where(is_sound, 1.0, jnp.nan),
        initial=initial,
        faults=faults,
        hidden=hidden,
        imports=near.imports(x),
        is_at_rest=~drifts[settling_entries(near)].any(),
    )


@nestable_jit
def _as_it_starts(dynamics: Dynamics, infected: tuple[str, ...], start: Any, at: Any) -> _Branching:
    """Unlike R0, this leaves the immune as they are."""
    autonomous, system = freeze(dynamics, infected, at), dynamics.system
    y = dynamics.initial_state(start)
    sick = system.unflatten(system.flatten(y) * autonomous.infected)
    return _branching(autonomous, among_the_susceptible(autonomous, y, sick), system.flatten(y))


@nestable_jit
def _once_settled(dynamics: Dynamics, infected: tuple[str, ...], start: Any, at: Any) -> Any:
    """The probability at the disease-free steady state; NaN if there is none."""
    autonomous = freeze(dynamics, infected, at)
    steady = disease_free_state(autonomous, dynamics, start)
    initial = dynamics.system.flatten(dynamics.initial_state(start))
    return jnp.where(
        steady.found, _branching(autonomous, steady.state, initial).probability, jnp.nan
    )


def _require_sound(model: Model, found: _Branching) -> None:
    system = model.system
    require_whole(system, found.initial, among=np.isin(system.owners, model.infected))
    for place in np.flatnonzero(found.faults):
        status = Status(int(found.faults[place]))
        raise (ComputationError if status == Status.NOT_FINITE else InputError)(
            f"{model.name!r} is no branching process while the infected are few, because of "
            f"{transitions_of(system).labels[place]!r}. {status.advice}"
        )
    for entry in np.flatnonzero(found.hidden):
        raise InputError(
            f"Infection returns from {system.owners[entry]!r}, which is not in `infected`, so it "
            "has not died out while anyone is there. Add it to `infected`."
        )


def _cautions(model: Model, found: _Branching, arguments: tuple[Any, ...]) -> list[str]:
    notes = []
    if not found.initial[np.isin(model.system.owners, model.infected)].any():
        notes.append("Nobody is infected in the initial state. Give the first cases in `initial`.")
    if found.imports:
        notes.append("Imported infection is left out: this is the chance for those infected now.")
    if not found.is_at_rest:
        settled = float(_once_settled(*arguments))
        held = "The uninfected population is held as it starts, but it does not stay so."
        if np.isnan(settled):
            notes.append(f"{held} It has no steady state.")
        elif abs(settled - found.probability) > _NOTABLE:
            notes.append(
                f"{held} At its steady state the chance of extinction is {settled:.4g}, not "
                f"{found.probability:.4g}. tb.simulate_stochastic follows the change."
            )
    return notes


def extinction_probability(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> jax.Array:
    """The chance that the infection in the initial state dies out without a large outbreak.

    The infected must be whole people, and few beside the susceptible, among whom they are put back
    to find the rates. It works under `jit`, `vmap` and `grad`, where a fault gives NaN.

    Args:
        at: the date at which rates that vary are frozen; without it, the model's start, with a
            warning.
    """
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    require_transitions(model)
    if not model.infected:
        raise InputError(f"Extinction needs the infected of {model.name!r}: give `infected`.")
    dynamics, date = model.dynamics(), model.date(at)
    check_values(model, dynamics, date)
    arguments = dynamics, model.infected, jnp.asarray(model.date()), jnp.asarray(date)
    found = _as_it_starts(*arguments)
    if not is_traced(found):
        known = jax.device_get(found)
        _require_sound(model, known)
        for note in now(lambda: _cautions(model, known, arguments)):
            warnings.warn(note, TbjaxWarning, stacklevel=2)
    warn_if_frozen(model, at)
    return found.probability
