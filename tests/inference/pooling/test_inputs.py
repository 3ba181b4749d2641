"""Wrong declarations of a pooled fit, each refused with its cause and its place."""

import numpyro.distributions as dist
import optax
import pytest

import tbjax as tb
from tbjax.inference.priors.pooled import Separate
from tests.inference.lines import VAGUE, line

RATE = dist.LogNormal(0, 1)
POOLED = {"a": tb.Pooled(RATE)}


def series(noise=None, count=3, what="x", **options):
    times = range(1, count + 1)
    return tb.Observed(
        what, times, [10 + t for t in times], noise=noise or tb.noise.Normal(1.0), **options
    )


def normal(sigma):
    return series(tb.noise.Normal(sigma))


TWO = {"A": series(), "B": series()}
KNOTS = {n: line.replace(parameters={"a": tb.Linear(range(n), [1] * n)}) for n in range(2, 11)}
CASES = {
    "needs several data sets by name": {"observed": series()},
    "noise of 'x' is tb.Separate": {"observed": normal(Separate()), "estimate": {"a": RATE}},
    "reporting of 'x' is tb.Pooled": {"observed": series(reporting=tb.Pooled(RATE))},
    "data sets is empty": {"observed": {}},
    "names that read alike": {"observed": {1: series(), "1": series()}},
    "Only 'A' has 'a'": {"observed": {"A": series()}},
    "In 'B': The observations must be": {"observed": {"A": series(), "B": 3}},
    "In 'B': Unknown compartment": {"observed": {"A": series(), "B": series(what="y")}},
    "In 'A': 'a' has no prior": {"estimate": {"a": tb.Pooled()}},
    "In 'A': 'a' is a random walk": {"estimate": {"a": tb.RandomWalk(RATE)}},
    "needs a dict of data sets": {"model": {"A": line}, "observed": series()},
    "'B' has no model": {"model": {"A": line}},
    "Unknown data set for a model: 'C'": {"model": dict.fromkeys("ABC", line)},
    "model of 'B' must be a tb.Model": {"model": {"A": line, "B": "line"}},
    "`initial` would override": {"model": dict.fromkeys("AB", line), "initial": {"x": 1}},
    "'B' has no separate prior": {"estimate": {"a": Separate({"A": RATE})}},
    "takes no `optimiser`": {"optimiser": optax.adam(0.1)},
    "Unknown objective": {"objective": "best"},
    "'x_sigma' is shared in 'A', but separate in 'B'": {
        "observed": {"A": normal(RATE), "B": normal(None)}
    },
    "its prior or its bounds differ between 'A' and 'B'": {
        "observed": {"A": normal(RATE), "B": normal(dist.LogNormal(0, 2))}
    },
    "'x_sigma' is pooled, but its prior": {
        "observed": {"A": normal(tb.Pooled(RATE, 0.1)), "B": normal(tb.Pooled(RATE, 0.2))}
    },
    "cannot be pooled or separate": {
        "observed": dict.fromkeys("AB", normal(Separate())),
        "objective": "least-squares",
    },
    "reporting of 'x' has no declared prior": {
        "observed": dict.fromkeys("AB", series(reporting=tb.Pooled()))
    },
    "'B' has too few data, 1, for a separate 'x_sigma'": {
        "observed": {"A": normal(None), "B": series(tb.noise.Normal(), 1)}
    },
    "Too few data in 'B'": {
        "observed": {"A": series(), "B": series(count=1)},
        "estimate": {"a": Separate(RATE), "x": Separate(VAGUE)},
    },
    "2 are left for 3 unknowns": {
        "observed": dict.fromkeys("AB", series(count=1)),
        "estimate": POOLED | {"x": VAGUE},
    },
    "needs the name 'a_mean'": {
        "model": line.replace(parameters={"a_mean": tb.Parameter(1.0)}),
        "estimate": POOLED | {"a_mean": RATE},
    },
    "9 different structures": {
        "model": KNOTS,
        "observed": dict.fromkeys(KNOTS, series()),
        "estimate": {"x": VAGUE},
    },
}


@pytest.mark.parametrize("message", CASES)
def test_a_wrong_fit_is_refused(message):
    arguments = {"model": line, "observed": TWO, "estimate": POOLED} | CASES[message]
    with pytest.raises(tb.InputError, match=message):
        tb.fit(**arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tb.Pooled(0.4),
        lambda: tb.Pooled(RATE, 0),
        lambda: tb.Pooled(RATE, float("inf")),
        lambda: tb.Pooled(RATE, "wide"),
        lambda: Separate(0.4),
        lambda: Separate({"A": tb.Pooled()}),
    ],
)
def test_a_wrong_prior_is_refused(make):
    with pytest.raises(tb.InputError, match=r"tb\.(Pooled|Separate) "):
        make()


def test_other_functions_refuse_several_data_sets():
    with pytest.raises(tb.InputError, match="take several data sets by name"):
        tb.prior_predictive(line, TWO, estimate=POOLED)
    with pytest.raises(tb.InputError, match="needs several data sets by name"):
        tb.fit_many(line, series(), [[1, 2, 3]], estimate=POOLED)
