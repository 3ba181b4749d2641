"""Steady states of a field on a flat vector, also where people are conserved."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

Field = Callable[[jax.Array], jax.Array]

_ITERATIONS = 200
_NEUTRAL = 1e-11  # a singular value this far below the largest is a conserved quantity


class Steady(NamedTuple):
    state: jax.Array
    found: jax.Array
    conserved: jax.Array  # how many quantities are conserved, and so were taken from the start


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


def steady_state(field: Field, x0: jax.Array, drift: Field | None = None) -> Steady:
    """The steady state that the flow reaches from `x0`, differentiable to third order in `x0`
    and in whatever `field` closes over. Conserved sums of `drift`, by default the distance from
    `x0`, are zero."""
    converted, captured = jax.closure_convert(field, x0)
    still = jax.lax.stop_gradient(captured)

    def frozen(x: jax.Array) -> jax.Array:
        return converted(x, *still)

    x = jax.lax.stop_gradient(_relax(frozen, jax.lax.stop_gradient(x0)))
    left, singular, _ = jnp.linalg.svd(jax.lax.stop_gradient(jax.jacfwd(frozen)(x)))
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
    return Steady(root, found, jnp.sum(neutral))
