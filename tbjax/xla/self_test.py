"""A trial of every speed-up on a tiny function.

Inside a caller's own `jit` a failure could not be caught, so it must show beforehand.
"""

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any

from tbjax.xla.merge_primitive import merge
from tbjax.xla.multi_output_fusion import fuse
from tbjax.xla.tracing import now


def _cube(x: jax.Array) -> jax.Array:
    def multiply(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple, None]:
        power, base = carry
        return fuse((power * base, base), forward=True), None

    return merge(lambda: jax.lax.scan(multiply, (x, x), length=2)[0][0])


def _slope(x: jax.Array) -> jax.Array:
    return jnp.where(unvmap_any(x > 0), jax.grad(_cube)(x), 0.0)


def self_test() -> None:
    """Raises an error if this JAX cannot transform or compile the speed-ups."""
    jax.eval_shape(jax.vmap(_slope), np.ones(2))
    cube = float(now(lambda: jax.jit(_cube)(np.asarray(2.0))))
    if cube != 8:
        raise ArithmeticError(f"the cube of 2 came out as {cube}")
