"""1,024 least-squares fits of beta and gamma2 in `dots`, each to its own 14 noisy counts.

Both sides start from the paper's values. SciPy works on their logarithms, with the Jacobian from
the sensitivity equations. Each side must come within 1e-6 of every least sum of squares, judged by
a tight solve at its estimates.
"""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.integrate import odeint
from scipy.optimize import least_squares

import tbjax as tb

from . import dots, stock
from .timing import Row, Time, loosest, medians, seconds

_COUNT, _ACCURACY = 1024, 1e-6
_START = np.log([5.0554e-10, 0.3972])
_LADDER = tuple(10.0**-power for power in range(3, 12))


def _with_sensitivities(z: np.ndarray, t: float, beta: float, gamma2: float) -> list[float]:
    """The state, then the derivatives of S, E, I and the cases in each logarithm."""
    y = z.tolist()
    S, I, b = y[0], y[3], beta * dots.MILLION
    slopes = list(dots.slope(y, beta, gamma2))
    for (s, e, i, _), pushed, treated in ((y[6:10], b * S * I, 0.0), (y[10:], 0.0, gamma2 * I)):
        infection, progression = b * (s * I + S * i) + pushed, dots.PROGRESSION * e
        slopes += [
            -infection - dots.DEATH * s,
            infection - (dots.LATENT_TREATMENT + dots.DEATH) * e - progression,
            progression - (dots.DEATH + dots.TB_DEATH + gamma2) * i - treated,
            progression,
        ]
    return slopes


def _scipy_fit(values: np.ndarray, rtol: float) -> np.ndarray:
    solved: dict[bytes, np.ndarray] = {}

    def counts(x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in solved:
            given = np.append(dots.FIRST, np.zeros(8)), dots.YEARS, tuple(np.exp(x).tolist())
            path = odeint(_with_sensitivities, *given, rtol=rtol, atol=rtol / 10)
            solved[x.tobytes()] = np.diff(path[:, [5, 9, 13]], axis=0)
        return solved[x.tobytes()]

    def misfit(x: np.ndarray) -> np.ndarray:
        return counts(x)[:, 0] - values / dots.MILLION

    return np.exp(least_squares(misfit, _START, lambda x: counts(x)[:, 1:], method="lm").x)


def _theirs(table: np.ndarray, rtol: float) -> np.ndarray:
    return np.array([_scipy_fit(values, rtol) for values in table])


def _ours(table: np.ndarray, rtol: float) -> np.ndarray:
    found = tb.fit_many(
        tb.models.dots,
        tb.Observed("cases", dots.YEARS[:-1], table[0], period=1, noise=tb.noise.Normal()),
        table,
        estimate={
            "beta": dist.LogNormal(math.log(5e-10), 1),
            "gamma2": dist.LogNormal(math.log(0.4), 1),
        },
        objective="least-squares",
        starts=1,
        rtol=rtol,
    )
    return np.column_stack([found.parameters["beta"], found.parameters["gamma2"]])


def race() -> list[Row]:
    exact = jax.jit(jax.vmap(lambda pair: stock.dots_cases(*pair, 1e-12)))
    table = np.array(exact(np.column_stack(dots.draws(_COUNT))))
    table *= np.random.default_rng(1).lognormal(0, 0.02, table.shape)
    first = seconds(partial(_ours, table, 1e-7))

    def squares(estimates: Any) -> np.ndarray:
        return np.sum((np.asarray(exact(estimates)) - table[: len(estimates)]) ** 2, axis=1)

    least = squares(_ours(table, 1e-11))

    def error(side: Any, count: int, rtol: float) -> float:
        return float(np.max(np.abs(squares(side(table[:count], rtol)) / least[:count] - 1)))

    ours = loosest("tbjax", partial(error, _ours, _COUNT), _ACCURACY, _LADDER)
    rough = loosest("SciPy, 32 fits", partial(error, _theirs, 32), _ACCURACY, _LADDER)
    ladder = [rtol for rtol in _LADDER if rtol <= rough]
    theirs = loosest("SciPy", partial(error, _theirs, _COUNT), _ACCURACY, ladder)
    again = medians({"tbjax": partial(_ours, table, ours)}, 11)
    again |= medians({"SciPy": partial(_theirs, table, theirs)}, 3)
    times = Time(again["tbjax"], first), Time(again["SciPy"])
    return [Row("1,024 fits by `fit_many`", "SciPy", *times, 300)]
