"""Refusing values that make no sense as people, where no bound was declared to catch them."""

from typing import Any

import jax
import numpy as np

from tbjax.core.equations.dynamics import Dynamics, TracedFunction
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced, now


def check_values(model: Model, dynamics: Dynamics, t0: Any, t1: Any = None) -> None:
    """Refuse a negative number of people, a rate that runs a flow backwards, and a function of
    time that leaves its bounds between `t0` and `t1`. TracedFunction values pass."""
    if not is_traced((dynamics, t0, t1)):
        now(lambda: _check(model, dynamics, np.linspace(t0, t0 if t1 is None else t1, 257)))


@nestable_jit
def _varying(dynamics: Dynamics, times: Any) -> dict[str, jax.Array]:
    return jax.vmap(dynamics.varying)(times)


def _check(model: Model, dynamics: Dynamics, times: np.ndarray) -> None:
    plain = [name for name, s in dynamics.schedules.items() if isinstance(s, TracedFunction)]
    if any(parameter.bounds for name, parameter in model.parameters.items() if name in plain):
        for name, values in _varying(dynamics, times).items():
            if name in model.parameters:  # and not one's past
                model.parameters[name].check(name, values)

    for name, event in model.events.items():
        if isinstance(event.given, str):
            size = event.given
            values = (
                dynamics.constants[size]
                if size in dynamics.constants
                else _varying(dynamics, times)[size]
            )
            for extreme in (np.min(values), np.max(values)):
                event.check(extreme, f"Event {name!r}")

    if model.infected:
        for name, level in dynamics.initial_values.items():
            if np.any(level < 0):
                raise InputError(
                    f"The initial level of {name!r} cannot be negative: it is {level}."
                )

    suspects = [
        name
        for name, value in dynamics.constants.items()
        if model.parameters[name].bounds is None and np.any(value < 0)
    ]
    if not suspects or not model.infected:
        return
    y = dynamics.initial_state(times[0])
    crowded = dynamics.system.state(level + 1e-3 * sum(map(np.sum, y)) / len(y) for level in y)

    def backwards(candidate: Dynamics) -> set[str]:
        rates = candidate.rates(times[0], crowded, candidate.parameters(times[0]))
        return {n for n, rate in rates.items() if model.flows[n].source and np.any(rate < 0)}

    if reversed_flows := backwards(dynamics):
        for name in suspects:
            positive = dynamics.with_values({name: np.abs(dynamics.constants[name])}, {})
            if mended := sorted(reversed_flows - backwards(positive)):
                raise InputError(
                    f"Parameter {name!r} is negative, which runs the flow {mended[0]!r} backwards. "
                    "If that is meant, declare it as tb.Parameter(value, bounds=(-inf, inf))."
                )
