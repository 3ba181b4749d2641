"""Finding the times at which a plain function of time switches.

A solver that does not land on a jump can step over a short intervention, and its gradient with
respect to the jump's date is zero. So `jnp.where(t > start, ...)` is read out of the function's
own operations. A comparison that is linear in t gives its date exactly and differentiably; any
other switch, and the peak of a smooth pulse, is searched for on a fine grid.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.errors import InputError
from tbjax.xla.jaxprs import Depends, Program
from tbjax.xla.tracing import is_traced, now

_JUMPS = {"lt", "le", "gt", "ge", "sign", "searchsorted"}
_BENDS = {"max", "min", "abs"}
_ROUNDINGS = {"floor", "ceil", "round"}
# These make no peak where one input alone changes with time.
_MONOTONE = {"exp", "logistic", "tanh", "add", "sub", "mul", "neg"}
_SEARCH_POINTS = 2**16


def _linear_switches(program: Program) -> list[int]:
    return [
        index
        for index, operation in enumerate(program.operations)
        if operation.name in _JUMPS | _BENDS
        and max(program.depends[slot] for slot in operation.inputs) == Depends.LINEARLY
    ]


def _reads_traced(program: Program, slots: Sequence[int], inputs: Sequence[Any]) -> bool:
    return is_traced([inputs[slot] for slot in program.ancestry(slots)[1] if slot > 0])


def switch_times(program: Program, index: int, inputs: Sequence[Any], t0: Any, t1: Any) -> Any:
    """When the linear switch `index` flips."""
    operation = program.operations[index]

    def gap(t: Any) -> jax.Array:
        first, *rest = program.evaluate(operation.inputs, [t, *inputs[1:]])
        if operation.name == "searchsorted":
            return jnp.subtract.outer(jnp.ravel(first), jnp.ravel(rest[0])).ravel()
        return jnp.ravel(first - rest[0] if rest else first)

    before, after = gap(t0), gap(t1)
    flips = jnp.isfinite(before - after) & (before != after)
    before, change = jnp.where(flips, before, 0.0), jnp.where(flips, before - after, 1.0)
    return t0 + (t1 - t0) * before / change


def _searched_slots(program: Program) -> tuple[list[int], list[int], list[int]]:
    """Slots that are piecewise constant, that wrap around, and that hand time on to the state."""
    linear = _linear_switches(program)
    steps, wraps, smooth, monotone = [], [], list(program.outputs), set()
    for index, operation in enumerate(program.operations):
        if not operation.outputs or index in linear:
            continue
        depends = program.depends[operation.outputs[0]]
        if depends == Depends.STATE:
            smooth += operation.inputs
        elif depends == Depends.TIME and operation.takes_floats:
            if operation.name in _JUMPS | _ROUNDINGS or operation.converts_to_integer:
                steps.append(operation.outputs[0])
            elif operation.name == "rem":
                wraps.append(index)
            elif operation.name in _MONOTONE:
                timed, *more = (s for s in operation.inputs if program.depends[s])
                if not more and (timed in monotone or program.depends[timed] == Depends.LINEARLY):
                    monotone.add(operation.outputs[0])
    return (
        steps,
        wraps,
        sorted({s for s in smooth if program.depends[s] == Depends.TIME} - monotone),
    )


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


def _search_peaks(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    peaks = [np.empty(0)]
    for column in values.T[np.isfinite(values).all(axis=0)]:
        change = np.diff(column)
        moving = np.flatnonzero(np.abs(change) > 1e-9 * np.abs(column).max())
        turns = np.flatnonzero(np.diff(np.sign(change[moving])))
        peaks.append(grid[(moving[turns] + 1 + moving[turns + 1]) // 2])
    return np.concatenate(peaks)


def _search(program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str) -> list[Any]:
    steps, wraps, smooth = _searched_slots(program)
    wrapped = [slot for index in wraps for slot in program.operations[index].inputs]
    unknown_span = is_traced((t0, t1))
    if steps + wrapped and (unknown_span or _reads_traced(program, steps + wrapped, inputs)):
        raise InputError(
            f"{what} switches at times that cannot be found while its inputs are traced or "
            "estimated. Compare t itself with a date, as in jnp.where(t >= start, ...), or use "
            "tb.Steps or tb.Linear; and give `times` as a NumPy array."
        )
    smooth = [slot for slot in smooth if not _reads_traced(program, [slot], inputs)]
    if unknown_span or not steps + wrapped + smooth:
        return []
    grid = np.linspace(t0, t1, _SEARCH_POINTS)

    def table(slots: list[int], times: np.ndarray) -> list[np.ndarray]:
        columns = jax.vmap(lambda t: program.evaluate(slots, [t, *inputs[1:]]))(times)
        return [np.asarray(column, dtype=float).reshape(len(times), -1) for column in columns]

    def signature(times: np.ndarray) -> np.ndarray:
        pairs = table(wrapped, times)
        laps = [np.trunc(a / b) for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
        return np.nan_to_num(np.hstack(table(steps, times) + laps))

    found = [_search_jumps(signature, grid)] if steps + wrapped else []
    return found + [_search_peaks(values, grid) for values in table(smooth, grid)]


def find_switches(
    program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str
) -> tuple[list[Any], tuple[int, ...]]:
    """The switch times that are known now, and the operations whose times hang on traced values."""
    live = set(program.ancestry(program.outputs)[0])
    linear = [index for index in _linear_switches(program) if index in live]
    moving = tuple(
        index
        for index in linear
        if is_traced((t0, t1)) or _reads_traced(program, program.operations[index].inputs, inputs)
    )

    def known() -> list[Any]:
        exact = [switch_times(program, i, inputs, t0, t1) for i in linear if i not in moving]
        return exact + _search(program, inputs, t0, t1, what)

    return now(known), moving
