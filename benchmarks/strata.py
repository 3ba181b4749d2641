"""How compiling grows from 20 compartments to 200: `python benchmarks/strata.py [JOB ...]`.

The model is split by age, HIV and strain. Each size of each job has a process of its own, with no
compile cache. Times are CPU times, so that other work on the machine matters little. It exits with
1 if ten times the compartments take twice as long to compile.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from _measure import measured

import tbjax as tb

AGE_GROUPS = (2, 20)
MOST_GROWTH = 2.0
YEARS = np.arange(21.0)


def crossed(count: int) -> tb.Model:
    ages = np.arange(count)
    model = tb.stratify(
        tb.models.latent_treatment,
        [f"age {age}" for age in ages],
        contacts=np.exp(-4 * np.abs(ages[:, None] - ages) / count) / count,
        ageing=count / 80,
        parameters={"v": np.linspace(0.01, 0.004, count)},
    )
    infection = tb.Move("negative", "positive", share=tb.Linear([0, 10], [0.01, 0.1]))
    model = tb.stratify(
        model,
        ["negative", "positive"],
        by="hiv",
        shares=[0.99, 0.01],
        factors={"v": [1, 10]},
        moves=[infection],
    )
    return tb.stratify(
        model,
        ["ds", "dr"],
        by="strain",
        strains=True,
        shares=[1, 0],
        factors={"sigma": [1, 0.8]},
        moves=[tb.Move("ds", "dr", rate=0.02, compartments=["I"])],
    )


def simulate(model: tb.Model) -> Callable[[], Any]:
    return lambda: tb.simulate(model, YEARS, flows=["cases"])


def gradient(model: tb.Model) -> Callable[[], Any]:
    def cases(sigma: Any) -> Any:
        run = tb.simulate(model, YEARS, parameters={"sigma": sigma}, flows=["cases"], step=0.05)
        return run.total("cases").sum()

    slope = jax.jit(jax.grad(cases))
    return lambda: slope(model.values().sigma)


def r0(model: tb.Model) -> Callable[[], Any]:
    return lambda: tb.r0(model)


JOBS = {job.__name__: job for job in (simulate, gradient, r0)}


def one(name: str, count: int) -> None:
    model = crossed(count)
    call, times = JOBS[name](model), []
    for _ in range(2):
        began = time.process_time()
        jax.block_until_ready(call())
        times.append(time.process_time() - began)
    print(json.dumps([len(model.system.owners), times[0] - times[1], times[1]]))


def main(names: list[str]) -> int:
    print("| job | compartments | compile | ratio | run |\n|---|---|---|---|---|")
    ratios = []
    for name in names or JOBS:
        runs = [measured([sys.executable, __file__, "--one", name, str(n)], {}) for n in AGE_GROUPS]
        sizes, compiling, running = np.transpose([json.loads(run.output) for run in runs])
        ratios.append(compiling[1] / compiling[0])
        print(
            f"| {name} | {sizes[0]:.0f} → {sizes[1]:.0f} "
            f"| {compiling[0]:.1f} → {compiling[1]:.1f} s | {ratios[-1]:.2f} "
            f"| {1e3 * running[0]:,.0f} → {1e3 * running[1]:,.0f} ms |",
            flush=True,
        )
    return int(max(ratios) >= MOST_GROWTH)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        one(sys.argv[2], int(sys.argv[3]))
    else:
        sys.exit(main(sys.argv[1:]))
