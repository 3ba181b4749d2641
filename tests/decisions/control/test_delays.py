"""Control with delays, against a closed form, least squares and IPOPT."""

import casadi as ca
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")]

linear = tb.Model.from_vector_field(
    "linear",
    lambda t, y, p, past: {"x": p.a * y.x + p.b * past.tau.x + p.u + p.c * past.sigma.u},
    initial={"x": 1},
    history=lambda t, p: {"x": p.u + t},  # which jumps at 0, and reads current practice
    parameters={"a": 0.3, "b": -1.2, "c": 2, "u": 0.4, "tau": 0.37, "sigma": 0.615},
    delays=["tau", "sigma"],
    start=0,
)
regulator = tb.ControlProblem(
    linear,
    controls={"u": None},
    running_cost=lambda t, y, p: y.x**2 + p.u**2,
    terminal_cost=lambda t, y, p: y.x**2,
    end=2,
)
H = 0.0025  # which divides the delays


def least_squares(start=0.0, tau=0.37, draws=((0.4, 0.3),), later_b=-1.2):
    """`regulator` by the trapezoidal rule, with the control level in each step. Each draw is of
    current practice and `a`. Gives the mean cost, the control, and the last draw's state."""
    steps, first, lag, wait = (round(x / H) for x in (2, start, tau, 0.615))
    free = steps - first
    one, rows = np.eye(free + 1)[-1], []
    for usual, a in draws:
        u = np.vstack([np.tile(usual * one, (wait + first, 1)), np.eye(free, free + 1)])
        x = np.tile(one, (steps + 1, 1))
        for k in range(steps):
            past = (
                (usual + (k + 0.5) * H - tau) * one if k < lag else x[k - lag : k - lag + 2].mean(0)
            )
            push = (-1.2 if k < first else later_b) * past + u[k + wait] + 2 * u[k]
            x[k + 1] = (x[k] * (1 + a * H / 2) + H * push) / (1 - a * H / 2)
        middles = (x[first + 1 :] + x[first:-1]) / 2
        rows += [np.sqrt(H) * middles, np.sqrt(H) * u[wait + first :], x[-1:]]
    terms = np.vstack(rows)
    normal = terms.T @ terms / len(draws)
    best = np.append(np.linalg.solve(normal[:-1, :-1], -normal[:-1, -1]), 1)
    return best @ normal @ best, best[:-1], x @ best


def test_delays_in_the_state_and_the_control_with_a_closed_form():
    """Göllmann, Kern and Maurer's example."""
    model = tb.Model.from_vector_field(
        "bilinear",
        lambda t, y, p, past: {"x": past.tau.x * past.sigma.u},
        initial={"x": 1},
        parameters={"u": 0, "tau": 1, "sigma": 2},
        delays=["tau", "sigma"],
    )
    problem = tb.ControlProblem(
        model, controls={"u": None}, running_cost=lambda t, y, p: y.x**2 + p.u**2, end=3
    )
    plan = tb.optimal_control(problem)
    t, scale = plan.times, np.cosh(1)
    assert plan.cost == pytest.approx(2 + np.tanh(1), rel=1e-9)
    assert_allclose(plan.controls["u"], np.sinh(np.minimum(t - 1, 0)) / scale, atol=1e-4)
    # λ' = -2x - λ(t + 1) u(t - 1), whose advanced term acts from 1 to 2.
    s = np.clip(2 - t, 0, 1)
    early = 2 * np.tanh(1) + 2 * (2 - t) - (np.sinh(2 * s) / 2 - s) / scale**2
    exact = np.where(t < 2, early, 2 * np.sinh(3 - t) / scale)
    assert_allclose(plan.adjoints["x"], exact, atol=1e-5)
    assert_allclose(plan.switching_functions["u"], 0, atol=1e-4)


@pytest.mark.long
def test_delays_that_are_no_multiple_of_the_step():
    plan = tb.optimal_control(regulator)
    cost, u, x = least_squares()
    assert plan.cost == pytest.approx(cost, rel=2e-5)
    assert_allclose(plan.at(H * (np.arange(len(u)) + 0.5))["u"], u, atol=1e-3)
    assert tb.simulate(linear, [0, 2], parameters=plan.schedules)["x"][-1] == pytest.approx(
        x[-1], abs=1e-5
    )

    # λ' = -2x - aλ - bλ(t + τ), backwards from λ(2) = 2x(2).
    costate, lag = np.append(0 * u, 2 * x[-1]), round(0.37 / H)
    for k in reversed(range(len(u))):
        ahead = costate[k + lag : k + lag + 2].mean() if k + lag < len(u) else 0
        push = x[k] + x[k + 1] - 1.2 * ahead
        costate[k] = (costate[k + 1] * (1 + 0.15 * H) + H * push) / (1 - 0.15 * H)
    expected = np.interp(plan.times, H * np.arange(len(x)), costate)
    assert_allclose(plan.adjoints["x"], expected, atol=5e-5)
    assert_allclose(plan.switching_functions["u"], 0, atol=2e-3)


