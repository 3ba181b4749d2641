"""How much error a step may make in each compartment.

An absolute tolerance is needed where a compartment fills from nothing. But it would lose one that
falls very low and grows again, since the date of the rebound hangs on the depth of the trough. So a
compartment that has held people has a floor far below it, and is followed in proportion.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from tbjax.core.values import Values

Leaves = tuple[jax.Array, ...]

_DEEPEST = 1e-280  # a little above the least float


class Tolerances(NamedTuple):
    rtol: Any
    atol: Any
    floor: Any  # in place of `atol`, for a compartment that has held people

    @classmethod
    def of(cls, y0: Values, rtol: Any, atol: Any) -> "Tolerances":
        """An `atol` that is given holds everywhere."""
        rtol, atol = jax.lax.stop_gradient((rtol, atol))
        if atol is None:
            return cls(rtol, _default_atol(y0, rtol), _DEEPEST)
        return cls(rtol, atol, atol)


def _default_atol(y: Values, rtol: Any) -> jax.Array:
    """Far below the smallest occupied compartment, so that one case in a billion people is
    followed as closely as the billion, in counts or in fractions."""
    smallest, total = jnp.asarray(jnp.inf), jnp.zeros(())
    for level in jax.lax.stop_gradient(tuple(y)):
        smallest = jnp.minimum(smallest, jnp.min(jnp.where(level != 0, jnp.abs(level), jnp.inf)))
        total += jnp.sum(jnp.abs(level))
    return rtol * jnp.where(total > 0, jnp.maximum(1e-4 * smallest, 1e-16 * total), 1e-6)


def _allowed(before: Any, after: Any, rtol: Any, atol: Any, floor: Any) -> jax.Array:
    relative = rtol * jnp.maximum(jnp.abs(before), jnp.abs(after))
    return jnp.minimum(atol, jnp.maximum(relative, floor)) + relative


def _errors_and_limits(
    y0: Leaves, y1: Leaves, error: Leaves, rtol: Any, atol: Any, floors: Leaves | None
) -> list[tuple[jax.Array, jax.Array]]:
    y0, y1, error = jax.lax.stop_gradient((y0, y1, error))
    return [
        (jnp.abs(estimate), _allowed(before, after, rtol, atol, floor))
        for before, after, estimate, floor in zip(
            y0, y1, error, floors or [atol] * len(y0), strict=True
        )
    ]


def _worst_ratio(pairs: list[tuple[jax.Array, jax.Array]]) -> jax.Array:
    worst = jnp.zeros(())
    for size, allowed in pairs:
        worst = jnp.maximum(worst, jnp.max(size / allowed))
    return worst


def error_ratio(
    y0: Leaves, y1: Leaves, error: Leaves, rtol: Any, atol: Any, floors: Leaves | None = None
) -> jax.Array:
    """The worst error as a multiple of what is allowed; infinite where the step is not finite."""
    worst = _worst_ratio(_errors_and_limits(y0, y1, error, rtol, atol, floors))
    return jnp.where(jnp.isnan(worst), jnp.inf, worst)


def worst_error(
    y0: Leaves, y1: Leaves, error: Leaves, rtol: Any, atol: Any, floors: Leaves | None = None
) -> tuple[Any, Any]:
    """The error that is largest beside what it is allowed, and that allowance. The error is NaN
    where the step is not finite. Nothing is divided here, since XLA ends a kernel at a quotient."""
    pairs = _errors_and_limits(y0, y1, error, rtol, atol, floors)
    if jnp.ndim(y0[0]):
        return _worst_ratio(pairs), jnp.ones(())
    worst, limit, spoilt = jnp.zeros(()), jnp.ones(()), jnp.zeros(())
    for size, allowed in pairs:
        # The second test holds where the products overflow or vanish.
        worse = (size * limit > worst * allowed) | ((size > allowed) & (worst <= limit))
        worst, limit = jnp.where(worse, size, worst), jnp.where(worse, allowed, limit)
        spoilt = spoilt + size + allowed
    return jnp.where(spoilt < jnp.inf, worst, jnp.nan), limit


def eased(floors: Leaves, atol: Any, step: Any, steps_left: Any) -> Leaves:
    """`floors`, or `atol` where following in proportion has proved impossible: at a kink, which
    makes the `step` (a share of its segment) vanish, or in roundoff, which uses up the steps."""
    is_possible = (step > 1e-10) & (steps_left > 0)
    return tuple(jnp.where(is_possible, floor, atol) for floor in floors)


class FlooredController(diffrax.AbstractAdaptiveStepSizeController):
    """diffrax's PID controller on a flat state, with a floor for each entry."""

    rtol: Any
    atol: Any
    norm: Any
    pid: diffrax.PIDController
    floors: jax.Array
    steps_with_floors: Any

    def wrap(self, direction: Any) -> "FlooredController":
        return eqx.tree_at(lambda controller: controller.pid, self, self.pid.wrap(direction))

    def init(self, *arguments: Any) -> tuple[Any, Any]:  # type: ignore[override]
        t1, state = self.pid.init(*arguments)
        return t1, (state, jnp.zeros((), dtype=int))

    def adapt_step_size(  # type: ignore[override]
        self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, error: Any, order: Any, state: Any
    ) -> Any:
        inner, steps = state
        (floors,) = eased((self.floors,), self.atol, t1 - t0, self.steps_with_floors - steps)
        usual = _allowed(y0, y1, self.rtol, self.atol, self.atol)
        stricter = usual / _allowed(y0, y1, self.rtol, self.atol, floors)
        error = error * jax.lax.stop_gradient(jnp.where(jnp.isfinite(stricter), stricter, 1.0))
        *choice, inner, result = self.pid.adapt_step_size(t0, t1, y0, y1, args, error, order, inner)
        return *choice, (inner, steps + 1), result
