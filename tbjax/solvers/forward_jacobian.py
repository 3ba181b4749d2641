"""Derivatives through loops whose length is not known beforehand."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp

from tbjax.xla.speedups import merged


def through_jacobian(function: Callable[[Any], Any], with_jacobian: Callable[..., Any]) -> Any:
    """`function(inputs)`, differentiable in any mode although its loops have no fixed length: its
    derivative is its forward-mode Jacobian, and a matrix can be transposed.

    `with_jacobian(inputs, moved)` gives that matrix and the result. `moved` marks the leaves that
    its columns, along a last axis, stand for.
    """
    wrapped = eqx.filter_custom_jvp(function)

    @wrapped.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        (inputs,), (change,) = primals, tangents
        structure: Any = jax.tree.structure(inputs)
        marks = structure.flatten_up_to(change)
        moved = tuple(mark is not None for mark in marks)
        jacobian, result = merged(lambda: with_jacobian(inputs, moved))
        direction = jax.flatten_util.ravel_pytree(change)[0]
        return result, jax.tree.map(lambda matrix: jnp.tensordot(matrix, direction, 1), jacobian)

    return wrapped


def forward_jacobian(function: Callable[[Any], Any], inputs: Any, moved: tuple[bool, ...]) -> Any:
    """A `with_jacobian` for any function."""
    free, rest = eqx.partition(inputs, jax.tree.unflatten(jax.tree.structure(inputs), moved))
    vector, unravel = jax.flatten_util.ravel_pytree(free)

    def floats(vector: jax.Array) -> tuple[Any, Any]:
        result = function(eqx.combine(unravel(vector), rest))
        return eqx.filter(result, eqx.is_inexact_array), result

    return jax.jacfwd(floats, has_aux=True)(vector)
