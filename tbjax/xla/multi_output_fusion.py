"""Multi-output fusion: several results of the same arithmetic in one CPU kernel.

XLA's CPU compiler makes a kernel for each result, and repeats in each all that they share: a
Runge-Kutta step would be compiled and run once for every compartment. `fuse` is the identity,
written as one operation that reads them all. Other backends need no such help, and get none.
"""

import math
from collections import defaultdict
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from tbjax.xla.cpu_limits import MOST_FUSED_RESULTS

T = TypeVar("T")


def fuse(tree: T, *, forward: bool) -> T:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _fused.bind(*leaves, forward=forward))


def _in_one_reduction(arrays: list[jax.Array]) -> list[jax.Array]:
    """Arrays of one shape: each as the greater of two copies, in one reduction."""
    if len(arrays) == 1:
        return arrays
    doubled = [jnp.broadcast_to(x[..., None], (*x.shape, 2)) for x in arrays]

    def greater(first: Any, second: Any) -> list[jax.Array]:
        return list(map(jax.lax.max, first, second))

    return jax.lax.reduce(doubled, [-jnp.inf] * len(arrays), greater, [arrays[0].ndim])


def _on_cpu(*arrays: jax.Array, forward: bool) -> list[jax.Array]:
    if not forward:
        return list(arrays)
    groups = defaultdict(list)
    results: dict[int, jax.Array] = {}
    for index, array in enumerate(arrays):
        groups[array.shape].append(index)
    for alike in groups.values():
        for members in np.array_split(alike, math.ceil(len(alike) / MOST_FUSED_RESULTS)):
            results.update(
                zip(members, _in_one_reduction([arrays[i] for i in members]), strict=True)
            )
    return [results[index] for index in range(len(arrays))]


def _linear(changes: Any, forward: bool) -> list[Any]:
    moved = {i: change for i, change in enumerate(changes) if type(change) is not ad.Zero}
    moved = fuse(moved, forward=forward)
    return [moved.get(i, change) for i, change in enumerate(changes)]


def _with_tangents(primals: Any, tangents: Any, *, forward: bool) -> tuple[Any, Any]:
    return fuse(primals, forward=forward), _linear(tangents, forward)


def _batched(arrays: Any, axes: Any, *, forward: bool) -> tuple[Any, Any]:
    return fuse(arrays, forward=forward), axes


_fused = Primitive("fused")
_fused.multiple_results = True
_fused.def_impl(lambda *arrays, forward: arrays)
_fused.def_abstract_eval(lambda *shapes, forward: shapes)
ad.primitive_jvps[_fused] = _with_tangents
ad.primitive_transposes[_fused] = lambda cotangents, *_, forward: _linear(cotangents, not forward)
batching.primitive_batchers[_fused] = _batched
mlir.register_lowering(_fused, lambda _, *arrays, forward: arrays)
mlir.register_lowering(_fused, mlir.lower_fun(_on_cpu, multiple_results=True), platform="cpu")
