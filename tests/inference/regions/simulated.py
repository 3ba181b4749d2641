"""Places with known incidence and detection. They are not drawn from the model that is fitted:
incidence comes first, and the odds of detection are set apart from it."""

import numpy as np
from scipy.special import expit

from tbjax.inference.regions.panel import Panel

DRAWS, AHEAD = 300, 3
LAST_YEAR = 2030  # the country is known throughout


def simulated(
    seed, *, places=30, years=8, incidence_sd=0.35, detection_sd=0.5, link=0.0, deaths=False
):
    """A panel, its country's draws, and the truth. `link` is the rise in the log odds of detection
    with the log of incidence. The country is known to about 10%."""
    random, size = np.random.default_rng(seed), (places, years + AHEAD)

    def walk(first_sd, step_sd):
        steps = step_sd * random.standard_normal(size)
        return first_sd * random.standard_normal((places, 1)) + np.cumsum(steps, axis=1)

    people = np.repeat(random.lognormal(np.log(4e5), 1.0, (places, 1)), size[1], axis=1)
    level = walk(incidence_sd, 0.03)
    ill = people * 150e-5 * np.exp(level - 0.02 * np.arange(size[1]))
    cases = ill * expit(0.7 + link * level + walk(detection_sd, 0.05))
    dying = (0.04 * cases + 0.35 * (ill - cases)) * random.lognormal(0, 0.2, (places, 1))
    truth = {"cases": cases, "incidence": ill, "missed": ill - cases, "deaths": dying}

    counts = random.poisson(cases * random.lognormal(0, 0.04, size)).astype(float)
    registered = random.poisson(0.8 * dying * random.lognormal(0, 0.2, (places, 1))).astype(float)
    panel = Panel(
        names=tuple(f"place {k}" for k in range(places)),
        years=2010 + np.arange(years),
        cases=counts[:, :years],
        population=people[:, :years],
        others={"deaths": registered[:, :years]} if deaths else {},
    )
    error = np.exp(0.1 * (random.standard_normal((DRAWS, 1)) - random.standard_normal()))
    country = {name: truth[name].sum(axis=0) * error for name in ("incidence", "deaths")}
    same = {"cases": cases, "population": people}
    country |= {name: np.tile(each.sum(axis=0), (DRAWS, 1)) for name, each in same.items()}
    return panel, country, truth | {"counts": counts}


def held(draws, truth, level=0.9):
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.mean((lower <= truth) & (truth <= upper))
