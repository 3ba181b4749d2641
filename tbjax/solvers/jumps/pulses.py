"""Finding the smooth pulses and brief transitions of a function of time.

Error control cannot see what falls between a step's stages, so solvers land on these too. There
are two ways to find them, and each covers gaps of the other:

- A pulse or a sigmoid is a curve of `a·t + b`, centred where that is zero; a repeating one is a
  curve of its sine or cosine. Those dates are exact, and may hang on traced values.
- Every factor that depends on time and on known values alone is searched on a fine grid.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.errors import TbjaxWarning
from tbjax.solvers.jumps.time_switches import SEARCH_POINTS, reads_traced, tabulated, zero_crossing
from tbjax.xla.jaxprs import Depends, Operation, Program
from tbjax.xla.tracing import is_traced, now

_SIGMOIDS = {"logistic", "tanh", "erf", "erfc", "atan"}
_POWERS = {"integer_pow", "square", "pow", "sqrt", "rsqrt"}
_GROWTH = {"exp", "exp2", "expm1"}  # which by itself has no feature
# These can make a narrow feature of a slowly changing input. The last hides any function.
_CURVES = {*_SIGMOIDS, *_POWERS, *_GROWTH, "cosh", "log", "log1p", "custom_jvp_call"}
_WAVES = {"sin", "cos"}
_TRENDS = {*_GROWTH, "add", "sub", "mul", "neg"}  # of one input, these neither peak nor level off

_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "neg", "dot_general", "reduce_sum"}
_ARITHMETIC |= {"broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate", "transpose"}
_ARITHMETIC |= {"convert_element_type", "copy"}

_STILL = 1e-8  # a change this far below a factor's steepest is none
_PIECES = 12  # into which each brief change is cut
_MOST_CHANGES = 512  # beyond these, landing on the peaks has to do
_MOST_HALF_WAVES = 4096


class Centre(NamedTuple):
    """Where one input of an operation, linear in time, marks a pulse."""

    operation: int
    slot: int
    half_waves: int = 0  # for a sine or a cosine, how many extremes the run can hold


def _bends(operation: Operation, program: Program, slots: set[int]) -> bool:
    """Whether the operation is a curve of any of `slots`."""
    if operation.name == "div":
        return operation.inputs[1] in slots
    if operation.name == "mul":
        of_time_alone = program.depends[operation.outputs[0]] != Depends.STATE
        return of_time_alone and slots.issuperset(operation.inputs)
    return operation.name in _CURVES and not slots.isdisjoint(operation.inputs)


def _is_sharpened(program: Program, index: int) -> bool:
    """Whether a curve is later taken of an operation's result."""
    slots = set(program.operations[index].outputs)
    for operation in program.operations[index + 1 :]:
        if _bends(operation, program, slots):
            return True
        if not slots.isdisjoint(operation.inputs):
            slots.update(operation.outputs)
    return False


def _is_plain_growth(program: Program, index: int) -> bool:
    return program.operations[index].name in _GROWTH and not _is_sharpened(program, index)


def _half_waves(program: Program, slot: int, inputs: Sequence[Any], t0: Any, t1: Any) -> int | None:
    """How many extremes a wave of the phase `slot` can have; None if its period is traced."""
    if is_traced((t0, t1)) or reads_traced(program, program.slope_factors(slot), inputs):
        return None
    known = [np.ones(jnp.shape(x)) if is_traced(x) else x for x in inputs[1:]]
    first, last = now(lambda: [program.evaluate([slot], [t, *known])[0] for t in (t0, t1)])
    turned = float(np.max(np.abs(np.asarray(last) - np.asarray(first))))
    return math.floor(turned / math.pi) + 1 if turned < math.pi * _MOST_HALF_WAVES else None


def _centres(program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str) -> list[Centre]:
    linear = {slot for slot, depends in enumerate(program.depends) if depends == Depends.LINEARLY}
    found: dict[tuple[int, str], Centre] = {}
    for index in program.ancestry(program.outputs)[0]:
        operation = program.operations[index]
        slots = [slot for slot in operation.inputs if slot in linear]
        if not slots:
            continue
        if operation.name in _WAVES:
            is_searched = not (is_traced((t0, t1)) or reads_traced(program, slots, inputs))
            if is_searched or not _is_sharpened(program, index):
                continue
            if count := _half_waves(program, slots[0], inputs, t0, t1):
                found[slots[0], operation.name] = Centre(index, slots[0], count)
            else:
                warnings.warn(
                    f"{what} may repeat a brief pulse at times that cannot be found while its "
                    "period or the times are traced or estimated. If so, save times near each one.",
                    TbjaxWarning,
                    stacklevel=2,
                )
        elif _bends(operation, program, linear) and not _is_plain_growth(program, index):
            found |= {(slot, "zero"): Centre(index, slot) for slot in slots}
    return list(found.values())


