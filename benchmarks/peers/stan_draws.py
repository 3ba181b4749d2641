"""A posterior by Stan, from a cold start.

pystan offers only a diagonal metric. So a pilot run estimates the covariance, as Stan's own dense
warm-up would, and the same compiled model then samples in the whitened variables.
"""

import contextlib
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import stan

from .timing import answer

_CHAINS = 2


def side(problem: dict[str, Any]) -> dict[str, Any]:
    code = Path(__file__).with_name(f"{problem['name']}.stan").read_text()
    data, size = problem["data"], len(problem["data"]["centre"])

    def run(changes: dict[str, Any], warmup: int, draws: int, spread: float = 0.0) -> Any:
        model = stan.build(code, data | changes, random_seed=problem["seed"])
        starts = spread * np.random.default_rng(0).standard_normal((_CHAINS, size))
        counts = {"num_chains": _CHAINS, "num_warmup": warmup, "num_samples": draws}
        return model.sample(**counts, init=[{"z": z} for z in starts], delta=problem["accept"])

    pilot = run({"root": 0.1 * np.eye(size)}, problem["warmup"] // 2, problem["warmup"] // 2)["u"]
    covariance = np.cov(pilot)
    covariance += 1e-6 * np.diag(np.diag(covariance))
    whitened = {"centre": pilot.mean(axis=1), "root": np.linalg.cholesky(covariance)}
    began = time.time()
    fit = run(whitened, 100, problem["draws"], 0.3)
    # pystan returns nothing until the end, so the draws' part of this run is taken in proportion.
    ended = time.time()
    return {
        "warm": began + (ended - began) * 100 / (100 + problem["draws"]),
        "ended": ended,
        "u": fit["u"].reshape(size, -1, _CHAINS).transpose(2, 1, 0),
        "expected": fit["expected"][:, 0],
        "divergences": int(fit["divergent__"].sum()),
    }


if __name__ == "__main__":
    # httpstan leaves its object files in the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        answer(side)
