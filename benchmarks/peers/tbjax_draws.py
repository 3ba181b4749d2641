"""A posterior by tbjax, from a cold start."""

import math
import time
from typing import Any

import numpy as np

import tbjax as tb

from .timing import answer


def side(problem: dict[str, Any]) -> dict[str, Any]:
    if problem["name"] == "country":
        posterior = tb.calibrate(problem["study"], seed=problem["seed"])
    else:
        import numpyro.distributions as dist

        cases = problem["data"]["cases"]
        years = 2004 + np.arange(len(cases))
        posterior = tb.sample(
            tb.models.dots,
            tb.Observed("cases", years, cases, period=1, noise=tb.noise.LogNormal()),
            estimate={
                "beta": dist.LogNormal(math.log(5e-10), 1),
                "gamma2": dist.LogNormal(math.log(0.4), 1),
            },
            chains=2,
            draws=1500,
            warmup=150,
            target_accept=problem["accept"],
            seed=problem["seed"],
        )
    return {
        "ended": time.time(),
        "draws": posterior.draws,
        "divergences": posterior.diagnostics.divergences,
        "mode": posterior.fit.parameters,
        "expected": posterior.fit.expected["cases"],
    }


if __name__ == "__main__":
    answer(side)
