"""Finding where a model's flows jump with the state, as at `y.I > p.limit` or `jnp.floor(y.I)`."""

import warnings
from typing import Any

import equinox as eqx

from tbjax.core.equations.gaps import may_jump
from tbjax.errors import TbjaxWarning
from tbjax.solvers.jumps.guards import Guards, has_other_guards
from tbjax.xla.jaxprs import Operation, Program

_KINKS = {"max", "min", "abs", "clamp", "reduce_max", "reduce_min"}
_KINKS |= {"custom_jvp_call", "cond", "scan", "while"}  # which may hold one

FIXED_STEPS = (
    "A flow switches with the state, and fixed steps do not locate that: wherever the threshold is "
    "crossed, gradients miss the shift in its time. Leave out `step` and the solver 'fixed' or, in "
    "a delay model, smooth the switch with jax.nn.sigmoid."
)
HIDDEN = (
    "A flow switches with the state inside jax.lax.cond, a loop or a ranking, where no solver can "
    "locate that: wherever it does switch, gradients miss the shift in its time. Write the switch "
    "with jnp.where, outside any loop."
)


def state_switches(program: Program, guards: Guards) -> tuple[int, ...]:
    """The operations at which the flows may jump as the state crosses a threshold."""
    jumps = (index for index in program.on_the_state() if may_jump(program.operations[index]))
    return tuple(index for index in jumps if index not in guards.smooth)


def _hides_a_jump(operation: Operation) -> bool:
    if operation.name in ("cond", "scan", "jit"):
        return any(may_jump(inner) or _hides_a_jump(inner) for inner in operation.body)
    return operation.name == "top_k" or (
        operation.name == "sort" and len(operation.equation.outvars) > 1
    )


def has_hidden_switches(program: Program, among: list[int] | None = None) -> bool:
    """Whether it may jump in a place that no solver can watch: `among` some of its operations, by
    default those on the state."""
    indices = program.on_the_state() if among is None else among
    return any(_hides_a_jump(program.operations[index]) for index in indices)


def may_have_kinks(program: Program) -> bool:
    """Whether a flow or an event may bend sharply with the state, as at a clamp."""
    on_state = [each for each in program.operations if program.is_on_state(each)]
    is_sharp = any(may_jump(each) or each.name in _KINKS for each in on_state)
    return is_sharp or has_other_guards(program)


@eqx.filter_custom_jvp
def warning_if_differentiated(tree: Any, *, text: str) -> Any:
    """The identity, for what enters a solver that steps over switches on the state."""
    return tree


@warning_if_differentiated.def_jvp
def _warn(primals: Any, tangents: Any, *, text: str) -> Any:
    warnings.warn(text, TbjaxWarning, stacklevel=2)
    return primals[0], tangents[0]
