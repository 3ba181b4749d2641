"""R0 and equilibria of models as users declare them, against derivations by hand."""

import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp

import tbjax as tb
from tbjax.algebra import endemic, reproduction, steady
from tests.algebra.declared import deaths, in_groups, same, seir, treated, written
from tests.zoo import fixed_immunity, open_sir, strains

pytestmark = pytest.mark.slow


def test_guards_and_imports_leave_no_trace_in_r0():
    found = tb.symbolic(seir)
    assert same(found.equations["I"], "travel + E/latency - (gamma + mu)*I")
    assert found.disease_free == {"S": sp.Symbol("N"), "E": 0, "I": 0, "R": 0}
    assert same(found.r0, "lambda1/((1 + mu*latency)*(gamma + mu))")
    assert same(found.endemic["S"], "N/R0", R0=found.r0)
    assert "1e-12" in found.notes[0] and "Imported infection is left out." in found.notes


def test_saturation_gives_a_quadratic():
    found = tb.symbolic(treated)
    assert same(found.r0, "beta*A/(mu*(mu + u))")
    by_hand = written("beta*(A/mu - I)*(1 + b*I) - (1 + a*I)*(u + mu*(1 + b*I))")
    polynomial = found.endemic_polynomial
    assert polynomial.degree == 2 and polynomial.variable == sp.Symbol("I")
    assert not sp.cancel(polynomial.as_expr() / by_hand).has(polynomial.variable)
    with pytest.raises(tb.ComputationError, match="degree 2"):
        found.endemic  # noqa: B018


def test_strains_each_have_a_number_and_the_leader_has_the_elasticities():
    found = tb.symbolic(strains)
    assert found.reproduction_numbers == {"A": written("a/gamma"), "B": written("b/gamma")}
    assert same(found.r0, "Max(a, b)/gamma")
    assert [found.elasticities["a"].subs({"a": a, "b": 2, "gamma": 1}) for a in (1, 3)] == [0, 1]
    assert found.latex().refused.keys() == {"endemic"}


def test_two_groups_give_the_larger_root_and_three_are_refused():
    found = tb.symbolic(in_groups("young", "65+"))
    matrix = np.array([[1, 4], [9, 16]]) / [1, 2]
    assert float(found.r0.subs(found.values)) == pytest.approx(max(np.linalg.eigvals(matrix)))
    assert found.disease_free["S"] == sp.Matrix([100, 100])
    assert found.equations["I[65+]"].has(sp.Symbol("contacts[65+,young]"))
    scaling = sum(each for name, each in found.elasticities.items() if "contacts" in name)
    assert float(scaling.subs(found.values)) == pytest.approx(1)

    found = tb.symbolic(in_groups("a", "b", "c"))
    with pytest.raises(tb.ComputationError, match="degree 3"):
        found.r0  # noqa: B018
    assert found.V == sp.diag(*(sp.Symbol(f"gamma[{x}]") for x in "abc"))  # noqa: SIM300


def test_a_rate_that_must_stay_zero_is_named():
    found = tb.symbolic(open_sir, parameters={"nu": 0.01})
    with pytest.warns(tb.TbjaxWarning, match="rho = 0"):
        assert same(found.r0, "beta*mu/((mu + nu)*(gamma + mu))")
    assert "rho" not in found.elasticities and "D" not in found.endemic


def test_a_closed_population_takes_its_size_from_the_initial_state():
    def flows(t, y, p):
        beta = p.beta * (1 + p.swing * jnp.cos(2 * jnp.pi * t))
        return {
            "infection": tb.Flow("S", "I", beta * y.S * y.I, new_infection=True),
            "recovery": tb.Flow("I", "R", p.gamma * y.I),
            "waning": tb.Flow("R", "S", p.omega * y.R),
        }

    model = tb.Model(
        "sirs",
        flows,
        initial=lambda p: {"S": p.N - 1, "I": 1, "R": 0},
        parameters={"N": 763, "beta": 0.002, "swing": 0.2, "omega": 0.1}
        | {"gamma": tb.Steps([5], [0.5, 1])},
        infected=["I"],
    )
    found = tb.symbolic(model, at=6)
    assert same(found.r0, "beta*(1 + swing*cos(2*pi*t))*N/gamma")
    assert found.r0_value == pytest.approx(0.002 * 1.2 * 763)
    assert same(found.endemic["I"], "N*(1 - 1/R0)*omega/(omega + gamma)", R0=found.r0)


