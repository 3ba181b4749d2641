"""Evidence that a function, or a functional of the past, falls along the flow."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import AutonomousSystem, freeze, integral
from tbjax.analysis.equilibria.equilibria import equilibria, flat_state
from tbjax.analysis.theorems.evidence import (
    FAILED,
    PASSED,
    UNDECIDED,
    Evidence,
    Region,
    margins,
    population,
    random_states,
    require_samples,
    retraced,
    states_inside,
    with_frozen_notes,
)
from tbjax.analysis.theorems.invariance import motion
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.xla.quick_jit import nestable_jit

_CLAIM = "The function falls along the flow"
_ROUNDOFF = 1e-10  # of the terms that cancel in its derivative
_ROUNDS = 48  # in each, half of the states are new and half have climbed towards a rise
_BENDS = 3  # sine waves that make up a random history


@dataclass(frozen=True)
class Past:
    """The solution before the present, as a Lyapunov functional sees it."""

    _state: Callable[[Any], Values]

    def __call__(self, ago: Any) -> Values:
        """The state at a time `ago`."""
        return self._state(ago)

    def integral(self, function: Callable[[Any, Values], Any], length: Any) -> jax.Array:
        """The integral of `function(ago, y)` over the last `length` of time."""
        return integral(lambda ago: function(ago, self._state(ago)), length)


def _segment(autonomous: AutonomousSystem, x: Any, bends: Any, ago: Any) -> jax.Array:
    """A smooth positive history that ends at `x`."""
    longest = jnp.max(autonomous.delays, initial=0.0)
    along = ago / jnp.where(longest > 0, longest, 1.0)
    return x * jnp.exp(jnp.sin(np.arange(1, _BENDS + 1) * np.pi * along / 2) @ bends)


@nestable_jit
def _rise(
    function: Callable[..., Any], region: Region | None, autonomous: AutonomousSystem, shapes: Any
) -> Any:
    """For each state, stacked on its bends: the function, its derivative, the size of the terms
    in that, whether the history lies in the region, and the derivative's relative slopes."""
    system, p = autonomous.system, autonomous.p
    arguments = inspect.signature(function).parameters.values()
    functional = sum(a.default is a.empty for a in arguments) > 2
    if functional and not system.delays:
        raise InputError("Without delays there is no past: write the function as V(y, p).")

    def one(x: jax.Array, bends: jax.Array) -> Any:
        def before(ago: Any) -> jax.Array:
            return _segment(autonomous, x, bends, ago)

        def value(now: jax.Array, elapsed: jax.Array) -> jax.Array:
            past = Past(lambda ago: system.unflatten(before(ago - elapsed)))
            y = system.unflatten(now)
            result = jnp.asarray(function(y, p, past) if functional else function(y, p), float)
            if result.ndim:
                raise InputError("The function must give one number; add up the groups.")
            return result

        change, gross = motion(autonomous, x, jax.vmap(before)(autonomous.delays))
        level, (slope, ageing) = jax.value_and_grad(value, (0, 1))(x, 0.0)
        # The slope vanishes at an equilibrium, but its roundoff does not.
        aside = jax.grad(value)(
            jax.lax.stop_gradient(x) * (1 + 1e-3 * np.cos(np.arange(len(x)))), 0.0
        )
        size = (jnp.abs(slope) + jnp.abs(jnp.nan_to_num(aside))) @ gross + jnp.abs(ageing)
        within = jnp.asarray(True)
        if region is not None:
            span = jnp.max(autonomous.delays, initial=0.0) * np.linspace(
                0, 1, 9 if system.delays else 1
            )
            edges = jax.vmap(lambda ago: margins(region, system, p, before(ago)))
            within = jnp.all(edges(jnp.append(span, autonomous.delays)) >= 0)
        return slope @ change + ageing, (level, size, within)

    (rate, (level, size, within)), (by_state, by_bend) = jax.vmap(
        jax.value_and_grad(one, (0, 1), has_aux=True)
    )(shapes[:, 0], shapes[:, 1:])
    return level, rate, size, within, jnp.hstack([(by_state * shapes[:, 0])[:, None], by_bend])


