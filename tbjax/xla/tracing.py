"""Telling known numbers from traced ones, and computing on the known while JAX traces."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")

# The second is public, but runs a jitted function one operation at a time.
_outside_traces = getattr(jax.core, "eval_context", jax.ensure_compile_time_eval)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_transforming() -> bool:
    """Whether the caller runs inside `jit`, `grad`, `vmap` or the like."""
    from jax.extend.core import get_opaque_trace_state

    return get_opaque_trace_state() != now(get_opaque_trace_state)


def now(function: Callable[[], T]) -> T:
    """Compute on known numbers at once, even while an outer `jit` is tracing."""
    with _outside_traces():
        return function()
