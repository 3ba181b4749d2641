"""A driver's yearly series while its gaps are filled."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbjax.places.databook.fallbacks import ASSUMED, Fallback, FallbackRule
from tbjax.places.databook.inputs import FIRST_YEAR, LAST_YEAR, Entry
from tbjax.tables.series import Floats

# Every series is filled over all these years, so that no figure depends on the years asked for.
YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 1, dtype=float)


def by_year(entries: Mapping[int, Entry], field: str = "value") -> Floats:
    """One field of the entries in each of `YEARS`, and NaN where there is none."""
    values = np.full(len(YEARS), np.nan)
    for year, entry in entries.items():
        values[year - FIRST_YEAR] = getattr(entry, field)
    return values


class Gaps:
    """`values` in each of `YEARS`, and the `fallbacks` that have filled some of them so far."""

    def __init__(self, name: str, entries: Mapping[int, Entry]) -> None:
        self.name = name
        self.values = by_year(entries)
        self.given = self.known
        self.fallbacks: list[Fallback] = []

    @property
    def known(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    def first(self) -> tuple[float, float]:
        """The first year that has a figure, and the figure."""
        return YEARS[self.known][0], self.values[self.known][0]

    def fill(
        self,
        values: ArrayLike,
        rule: FallbackRule,
        description: str,
        source: str = ASSUMED,
        derived_from: tuple[str, ...] = (),
    ) -> None:
        """Put `values` in the gaps. Where they are NaN, the gap stays."""
        before = self.known
        self.values = np.where(before, self.values, values)
        years = years_where(self.known & ~before)
        if years:
            self.fallbacks.append(
                Fallback(self.name, rule, years, description, source, derived_from)
            )

    def interpolate(self) -> None:
        if self.known.any():
            known = YEARS[self.known], self.values[self.known]
            between = np.interp(YEARS, *known, left=np.nan, right=np.nan)
            self.fill(between, FallbackRule.INTERPOLATED, "a line between the years around")

    def hold(self, since: float = FIRST_YEAR) -> None:
        nearest = np.interp(YEARS, YEARS[self.known], self.values[self.known])
        held = np.where(since <= YEARS, nearest, np.nan)
        self.fill(held, FallbackRule.NEAREST_YEAR, "the figure of the nearest year")


def years_where(chosen: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(int(year) for year in YEARS[chosen])
