"""Models with known mathematics, declared as a user would."""

from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbjax as tb

# For code that runs once, optimising takes longer than it saves.
jit_once = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def _open_flows(t, y, p):
    n = y.S + y.I + y.R
    return {
        "births": tb.Flow(None, "S", p.births),
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / n, new_infection=True),
        "travel": tb.Flow(None, "I", p.travel, imported=True),
        "spillover": tb.Flow("S", "I", p.spillover * y.S),
        "vaccination": tb.Flow("S", "R", p.nu * y.S),
        "recovery": tb.Flow("I", "R", p.gamma * y.I),
        "relapse": tb.Flow("R", "I", p.rho * y.R),
        **{f"death_{name}": tb.Flow(name, "D", p.mu * y[name]) for name in "SIR"},
    }


# D tallies the dead. R relapses if rho is set, but is not declared infected.
open_sir = tb.Model(
    "open",
    _open_flows,
    initial={"S": 900, "I": 10, "R": 0, "D": 0},
    parameters={"births": 20, "mu": 0.02, "beta": 1.5, "gamma": 0.48}
    | dict.fromkeys(["rho", "nu", "travel", "spillover"], 0.0),
    infected=["I"],
)


def _strain_flows(t, y, p):
    return {
        "infection_a": tb.Flow("S", "A", p.a * y.S * y.A, new_infection=True),
        "infection_b": tb.Flow("S", "B", p.b * y.S * y.B, new_infection=True),
        "takeover": tb.Flow("A", "B", p.takeover * y.A * y.B, new_infection=True),
        "recovery_a": tb.Flow("A", "S", p.gamma * y.A),
        "recovery_b": tb.Flow("B", "S", p.gamma * y.B),
    }


strains = tb.Model(
    "strains",
    _strain_flows,
    initial={"S": 0.98, "A": 0.01, "B": 0.01},
    parameters={"a": 3.0, "b": 2.0, "gamma": 1.0, "takeover": 0.0},
    infected=["A", "B"],
)


def _immunity_flows(t, y, p, past):
    return {
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I, new_infection=True),
        "recovery": tb.Flow("I", "R", p.gamma * y.I),
        "waning": tb.Flow("R", "S", p.gamma * past.tau.I),
    }


# Immunity lasts exactly tau. Nobody was infected before the start.
fixed_immunity = tb.Model(
    "fixed-immunity",
    _immunity_flows,
    initial={"S": 0.99, "I": 0.01, "R": 0.0},
    parameters={"beta": 3.0, "gamma": 1.0, "tau": 2.0},
    infected=["I"],
    delays=["tau"],
    history=lambda t, p: {"I": 0.0},
)


def _lagged_flows(t, y, p, past):
    return {"loss": tb.Flow("x", None, p.a * past.tau.x + p.b * past.sigma.x)}


lagged = tb.Model(
    "lagged",
    _lagged_flows,
    initial={"x": 1.0},
    parameters={"a": 1.0, "b": 0.0, "tau": 1.0, "sigma": 0.3, "before": 1.0, "wave": 0.0},
    delays=["tau", "sigma"],
    history=lambda t, p: {"x": p.before + p.wave * jnp.sin(3 * t)},
)


def method_of_steps(field, history, y0, delays, times, breaks=()):
    """SciPy's solution of y' = field(t, y, *delayed states), with a row for each time."""
    sums = {0.0, *breaks}
    for _ in range(4):
        sums |= {s + delay for s in sums for delay in delays}
    nodes = np.unique(np.round([*np.arange(0, times[-1], min(delays)), *sums, times[-1]], 13))
    nodes, pieces = nodes[nodes <= times[-1]], []

    def solution(t):
        return pieces[min(np.searchsorted(nodes, t, "right") - 1, len(pieces) - 1)](t)

    for t0, t1 in pairwise(nodes):

        def slope(t, y, t0=t0, t1=t1):
            t = np.clip(t, t0 + 1e-12, t1 - 1e-12)
            return field(t, y, *(history(t - d) if t < d else solution(t - d) for d in delays))

        solved = solve_ivp(slope, (t0, t1), y0, "DOP853", dense_output=True, rtol=1e-12, atol=1e-14)
        pieces.append(solved.sol)
        y0 = solved.y[:, -1]
    return np.array([solution(t) for t in times])


# A model file. Its R0 is 1.2 at New Year, and 0.8 over the whole year.
SEASONAL_SIS = """
import jax.numpy as jnp
import tbjax as tb

def flows(t, y, p):
    beta = p.beta * (1 + 0.5 * jnp.cos(2 * jnp.pi * t))
    return {
        "infection": tb.Flow("S", "I", beta * y.S * y.I / 1e6, new_infection=True),
        "recovery": tb.Flow("I", "S", y.I),
    }

model = tb.Model(
    "seasonal",
    flows,
    initial={"S": 9e5, "I": 1e5},
    parameters={"beta": 0.8},
    infected="I",
    outputs={"cases": "infection"},
    start=2000,
)
"""


# For the tests of every built-in model that take a minute on the largest.
BUILT_IN = [
    pytest.param(name, marks=[pytest.mark.long, pytest.mark.optimised])
    if name in ("natural-history-age", "programme")
    else name
    for name in tb.models.names()
]
