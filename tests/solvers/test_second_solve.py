"""The independent solve beneath batches, fits, forecasts and plans."""

import warnings

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tbjax.solvers.checks.second_solve import solve_again
from tbjax.solvers.initial_value_problem import InitialValueProblem

YEARS = np.arange(2000, 2021)


def hidden_flows(t, y, p):
    """A campaign timed by a compartment, which no search of time can find."""
    pulse = jnp.exp(-jnp.pi * ((y.clock - 7.37) / 0.01) ** 2)
    return {
        "tick": tb.Flow(None, "clock", 1.0),
        "jab": tb.Flow("S", "V", (p.routine + p.campaign * pulse) * y.S),
    }


HIDDEN = tb.Model(
    "hidden",
    hidden_flows,
    initial={"S": 1e6, "V": 0, "clock": 0},
    parameters={"routine": 0.01, "campaign": 50.0},
    outputs={"cases": "jab"},
    start=2000,
)
OVERDRAWN = tb.Model(
    "overdrawn",
    lambda t, y, p: {"cure": tb.Flow("I", "R", p.doses + 0 * y.I)},
    initial={"I": 1000, "R": 0},
    parameters={"doses": 80.0},
    infected=["I"],
    outputs={"cases": "cure"},
    start=2000,
)


def again(model, times):
    ivp = InitialValueProblem.prepare(model, times)
    return solve_again(ivp, ivp.dynamics)


def test_the_second_solve_finds_a_pulse_timed_by_the_state():
    exposure = 0.01 * (YEARS - 2000) + 0.5 * (YEARS > 2007.37)
    run = again(HIDDEN, YEARS)
    assert_allclose(run["S"], 1e6 * np.exp(-exposure), rtol=1e-6)
    assert_allclose(run["jab"], -np.diff(1e6 * np.exp(-exposure)), rtol=1e-5)


def test_the_second_solve_of_a_stiff_model_meets_the_closed_form():
    def flows(t, y, p):
        return {"fast": tb.Flow("A", "B", 1e6 * y.A), "slow": tb.Flow(None, "A", 1e6 * jnp.cos(t))}

    times = np.arange(1.0, 6)
    run = again(tb.Model("stiff", flows, initial={"A": 1, "B": 0}, start=0), times)
    assert_allclose(run["A"], np.cos(times) + 1e-6 * np.sin(times), rtol=1e-5)


def test_a_batch_that_misses_a_pulse_says_so():
    with pytest.warns(tb.TbjaxWarning, match="a second, independent solve gives"):
        runs = tb.simulate_many(HIDDEN, YEARS, {"campaign": np.array([40.0, 50.0])})
    assert not runs.ok.any()


def test_a_batch_that_lands_on_the_pulse_is_sound():
    with warnings.catch_warnings():
        warnings.simplefilter("error", tb.TbjaxWarning)
        runs = tb.simulate_many(HIDDEN, [2007.37, 2020], {"campaign": np.array([0.0, 50.0])})
    assert runs.ok.all()
    assert_allclose(runs["S"][:, -1], 1e6 * np.exp([-0.2, -0.7]), rtol=1e-5)


def test_a_batch_counts_the_runs_that_go_negative():
    with pytest.warns(tb.TbjaxWarning, match=r"'I' falls to -600 \(below zero in 2 of 3 runs\)"):
        runs = tb.simulate_many(OVERDRAWN, YEARS, {"doses": np.array([10.0, 60.0, 80.0])})
    assert runs.ok.all()


def test_forecasts_say_both():
    missed = tb.forecast(HIDDEN, end=2019)
    assert missed.status == "contradicted"
    assert "independent solve" in missed.warnings[0]
    scenario = tb.Scenario("more", start=2001, factors={"doses": 8})
    negative = tb.forecast(OVERDRAWN.replace(parameters={"doses": 10}), scenarios=[scenario])
    assert negative.warnings[0].startswith("In scenario 'more': Compartment 'I' falls to -1810")


def routine_data():
    values = 1e6 * np.exp(-0.02 * (YEARS[1:] - 2000))
    observed = tb.Observed("S", YEARS[1:], values, noise=tb.noise.Normal(1e3))
    return observed, {"routine": dist.LogNormal(-4, 0.5)}


@pytest.mark.slow
@pytest.mark.parametrize("method", [tb.fit, tb.laplace])
def test_an_estimate_that_misses_a_pulse_has_not_converged(method):
    observed, estimate = routine_data()
    found = method(HIDDEN, observed, estimate=estimate, starts=2)
    assert not found.converged
    assert sum("independent solve" in text for text in found.warnings) == 1
    assert method(
        HIDDEN, observed, estimate=estimate, starts=2, parameters={"campaign": 0}
    ).converged


@pytest.mark.slow
def test_many_fits_that_miss_a_pulse_have_not_converged():
    observed, estimate = routine_data()
    found = tb.fit_many(HIDDEN, observed, [observed.values] * 6, estimate=estimate, starts=1)
    assert not found.converged.any()
    assert "independent solve" in found.warnings[0]


@pytest.mark.slow
def test_a_fit_that_goes_negative_says_so():
    observed = tb.Observed("cases", YEARS[:-1], np.full(20, 70), period=1, noise=tb.noise.Poisson())
    found = tb.fit(OVERDRAWN, observed, estimate={"doses": dist.LogNormal(4, 1)}, starts=2)
    assert any("'I' falls to -400" in text for text in found.warnings)


def test_an_uncertainty_analysis_says_both():
    missed = tb.uncertainty(HIDDEN, "V", over={"campaign": (40, 60)}, times=2020, samples=8)
    assert missed.status == "contradicted"
    negative = tb.uncertainty(OVERDRAWN, "R", over={"doses": (40, 80)}, times=2020, samples=8)
    assert "'I' falls to" in negative.warnings[0]


@pytest.mark.slow
def test_a_plan_that_overdraws_a_compartment_says_so():
    problem = tb.ControlProblem(
        OVERDRAWN,
        controls={"doses": (0, 100)},
        running_cost=lambda t, y, p: y.I + 0.01 * p.doses**2,
        start=2000,
        end=2020,
    )
    with pytest.warns(tb.TbjaxWarning, match="'I' falls to"):
        plan = tb.optimal_control(problem)
    assert any("'I' falls to" in text for text in plan.warnings)


@pytest.mark.slow
def test_a_plan_that_misses_a_pulse_has_not_converged():
    def flows(t, y, p):
        pulse = jnp.exp(-jnp.pi * ((y.clock - 7.3711) / 0.003) ** 2)
        hazard = p.routine + 100 * pulse
        return {"tick": tb.Flow(None, "clock", 1.0), "jab": tb.Flow("S", None, hazard * y.S)}

    model = tb.Model("m", flows, initial={"S": 1, "clock": 0}, parameters={"routine": 0.01})
    problem = tb.ControlProblem(
        model,
        controls={"routine": (0, 1)},
        running_cost=lambda t, y, p: y.S + 1000 * p.routine**2,
        end=20,
        change_every=5,
    )
    with pytest.warns(tb.TbjaxWarning, match="independent solve"):
        assert not tb.optimal_control(problem).converged
