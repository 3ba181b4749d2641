"""What users write in JAX, as formulas."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp

import tbjax as tb
from tbjax.algebra import translation
from tbjax.algebra.symbols import exact
from tests.algebra.declared import inflow, same, written


def three(x, p):
    return jnp.array([x, p.a, 2.0])


CASES = {
    "a*(1 + cos(2*pi*t)/3)": lambda t, x, p: p.a * (1 + jnp.cos(2 * jnp.pi * t) / 3),
    "x**a - 21*sqrt(x)/100": lambda t, x, p: x**p.a - 0.21 * jnp.sqrt(x),
    "1/(1 + exp(-a*x))": lambda t, x, p: jax.nn.sigmoid(p.a * x),
    "Min(1/2, Max(a, x))": lambda t, x, p: jnp.clip(x, p.a, 0.5),
    "Max(x - a, a - x)": lambda t, x, p: jnp.abs(x - p.a),
    "Max(x, a)": lambda t, x, p: jax.lax.cond(x > p.a, lambda: x, lambda: p.a),
    "Max(x - a, 0)": lambda t, x, p: jax.nn.relu(x - p.a),
    "x*Min(1, 2*t)": lambda t, x, p: x * jnp.interp(t, jnp.array([0, 0.5]), jnp.array([0.0, 1])),
    "x**2 + a**2 + 4": lambda t, x, p: three(x, p) @ jnp.eye(3) @ three(x, p),
    "2*a*x + (x + a + 2)/3": lambda t, x, p: three(x, p).prod() + three(x, p).mean(),
    "x + a + 4": lambda t, x, p: jnp.cumsum(three(x, p))[1] + 2 * jnp.roll(three(x, p), 1)[0],
    "x + t + 3*a": lambda t, x, p: three(x, p).at[2].set(t).at[1].add(2 * p.a).sum(),
    "a*x + 2*x": lambda t, x, p: jnp.outer(three(x, p), three(x, p)).T[np.array([2, 1]), 0].sum(),
    "x*a**3": lambda t, x, p: jax.lax.fori_loop(0, 3, lambda _, z: z * p.a, x),
    "a + 2": lambda t, x, p: jax.lax.scan(
        lambda c, z: (c + z,) * 2, 0.0, three(x, p), reverse=True
    )[1][1],
}


@pytest.mark.parametrize("expected", CASES)
def test_an_operation_becomes_its_formula(expected):
    assert same(tb.symbolic(inflow(CASES[expected], a=0.3)).equations["x"], expected)


def test_numbers_are_those_that_were_meant():
    numbers = [1 / 365, 0.1 + 0.2, 4 * math.pi, 5.0554e-10, 0.123456789, 1.6e7]
    expected = ["1/365", "3/10", "4*pi", "50554/10**14", "123456789/10**9", "16000000"]
    assert list(map(exact, numbers)) == list(map(sp.sympify, expected))


def test_schedules_are_symbols_with_formulas_of_their_own():
    found = tb.symbolic(
        inflow(
            lambda t, x, p: (p.step + p.line + p.wave + p.table) * x,
            step=tb.Steps([2000, "when"], [1, 2, 3]),
            line=tb.Linear([2000, 2010], [0, "top"]),
            wave=lambda t, p: p.top * jnp.cos(t),
            table=lambda t: jnp.arange(50.0)[t.astype(int)],
            when=2005,
            top=4,
        )
    )
    assert same(found.equations["x"], "(step + line + wave + table)*x")
    step, line = (found.schedules[name].subs(found.values) for name in ("step", "line"))
    assert [step.subs("t", t) for t in (1999, 2000, 2005)] == [1, 2, 3]
    assert [float(line.subs("t", t)) for t in (1999, 2005, 2011)] == pytest.approx([0, 2, 4])
    assert found.schedules["wave"] == written("top*cos(t)")
    with pytest.raises(tb.ComputationError, match="has no formula"):
        found.schedules["table"]


def test_a_parameter_and_a_compartment_of_one_name_stay_apart():
    found = tb.symbolic(inflow(lambda t, x, p: p.x * x + p.t * t, x=2.0, t=1.0))
    assert found.equations["x"] == written("x_*x + t*t_")
    assert "The parameter x is x_" in found.notes[0] and "Time is t_" in found.notes[1]


def test_a_wrong_formula_is_withheld(monkeypatch):
    monkeypatch.setitem(translation._RULES, "cos", lambda x: sp.cos(x) * sp.Rational(100001, 10**5))  # noqa: SLF001
    with pytest.raises(tb.ComputationError, match="withheld"):
        tb.symbolic(inflow(lambda t, x, p: p.a * jnp.cos(x), a=0.0)).equations  # noqa: B018


def test_a_derivative_that_jax_takes_otherwise_is_withheld_alone():
    found = tb.symbolic(inflow(lambda t, x, p: x * jax.lax.stop_gradient(x)))
    with pytest.raises(tb.ComputationError, match="withheld"):
        found.jacobian  # noqa: B018
    assert found.equations["x"] == written("x**2")


def test_events_are_no_part_of_the_equations_and_that_is_said():
    model = inflow(lambda t, x, p: -p.k * x, k=1.0)
    found = tb.symbolic(model.with_events({"cull": tb.Event("x", None, at=1, share=0.5)}))
    assert found.equations["x"] == written("-k*x") and "between the events: cull" in found.notes[0]
