"""Finding the times at which a plain function of time switches.

A solver that does not land on a jump can step over a short intervention, and its gradient with
respect to the jump's date is zero. So `jnp.where(t > start, ...)` is read out of the function's
own operations. A comparison that is linear in t gives its date exactly and differentiably; any
other switch is searched for on a fine grid.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.errors import InputError, TbjaxWarning
from tbjax.xla.jaxprs import Depends, Program
from tbjax.xla.tracing import is_traced, now

_JUMPS = {"lt", "le", "gt", "ge", "sign", "searchsorted"}
_BENDS = {"max", "min", "abs"}
_ROUNDINGS = {"floor", "ceil", "round"}
_SMOOTH = {"add", "sub", "mul", "div", "neg", "rem", "abs", "sin", "cos", "select_n"}
_SMOOTH |= {"broadcast_in_dim", "reshape", "convert_element_type"}
SEARCH_POINTS = 2**16


def _linear_switches(program: Program) -> list[int]:
    return [
        index
        for index, operation in enumerate(program.operations)
        if operation.name in _JUMPS | _BENDS
        and max(program.depends[slot] for slot in operation.inputs) == Depends.LINEARLY
    ]


def reads_traced(program: Program, slots: Sequence[int], inputs: Sequence[Any]) -> bool:
    return is_traced([inputs[slot] for slot in program.ancestry(slots)[1] if slot > 0])


def switch_times(program: Program, index: int, inputs: Sequence[Any], t0: Any, t1: Any) -> Any:
    """When the linear switch `index` flips."""
    operation = program.operations[index]

    def gap(t: Any) -> jax.Array:
        first, *rest = program.evaluate(operation.inputs, [t, *inputs[1:]])
        if operation.name == "searchsorted":
            return jnp.subtract.outer(jnp.ravel(first), jnp.ravel(rest[0])).ravel()
        return jnp.ravel(first - rest[0] if rest else first)

    return zero_crossing(gap(t0), gap(t1), t0, t1)


def zero_crossing(before: Any, after: Any, t0: Any, t1: Any) -> jax.Array:
    """When the line from `before` at `t0` to `after` at `t1` is zero; `t0` if it is level."""
    flips = jnp.isfinite(before - after) & (before != after)
    before, change = jnp.where(flips, before, 0.0), jnp.where(flips, before - after, 1.0)
    return t0 + (t1 - t0) * before / change


def tabulated(
    program: Program, slots: list[int], inputs: Sequence[Any], times: np.ndarray
) -> list[np.ndarray]:
    """Each slot's values, with a row for each time."""
    columns = jax.vmap(lambda t: program.evaluate(slots, [t, *inputs[1:]]))(times)
    return [np.asarray(column, dtype=float).reshape(len(times), -1) for column in columns]


def _searched_slots(program: Program) -> tuple[list[int], list[int]]:
    """The slots that are piecewise constant, and the operands of each remainder."""
    linear = _linear_switches(program)
    steps: list[int] = []
    wrapped: list[int] = []
    for index, operation in enumerate(program.operations):
        if not operation.outputs or index in linear:
            continue
        if program.depends[operation.outputs[0]] == Depends.TIME and operation.takes_floats:
            if operation.name in _JUMPS | _ROUNDINGS or operation.converts_to_integer:
                steps.append(operation.outputs[0])
            elif operation.name == "rem":
                wrapped += operation.inputs
    return steps, wrapped


def _search_jumps(signature: Any, grid: np.ndarray) -> np.ndarray:
    seen = signature(grid)
    cells = np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1))
    if cells.size == 0:
        return np.empty(0)
    low, high = grid[cells], grid[cells + 1]
    for _ in range(44):
        middle = (low + high) / 2
        same = (signature(middle) == seen[cells]).all(axis=1)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _search(program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str) -> list[Any]:
    steps, wrapped = _searched_slots(program)
    if not steps + wrapped:
        return []
    if is_traced((t0, t1)) or reads_traced(program, steps + wrapped, inputs):
        raise InputError(
            f"{what} switches at times that cannot be found while its inputs are traced or "
            "estimated. Compare t itself with a date, as in jnp.where(t >= start, ...), or use "
            "tb.Steps or tb.Linear; and give `times` as a NumPy array."
        )

    def signature(times: np.ndarray) -> np.ndarray:
        pairs = tabulated(program, wrapped, inputs, times)
        laps = [np.trunc(a / b) for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
        return np.nan_to_num(np.hstack(tabulated(program, steps, inputs, times) + laps))

    return [_search_jumps(signature, np.linspace(t0, t1, SEARCH_POINTS))]


def _warn_of_instants(program: Program, what: str) -> None:
    """`t == 20` holds for no length of time, unlike `jnp.floor(t) == 20`."""
    flowing = {0}  # the slots that change smoothly with time alone
    for index in program.ancestry(program.outputs)[0]:
        operation = program.operations[index]
        if flowing.isdisjoint(operation.inputs) or not operation.outputs:
            continue
        others = [program.literals.get(slot, 0.0) for slot in operation.inputs]
        if operation.name == "eq" and all(np.isfinite(other).all() for other in others):
            warnings.warn(
                f"{what} compares the time with ==, which holds for an instant and so never "
                "moves anyone. To move people at a date, use tb.Event; for a period, compare t "
                "with its two ends.",
                TbjaxWarning,
                stacklevel=2,
            )
            return
        is_timed = program.depends[operation.outputs[0]] != Depends.STATE
        if is_timed and operation.name in _SMOOTH and not operation.converts_to_integer:
            flowing.update(operation.outputs)


def find_switches(
    program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str
) -> tuple[list[Any], tuple[int, ...]]:
    """The switch times that are known now, and the operations whose times hang on traced values."""
    _warn_of_instants(program, what)
    live = set(program.ancestry(program.outputs)[0])
    linear = [index for index in _linear_switches(program) if index in live]
    moving = tuple(
        index
        for index in linear
        if is_traced((t0, t1)) or reads_traced(program, program.operations[index].inputs, inputs)
    )

    def known() -> list[Any]:
        exact = [switch_times(program, i, inputs, t0, t1) for i in linear if i not in moving]
        return exact + _search(program, inputs, t0, t1, what)

    return now(known), moving
