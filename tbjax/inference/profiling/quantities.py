"""What can be profiled, each as a coordinate along which a path is followed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.reproduction.monodromy import PeriodicProblem, checked_periodic
from tbjax.analysis.reproduction.next_generation import checked_generations, generations
from tbjax.analysis.time_dependence import warn_if_frozen
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.inference.fitting.result import Fit
from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.position import position
from tbjax.inference.profiling.path import Coordinate, ProfilePoint
from tbjax.xla.quick_jit import nestable_jit

Derived = Callable[[Values], Any]


class Quantity(NamedTuple):
    coordinate: Coordinate
    value: Callable[[ProfilePoint], float]
    unit: float  # of the coordinate: a large change
    home: float  # the coordinate of an ordinary value
    entry: int | None = None  # of `u`, if it is an unknown


@nestable_jit
def _derive(
    calibration: Calibration, what: Derived | PeriodicProblem | tuple[str, ...], dates: Any, u: Any
) -> tuple[jax.Array, jax.Array]:
    """A function of the parameters, or R0 given the infected compartments; and its gradient."""

    def quantity(u: jax.Array) -> tuple[jax.Array, jax.Array]:
        dynamics = calibration.dynamics(calibration.unknowns.constrain(u))
        if callable(what):
            value = jnp.asarray(what(dynamics.parameters(dates[1])), dtype=float)
        elif isinstance(what, PeriodicProblem):
            value = what.generations(dict(dynamics.constants), dynamics.levels).r0
        else:
            value = generations(dynamics, what, *dates).r0
        if value.ndim:
            raise InputError("A function to be profiled must give one number.")
        return value, value

    slope, value = jax.jacfwd(quantity, has_aux=True)(u)
    return value, slope


def derived_quantity(
    fit: Fit, what: Derived | None, at: float | None, period: float | None = None
) -> Quantity:
    """A function of the parameters or, without one, R0."""
    model = fit.model
    calibration = fit.setup.calibration
    periodic = None
    if what is None and period is not None:
        constants = dict(model.dynamics().constants)
        periodic, _ = checked_periodic(model, period, at, free=constants)
    elif what is None:
        checked_generations(model, at)
        warn_if_frozen(model, at)
    dates = np.array([model.date(), model.date(at)])

    def plain(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = jax.device_get(
            _derive(calibration, what or periodic or model.infected, dates, u)
        )
        return float(value), slope

    def logarithm(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = plain(u)
        return (np.log(value), slope / value) if value > 0 else (np.nan, slope)

    value, slope = plain(np.asarray(fit.optimum.u))
    if not np.isfinite(value) or not slope.any():
        raise InputError("The quantity to be profiled must be finite and depend on an unknown.")
    if what is None and value > 0:
        return Quantity(
            coordinate=logarithm,
            value=lambda point: float(np.exp(point.x)),
            unit=1.0,
            home=float(np.log(value)),
        )
    # A user's quantity may cross zero, so it is followed on a scale that is linear about there.
    size = float(np.linalg.norm(slope))

    def compressed(u: np.ndarray) -> tuple[float, np.ndarray]:
        now, slope = plain(u)
        return float(np.arcsinh((now - value) / size)), slope / np.hypot(size, now - value)

    return Quantity(
        coordinate=compressed,
        value=lambda point: value + size * float(np.sinh(point.x)),
        unit=1.0,
        home=0.0,
    )


def unknown_quantity(fit: Fit, index: int) -> Quantity:
    unknowns = fit.setup.unknowns
    if unknowns.is_step[index]:
        raise InputError(
            "One step of a random walk has no profile. Profile the parameter at a date, as in "
            "tb.profile(fit, lambda p: p.beta, at=2020)."
        )
    axis = np.eye(len(fit.optimum.u))[index]
    at = position(unknowns, fit.optimum.u)
    if np.isfinite([at.lower[index], at.upper[index]]).any():
        unit = 1 / at.spread[index]
    else:
        unit = 10 * fit.identifiability.yardsticks[index]
    return Quantity(
        coordinate=lambda u: (float(u[index]), axis),
        value=lambda point: float(position(unknowns, point.u).value[index]),
        unit=float(unit),
        home=0.0,
        entry=index,
    )