def test_logistic_births_choose_the_state_that_is_reached():
    def flows(t, y, p):
        beta = jnp.where(p.masks > 0, p.beta / 2, p.beta)
        return {
            "births": tb.Flow(None, "S", p.r * y.S * (1 - y.S / p.K)),
            "infection": tb.Flow("S", "I", beta * y.S * y.I, new_infection=True),
            "treatment": tb.Flow("I", "S", jnp.minimum(p.gamma * y.I, p.beds)),
            **deaths(y, p.mu),
        }

    values = {"r": 0.5, "K": 100, "beta": 0.05, "mu": 0.1, "gamma": 1, "beds": 5, "masks": 1}
    model = tb.Model("logistic", flows, initial={"S": 50, "I": 1}, parameters=values, infected="I")
    found = tb.symbolic(model)
    with pytest.warns(tb.TbjaxWarning, match="several steady states"):
        assert same(found.r0.subs("masks", 0), "beta*K*(1 - mu/r)/(gamma + mu)")
    assert same(found.r0, "beta*K*(1 - mu/r)/(gamma + mu)/2")
    assert found.jacobian[1, 1].subs(values | {"S": 0, "I": 9}) == -0.1
    with pytest.raises(tb.ComputationError, match="no ratios of polynomials"):
        found.endemic  # noqa: B018


def test_a_population_that_is_steady_by_chance_is_said_to_be():
    def flows(t, y, p):
        return {
            "births": tb.Flow(None, "S", p.b * sum(y)),
            "infection": tb.Flow("S", "I", p.beta * y.S * y.I, new_infection=True),
            **deaths(y, p.mu),
        }

    values = {"b": 0.1, "mu": 0.1, "beta": 0.01}
    model = tb.Model("even", flows, initial={"S": 49, "I": 1}, parameters=values, infected="I")
    with pytest.warns(tb.TbjaxWarning, match="happen to balance"):
        assert tb.symbolic(model).r0 == written("50*beta/mu")


def test_people_who_wait_in_a_delay_bar_only_the_endemic_state():
    found = tb.symbolic(fixed_immunity)
    assert found.r0 == written("beta/gamma")
    with pytest.raises(tb.ComputationError, match="its history"):
        found.endemic  # noqa: B018


def test_a_stratified_model_has_the_equations_that_a_person_would_write():
    model = tb.stratify(treated, ["y", "o"], by="age", parameters={"u": [0.5, 0.2]})
    names = {"S": "S[y]", "I": "I[y]", "J": "I[o]", "u": "u[y]"}
    parts = {key: sp.Symbol(name) for key, name in names.items()}
    found = tb.symbolic(model).equations["I[y]"]
    assert same(found, "beta*S*(I + J)/(1 + a*(I + J)) - u*I/(1 + b*I) - mu*I", **parts)
    assert not found.has(sp.Piecewise)


@pytest.mark.parametrize(
    ("module", "name", "part"),
    [
        (steady, "solve_linear", "disease_free"),
        (reproduction, "derivative", "F"),
        (reproduction, "_spectral_radius", "r0"),
        (reproduction, "_elasticity", "elasticities"),
        (reproduction, "_derivative", "r0_derivatives"),
        (endemic, "solve_linear", "endemic_polynomial"),
    ],
)
def test_a_slip_in_the_algebra_is_caught_by_the_engine(monkeypatch, module, name, part):
    right, slip = getattr(module, name), sp.Rational(10_001, 10_000)

    def wrong(*arguments):
        found = right(*arguments)
        return {x: slip * found[x] for x in found} if isinstance(found, dict) else slip * found

    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(tb.ComputationError, match="withheld"):
        getattr(tb.symbolic(treated), part)
