"""Evidence that levels stay positive, and that a region is never left.

A region is invariant when the flow points inwards all along its edge (Nagumo's condition), so
the checks sample the edge. They use the whole equations, imported infection included.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import AutonomousSystem, freeze
from tbjax.analysis.theorems.evidence import (
    FAILED,
    PASSED,
    UNDECIDED,
    Evidence,
    Region,
    in_region,
    margins,
    population,
    random_states,
    require_samples,
    retraced,
    states_inside,
    with_frozen_notes,
)
from tbjax.analysis.theorems.initial_states import initial_vector, on_their_way, run_from
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.xla.quick_jit import nestable_jit

_ROUNDOFF = 1e-11  # of the flows that cancel in a derivative
_BISECTIONS = 70  # enough to find the edge to roundoff from ten thousand times as far


def motion(
    autonomous: AutonomousSystem, x: jax.Array, past: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The derivative of `x`, and the sum of the flows in and out of each entry."""
    rates = autonomous.all_rates(x, past)
    return autonomous.total(rates), autonomous.gross(rates)


@nestable_jit
def _motions(autonomous: AutonomousSystem, states: Any, pasts: Any) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(lambda x, past: motion(autonomous, x, past))(states, pasts)


def _pasts(model: Model, random: np.random.Generator, states: np.ndarray, count: int) -> np.ndarray:
    return states[random.integers(len(states), size=(count, len(model.delays)))]


def check_positivity(
    model: Model,
    *,
    samples: int = 4096,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Evidence:
    """Whether no compartment can become negative: none falls when it is empty.

    A compartment that a delayed flow drains is positive only if it fits the history, so it is
    checked along runs from the model's history instead.
    """
    require_samples(samples)
    model = model.replace(preset=preset, parameters=parameters)
    return with_frozen_notes(_positivity(model, samples, seed, at), model, at)


def _positivity(model: Model, samples: int, seed: int, at: float | None) -> Evidence:
    claim = "No level becomes negative"
    system = model.system
    random = np.random.default_rng(seed)
    waiting = on_their_way(model)
    size = len(system.owners)
    crowds = random_states(random, samples, size, population(model, at))
    empty = random.random(crowds.shape) < random.choice([0, 0.3], (samples, 1))
    empty[np.arange(samples), np.arange(samples) % size] = True
    states = crowds * ~empty
    autonomous = freeze(model.dynamics(), model.infected, model.date(at))
    change, gross = jax.device_get(
        _motions(autonomous, states, _pasts(model, random, crowds, samples))
    )
    falls = empty & ~waiting & (change < -_ROUNDOFF * gross)
    if falls.any():
        row, entry = np.argwhere(falls)[0]
        finding = f"{system.labels[entry]} is empty, yet changes by {change[row, entry]:.4g}."
        return Evidence(
            claim, FAILED, finding, samples, counterexample=dict(system.unflatten(states[row]))
        )
    tried = int(np.isfinite(change).all(1).sum())
    finding = f"No empty compartment falls at {tried:,} states."
    if waiting.any():
        starts = np.vstack(
            [initial_vector(model), np.where(waiting, initial_vector(model), crowds[:15])]
        )
        longest = float(autonomous.delays.max()) or 1.0
        runs = run_from(model, starts, np.linspace(0, 10 * longest, 201), at)
        below = runs < -1e-6 * np.abs(runs).max(1, keepdims=True) - 1e-12 * starts.sum(1).max()
        if below.any():
            row, _, entry = np.argwhere(below)[0]
            finding = (
                f"{system.labels[entry]} falls to {runs[row, :, entry].min():.4g}: it starts with "
                "fewer people than the history takes out of it."
            )
            return Evidence(
                claim, FAILED, finding, tried, counterexample=dict(system.unflatten(starts[row]))
            )
        finding += f" Nor does any along {np.isfinite(runs).all((1, 2)).sum()} runs."
    return Evidence(claim, PASSED if 2 * tried > samples else UNDECIDED, finding, tried)


@nestable_jit
def _at_edge(
    region: Region, autonomous: AutonomousSystem, inner: Any, outer: Any, pasts: Any
) -> Any:
    def margin(x: jax.Array) -> jax.Array:
        return margins(region, autonomous.system, autonomous.p, x)

    def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (ends[0] + ends[1]) / 2
        within = jnp.all(margin(middle) >= 0)
        return jnp.where(within, middle, ends[0]), jnp.where(within, ends[1], middle)

    def one(inner: jax.Array, outer: jax.Array, past: jax.Array) -> Any:
        x, beyond = jax.lax.fori_loop(0, _BISECTIONS, halve, (inner, outer))
        inward = jax.jacfwd(margin)(x)[jnp.argmin(margin(beyond))]
        change, gross = motion(autonomous, x, past)
        return x, inward @ change, jnp.abs(inward) @ gross

    return jax.vmap(one)(inner, outer, pasts)


def check_invariant_region(
    model: Model,
    region: Region,
    *,
    samples: int = 4096,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Evidence:
    """Whether a solution that is in `region`, with positive levels, stays in it.

    `region(y, p)` gives one or more numbers that are not negative inside, such as
    `lambda y, p: p.Lambda / p.mu - sum(y)`. `check_positivity` covers the levels themselves.
    """
    require_samples(samples)
    model = model.replace(preset=preset, parameters=parameters)
    return with_frozen_notes(_invariance(model, retraced(region), samples, seed, at), model, at)


def _invariance(
    model: Model, region: Region, samples: int, seed: int, at: float | None
) -> Evidence:
    claim = "The region is invariant"
    system = model.system
    random = np.random.default_rng(seed)
    size = len(system.owners)
    people = population(model, at)
    inner = states_inside(region, model, at, lambda: random_states(random, samples, size, people))
    inner = inner[np.arange(samples) % len(inner)]
    # Half go outwards with their mix unchanged, which reaches the corners of the edge.
    outer = np.where(
        random.random((samples, 1)) < 0.5, inner, random_states(random, samples, size, people)
    ) * 10 ** random.uniform(-1, 4, (samples, 1))
    autonomous = freeze(model.dynamics(), model.infected, model.date(at))
    crossing = ~np.asarray(in_region(region, system, autonomous.p, outer))
    if not crossing.any():
        raise InputError("The region has no edge among positive states, so nothing can leave it.")
    pasts = _pasts(model, random, inner, samples)
    x, rate, gross = jax.device_get(_at_edge(region, autonomous, inner, outer, pasts))
    crossing &= np.isfinite(rate)
    leaving = crossing & (rate < -_ROUNDOFF * gross)
    tried = int(crossing.sum())
    if leaving.any():
        worst = int(np.argmin(np.where(leaving, rate / (gross + 1e-300), 0)))
        finding = f"The flow points outwards at {leaving.sum():,} of {tried:,} states on its edge."
        return Evidence(
            claim, FAILED, finding, tried, counterexample=dict(system.unflatten(x[worst]))
        )
    finding = f"The flow points outwards at none of {tried:,} states on its edge."
    return Evidence(claim, PASSED if tried else UNDECIDED, finding, tried)
