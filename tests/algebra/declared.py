"""Models as users write them, and ways to compare formulas."""

import re

import jax.numpy as jnp
import numpy as np
import sympy as sp

import tbjax as tb


def written(text, **parts):
    """A formula in which every name is a plain symbol, I, E, S, N, beta and gamma too."""
    names = set(re.findall(r"[A-Za-z]\w*", text)) - {"exp", "sqrt", "cos", "pi", "Max", "Min"}
    return sp.sympify(text, {name: parts.get(name, sp.Symbol(name)) for name in names})


def same(found, expected, **parts):
    """Whether they agree to 25 digits at random values between 0 and 1."""
    expected = written(expected, **parts) if isinstance(expected, str) else expected
    symbols = sorted(found.free_symbols | expected.free_symbols, key=str)
    for row in np.random.default_rng(1).uniform(0.05, 0.95, (8, len(symbols))):
        point = {x: sp.Float(value, 40) for x, value in zip(symbols, row, strict=True)}
        a, b = (sp.N(each.xreplace(point), 40) for each in (found, expected))
        if not abs(a - b) <= 1e-25 * abs(b) + 1e-35:
            return False
    return True


def deaths(y, mu):
    return {f"death_{name}": tb.Flow(name, None, mu * level) for name, level in y.items()}


def _seir_flows(t, y, p):
    people = jnp.maximum(jnp.sum(jnp.stack(tuple(y))), 1e-12)
    return {
        "births": tb.Flow(None, "S", p.N * p.mu),
        "infection": tb.Flow(
            "S", "E", p.lambda1 * y.S * jnp.maximum(y.I, 0) / people, new_infection=True
        ),
        "travel": tb.Flow(None, "I", p.travel, imported=True),
        "onset": tb.Flow("E", "I", y.E / p.latency),
        "recovery": tb.Flow("I", "R", jnp.where(y.I > 0, p.gamma * y.I, 0.0)),
        **deaths(y, p.mu),
    }


seir = tb.Model(
    "seir",
    _seir_flows,
    initial={"S": 990, "E": 0, "I": 10, "R": 0},
    parameters={"N": 1000, "mu": 0.02, "lambda1": 3, "latency": 0.5, "gamma": 1, "travel": 0.1},
    infected=["E", "I"],
)


def _treated_flows(t, y, p):
    return {
        "births": tb.Flow(None, "S", p.A),
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / (1 + p.a * y.I), new_infection=True),
        "treatment": tb.Flow("I", "S", p.u * y.I / (1 + p.b * y.I)),
        **deaths(y, p.mu),
    }


# Incidence and treatment both saturate.
treated = tb.Model(
    "treated",
    _treated_flows,
    initial={"S": 90, "I": 10},
    parameters={"A": 10, "mu": 0.1, "beta": 0.01, "a": 0.01, "u": 0.5, "b": 0.2},
    infected=["I"],
    outputs={"cases": "infection"},
)


def _group_flows(t, y, p):
    force = p.contacts @ (y.I / (y.S + y.I))
    return {
        "infection": tb.Flow("S", "I", force * y.S, new_infection=True),
        "recovery": tb.Flow("I", "S", p.gamma * y.I),
    }


def in_groups(*groups):
    count = len(groups)
    return tb.Model(
        "groups",
        _group_flows,
        initial={"S": np.full(count, 99.0), "I": np.ones(count)},
        parameters={
            "contacts": np.arange(1.0, 1 + count**2).reshape(count, count) ** 2,
            "gamma": np.arange(1.0, 1 + count),
        },
        infected=["I"],
        strata=tb.Strata("age", groups),
    )


def inflow(rate, **parameters):
    """One compartment, whose derivative is `rate(t, x, p)`."""
    return tb.Model(
        "inflow",
        lambda t, y, p: {"change": tb.Flow(None, "x", rate(t, y.x, p))},
        initial={"x": 1.0},
        parameters=parameters,
    )
