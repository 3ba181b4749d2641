import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tbjax as tb
from tests.examples import compilations, decay, reference, sir, sir_reference

DAYS = np.arange(15.0)
dots = tb.models.dots


def dots_reference(times, beta=5.0554e-10, gamma2=0.3972):
    def field(t, y):
        S, V, E, I, R, _ = y
        d = 0.0139
        return [
            0.4 * 1.6e7 - beta * S * I + 0.25 * V - d * S,
            0.6 * 1.6e7 - (0.25 + d) * V,
            beta * S * I - (0.6683 + 6 + d) * E,
            6 * E - (d + 0.06 + gamma2) * I,
            0.6683 * E + gamma2 * I - d * R,
            6 * E,
        ]

    return reference(field, [946_245_000, 36_672_100, 161_713, 2_794_410, 345_518_000, 0], times)


@pytest.mark.parametrize("solver", ["auto", "fixed", "adaptive", "stiff"])
def test_every_solver_meets_scipy(solver):
    run, truth = tb.simulate(sir, DAYS, solver=solver), sir_reference(DAYS)
    np.testing.assert_allclose(list(run.states), truth, rtol=1e-6)
    np.testing.assert_allclose(run["cases"], -np.diff(truth[0]), rtol=2e-6)
    assert run.solver == {"auto": "fast"}.get(solver, solver)


def test_dots_meets_scipy_at_random_values():
    random, years = np.random.default_rng(1), np.arange(2004.0, 2021)
    for beta, gamma2 in np.array([5e-10, 0.4]) * random.lognormal(0, 0.7, (8, 2)):
        run = tb.simulate(dots, years, parameters={"beta": beta, "gamma2": gamma2})
        truth = dots_reference(years, beta, gamma2)
        np.testing.assert_allclose(list(run.states), truth[:5], rtol=1e-6)
        np.testing.assert_allclose(run["cases"], np.diff(truth[5]), rtol=1e-6)


def test_the_2004_state_leads_to_the_printed_2020_state():
    run = tb.simulate(dots, np.arange(2004, 2021))
    # E forgets its start within months, so no 2004 state can be chosen to hit its printed value.
    printed = [965_740_160, 36_381_737, 1_575_311, 289_842_548]
    np.testing.assert_allclose([run[name][-1] for name in "SVIR"], printed, rtol=1e-5)


def test_ints_give_the_same_as_floats():
    ints = tb.simulate(sir, range(15), parameters={"beta": 2}, initial={"S": 3_000_000_000})
    floats = tb.simulate(sir, DAYS, parameters={"beta": 2.0}, initial={"S": 3e9})
    np.testing.assert_array_equal(ints["I"], floats["I"])


def test_one_case_among_1_4_billion():
    times, y0 = 3 * DAYS, (1.4e9, 1, 0)
    run = tb.simulate(sir, times, initial={"S": 1.4e9})
    np.testing.assert_allclose(sum(run.states), 1.4e9 + 1, rtol=1e-10)
    np.testing.assert_allclose(run["I"], sir_reference(times, y0=y0)[1], rtol=1e-6)


def test_fractions_give_the_same_as_counts():
    fractions = tb.simulate(sir, DAYS, initial={"S": 762e-9, "I": 1e-9})
    np.testing.assert_allclose(fractions["I"] * 1e9, tb.simulate(sir, DAYS)["I"], rtol=1e-10)


def test_a_dying_epidemic_stays_positive_for_500_years():
    run = tb.simulate(dots, np.linspace(2004, 2504, 17), parameters={"beta": 1.412e-10})
    assert min(np.min(level) for level in run.states) > -1e-6
    assert run["I"][-1] < 1e-6


@pytest.mark.parametrize("per_year", [1, 12])
def test_counts_add_up_to_the_change_in_a_compartment(per_year):
    run = tb.simulate(dots, 2004 + np.arange(17) / per_year)
    net = run["progression"] - run["treatment"] - run["tb_death"] - run["death_I"]
    np.testing.assert_allclose(net, np.diff(run["I"]), rtol=1e-10)


def test_times_after_the_start_count_only_their_own_intervals():
    run = tb.simulate(decay, [5, 7], start=0)
    np.testing.assert_allclose(run["loss"], [1000 * (np.exp(-0.5) - np.exp(-0.7))], rtol=1e-7)
    assert tb.simulate(decay, [3])["x"] == 1000


def test_a_stiff_model_falls_back():
    run = tb.simulate(sir, DAYS, parameters={"gamma": 1e7})
    assert run.solver == "stiff"
    assert run["R"][-1] == pytest.approx(1, rel=1e-5)


def test_failures_are_errors_that_give_advice():
    with pytest.raises(tb.ComputationError, match="ran out of steps"):
        tb.simulate(sir, DAYS, parameters={"gamma": 1e7}, solver="fast")
    with pytest.raises(tb.ComputationError, match="too long"):
        tb.simulate(sir, DAYS, step=1)
    with pytest.raises(tb.ComputationError, match="NaN"):
        tb.simulate(sir, DAYS, initial={"S": 0, "I": 0})


