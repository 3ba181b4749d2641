"""Evaluating a function of a state with all its switches held open.

A term that is off at one date, state or set of values may be on at another. Holding every switch
open shows all the terms at once. The numbers that result mean nothing; how they respond to the
state does. Like `jaxprs`, this uses only what JAX's guide to writing interpreters describes.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

_OFF = 1e-10  # a factor below this is switched off
_AJAR = 0.3  # stands in for such a factor
_STEEP = 3.0  # beyond this argument, an exponential or a sigmoid is kept from saturating

_ARITHMETIC = {"add", "add_any", "sub", "neg", "mul", "div", "integer_pow", "square", "reduce_sum"}
_ARITHMETIC |= {"dot_general", "cumsum", "broadcast_in_dim", "reshape", "squeeze", "transpose"}
_ARITHMETIC |= {"slice", "split", "concatenate", "stack", "unstack", "pad", "rev", "copy"}
_ARITHMETIC |= {"convert_element_type", "select_n", "gather", "dynamic_slice"}
_COMPARISONS = {"lt", "le", "gt", "ge", "eq", "ne"}
_SATURATING = {"exp", "logistic", "tanh", "erf"}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}  # and where each keeps its body


class Opened(NamedTuple):
    value: Any
    reads: frozenset[int] = frozenset()  # the positions of the inputs that it depends on
    bends: frozenset[int] = frozenset()  # those that meet the state in more than arithmetic
    guarded: Any = False  # whether it comes from comparing something empty, and so stays as it is


def ajar(value: Any) -> Any:
    """A factor moved away from 0 and 1, either of which can hide a term."""
    off = (jnp.abs(value) < _OFF) | ~jnp.isfinite(value)
    return jnp.where(off, _AJAR, jnp.where(value == 1, 1 - _AJAR, value))


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _blend(branches: Sequence[Any]) -> Any:
    """Some of each branch. The weights differ so that opposite branches do not cancel."""
    finite = [jnp.where(jnp.isfinite(branch), branch, 0.0) for branch in branches]
    return sum(branch / (2 + position) for position, branch in enumerate(finite))


def _gentle(argument: Any) -> Any:
    excess = jnp.maximum(jnp.abs(argument) - _STEEP, 0.0)
    beyond = jnp.sign(argument) * (_STEEP + jnp.log1p(jnp.log1p(excess)))
    return jnp.where(excess > 0, beyond, argument)


def _union(sets: Any) -> frozenset[int]:
    return frozenset().union(*sets)


class _Interpreter(NamedTuple):
    state: frozenset[int]
    keep_guards: Any

    def is_state(self, operand: Opened) -> bool:
        return bool(operand.reads & self.state)

    def as_factor(self, operand: Opened) -> Opened:
        """What depends on time and parameters alone is opened where it meets the state."""
        if self.is_state(operand) or not operand.reads or not _is_float(operand.value):
            return operand
        return operand._replace(value=ajar(operand.value))

    def run(self, closed: Any, inputs: Sequence[Opened]) -> list[Opened]:
        jaxpr = closed.jaxpr
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        known.update(zip(jaxpr.constvars, map(Opened, closed.consts), strict=True))

        def read(atom: Any) -> Opened:
            return Opened(atom.val) if hasattr(atom, "val") else known[atom]

        for equation in jaxpr.eqns:
            results = self.apply(equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def apply(self, equation: Any, operands: list[Opened]) -> list[Opened]:
        name = equation.primitive.name
        reads = _union(operand.reads for operand in operands)
        if not reads & self.state:
            values = _bind(equation, [operand.value for operand in operands])
            return [Opened(value, reads) for value in values]
        if name in _CALLS:
            return self.run(equation.params[_CALLS[name]], operands)
        if name == "cond":
            index, *rest = operands
            branches = [self.run(branch, rest) for branch in equation.params["branches"]]
            return [self.choose(index, results) for results in zip(*branches, strict=True)]
        if name == "select_n":
            return [self.choose(operands[0], operands[1:])]
        operands = [self.as_factor(operand) for operand in operands]
        bends = _union(operand.bends for operand in operands) if name in _ARITHMETIC else reads
        guarded = self.guarded(name, operands)
        values = _opened(equation, [operand.value for operand in operands], guarded)
        return [Opened(v, reads, bends, False if _is_float(v) else guarded) for v in values]

    def guarded(self, name: str, operands: list[Opened]) -> Any:
        guarded = jnp.asarray(False)
        for operand in operands:
            guarded |= operand.guarded
            if name in _COMPARISONS and self.is_state(operand):
                guarded |= self.keep_guards & jnp.all(operand.value == 0)
        return guarded

    def choose(self, which: Opened, branches: Sequence[Opened]) -> Opened:
        values = [self.as_factor(branch).value for branch in branches]
        value = jax.lax.select_n(which.value, *values)
        if which.reads and _is_float(value):
            value = jnp.where(which.guarded, value, _blend(values))
        parts = [which, *branches]
        return Opened(value, _union(p.reads for p in parts), _union(p.bends for p in parts))


def _bind(equation: Any, values: list[Any]) -> list[Any]:
    primitive = equation.primitive
    result = primitive.bind(*values, **primitive.get_bind_params(equation.params))
    return list(result) if primitive.multiple_results else [result]


def _opened(equation: Any, values: list[Any], guarded: Any) -> list[Any]:
    """The results of one operation on the state."""
    name = equation.primitive.name
    results = _bind(equation, [_gentle(values[0])] if name in _SATURATING else values)
    if name == "convert_element_type" and _is_float(results[0]) and not _is_float(values[0]):
        return [jnp.where(guarded, results[0], _AJAR)]
    if name in ("max", "min") and _is_float(results[0]):
        # A closed hinge, as in max(I - threshold, 0), gives more the nearer it is to opening.
        gap = jnp.abs(values[0] - values[1])
        closed = (results[0] == 0) & (values[0] + values[1] < 0)
        return [jnp.where(closed, 1 / (1 + gap), results[0])]
    return results


def with_open_switches(
    function: Callable[..., list[Any]],
    inputs: Sequence[Any],
    state: Collection[int],
    keep_guards: Any,
) -> list[Opened]:
    """The results of `function(*inputs)`, where `state` holds the positions of the state.

    With `keep_guards`, a comparison of something that is empty is left to act, as in
    `jnp.where(S > 0, doses, 0)`.
    """
    interpreter = _Interpreter(frozenset(state), keep_guards)
    opened = [Opened(value, frozenset({position})) for position, value in enumerate(inputs)]
    results = interpreter.run(jax.make_jaxpr(function)(*inputs), opened)
    return [interpreter.as_factor(result) for result in results]
