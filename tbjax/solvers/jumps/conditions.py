"""Checks of the conditions of triggered events, before a solve."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp

from tbjax.core.equations.dynamics import CONDITIONS, Dynamics
from tbjax.errors import InputError, TbjaxWarning
from tbjax.solvers.jumps.state_switches import has_hidden_switches
from tbjax.solvers.steppers.triggers import just_before
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced, now


def require_locatable(dynamics: Dynamics) -> None:
    """Refuse a condition whose turning the solvers of differential equations could miss."""
    program = dynamics.traced(CONDITIONS).program
    for name, output in zip(dynamics.system.triggers, program.outputs, strict=True):
        needed = program.ancestry([output])[0]
        operations = [program.operations[index] for index in needed]
        if any(
            op.name == "eq" and op.takes_floats and program.is_on_state(op) for op in operations
        ):
            raise InputError(
                f"The condition of event {name!r} tests the state with ==, which a level that "
                "flows meets only for an instant. Compare it with < or >."
            )
        is_compared = any((CONDITIONS, index) in dynamics.switches for index in needed)
        if not is_compared or has_hidden_switches(program, needed):
            raise InputError(
                f"The condition of event {name!r} must compare the state or the time with < or >, "
                "outside jax.lax.cond, a loop or a ranking, or no solver can locate it."
            )


@nestable_jit
def _held_at_start(dynamics: Dynamics, t0: Any) -> dict[str, jax.Array]:
    """For each triggered event, whether it starts with its condition true and people to move."""
    system, y0 = dynamics.system, dynamics.initial_state(t0)
    people = system.rates_and_transfers(t0, y0, dynamics.parameters(t0))
    held = zip(system.triggers, dynamics.conditions(just_before(dynamics, t0), y0), strict=True)
    return {name: jnp.any(is_true & (people[name] != 0)) for name, is_true in held}


def warn_of_early_triggers(dynamics: Dynamics, t0: Any) -> None:
    """Warn of an event that would move people at the start, had its condition not held already."""
    if not dynamics.system.triggers or is_traced((dynamics, t0)):
        return
    for name, is_missed in now(lambda: jax.device_get(_held_at_start(dynamics, t0))).items():
        if is_missed:
            warnings.warn(
                f"The condition of event {name!r} holds at the start, so the event waits until it "
                "has been false and becomes true. To have it happen at the start too, add "
                f"`& (t > {float(t0):.15g})` to the condition.",
                TbjaxWarning,
                stacklevel=4,
            )
