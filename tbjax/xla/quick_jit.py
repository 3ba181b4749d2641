"""Compiling sooner, and calling what was compiled at little cost.

A user waits far longer for tracing and for XLA's compiler than for the code that they make.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tbjax.runtime.garbage_collector import collector_paused

# The ways round XLA's slow spots use interfaces that JAX may change. This switches them all off.
PLAIN = bool(os.environ.get("TBJAX_PLAIN"))
_ARRAYS = (jax.Array, np.ndarray, np.generic)
# XLA's older CPU emitters compile in about two thirds of the time, but vectorise less well.
_SOON = (("xla_cpu_use_fusion_emitters", False),)
_WIDE = (("xla_cpu_prefer_vector_width", 512),)


@functools.cache
def _offered(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """The options, unless this XLA does not have them."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return {} if PLAIN else dict(options)


def _split(tree: Any) -> tuple[list[Any], Any]:
    """A pytree's arrays, and all else about it, which can be hashed."""
    leaves, structure = jax.tree.flatten(tree)
    others = tuple((i, type(x), x) for i, x in enumerate(leaves) if not isinstance(x, _ARRAYS))
    return [x if isinstance(x, _ARRAYS) else None for x in leaves], (structure, others)


def _joined(arrays: list[Any], static: Any) -> Any:
    leaves = list(arrays)
    for index, _, value in static[1]:
        leaves[index] = value
    return jax.tree.unflatten(static[0], leaves)


class QuickJit:
    """`jit` for a function that is never called inside another compiled one, and gives arrays.
    Whatever is not an array among its arguments is static. With `wide`, it compiles more slowly,
    to code that is quicker on thousands of runs at once."""

    def __init__(self, function: Callable[..., Any], *, wide: bool = False) -> None:
        self._function, self._options = function, _WIDE if wide else _SOON

    @functools.cached_property
    def _jitted(self) -> Any:
        @functools.wraps(self._function)
        def flat(static: Any, *arrays: Any) -> Any:
            with collector_paused():
                parts = map(_joined, arrays, static)
                return self._function(*(argument for part in parts for argument in part))

        del flat.__wrapped__  # or jit would check its arguments against the other signature
        return jax.jit(flat, static_argnums=0, compiler_options=_offered(self._options))

    def __call__(self, *arguments: Any) -> Any:
        return self.given()(*arguments)

    def given(self, *first: Any) -> Callable[..., Any]:
        """The function with its first arguments in place, for many quick calls."""
        fixed, static = _split(first)

        def call(*rest: Any) -> Any:
            arrays, more = _split(rest)
            return self._jitted((static, more), fixed, arrays)

        return call

    def shapes(self, *arguments: Any) -> Any:
        """The shapes of the result, from a trace that is kept. The arguments may be traced."""
        (fixed, static), (arrays, more) = _split(()), _split(arguments)
        return self._jitted.eval_shape((static, more), fixed, arrays)

    def compile(self, first: tuple[Any, ...], *rest: Any) -> None:
        """Compile for calls of `given(*first)` with arguments like `rest`, and run nothing."""
        (fixed, static), (arrays, more) = _split(first), _split(rest)
        with collector_paused():
            self._jitted.lower((static, more), fixed, arrays).compile()