def centre_times(program: Program, centre: Centre, inputs: Sequence[Any], t0: Any, t1: Any) -> Any:
    """The solution does not depend on where a solver lands, so these have no derivative."""
    inputs, t0, t1 = jax.lax.stop_gradient((list(inputs), t0, t1))
    first, last = (
        jnp.ravel(program.evaluate([centre.slot], [t, *inputs[1:]])[0]) for t in (t0, t1)
    )
    if not centre.half_waves:
        return zero_crossing(first, last, t0, t1)
    offset = math.pi / 2 if program.operations[centre.operation].name == "sin" else 0.0
    lowest = jnp.ceil((jnp.minimum(first, last) - offset) / math.pi)
    extremes = offset + math.pi * (lowest[None, :] + np.arange(centre.half_waves)[:, None])
    return jnp.ravel(zero_crossing(first[None, :] - extremes, last[None, :] - extremes, t0, t1))


def _known_factors(program: Program, inputs: Sequence[Any]) -> list[int]:
    """The slots through which time and known values reach the state, a traced value or a result.
    Plain trends, such as a discount factor, are left out."""
    unknown = {slot for slot, value in enumerate(inputs) if slot > 0 and is_traced(value)}
    unknown |= {slot for slot, depends in enumerate(program.depends) if depends == Depends.STATE}
    trends = {slot for slot, depends in enumerate(program.depends) if depends == Depends.LINEARLY}
    handed_on = set(program.outputs)
    for index in program.ancestry(program.outputs)[0]:
        operation = program.operations[index]
        if not unknown.isdisjoint(operation.inputs):
            unknown.update(operation.outputs)
            handed_on.update(operation.inputs)
        timed = [slot for slot in operation.inputs if program.depends[slot]]
        if operation.name in _TRENDS and len(timed) == 1 and timed[0] in trends:
            trends.update(operation.outputs)
    timed_alone = (slot for slot in handed_on - unknown if program.depends[slot] == Depends.TIME)
    return sorted(slot for slot in timed_alone if slot not in trends)


def _peaks(column: np.ndarray, grid: np.ndarray) -> np.ndarray:
    change = np.diff(column)
    moving = np.flatnonzero(np.abs(change) > 1e-9 * np.abs(column).max())
    turns = np.flatnonzero(np.diff(np.sign(change[moving])))
    return grid[(moving[turns] + 1 + moving[turns + 1]) // 2]


def _brief_changes(column: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Times across each smooth change of a factor that is mostly level. With these, a derivative
    is right even in a pulse's strength where that is zero, and error control sees nothing."""
    change = np.abs(np.diff(column))
    moving = change > max(_STILL * change.max(), 1e-14 * np.abs(column).max())
    edges = np.flatnonzero(np.diff(moving, prepend=False, append=False))
    first, last = edges[::2], edges[1::2]
    if moving.mean() > 0.5 or len(first) > _MOST_CHANGES:
        return np.empty(0)
    # A jump or a straight line has its own breaks.
    curved = [
        b - a > 2 and np.ptp(change[a + 1 : b - 1]) > 0.5 * change[a + 1 : b - 1].max()
        for a, b in zip(first, last, strict=True)
    ]
    return np.linspace(grid[first], grid[last], _PIECES + 1)[:, np.array(curved, bool)].ravel()


def _search(program: Program, inputs: Sequence[Any], t0: Any, t1: Any) -> list[np.ndarray]:
    if is_traced((t0, t1)) or not (slots := _known_factors(program, inputs)):
        return []
    grid = np.linspace(t0, t1, SEARCH_POINTS)
    found = []
    for values in tabulated(program, slots, inputs, grid):
        for column in np.nan_to_num(values.T, nan=0.0, posinf=0.0, neginf=0.0):
            found += [_peaks(column, grid), _brief_changes(column, grid)]
    return found


def is_mass_action(program: Program) -> bool:
    """Whether it is plain arithmetic on the state, with at most a steady trend in time."""
    for index in program.ancestry(program.outputs)[0]:
        operation = program.operations[index]
        depends = max(program.depends[slot] for slot in operation.outputs)
        if depends == Depends.STATE:
            is_plain = operation.name in _ARITHMETIC | {"integer_pow", "square"}
        elif depends == Depends.TIME:
            timed = [program.depends[slot] for slot in operation.inputs if program.depends[slot]]
            is_growth = timed == [Depends.LINEARLY] and _is_plain_growth(program, index)
            is_plain = is_growth or (operation.name in _ARITHMETIC - {"div"} and len(timed) == 1)
        else:
            is_plain = True
        if not is_plain:
            return False
    return True


def find_pulses(
    program: Program, inputs: Sequence[Any], t0: Any, t1: Any, what: str
) -> tuple[list[Any], list[Centre]]:
    """The times that are known now, and the centres whose times hang on traced values."""
    centres = _centres(program, inputs, t0, t1, what)
    moving = [
        centre
        for centre in centres
        if is_traced((t0, t1)) or reads_traced(program, [centre.slot], inputs)
    ]

    def known() -> list[Any]:
        plain = [None if is_traced(value) else value for value in inputs]
        exact = [centre_times(program, c, plain, t0, t1) for c in centres if c not in moving]
        return exact + _search(program, inputs, t0, t1)

    return now(known), moving
