"""Each place's TB, as its share of the country's in every draw of the national fit.

    incidence = its share of those notified + its share of those missed

`notifications.py` finds the first share, and `detection.py` the second. Shares add up to one, so
places add up to the country, and none has fewer ill than are notified unless the country has.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from tbjax.errors import unknown_name
from tbjax.inference.regions.detection import Evidence, detection
from tbjax.inference.regions.notifications import Notifications, notifications
from tbjax.inference.regions.panel import PARTS, Panel, at_common_rate
from tbjax.inference.regions.rates import smoothed_rates

REST = "Rest of the country"
PREVALENCE, RATE = "prevalence_adult_per_100k", "incidence_per_100k"
NEEDED = ("cases", "incidence", "deaths")  # of the country's outputs
_PER_100K = 1e5
_RECENT_YEARS = 5  # whose deaths and outcomes count
_DETECTION_STEP_SD = 0.04  # assumed: a place's yearly drift, away from the table's last year
# The shares who die if treated, and at most if not (WHO's estimation code, 2025); and roughly the
# excess of both with HIV.
_TREATED_FATALITY, _UNTREATED_FATALITY, _HIV_EXCESS = 0.04, 0.55, 1.5
# A place that notifies this many SDs more than the others may treat outsiders. Above the highest
# rate, it must: no country has had as much.
_FAR_ABOVE, _LEAST_SPREAD, _HIGHEST_RATE = 2.5, 0.35, 2000 / _PER_100K


class _Group(NamedTuple):
    """A part of incidence, with the SDs of a place's log odds of it. They are assumed."""

    part: str  # of the cases, which shows it
    sd_if_counted: float
    sd_if_not: float


_GROUPS = {
    "incidence_hiv": _Group("hiv", 0.2, 0.7),
    "incidence_child": _Group("children", 0.3, 0.35),
}


def _shares(sizes: np.ndarray) -> np.ndarray:
    """Of sizes by draw, place and perhaps year."""
    return sizes / sizes.sum(axis=1, keepdims=True)


def _deaths_among_missed(country: Mapping[str, np.ndarray]) -> np.ndarray:
    """Their share of the country's deaths."""
    cases, incidence, deaths = (country[name] for name in NEEDED)
    most = np.minimum(deaths - _TREATED_FATALITY * cases, _UNTREATED_FATALITY * (incidence - cases))
    return np.clip(most / deaths, 0.05, 0.95)


def _raked(whole: np.ndarray, log_odds: np.ndarray, total: np.ndarray) -> np.ndarray:
    """A part of each place's `whole`, with odds in these proportions, that adds up to `total`."""
    shift = logit(total / whole.sum(axis=1))[:, None]
    for _ in range(6):  # of Newton's method
        share = expit(log_odds + shift)
        excess = np.sum(whole * share, axis=1) - total
        shift -= np.clip(excess / np.sum(whole * share * (1 - share), axis=1), -1, 1)[:, None]
    return total[:, None] * _shares(whole * expit(log_odds + shift))


