import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbjax as tb
from tests.decisions.control.problems import dots, paper, regulator
from tests.examples import sir

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")]
both = pytest.mark.parametrize("method", ["direct", "sweep"])


@both
def test_the_papers_problem(method):
    plan = tb.optimal_control(paper, method=method)
    assert plan.converged
    assert plan.cost == pytest.approx(4.03121995e9, rel=1e-8)
    assert plan.trajectory["I"][-1] == pytest.approx(672.6, abs=0.05)
    for name, bound, leaves in (("gamma1", 1, 19.90), ("gamma2", 0.75, 18.79)):
        held = plan.times[plan.controls[name] > bound - 1e-6]
        assert held.max() - 2020 == pytest.approx(leaves, abs=0.015)


def test_dear_controls_by_both_methods():
    problem = paper.replace(weights={"B1": 1e8, "B2": 1e9})
    plans = [tb.optimal_control(problem, method=method) for method in ("direct", "sweep")]
    for plan in plans:
        assert plan.cost == pytest.approx(7.85844188e9, rel=1e-7)
        controls = plan.at([2025, 2030, 2035])
        assert controls["gamma1"] == pytest.approx([0.6858, 0.3487, 0.1954], abs=2e-4)
        assert controls["gamma2"] == pytest.approx([0.75, 0.5050, 0.2952], abs=2e-4)
    assert tb.compare_plans(*plans).agree
    assert not tb.compare_plans(plans[0], tb.optimal_control(paper)).agree


@both
def test_closed_forms(method):
    plan, e3 = tb.optimal_control(regulator, method=method), np.exp(3)
    assert plan.cost == pytest.approx((e3 - 1) / (e3 + 2), rel=1e-8)
    exact = 2 * (np.exp(3 * plan.times) - e3) / (np.exp(1.5 * plan.times) * (2 + e3))
    assert plan.controls["u"] == pytest.approx(exact, abs=1e-3)

    other = regulator.replace(parameters={"a": 1}, weights={"q": 1.5})
    cost = tb.optimal_control(other, method=method).cost
    assert cost == pytest.approx(1.5 * (1 - np.exp(-4)) / (1 + 3 * np.exp(-4)), rel=1e-8)


