"""A parameter's earlier values in a delay model, against integrals done by hand."""

import jax
import jax.numpy as jnp
import pytest

import tbjax as tb

late = tb.Model.from_vector_field(
    "late",
    lambda t, y, p, past: {"x": past.tau.u, "z": p.u + 0 * sum(past.tau)},
    initial={"x": 0, "z": 0},
    parameters={"u": tb.Parameter(2, bounds=(0, 9)), "tau": 0.7},
    delays=["tau"],
    start=0,
)


@pytest.mark.parametrize(
    "u", [tb.Steps([-0.2, 1], [1, 2, 5]), lambda t: 1.0 + (t >= -0.2) + jnp.where(t >= 1, 3, 0)]
)
def test_a_varying_parameter_is_read_as_it_was(u):
    run = tb.simulate(late, [0, 3], parameters={"u": u})
    assert run["x"][-1] == pytest.approx(1 * 0.5 + 2 * 1.2 + 5 * 1.3, rel=1e-10)
    assert run["z"][-1] == pytest.approx(2 * 1 + 5 * 2, rel=1e-10)


@pytest.mark.slow
def test_a_constant_is_its_own_past_and_the_delay_has_a_gradient():
    assert tb.simulate(late, [0, 3])["x"][-1] == pytest.approx(6)

    def final(tau):
        parameters = {"u": tb.Steps([1], [2, 5]), "tau": tau}
        return tb.simulate(late, [0, 3], parameters=parameters, step=0.25)["x"][-1]

    assert jax.jacfwd(final)(0.7) == pytest.approx(2 - 5)


def test_r0_at_a_date_takes_the_past_to_be_the_present():
    def flows(t, y, p, past):
        return {
            "infection": tb.Flow("S", "I", p.beta * y.S * y.I, new_infection=True),
            "cure": tb.Flow("I", "S", past.tau.gamma * y.I),
        }

    model = tb.Model(
        "sis",
        flows,
        initial={"S": 0.99, "I": 0.01},
        parameters={"beta": 3, "gamma": tb.Steps([5], [1, 2]), "tau": 1},
        infected=["I"],
        delays=["tau"],
    )
    assert tb.r0(model, at=5.5) == pytest.approx(1.5)


def test_what_would_miss_the_past_is_refused():
    with pytest.raises(tb.InputError, match="read the past of the parameter 'u'"):
        tb.stratify(late, ["young", "old"])
    with pytest.raises(tb.InputError, match="cannot change 'u', whose past"):
        tb.forecast(late, end=2, scenarios=[tb.Scenario("more", start=1, factors={"u": 2})])
