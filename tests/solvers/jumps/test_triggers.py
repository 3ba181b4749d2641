"""Events that the state triggers, against closed forms and SciPy's event location."""

# ruff: noqa: SIM300  (a compartment such as I is no constant)
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.integrate import solve_ivp

import tbjax as tb
from tests.study.results import QUICK

pytestmark = pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")


def unchecked_flows(t, y, p):
    return {
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / 1000, new_infection=True),
        "recovery": tb.Flow("I", "R", 0.5 * y.I),
    }


def sir_flows(t, y, p):
    return unchecked_flows(t, y, tb.Values({"beta": p.beta * (1 - 0.8 * y.On)}))


VALUES = {"beta": 1.7, "limit": 80.0, "cover": 0.2}
CLOSURES = tb.Model(
    "closures",
    sir_flows,
    initial={"S": 999, "I": 1, "R": 0, "On": 0},
    parameters=VALUES,
    infected=["I"],
    events={
        "close": tb.Event(None, "On", when=lambda t, y, p: y.I > p.limit, number=1),
        "open": tb.Event("On", None, when=lambda t, y, p: y.I < 30, share=1),
        "campaign": tb.Event("S", "R", when=lambda t, y, p: y.On > 0.5, share="cover", once=True),
    },
)
DAYS = np.arange(0.0, 31, 5)


def by_scipy(beta, limit, cover):
    """The levels of I on the DAYS."""

    def slope(t, x, on):
        infection = beta * (1 - 0.8 * on) * x[0] * x[1] / 1000
        return [-infection, infection - 0.5 * x[1]]

    def gap(t, x, on):
        return 30 - x[1] if on else x[1] - limit

    gap.terminal, gap.direction = True, 1
    t, x, on, levels = 0.0, [999, 1], False, []
    while True:
        times = DAYS[len(levels) :]
        options = {"events": gap, "args": (on,), "rtol": 1e-12, "atol": 1e-12}
        found = solve_ivp(slope, (t, DAYS[-1]), x, "DOP853", times, **options)
        levels += list(found.y[1]) if len(found.t) else []
        if not found.t_events[0].size:
            return np.array(levels)
        t, x = found.t_events[0][0], found.y_events[0][0] * [1 - cover, 1]
        on, cover = not on, 0.0


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_against_scipys_event_location(solver):
    run = tb.simulate(CLOSURES, DAYS, solver=solver, rtol=1e-9)
    np.testing.assert_allclose(run["I"], by_scipy(**VALUES), rtol=1e-6)
    assert run["close"].sum() > 1 and np.count_nonzero(run["campaign"]) == 1


@pytest.mark.slow
def test_gradients_against_scipys_finite_differences():
    found = jax.jacrev(lambda p: tb.simulate(CLOSURES, DAYS, parameters=p, rtol=1e-9)["I"])(VALUES)
    for name, value in VALUES.items():
        low, high = (by_scipy(**VALUES | {name: value * (1 + h)}) for h in (-1e-5, 1e-5))
        np.testing.assert_allclose(found[name], (high - low) / (2e-5 * value), rtol=2e-5, atol=1e-6)


@pytest.mark.long
def test_a_batch_and_a_fit_of_the_threshold():
    runs = tb.simulate_many(CLOSURES, DAYS, {"limit": np.array([50.0, 100.0])})
    expected = [by_scipy(1.7, limit, 0.2) for limit in (50, 100)]
    np.testing.assert_allclose(runs["I"], expected, rtol=1e-4)
    assert runs.ok.all()

    seen = tb.Observed("I", DAYS, by_scipy(1.7, 86.0, 0.2), noise=tb.noise.LogNormal(0.01))
    found = tb.fit(CLOSURES, seen, estimate={"limit": dist.Uniform(70, 95)}, starts=2)
    assert found.parameters["limit"] == pytest.approx(86, rel=1e-3)


MODEL_FILE = """\
import os
import numpyro.distributions as dist
import tbjax as tb

most = float(os.environ.get("THRESHOLD", 2e4))
model = tb.Model(
    "growth",
    lambda t, y, p: {
        "infection": tb.Flow(None, "I", p.beta * y.I, new_infection=True),
        "cure": tb.Flow("I", None, 0.5 * y.I),
    },
    initial={"I": 1e4},
    infected=["I"],
    parameters={"beta": tb.Parameter(0.61, prior=dist.LogNormal(-0.5, 0.02))},
    events={"screening": tb.Event("I", None, when=lambda t, y, p: y.I > most, share=0.5)},
    outputs={"cases": "cure"},
    start=2000,
)
"""


