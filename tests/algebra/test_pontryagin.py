"""Pontryagin's conditions, against derivations by hand."""

import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp

import tbjax as tb
from tbjax.algebra import pontryagin
from tests.algebra.declared import in_groups, inflow, same, treated, written

linear = inflow(lambda t, x, p: x / 2 + p.u, u=0.0)


def conditions(cost, bounds=None, **options):
    problem = tb.ControlProblem(linear, controls={"u": bounds}, running_cost=cost, end=1, **options)
    return tb.symbolic(problem)


def test_the_known_optimum_solves_the_conditions():
    found = conditions(lambda t, y, p: y.x**2 + p.u**2 / 2)
    t = sp.Symbol("t")
    u = written("2*(exp(3*t) - exp(3))/(exp(3*t/2)*(2 + exp(3)))")
    x = written("(2*exp(3*t) + exp(3))/(exp(3*t/2)*(2 + exp(3)))")
    path = {"x": x, "u": u, "lambda_x": -u}
    assert same(found.controls["u"].subs(path), u)
    assert same(found.equations["x"].subs(path), x.diff(t))
    assert same(found.adjoints["x"].subs(path), -u.diff(t))
    assert found.end_conditions["x"] == u.subs(t, 1) == 0


def test_discounting_a_terminal_cost_and_a_budget():
    found = conditions(
        lambda t, y, p: p.B * p.u**2,
        (-1, None),
        terminal_cost=lambda t, y, p: y.x**2,
        spending=lambda t, y, p: p.u * y.x,
        total_budget=1,
        weights={"B": 2},
        discount=0.03,
    )
    assert same(found.hamiltonian, "exp(-3*t/100)*B*u**2 + nu*u*x + lambda_x*(x/2 + u)")
    assert same(found.adjoints["x"], "-nu*u - lambda_x/2")
    assert same(found.end_conditions["x"], "2*x*exp(-3/100)")
    assert same(found.controls["u"], "Max(-1, -(lambda_x + nu*x)*exp(3*t/100)/(2*B))")
    assert "multiplier" in found.notes[0]


def test_a_linear_cost_gives_a_switching_function():
    problem = tb.ControlProblem(
        treated,
        controls={"u": (0.1, 2)},
        running_cost=lambda t, y, p, flows: flows.cases + 3 * p.u,
        end=5,
    )
    found = tb.symbolic(problem)
    assert same(found.switching_functions["u"], "3 + (lambda_S - lambda_I)*I/(1 + b*I)")
    at = {"I": 10, "b": 0, "lambda_S": 0}
    chosen = [found.controls["u"].subs(at | {"lambda_I": x}) for x in (0.2, 0.4)]
    assert chosen == [sp.Rational(1, 10), 2]


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda t, y, p: p.u**3 / 3, [0, 0.5, 2]),
        (lambda t, y, p: jnp.exp(p.u) - p.u, [0, 0.22314355131, 2]),
        (lambda t, y, p: -(p.u**2) / 4, [0, 2, 2]),  # concave: its stationary point is the worst
    ],
)
def test_costs_that_are_no_upright_parabola(cost, expected):
    control = conditions(cost, (0, 2)).controls["u"]
    assert [float(control.subs("lambda_x", x)) for x in (1, -0.25, -9)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cost", "options", "reason"),
    [
        (lambda t, y, p: p.u, {}, "without both bounds"),
        (lambda t, y, p: jnp.cos(5 * p.u), {"bounds": (0, 2)}, "not known to be convex"),
        (lambda t, y, p: p.u**2, {"change_every": 0.5}, "chosen anew"),
    ],
)
def test_a_control_without_a_formula_leaves_the_adjoints(cost, options, reason):
    found = conditions(cost, **options)
    with pytest.raises(tb.ComputationError, match=reason):
        found.controls["u"]
    assert found.adjoints["x"] == written("-lambda_x/2")
    assert reason in found.latex("controls")


def test_one_group_is_controlled():
    problem = tb.ControlProblem(
        in_groups("a", "b"),
        controls={"gamma[b]": (0, 5)},
        running_cost=lambda t, y, p: y.I.sum() + (p.gamma**2).sum(),
        end=1,
    )
    names = {"P": "lambda_I[b]", "Q": "lambda_S[b]", "I": "I[b]"}
    parts = {key: sp.Symbol(name) for key, name in names.items()}
    (control,) = tb.symbolic(problem).controls.values()
    assert same(control, "Min(5, Max(0, (P - Q)*I/2))", **parts)


def test_a_costate_never_takes_a_parameters_name():
    model = inflow(lambda t, x, p: p.lambda_x * x + p.u, u=0.0, lambda_x=1.0)
    cost = {"running_cost": lambda t, y, p: p.u**2, "end": 1}
    found = tb.symbolic(tb.ControlProblem(model, controls={"u": None}, **cost))
    assert found.adjoints["x"] == written("-lambda_x*psi_x")


def test_delays_in_the_state_and_in_the_control_give_advanced_terms():
    late = tb.Model.from_vector_field(
        "late",
        lambda t, y, p, past: {"x": past.tau.x * past.sigma.u},
        initial={"x": 1},
        parameters={"u": 0, "tau": 1, "sigma": 2},
        delays=["tau", "sigma"],
    )
    cost = {"running_cost": lambda t, y, p: y.x**2 + p.u**2, "end": 3}
    found = tb.symbolic(tb.ControlProblem(late, controls={"u": None}, **cost))
    assert found.equations["x"] == sp.Symbol("x(t - tau)") * sp.Symbol("u(t - sigma)")

    def at(formula, t):
        return formula.subs({"t": t, "tau": 1, "sigma": 2})

    later = sp.Symbol("lambda_x(t + tau)") * sp.Symbol("u(t - sigma + tau)")
    assert at(found.adjoints["x"], 1.9) == written("-2*x") - later
    assert at(found.adjoints["x"], 2.1) == written("-2*x")
    later = sp.Symbol("lambda_x(t + sigma)") * sp.Symbol("x(t + sigma - tau)")
    assert (at(found.controls["u"], 0.9), at(found.controls["u"], 1.1)) == (-later / 2, 0)
    assert r"\lambda_{x}(t + \tau)" in found.latex("adjoints")


@pytest.mark.slow
def test_the_formula_gives_back_a_numerical_plan():
    problem = tb.ControlProblem(
        treated, controls={"u": (0, 2)}, running_cost=lambda t, y, p: y.I + 4 * p.u**2, end=5
    )
    plan, found = tb.optimal_control(problem), tb.symbolic(problem)
    names = ["I", "lambda_S", "lambda_I"]
    formula = sp.lambdify(sp.symbols(names), found.controls["u"].subs(found.values))
    sick = tb.simulate(treated, plan.times, parameters=plan.schedules)["I"]
    best = list(map(formula, np.asarray(sick), plan.adjoints["S"], plan.adjoints["I"]))
    assert np.ptp(best) > 1 and best == pytest.approx(plan.controls["u"], abs=5e-3)


def test_a_slip_in_a_control_or_an_adjoint_is_caught_by_the_engine(monkeypatch):
    slip, cost = sp.Rational(10_001, 10_000), lambda t, y, p: y.x**2 + p.u**2
    monkeypatch.setattr(pontryagin.Hamiltonian, "_quotient", lambda _, a, b: -slip * a / b)
    assert "u" in conditions(cost, (0, 2)).controls.refused
    monkeypatch.setattr(pontryagin, "derivative", lambda formula, x: slip * formula.diff(x))
    with pytest.raises(tb.ComputationError, match="withheld"):
        conditions(cost).adjoints  # noqa: B018
