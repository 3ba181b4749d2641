"""Without its speed-ups, for whatever reason, tbjax gives the same answers and says so once."""

import json

import jax
import numpy as np
import pytest

from tbjax.xla.switch import speedups_on, with_plain_fallback
from tests.examples import python

pytestmark = pytest.mark.slow

# Each job takes the paths that merge kernels, and has a closed form.
JOBS = """
import json, sys, warnings
import jax, numpy as np, numpyro.distributions as dist
import tbjax as tb

def flows(t, y, p):
    return {"loss": tb.Flow("x", None, p.k.sum() * y.x)}

decay = tb.Model("decay", flows, initial={"x": 1.0}, parameters={"k": np.full(13, 1 / 13)})

def simulation():
    return tb.simulate(decay, [0, 1])["x"][-1]

def own_jit():
    def left(x):
        return tb.simulate(decay, [0, 1], initial={"x": x})["x"][-1]
    return jax.jit(jax.grad(left))(1.0)

def inference():
    times = np.arange(4.0)
    seen = tb.Observed("x", times, np.exp(-2 * times), noise=tb.noise.LogNormal(1e-3))
    prior = {"k": dist.LogNormal(-2, 1)}
    fit = tb.fit(decay, seen, estimate=prior, objective="posterior", starts=1, step=1 / 16)
    return fit.parameters["k"].sum()

def control():
    model = tb.Model(
        "growth",
        lambda t, y, p: {"gain": tb.Flow(None, "x", y.x / 2 + p.u)},
        initial={"x": 1.0},
        parameters={"u": 0.0},
    )
    cost = lambda t, y, p: y.x**2 + p.u**2 / 2
    problem = tb.ControlProblem(model, controls={"u": None}, running_cost=cost, end=1)
    return tb.optimal_control(problem).cost

def report(*jobs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answers = {job.__name__: float(job()) for job in jobs}
    said = [str(w.message) for w in caught if w.category is tb.TbjaxWarning]
    loaded = [name for name in sys.modules if name.startswith("tbjax.xla.")]
    print(json.dumps({"answers": answers, "said": said, "loaded": loaded}))
"""
RIGHT = {
    "simulation": np.exp(-1),
    "own_jit": np.exp(-1),
    "inference": 2.0,
    "control": (np.e**3 - 1) / (np.e**3 + 2),
}

REMOVED = """
import jax.experimental.xla_metadata
del jax.experimental.xla_metadata.set_xla_metadata
"""
# XLA itself refuses a merged kernel that holds a sort. The self-test is over by then.
REFUSED = """
import jax.numpy as jnp
from tbjax.xla import kernel_merging, switch

assert switch.speedups_on()
evaluate = kernel_merging._evaluate

def with_sort(equations, known):
    evaluate(equations, known)
    for variable, value in known.items():
        if jnp.result_type(value) == float:
            known[variable] = jnp.sort(jnp.stack([value, value + 1]), axis=0)[0]

kernel_merging._evaluate = with_sort
"""


def run(code, jobs, plain=""):
    found = json.loads(python(f"{JOBS}{code}report({', '.join(jobs)})", TBJAX_PLAIN=plain))
    assert found["answers"] == pytest.approx({job: RIGHT[job] for job in jobs}, rel=1e-4)
    return found


def test_the_switch_keeps_the_interfaces_from_being_imported():
    found = run(REMOVED, ["simulation"], plain="1")
    assert found["said"] == []
    assert not any("merg" in name or "fusion" in name for name in found["loaded"])


def test_a_missing_interface_is_done_without():
    (said,) = run(REMOVED, ["own_jit", "simulation", "inference", "control"])["said"]
    assert "set_xla_metadata" in said and "TBJAX_PLAIN" in said


@pytest.mark.parametrize("job", ["simulation", "inference", "control"])
@pytest.mark.long
def test_a_refused_kernel_is_compiled_again_without_merging(job):
    (said,) = run(REFUSED, [job, "own_jit"])["said"]
    assert "JaxRuntimeError" in said


def test_another_error_is_raised_and_leaves_the_switch_as_it_was():
    @with_plain_fallback
    def fails():
        raise jax.errors.JaxRuntimeError("out of memory")

    before = speedups_on()
    with pytest.raises(jax.errors.JaxRuntimeError, match="out of memory"):
        fails()
    assert speedups_on() == before
