"""`in_few_kernels` as a JAX primitive, for code that may still be batched or differentiated.

The merging waits until the code is lowered. Until then the function is one operation, whose
derivative and transpose are such operations too.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from tbjax.xla.cpu_limits import WIDEST_MERGED_BATCH
from tbjax.xla.kernel_merging import in_few_kernels

T = TypeVar("T")


def merge(function: Callable[[], T]) -> T:
    """`function()`, which gives arrays."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    evaluate = partial(jax.core.eval_jaxpr, traced.jaxpr)
    if traced.effects:  # such as a jax.debug.print in a model's flows
        results = evaluate(traced.consts)
    else:
        results = _merged.bind(*traced.consts, jaxpr=jax.make_jaxpr(evaluate)(traced.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _with_some(jaxpr: ClosedJaxpr, arrays: Sequence[Any]) -> Callable[[dict[int, Any]], list[Any]]:
    return lambda some: jaxpr_as_fun(jaxpr)(*(some.get(i, x) for i, x in enumerate(arrays)))


def _with_tangents(primals: Any, tangents: Any, *, jaxpr: ClosedJaxpr) -> tuple[Any, Any]:
    moved = {i: tangent for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero}
    at = {i: primals[i] for i in moved}
    results, linear = merge(lambda: jax.linearize(_with_some(jaxpr, primals), at))
    floats = [i for i, aval in enumerate(jaxpr.out_avals) if aval.dtype == float]
    changes = merge(lambda: {i: x for i, x in enumerate(linear(moved)) if i in floats})
    zeros = [ad.Zero(aval.to_tangent_aval()) for aval in jaxpr.out_avals]
    return results, [changes.get(i, zero) for i, zero in enumerate(zeros)]


def _transposed(cotangents: Any, *arrays: Any, jaxpr: ClosedJaxpr) -> list[Any]:
    linear = {i: x.aval for i, x in enumerate(arrays) if ad.is_undefined_primal(x)}
    transpose = jax.linear_transpose(_with_some(jaxpr, arrays), linear)
    (found,) = merge(
        lambda: transpose([ad.instantiate_zeros(cotangent) for cotangent in cotangents])
    )
    return [found.get(i) for i in range(len(arrays))]


def _batched(arrays: Any, axes: Any, *, jaxpr: ClosedJaxpr) -> tuple[Any, Any]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    batch = partial(jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes)), *arrays)
    results = merge(batch) if size <= WIDEST_MERGED_BATCH else batch()
    return results, [0] * len(results)


def _inlined(*arrays: Any, jaxpr: ClosedJaxpr) -> list[Any]:
    return jaxpr_as_fun(jaxpr)(*arrays)


def _on_cpu(*arrays: Any, jaxpr: ClosedJaxpr) -> list[Any]:
    return in_few_kernels(jaxpr_as_fun(jaxpr))(*arrays)


_merged = Primitive("merged")
_merged.multiple_results = True
_merged.is_high = lambda *_, **__: False  # type: ignore[method-assign]  # its lowering sees to that
_merged.def_impl(_inlined)
_merged.def_abstract_eval(lambda *_, jaxpr: jaxpr.out_avals)
ad.primitive_jvps[_merged] = _with_tangents
ad.primitive_transposes[_merged] = _transposed
batching.primitive_batchers[_merged] = _batched
mlir.register_lowering(_merged, mlir.lower_fun(_inlined, multiple_results=True))
mlir.register_lowering(_merged, mlir.lower_fun(_on_cpu, multiple_results=True), platform="cpu")
