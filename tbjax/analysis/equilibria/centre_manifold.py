"""The coefficients a and b of Castillo-Chavez and Song (2004), where R0 crosses 1.

Near the crossing the number infected, c, follows c' = (a/2)c² + bφc, where φ is the parameter's
distance from it. With the Jacobian's left and right null vectors v and w,

    a = Σ v_k w_i w_j ∂²f_k/∂x_i∂x_j        b = Σ v_k w_i ∂²f_k/∂x_i∂φ

Their signs do not depend on the vectors' lengths. Here the infected entries of w add up to one,
and v·w = 1, so that b is the slope of the leading eigenvalue.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg

from tbjax.analysis.autonomous import freeze
from tbjax.analysis.equilibria.endemic import EquilibriumEquations
from tbjax.analysis.reproduction.thresholds import VariedParameter
from tbjax.core.equations.dynamics import Dynamics
from tbjax.xla.quick_jit import nestable_jit

_NULL = 1e-10  # of the largest singular value
_STEP = 1e-5  # of the parameter


class NormalForm(NamedTuple):
    a: float
    b: float


@nestable_jit
def _curvature(dynamics: Dynamics, infected: tuple[str, ...], at: Any, x: Any, w: Any) -> Any:
    """The field's second derivative along `w`."""
    field = freeze(dynamics, infected, at).near(x).field
    return jax.jvp(lambda x: jax.jvp(field, (x,), (w,))[1], (x,), (w,))[1]


def normal_form(
    equations: EquilibriumEquations,
    varied: VariedParameter,
    value: float,
    span: tuple[float, float],
) -> NormalForm | None:
    """At the `value` where R0 is 1. None if the zero eigenvalue is not simple."""

    def linearised(value: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = np.asarray(varied.generations(value).state)
        here = dataclasses.replace(equations, dynamics=varied.dynamics(value))
        linear = here.linearise(x[None, equations.live])
        lagged = linear.lagged[0]
        inertia = np.eye(len(linear.now[0])) + np.tensordot(linear.delays[0], lagged, 1)
        return x, linear.now[0] + lagged.sum(0), inertia

    x, jacobian, inertia = linearised(value)
    # The disease-free state may move with the parameter, and b follows it.
    scale = abs(value) or span[1] - span[0]
    above, below = (linearised(value + side * _STEP * scale)[1] for side in (1, -1))
    slope = (above - below) / (2 * _STEP * scale)
    # In SIS the whole Jacobian vanishes at the crossing, and gives no size of a rate.
    rate = max(np.abs(jacobian).max(), np.abs(slope).max() * scale)
    if not np.isfinite(slope).all():
        return None

    # Each conserved sum adds a zero eigenvalue, which no disturbance that keeps the sum excites.
    bordered = jacobian.copy()
    bordered[equations.redundant] = rate * equations.conserved @ inertia
    left, singular, right = scipy.linalg.svd(bordered)
    if len(singular) > 1 and singular[-2] <= _NULL * rate:
        return None
    w, v = right[-1] / (right[-1] @ equations.infected), left[:, -1]
    v[equations.redundant] = 0.0
    v /= v @ inertia @ w

    model, at = equations.model, equations.dates[1]
    second = _curvature(varied.dynamics(value), model.infected, at, x, equations.whole(w, 0.0))
    a = v @ np.asarray(second)[equations.live]
    b = v @ slope @ w
    return NormalForm(float(a), float(b)) if np.isfinite([a, b]).all() else None