def riccati(a, b, q, r, f, discount, pieces=(1, 0)):
    value = [f]
    for span in itertools.pairwise(pieces):
        gain = b(np.mean(span)) ** 2 / r
        slope = lambda t, v, gain=gain: -(q + (2 * a - discount) * v - gain * v**2)  # noqa: E731
        value = solve_ivp(slope, span, value, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return value[0]


@both
@pytest.mark.parametrize("seed", range(4))
def test_terminal_costs_and_discounting_at_any_scale(method, seed):
    rng = np.random.default_rng(seed)
    a, discount, (q, r, f) = rng.uniform(-2, 2), rng.uniform(0, 0.5), rng.lognormal(0, 1, 3)
    money, unit = 10.0 ** rng.integers(-9, 9, 2)
    problem = regulator.replace(
        parameters={"a": a, "b": 1 / unit, "u": unit},
        weights={"q": money * q, "r": money * r / unit**2, "f": money * f},
        discount=discount,
    )
    expected = money * riccati(a, lambda t: 1, q, r, f, discount)
    assert tb.optimal_control(problem, method=method).cost == pytest.approx(expected, rel=1e-7)


@both
def test_a_control_jumps_where_a_parameter_does(method):
    problem = regulator.replace(parameters={"b": tb.Steps([0.37], [1, 3])})
    plan = tb.optimal_control(problem, method=method)
    expected = riccati(0.5, lambda t: 1 if t < 0.37 else 3, 1, 0.5, 0, 0, (1, 0.37, 0))
    assert plan.cost == pytest.approx(expected, rel=1e-8)
    before, after = plan.at([0.37 - 1e-6, 0.37 + 1e-6])["u"]
    assert after / before == pytest.approx(3, rel=1e-3)


def test_a_linear_cost_gives_bang_bang_and_the_sweep_refuses():
    # With x' = u the switching function is 1 - t - 0.37.
    weights = {"q": 0, "r": 0, "s": 1, "c": -0.37}
    problem = regulator.replace(controls={"u": (-1, 0)}, parameters={"a": 0}, weights=weights)
    plan = tb.optimal_control(problem)
    assert plan.cost == pytest.approx(1 - 0.63**2 / 2, rel=1e-8)
    assert plan.at([0.1, 0.629, 0.631, 0.9])["u"] == pytest.approx([-1, -1, 0, 0], abs=1e-6)
    with pytest.raises(tb.InputError, match=r"sweep cannot handle a cost that is linear.*'direct'"):
        tb.optimal_control(problem, method="sweep")


def test_a_singular_arc():
    problem = regulator.replace(controls={"u": (-2, 2)}, parameters={"a": 0}, weights={"r": 0})
    assert tb.optimal_control(problem).cost == pytest.approx(1 / 6, rel=1e-6)


@both
def test_a_fast_rate_gets_shorter_steps(method):
    plan = tb.optimal_control(regulator.replace(parameters={"a": -2000}), method=method)
    assert plan.cost == pytest.approx(riccati(-2000, lambda t: 1, 1, 0.5, 0, 0), rel=1e-6)


@both
def test_stopping_early_is_not_converged(method):
    with pytest.warns(tb.TbjaxWarning, match="Not converged"):
        plan = tb.optimal_control(regulator, method=method, max_iterations=1)
    assert (plan.status, plan.converged) == ("not converged", False)
    assert plan.cost > tb.optimal_control(regulator).cost


@both
def test_a_cost_that_no_control_can_move_warns(method):
    problem = regulator.replace(controls={"u": (0, 1)}, parameters={"b": 0}, weights={"r": 0})
    with pytest.warns(tb.TbjaxWarning, match="'u' cannot move the cost"):
        plan = tb.optimal_control(problem, method=method)
    assert plan.cost == pytest.approx(np.e - 1)


def test_a_cost_with_no_floor_is_not_converged():
    problem = regulator.replace(weights={"q": 0, "r": 0, "s": 1})
    with pytest.warns(tb.TbjaxWarning, match="Not converged"):
        assert not tb.optimal_control(problem, max_iterations=200).converged


def test_the_cost_of_an_epidemic_is_that_of_its_schedule():
    problem = tb.ControlProblem(
        sir,
        controls={"gamma": (0.5, 2.0)},
        running_cost=lambda t, y, p: y.I + 50 * p.gamma**2,
        start=0,
        end=14,
    )
    plan, sweep = (tb.optimal_control(problem, method=m) for m in ("direct", "sweep"))
    assert tb.compare_plans(plan, sweep).agree

    def field(t, y):
        gamma, new = np.interp(t, plan.times, plan.controls["gamma"]), 1.7 * y[0] * y[1] / 763
        return [-new, new - gamma * y[1], y[1] + 50 * gamma**2]

    cost = solve_ivp(field, (0, 14), [762, 1, 0], rtol=1e-10, atol=1e-10).y[2, -1]
    assert plan.cost == pytest.approx(cost, rel=1e-7)


def test_groups_are_controlled_together_or_alone():
    model = tb.Model(
        "grouped",
        lambda t, y, p: {"change": tb.Flow(None, "x", p.a * y.x + p.u)},
        initial={"x": [1, 2]},
        parameters={"a": [0.5, -1], "u": [0, 0]},
        strata=tb.Strata("age", ["young", "old"]),
    )
    problem = tb.ControlProblem(
        model,
        controls={"u": (None, None)},
        running_cost=lambda t, y, p: jnp.sum(y.x**2 + p.u**2 / 2),
        end=1,
    )
    young, old = (riccati(a, lambda t: 1, 1, 0.5, 0, 0) for a in (0.5, -1))
    for method in ("direct", "sweep"):
        plan = tb.optimal_control(problem, method=method)
        assert plan.cost == pytest.approx(young + 4 * old, rel=1e-8)
        assert list(plan.to_pandas()) == ["u[young]", "u[old]"]
        alone = tb.optimal_control(problem.replace(controls={"u[old]": None}), method=method)
        assert alone.cost == pytest.approx(np.e - 1 + 4 * old, rel=1e-8)
        assert alone.controls["u[old]"][0] == pytest.approx(plan.controls["u"][0, 1], rel=1e-3)


@pytest.mark.long
def test_three_futures():
    futures = tb.compare_futures(tb.optimal_control(paper))
    totals = [futures.total("cases", name) for name in ("current", "changes", "optimal")]
    assert totals == pytest.approx([10.82e6, 8.25e6, 1.74e6], abs=5e3)
    assert futures.averted("cases") == pytest.approx(8.25e6 - 1.74e6, abs=1e4)
    assert futures.to_pandas().loc["changes", "cases"].sum() == pytest.approx(totals[1])


def test_a_fitted_model_starts_from_its_own_state():
    fitted = dots.replace(parameters={"beta": 5.2e-10, "gamma2": 0.45})
    plan = tb.optimal_control(fitted.control(fitted), method="sweep")
    run = tb.simulate(fitted, [2020, 2021])
    assert plan.trajectory["I"][0] == pytest.approx(float(run["I"][0]), rel=1e-6)
    assert run["I"][0] < 0.8 * paper.model.initial["I"]
    cases = tb.compare_futures(plan).yearly("cases", "current")
    assert cases[0] == pytest.approx(float(run["cases"][0]))


def test_a_sweep_that_oscillates_is_not_converged():
    # The best control chatters between -1 and 1 to hold x at 0, so no sweep can settle.
    model = tb.Model(
        "chatter",
        lambda t, y, p: {"push": tb.Flow(None, "x", p.u)},
        initial={"x": 0.3},
        parameters={"u": 0.8},
    )
    problem = tb.ControlProblem(
        model,
        controls={"u": (-2, 2)},
        running_cost=lambda t, y, p: 1e4 * y.x**2 + (p.u**2 - 1) ** 2,
        end=2,
    )
    with pytest.warns(tb.TbjaxWarning, match="Not converged"):
        plan = tb.optimal_control(problem, method="sweep", max_iterations=300)
    assert plan.status == "not converged"
