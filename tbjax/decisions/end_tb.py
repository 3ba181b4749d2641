"""The milestones and targets of WHO's End TB Strategy (2014), each a fall from 2015."""

from typing import NamedTuple

from tbjax.decisions.control.target import Target
from tbjax.errors import InputError

BASELINE_YEAR = 2015
PER_100K = 100_000  # the people in whom an incidence rate is counted


class Milestone(NamedTuple):
    incidence: float  # the fall in the incidence rate, as a share
    deaths: float  # the fall in the number of deaths


MILESTONES = {
    2020: Milestone(0.20, 0.35),
    2025: Milestone(0.50, 0.75),
    2030: Milestone(0.80, 0.90),
    2035: Milestone(0.90, 0.95),
}


def end_tb_targets(
    year: int, *, incidence: float | None = None, deaths: float | None = None
) -> tuple[Target, Target]:
    """A year's targets for the outputs "incidence" and "deaths", in that order.

    They fall from the model's own values in 2015, unless that year's `incidence` (per 100,000
    people) or number of `deaths` is given.
    """
    if year not in MILESTONES:
        years = ", ".join(map(str, MILESTONES))
        raise InputError(f"End TB has no milestone for {year!r}. Choose from: {years}.")

    def target(name: str, fall: float, baseline: float | None, per: float | None) -> Target:
        since = BASELINE_YEAR if baseline is None else None
        return Target(name, at=year, reduction=fall, since=since, baseline=baseline, per=per)

    falls = MILESTONES[year]
    return (
        target("incidence", falls.incidence, incidence, PER_100K),
        target("deaths", falls.deaths, deaths, None),
    )
