import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tests.zoo import lagged, method_of_steps

TIMES = np.array([0, 1, 2, 3.3])
STEP = 1 / 32
BASE = {name: float(value) for name, value in lagged.values().items()}


def expected(**changes):
    p = BASE | changes
    return method_of_steps(
        lambda t, x, first, second: -p["a"] * first - p["b"] * second,
        lambda t: np.array([p["before"] + p["wave"] * np.sin(3 * t)]),
        [1.0],
        [p["tau"], p["sigma"]],
        TIMES,
    )[:, 0]


def levels(changes):
    return tb.simulate(lagged, TIMES, parameters=changes, step=STEP)["x"]


CASES = {
    "on the grid": {},
    "off the grid": {"tau": 0.777},
    "shorter than the step": {"tau": 0.013},
    "longer than the run": {"tau": 5.0, "wave": 0.5},
    "two delays": {"tau": 0.83, "b": 0.6, "wave": 0.3},
    "a jump at the start": {"tau": 0.71, "before": 0.2, "b": 0.4},
    "a jump, and a delay on the grid": {"tau": 0.75, "before": 0.2},
    "a jump, and a short delay": {"tau": 0.013, "before": 0.2},
}


@pytest.mark.slow
def test_the_textbook_polynomials():
    assert_allclose(levels({})[:3], [1, 0, -0.5], atol=1e-12)


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_levels_agree_with_scipy(changes):
    assert_allclose(levels(changes), expected(**changes), atol=2e-8)


def test_no_delay_is_an_ordinary_equation_whatever_the_history():
    assert_allclose(levels({"tau": 0.0, "before": 5.0}), np.exp(-TIMES), rtol=1e-7)


def test_counts_add_up_to_the_change():
    run = tb.simulate(lagged, TIMES, parameters={"tau": 0.777}, step=STEP)
    assert_allclose(run["loss"], -np.diff(run["x"]), atol=1e-13)


gradient = jax.jit(jax.grad(lambda p: levels(p)[-1]))


@pytest.mark.slow
@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_gradients_agree_with_differences_of_scipy(changes):
    point = BASE | changes
    found = gradient(point)
    for name in ("tau", "sigma", "a", "before"):
        up, down = (expected(**point | {name: point[name] + h})[-1] for h in (1e-5, -1e-5))
        assert found[name] == pytest.approx((up - down) / 2e-5, abs=1e-5), name


@pytest.mark.slow
def test_the_gradient_at_no_delay_is_the_one_sided_limit():
    # For a short delay x' = -(1 + tau) x.
    found = gradient(BASE | {"tau": 0.0})["tau"]
    assert found == pytest.approx(-3.3 * np.exp(-3.3), rel=1e-5)


@pytest.mark.slow
def test_a_jump_in_a_parameter_is_landed_on_with_its_echoes():
    run = tb.simulate(lagged, TIMES, parameters={"a": tb.Steps([0.41], [1, 2]), "tau": 0.777})
    reference = method_of_steps(
        lambda t, x, past: -(1 + (t >= 0.41)) * past,
        lambda t: np.ones(1),
        [1.0],
        [0.777],
        TIMES,
        [0.41],
    )
    assert_allclose(run["x"], reference[:, 0], atol=1e-6)


def test_a_step_too_long_for_the_rates_fails_rather_than_misleads():
    with pytest.raises(tb.ComputationError, match="step"):
        levels({"a": 60.0, "tau": 0.001})


def test_what_cannot_work_is_refused():
    with pytest.raises(tb.InputError, match="delay model"):
        tb.simulate(lagged, TIMES, solver="stiff")
    with pytest.raises(tb.InputError, match="delay model"):
        lagged.vector_field(0.0, [1.0])
    with pytest.raises(tb.InputError, match="cannot be negative"):
        levels({"tau": -1.0})
    with pytest.raises(tb.InputError, match="constant in time"):
        levels({"tau": tb.Steps([1], [1, 2])})
