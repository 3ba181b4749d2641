"""A posterior by numpyro's own MCMC on stock diffrax, from a cold start, a chain to a core."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

from .posteriors import POSTERIORS
from .timing import answer

_CHAINS = 2


def _on_threads(times: list[float], chain: Any, given: Any) -> Any:
    """Compiled once. diffrax's reverse mode fails under numpyro's own parallel chains."""
    each = [jax.tree.map(lambda x, i=i: x[i], given) for i in range(_CHAINS)]
    compiled = jax.jit(chain).lower(each[0]).compile()
    times.append(time.time())
    with ThreadPoolExecutor(_CHAINS) as pool:
        ends = list(pool.map(lambda start: jax.block_until_ready(compiled(start)), each))
    times.append(time.time())
    return jax.tree.map(lambda *parts: jax.numpy.stack(parts), *ends)


def side(problem: dict[str, Any]) -> dict[str, Any]:
    numpyro.enable_x64()
    posterior = POSTERIORS[problem["name"]](problem["data"])
    kernel = NUTS(
        potential_fn=lambda u: -posterior.log_density(u, problem["rtol"]),
        dense_mass=problem["dense"],
        target_accept_prob=problem["accept"],
        forward_mode_differentiation=posterior.forward,
    )
    counts = {"num_warmup": problem["warmup"], "num_samples": problem["draws"]}
    times: list[float] = []
    threads = {"chain_method": lambda chain: partial(_on_threads, times, chain)}
    mcmc = MCMC(kernel, **counts, **threads, num_chains=_CHAINS, progress_bar=False)
    # One run, since a separate warm-up would compile twice. It is sized for about 1,000 effective
    # draws, and the time that it ran for is shared out by its steps.
    starts = np.tile(problem["data"]["centre"], (_CHAINS, 1))
    total = sum(counts.values())
    mcmc._set_collection_params(0, total, total, "sample")  # noqa: SLF001
    fields = ("num_steps", "diverging")
    mcmc.run(jax.random.key(problem["seed"]), init_params=starts, extra_fields=fields)
    u, extra = np.asarray(mcmc.get_samples(True)), mcmc.get_extra_fields(True)
    ended, kept = time.time(), slice(problem["warmup"], None)
    steps, running = np.asarray(extra["num_steps"]), times[1] - times[0]
    return {
        "warm": ended - running * steps[:, kept].sum() / steps.sum(),
        "ended": ended,
        "u": u[:, kept],
        "divergences": int(np.sum(extra["diverging"][:, kept])),
    }


if __name__ == "__main__":
    answer(side)