def _sampler(model: Model, at: Any, count: int, random: np.random.Generator) -> Callable[[], Any]:
    """States at large and, a third of them, near the equilibria, where the margin is thinnest."""
    size, people = len(model.system.owners), population(model, at)
    centres = [np.full(size, people / size)]
    if model.infected and any(flow.new_infection for flow in model.flows.values()):
        found = equilibria(model, at=at)
        centres = [flat_state(model, state) for state in (found.disease_free, *found.endemic)]

    def draw() -> np.ndarray:
        reach = 10 ** random.uniform(-3, 0, (count, 1))
        centre = np.array(centres)[random.integers(len(centres), size=count)]
        near = centre * np.exp(reach * random.normal(size=(count, size)))
        near = np.where(centre > 0, near, reach**2 * random_states(random, count, size, people))
        far = random_states(random, count, size, people)
        return np.where(random.random((count, 1)) < 1 / 3, near, far)

    return draw


def check_lyapunov(
    model: Model,
    function: Callable[..., Any],
    *,
    region: Region | None = None,
    samples: int = 48_000,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Evidence:
    """Whether `function(y, p)` never rises along the flow, and falls somewhere.

    For a delay model it may be a functional, `function(y, p, past)`, in which
    `past.integral(lambda ago, y: ..., p.tau)` integrates over the last `p.tau`; it is tried on
    random smooth histories. `region(y, p)` gives numbers that are not negative where the claim
    is made; by default that is every positive state. Whether the function is least at the
    equilibrium is for you to see to.
    """
    require_samples(samples)
    model = model.replace(preset=preset, parameters=parameters)
    function, region = retraced(function), region and retraced(region)
    return with_frozen_notes(_seek_rise(model, function, region, samples, seed, at), model, at)


def _seek_rise(
    model: Model,
    function: Callable[..., Any],
    region: Region | None,
    samples: int,
    seed: int,
    at: float | None,
) -> Evidence:
    random = np.random.default_rng(seed)
    count = math.ceil(samples / _ROUNDS)
    autonomous = freeze(model.dynamics(), model.infected, model.date(at))
    draw = _sampler(model, at, count, random)

    def fresh() -> np.ndarray:
        states = draw() if region is None else states_inside(region, model, at, draw)
        bends = random.normal(size=(count, _BENDS, states.shape[1]))
        bends *= 10 ** random.uniform(-3, 0, (count, 1, 1)) / 2
        return np.hstack([states[np.arange(count) % len(states), None], bends])

    tried = 0
    falling = False
    kept = shapes = fresh()
    moves = np.zeros_like(shapes)
    for _ in range(_ROUNDS):
        level, rate, size, within, slopes = jax.device_get(
            _rise(function, region, autonomous, shapes)
        )
        tried += int(within.sum())
        finite = np.isfinite(level) & np.isfinite(rate)
        share = np.where(within, np.where(finite, rate / (size + 1e-300), np.inf), -np.inf)
        worst = int(np.argmax(share))
        if share[worst] > _ROUNDOFF:
            return _refuted(model, autonomous, shapes[worst], level[worst], rate[worst], tried)
        falling |= bool((within & (share < -_ROUNDOFF)).any())

        # Newton's step towards a derivative of zero, overshot; halved where it left the region.
        slopes = np.nan_to_num(slopes / (size + 1e-300)[:, None, None])
        reach = np.where(within, -share, 0.0) / (np.sum(slopes**2, (1, 2)) + 1e-300)
        newton = slopes * (reach * random.uniform(1, 2.5, count))[:, None, None]
        newton /= np.maximum(np.abs(newton).max((1, 2), keepdims=True), 1.0)
        moves = np.where(within[:, None, None], newton, moves / 2)
        kept = np.where(within[:, None, None], shapes, kept)
        shapes = np.hstack([kept[:, :1] * np.exp(moves[:, :1]), kept[:, 1:] + moves[:, 1:]])
        shapes[count // 2 :] = fresh()[count // 2 :]
    if not falling:
        status = FAILED if tried else UNDECIDED
        return Evidence(_CLAIM, status, f"It falls at none of {tried:,} states.", tried)
    return Evidence(_CLAIM, PASSED, f"It rises at none of {tried:,} states.", tried)


def _refuted(
    model: Model,
    autonomous: AutonomousSystem,
    shape: np.ndarray,
    level: float,
    rate: float,
    tried: int,
) -> Evidence:
    def state(ago: Any) -> dict[str, np.ndarray]:
        return dict(
            model.system.unflatten(np.asarray(_segment(autonomous, shape[0], shape[1:], ago)))
        )

    finite = np.isfinite([level, rate]).all()
    fault = f"rises by {rate:.4g} a {model.time_unit}" if finite else "is not finite"
    past = {name: state(autonomous.p[name]) for name in model.delays}
    details = {"value": float(level), "derivative": float(rate), "past": past}
    finding = f"It {fault} at a state in the region."
    return Evidence(_CLAIM, FAILED, finding, tried, counterexample=state(0.0), details=details)
