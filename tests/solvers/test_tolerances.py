"""A compartment that falls very low is followed in proportion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb


def sis(t, y, p):
    return {
        "infection": tb.Flow("S", "I", y.S * y.I / 1e6, new_infection=True),
        "recovery": tb.Flow("I", "S", p.gamma * y.I),
    }


MODEL = tb.Model(
    "sis",
    sis,
    initial={"S": 999_000, "I": 1000},
    parameters={"fast": 21.0, "gamma": tb.Steps([1, 3], [0.2, "fast", 0.2])},
    infected=["I"],
)


def logistic(fast, end):
    """I at `end`, from the closed form for N / I."""
    inverse = 1e3
    for gamma, years in ((0.2, 1), (fast, 2), (0.2, end - 3)):
        growth = 1 - gamma
        inverse = 1 / growth + (inverse - 1 / growth) * np.exp(-growth * years)
    return 1e6 / inverse


@pytest.mark.parametrize("solver", ["fast", pytest.param("stiff", marks=pytest.mark.slow)])
def test_the_rebound_from_a_deep_trough_comes_on_time(solver):
    run = tb.simulate(MODEL, np.arange(84), parameters={"fast": 31.0}, solver=solver)
    assert run["I"][-1] == pytest.approx(logistic(31.0, 83), rel=1e-4)


def test_the_rebound_in_a_batch():
    fast = np.array([11.0, 21.0, 31.0])
    runs = tb.simulate_many(MODEL, [0, 58], {"fast": fast})
    assert_allclose(runs["I"][:, -1], logistic(fast, 58), rtol=1e-4)


def test_a_compartment_that_only_empties_costs_few_steps():
    def decay(t, y, p):
        return {"loss": tb.Flow("A", "B", 50 * y.A)}

    run = tb.simulate(tb.Model("decay", decay, initial={"A": 1, "B": 0}), [0, 100])
    assert run["B"][-1] == pytest.approx(1, rel=1e-9)
    assert run.steps < 10_000
