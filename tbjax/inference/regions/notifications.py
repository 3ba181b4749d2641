"""Where the country's cases are notified, and how a table's total stands to the country's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from tbjax.inference.regions.hyperparameters import Prior
from tbjax.inference.regions.panel import Panel, at_common_rate
from tbjax.inference.regions.rates import AMONG_PLACES, Rates, smoothed_rates

WHOLE = 0.95  # of the country's population: censuses and the UN's figures differ by this much
_LEAST_REST = 0.002
_GROWTH_YEARS = 5
_GROWTH_PERSISTENCE = 0.9  # the share of a place's lead in growth that a year leaves
_PSEUDO_CASES = 2.0  # at the common rate, which steady the neighbours' rate
# On the log scale: how far a table's count may be from the country's own count of the same places,
# and the rate in a part of a country from that in the rest.
_COUNTING_SD, _PART_SD = 0.12, 0.7
_OVER_CASES = {
    "departure": Prior(1.0, 0.01),
    "step": Prior(0.02, 0.7),
    "trend": Prior(0.007, 0.7),
    "noise": Prior(0.02, 0.7),
    "settling": AMONG_PLACES["settling"],
}
_OVER_PEOPLE = _OVER_CASES | {"step": Prior(0.04, 0.7), "trend": Prior(0.02, 0.6)}
_FEWEST_YEARS = 5  # of a total whose own trend counts
_FADING = 0.9  # the share of that trend's weight which each year ahead leaves


class Notifications(NamedTuple):
    """If the table is only part of the country, the rest of it is a last place."""

    population: np.ndarray  # by place and year
    share: np.ndarray  # of the country's cases, by draw, place and year
    total: np.ndarray  # the table's, by draw and year
    noise_sd: np.ndarray  # of a year's count on the log scale, by draw and place
    population_covered: float  # by the table in its last year, against the country's
    cases_covered: float


def _populations(panel: Panel, national: np.ndarray) -> np.ndarray:
    """After the table, places grow with the country, and for a while keep their lead or lag. The
    median passes over the jump that a census makes."""
    shares = np.log(panel.population / national[: len(panel.years)])
    changes = np.diff(shares[:, -_GROWTH_YEARS - 1 :])
    lead = np.median(changes, axis=1, keepdims=True) if changes.size else 0 * shares
    if panel.population[:, -1].sum() >= WHOLE * national[len(panel.years) - 1]:
        lead = lead - np.average(lead[:, 0], weights=panel.population[:, -1])
    ahead = np.cumsum(_GROWTH_PERSISTENCE ** np.arange(len(national) - len(panel.years)))
    later = np.exp(shares[:, -1:] + lead * ahead) * national[len(panel.years) :]
    return np.hstack([panel.population, later])


def _covariates(panel: Panel, expected: np.ndarray) -> np.ndarray:
    """A place's size, as towns have more TB than villages; and its neighbours' rate."""
    size = np.log(panel.population[:, -1])
    columns = [size - np.median(size)]
    if len(panel.neighbours):
        places, beside = np.concatenate([panel.neighbours, panel.neighbours[:, ::-1]]).T
        own = np.log(
            (np.nansum(panel.cases, axis=1) + _PSEUDO_CASES)
            / (expected.sum(axis=1) + _PSEUDO_CASES)
        )
        number = np.bincount(places, minlength=len(own))
        around = np.bincount(places, own[beside] - own.mean(), len(own))
        columns.append(around / np.maximum(number, 1))
    return np.column_stack(columns)


def _total_over(
    panel: Panel,
    share: np.ndarray,
    yardstick: np.ndarray,
    priors: Mapping[str, Prior],
    random: np.random.Generator,
) -> Rates:
    """The table's total over some yearly figure. A place with a gap is left out of both."""
    fitted = len(panel.years)
    counted = np.sum(share[..., :fitted].mean(axis=0) * ~np.isnan(panel.cases), axis=0)
    total, exposure = np.nansum(panel.cases, axis=0), counted * yardstick[:fitted]
    usual = total.sum() / exposure.sum()
    ratio = smoothed_rates(
        total[None],
        usual * exposure[None],
        years=len(yardstick),
        count=len(share),
        random=random,
        priors=priors,
    )
    return ratio._replace(level=ratio.level[:, 0] + np.log(usual))


