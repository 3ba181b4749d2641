"""Tsitouras' 5(4) Runge-Kutta pair (2011), unrolled over a state that is a tuple of arrays.

Written out this way, XLA fuses a step into a few loops and vectorises them across a batch.
diffrax's own Tsit5 takes the same step through an inner loop and stacked stages.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.solvers.steppers.tolerances import Leaves

_TABLEAU = diffrax.Tsit5.tableau
STAGE_TIMES = np.concatenate([[0.0], _TABLEAU.c])
# Row i holds the weights, on the last seven stages, that give the state after stage i.
_NEXT = np.array([np.pad(row, (7 - len(row), 0)) for row in (*_TABLEAU.a_lower, _TABLEAU.b_sol)])


@jax.jit(static_argnums=0, inline=True)
def _weighted(weights: tuple[float, ...], h: Any, slopes: Sequence[jax.Array]) -> jax.Array:
    terms = [weight * slope for weight, slope in zip(weights, slopes, strict=True)]
    return h * sum(terms[1:], terms[0])


def _increments(weights: np.ndarray, h: Any, stages: list[Leaves]) -> Leaves:
    key = tuple(weights.tolist())
    return tuple(_weighted(key, h, slopes) for slopes in zip(*stages, strict=True))


def step(
    slope: Callable[[int, Leaves], Leaves], y0: Leaves, h: Any
) -> tuple[Leaves, Leaves, list[Leaves]]:
    """One step's end, error estimate and stages. `slope(i, y)` is the derivative at stage i."""
    stages = [slope(0, y0)]
    for weights in _TABLEAU.a_lower:
        y = tuple(a + b for a, b in zip(y0, _increments(weights, h, stages), strict=True))
        stages.append(slope(len(stages), y))
    return y, _increments(_TABLEAU.b_error, h, stages), stages


@jax.custom_jvp
def _rows(weights: jax.Array, table: jax.Array) -> jax.Array:
    """The weighted sum of a table's rows. The weights are constants. Its derivative is written as
    one product, since the transposes of seven slices are slow."""
    return sum((weights[j] * table[j] for j in range(1, len(table))), weights[0] * table[0])


_rows.defjvps(None, lambda change, _, weights, table: jnp.sum(weights[:, None] * change, axis=0))


def looped_step(
    slope: Callable[[Any, jax.Array], jax.Array], y0: jax.Array, h: Any, inputs: Any
) -> tuple[jax.Array, jax.Array]:
    """`step` on a flat state, as a loop over the rows of `inputs`, one a stage. A large model
    compiles far sooner this way."""

    # Each stage leaves the next one's state in the carry, or every kernel would work it out again.
    # Stages shift along the table, because an update by index becomes a scatter in a batch.
    def stage(carry: tuple[jax.Array, jax.Array], item: Any) -> tuple[Any, None]:
        (stages, y), (weights, given) = carry, item
        stages = jnp.concatenate([stages[1:], slope(given, y)[None]])
        return (stages, y0 + h * _rows(weights, stages)), None

    first = jnp.zeros((len(_NEXT), len(y0))), y0
    (stages, y1), _ = jax.lax.scan(stage, first, (_NEXT, inputs))
    return y1, h * _rows(_TABLEAU.b_error, stages)


class UnrolledTsit5(diffrax.AbstractAdaptiveSolver):
    """`step` as a diffrax solver, on a time axis stretched by `unit`. A state that is one flat
    array takes `looped_step`."""

    unit: Any = 1.0
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        def slope(i: int, y: Leaves) -> Leaves:
            return terms.vector_field(t0 + STAGE_TIMES[i] * (t1 - t0), y, args)

        h = (t1 - t0) * self.unit
        y1: Any
        error: Any
        if isinstance(y0, tuple):
            y1, error, _ = step(slope, y0, h)
        else:
            times = t0 + STAGE_TIMES * (t1 - t0)
            y1, error = looped_step(lambda t, y: terms.vector_field(t, y, args), y0, h, times)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
