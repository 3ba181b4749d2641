"""The chance of extinction, against closed forms and stochastic runs."""

import jax
import numpy as np
import pytest
from scipy.optimize import fsolve

import tbjax as tb
from tests.examples import sir_flows

pytestmark = pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")


def model_of(flows, initial, infected=("I",), **parameters):
    return tb.Model("model", flows, initial=initial, infected=infected, parameters=parameters)


def tuberculosis_flows(t, y, p):
    infections = p.beta * y.S * y.I / 1000
    return {
        "births": tb.Flow(None, "S", 20.0),
        "slow": tb.Flow("S", "L", 0.9 * infections, new_infection=True),
        "fast": tb.Flow("S", "I", 0.1 * infections, new_infection=True),
        "onset": tb.Flow("L", "I", 0.005 * y.L),
        "cure": tb.Flow("I", "L", 0.8 * y.I),
        **{f"death_{name}": tb.Flow(name, None, 0.02 * y[name]) for name in "SLI"},
    }


SIR = model_of(sir_flows, {"S": 999, "I": 1, "R": 0}, beta=2.5, gamma=1.0)
TUBERCULOSIS = model_of(tuberculosis_flows, {"S": 997, "L": 2, "I": 1}, ("L", "I"), beta=8.0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0.4),
        ({"initial": {"I": 3}}, 0.4**3),
        ({"initial": {"S": 499, "R": 500}}, 0.8),
        ({"parameters": {"beta": 0.7}}, 1),
        ({"parameters": {"beta": 1}}, 1),
        ({"parameters": {"beta": 1 + 1e-6}}, 1 / (1 + 1e-6)),
        ({"parameters": {"gamma": 0}}, 0),
    ],
)
def test_whittles_formula(options, expected):
    assert tb.extinction_probability(SIR, **options) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_its_derivative_in_a_batch():
    slope = jax.grad(lambda beta: tb.extinction_probability(SIR, parameters={"beta": beta}))
    found = jax.jit(jax.vmap(slope))(np.array([0.5, 1.0 - 1e-9, 2.0]))
    np.testing.assert_allclose(found, [0, 0, -1 / 4], atol=1e-12)


def test_two_types():
    def balance(q):
        latent, ill = q
        return [
            (0.005 * ill + 0.02) / 0.025 - latent,
            (7.2 * ill * latent + 0.8 * ill**2 + 0.8 * latent + 0.02) / 8.82 - ill,
        ]

    latent, ill = fsolve(balance, [0, 0], xtol=1e-13)
    assert ill < 0.9
    assert tb.extinction_probability(TUBERCULOSIS) == pytest.approx(latent**2 * ill, rel=1e-10)


@pytest.mark.slow
def test_a_population_that_is_not_at_rest_is_said_to_be_so():
    settled = tb.extinction_probability(TUBERCULOSIS)
    with pytest.warns(tb.TbjaxWarning, match=f"steady state .* is {settled:.4g}, not 1"):
        tb.extinction_probability(TUBERCULOSIS, initial={"S": 100})


@pytest.mark.slow
def test_groups_that_mix_unevenly_against_stochastic_runs():
    model = tb.stratify(
        SIR,
        ["core", "rest"],
        contacts=[[1.2, 0.2], [0.2, 0.2]],
        initial={"S": [3000, 3000], "I": [0, 2]},
    )
    small = tb.simulate_stochastic(model, [0, 100], runs=2000).total("R")[:, -1] < 300
    assert abs(small.mean() - tb.extinction_probability(model)) < 4 * 0.5 / np.sqrt(2000)


@pytest.mark.slow
def test_what_is_left_out_is_said():
    model = model_of(
        lambda t, y, p: sir_flows(t, y, p) | {"visits": tb.Flow(None, "I", 1.0, imported=True)},
        SIR.initial,
        beta=tb.Steps([5], [2.0, 4.0]),
        gamma=1.0,
    )
    with pytest.warns(tb.TbjaxWarning, match="Imported"):
        assert tb.extinction_probability(model, at=6) == pytest.approx(0.25)
        with pytest.warns(tb.TbjaxWarning, match="frozen at 0"):
            tb.extinction_probability(model)


@pytest.mark.slow
def test_refusals():
    def refused(message, flow):
        model = model_of(
            lambda t, y, p: sir_flows(t, y, p) | {"extra": flow(y)}, SIR.initial, beta=2, gamma=1
        )
        with pytest.raises(tb.InputError, match=message):
            tb.extinction_probability(model)

    refused("returns from 'R'", lambda y: tb.Flow("R", "I", 0.1 * y.R))
    refused("'extra'.*not there", lambda y: tb.Flow("I", "R", 0.1))
    refused("'extra'.*negative", lambda y: tb.Flow(None, "I", -0.1 * y.I))
    with pytest.raises(tb.InputError, match="whole people"):
        tb.extinction_probability(SIR, initial={"I": 1e-3})
    with pytest.raises(tb.InputError, match="give `infected`"):
        tb.extinction_probability(model_of(sir_flows, SIR.initial, (), beta=2, gamma=1))
