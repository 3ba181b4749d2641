"""The stiff solver, and diffrax's solvers, against closed forms and SciPy's Radau."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import tbjax as tb
from tbjax.solvers.steppers import rodas5
from tests.stiff import FOUR_HOURS, YEARS, by_radau, staged

decay = tb.Model(
    "decay",
    lambda t, y, p: {"loss": tb.Flow("x", None, p.k * y.x)},
    initial={"x": 1.0},
    parameters={"k": 0.5},
    presets={"slow": tb.Preset({"k": 0.1})},
    start=0,
)


def test_rodas5_is_of_fifth_order_where_the_equation_reads_the_time():
    @jax.jit
    def advance(t, z, h):
        return rodas5.step(lambda share, z: -(z**2) * jnp.cos(t + share * h), z, h, 1)[0]

    def error(steps):
        z = jnp.ones(1)
        for t in np.arange(steps) * 2 / steps:
            z = advance(t, z, 2 / steps)
        return z[0] - 1 / (1 + np.sin(2))

    assert np.log2(error(32) / error(64)) == pytest.approx(5, abs=0.15)


@pytest.mark.slow
def test_batched_gradients_of_a_stiff_model_meet_radau():
    def level(x):
        run = tb.simulate(staged, YEARS, parameters={"beta": x[0], "onset": x[1]}, solver="stiff")
        return run["I"][3]

    points = np.array([[3.0, FOUR_HOURS], [2.5, 50.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(level)))(points)
    for x, value, slope in zip(points, values, slopes, strict=True):
        assert value == pytest.approx(by_radau(*x)[3], rel=1e-6)
        nudges = 1e-3 * np.diag(x)
        changes = [(by_radau(*(x + d))[3] - by_radau(*(x - d))[3]) / 2 for d in nudges]
        np.testing.assert_allclose(nudges @ slope, changes, rtol=1e-4)


@pytest.mark.slow
def test_gradients_are_right_where_the_state_stands_still():
    onset = 4 * FOUR_HOURS
    model = staged.replace(parameters={"onset": onset})

    def level(seed):
        return tb.simulate(model, [0, 10], initial={"I": seed})["I"][-1]

    growth = expm(10 * np.array([[-onset, 3.0], [onset, -1.0]]))[1, 1]
    assert jax.grad(level)(0.0) == pytest.approx(growth, rel=1e-5)


def test_a_solver_without_an_error_estimate_keeps_to_its_step():
    model = decay.replace(solver=diffrax.Euler(), step=0.1)
    run = tb.simulate(model, [0, 1, 2], preset="slow")
    assert run.solver == "Euler"
    np.testing.assert_allclose(run["x"], 0.99 ** np.array([0, 10, 20]), rtol=1e-12)
    slope = jax.grad(lambda k: tb.simulate(model, [0, 2], parameters={"k": k})["x"][-1])(0.5)
    assert slope == pytest.approx(-2 * 0.95**19, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "right"),
    [
        ({"solver": "Dopri8"}, np.exp(-1)),
        ({"solver": diffrax.KenCarp4()}, np.exp(-1)),
        ({"solver": diffrax.HalfSolver(diffrax.Heun())}, np.exp(-1)),
        ({"solver": diffrax.HalfSolver(diffrax.Kvaerno3())}, np.exp(-1)),
        ({"solver": diffrax.ImplicitEuler(), "step": 0.5}, 1.25**-4),
    ],
)
def test_each_kind_of_diffrax_solver(options, right):
    assert tb.simulate(decay, [0, 2], **options)["x"][-1] == pytest.approx(right, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"solver": "Bosh3"}, {"solver": diffrax.Heun(), "step": 1e-3}])
def test_a_diffrax_solver_locates_switches_and_events(options):
    model = tb.Model(
        "slowing",
        lambda t, y, p: {"loss": tb.Flow("x", None, jnp.where(y.x > p.limit, 2.0, 1.0) * y.x)},
        initial={"x": 1.0},
        parameters={"limit": 0.5},
        events={"cull": tb.Event("x", None, at=1.5, share=0.5)},
    )

    def last(limit):
        return tb.simulate(model, [0, 2], parameters={"limit": limit}, **options)["x"][-1]

    right = np.sqrt(0.5) * np.exp(-2) / 2  # the limit's square root, so its slope is the same
    np.testing.assert_allclose(jax.value_and_grad(last)(0.5), right, rtol=1e-5)


def test_batches_and_forecasts_use_the_solver_and_are_checked():
    coarse = decay.replace(solver=diffrax.Euler(), step=0.5)
    with pytest.warns(tb.TbjaxWarning, match="cannot be trusted"):
        runs = tb.simulate_many(coarse, [0, 2], {"k": [0.5, 1.0]})
    np.testing.assert_allclose(runs["x"][:, -1], [0.75**4, 0.5**4])
    assert tb.forecast(coarse, end=2).status == "contradicted"
    assert tb.forecast(coarse, end=2, solver="fixed").status == "ok"


def test_a_solver_that_was_named_is_not_replaced():
    runs = tb.simulate_many(decay, [0, 2], {"k": [0.5, 1e7]}, solver="fast")
    assert list(runs.status) == [tb.Status.OK, tb.Status.TOO_MANY_STEPS]


def test_the_solver_survives_stratifying():
    split = tb.stratify(staged.replace(solver="stiff"), ["a", "b"], shares=[0.5, 0.5])
    assert split.solver == "stiff"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": diffrax.Euler()}, "no estimate of its error.*step=0.01"),
        ({"solver": diffrax.EulerHeun(), "step": 0.1}, "stochastic"),
        ({"solver": diffrax.SPaRK()}, "stochastic"),
        ({"solver": diffrax.SemiImplicitEuler(), "step": 0.1}, "partitioned"),
        ({"solver": diffrax.Dopri8}, r"write Dopri8\(\)"),
        ({"solver": 3}, "must be one of"),
        ({"solver": "stiff", "step": 0.1}, "`step` was given"),
    ],
)
def test_solvers_that_cannot_serve_are_refused(options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.simulate(decay, [0, 1], **options)
