"""Derivatives through loops whose length is not known beforehand."""

from typing import Any

import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp

from tbjax.core.merged import merged


def through_jacobian(function: Any) -> Any:
    """`function(inputs, precise)`, differentiable in any mode although its loops have no fixed
    length: its derivative is its forward-mode Jacobian, and a matrix can be transposed."""

    @eqx.filter_custom_jvp
    def wrapped(inputs: Any) -> Any:
        return function(inputs, False)

    @wrapped.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        (inputs,), (change,) = primals, tangents
        moved = jax.tree.map(lambda x: x is not None, change, is_leaf=lambda x: x is None)
        free, rest = eqx.partition(inputs, moved, is_leaf=lambda x: x is None)
        vector, unravel = jax.flatten_util.ravel_pytree(free)

        def floats(vector: jax.Array) -> tuple[Any, Any]:
            result = function(eqx.combine(unravel(vector), rest), True)
            return eqx.filter(result, eqx.is_inexact_array), result

        jacobian, result = merged(lambda: jax.jacfwd(floats, has_aux=True)(vector))
        direction = jax.flatten_util.ravel_pytree(change)[0]
        return result, jax.tree.map(lambda matrix: jnp.tensordot(matrix, direction, 1), jacobian)

    return wrapped
