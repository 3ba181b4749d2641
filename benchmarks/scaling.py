"""How time and memory grow with ten times the work: `python benchmarks/scaling.py [JOB ...]`.

Each size of each job has a process of its own, with no compile cache.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from _measure import measured

import tbjax as tb


def _cases(years: int) -> Any:
    times = 2004.0 + np.arange(years + 1)
    counts = tb.simulate(tb.models.dots, times, flows=["cases"])["cases"]
    noisy = np.asarray(counts) * np.random.default_rng(0).lognormal(0, 0.05, years)
    return tb.Observed("cases", times[:-1], noisy, period=1, noise=tb.noise.LogNormal())


def _draws(count: int) -> dict[str, np.ndarray]:
    return {"beta": 5e-10 * np.random.default_rng(0).lognormal(0, 0.1, count)}


def _by_age(count: int) -> Any:
    ages = np.arange(count)
    contacts = np.exp(-4 * np.abs(ages[:, None] - ages) / count)
    return tb.stratify(tb.models.dots, ages, contacts=contacts, ageing=count / 80)


def fits(count: int) -> Callable[[], Any]:
    cases = _cases(14)
    table = cases.values * np.random.default_rng(1).lognormal(0, 0.02, (count, 14))
    options: Any = {"estimate": ["beta", "gamma2"], "objective": "least-squares", "starts": 1}
    return partial(tb.fit_many, tb.models.dots, cases, table, **options)


def fitted_years(years: int) -> Callable[[], Any]:
    return partial(tb.fit, tb.models.dots, _cases(years), estimate=["beta", "gamma2"])


def controlled_years(years: int) -> Callable[[], Any]:
    paper = tb.models.dots.control(tb.models.dots)
    problem = paper.replace(end=paper.start + years, weights={"B1": 1e8, "B2": 1e9})
    return partial(tb.optimal_control, problem)


def simulated_groups(count: int) -> Callable[[], Any]:
    return partial(tb.simulate, _by_age(count), np.arange(2004, 2036), flows=["cases"])


def r0_groups(count: int) -> Callable[[], Any]:
    model = _by_age(count)
    return lambda: float(tb.r0(model))


def sampled_draws(count: int) -> Callable[[], Any]:
    return partial(tb.sample, tb.models.dots, _cases(14), estimate=["beta", "gamma2"], draws=count)


def forecast_draws(count: int) -> Callable[[], Any]:
    return partial(tb.forecast, tb.models.dots, draws=_draws(count))


JOBS = {
    job.__name__: (job, size)
    for job, size in (
        (fits, 1024),
        (fitted_years, 14),
        (controlled_years, 20),
        (simulated_groups, 8),
        (r0_groups, 8),
        (sampled_draws, 500),
        (forecast_draws, 4096),
    )
}


def one(name: str, size: int) -> None:
    call, times = JOBS[name][0](size), []
    while len(times) < 2 or (len(times) < 8 and sum(times[1:]) < 2):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    print(json.dumps([times[0], statistics.median(times[1:])]))


def main(names: list[str]) -> None:
    print("| job | size | first call | again | peak memory |\n|---|---|---|---|---|")
    for name in names or JOBS:
        sizes = JOBS[name][1], 10 * JOBS[name][1]
        runs = [measured([sys.executable, __file__, "--one", name, str(n)], {}) for n in sizes]
        first, again = np.transpose([json.loads(run.output) for run in runs])
        print(
            f"| {name.replace('_', ' ')} | {sizes[0]:,} → {sizes[1]:,} "
            f"| {first[0]:.1f} → {first[1]:.1f} s "
            f"| {1e3 * again[0]:,.0f} → {1e3 * again[1]:,.0f} ms "
            f"| {runs[0].megabytes:,.0f} → {runs[1].megabytes:,.0f} MB |",
            flush=True,
        )


if __name__ == "__main__":
    one(sys.argv[2], int(sys.argv[3])) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:])