@dataclass(frozen=True, kw_only=True, eq=False)
class Burden:
    """Arrays are by draw, place and year, unless a comment says otherwise."""

    names: tuple[str, ...]  # the table's places, and then `REST` if they are not the whole country
    years: np.ndarray
    panel: Panel
    country: Mapping[str, np.ndarray]  # by draw and year
    notified: Notifications
    residents: np.ndarray  # each place's share of the country's cases, by where they live
    undetected: np.ndarray  # its share of the undetected TB
    dying: np.ndarray  # and of the deaths
    slope: np.ndarray  # of `detection.py`, by draw
    parts: Mapping[str, np.ndarray]  # each one's share of the cases against the usual, in no year
    log_odds: Mapping[str, np.ndarray]  # of each group against the usual, in no year
    outsiders: tuple[str, ...]  # the places that may treat them

    @property
    def outputs(self) -> tuple[str, ...]:
        optional = [name for name in (PREVALENCE, *_GROUPS) if name in self.country]
        return ("cases", "incidence", RATE, "missed", "deaths", *optional)

    @property
    def population(self) -> np.ndarray:
        """By place and year."""
        return self.notified.population

    @property
    def missed_in_country(self) -> np.ndarray:
        """By draw and year. Where more are notified than fall ill, by false diagnoses or a backlog,
        none are missed."""
        return np.maximum(self.country["incidence"] - self.country["cases"], 0)

    def values(self, output: str) -> np.ndarray:
        """Draws of an output. Cases are in the table's terms, and the rest in the country's."""
        if output not in self.outputs:
            raise unknown_name("output", output, self.outputs)
        country = {name: draws[:, None] for name, draws in self.country.items()}
        if output == "cases":
            share = self.notified.share
            in_table = share[:, : len(self.panel.names)].sum(axis=1, keepdims=True)
            return self.notified.total[:, None] * share / in_table
        missed = self.missed_in_country[:, None]
        if output == "missed":
            return missed * self.undetected
        if output == "incidence":
            return (country["incidence"] - missed) * self.residents + missed * self.undetected
        if output == RATE:
            return _PER_100K * self.values("incidence") / self.population
        if output == "deaths":
            return country["deaths"] * self.dying
        if output == PREVALENCE:
            return country[PREVALENCE] * self.undetected / _shares(self.population[None])
        return _raked(
            self.values("incidence"), self.log_odds[output][..., None], self.country[output]
        )

    def counts(self, random: np.random.Generator) -> np.ndarray:
        """Draws of the cases that would be counted, with each year's noise."""
        expected = self.values("cases")
        noise = self.notified.noise_sd[..., None] * random.standard_normal(expected.shape)
        return random.poisson(expected * np.exp(noise))


