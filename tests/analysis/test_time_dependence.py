"""A model whose rates change with time is never frozen without a word."""

import warnings

import jax
import jax.numpy as jnp
import pytest

import tbjax as tb


def _flows(t, y, p):
    return {
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I, new_infection=True),
        "recovery": tb.Flow("I", "S", p.gamma * y.I),
    }


def _forced_flows(t, y, p):
    return _flows(t, y, p) | {"more": tb.Flow("I", "S", (1 + jnp.sin(t)) * y.I)}


def _declare(flows):
    parameters = {"beta": 3.0, "gamma": 1.0}
    initial = {"S": 0.99, "I": 0.01}
    return tb.Model("sis", flows, initial=initial, parameters=parameters, infected="I", start=0)


steady = _declare(_flows)
scheduled = steady.replace(parameters={"beta": tb.Steps([5], [3.0, 0.5])})
VARYING = {
    "schedule": scheduled,
    "function": steady.replace(parameters={"beta": lambda t: 3 + jnp.cos(t)}),
    "flows": _declare(_forced_flows),
}


@pytest.mark.parametrize("model", VARYING.values(), ids=VARYING)
def test_r0_warns_unless_the_date_was_chosen(model):
    with pytest.warns(tb.TbjaxWarning, match="frozen at 0.*`at`.*`period`"):
        tb.r0(model)
    with pytest.warns(tb.TbjaxWarning, match="frozen at 0"):
        jax.eval_shape(lambda gamma: tb.r0(model, parameters={"gamma": gamma}), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", tb.TbjaxWarning)
        tb.r0(model, at=0)
        tb.r0(steady)


@pytest.mark.slow
def test_r0_of_draws_warns_unless_the_date_was_chosen():
    with pytest.warns(tb.TbjaxWarning, match="frozen at 0"):
        tb.r0_many(scheduled, {"gamma": [1.0, 2.0]})
    with warnings.catch_warnings():
        warnings.simplefilter("error", tb.TbjaxWarning)
        tb.r0_many(scheduled, {"gamma": [1.0, 2.0]}, at=6)


ANALYSES = {
    "next_generation": (),
    "elasticities": (),
    "threshold": ("gamma",),
    "r0_grid": ({"gamma": [1.0, 2.0]},),
    "equilibria": (),
    "stability": ({"S": 1.0, "I": 0.0},),
    "bifurcation": ("gamma", (2.0, 4.0)),
    "uncertainty": (),
    "check_positivity": (),
    "check_invariant_region": (lambda y, p: 1 - y.S - y.I,),
    "check_lyapunov": (lambda y, p: y.I,),
    "check_convergence": (),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_every_result_shows_that_it_was_frozen(name):
    found = getattr(tb, name)(scheduled, *ANALYSES[name])
    (note,) = (text for text in found.warnings if "frozen at 0" in text)
    assert "`at`" in note
    assert note in repr(found)
