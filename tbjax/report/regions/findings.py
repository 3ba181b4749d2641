"""All that a fit of places found."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tbjax.analysis.intervals import central_quantiles, interval
from tbjax.inference.regions.burden import PREVALENCE, RATE, Burden
from tbjax.notices import gravest_first, is_fault
from tbjax.report.plan.costing import flat
from tbjax.report.regions.map import Boundaries
from tbjax.who_editions import Editions

COLUMN_WORDS = {
    "deaths": "TB deaths",
    "hiv": "cases with HIV",
    "children": "cases under 15",
    "died": "deaths on treatment",
    "lost": "patients lost to follow-up",
    "survey": "a survey's prevalence",
}
YEARS_AHEAD = 5  # over which a place's change is given
_ENDS = ("estimate", "lower", "upper")


@dataclass(frozen=True, kw_only=True)
class TableNotes:
    """How the table of places was read."""

    codes: Mapping[str, tuple[str, ...]]  # by place, as is `later`
    columns: Mapping[str, str]  # the headers that were used, by their keys in `COLUMN_WORDS`
    unused: tuple[str, ...]
    later: Mapping[str, Mapping[int, float]]  # cases after the fitted years
    left_out: Mapping[str, str]  # with the reason
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regions:
    """A country's places, fitted together. `to_pandas()` is its `regions.csv`, `to_dict()` its
    `regions.json`, and `tables()` are the sheets of its workbook."""

    title: str
    burden: Burden
    table: TableNotes
    boundaries: Boundaries | None
    level: float
    seed: int
    country_last_year: int  # of its data
    warnings: tuple[str, ...] = ()
    fit_warnings: tuple[str, ...]
    editions: Editions

    @property
    def places(self) -> tuple[str, ...]:
        return self.burden.names

    @property
    def years(self) -> np.ndarray:
        return self.burden.years

    @property
    def year(self) -> int:
        """The last that was fitted."""
        return int(self.burden.panel.years[-1])

    @property
    def column(self) -> int:
        """That year's place among the `years`."""
        return len(self.burden.panel.years) - 1

    def values(self, output: str) -> np.ndarray:
        """Draws of an output, as (draw, place, year)."""
        return self.burden.values(output)

    def country(self, output: str) -> np.ndarray:
        """The country's, in the same draws, as (draw, year)."""
        return self.burden.missed_in_country if output == "missed" else self.burden.country[output]

    def __repr__(self) -> str:
        return f"Regions({self.title!r}, {len(self.places)} places, fitted to {self.year})"

    def _band(self, output: str) -> dict[str, Any]:
        draws = self.values(output)
        band = interval(draws, self.level, axis=0)
        if output in ("cases", RATE, PREVALENCE):
            return band
        # Medians would not add up to the country's, so that is shared out by the mean shares.
        parts = self.burden.undetected if output == "missed" else draws
        shares = np.mean(parts / parts.sum(axis=1, keepdims=True), axis=0)
        return band | {"estimate": shares * np.median(self.country(output), axis=0)}

    @cached_property
    def bands(self) -> dict[str, dict[str, Any]]:
        """Each output's estimate and interval, by place and year."""
        bands = {name: self._band(name) for name in self.burden.outputs}
        bands[RATE]["estimate"] = 1e5 * bands["incidence"]["estimate"] / self.burden.population
        counts = self.burden.counts(np.random.default_rng([self.seed, 7]))
        lower, _, upper = central_quantiles(counts, self.level, axis=0)
        bands["cases"] |= {"predictive_lower": lower, "predictive_upper": upper}
        return bands

    @cached_property
    def ranks(self) -> np.ndarray:
        """Of the table's places by their share of the missed, from 1, as (draw, place)."""
        missed = self.burden.undetected[:, : len(self.burden.panel.names), self.column]
        return np.argsort(np.argsort(-missed, axis=1), axis=1) + 1

    @cached_property
    def order(self) -> np.ndarray:
        """The table's places, with the most missed first."""
        missed = self.burden.undetected[:, : len(self.burden.panel.names), self.column]
        return np.argsort(-missed.mean(axis=0), kind="stable")

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each place in the last fitted year."""
        now, level, rate = self.column, self.level, self.values(RATE)
        missed = self.values("missed")[..., now] / self.values("incidence")[..., now]
        share = interval(missed, level, axis=0)
        ill, not_found = (self.bands[x]["estimate"][:, now] for x in ("incidence", "missed"))
        share["estimate"] = not_found / ill
        ahead = min(now + YEARS_AHEAD, len(self.years) - 1)
        change = interval(rate[..., ahead] / rate[..., now] - 1, level, axis=0)
        bands = {
            name: {end: band[end][:, now] for end in _ENDS} for name, band in self.bands.items()
        }
        bands |= {"share_missed": share, "change_ahead": change}
        found: dict[str, dict[str, Any]] = {
            place: {"population": self.burden.population[row, now]}
            | {k: {end: x[end][row] for end in _ENDS} | {"level": level} for k, x in bands.items()}
            for row, place in enumerate(self.places)
        }
        tails = [(1 - level) / 2, (1 + level) / 2]
        best, worst = np.quantile(self.ranks, tails, axis=0, method="nearest")
        for rank, row in enumerate(self.order, 1):
            found[self.places[row]] |= {
                "rank": rank,
                "best_rank": int(best[row]),
                "worst_rank": int(worst[row]),
                "probability_first": float(np.mean(self.ranks[:, row] == 1)),
            }
        return found

    @property
    def ranked(self) -> list[str]:
        """The places by rank, and then the rest of the country."""
        return [*(self.places[row] for row in self.order), *self.places[len(self.order) :]]

    def _rows(self, years: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "place": np.repeat(np.array(self.places, dtype=object), len(years)),
            "year": np.tile(years, len(self.places)),
        }

    def to_pandas(self) -> pd.DataFrame:
        """A row for each place, output and year."""
        tables = [
            pd.DataFrame(
                self._rows(self.years)
                | {"output": name}
                | {end: np.ravel(x) if np.ndim(x) else x for end, x in band.items()}
            )
            for name, band in self.bands.items()
        ]
        first = ["place", "output", "year", *_ENDS, "level"]
        table = pd.concat(tables, ignore_index=True)
        return table[[*first, *(name for name in table if name not in first)]]

    def _data(self) -> pd.DataFrame:
        """The figures that were fitted, under headers that `tbjax regions` knows."""
        panel = self.burden.panel
        columns = {"population": panel.population, "cases": panel.cases, **panel.others}
        if "survey" in columns:
            survey, reach = columns.pop("survey"), np.exp(1.96 * columns.pop("survey_sd"))
            columns |= {PREVALENCE: survey}
            columns |= {
                f"{PREVALENCE}_lower": survey / reach,
                f"{PREVALENCE}_upper": survey * reach,
            }
        rows = {name: x[: panel.cases.size] for name, x in self._rows(panel.years).items()}
        return pd.DataFrame(rows | {name: x.ravel() for name, x in columns.items()})

    def tables(self) -> dict[str, pd.DataFrame]:
        by_year = {
            name if end == "estimate" else f"{name}_{end}": np.ravel(x)
            for name in ("cases", "incidence", "missed", "deaths")
            for end, x in self.bands[name].items()
            if end != "level"
        }
        places = [{"place": name, "year": self.year, **self.summary[name]} for name in self.ranked]
        return {
            "places": flat(places),
            "years": pd.DataFrame(self._rows(self.years) | by_year),
            "data": self._data(),
        }

    def to_dict(self) -> dict[str, Any]:
        burden, shapes = self.burden, self.boundaries
        warnings = gravest_first((*self.warnings, *self.fit_warnings))
        return {
            "title": self.title,
            "year": self.year,
            "fitted_years": burden.panel.years,
            "forecast_to": self.years[-1],
            "draws": len(burden.slope),
            "seed": self.seed,
            "population_covered": burden.notified.population_covered,
            "cases_covered": burden.notified.cases_covered,
            "prevalence_slope": interval(burden.slope, self.level),
            "columns": dict(self.table.columns),
            "places": self.summary,
            "left_out": dict(self.table.left_out),
            "may_treat_outsiders": burden.outsiders,
            "map": shapes
            and {"without_shape": shapes.without_shape, "without_place": shapes.without_place},
            "who_edition": self.editions.to_dict(),
            "warnings": warnings,
            "own_warnings": self.warnings,
            "faults": list(filter(is_fault, warnings)),
        }
