"""A trial of every speed-up on a tiny function.

Inside a caller's own `jit` a failure could not be caught, so it must show beforehand.
"""

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any

from tbjax.xla.deferred_call import linear_map, on_demand
from tbjax.xla.merge_primitive import merge
from tbjax.xla.multi_output_fusion import fuse
from tbjax.xla.tracing import is_transforming, now


def _cube(x: jax.Array) -> jax.Array:
    def multiply(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
        power, base = carry
        return fuse((power * base, base), forward=True), None

    return merge(lambda: jax.lax.scan(multiply, (x, x), length=2)[0][0])


def _slope(x: jax.Array) -> jax.Array:
    return jnp.where(unvmap_any(x > 0), jax.grad(_cube)(x), 0.0)


def _doubled(x: jax.Array) -> jax.Array:
    shapes = {"twice": jax.ShapeDtypeStruct((), float)}

    def doubled(names: tuple[str, ...], y: jax.Array) -> dict[str, jax.Array]:
        return dict.fromkeys(names, 2 * y)

    found = linear_map(
        lambda names, _, ys: doubled(names, *ys), lambda _, ys: [2 * ys["twice"]], shapes, (), [x]
    )
    return on_demand(doubled, ("read", "unread"), found["twice"])["read"]


def self_test() -> None:
    """Raises an error if this JAX cannot transform or compile the speed-ups."""
    jax.eval_shape(jax.vmap(_slope), np.ones(2))
    found = float(now(lambda: jax.jit(lambda x: _doubled(_cube(x)))(np.asarray(2.0))))
    if now(is_transforming):
        raise RuntimeError("a plain call was taken for a traced one")
    if found != 32:
        raise ArithmeticError(f"four times the cube of 2 came out as {found}")
