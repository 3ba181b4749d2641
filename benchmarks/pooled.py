"""Are a pooled fit's intervals honest, and does its cost grow in proportion to the places?

Each simulated country has places of `dots` with their own initial prevalence and 2 to 10 yearly
counts. β is pooled; γ2 and the noise are shared; and all are drawn from their priors. The script
exits with 1 if a coverage is over three sampling errors from 90%.

    python benchmarks/pooled.py [--sets 100] [--nuts-sets 20] [--places 10 100 1000] [--seed 0]
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro.distributions as dist

import tbjax as tb
from tbjax.inference.pooling.laplace import laplace_pooled
from tbjax.inference.pooling.sample import sample_pooled

LEVEL = 0.9
PLACES = 8  # of each country, for the coverage
YEARS = np.arange(2004.0, 2014)
# Medians and log-scale spreads.
PRIORS = {"beta_mean": (5.0554e-10, 0.2), "gamma2": (0.3972, 0.2), "cases_sigma": (0.08, 0.5)}
SPREAD = 0.2  # of its half-normal prior
COLUMNS = (*PRIORS, "beta_spread", "beta", "new place")
SAMPLER: dict[str, Any] = {"warmup": 150, "target_accept": 0.9, "progress": False}


def simulated(places: int, random: np.random.Generator) -> tuple[Callable[[], Any], dict[str, Any]]:
    """A country's posterior mode, as a function that finds it, and the true values."""
    truth: dict[str, Any] = {
        name: random.lognormal(np.log(m), s) for name, (m, s) in PRIORS.items()
    }
    truth["beta_spread"] = abs(random.normal(0, SPREAD))
    betas = truth["beta_mean"] * random.lognormal(0, truth["beta_spread"], places + 1)
    truth |= {"beta": betas[1:], "new place": betas[0]}
    levels = random.lognormal(np.log(2.8e6), 0.3, places)
    values = {"beta": truth["beta"], "gamma2": np.full(places, truth["gamma2"]), "I": levels}
    expected = tb.simulate_many(tb.models.dots, [*YEARS, 2014], values, flows=["cases"])["cases"]
    counts = random.lognormal(np.log(expected), truth["cases_sigma"])

    priors = {name: dist.LogNormal(np.log(m), s) for name, (m, s) in PRIORS.items()}
    noise = tb.noise.LogNormal(priors["cases_sigma"])
    lengths = np.linspace(2, len(YEARS), places).round().astype(int)
    data = {
        i: tb.Observed("cases", YEARS[:n], counts[i, :n], period=1, noise=noise)
        for i, n in enumerate(lengths)
    }
    models = {i: tb.models.dots.replace(initial={"I": level}) for i, level in enumerate(levels)}
    estimate = {
        "beta": tb.Pooled(priors["beta_mean"], dist.HalfNormal(SPREAD)),
        "gamma2": priors["gamma2"],
    }
    return lambda: tb.fit(models, data, estimate=estimate, objective="posterior"), truth


def held(posterior: Any, truth: dict[str, Any]) -> list[float]:
    """Whether each interval holds the truth, or the share that do; and whether it converged."""
    draws = posterior.draws | {"new place": posterior.new_place()["beta"][None]}
    ends = {x: np.quantile(draws[x], [(1 - LEVEL) / 2, (1 + LEVEL) / 2], (0, 1)) for x in COLUMNS}
    shares = [np.mean((low < truth[x]) & (truth[x] < high)) for x, (low, high) in ends.items()]
    return [*shares, posterior.converged]


def coverage(sets: int, nuts_sets: int, seed: int) -> bool:
    found: dict[str, list[list[float]]] = {"Laplace": [], "NUTS": []}
    for index in range(max(sets, nuts_sets)):
        fit, truth = simulated(PLACES, np.random.default_rng([seed, index]))
        mode = fit()
        if index < sets:
            found["Laplace"].append(held(laplace_pooled(mode, 1000, index), truth))
        if index < nuts_sets:
            nuts = sample_pooled(mode, chains=2, draws=750, seed=index, **SAMPLER)
            found["NUTS"].append(held(nuts, truth))
    print(f"How often {LEVEL:.0%} intervals hold the truth, with {PLACES} places")
    print(f"{'':8}{'sets':>6}" + "".join(f"{name:>13}" for name in (*COLUMNS, "converged")))
    is_honest = True
    for method, rows in found.items():
        if rows:
            shares = np.mean(rows, axis=0)
            print(f"{method:8}{len(rows):6}" + "".join(f"{x:13.1%}" for x in shares), flush=True)
            error = np.sqrt(LEVEL * (1 - LEVEL) / len(rows))
            is_honest &= bool(np.all(np.abs(shares[:-1] - LEVEL) < 3 * error))
    return is_honest


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def cost(places: int, seed: int) -> str:
    mode, fitting = timed(simulated(places, np.random.default_rng(seed))[0])
    laplace, drawing = timed(laplace_pooled, mode, 1000, seed)
    nuts, sampling = timed(sample_pooled, mode, chains=1, draws=100, seed=seed, **SAMPLER)
    steps = nuts.sample_stats["n_steps"].mean()
    return f"{places:7}{fitting:8.1f}{drawing:9.1f}{sampling:8.1f}{steps:7.0f}  {laplace.status}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--nuts-sets", type=int, default=20)
    parser.add_argument("--places", type=int, nargs="*", default=[10, 100, 1000])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    is_honest = coverage(options.sets, options.nuts_sets, options.seed)
    if options.places:
        # Only NUTS compiles again for another number of places, and its time includes that.
        cost(PLACES, options.seed)
        print("Seconds of CPU: the mode, 1,000 Laplace draws, and NUTS for 150 + 100 transitions")
        print(" places     fit  Laplace    NUTS  steps  Laplace's status")
    for places in options.places:
        print(cost(places, options.seed), flush=True)
    sys.exit(0 if is_honest else 1)


if __name__ == "__main__":
    main()