def infected(rates, **options):
    return tb.simulate(sir, DAYS, parameters={"beta": rates[0], "gamma": rates[1]}, **options)


def test_a_failed_member_of_a_batch_is_nan_and_harms_no_other():
    rates = jnp.array([[1.7, 0.5], [1.7, 1e7], [30.0, 0.5], [jnp.nan, 0.5]])
    runs = jax.jit(jax.vmap(infected))(rates)
    assert runs.status.tolist() == [0, tb.Status.TOO_MANY_STEPS, 0, tb.Status.NOT_FINITE]
    assert np.isnan(runs["I"][1::2]).all()
    np.testing.assert_allclose(runs["I"][0], infected(rates[0])["I"], rtol=1e-12)
    np.testing.assert_allclose(runs["I"][2], sir_reference(DAYS, 30.0)[1], rtol=1e-6)


def test_reading_one_flow_under_jit_gives_that_flow():
    recovered = jax.jit(lambda rates: infected(rates)["recovery"])(jnp.array([1.7, 0.5]))
    np.testing.assert_allclose(recovered, np.diff(sir_reference(DAYS)[2]), rtol=1e-6)


@pytest.mark.slow
def test_simulate_many_solves_stiff_members_again():
    runs = tb.simulate_many(sir, DAYS, {"gamma": [0.5, 1e7, 0.4], "I": [1, 1, 5]})
    assert runs.ok.all()
    assert runs["R"][1, -1] == pytest.approx(1, rel=1e-5)
    np.testing.assert_allclose(runs["I"][2], sir_reference(DAYS, 1.7, 0.4, (762, 5, 0))[1], 1e-6)
    assert runs.to_xarray()["infection"].dims == ("run", "interval")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"step": 0.125}])
def test_jacobians_and_hessians_meet_the_closed_form(options):
    def left(x):
        run = tb.simulate(decay, [0, 4], parameters={"k": x[0]}, initial={"x": x[1]}, **options)
        return run["x"][-1]

    x, e = jnp.array([0.3, 10.0]), np.exp(-1.2)
    np.testing.assert_allclose(jax.jacrev(left)(x), [-40 * e, e], rtol=1e-6)
    np.testing.assert_allclose(jax.hessian(left)(x), [[160 * e, -4 * e], [-4 * e, 0]], 1e-5, 1e-12)


def test_the_gradient_is_right_where_nobody_is_infected():
    slope = jax.grad(lambda i: tb.simulate(sir, [0, 5], initial={"I": i})["I"][-1])(0.0)
    assert slope == pytest.approx(np.exp(1.2 * 5), rel=1e-5)


def test_new_values_compile_nothing():
    tb.simulate(sir, DAYS)
    with compilations() as count:
        tb.simulate(sir, DAYS * 2, parameters={"beta": 9}, initial={"I": 4})
    assert count == []


def test_the_vector_field_goes_straight_into_diffrax():
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(sir.vector_field),
        diffrax.Tsit5(),
        *(0, 14, 0.01, sir.initial, {"beta": 2.0}),
    )
    assert solution.ys["I"][0] == pytest.approx(sir_reference(DAYS, 2.0)[1, -1], rel=1e-8)
    np.testing.assert_allclose(sir.vector_field(0, jnp.array([9.0, 1, 0])), [-1.53, 1.03, 0.5])


def test_tables_line_counts_up_with_their_intervals():
    table = tb.simulate(sir, DAYS).to_pandas()
    assert table.loc[3, "infection"] == pytest.approx(table.loc[3, "S"] - table.loc[4, "S"])
    assert np.isnan(table.loc[14, "infection"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sir, {"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        (sir, {"parameters": {"gamma": -1}}, "'gamma' is negative"),
        (sir, {"parameters": {"beta": [1, 2]}}, "one number"),
        (sir, {"parameters": {"beta": float("nan")}}, "finite"),
        (sir, {"parameters": {"beta": "fast"}}, "must be a number"),
        (sir, {"initial": {"I": -1}}, "cannot be negative"),
        (sir, {"times": [0, 2, 1]}, "1 follows 2"),
        (sir, {"solver": "stif"}, "Did you mean 'stiff'"),
        (dots, {}, "dated 2004"),
        (dots, {"preset": "stage3"}, "Choose from: stage1"),
        (dots, {"parameters": {"p": 1.2}}, "between 0 and 1"),
        (dots, {"parameters": {"k": -1}}, "cannot be negative"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.simulate(model, **{"times": DAYS} | options)


def test_people_taken_from_an_empty_compartment_are_reported():
    flows = lambda t, y, p: {"cure": tb.Flow("I", None, 5.0)}  # noqa: E731
    with pytest.warns(tb.TbjaxWarning, match="'I' falls to -4"):
        tb.simulate(tb.Model("drain", flows, initial={"I": 1}, infected=["I"]), [0, 1])


def test_draws_that_are_no_table_are_refused():
    with pytest.raises(tb.InputError, match=r"not a list. A posterior gives one"):
        tb.simulate_many(tb.models.dots, [2004, 2005], [1.0, 2.0])
