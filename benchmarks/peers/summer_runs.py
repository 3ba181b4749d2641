"""`dots` in summer2, under `vmap`. It pins an old JAX, so this runs in its own environment."""

import functools
from typing import Any

import jax
import numpy as np
from summer2 import CompartmentalModel
from summer2.parameters import Parameter

from . import dots
from .timing import answer, loosest, medians, seconds, worst


@functools.cache
def _compiled(rtol: float) -> Any:
    names = ["S", "V", "E", "I", "R", "cases"]
    model = CompartmentalModel(dots.YEARS[[0, -1]], names, ["I"], timestep=1.0)
    model.set_initial_population(dict(zip(names, dots.FIRST.tolist(), strict=True)))
    model.add_importation_flow("unvaccinated", 0.4 * dots.BIRTHS, "S", split_imports=False)
    model.add_importation_flow("vaccinated", 0.6 * dots.BIRTHS, "V", split_imports=False)
    model.add_transition_flow("waning", 0.25, "V", "S")
    model.add_infection_density_flow("infection", Parameter("beta"), "S", "E")
    # summer2 rebuilds a flow's counts from saved rates, which misses the accuracy. So a second
    # flow from E fills a counting compartment, and E is paid back through its death rate.
    model.add_transition_flow("progression", dots.PROGRESSION, "E", "I")
    model.add_transition_flow("counting", dots.PROGRESSION, "E", "cases")
    model.add_death_flow("death_E", dots.DEATH - dots.PROGRESSION, "E")
    model.add_transition_flow("latent_treatment", dots.LATENT_TREATMENT, "E", "R")
    model.add_transition_flow("treatment", Parameter("gamma2"), "I", "R")
    for name in "SVIR":
        model.add_death_flow(f"death_{name}", dots.DEATH + dots.TB_DEATH * (name == "I"), name)
    options = {"jit": False, "solver_args": {"rtol": rtol, "atol": rtol / 10}}
    run = model.get_runner({"beta": 5e-4, "gamma2": 0.4}, **options).function
    return jax.jit(jax.vmap(lambda p: run(parameters=p)["outputs"][:, -1]))


def side(problem: dict[str, Any]) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    beta, gamma2 = dots.draws(len(problem["truth"]))

    def cases(rtol: float) -> np.ndarray:
        running = _compiled(rtol)({"beta": dots.MILLION * beta, "gamma2": gamma2})
        return dots.MILLION * np.diff(running)

    first = seconds(lambda: cases(1e-5))
    ladder = 10 ** -np.arange(5, 10, 0.25)  # each rung compiles anew
    rtol = loosest("summer2", lambda r: worst(cases(r), problem["truth"]), problem["most"], ladder)
    return {"first": first, "seconds": medians({"": lambda: cases(rtol)}, 11)[""]}


if __name__ == "__main__":
    answer(side)
