"""Small models declared as a user would, shared so that tests share their compiled code."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from scipy.integrate import solve_ivp

import tbjax as tb


def sir_flows(t, y, p):
    n = y.S + y.I + y.R
    return {
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / n, new_infection=True),
        "recovery": tb.Flow("I", "R", p.gamma * y.I),
    }


sir = tb.Model(
    "sir",
    sir_flows,
    initial={"S": 762, "I": 1, "R": 0},
    parameters={"beta": 1.7, "gamma": 0.5},
    infected=["I"],
    outputs={"cases": "infection"},
    time_unit="day",
)

decay = tb.Model(
    "decay",
    lambda t, y, p: {"loss": tb.Flow("x", None, p.k * y.x)},
    initial={"x": 1000},
    parameters={"k": 0.1},
)


def reference(field, y0, times):
    """SciPy's DOP853 at a tight tolerance: a row for each compartment."""
    span = (times[0], times[-1])
    return solve_ivp(field, span, np.array(y0, float), "DOP853", times, rtol=1e-12, atol=1e-14).y


def sir_reference(times, beta=1.7, gamma=0.5, y0=(762, 1, 0)):
    def field(t, y):
        infection = beta * y[0] * y[1] / y.sum()
        return [-infection, infection - gamma * y[1], gamma * y[1]]

    return reference(field, y0, times)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each function that JAX prepares to compile."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def unconverged(result, folder):
    """A copy of a result folder that says it did not converge, and has many warnings."""
    stored = shutil.copytree(result, folder) / "results.json"
    changes = {"status": "not converged", "warnings": [f"Doubt {i}." for i in range(5)]}
    stored.write_text(json.dumps(json.loads(stored.read_text("utf-8")) | changes), "utf-8")
    return folder
