"""Costates, multipliers and switches, against closed forms, SciPy and IPOPT's multipliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import tbjax as tb
from tbjax.decisions.control.switching_times import switching_times
from tests.decisions.control.problems import (
    BETA,
    STATE,
    TODAY,
    Ipopt,
    field,
    linear,
    paper,
    programme,
    regulator,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")]
both = pytest.mark.parametrize("method", ["direct", "sweep"])

# x' = u, at a cost of u²/2.
cart = regulator.replace(parameters={"a": 0}, weights={"q": 0})


@both
def test_the_regulators_costate(method):
    plan, e3 = tb.optimal_control(regulator, method=method), np.exp(3)
    exact = 2 * (e3 - np.exp(3 * plan.times)) / (np.exp(1.5 * plan.times) * (2 + e3))
    assert_allclose(plan.adjoints["x"], exact, atol=1e-5)
    assert_allclose(plan.switching_functions["u"], plan.controls["u"] + exact, atol=1e-5)
    assert plan.adjoints["x"][-1] == 0
    assert plan.switching_times == {"u": ()} and plan.multipliers == {}


def test_the_papers_adjoints_and_switching_times():
    plan = tb.optimal_control(paper)
    for name, printed in (("gamma1", 19.90), ("gamma2", 18.79)):
        ((time, *arcs),) = plan.switching_times[name]
        assert (round(time - 2020, 2), *arcs) == (printed, "upper", "interior")

    u1, u2 = plan.controls.values()
    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-9, "dense_output": True}

    def u(t):
        return np.interp(t, plan.times, u1), np.interp(t, plan.times, u2)

    state = solve_ivp(lambda t, y: field(y, u(t), BETA)[:5], (2020, 2040), STATE, **options).sol

    def adjoint_equations(t, costates):
        (S, _, _, I, _), (s, v, e, i, r), d = state(t), costates, 0.0139
        return [
            BETA * I * (s - e) + d * s,
            0.05 * (v - s) + d * v,
            -1 + u(t)[0] * (e - r) + (6 + d) * e - 6 * i,
            -1e3 + BETA * S * (s - e) + u(t)[1] * (i - r) + (d + 0.06) * i,
            d * r,
        ]

    expected = solve_ivp(adjoint_equations, (2040, 2020), np.zeros(5), **options).sol(plan.times)
    for name, costate in zip("SVEIR", expected, strict=True):
        assert_allclose(plan.adjoints[name], costate, atol=2e-6 * np.abs(costate).max())
    slope = 1e6 * u2 + (expected[4] - expected[3]) * state(plan.times)[3]
    assert_allclose(plan.switching_functions["gamma2"], slope, rtol=1e-5, atol=5)


def test_a_bang_bang_control_switches_where_its_function_is_zero():
    weights = {"r": 0, "s": 1, "c": -0.37}
    plan = tb.optimal_control(cart.replace(controls={"u": (-1, 0)}, weights=weights))
    assert_allclose(plan.switching_functions["u"], 0.63 - plan.times, atol=1e-6)
    assert plan.switching_times["u"] == ((pytest.approx(0.63, abs=1e-5), "lower", "upper"),)


def test_arcs_are_found_between_the_points():
    times = np.linspace(0, 1, 21)
    u = np.clip(3 - 5 * np.abs(times - 0.53) - 1.22, 0, 1)
    found = switching_times(times, u, 0, 1, is_stepwise=False)
    assert [x.after for x in found] == ["interior", "upper", "interior", "lower"]
    assert_allclose([x.time for x in found], [0.174, 0.374, 0.686, 0.886])
    assert switching_times(times, 1 - times, 0, 2, is_stepwise=False) == ()
    steps = switching_times(np.arange(4.0), np.array([1, 0.5, 0, 0]), 0, 1, is_stepwise=True)
    assert steps == ((1, "upper", "interior"), (2, "interior", "lower"))


@pytest.mark.long
def test_budgets_and_a_target_against_ipopts_multipliers():
    ceiling = 2.85e5
    problem = programme.replace(yearly_budget=1.5 * TODAY, total_budget=12 * TODAY)
    plan = tb.optimal_control(problem, targets=tb.Target("I", at=2028, at_most=ceiling))

    ipopt = Ipopt()
    (run,), opti = ipopt.runs, ipopt.opti
    limits = [
        run["spending"] <= 1.5 * TODAY / 1e9,
        run["spending"] @ np.ones(10) <= 12 * TODAY / 1e9,
        run["state"][3, 7] <= ceiling / 1e6,
    ]
    opti.subject_to(limits)
    ipopt.minimise(run["cost"])
    yearly, total, target = (opti.value(opti.dual(limit)) for limit in limits)
    assert min(yearly.max(), total, target) > 0.01
    assert_allclose(plan.multipliers["yearly_budget"], yearly, rtol=1e-3, atol=1e-5)
    assert plan.multipliers["total_budget"] == pytest.approx(total, rel=1e-3)
    assert plan.multipliers["targets"] == pytest.approx([1e3 * target], rel=1e-3)

    expected = -1e3 * opti.value(opti.dual(run["continuity"])).reshape(10, 5)
    expected[7, 3] -= 1e3 * target  # at its date, a plan gives the value after the jump
    for name, costate in zip("SVEI", expected.T, strict=False):
        assert_allclose(plan.adjoints[name][1:], costate, atol=1e-5 * np.abs(costate).max())


def test_a_lower_limit_and_the_jump_at_its_date():
    plan = tb.optimal_control(cart, targets=tb.Target("x", at=0.5, at_least=2))
    assert plan.cost == pytest.approx(1, rel=1e-6)
    assert plan.score.probability == 1 and plan.multipliers["targets"] == pytest.approx([2], 1e-4)
    assert_allclose(plan.adjoints["x"], np.where(plan.times < 0.5, -2, 0), atol=2e-4)

    cleared = tb.optimal_control(cart, targets=tb.Target("x", at=0.5, at_least=0.25))
    assert cleared.cost == pytest.approx(0, abs=1e-9) and cleared.score.probability == 1
    assert cleared.score.target_ratios[0, 0] == pytest.approx(4, rel=1e-4)

    with pytest.warns(tb.TbjaxWarning, match=r"x at least 2 in 0\.5.*0\.75 times the target"):
        short = tb.optimal_control(
            cart.replace(controls={"u": (0, 1)}), targets=tb.Target("x", at=0.5, at_least=2)
        )
    assert short.status == "infeasible" and short.score.probability == 0
    with pytest.raises(tb.ComputationError, match="Only a plan that has converged"):
        _ = short.adjoints
    with pytest.raises(tb.InputError, match="give two targets"):
        tb.Target("x", at=1, at_least=1, at_most=2)


def test_a_cap_takes_up_the_costate_along_its_arc():
    # x is wanted, and reaches its cap at t = 1/2. The cap's multiplier is 1 from then on.
    plan = tb.optimal_control(cart.replace(weights={"s": -1}), targets=tb.Cap("x", at_most=1.125))
    assert plan.multipliers["targets"] == pytest.approx([0.5], rel=1e-3)
    exact, is_before = np.minimum(plan.times - 0.5, 0), plan.times < 0.45
    assert_allclose(plan.adjoints["x"][is_before], exact[is_before], atol=1e-3)
    assert_allclose(plan.adjoints["x"], exact, atol=0.03)


def test_each_draw_has_its_costate_which_jumps_at_an_event():
    halved = linear.with_events({"cull": tb.Event("x", None, at=0.4, share=0.5)})
    problem = cart.replace(model=halved, parameters={"a": 0}, weights={"f": 0})
    plan = tb.optimal_control(problem, draws={"s": [1.0, 3.0]}, held_out=0)
    t = plan.times
    each = np.outer([1, 3], np.where(t < 0.4, 0.4 - t + 0.3, 1 - t))
    assert_allclose(plan.adjoints["x"], each, atol=1e-6)
    assert_allclose(plan.switching_functions["u"], plan.controls["u"] + each.mean(0), atol=1e-6)
