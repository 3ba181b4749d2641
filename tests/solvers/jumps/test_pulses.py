"""Smooth pulses are not stepped over, whatever is traced and however they are written."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import tbjax as tb

YEARS = np.arange(2000, 2021)
VALUES = {"rate": 60.0, "date": 2007.3, "width": 3 / 365}
sigmoid = jax.nn.sigmoid

# Each shape, and its area in widths.
SHAPES = {
    "gaussian": (lambda x: jnp.exp(-jnp.pi * x**2), 1.0),
    "sigmoids": (lambda x: sigmoid(20 * x) - sigmoid(20 * (x - 1)), 1.0),
    "tanh": (lambda x: (jnp.tanh(9 * (x + 1)) - jnp.tanh(9 * (x - 1))) / 2, 2.0),
    "flat top": (lambda x: jnp.exp(-(x**4)), 2 * math.gamma(1.25)),
}


def campaign(hazard):
    def flows(t, y, p):
        return {"jab": tb.Flow("S", "V", hazard(t, p) * y.S)}

    return tb.Model("m", flows, initial={"S": 1e6, "V": 0}, parameters=VALUES, start=2000)


def pulse(shape):
    return campaign(lambda t, p: p.rate * SHAPES[shape][0]((t - p.date) / p.width))


def reached(model, **parameters):
    return tb.simulate(model, YEARS, parameters=parameters, flows=[])["V"][-1]


def right(area):
    return 1e6 * -np.expm1(-np.asarray(area))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_a_pulse_whose_strength_date_and_width_are_all_drawn(shape):
    random = np.random.default_rng(0)
    draws = {
        "rate": random.uniform(10, 100, 16),
        "date": random.uniform(2001, 2019, 16),
        "width": random.uniform(1, 5, 16) / 365,
    }
    runs = tb.simulate_many(pulse(shape), YEARS, draws)
    area = draws["rate"] * draws["width"] * SHAPES[shape][1]
    assert_allclose(runs["V"][:, -1], right(area), rtol=1e-5)


@pytest.mark.parametrize("rate", [60.0, 0.0])
def test_the_gradient_in_a_pulses_strength(rate):
    model, width = pulse("gaussian"), VALUES["width"]
    slope = jax.grad(lambda rate: reached(model, rate=rate))(rate)
    assert slope == pytest.approx(1e6 * width * np.exp(-rate * width), rel=1e-4)


def test_the_gradient_in_a_pulses_width_and_date():
    model = pulse("gaussian")
    slopes = jax.grad(lambda p: reached(model, **p))({"width": VALUES["width"], "date": 2007.3})
    in_width = 1e6 * 60 * np.exp(-60 * VALUES["width"])
    assert slopes["width"] == pytest.approx(in_width, rel=1e-4)
    assert abs(slopes["date"]) < 1e-4 * in_width


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[::2])
def test_the_order_of_a_windows_factors_changes_nothing(order):
    def flows(t, y, p):
        factors = [p.rate * y.S, sigmoid(730 * (t - 2007.3)), sigmoid(730 * (2007.34 - t))]
        return {"jab": tb.Flow("S", "V", math.prod(factors[i] for i in order))}

    model = tb.Model("m", flows, initial={"S": 1e6, "V": 0}, parameters={"rate": 20.0})
    area = 0.04 / -np.expm1(-730 * 0.04)
    assert reached(model) == pytest.approx(right(20 * area), rel=1e-5)


def test_a_yearly_pulse_whose_season_is_traced():
    model = campaign(lambda t, p: jnp.exp(4000 * (jnp.cos(2 * jnp.pi * (t - p.date)) - 1)))
    area = 40 * quad(lambda t: np.exp(4000 * (np.cos(2 * np.pi * t) - 1)), 0, 0.05)[0]
    found = jax.jit(lambda date: reached(model, date=date))(2007.3)
    assert found == pytest.approx(right(area), rel=1e-5)


def test_a_pulse_that_repeats_with_a_traced_period_is_warned_of():
    model = campaign(lambda t, p: jnp.exp(4000 * (jnp.cos(p.rate * t) - 1)))
    with pytest.warns(tb.TbjaxWarning, match="may repeat a brief pulse"):
        jax.eval_shape(lambda rate: reached(model, rate=rate), 6.0)


def test_a_pulse_in_a_parameter_with_a_fixed_step():
    model = campaign(lambda t, p: p.rate)

    def total(strength):
        schedule = {"rate": lambda t: strength * jnp.exp(-jnp.pi * ((t - 2007.3) / 0.01) ** 2)}
        return tb.simulate(model, YEARS, parameters=schedule, step=0.5, rtol=1e-2)["V"][-1]

    assert jax.jit(total)(50.0) == pytest.approx(right(0.5), rel=1e-3)