def _combined(by_country: np.ndarray, by_trend: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Two forecasts of the log total, by draw and year, weighted by their precisions (Bates and
    Granger 1969). They rest on the same counts, so their quantiles are averaged, and the result is
    no surer than the surer one. The trend's weight fades with the years `ahead` of all data."""
    weight = by_country.var(axis=0) / (by_country.var(axis=0) + by_trend.var(axis=0))
    weight = np.where(ahead > 0, weight * _FADING ** (ahead - 1), 0.0)
    ranks = by_country.argsort(axis=0).argsort(axis=0)
    alike = np.take_along_axis(np.sort(by_trend, axis=0), ranks, axis=0)
    return weight * alike + (1 - weight) * by_country


def _part_of_cases(
    ratio: np.ndarray, last: int, people: float, random: np.random.Generator
) -> np.ndarray:
    """The share of the country's cases that lie in the table's places, by draw and year. Its log
    `ratio` to the country's count is not quite that, since the two may count differently."""
    odds = logit(people) + _PART_SD * np.linspace(-6, 6, 601)
    misfit = ((odds - logit(people)) / _PART_SD) ** 2
    misfit += ((np.median(ratio[:, last]) - log_expit(odds)) / _COUNTING_SD) ** 2
    now = random.choice(odds, len(ratio), p=softmax(-misfit / 2))
    return expit(now[:, None] + ratio - ratio[:, last, None])


def notifications(
    panel: Panel, cases: np.ndarray, people: np.ndarray, data_end: int, random: np.random.Generator
) -> Notifications:
    """`cases` are the country's by draw and year, from the panel's first, and `people` by year.
    The country's own data end in the column `data_end`."""
    last, population = len(panel.years) - 1, _populations(panel, people)
    expected = at_common_rate(panel.cases, panel.population)
    rates = smoothed_rates(
        panel.cases,
        expected,
        years=len(people),
        count=len(cases),
        random=random,
        covariates=_covariates(panel, expected),
    )
    share = softmax(rates.level + np.log(population), axis=1)

    national = np.median(cases, axis=0)
    ratio = _total_over(panel, share, national, _OVER_CASES, random)
    # The table says what its own years had. Only the change since then is the country's to give.
    change = np.where(
        np.arange(len(people)) > last, cases / cases[:, last, None] * national[last], national
    )
    total = np.log(change) + ratio.level
    if len(panel.years) >= _FEWEST_YEARS and data_end <= last:
        in_table = population.sum(axis=0)
        trend = _total_over(panel, share, in_table, _OVER_PEOPLE, random).level + np.log(in_table)
        total = _combined(total, trend, np.arange(len(people)) - last)
    noise_sd = np.hypot(rates.noise_sd, ratio.noise_sd)
    covered = population.sum(axis=0) / people
    if covered[last] < WHOLE or panel.lacks_places:
        rest = np.maximum(1 - covered, _LEAST_REST)
        part = _part_of_cases(ratio.level, last, 1 - rest[last], random)[:, None]
        share = np.concatenate([part * share, 1 - part], axis=1)
        population = np.vstack([population, rest * people])
        noise_sd = np.hstack([noise_sd, np.median(noise_sd, axis=1, keepdims=True)])
    return Notifications(
        population=population,
        share=share,
        total=np.exp(total),
        noise_sd=noise_sd,
        population_covered=float(covered[last]),
        cases_covered=float(np.exp(np.median(ratio.level[:, last]))),
    )
