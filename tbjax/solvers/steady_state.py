"""Steady states of a field on a flat vector, also where people are conserved."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

Field = Callable[[jax.Array], jax.Array]

_ITERATIONS = 200
_NEUTRAL = 1e-11  # a singular value this far below the largest is a conserved quantity
_GROWING = 1e-7  # of the fastest rate: a growth rate that roundoff cannot explain
_EMPTY = 1e-8  # of the largest level
_SEED = 1e-5  # of the largest level: enough to be followed, too little to upset a conserved sum
_MOST_INVASIONS = 4  # one after another, as of several infections


class Steady(NamedTuple):
    state: jax.Array
    found: jax.Array
    conserved: jax.Array  # how many quantities are conserved, and so were taken from the start
    invadable: Any = False  # whether something that is absent would grow if it were seeded


def _relax(field: Field, x0: jax.Array) -> jax.Array:
    """Pseudo-transient continuation: implicit Euler steps that grow until they are Newton's."""
    rate = jnp.max(jnp.abs(jnp.diag(jax.jacfwd(field)(x0))))
    rate = jnp.where(rate > 0, rate, 1.0)
    identity = jnp.eye(len(x0))

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, dt, count, _ = carry
        move = jnp.linalg.solve(identity / dt - jax.jacfwd(field)(x), field(x))
        # A step that empties a compartment has jumped out of the flow, and is taken shorter.
        good = jnp.all(jnp.isfinite(move) & (x + move >= jnp.minimum(x, 0) - 1e-9 * jnp.max(x)))
        done = good & (dt * rate >= 1e7) & jnp.all(jnp.abs(move) <= 1e-8 * jnp.max(jnp.abs(x)))
        dt = jnp.where(good, jnp.minimum(3 * dt, 2e7 / rate), dt / 4)
        return jnp.where(good, x + move, x), dt, count + 1, done

    def unfinished(carry: tuple[Any, ...]) -> jax.Array:
        _, _, count, done = carry
        return ~done & (count < _ITERATIONS)

    return jax.lax.while_loop(unfinished, advance, (x0, 0.1 / rate, 0, False))[0]


def _growing_modes(jacobian: jax.Array, among: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether a disturbance of the entries `among` can grow, and whether it does so in waves."""
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)
    least = _GROWING * jnp.max(jnp.abs(jnp.diag(jacobian)))
    roots = jnp.linalg.eigvals(jacobian * among * among[:, None])
    grows = roots.real > least
    return grows.any(), jnp.any(grows & (jnp.abs(roots.imag) > least))


def _empty(x: jax.Array) -> jax.Array:
    return x <= _EMPTY * jnp.max(x)


def _relax_with_invasions(
    field: Field, x0: jax.Array, present: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The state reached, and its Jacobian. Long implicit steps also settle where the flow would
    not stay, by losing a rare infection that can grow. So that is seeded again."""

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, _, lost, count = carry
        x = _relax(field, x + lost * _SEED * jnp.max(x) / jnp.maximum(lost.sum(), 1))
        jacobian = jax.jacfwd(field)(x)
        lost = present & _empty(x)
        return x, jacobian, lost & _growing_modes(jacobian, lost)[0], count + 1

    def unfinished(carry: tuple[Any, ...]) -> jax.Array:
        _, _, lost, count = carry
        return (count == 0) | (lost.any() & (count <= _MOST_INVASIONS))

    first = (x0, jnp.zeros((len(x0), len(x0))), jnp.zeros(len(x0), bool), 0)
    return jax.lax.while_loop(unfinished, attempt, first)[:2]


def steady_state(
    field: Field, x0: jax.Array, drift: Field | None = None, present: jax.Array | None = None
) -> Steady:
    """The steady state that the flow reaches from `x0`, differentiable to third order in `x0`
    and in whatever `field` closes over. Conserved sums of `drift`, by default the distance from
    `x0`, are zero.

    `present` marks the entries that hold anyone, or ever will. With it, a state that one of them
    would invade, or that the flow spirals away from, does not count as reached.
    """
    converted, captured = jax.closure_convert(field, x0)
    still = jax.lax.stop_gradient(captured)

    def frozen(x: jax.Array) -> jax.Array:
        return converted(x, *still)

    if present is None:
        x = _relax(frozen, jax.lax.stop_gradient(x0))
        jacobian = jax.jacfwd(frozen)(x)
    else:
        x, jacobian = _relax_with_invasions(frozen, jax.lax.stop_gradient(x0), present)
    x, jacobian = jax.lax.stop_gradient((x, jacobian))
    left, singular, _ = jnp.linalg.svd(jacobian)
    rate = jnp.where(singular[0] > 0, singular[0], 1.0)
    neutral = singular <= _NEUTRAL * rate
    keep = rate * (left * neutral[None, :]) @ left.T

    def residual(x: jax.Array) -> jax.Array:
        return field(x) + keep @ (x - x0 if drift is None else drift(x))

    # Newton's steps from the root leave it in place, and each doubles the order to which its
    # derivatives are exact.
    def newton(x: jax.Array, _: None) -> tuple[jax.Array, None]:
        return x - jnp.linalg.solve(jax.jacfwd(residual)(x), residual(x)), None

    if drift is not None:  # the flow kept other sums than these
        x = jax.lax.stop_gradient(jax.lax.scan(newton, x, length=8)[0])
    root, _ = jax.lax.scan(newton, x, length=2)
    size = jnp.max(jnp.abs(root))
    found = jnp.all(jnp.abs(field(root)) <= 1e-12 * rate * size)
    found &= jnp.all(jnp.abs(root - x) <= 1e-4 * size) & (size > 1e-9 * jnp.max(jnp.abs(x0)))
    if present is None:
        return Steady(root, found, jnp.sum(neutral))
    blocks = jnp.stack([present & _empty(x), ~present, present])
    (invaded, invadable, _), (_, _, spirals) = jax.vmap(_growing_modes, (None, 0))(jacobian, blocks)
    found &= ~invaded
    if drift is None:  # with delays, this Jacobian does not decide whether waves grow
        found &= ~spirals
    return Steady(root, found, jnp.sum(neutral), invadable=found & invadable)
