"""The operations that only shape kernels must change no number, under any transformation."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tbjax as tb
from tbjax.solvers.steppers.tolerances import worst_error
from tbjax.xla.quick_jit import QuickJit, nestable_jit
from tbjax.xla.speedups import fused, merged
from tests.examples import python

X = np.array([0.3, 0.7, 1.1])

pytestmark = pytest.mark.optimised


def plain(x, tie=lambda tree, **_: tree):
    def step(y, w):
        y = tie(y, forward=False)
        return tie((y[0] + w * jnp.sin(y[1]).sum(), y[1] * jnp.cos(y[0]), y[2] + y[0])), y[0]

    (a, b, c), path = jax.lax.scan(step, (x[0], x, x[2]), jnp.arange(4.0))
    return a * b.sum() + c + path.sum(), jnp.argmax(b)


def shaped(x):
    return merged(lambda: plain(x, fused))


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.grad,
        jax.hessian,
        lambda f: lambda x: jax.vmap(jax.grad(f))(x * np.arange(3)[:, None]),
        lambda f: jax.grad(lambda x: jax.vmap(f)(x * np.arange(40)[:, None]).sum()),
    ],
    ids=["value", "reverse", "hessian", "narrow batch", "wide batch"],
)
def test_they_are_the_identity(transform):
    found, wanted = (jax.jit(transform(lambda x, f=f: f(x)[0]))(X) for f in (shaped, plain))
    assert_allclose(found, wanted, rtol=1e-12)


def test_together_keeps_infinities_and_nan_among_many_results():
    values = [np.array([i, np.inf, -np.inf, np.nan, -1e308]) for i in range(33)]
    assert_array_equal(jax.jit(fused)(values), values)


def test_a_sum_too_large_for_a_kernel_still_compiles():
    table = np.random.default_rng(0).random((100, 100)) / 100

    def iterated(x):
        return jax.lax.fori_loop(0, 3, lambda _, y: jnp.sum(table * y, axis=1), x)

    found = jax.jit(lambda x: merged(lambda: iterated(x)))(np.ones(100))
    assert_allclose(found, np.linalg.matrix_power(table, 3).sum(axis=1))


@pytest.mark.parametrize("size", [1e-170, 1.0, 1e170])
def test_the_worst_error_is_found_at_any_scale(size):
    y = tuple(size * np.array([1.0, 1e3, 5.0]))
    for errors, ratio in (([0.5, 2e3, 1.0], 2.0), ([0.5, 1.0, 1.0], None), ([3.0, 1.0, 0.0], 3.0)):
        worst, limit = worst_error(y, y, tuple(size * np.array(errors)), 1.0, 0.0)
        assert worst <= limit if ratio is None else worst / limit == pytest.approx(ratio)
    assert np.isnan(worst_error(y, (y[0], np.inf, y[2]), (0.0, 0.0, 0.0), 1.0, 0.0)[0])


@pytest.mark.parametrize("count", [2, 5], ids=["stepped with the state", "by jacfwd"])
def test_sensitivities_to_rates_and_levels_meet_the_closed_form(count):
    def flows(t, y, p):
        return {"loss": tb.Flow("A", None, (p.a + p.b + p.c + p.d) * y.A)}

    model = tb.Model("decay", flows, initial={"A": 1.0}, parameters=dict.fromkeys("abcd", 0.1))
    times, left = np.arange(4.0), np.exp(-0.4 * np.arange(4.0))

    def lost(x):
        given = {"initial": {"A": x[0]}, "parameters": dict(zip("abcd", x[1:], strict=False))}
        return tb.simulate(model, times, **given)["loss"]

    found = jax.jit(jax.jacrev(lost))(np.array([3.0, 0.1, 0.1, 0.1, 0.1])[:count])
    columns = [-np.diff(left), *[np.diff(3 * times * left)] * (count - 1)]
    assert_allclose(found, np.column_stack(columns), rtol=1e-6)


def test_quick_jit_tells_static_arguments_apart_and_restarts_the_collector():
    scaled = QuickJit(lambda x, factor: x * (2 if factor is True else 3))
    assert [float(scaled(np.ones(()), factor)) for factor in (True, 1)] == [2, 3]
    assert gc.isenabled()


def test_a_nestable_jit_works_in_and_out_of_transformations():
    power = nestable_jit(lambda x, *, exponent: x**exponent)
    two = np.asarray(2.0)
    assert power(two, exponent=3) == 8
    assert jax.grad(lambda x: power(x, exponent=3))(two) == 12
    assert jax.jit(lambda x: x * power(two, exponent=2))(3.0) == 12  # known values in a trace


@pytest.mark.slow
def test_the_plain_code_gives_the_same_gradient(capsys):
    code = """
import jax, tbjax as tb
def ill(beta):
    return tb.simulate(tb.models.dots, [2004, 2010], parameters={"beta": beta})["I"][1]
slope = jax.jit(jax.grad(ill))
traced = slope.trace(5e-10)
print("xla_cpu_small_call" in f"{traced.jaxpr}{traced.lower().as_text()}", slope(5e-10))
"""
    exec(code, {})
    usual, bare = capsys.readouterr().out.split(), python(code, TBJAX_PLAIN="1").split()
    assert (usual[0], bare[0]) == ("True", "False")
    assert float(usual[1]) == pytest.approx(float(bare[1]), rel=1e-12)


def test_a_print_inside_merged_code_is_heard(capsys):
    def noisy(x):
        jax.debug.print("x is {}", x)
        return 2 * x

    assert jax.jit(lambda x: merged(lambda: noisy(x)))(1.5) == 3
    jax.effects_barrier()
    assert "x is 1.5" in capsys.readouterr().out
