"""Compiling thousands of small operations as a few CPU kernels.

XLA's CPU runtime launches every fused operation by itself, which in a loop of thousands of tiny
steps costs ten times the arithmetic. It merges small loops unasked, and larger ones if they carry
the attribute used here. Other backends ignore it; only speed depends on it.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Literal, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from tbjax.xla.cpu_limits import LARGEST_MERGED_SUM

# What such a kernel can hold. Scatters, sorts and library calls it cannot.
_HELD = frozenset(
    """abs add add_any and broadcast_in_dim ceil closed_call concatenate convert_element_type
    copy cos custom_jvp_call digamma div dynamic_slice dynamic_update_slice eq exp expm1 floor
    gather ge gt integer_pow iota is_finite jit le lgamma log log1p logistic lt max merged min
    mul ne neg not or pad pow reduce_and reduce_max reduce_min reduce_or reduce_sum rem remat2
    reshape rev rsqrt scan select_n sign sin slice split sqrt square squeeze stack stop_gradient
    sub tanh fused transpose unstack unvmap_any while
    """.split()  # noqa: SIM905
)
# Calls that are inlined, each with the parameter that holds its body.
_CALLS = {
    "jit": "jaxpr",
    "merged": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "closed_call": "call_jaxpr",
}
_FEWEST_OPERATIONS = 20  # operations, for a kernel without a loop to be worth its packing


def _fits(equation: Any) -> bool:
    inner = (e for jaxpr in jaxprs_in_params(equation.params) for e in jaxpr.eqns)
    name = equation.primitive.name
    if name.startswith("reduce") and equation.invars[0].aval.size > LARGEST_MERGED_SUM:
        return False
    return name in _HELD and all(map(_fits, inner))


def _evaluate(equations: Sequence[Any], known: dict[Any, Any]) -> None:
    """Run `equations` on the values `known`, with every call inlined."""
    for equation in equations:
        primitive, operands = equation.primitive, [_read(known, atom) for atom in equation.invars]
        if primitive.name in _CALLS:
            closed = equation.params[_CALLS[primitive.name]]
            inner = closed.jaxpr
            own = dict(
                zip([*inner.constvars, *inner.invars], [*closed.consts, *operands], strict=True)
            )
            _evaluate(inner.eqns, own)
            results = [_read(own, atom) for atom in inner.outvars]
        else:
            with equation.ctx.manager:
                result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            results = result if primitive.multiple_results else [result]
        known.update(zip(equation.outvars, results, strict=True))


def _read(known: dict[Any, Any], atom: Any) -> Any:
    return atom.val if isinstance(atom, Literal) else known[atom]


def _variables(equations: Iterable[Any]) -> dict[Any, None]:
    return {v: None for e in equations for v in e.invars if not isinstance(v, Literal)}


def _rounds(equations: Sequence[Any]) -> list[list[Any]]:
    """The equations in as few runs as their order allows, which in turn fit a kernel and do not."""
    rounds: dict[int, list[Any]] = defaultdict(list)
    made: dict[Any, int] = {}
    for equation in equations:
        earliest = max((made.get(v, 0) for v in _variables([equation])), default=0)
        kernels_turn = earliest % 2 == 0
        turn = earliest if kernels_turn == _fits(equation) else earliest + 1
        made.update(dict.fromkeys(equation.outvars, turn))
        rounds[turn].append(equation)
    return [rounds[turn] for turn in sorted(rounds)]


def _as_kernel(equations: list[Any], wanted: list[Any], known: dict[Any, Any]) -> None:
    inputs = [v for v in _variables(equations) if v in known]
    ends = np.cumsum([1, *(math.prod(v.aval.shape) for v in inputs)]).tolist()

    # XLA aborts on such a kernel if it finds an argument unused. So there is one argument, whose
    # first entry, 1, multiplies every float result.
    @jax.jit
    def kernel(packed: jax.Array) -> list[Any]:
        own = {
            v: packed[first:last].reshape(v.aval.shape).astype(v.aval.dtype)
            for v, first, last in zip(inputs, ends, ends[1:], strict=False)
        }
        _evaluate(equations, own)
        return [own[v] * packed[0] if v.aval.dtype == float else own[v] for v in wanted]

    packed = jnp.concatenate([jnp.ones(1), *(jnp.ravel(known[v]).astype(float) for v in inputs)])
    results = set_xla_metadata(kernel(packed), xla_cpu_small_call="true", inlineable="false")
    known.update(zip(wanted, results, strict=True))


def in_few_kernels(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, for use inside `jit`, as few kernels as its operations allow. This comes last:
    batch or differentiate the function first."""

    def merged(*arguments: Any) -> Any:
        nested, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()

        def inlined() -> list[Any]:
            known = dict(
                zip([*nested.jaxpr.constvars, *nested.jaxpr.invars], nested.consts, strict=True)
            )
            _evaluate(nested.jaxpr.eqns, known)
            return [_read(known, atom) for atom in nested.jaxpr.outvars]

        traced = jax.make_jaxpr(inlined)()
        jaxpr = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)[0]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], traced.consts, strict=True))
        rounds = _rounds(jaxpr.eqns)
        for index, equations in enumerate(rounds):
            later = _variables(itertools.chain(*rounds[index + 1 :]))
            later.update((v, None) for v in jaxpr.outvars if not isinstance(v, Literal))
            wanted = [v for equation in equations for v in equation.outvars if v in later]
            loops = any(equation.primitive.name in ("scan", "while") for equation in equations)
            worthwhile = _fits(equations[0]) and (loops or len(equations) >= _FEWEST_OPERATIONS)
            if worthwhile and any(v.aval.dtype == float for v in wanted):
                _as_kernel(equations, wanted, known)
            else:
                _evaluate(equations, known)
        results = [_read(known, atom) for atom in jaxpr.outvars]
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return merged
