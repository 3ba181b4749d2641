"""Stochastic runs, against the master equation and closed forms. Every test is seeded."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import tbjax as tb
from tests.examples import sir_flows

METHODS = pytest.mark.parametrize("method", ["exact", "leap"])


def line_flows(t, y, p):
    return {"birth": tb.Flow(None, "I", p.b * y.I), "death": tb.Flow("I", None, p.d * y.I)}


SIR = tb.Model(
    "sir",
    sir_flows,
    initial={"S": 19, "I": 1, "R": 0},
    parameters={"beta": 2.0, "gamma": 1.0},
    infected=["I"],
)
LINE = tb.Model("line", line_flows, initial={"I": 5}, parameters={"b": 1, "d": 0.6}, infected=["I"])


def assert_mean(values, expected):
    """Within four standard errors."""
    error = np.std(values, axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(np.mean(values, axis=0) - expected), 4 * error + 1e-9)


def assert_follows(values, probabilities):
    """Pearson's test of whole numbers from 0, with the rare ones in one class."""
    expected = len(values) * np.asarray(probabilities)
    seen = np.bincount(np.asarray(values, int), minlength=len(expected))[: len(expected)]
    seen, expected = seen[expected > 10], expected[expected > 10]
    if (rest := len(values) - expected.sum()) > 1e-6:
        seen, expected = np.append(seen, len(values) - seen.sum()), np.append(expected, rest)
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def final_sizes(people, beta, gamma):
    """The master equation's end: the chance that so many more are infected, after one case."""
    visits = np.zeros((people, people + 2))
    visits[people - 1, 1] = 1
    for s in range(people - 1, -1, -1):
        infects = beta * s / (beta * s + gamma * people)
        for i in range(people - s, 0, -1):
            visits[s, i - 1] += visits[s, i] * (1 - infects)
            visits[s - 1, i + 1] += visits[s, i] * infects
    return visits[::-1, 0]


@pytest.mark.slow
@METHODS
def test_final_sizes_are_those_of_the_master_equation(method):
    runs = tb.simulate_stochastic(SIR, [0, 1, 60], runs=10_000, seed=1, method=method)
    assert runs["I"].shape == (10_000, 3) and not runs["I"][:, -1].any()
    assert_follows(runs["infection"].sum(axis=1), final_sizes(20, 2.0, 1.0))
    assert (sum(runs.states) == 20).all() and min(map(np.min, runs.states)) == 0
    assert (np.diff(runs["I"]) == runs["infection"] - runs["recovery"]).all()


def test_one_case_in_a_large_population_dies_out_with_chance_one_over_r0():
    runs = tb.simulate_stochastic(SIR, [0, 1, 60], runs=4000, initial={"S": 1999})
    assert_mean(runs["R"][:, -1] < 200, 1 / 2)


@METHODS
def test_a_linear_birth_and_death_process(method):
    runs = tb.simulate_stochastic(LINE, [0, 1, 4], runs=10_000, method=method)
    growth = np.exp(0.4 * runs.times[0])
    assert_mean(runs["I"], 5 * growth)
    assert_mean((runs["I"] - 5 * growth) ** 2, 5 * 1.6 / 0.4 * growth * (growth - 1))
    times = np.array([1, 2, 4])
    extinct = (0.6 * np.expm1(0.4 * times) / (np.exp(0.4 * times) - 0.6)) ** 5
    assert_mean(runs.elimination_times[:, None] <= times, extinct)


def test_leaps_of_a_billion_people_follow_the_equations():
    options = {"initial": {"S": 10**9, "I": 10**5}}
    runs = tb.simulate_stochastic(SIR, [0, 8, 30], runs=200, method="leap", **options)
    smooth = tb.simulate(SIR, [0, 8, 30], **options)
    np.testing.assert_allclose(runs["R"].mean(axis=0), smooth["R"], rtol=2e-3)
    assert (sum(runs.states) == 10**9 + 10**5).all()