@pytest.mark.long
def test_a_result_is_stored_and_opened_again(cli, tmp_path, monkeypatch):
    """I doubles in 6.93 years, and is then halved."""
    monkeypatch.chdir(tmp_path)
    doublings, since = np.divmod(np.arange(21.0), np.log(2) / 0.1)
    cases = 5e4 * np.diff(doublings + np.exp(0.1 * since))
    rows = (f"{2000 + year},{count:.0f}" for year, count in enumerate(cases[:10]))
    (tmp_path / "cases.csv").write_text("\n".join(["year,cases", *rows]))
    (tmp_path / "growth.py").write_text(MODEL_FILE)
    outcome = cli("fit", "cases.csv", "--model", "growth.py", *QUICK, "--out", "out", "--json")
    assert outcome.code == 0, outcome.err
    assert outcome.json["r0"] is None and "triggered by the state" in str(outcome.json["warnings"])
    run = tb.simulate(tb.open_result("out").model, np.arange(2000, 2021))
    np.testing.assert_allclose(run["cases"], cases, rtol=1e-2)

    monkeypatch.setenv("THRESHOLD", "3e4")
    assert tb.open_result("out").outdated


def growing(events, initial=1.0, **options):
    """X rises by 1 in each unit of time, and `area` integrates it."""
    return tb.Model(
        "growing",
        lambda t, y, p: {"rise": tb.Flow(None, "X", jnp.ones_like(y.X))},
        counts=lambda t, y, p, flows: {"area": y.X},
        initial={"X": initial},
        events=events,
        **options,
    )


@pytest.mark.long
def test_two_derivatives_where_the_event_falls_on_a_saved_time():
    """X falls from `top` to 0 at the time top - 1, so the area is (top² - 1 + (5 - top)²) / 2."""
    reset = tb.Event("X", None, when=lambda t, y, p: y.X > p.top, share=1)
    model = growing({"reset": reset}, parameters={"top": 3.0})

    def area(top):
        return tb.simulate(model, np.arange(5.0), parameters={"top": top})["area"].sum()

    both = jax.jit(jax.jacfwd(lambda top: jnp.stack(jax.value_and_grad(area)(top))))
    for top in (3.0, 3.4):
        np.testing.assert_allclose(both(top), [2 * top - 5, 2], rtol=1e-6)


@pytest.mark.slow
def test_groups_that_cross_together_keep_their_own_derivatives():
    reset = tb.Event("X", None, when=lambda t, y, p: y.X > p.top, share=1)
    options = {"parameters": {"top": [3.4, 3.4, 9]}, "strata": tb.Strata("place", ["a", "b", "c"])}
    model = growing({"reset": reset}, np.ones(3), **options)

    def areas(top):
        found = tb.simulate(model, [0, 4], parameters={"top": top})["area"][0]
        return found, found

    slopes, found = jax.jacfwd(areas, has_aux=True)(np.array([3.4, 3.4, 9]))
    np.testing.assert_allclose(found, [6.56, 6.56, 12], rtol=1e-7)
    np.testing.assert_allclose(slopes, np.diag([1.8, 1.8, 0]), atol=1e-6)


@pytest.mark.slow
def test_conditions_that_turn_with_a_date_a_schedule_or_a_dated_event():
    def adding(when):
        return tb.Event(None, "X", when=when, number=1)

    events = {
        "window": adding(lambda t, y, p: (y.X > 0) & (t > p.date) & (t < p.date + 1e-3)),
        "lowered": adding(lambda t, y, p: y.X > p.limit),
        "dated": tb.Event(None, "X", at="later", number=100),
        "pushed": adding(lambda t, y, p: y.X > 50),
    }
    dates = {"date": 1.0, "change": 2.0, "later": 2.5}
    model = growing(events, parameters=dates | {"limit": tb.Steps(["change"], [1000, 0])})
    area, slopes = jax.value_and_grad(
        lambda p: tb.simulate(model, [0, 1, 4], parameters=p)["area"].sum()
    )(dates)
    assert area == pytest.approx(12 + 3 + 2 + 101 * 1.5, rel=1e-8)
    np.testing.assert_allclose([slopes[name] for name in dates], [-1, -1, -101], rtol=1e-7)


@pytest.mark.slow
def test_an_event_on_the_threshold_along_which_the_state_then_slides():
    def flows(t, y, p):
        return {"change": tb.Flow(None, "X", jnp.where(y.X > p.top, -1.0, 2.0))}

    alarm = tb.Event(None, "On", when=lambda t, y, p: y.X > p.top, number=1)
    model = tb.Model(
        "held",
        flows,
        counts=lambda t, y, p, flows: {"alarmed": y.On, "area": y.X},
        initial={"X": 0, "On": 0},
        parameters={"top": 3.0},
        events={"alarm": alarm},
    )

    def totals(top):
        run = tb.simulate(model, [0, 4], parameters={"top": top})
        return jnp.concatenate([run["alarmed"], run["area"]])

    found, slopes = jax.jvp(totals, (3.0,), (1.0,))
    np.testing.assert_allclose([found, slopes], [[2.5, 9.75], [-0.5, 2.5]], rtol=1e-6)


