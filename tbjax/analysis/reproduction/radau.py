"""Steps of the three-stage Radau IIA method for linear equations, x' = J(t) x + b(t).

It has order five, and damps a fast stage however long the step is (it is L-stable).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.solvers.steppers.time_grid import inside

_ROOT = np.sqrt(6)
_STAGES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
_TABLEAU = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)


class RadauSteps(NamedTuple):
    """Steps across one period. Values at their stages have the leading axes (step, stage)."""

    lengths: jax.Array
    times: jax.Array
    begins: jax.Array
    events: jax.Array  # the one that happens as each step begins, as in a `Path`

    @classmethod
    def between(cls, nodes: jax.Array, events: jax.Array, tick: Any) -> "RadauSteps":
        begins, ends = nodes[:-1, None], nodes[1:, None]
        times = inside(begins + _STAGES * (ends - begins), begins, ends, tick)
        return cls(lengths=jnp.diff(nodes), times=times, begins=nodes[:-1], events=events)

    def mean(self, values: jax.Array) -> jax.Array:
        """The average over time of values at the stages."""
        weights = self.lengths[:, None] * _TABLEAU[-1] / self.lengths.sum()
        return jnp.tensordot(weights, values, 2)


def before_steps(values: jax.Array) -> jax.Array:
    """Of periodic values at the stages, those as each step begins, before its event."""
    return jnp.roll(values[:, -1], 1, axis=0)


def at_stages(function: Any) -> Any:
    return jax.vmap(jax.vmap(function))


def stage_maps(length: jax.Array, jacobians: jax.Array, forcing: jax.Array) -> jax.Array:
    """For each stage of one step, the matrix that gives its state from (x, 1) at the step's
    start. The last stage is the step's end."""
    stages, size = forcing.shape
    coupling = length * jnp.einsum("ij,jab->iajb", _TABLEAU, jacobians)
    matrix = jnp.eye(stages * size) - coupling.reshape(stages * size, stages * size)
    forced = length * (_TABLEAU @ forcing).reshape(-1, 1)
    given = jnp.hstack([jnp.tile(jnp.eye(size), (stages, 1)), forced])
    return jnp.linalg.solve(matrix, given).reshape(stages, size, size + 1)
