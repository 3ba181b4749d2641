"""Finding the comparisons of the state in a model's flows, such as `y.I > p.limit`."""

import warnings
from typing import Any

import equinox as eqx

from tbjax.errors import TbjaxWarning
from tbjax.xla.jaxprs import Depends, Operation, Program

_COMPARISONS = {"lt", "le", "gt", "ge", "sign"}
_PASSING_ON = {"select_n", "broadcast_in_dim", "reshape", "convert_element_type", "copy"}
_SINGULAR = {"log", "sqrt", "rsqrt", "pow"}  # at zero


def _guards(program: Program, comparison: Operation) -> bool:
    """Whether it only keeps a division or a logarithm from an empty population, as in
    `jnp.where(n > 0, y.I / n, 0)`."""
    varying = [slot for slot in comparison.inputs if slot not in program.literals]
    fixed = [program.literals[slot] for slot in comparison.inputs if slot in program.literals]
    if len(varying) != 1 or len(fixed) != 1 or not 0 <= fixed[0] <= 1e-6:
        return False
    same = set(varying)
    for name, _, used, made in program.operations:
        if name in _PASSING_ON and not same.isdisjoint(used):
            same.update(made)
        elif (name == "div" and used[1] in same) or (name in _SINGULAR and used[0] in same):
            return True
    return False


def state_switches(program: Program) -> tuple[int, ...]:
    """The operations at which the flows may jump as the state crosses a threshold."""
    return tuple(
        index
        for index in program.ancestry(program.outputs)[0]
        if (operation := program.operations[index]).name in _COMPARISONS
        and program.depends[operation.outputs[0]] == Depends.STATE
        and operation.takes_floats
        and not _guards(program, operation)
    )


@eqx.filter_custom_jvp
def warning_if_differentiated(tree: Any) -> Any:
    """The identity, for what enters a solver that steps over switches on the state."""
    return tree


@warning_if_differentiated.def_jvp
def _warn(primals: Any, tangents: Any) -> Any:
    warnings.warn(
        "A flow switches with the state, and fixed steps do not locate that: wherever the "
        "threshold is crossed, gradients miss the shift in its time. Leave out `step` and the "
        "solver 'fixed' or, in a delay model, smooth the switch with jax.nn.sigmoid.",
        TbjaxWarning,
        stacklevel=2,
    )
    return primals[0], tangents[0]
