"""Parameters that vary in time, against the closed form x = x0·exp(-∫k)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tbjax as tb
from tests.examples import decay

WEEK = 1 / 52


def exposure(model=decay, end=200, **options):
    return -jnp.log(tb.simulate(model, [0, end], **options)["x"][-1] / 1000)


PULSES = {
    "steps": tb.Steps([100, 100 + WEEK], [0.001, 52.001, 0.001]),
    "where": lambda t: 0.001 + jnp.where((t >= 100) & (t < 100 + WEEK), 52, 0),
    "abs": lambda t: 0.001 + 52 * (jnp.abs(t - 77.7) < WEEK / 2),
    "interp": lambda t: 0.001 + jnp.interp(t, 90 + WEEK * jnp.arange(3), jnp.array([0, 52, 0])),
    "table": lambda t: 0.001 + jnp.zeros(10_500).at[5000].set(52)[(t * 52).astype(int)],
    "yearly": lambda t: 0.001 + jnp.where(t % 1 < WEEK, 52 / 200, 0),
    "smooth": lambda t: 0.001 + 100 * jax.scipy.stats.norm.pdf((t - 123.4) * 100),
    "linear": tb.Linear([90, 90 + WEEK, 90 + 2 * WEEK], [0.001, 52.001, 0.001]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PULSES)
def test_a_week_within_200_years_is_not_stepped_over(name):
    assert exposure(parameters={"k": PULSES[name]}) == pytest.approx(1.2, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["adaptive", "fixed"])
def test_other_solvers_land_on_the_week(solver):
    k = tb.Steps([100, 100 + WEEK], [0.001, 5.201, 0.001])
    assert exposure(parameters={"k": k}, solver=solver) == pytest.approx(0.3, rel=1e-6)


def two_switches(t, y, p):
    rate = jnp.where(t > p.a, 0.3, 0.1) + jnp.where(t >= p.b, 0.05, 0.0)
    return {"loss": tb.Flow("x", None, rate * y.x)}


switching = tb.Model("switching", two_switches, initial={"x": 1000}, parameters={"a": 3, "b": 4})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"step": 0.25}])
def test_gradient_in_switch_dates_inside_the_flows(options):
    def exposed(dates):
        parameters = {"a": dates[0], "b": dates[1]}
        x = tb.simulate(switching, np.arange(11), parameters=parameters, **options)["x"]
        return -jnp.log(x[-1])

    gradient = jax.jit(jax.grad(exposed))
    # Apart, on a saved time, on the same date, and outside the run.
    for dates in ([3.3, 4.4], [3.0, 7.0], [5.0, 5.0], [2.5, 2.5]):
        np.testing.assert_allclose(gradient(jnp.array(dates)), [-0.2, -0.05], rtol=1e-6)
    np.testing.assert_array_equal(gradient(jnp.array([-1.0, 12.0])), [0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "schedule",
    [
        lambda start: tb.Steps([start], [0.1, 0.3]),
        lambda start: lambda t: jnp.where(t < start, 0.1, 0.3),
    ],
)
def test_gradient_in_an_interventions_start(schedule):
    gradient = jax.grad(lambda start: exposure(end=10, parameters={"k": schedule(start)}))(4.0)
    assert gradient == pytest.approx(-0.2, rel=1e-6)


def test_a_schedule_may_name_parameters():
    model = decay.replace(
        parameters={
            "change": tb.Parameter(4),
            "later": tb.Parameter(0.3),
            "k": tb.Steps(["change"], [0.1, "later"]),
        }
    )
    runs = tb.simulate_many(model, [0, 10], {"change": [2, 6], "later": [0.3, 0.5]})
    np.testing.assert_allclose(-np.log(runs["x"][:, -1] / 1000), [2.6, 2.6], rtol=1e-6)


def test_a_switch_that_cannot_be_differentiated_is_refused():
    def exposed(middle):
        return exposure(parameters={"k": lambda t: 1.0 * (jnp.abs(t - middle) < 1)})

    with pytest.raises(tb.InputError, match="switches at times that cannot be found"):
        jax.grad(exposed)(50.0)


def test_a_function_that_reads_a_changed_variable_is_not_stale():
    rate = 0.1

    def k(t):
        return rate

    assert exposure(end=1, parameters={"k": k}) == pytest.approx(0.1)
    rate = 0.1 + 1e-5
    assert exposure(end=1, parameters={"k": k}) == pytest.approx(0.10001, rel=1e-6)


def test_integer_knots_are_floats():
    assert tb.Linear([2000, 2010], [1, 2])(2005) == 1.5
    assert [tb.Steps([2000], [1, 2])(t) for t in (1999, 2000)] == [1, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tb.Steps([1, 2], [1, 2]), "needs 3 values"),
        (lambda: tb.Linear([2, 1], [1, 2]), "must increase"),
        (lambda: exposure(parameters={"k": lambda t: 1 if t > 3 else 0}), "jnp.where"),
        (lambda: tb.models.dots.replace(parameters={"p": tb.Steps([1], [0, 2])}), "between 0 and"),
        (
            lambda: tb.simulate(tb.models.dots, [2004, 2030], parameters={"k": lambda t: 2010 - t}),
            "cannot be negative",
        ),
    ],
)
def test_bad_schedules_are_refused(make, message):
    with pytest.raises(tb.InputError, match=message):
        make()
