"""A flow is split by what it does when it runs, whatever keeps it from running at the start."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb

CONTACTS = np.array([[0.7, 0.3], [0.1, 0.9]])
STATE = {"S": np.array([9e5, 2e5]), "I": np.array([8e4, 6e4]), "V": np.array([1e3, 5e4])}
LATER = 2020.0

# Each is 0 as the model is declared, and 1 in STATE at LATER with `on` set to 1.
SWITCHES = {
    "date": lambda t, y, p: jnp.where(t >= 2010, 1.0, 0.0),
    "comparison": lambda t, y, p: (t > 2019.9) & (t < 2020.1),
    "pulse": lambda t, y, p: jnp.exp(-(((t - LATER) / 0.1) ** 2)),
    "table": lambda t, y, p: jnp.interp(t, jnp.array([2010.0, 2015.0]), jnp.array([0.0, 1.0])),
    "cond": lambda t, y, p: jax.lax.cond(t > 2010, lambda: jnp.ones_like(y.S), lambda: 0 * y.S),
    "schedule": lambda t, y, p: p.scheduled,
    "parameter": lambda t, y, p: p.on,
    "parameter's threshold": lambda t, y, p: jnp.where(p.on > 0.9, 1.0, 0.0),
    "state": lambda t, y, p: jnp.where(y.I > 5e4, 1.0, 0.0),
    "state compared": lambda t, y, p: y.V > 900,
    "state's sigmoid": lambda t, y, p: jax.nn.sigmoid(y.I - 5e4),
    "state's hinge": lambda t, y, p: jnp.minimum(jax.nn.relu(y.I - 5e4), 1.0),
}


def declare(extra):
    def flows(t, y, p):
        force = y.I / (y.S + y.I + y.V)
        infection = tb.Flow("S", "I", force * y.S, new_infection=True)
        return {"infection": infection, **extra(t, y, p, force)}

    return tb.Model(
        "late",
        flows,
        initial={"S": 990, "I": 10, "V": 0},
        parameters={"on": 0.0, "scheduled": tb.Steps([2010], [0, 1]), "k": 0.1},
        infected=["I"],
        start=2000,
    )


def later_rates(model, state=STATE):
    p = model.replace(parameters={"on": 1.0}).values(LATER)
    return jax.jit(model.system.rates)(LATER, tb.Values(state), p)


@pytest.mark.filterwarnings("ignore:The flow .breakthrough. has a threshold")
@pytest.mark.parametrize("name", SWITCHES)
@pytest.mark.slow
def test_a_flow_that_is_off_at_the_start_keeps_its_role(name):
    def extra(t, y, p, force):
        on = SWITCHES[name](t, y, p)
        return {
            "births": tb.Flow(None, "S", 500.0 * on),
            "imports": tb.Flow(None, "I", 5.0 * on, imported=True),
            "doses": tb.Flow("S", "V", 0.01 * y.S + 300.0 * on),
            "vaccination": tb.Flow("S", "V", on * y.S),
            "breakthrough": tb.Flow("V", "I", on * force * y.V, new_infection=True),
        }

    found = later_rates(tb.stratify(declare(extra), ["a", "b"], contacts=CONTACTS, ageing=0.1))
    S, I, V = STATE.values()
    assert_allclose(found["births"], [500, 0])
    assert_allclose(found["imports"].sum(), 5)
    assert_allclose(found["doses"].sum(), 0.01 * S.sum() + 300)
    assert_allclose(found["vaccination"], S)
    assert_allclose(found["breakthrough"], V * (CONTACTS @ (I / (S + I + V))))


def test_thresholds_and_caps_are_those_of_the_whole_population():
    def extra(t, y, p, force):
        return {
            "alarm": tb.Flow("S", "V", jnp.where(y.I > 1e5, p.k * y.S, 0.0)),
            "care": tb.Flow("I", "V", jnp.minimum(y.I, 1.3e5)),
        }

    found = later_rates(tb.stratify(declare(extra), ["a", "b"], parameters={"k": [0.1, 0.2]}))
    assert_allclose(found["alarm"], [0.1, 0.2] * STATE["S"])
    assert_allclose(found["care"], 1.3e5 * STATE["I"] / STATE["I"].sum())


@pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")
def test_a_force_s_threshold_on_numbers_is_warned_of_with_contacts():
    def alarmed(level):
        def extra(t, y, p, force):
            rate = jnp.where(level(y, force) > p.k, 0.5, 1.0) * force * y.V
            return {"breakthrough": tb.Flow("V", "I", rate, new_infection=True)}

        return declare(extra)

    by_number, by_share = alarmed(lambda y, force: y.I), alarmed(lambda y, force: force)
    with pytest.warns(tb.TbjaxWarning, match="'breakthrough' has a threshold"):
        tb.stratify(by_number, ["a", "b"], contacts=CONTACTS)
    tb.stratify(by_number, ["a", "b"], contacts=CONTACTS, parameters={"k": [50, 80]})
    tb.stratify(by_share, ["a", "b"], contacts=CONTACTS)


def test_doses_shared_among_classes_are_not_taken_for_an_infection():
    def extra(t, y, p, force):
        return {"doses": tb.Flow("S", "V", 300 * y.S / (y.S + y.V))}

    alike = {name: level[0] * np.array([0.25, 0.75]) for name, level in STATE.items()}
    found = later_rates(tb.stratify(declare(extra), ["a", "b"], contacts=CONTACTS), alike)
    assert_allclose(found["doses"], 300 * 900 / 901 * np.array([0.25, 0.75]))


def test_an_infection_with_seeding_in_it_adds_up_but_cannot_take_contacts():
    def extra(t, y, p, force):
        return {"mixed": tb.Flow("V", "I", force * y.V + 3.0 * (t > 2010), new_infection=True)}

    model = declare(extra)
    whole = later_rates(model, {name: level.sum() for name, level in STATE.items()})
    assert_allclose(later_rates(tb.stratify(model, ["a", "b"]))["mixed"].sum(), whole["mixed"])
    with pytest.raises(tb.InputError, match=r"'mixed' cannot take `contacts`.*flow of its own"):
        tb.stratify(model, ["a", "b"], contacts=CONTACTS)


def test_a_flow_that_cannot_be_made_to_run_is_refused():
    def extra(t, y, p, force):
        return {"hidden": tb.Flow(None, "S", 1 + jnp.sign(y.I - 1e9))}

    with pytest.raises(tb.InputError, match=r"'hidden'.*jnp\.where"):
        tb.stratify(declare(extra), ["a", "b"])
