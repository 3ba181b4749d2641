"""The Levenberg-Marquardt method, or damped Gauss-Newton, as an optax gradient transformation.

The damping follows Nielsen (1999), "Damping parameter in Marquardt's method".
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

# These are in units of the priors' spread.
_LEAST_CURVATURE = 1e-8  # less than this is none
_LONGEST_MOVE = 2.0

_FASTEST_EASING = 0.1  # of the damping, after a step that gained
_DAMPING_GROWTH = 8.0  # after a step that did not
_LEAST_DAMPING_AFTER_LOSS = 1e-4

_MOST_ELIMINATED = 12  # unknowns; see `_solve`


class Quadratic(NamedTuple):
    """The objective's model about the point `u`."""

    u: Any
    value: Any
    gradient: Any
    curvature: Any

    def is_finite(self) -> jax.Array:
        return jnp.isfinite(self.value + jnp.sum(self.gradient) + jnp.sum(self.curvature))

    def gain(self, move: jax.Array) -> jax.Array:
        return -jnp.sum(move * (self.gradient + 0.5 * jnp.sum(self.curvature * move[None, :], 1)))

    def newton_step(self, damping: Any = 0.0, least: Any = None) -> jax.Array:
        if least is None:
            least = _LEAST_CURVATURE + 1e-14 * jnp.trace(self.curvature)
        ridge = jnp.broadcast_to(least + damping, self.gradient.shape)
        return -_solve(self.curvature + np.eye(len(ridge)) * ridge[None, :], self.gradient)


class LevenbergMarquardtState(NamedTuple):
    best: Quadratic  # from which each step is taken
    damping: Any
    promised: Any  # the gain that `best` predicts for the step last taken


def _solve(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """Solve a linear system whose matrix is positive definite, and so needs no pivoting. A small
    one is eliminated here: LAPACK would take a batch of them one by one."""
    if len(vector) > _MOST_ELIMINATED:
        return jnp.linalg.solve(matrix, vector)

    def eliminate(i: Any, table: jax.Array) -> jax.Array:
        row = table[i] / table[i, i]
        is_row = jnp.arange(len(table))[:, None] == i
        return jnp.where(is_row, row[None, :], table - table[:, i, None] * row[None, :])

    return jax.lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def _init(params: Any) -> LevenbergMarquardtState:
    size = len(params)
    unevaluated = Quadratic(params, jnp.full((), jnp.inf), jnp.zeros(size), jnp.zeros((size, size)))
    return LevenbergMarquardtState(unevaluated, damping=jnp.ones(()), promised=jnp.ones(()))


def _update(
    updates: Any, state: Any, params: Any = None, **extra_args: Any
) -> tuple[jax.Array, LevenbergMarquardtState]:
    here = Quadratic(params, extra_args["value"], updates, extra_args["curvature"])
    gain = state.best.value - here.value
    better = here.is_finite() & (gain > 0)
    best = optax.tree.where(better, here, state.best)

    # Nielsen's rule: damp less when a step gained what the quadratic model promised.
    gain_ratio = jnp.clip(gain / state.promised, 0.0, 1.0)
    eased = state.damping * jnp.maximum(_FASTEST_EASING, 1 - (2 * gain_ratio - 1) ** 3)
    raised = jnp.maximum(state.damping * _DAMPING_GROWTH, _LEAST_DAMPING_AFTER_LOSS)
    is_first = jnp.isinf(state.best.value)
    damping = jnp.where(is_first, state.damping, jnp.where(better, eased, raised))

    # An entry that runs to its bound has a slope but next to no curvature. Damping each by its
    # own slope shortens that one's move without holding the others back.
    by_slope = jnp.minimum(jnp.abs(best.gradient), 1.0) / _LONGEST_MOVE
    move = best.newton_step(damping + by_slope, extra_args.get("least"))
    move *= jnp.minimum(1.0, _LONGEST_MOVE / (jnp.max(jnp.abs(move)) + 1e-300))
    return best.u - params + move, LevenbergMarquardtState(best, damping, best.gain(move))


# For one vector of parameters. `update` takes the objective's `value` and `curvature` as well as
# its gradient, and may be given the `least` curvature of each entry. After a step that lost, the
# next one starts again from the best point.
levenberg_marquardt = optax.GradientTransformationExtraArgs(_init, _update)
