"""The Floquet multiplier of the infected, and the divisor of new infections that makes it 1."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tbjax.analysis.reproduction.next_generation import spectral_radius
from tbjax.analysis.reproduction.radau import stage_maps

_ITERATIONS = 60
_LONGEST_MOVE = 0.5  # in log R0: further from the root, growth may outrun the steps
_SETTLED = 1e-11  # in log R0


class LinearisedCycle(NamedTuple):
    """The equations of the infected, near the disease-free cycle."""

    lengths: jax.Array  # of the steps
    jumps: jax.Array  # the matrix of any event that opens a step
    new_infections: jax.Array  # F, at each stage
    transitions: jax.Array  # V


def _log_growth(linear: LinearisedCycle, log_r0: jax.Array) -> jax.Array:
    """The logarithm of the monodromy matrix's spectral radius."""
    jacobians = linear.new_infections * jnp.exp(-log_r0) - linear.transitions
    size = jacobians.shape[-1]
    unforced = jnp.zeros(jacobians.shape[1:3])

    def advance(product: jax.Array, step: Any) -> tuple[jax.Array, jax.Array]:
        length, jump, jacobians = step
        product = stage_maps(length, jacobians, unforced)[-1, :, :size] @ jump @ product
        scale = jax.lax.stop_gradient(jnp.max(jnp.abs(product)))  # kept apart, against overflow
        return product / scale, jnp.log(scale)

    product, scales = jax.lax.scan(
        advance, jnp.eye(size), (linear.lengths, linear.jumps, jacobians)
    )
    return jnp.log(spectral_radius(product)) + scales.sum()


def threshold_factor(linear: LinearisedCycle, guess: jax.Array) -> jax.Array:
    """The divisor of F at which nothing grows, differentiable to second order; NaN if none is
    found. Newton's method in its logarithm, kept within the bracket found so far."""
    held = jax.lax.stop_gradient(linear)

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, _, _, low, high, count = carry
        value, slope = jax.jvp(lambda x: _log_growth(held, x), (x,), (jnp.ones(()),))
        low = jnp.where(value > 0, x, low)
        high = jnp.where(value < 0, x, high)
        move = jnp.clip(value / jnp.maximum(-slope, 1e-300), -_LONGEST_MOVE, _LONGEST_MOVE)
        within = (low <= x + move) & (x + move <= high)
        return jnp.where(within, x + move, (low + high) / 2), move, slope, low, high, count + 1

    def unfinished(carry: tuple[Any, ...]) -> jax.Array:
        _, move, *_, count = carry
        return (jnp.abs(move) > _SETTLED) & (count < _ITERATIONS)

    far = jnp.asarray(jnp.inf)
    first = (jnp.log(jax.lax.stop_gradient(guess)), far, far, -far, far, 0)
    root, move, slope, *_ = jax.lax.while_loop(unfinished, improve, first)

    # Each step from the root leaves it in place, and makes one more order of derivatives exact.
    def polish(x: jax.Array, _: None) -> tuple[jax.Array, None]:
        return x - _log_growth(linear, x) / slope, None

    root, _ = jax.lax.scan(polish, root, length=2)
    return jnp.exp(root) * jnp.where(jnp.abs(move) <= _SETTLED, 1.0, jnp.nan)
