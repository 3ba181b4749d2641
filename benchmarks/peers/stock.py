"""diffrax as its manual uses it: Tsit5, PID control and one array for the state."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from . import dots


def yearly_counts(
    field: Callable[[Any, jax.Array], jax.Array],
    first: Any,
    years: Any,
    rtol: Any,
    atol: Any,
    *,
    forward: bool = False,
    jumps: bool = False,
) -> jax.Array:
    """The last entry of the state is a running count. With `jumps`, the field jumps each year."""
    controller: Any = diffrax.PIDController(rtol, atol)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: field(t, y)),
        diffrax.Tsit5(),
        *(years[0], years[-1], None, jnp.asarray(first)),
        saveat=diffrax.SaveAt(ts=years),
        stepsize_controller=(
            diffrax.ClipStepSizeController(controller, jump_ts=years[1:-1]) if jumps else controller
        ),
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(256),
        throw=False,
    )
    return jnp.diff(solution.ys[:, -1])


def dots_cases(beta: Any, gamma2: Any, rtol: Any, forward: bool = False) -> jax.Array:
    def field(t: Any, y: jax.Array) -> jax.Array:
        return jnp.stack(dots.slope(y, beta, gamma2))

    counts = yearly_counts(field, dots.FIRST, dots.YEARS, rtol, rtol / 10, forward=forward)
    return dots.MILLION * counts
