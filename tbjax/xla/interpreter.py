"""Running a JAX function on arrays of other objects than numbers, such as formulas.

The function is traced, and each operation of the trace is repeated on NumPy arrays of objects. What
an operation does to one entry is the caller's to say; how entries move about is known here.
"""

import functools
import string
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
_COPIES = {"copy", "stop_gradient", "optimization_barrier", "device_put"}
# Operations that only move entries about, and which of their operands hold the entries.
_MOVES = {
    **dict.fromkeys(("concatenate", "pad", "split", "stack", "unstack"), slice(None)),
    **dict.fromkeys(("rev", "tile", "gather", "dynamic_slice"), slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_OF_NOTHING = {"add": 0, "mul": 1, "max": -np.inf, "min": np.inf, "and": True, "or": False}


class UnsupportedOperation(Exception):
    """Its argument is the name of the operation."""


class Arithmetic(Protocol):
    """The operations on single entries."""

    rules: Mapping[str, Callable[..., Any]]  # by the name of a primitive or of a jitted function

    def of_number(self, number: Any) -> Any: ...

    def as_number(self, entry: Any) -> float | None:
        """None unless the entry is a known number."""

    def convert(self, entry: Any, kind: str) -> Any:
        """To NumPy's `kind` of type: "b", "i", "u" or "f"."""

    def interpolate(self, x: Any, knots: Sequence[Any], values: Sequence[Any]) -> Any: ...


def entrywise(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """`function` of each entry, with broadcasting."""
    arrays = np.broadcast_arrays(*(np.asarray(array, dtype=object) for array in arrays))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in arrays))
    return result


class Interpreter:
    """A trace of `function`, for arguments that are pytrees with the shapes of `examples`."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), float), examples)
        self._trace, result = jax.make_jaxpr(function, return_shape=True)(*shapes)
        self._structure = jax.tree.structure(result)

    def run(self, arithmetic: Arithmetic, *arguments: Any) -> Any:
        inputs = [np.asarray(leaf, dtype=object) for leaf in jax.tree.leaves(arguments)]
        return jax.tree.unflatten(self._structure, _run(self._trace, inputs, arithmetic))


def _objects(numbers: Any, arithmetic: Arithmetic) -> np.ndarray:
    return entrywise(arithmetic.of_number, np.asarray(numbers))


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the results depend on."""
    wanted, found = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if wanted.intersection(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            found.append(equation)
    return found[::-1]


def _run(trace: Any, inputs: Sequence[Any], arithmetic: Arithmetic) -> list[np.ndarray]:
    jaxpr = getattr(trace, "jaxpr", trace)
    constants = [_objects(each, arithmetic) for each in getattr(trace, "consts", ())]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atom: Any) -> np.ndarray:
        return _objects(atom.val, arithmetic) if hasattr(atom, "val") else known[atom]

    for equation in _needed(jaxpr):
        results = _apply(equation, list(map(read, equation.invars)), arithmetic)
        for atom, result in zip(equation.outvars, results, strict=True):
            known[atom] = np.broadcast_to(np.asarray(result, dtype=object), atom.aval.shape)
    return list(map(read, jaxpr.outvars))


def _apply(equation: Any, operands: list[np.ndarray], arithmetic: Arithmetic) -> Sequence[Any]:
    name, options, rules = equation.primitive.name, equation.params, arithmetic.rules
    result, first = equation.outvars[0].aval, next(iter(operands), np.empty(0))
    # A function keeps its name when it is differentiated, but then has more results.
    called = options["name"] if name == "jit" and len(equation.outvars) == 1 else None
    if called in rules:
        name = called
    if name in rules and not (name == "div" and jnp.issubdtype(result.dtype, jnp.integer)):
        return [entrywise(rules[name], *operands)]
    if name in _COPIES:
        return operands
    if called == "_interp" and len(operands) == 3:
        knots, values = map(list, operands[1:])
        return [entrywise(lambda x: arithmetic.interpolate(x, knots, values), first)]
    if name in _CALLS:
        return _run(options.get("jaxpr") or options["call_jaxpr"], operands, arithmetic)
    if name in _MOVES:
        return _moved(equation, operands, arithmetic)
    if rule := _REDUCTIONS.get(name.removeprefix("reduce_")):
        empty = arithmetic.of_number(_OF_NOTHING[rule])
        return [_reduced(rules[rule], first, options["axes"], empty)]
    match name:
        case "convert_element_type":
            return [entrywise(lambda x: arithmetic.convert(x, result.dtype.kind), first)]
        case "integer_pow":
            return [entrywise(rules["pow"], first, arithmetic.of_number(options["y"]))]
        case "broadcast_in_dim":
            sizes = dict(zip(options["broadcast_dimensions"], first.shape, strict=True))
            return [first.reshape([sizes.get(axis, 1) for axis in range(result.ndim)])]
        case "reshape" | "squeeze" if name == "squeeze" or options["dimensions"] is None:
            return [first.reshape(result.shape)]
        case "transpose":
            return [first.transpose(options["permutation"])]
        case "slice":
            steps = options["strides"] or [1] * first.ndim
            parts = map(slice, options["start_indices"], options["limit_indices"], steps)
            return [first[tuple(parts)]]
        case "cumsum" | "cumprod":
            axis = options["axis"]
            turned = functools.partial(np.flip, axis=axis if options["reverse"] else ())
            return [turned(getattr(np, name)(turned(first), axis))]
        case "dot_general":
            return [_product(first, operands[1], options["dimension_numbers"])]
        case "scatter-add" | "scatter_add":
            return [_scatter_added(equation, operands, arithmetic)]
        case "scan" if "num_carry" in options:
            return _unrolled(equation, operands, arithmetic)
        case "cond":
            branches = [_run(each, operands[1:], arithmetic) for each in options["branches"]]
            return [entrywise(rules["select_n"], first, *x) for x in zip(*branches, strict=True)]
    numbers = [_numbers(equation, place, each, arithmetic) for place, each in enumerate(operands)]
    return [_objects(each, arithmetic) for each in _bind(equation, numbers)]


def _bind(equation: Any, numbers: Sequence[Any]) -> list[Any]:
    primitive = equation.primitive
    result = primitive.bind(*numbers, **primitive.get_bind_params(equation.params))
    return list(result) if primitive.multiple_results else [result]


def _numbers(equation: Any, place: int, operand: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
    """An operand that must be known, such as an index."""
    numbers = entrywise(arithmetic.as_number, operand)
    if any(number is None for number in numbers.flat):
        raise UnsupportedOperation(equation.primitive.name)
    return numbers.astype(equation.invars[place].aval.dtype)


def _moved(equation: Any, operands: list[np.ndarray], arithmetic: Arithmetic) -> list[Any]:
    """JAX moves the entries' serial numbers, and so shows where each belongs."""
    holders = range(len(operands))[_MOVES[equation.primitive.name]]
    entries: list[Any] = [arithmetic.of_number(np.nan)]  # for what lies out of bounds
    given = []
    for place, operand in enumerate(operands):
        if place in holders:
            given.append(len(entries) + np.arange(operand.size, dtype=float).reshape(operand.shape))
            entries += list(operand.flat)
        else:
            given.append(_numbers(equation, place, operand, arithmetic))
    moved = (np.nan_to_num(serial).astype(int) for serial in _bind(equation, given))
    return [entrywise(entries.__getitem__, serial) for serial in moved]


def _reduced(rule: Callable[..., Any], array: np.ndarray, axes: Any, empty: Any) -> np.ndarray:
    gathered = np.moveaxis(array, axes, range(-len(axes), 0))
    result = np.empty(gathered.shape[: array.ndim - len(axes)], dtype=object)
    for index in np.ndindex(result.shape):
        entries = list(gathered[(*index, ...)].flat)
        result[index] = functools.reduce(rule, entries) if entries else empty
    return result


def _product(left: np.ndarray, right: np.ndarray, dimensions: Any) -> Any:
    (left_summed, right_summed), (left_batch, right_batch) = dimensions
    a = list(string.ascii_lowercase[: left.ndim])
    b = list(string.ascii_uppercase[: right.ndim])
    for i, j in zip((*left_summed, *left_batch), (*right_summed, *right_batch), strict=True):
        b[j] = a[i]
    kept = [a[i] for i in left_batch] + [x for x in a + b if (x in a) != (x in b)]
    return np.einsum(f"{''.join(a)},{''.join(b)}->{''.join(kept)}", left, right)


def _unrolled(equation: Any, operands: list[np.ndarray], arithmetic: Arithmetic) -> list[Any]:
    """A loop of known length."""
    options = equation.params
    fixed, carried = options["num_consts"], options["num_carry"]
    carry, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    stacked = [np.empty(atom.aval.shape, dtype=object) for atom in equation.outvars[carried:]]
    for step in range(options["length"])[:: -1 if options["reverse"] else 1]:
        inputs = [*operands[:fixed], *carry, *(each[step, ...] for each in rows)]
        results = _run(options["jaxpr"], inputs, arithmetic)
        carry = results[:carried]
        for whole, row in zip(stacked, results[carried:], strict=True):
            whole[step, ...] = row
    return [*carry, *stacked]


def _scatter_added(equation: Any, operands: list[np.ndarray], arithmetic: Arithmetic) -> Any:
    total, indices, updates = operands
    where, zeros = _numbers(equation, 1, indices, arithmetic), np.zeros(total.shape)
    for unit, update in zip(np.eye(updates.size), updates.flat, strict=True):
        (lands,) = _bind(equation, [zeros, where, unit.reshape(updates.shape)])
        total = total + entrywise(arithmetic.rules["mul"], _objects(lands, arithmetic), update)
    return total