def _resident_shares(
    notified: Notifications, panel: Panel, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each place's cases who live there, by draw, and the places where it may be less
    than all. Prisons and slums also give high rates, so any share of the excess may be real."""
    places, last = len(panel.names), len(panel.years) - 1
    share = _shares(notified.share[:, :places, last]) * notified.total[:, last, None]
    logs = np.log(np.median(share, axis=0) / panel.population[:, last])
    spread = 1.4826 * np.median(np.abs(logs - np.median(logs)))  # the normal's SD, robustly
    highest = np.log(_HIGHEST_RATE)
    ceiling = min(np.median(logs) + _FAR_ABOVE * max(spread, _LEAST_SPREAD), highest)
    least, most = np.minimum(ceiling - logs, 0), np.minimum(highest - logs, 0)
    kept = np.ones(notified.noise_sd.shape)
    kept[:, :places] = np.exp(random.uniform(least, most, share.shape))
    return kept, np.flatnonzero(least < 0)


def _part_of_cases(panel: Panel, part: str, count: int, random: np.random.Generator) -> np.ndarray:
    """Its share of each place's cases against the usual share, in the last years that have it."""
    years = np.flatnonzero(~np.isnan(panel.others[part]).all(axis=0))[-_RECENT_YEARS:]
    counts = panel.others[part][:, years]
    expected = at_common_rate(counts, panel.cases[:, years]).sum(axis=1, keepdims=True)
    in_all = np.nansum(counts, axis=1, keepdims=True)
    return np.exp(
        smoothed_rates(in_all, expected, years=1, count=count, random=random).level[..., 0]
    )


def _padded(values: np.ndarray, places: int, fill: float, axis: int = 0) -> np.ndarray:
    """With an entry for the rest of the country, if that is among the `places`."""
    widths = [(0, places - size if k == axis else 0) for k, size in enumerate(values.shape)]
    return np.pad(values, widths, constant_values=fill)


def _usual_share(panel: Panel, part: str) -> float:
    counts = panel.others[part]
    return float(np.nansum(counts) / np.nansum(panel.cases[~np.isnan(counts)]))


def _log_odds(
    panel: Panel,
    group: _Group,
    parts: Mapping[str, np.ndarray],
    size: tuple[int, ...],
    random: np.random.Generator,
) -> np.ndarray:
    if group.part not in parts:
        return group.sd_if_not * random.standard_normal(size)
    usual = min(_usual_share(panel, group.part), 0.95)
    found = logit(np.minimum(usual * parts[group.part], 0.95)) - logit(usual)
    in_table = np.arange(size[1]) < len(panel.names)
    return found + np.where(
        in_table, group.sd_if_counted, group.sd_if_not
    ) * random.standard_normal(size)


def _fatalities(
    panel: Panel, parts: Mapping[str, np.ndarray], size: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the treated and of the missed against the usual, by draw and place."""
    by_hiv = np.ones(size)
    if "hiv" in parts:
        excess = _HIV_EXCESS * _usual_share(panel, "hiv")
        by_hiv = (1 + excess * parts["hiv"]) / (1 + excess)
    return parts.get("died", by_hiv), by_hiv


def _evidence(
    panel: Panel,
    country: Mapping[str, np.ndarray],
    people: np.ndarray,
    residents: np.ndarray,
    fatalities: tuple[np.ndarray, np.ndarray],
) -> Evidence:
    """`people` and `residents` are shares, in the table's years."""
    places, last = len(people), len(panel.years) - 1
    gaps = np.full(people.shape, np.nan)
    deaths, survey, survey_sd = (
        _padded(panel.others.get(name, gaps), places, np.nan)
        for name in ("deaths", "survey", "survey_sd")
    )
    with_deaths = np.flatnonzero(~np.isnan(deaths).all(axis=0))[-_RECENT_YEARS:]
    then = with_deaths if with_deaths.size else [last]
    log_rates = np.log(residents / people)
    log_rate = log_rates[..., then].mean(axis=2)
    if_usual = at_common_rate(deaths[:, then], residents[..., then].mean(axis=0))
    among_missed = np.median(_deaths_among_missed(country)[:, then])
    treated, missed = (each.mean(axis=0) for each in fatalities)
    national = (
        np.median(country[PREVALENCE][:, : last + 1], axis=0) if "survey" in panel.others else 1
    )
    return Evidence(
        people=people[:, last],
        log_rate=log_rate.mean(axis=0),
        log_rate_sd=log_rate.std(axis=0),
        deaths=np.nansum(deaths[:, then], axis=1),
        deaths_if_usual=if_usual.sum(axis=1),
        treated_deaths=(1 - among_missed) * treated,
        missed_deaths=among_missed * missed,
        log_survey=np.log(survey / national),
        log_survey_sd=survey_sd,
        log_rate_then=log_rates.mean(axis=0),
    )


def share_out(panel: Panel, country: Mapping[str, np.ndarray], last_year: int, seed: int) -> Burden:
    """`country` holds its outputs and "population" by draw and year, from the panel's first.
    `last_year` is that of its own data."""
    random = np.random.default_rng([seed, 6])
    notified = notifications(
        panel,
        country["cases"],
        np.median(country["population"], 0),
        last_year - panel.years[0],
        random,
    )
    count, places, years = notified.share.shape
    fitted, people = len(panel.years), _shares(notified.population[None])[0]
    kept, outsiders = _resident_shares(notified, panel, random)
    residents = _shares(notified.share * kept[..., None])

    parts = {
        name: _padded(_part_of_cases(panel, name, count, random), places, 1.0, axis=1)
        for name in PARTS
        if name in panel.others
    }
    treated, missed = _fatalities(panel, parts, kept.shape)
    seen = _evidence(panel, country, people[:, :fitted], residents[..., :fitted], (treated, missed))
    found = detection(seen, count, random)

    drift = np.cumsum(_DETECTION_STEP_SD * random.standard_normal(residents.shape), axis=2)
    drift += found.departure[..., None] - drift[..., fitted - 1, None]
    undetected = _shares(
        people * (residents / people) ** found.slope[:, None, None] * np.exp(drift)
    )
    among_missed = _deaths_among_missed(country)[:, None]
    dying = (1 - among_missed) * _shares(residents * treated[..., None])
    dying += among_missed * _shares(undetected * missed[..., None])
    return Burden(
        names=(*panel.names, REST)[:places],
        years=panel.years[0] + np.arange(years),
        panel=panel,
        country=country,
        notified=notified,
        residents=residents,
        undetected=undetected,
        dying=_shares(dying * found.fatality[..., None]),
        slope=found.slope,
        parts=parts,
        log_odds={k: _log_odds(panel, x, parts, kept.shape, random) for k, x in _GROUPS.items()},
        outsiders=tuple(panel.names[row] for row in outsiders),
    )