@pytest.mark.long
def test_each_draw_runs_in_under_its_own_current_practice():
    draws = ((0.4, 0.3), (-0.5, 0.1))
    problem = regulator.replace(start=0.5, run_in=True, changes={"b": -2})
    plan = tb.optimal_control(
        problem, draws=dict(zip("ua", np.array(draws).T, strict=True)), held_out=0
    )
    assert plan.cost == pytest.approx(least_squares(0.5, draws=draws, later_b=-2)[0], rel=2e-5)


@pytest.mark.long
def test_a_delay_shorter_than_the_step():
    plan = tb.optimal_control(regulator.replace(parameters={"tau": H}), intervals=40)
    assert plan.cost == pytest.approx(least_squares(tau=H)[0], rel=2e-5)


@pytest.mark.long
def test_a_controls_delay_may_be_drawn():
    plan = tb.optimal_control(regulator, draws={"sigma": [0.615]}, held_out=0)
    assert plan.cost == pytest.approx(least_squares()[0], rel=2e-5)
    t, (costate,) = plan.times, plan.adjoints["x"]
    ahead = np.interp(t + 0.615, t, costate, right=0)
    expected = 2 * plan.controls["u"] + costate + 2 * ahead
    assert_allclose(plan.switching_functions["u"], expected, atol=2e-3)


def relapse_by_ipopt(per_year):
    """The cost of `delayed-relapse`'s own problem, by the trapezoidal rule, in thousands."""
    count, lag, opti = 20 * per_year, per_year // 2, ca.Opti()
    y, u = opti.variable(4, count + 1), opti.variable(2, count + 1)
    (S, E, I, R), (gamma, delta) = ca.vertsplit(y), ca.vertsplit(u)
    f, first = 0.9 * S * I / (S + I), 0.9 * 90 * 0.5 / 90.5
    late = np.exp(-0.0643 * 0.5) * ca.horzcat(first * ca.DM.ones(1, lag), f[:-lag])
    slope = ca.vertcat(
        1.43 - 0.0143 * S - f,
        f - late - 0.0643 * E,
        late + 0.05 * E + delta * R - (0.0743 + gamma) * I,
        gamma * I - (0.0143 + delta) * R,
    )
    start = np.array([90, first * -np.expm1(-0.0643 * 0.5) / 0.0643, 0.5, 2])
    opti.subject_to(y[:, 0] == start)
    opti.subject_to(y[:, 1:] - y[:, :-1] == (slope[:, 1:] + slope[:, :-1]) / (2 * per_year))
    opti.subject_to([opti.bounded(0.8, gamma, 2), opti.bounded(0, delta, 0.02)])
    opti.set_initial(y, np.tile(start[:, None], count + 1))
    rate = I + 0.25 * (gamma - 0.8) ** 2 + 100 * (0.02 - delta) ** 2
    opti.minimize(ca.sum2(rate[1:] + rate[:-1]) / (2 * per_year))
    opti.solver("ipopt", {"print_time": 0}, {"print_level": 0, "sb": "yes", "tol": 1e-11})
    return 1e3 * opti.solve().value(opti.f)


@pytest.mark.long
def test_the_command_controls_delayed_relapse(cli):
    found = cli("control", "delayed-relapse", "--json").json
    coarse, fine = relapse_by_ipopt(16), relapse_by_ipopt(32)
    assert found["direct"]["cost"] == pytest.approx((4 * fine - coarse) / 3, rel=1e-5)
    assert any("sweep cannot handle delays" in warning for warning in found["warnings"])


def test_what_cannot_take_delays_says_so():
    with pytest.raises(tb.InputError, match="The sweep cannot handle delays"):
        tb.optimal_control(regulator, method="sweep")
    budgeted = regulator.replace(spending=lambda t, y, p: p.u**2)
    with pytest.raises(tb.InputError, match="jit or vmap cannot be used with a delay model"):
        jax.jit(lambda most: tb.optimal_control(budgeted.replace(total_budget=most)).cost)(1.0)