def plain_sir():
    campaign = tb.Event("S", "R", when=lambda t, y, p: y.I > p.limit, share=0.5)
    initial = {"S": 999, "I": 1, "R": 0}
    parameters = {"beta": 1.7, "limit": 80.0}
    options = {"infected": ["I"], "events": {"campaign": campaign}}
    return tb.Model("sir", unchecked_flows, initial=initial, parameters=parameters, **options)


@pytest.mark.slow
def test_a_condition_keeps_reading_everyone_once_the_model_is_split():
    plain = plain_sir()
    split = tb.stratify(plain, ["a", "b"], shares=[0.3, 0.7])
    whole = tb.simulate(plain, DAYS)
    assert whole["campaign"].sum() > 400
    np.testing.assert_allclose(tb.simulate(split, DAYS).total("R"), whole["R"], rtol=1e-5)
    with pytest.raises(tb.InputError, match="'limit' cannot differ by group"):
        tb.stratify(plain, ["a", "b"], parameters={"limit": [10, 20]})


def is_over_limit(t, y, p):
    return y.I > LIMIT


LIMIT = 80


def test_a_condition_is_taken_as_it_is_and_survives_a_pickle(monkeypatch):
    events = {"campaign": tb.Event("S", "R", when=is_over_limit, share=0.5)}
    model = tb.Model("m", sir_flows, initial=CLOSURES.initial, parameters=VALUES, events=events)
    y = tb.Values({"S": 0.0, "I": 50.0, "R": 0.0, "On": 0.0}, "compartment")
    assert not pickle.loads(pickle.dumps(model)).dynamics().conditions(0.0, y)[0]
    monkeypatch.setitem(globals(), "LIMIT", 10)
    assert not model.dynamics().conditions(0.0, y)[0]


@pytest.mark.slow
def test_a_condition_that_holds_at_the_start():
    events = {
        "waits": tb.Event(None, "X", when=lambda t, y, p: y.X > 0, number=10),
        "happens": tb.Event(None, "X", when=lambda t, y, p: (y.X > 0) & (t > 0), number=100),
    }
    with pytest.warns(tb.TbjaxWarning, match="'waits' holds at the start") as caught:
        run = tb.simulate(growing(events), [0, 1])
    assert len(caught) == 1 and run["X"][-1] == pytest.approx(102)


@pytest.mark.slow
def test_events_that_trigger_each_other_without_end():
    events = {
        "down": tb.Event("X", None, when=lambda t, y, p: y.X > 2.5, number=2),
        "up": tb.Event(None, "X", when=lambda t, y, p: y.X < 1.5, number=2),
    }
    for run in (tb.simulate, tb.simulate_stochastic):
        with pytest.raises(tb.ComputationError, match="without end"):
            run(growing(events, 2.0), [0, 30])


@pytest.mark.parametrize(
    "analysis",
    [
        tb.r0,
        lambda model: tb.r0(model, period=1),
        lambda model: tb.r_effective(model, DAYS),
        tb.elasticities,
        tb.equilibria,
        tb.check_positivity,
        tb.extinction_probability,
        lambda model: tb.optimal_control(
            tb.ControlProblem(
                model, controls={"beta": (1, 2)}, running_cost=lambda t, y, p: y.I, end=10
            )
        ),
        lambda model: tb.simulate(model, DAYS, step=0.1),
        lambda model: tb.simulate(model, DAYS, solver="fixed"),
    ],
)
def test_what_cannot_honour_a_trigger_refuses_it(analysis):
    with pytest.raises(tb.InputError, match="'close' is triggered by the state"):
        analysis(CLOSURES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "dates in `at`, or a condition"),
        ({"when": 5}, "function of"),
        ({"when": lambda t, y, p: y.X > 2, "at": 1}, "takes no `at`"),
        ({"at": 1, "once": True}, "`once` is for"),
        ({"when": lambda t, y, p: y.X - 2}, "true or false"),
        ({"when": lambda t, y, p: 2 < y.X < 3}, "use &"),
        ({"when": lambda t, y, p: y.X > np.arange(2)}, "one truth value"),
        ({"when": lambda t, y, p: y.X == 2}, "with =="),
        ({"when": lambda t, y, p: False}, "must compare"),
    ],
)
def test_bad_conditions(options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.simulate(growing({"event": tb.Event(None, "X", number=1, **options)}), [0, 3])
