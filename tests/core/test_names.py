"""A user's names work wherever they appear, or are refused where they are declared."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tbjax as tb
from tbjax.inference.arviz_bridge import netcdf_bytes, read_draws


def decay(rate="k", level="I", flow="out"):
    def flows(t, y, p):
        return {flow: tb.Flow(level, None, getattr(p, rate) * getattr(y, level))}

    return tb.Model("decay", flows, initial={level: 100.0}, parameters={rate: 0.3}, start=0)


@pytest.mark.parametrize("name", ["keys", "items", "values"])
@pytest.mark.parametrize("role", ["rate", "level"])
def test_the_names_of_a_dicts_methods_are_refused(name, role):
    with pytest.raises(tb.InputError, match=f"'{name}' cannot name.*Rename"):
        decay(**{role: name})


@pytest.mark.parametrize("name", ["self", "_k", "tree_flatten", "shape", "lambda"])
def test_other_names_are_attributes(name):
    assert decay(rate=name).vector_field(0.0, {"I": 10.0}) == {"I": -3.0}
    assert decay(level=name).vector_field(0.0, {name: 10.0}) == {name: -3.0}


def test_a_runs_dimensions_make_way_for_a_users_names():
    model = tb.stratify(decay(level="time", flow="run"), ["a", "b"], by="interval")
    runs = tb.simulate_many(model, [0, 1], {"k": [0.3, 0.6]})
    table = runs.to_xarray()
    assert table["time"].dims == ("run_", "time_", "interval")
    assert_allclose(table["run"].sum("interval").isel(interval_=0), -100 * np.expm1([-0.3, -0.6]))


@pytest.mark.slow
def test_draws_named_as_arviz_names_its_dimensions_are_kept(tmp_path):
    times = np.arange(1.0, 6.0)
    observed = tb.Observed("chain", times, 100 * np.exp(-0.2 * times), noise=tb.noise.Normal(1.0))
    model = decay(rate="draw", level="chain")
    found = tb.laplace(model, observed, estimate={"draw": dist.LogNormal(-1, 1)}, draws=100)
    draws = found.draws["draw"]
    tree = found.to_xarray()
    assert_array_equal(tree["posterior"]["draw"], draws)
    assert_array_equal(tree["observed_data"]["chain"], observed.values)
    assert_array_equal(found.to_xarray({"draw": -draws})["posterior"]["draw"], draws)
    for_arviz = found.to_arviz()["posterior"]["draw_"]
    assert for_arviz.dims == ("chain", "draw")
    assert_array_equal(for_arviz, draws)
    (tmp_path / "stored.nc").write_bytes(netcdf_bytes(tree))
    assert_array_equal(read_draws(tmp_path / "stored.nc", ["draw"])["draw"], draws)
