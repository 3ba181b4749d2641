"""One of a country's places, as the country's epidemic with more or less TB, and better or worse
detection. Its ages, HIV and resistance stay the country's."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from tbjax.core.values import Values, updated
from tbjax.models.country.programme.disease import course, exerted_force
from tbjax.models.country.programme.groups import REFERENCE_AGE, over_strains
from tbjax.models.country.programme.population import headcounts

if TYPE_CHECKING:
    from tbjax.decisions.planning.places import Relative

PLACE_PARAMETERS = (
    *("beta", "progression", "detection", "reported_share", "first_line_failure"),
    *("asymptomatic_years", "untreated_years", "further_delay"),
)
# Assumed: on the log scale, half of a higher incidence is from more infection, and half from a
# higher risk of disease once infected.
_BY_INFECTION = 0.5
_MOST_UNTREATED = 0.9
_DURATIONS = 0.5, 3.0  # the least and the most factor on the time that TB lasts
_TINY = 1e-32


def _times(p: Values, factors: dict[str, Any]) -> Values:
    return updated(p, {name: p[name] * factor for name, factor in factors.items()})


def _treated(y: Values, p: Values) -> Any:
    """The share of those who fall ill who are ever treated."""
    rates = course(p)
    onsets = rates.symptomatic * y.A
    return jnp.sum(onsets * rates.care / (rates.care + rates.ending)) / jnp.sum(onsets)


def _years_ill(p: Values) -> Any:
    rates = course(p)
    return 1 / (rates.care + rates.ending)


def _onsets(y: Values, p: Values) -> Any:
    rates = course(p)
    early = rates.early * (p.activation + p.stabilisation) * y.E
    return jnp.sum(rates.symptomatic * (early + rates.reactivation * y.L + rates.relapse * y.R))


def _care(y: Values, p: Values, against: "Relative") -> dict[str, Any]:
    """The factors that give the place's share notified, and its prevalence."""
    treated = _treated(y, p)
    untreated = jnp.minimum((1 - treated) * against.prevalence / against.incidence, _MOST_UNTREATED)
    detection = (1 - untreated) / untreated * (1 - treated) / treated
    slower = _times(p, {"detection": detection})
    ill = jnp.sum(y.A + y.I * _years_ill(slower) / _years_ill(p)) / jnp.sum(y.A + y.I)
    duration = jnp.clip(against.prevalence / against.incidence / ill, *_DURATIONS)
    failure = 1 + p.failure_by_loss * (against.loss - 1)
    return {
        "detection": detection / duration,
        "reported_share": against.cases / against.incidence * treated / _treated(y, slower),
        "first_line_failure": jnp.minimum(failure, 0.5 / jnp.max(p.first_line_failure)),
    } | dict.fromkeys(("asymptomatic_years", "untreated_years", "further_delay"), duration)


def _infected(y: Values, p: Values, force: Any) -> dict[str, Any]:
    """E, L and R, had the force of infection always been so many times the country's."""
    before = over_strains(y.L + y.R)
    share = before / (y.S + before + _TINY)
    earlier = -jnp.expm1(force * jnp.log1p(-share)) / (share + _TINY)
    at_risk = y.S + (1 - earlier) * before + p.reinfection * earlier * before
    recent = force * at_risk / (y.S + p.reinfection * before + _TINY)
    return {"E": recent * y.E, "L": earlier * y.L, "R": earlier * y.R}


def in_a_place(y: Values, p: Values, against: "Relative") -> tuple[dict, dict]:
    force, factors = against.incidence**_BY_INFECTION, _care(y, p, against)
    own = _times(p, factors)
    levels = _infected(y, p, force) | {
        "A": against.incidence * factors["asymptomatic_years"] * y.A,
        "I": against.incidence * _years_ill(own) / _years_ill(p) * y.I,
        "T": against.incidence * _treated(y, own) / _treated(y, p) * y.T,
    }
    there, people = updated(y, levels), headcounts(y)
    levels["S"] = jnp.maximum(y.S + people - headcounts(there), 0.0)

    progression = 1.0
    for _ in range(3):  # risks have ceilings, so the first guess falls short
        reached = _onsets(there, _times(p, {"progression": progression}))
        progression *= against.incidence * _onsets(y, p) / reached
    here, in_place = (jnp.sum(REFERENCE_AGE * exerted_force(x, p, people)) for x in (y, there))
    return factors | {"progression": progression, "beta": force * here / in_place}, dict(y) | levels
