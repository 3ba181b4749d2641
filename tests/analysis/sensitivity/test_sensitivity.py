import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import tbjax as tb
from tbjax.analysis.sensitivity.methods import sensitivity, uncertainty
from tbjax.analysis.sensitivity.results import prcc
from tests.examples import decay, sir

three = decay.replace(parameters={name: tb.Parameter(1.0) for name in "abc"})
CUBE = dict.fromkeys("abc", (-np.pi, np.pi))


def ishigami(p):
    return jnp.sin(p.a) + 7 * jnp.sin(p.b) ** 2 + 0.1 * p.c**4 * jnp.sin(p.a)


def linear(p):
    return p.a - 2 * p.b + 0.5 * p.c


def test_ishigami():
    found = sensitivity(three, ishigami, method="sobol", over=CUBE, samples=8192)
    assert found["first"] == pytest.approx({"a": 0.3139, "b": 0.4424, "c": 0}, abs=0.005)
    assert found["total"] == pytest.approx({"a": 0.5576, "b": 0.4424, "c": 0.2437}, abs=0.005)


def test_morris_gives_a_linear_functions_slopes():
    found = sensitivity(three, linear, method="morris", over=dict.fromkeys("abc", (0, 2)))
    assert found["mu"] == pytest.approx({"a": 2, "b": -4, "c": 1})
    assert found.ranking == ["b", "a", "c"]
    assert max(found["sigma"].values()) < 1e-12


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    inputs = pd.DataFrame(random.random((20, 6)), columns=list("uvwxyz"))
    return inputs, np.exp(inputs.u) - inputs.v**2 + 0.3 * random.random(20)


def test_prcc_meets_pingouin(table):
    pingouin = pytest.importorskip("pingouin")
    inputs, output = table
    found, data = prcc(inputs, output), inputs.assign(out=output)
    for name in inputs:
        others = [other for other in inputs if other != name]
        row = pingouin.partial_corr(data, name, "out", others, method="spearman").iloc[0]
        assert found["prcc"][name] == pytest.approx(row["r"], abs=1e-10)
        assert found["p_value"][name] == pytest.approx(row.iloc[-1], rel=1e-7)


def test_twenty_draws_of_six_inputs_have_13_degrees_of_freedom(table):
    found = prcc(*table)
    r = found["prcc"]["w"]
    assert found.degrees_of_freedom == 13
    assert found["p_value"]["w"] == pytest.approx(
        2 * stats.t.sf(abs(r) * (13 / (1 - r * r)) ** 0.5, 13)
    )


def test_a_constant_column_is_refused(table):
    with pytest.raises(tb.InputError, match="'w' is constant"):
        prcc(table[0].assign(w=1.0), table[1])


def test_an_input_with_no_effect_has_no_prcc_beside_one_that_settles_all(table):
    found = prcc(table[0], table[0].u ** 3)["prcc"]
    assert found == pytest.approx(dict.fromkeys("vwxyz", 0) | {"u": 1}, abs=1e-5)


def test_the_hypercube_has_one_draw_in_each_slice_and_r0_is_right():
    found = uncertainty(sir, over={"beta": (1, 2), "gamma": dist.LogNormal(-1, 0.2)}, samples=64)
    assert sorted(np.floor((found.inputs["beta"] - 1) * 64)) == list(range(64))
    assert stats.kstest(np.log(found.inputs["gamma"]), stats.norm(-1, 0.2).cdf).statistic < 0.025
    np.testing.assert_allclose(found.values, found.inputs["beta"] / found.inputs["gamma"])


@pytest.mark.slow
def test_counts_levels_and_functions_through_time():
    options = {"over": {"k": (0.1, 0.5), "x": (500, 900)}, "times": [0, 2, 3], "samples": 64}
    levels, counts = uncertainty(decay, "x", **options), uncertainty(decay, "loss", **options)
    k, x = levels.inputs["k"][:, None], levels.inputs["x"][:, None]
    exact = x * np.exp(-k * np.array([0, 2, 3]))
    np.testing.assert_allclose(levels.values, exact, rtol=1e-6)
    np.testing.assert_allclose(counts.values, exact * (1 - np.exp(-k)), rtol=1e-6)
    ratio = uncertainty(decay, lambda run: run["x"][-1] / run["x"][0], **options)
    np.testing.assert_allclose(ratio.values, np.exp(-3 * k[:, 0]), rtol=1e-6)
    assert levels.prcc().to_pandas().prcc["k", 3.0] < -0.9
    with pytest.raises(tb.InputError, match="no date"):
        uncertainty(decay, "x", **options | {"times": 2})
    one = uncertainty(decay, "x", **options | {"times": 2}, start=0)
    np.testing.assert_allclose(one.values, exact[:, 1], rtol=1e-6)


def test_dependent_draws_stay_together():
    a, gap, c = np.random.default_rng(0).standard_normal((3, 4000))
    over = {"a": 2 * a + gap, "b": a, "c": 2 * c}  # so the output is gap + c
    assert uncertainty(three, linear, over=over).values.var() == pytest.approx(2, rel=0.1)
    found = sensitivity(three, linear, method="sobol", over=over, samples=8192)
    assert found["total"] == pytest.approx({"a + b": 0.5, "c": 0.5}, abs=0.04)


@pytest.mark.slow
def test_a_posterior_gives_its_own_draws():
    observed = tb.Observed("x", [0, 1, 2], [1000, 900, 820], noise=tb.noise.Normal(10))
    posterior = tb.laplace(decay, observed, estimate={"k": dist.LogNormal(-2, 1)}, draws=64)
    found = uncertainty(posterior, "x", times=[0, 2, 3])
    np.testing.assert_allclose(found.values[:, 1], posterior.expected["x"][0, :, 2], rtol=1e-6)


def test_failed_runs_are_counted_or_refused():
    def root(p):
        return jnp.sqrt(p.a)

    found = uncertainty(three, root, over={"a": (-0.05, 0.95)})
    assert (found.status, len(found.values)) == ("incomplete", 950)
    with pytest.raises(tb.ComputationError, match="Narrow the ranges"):
        uncertainty(three, root, over={"a": (-1, 1)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"bta": (1, 2)}}, "Did you mean 'beta'"),
        ({"over": {"beta": (2, 1)}}, "low below high"),
        ({"over": {"p": (0.5, 1.5)}}, "within 0 to 1"),
        ({"over": ["S"]}, "no prior"),
        ({"output": "cases"}, "Say when"),
        ({"output": "case", "times": 2010}, "Did you mean 'cases'"),
        ({"method": "sobol", "samples": 1000}, "power of two"),
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"samples": 8}, "at least 12 draws"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(tb.InputError, match=message):
        sensitivity(tb.models.dots, **{"output": linear_in_beta} | options)


def linear_in_beta(p):
    return 2 * p.beta