@pytest.mark.slow
def test_leaps_have_the_distribution_of_exact_runs():
    options = {"runs": 2000, "initial": {"S": 5000, "I": 10}}
    exact = tb.simulate_stochastic(SIR, [0, 6, 60], seed=1, **options)
    leaps = tb.simulate_stochastic(SIR, [0, 6, 60], seed=2, method="leap", **options)
    for pick in (lambda r: r["I"][:, 1], lambda r: r["R"][:, 2], lambda r: r.elimination_times):
        assert stats.ks_2samp(pick(exact), pick(leaps)).pvalue > 1e-3


def test_a_seed_fixes_each_run_however_many_there_are():
    few, many, other = (
        tb.simulate_stochastic(SIR, [0, 1, 2], runs=runs, seed=seed)["I"]
        for runs, seed in ((21, 3), (1100, jax.random.key(3)), (21, 4))
    )
    assert (few == many[:21]).all() and (few != other).any()


@pytest.mark.slow
@METHODS
def test_under_jit_and_vmap(method):
    def infected(beta, first, seed):
        values = {"parameters": {"beta": beta}, "initial": {"I": first}}
        return tb.simulate_stochastic(SIR, [0, 1, 2], runs=8, seed=seed, method=method, **values)

    arguments = np.array([0.5, 3.0, 3.0]), np.array([2.0, 4.0, 0.5]), np.arange(3)
    found = jax.jit(jax.vmap(infected))(*arguments)
    assert (found["I"][0] == infected(0.5, 2, 0)["I"]).all()
    assert (found["I"][1] == infected(3.0, 4, 1)["I"]).all()
    assert np.isnan(found["I"][2]).all() and (found.status[2] == tb.Status.NOT_WHOLE).all()
    with pytest.raises(tb.InputError, match="no derivatives"):
        jax.grad(lambda beta: infected(beta, 1, 0)["I"].sum())(2.0)


def varying_flows(t, y, p):
    pulse = 200 * jnp.exp(-(((t - 2002.3) / 0.01) ** 2))
    return {
        "arrival": tb.Flow(None, "A", p.arrivals + pulse),
        "exit": tb.Flow("B", None, p.exits * (1 + jnp.sin(2 * jnp.pi * t)) * y.B),
    }


@pytest.mark.slow
@METHODS
def test_rates_that_vary_in_time(method):
    """A ramp from zero, a brief pulse, a season and a jump. The counts are Poisson or binomial."""
    schedules = {
        "arrivals": tb.Linear([2001, 2002], [0, 4]),
        "exits": tb.Steps([2001.25], [0.1, 0.5]),
    }
    model = tb.Model(
        "varying",
        varying_flows,
        counts=lambda t, y, p, flows: {"offered": flows.arrival, "waiting": y.B},
        initial={"A": 0, "B": 10},
        parameters=schedules,
        start=2000,
    )
    runs = tb.simulate_stochastic(model, [2001, 2001.5, 2003], runs=3000, method=method)
    means = [0.5, 5.5 + 2 * np.sqrt(np.pi)]
    assert not runs["A"][:, 0].any()
    for interval, mean in enumerate(means):
        assert_follows(runs["arrival"][:, interval], stats.poisson(mean).pmf(range(30)))
    np.testing.assert_allclose(runs["offered"], [means] * 3000, 1e-7 if method == "exact" else 1e-3)

    def survival(t):
        wave = [each - np.cos(2 * np.pi * each) / (2 * np.pi) for each in (0, min(t, 1.25), t)]
        return np.exp(-np.diff(wave) @ [0.1, 0.5])

    assert_follows(runs["B"][:, -1], stats.binom(10, survival(3)).pmf(range(11)))
    assert_mean(runs["waiting"][:, 1], 10 * integrate.quad(survival, 1.5, 3)[0])


