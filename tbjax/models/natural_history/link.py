"""From what is estimated for a place to the values of `natural-history`."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.values import Values
from tbjax.inference.priors.gaussian_path import GaussianPath
from tbjax.inference.problem.link import Link
from tbjax.models.natural_history.equilibrium import infectious, people, root, shares
from tbjax.models.natural_history.notifications import detection_rate, new_and_relapse_share

_WALKS = ("detection", "progression", "beta")  # in the order of their random draws
_FASTEST_DETECTION = 5  # per year: a delay of ten weeks

_MEANINGS = {
    "notification_rate": "notifications per 100,000 people a year, at the start",
    "first_detection": "the rate of detection at the start, per year",
    "imported_share": "share of new infections that came from abroad, at the start",
    "detection_steps": "yearly steps in detection",
    "progression_steps": "three-yearly steps in the risk of disease",
    "beta_steps": "five-yearly steps in transmission",
    "disruption": "the disruption of services in 2020, 2021 and 2022",
}


def _attainable(detection: Any) -> Any:
    """A free walk would soon have cases found within days. This levels off smoothly, and
    differs from the walk by under 1% below 2 a year."""
    return detection * jax.lax.rsqrt(jnp.sqrt(1 + (detection / _FASTEST_DETECTION) ** 4))


class CountryLink(Link):
    """The data fix the level of notifications far better than any one rate, so that level is the
    unknown, and transmission is what gives it at equilibrium."""

    walks: dict[str, GaussianPath]
    disrupted: Any  # from the three unknowns of the disruption to the log of each year's services
    counts_retreatment: bool = eqx.field(static=True)  # among the cases

    @property
    def meanings(self) -> dict[str, str]:
        return _MEANINGS

    def unfitted(self, random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        return {
            f"{name}_later": random.standard_normal((count, self.walks[name].unfitted))
            for name in _WALKS
        }

    def __call__(self, unknown: Mapping[str, Any], p: Values) -> tuple[dict, dict]:
        first = dict(p) | {
            "births": p.births_path[0],
            "mortality": p.mortality_path[0],
            "detection": _attainable(unknown["first_detection"]),
            "services": 1.0,
            "progression": 1.0,
            "imported_share": unknown["imported_share"],
            "rate": unknown["notification_rate"] / 1e5,
        }
        first = {name: value for name, value in first.items() if jnp.ndim(value) == 0}

        def state(force: Any, p: dict[str, Any]) -> dict[str, Any]:
            return shares(p, force, imported_share=p["imported_share"])

        def shortfall(force: Any, p: dict[str, Any]) -> Any:
            # Past the force at which reinfection sustains itself, the shares turn negative.
            notified = detection_rate(p) * state(force, p)["I"]
            if not self.counts_retreatment:
                notified *= new_and_relapse_share(p)
            return jnp.where(notified > 0, p["rate"] - notified, -1.0)

        force = root(shortfall, first)
        start = state(force, first)
        first_values = {
            "detection": unknown["first_detection"],
            "progression": 1.0,
            "beta": force / infectious(first, start),
        }
        paths = {}
        for name, walk in self.walks.items():
            factors = jnp.exp(walk(unknown[f"{name}_steps"], unknown.get(f"{name}_later")))
            paths[f"{name}_path"] = first_values[name] * factors
        paths["detection_path"] = _attainable(paths["detection_path"])
        disruption = jnp.sum(self.disrupted * unknown["disruption"][None, :], axis=1)
        paths["services_path"] = jnp.exp(disruption)
        paths["importation"] = first["imported_share"] * start["entering"]
        return paths, people(first, start)
