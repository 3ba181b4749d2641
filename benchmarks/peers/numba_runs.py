"""tbjax's fast scheme for `dots` in Numba: the same Runge-Kutta pair, check and choice of step."""

import math
from typing import Any

import diffrax
import numba
import numpy as np

from . import dots

_TABLEAU = diffrax.Tsit5.tableau
_A, _B, _C, _D, _E, _F = (tuple(row.tolist()) for row in _TABLEAU.a_lower)
_ERROR = tuple(_TABLEAU.b_error.tolist())
_FIRST, _YEARS = tuple(dots.FIRST.tolist()), len(dots.YEARS) - 1
_FASTEST = dots.LATENT_TREATMENT + dots.PROGRESSION + 0.5

_inline = numba.njit(fastmath={"contract"}, error_model="numpy", forceinline=True)
_slope = _inline(dots.slope)


@_inline
def _plus(y: Any, w: float, k: Any) -> Any:
    return (
        *(y[0] + w * k[0], y[1] + w * k[1], y[2] + w * k[2]),
        *(y[3] + w * k[3], y[4] + w * k[4], y[5] + w * k[5]),
    )


@_inline
def _moved(y: Any, h: float, weights: Any, stages: Any) -> Any:
    for i in range(len(weights)):
        y = _plus(y, h * weights[i], stages[i])
    return y


@_inline
def _step(y: Any, h: float, beta: float, gamma2: float) -> Any:
    a = _slope(y, beta, gamma2)
    b = _slope(_moved(y, h, _A, (a,)), beta, gamma2)
    c = _slope(_moved(y, h, _B, (a, b)), beta, gamma2)
    d = _slope(_moved(y, h, _C, (a, b, c)), beta, gamma2)
    e = _slope(_moved(y, h, _D, (a, b, c, d)), beta, gamma2)
    f = _slope(_moved(y, h, _E, (a, b, c, d, e)), beta, gamma2)
    end = _moved(y, h, _F, (a, b, c, d, e, f))
    stages = a, b, c, d, e, f, _slope(end, beta, gamma2)
    return end, _moved((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), h, _ERROR, stages)


@numba.njit(parallel=True, fastmath={"contract"}, error_model="numpy")
def cases(beta: np.ndarray, gamma2: np.ndarray, rtol: float) -> np.ndarray:
    counts = np.empty((len(beta), _YEARS))
    for run in numba.prange(len(beta)):
        y, wanted = _FIRST, 0.25 / _FASTEST
        for year in range(_YEARS):
            y, left = (y[0], y[1], y[2], y[3], y[4], 0.0), 1.0
            while left > 0:
                h = left / math.ceil(left / min(wanted, 2.5 / _FASTEST))
                end, error = _step(y, h, beta[run], gamma2[run])
                ratio = 1e-30
                for i in range(5):
                    allowed = rtol * (1e-4 * _FIRST[2] + max(abs(y[i]), abs(end[i])))
                    ratio = max(ratio, abs(error[i]) / allowed)
                if ratio <= 1:
                    y, left = end, left - h
                wanted = h * min(max(0.9 / math.sqrt(math.sqrt(ratio)), 0.1), 5.0)
            counts[run, year] = dots.MILLION * y[5]
    return counts