def test_a_jump_whose_date_is_traced():
    def survivors(date):
        rates = {"b": 0.0, "d": tb.Steps([date], [0.0, 1.0])}
        return tb.simulate_stochastic(LINE, [0, 2], runs=4000, parameters=rates)["I"][:, 1]

    assert_follows(jax.jit(survivors)(1.25), stats.binom(5, np.exp(-0.75)).pmf(range(6)))


@pytest.mark.slow
@METHODS
def test_strata_and_dated_events(method):
    """The flows and events are linear, so the means are those of the equations."""
    plain = tb.Model(
        "pool",
        lambda t, y, p: {"birth": tb.Flow(None, "S", 6.0), "ill": tb.Flow("S", "I", p.k * y.S)},
        initial={"S": 60, "I": 0, "V": 0},
        parameters={"k": 0.2},
    )
    groups = ["young", "adult", "old"]
    model = tb.stratify(plain, groups, ageing=[0.5, 0.2], parameters={"k": [0.1, 0.2, 0.4]})
    events = {
        "doses": tb.Event("S", "V", at=0.5, number=7),
        "screening": tb.Event("I[old]", "S[young]", at=1, every=1, share=0.5),
    }
    model = model.with_events(events)
    runs = tb.simulate_stochastic(model, [0, 1, 3], runs=2000, method=method)
    smooth = tb.simulate(model, [0, 1, 3])
    for name in (*model.compartments, *model.flows):
        assert_mean(runs[name], smooth[name])
        assert (runs[name] % 1 == 0).all() and runs[name].min() >= 0
    assert (runs.total("doses") == np.array([7, 0])).all() and runs["I[old]"].shape == (2000, 3)
    assert runs.to_xarray()["S"].dims == ("run", "time", "age")


def test_a_share_is_each_persons_chance():
    events = {"cull": tb.Event("I", None, at=1, share=0.3)}
    model = tb.Model("still", lambda t, y, p: {}, initial={"I": 9}, events=events)
    runs = tb.simulate_stochastic(model, [0, 1, 2], runs=4000)
    assert (runs["I"][:, 1] == 9).all()
    assert_follows(runs["cull"][:, 1], stats.binom(9, 0.3).pmf(range(10)))


