"""R0 alone, of a model that is frozen at a date or periodic."""

from collections.abc import Mapping
from typing import Any

import jax

from tbjax.analysis.reproduction.monodromy import checked_periodic
from tbjax.analysis.reproduction.next_generation import (
    checked_generations,
    warn_of_disease_free_state,
)
from tbjax.analysis.time_dependence import warn_if_frozen
from tbjax.core.model import Model


def r0(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
    period: float | None = None,
) -> jax.Array:
    """The basic reproduction number: the cases that one case causes where nobody is infected.

    Imported infection is left out, and another infection, such as HIV, stays at its own endemic
    level. It works under `jit`, `vmap` and `grad`, where a fault that would raise gives NaN.
    `next_generation` gives the frozen number with its disease-free state and caveats.

    Args:
        at: the date at which rates that vary are frozen; without it, the model's start, with a
            warning. With `period`, the date from which they repeat.
        period: the time after which the rates repeat, such as 1 for yearly seasons. Nothing is
            then frozen: R0 is that of Wang and Zhao (2008), above 1 just when a small seed grows.
    """
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    if period is None:
        found = checked_generations(model, at)
        warn_if_frozen(model, at)
    else:
        _, found = checked_periodic(model, period, at)
    warn_of_disease_free_state(model, found)
    return found.r0