@pytest.mark.slow
def test_triggered_events():
    """Arrivals are Poisson, so each event's count follows from theirs."""
    events = {
        "batch": tb.Event("A", "B", when=lambda t, y, p: y.A == 3, share=1),
        "first": tb.Event(None, "C", when=lambda t, y, p: y.A >= 2, number=1, once=True),
        "late": tb.Event(None, "D", when=lambda t, y, p: t - 1 > y.A + y.B, number=1, once=True),
    }
    model = tb.Model(
        "queue",
        lambda t, y, p: {"arrival": tb.Flow(None, "A", 2.0)},
        counts=lambda t, y, p, flows: {"since_late": y.D},
        initial=dict.fromkeys("ABCD", 0),
        events=events,
    )
    runs = tb.simulate_stochastic(model, [0, 1.9, 5], runs=2000)
    arrived = np.cumsum(runs["arrival"], axis=1)
    assert (runs["B"][:, 1:] == arrived // 3 * 3).all()
    assert (runs["C"][:, 1:] == (arrived >= 2)).all()
    assert_mean(runs["D"][:, 1], np.exp(-2))
    np.testing.assert_allclose(runs["since_late"][:, 0], 0.9 * runs["D"][:, 1], atol=1e-8)


@pytest.mark.slow
def test_leaps_shorten_at_a_threshold():
    cull = tb.Event("I", None, when=lambda t, y, p: y.I > 10**6, share=1)
    runs = tb.simulate_stochastic(
        LINE.with_events({"cull": cull}), [0, 20], runs=50, method="leap", initial={"I": 10**4}
    )
    assert (runs["cull"] > 10**6).all() and (runs["cull"] < 1.001 * 10**6).all()


def test_the_time_to_elimination_is_censored_at_the_end():
    """The last of five deaths, each at rate 1."""
    options = {"runs": 10_000, "parameters": {"b": 0, "d": 1}}
    whole = tb.simulate_stochastic(LINE, [0, 1, 40], **options).elimination()
    assert stats.kstest(whole.times, lambda t: (1 - np.exp(-t)) ** 5).pvalue > 1e-3
    assert whole.mean == pytest.approx(137 / 60, abs=0.05)

    runs = tb.simulate_stochastic(LINE, [0, 1, 2], **options)
    cut = runs.elimination()
    assert (cut.censored == (runs["I"][:, -1] > 0)).all()
    assert cut.probability() == pytest.approx((1 - np.exp(-2)) ** 5, abs=0.02)
    assert cut.quantile(0.25) == pytest.approx(-np.log(1 - 0.25**0.2), abs=0.04)
    assert cut.median == np.inf and "after 2" in repr(cut) and cut.restricted_mean < 2
    with pytest.raises(tb.ComputationError, match="only known to exceed"):
        _ = cut.mean
    with pytest.raises(tb.InputError, match="end at 2"):
        cut.probability(3)
    axes = tb.plots.plot_stochastic(runs).axes
    assert axes[-1].lines[0].get_ydata()[-1] == pytest.approx(100 * cut.probability())


def leaking(rate):
    return tb.Model(
        "leak", lambda t, y, p: {"leak": tb.Flow("A", "B", rate(t, y))}, initial={"A": 3, "B": 0}
    )


@pytest.mark.parametrize(
    ("rate", "method", "message"),
    [
        (lambda t, y: 5.0, "exact", "'leak'.*not there"),
        (lambda t, y: 5.0, "leap", "'leak'.*not there"),
        (lambda t, y: y.A - 2 * y.B + 0.5, "exact", "'leak'.*negative"),
        (lambda t, y: 3 * y.A - y.B, "exact", "'leak'.*negative"),  # just as A empties
        (lambda t, y: (4 - t) * y.A / 100, "exact", "time 4, because of 'leak'.*negative"),
    ],
)
def test_rates_that_are_not_those_of_events_are_refused(rate, method, message):
    with pytest.raises(tb.InputError, match=message):
        tb.simulate_stochastic(leaking(rate), [0, 10], method=method)


def test_a_population_may_die_out():
    runs = tb.simulate_stochastic(leaking(lambda t, y: y.A**2 / y.A), [0, 50])
    assert (runs["B"][:, -1] == 3).all()


@pytest.mark.slow
def test_other_models_that_are_refused():
    def refused(model, message, **options):
        with pytest.raises(tb.InputError, match=message):
            tb.simulate_stochastic(model, [0, 1, 50], **options)

    lagged = tb.Model(
        "lagged",
        lambda t, y, p, past: {"exit": tb.Flow("I", None, past.tau.I)},
        initial={"I": 5},
        parameters={"tau": 1},
        delays=["tau"],
    )
    refused(lagged, "has delays")
    refused(
        tb.Model.from_vector_field("f", lambda t, y, p: [-y.I], initial={"I": 5}), "net changes"
    )
    refused(tb.follow_population(SIR, [0, 50], [20, 30]), "given population")
    refused(SIR, "'I' is 0.01", initial={"I": 0.01})
    refused(SIR.with_events({"x": tb.Event("S", "R", at=1, number=2.5)}), "whole people")
    refused(SIR.with_events({"x": tb.Event("S", "R", at=1, number=50)}), "'x'.*not there")
    refused(SIR, "10,000,000 steps. Use method='leap'", runs=10_000, initial={"S": 10**9})
    refused(SIR, "in parts", runs=10**9)
    refused(SIR, "Did you mean 'leap'", method="leaps")
    refused(SIR, "need method='leap'", step=0.1)
    refused(SIR, "at most 0.25", method="leap", tolerance=2)
    refused(SIR, "`runs`", runs=0)
    refused(SIR, "`seed`", seed=0.5)
    refused(SIR, "infected compartment", infected=["E"])
