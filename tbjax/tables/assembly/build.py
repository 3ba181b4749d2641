"""A table whose columns have their roles, as series."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from tbjax.errors import InputError
from tbjax.tables.assembly import measurement
from tbjax.tables.assembly.assemble import LOWER, POPULATION, UPPER, VALUE, Assembler
from tbjax.tables.assembly.caveats import checked
from tbjax.tables.assembly.measurement import Measurement, Wording
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, shown, text
from tbjax.tables.cells.numbers import NumberReader, rough
from tbjax.tables.cells.periods import LENGTH, Period
from tbjax.tables.columns import countries, groups
from tbjax.tables.columns.publishers import Publisher
from tbjax.tables.columns.roles import ColumnRoles
from tbjax.tables.failures import NoValuesError
from tbjax.tables.layout.long_table import LongTable
from tbjax.tables.limits import MAX_VALUES
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.series import Floats, Series

_LONG_NOTE = 40  # characters; a unit in a note this long is not taken for the table's


@dataclass(frozen=True)
class SeriesBuilder:
    """`everywhere` is `table` before a country was picked from it."""

    table: LongTable
    everywhere: LongTable
    roles: ColumnRoles
    publisher: Publisher
    numbers: NumberReader
    options: ReadOptions
    want: Sought | None
    account: Account

    def series(self, periods: list[Period]) -> tuple[Series, ...]:
        members = groups.group(self.table, self.roles.by)
        wordings = {name: self._wording(records) for name, records in members.items()}
        # Series that are described alike are judged together: rates that happen to be whole
        # numbers in one give themselves away in another.
        alike: dict[Wording, list[int]] = {}
        for name, records in members.items():
            alike.setdefault(wordings[name], []).extend(records)
        found = {
            wording: measurement.stated(wording, self.options, self.publisher, self.want)
            for wording in alike
        }
        numbers = self._numbers(whole=all(each.whole for each in found.values()))
        for wording, records in alike.items():
            scale = found[wording].scale
            numbers[records, :POPULATION] = _scaled(numbers[records, :POPULATION], scale)
            found[wording] = self._judged(wording, found[wording], records, numbers)
        series = []
        size = 0
        for name, records in members.items():
            own = [periods[i] for i in records]
            wording = wordings[name]
            series.append(
                self._one_series(name, records, own, numbers[records], wording, found[wording])
            )
            size += len(series[-1].time)
            if size > MAX_VALUES:
                raise InputError(
                    f"with their gaps the series pass the limit of {MAX_VALUES:,} values. Pick "
                    "some with --where."
                )
        return tuple(series)

    @cached_property
    def _around_values(self) -> tuple[str, ...]:
        return self._around(self.roles.value)

    def _around(self, column: str) -> tuple[str, ...]:
        """The titles and notes that may speak of `column`, rather than of another one."""
        own = words.meaning(column)
        others = {words.meaning(name) for name in self.roles.numeric} - {own, None}
        notes = [
            note for note in self.table.footnotes if len(note) < _LONG_NOTE or not words.unit(note)
        ]
        lines = [line for line in (*self.table.titles, *notes) if words.meaning(line) not in others]
        if own == "cases":
            lines = [line for line in lines if words.meaning(line) != "population"]
        return tuple(lines)

    def _wording(self, records: list[int]) -> Wording:
        descriptions = []
        summed = self.options.duplicates == "sum"
        for name in self.roles.descriptions:
            cells = self.table.columns[name]
            if all(cells[i] == cells[records[0]] != "" for i in records):
                descriptions.append(text(cells[records[0]]))
            elif not summed and name not in self.table.named(self.options.where):
                self._warn_of_change(name, records)
        value = self.roles.value
        if any(text(self.table.columns[value][i]).endswith("%") for i in records):
            descriptions.append("%")
        shared = self.roles.population is not None
        return Wording(value, tuple(descriptions), self._around_values, shared)

    def _warn_of_change(self, name: str, records: list[int]) -> None:
        """A description that changes once or twice along a series may mark another population."""
        cells = [self.table.columns[name][i] for i in records]
        runs = [cell for cell, _ in groupby(cell for cell in cells if cell != "")]
        if 1 < len(runs) == len(set(runs)) < len(cells) and not words.names_time(name):
            self.account.warnings.append(
                f"{name!r} changes from {shown(runs[0])} to {shown(runs[1])} within a series. If "
                f"those are different things, give --by {name!r} or --where."
            )

    def _numbers(self, whole: bool) -> Floats:
        roles = self.roles

        def read(name: str, whole: bool) -> Floats:
            return self.numbers.read(name, self.table.columns[name], self.table.rows, whole=whole)

        numbers = np.full((len(self.table.rows), 4), np.nan)
        numbers[:, :POPULATION] = read(roles.value, whole)
        if roles.bounds:
            lower, upper = roles.bounds
            numbers[:, LOWER] = read(lower, whole)[:, VALUE]
            numbers[:, UPPER] = read(upper, whole)[:, VALUE]
        if roles.population:
            around = self._around(roles.population)
            lines = [line for line in around if words.meaning(line) == "population"]
            unit = next(filter(None, map(words.unit, (roles.population, *lines))), 1)
            people = read(roles.population, whole=unit == 1)[:, VALUE]
            numbers[:, POPULATION] = _scaled(people, unit)
            if unit != 1:
                self.account.notes.append(f"The population is multiplied by its unit, {unit:,.0f}.")
        if np.isnan(numbers[:, VALUE]).all():
            whose = f" for {self.options.country}" if self.options.country else ""
            raise NoValuesError(
                f"{roles.value!r} has no values{whose}. Choose another column or series."
            )
        return numbers

    def _judged(
        self, wording: Wording, found: Measurement, records: list[int], numbers: Floats
    ) -> Measurement:
        """The measurement, once the values have been seen."""
        if found.scale != 1:
            why = f", the unit of {found.unit_from}" if found.unit_from else ""
            self.account.notes.append(f"Values are multiplied by {found.scale:,.12g}{why}.")
        if found.kind not in (None, "unknown"):
            return found
        rows = [self.table.rows[i] for i in records]
        unitless = found.kind == "unknown" or {"Entity", "Code"} <= self.table.columns.keys()
        doubt = measurement.doubt(wording, numbers[records, VALUE], rows, unitless)
        if not doubt and self.options.country and found.scale == 1 and not wording.counted:
            elsewhere = np.array(list(map(rough, self.everywhere.columns[wording.header])))
            doubt = measurement.doubt(wording, elsewhere, self.everywhere.rows, unitless=False)
        return replace(found, kind="unknown" if doubt else "count", doubt=doubt)

    def _one_series(
        self,
        name: str,
        records: list[int],
        periods: list[Period],
        numbers: Floats,
        wording: Wording,
        found: Measurement,
    ) -> Series:
        options = self.options
        name = name or self._sole_name()
        if options.cumulative is None and (said := wording.has(words.CUMULATIVE)):
            raise InputError(
                f"{shown(said)} suggests running totals. Give --cumulative to take their "
                "differences, or --not-cumulative."
            )
        assembler = Assembler(
            name,
            options,
            self.account,
            additive=found.kind == "count",
            coarsest=self.publisher.coarsest,
        )
        every, numbers = assembler.assemble(periods, [self.table.rows[i] for i in records], numbers)
        unit = every[0].unit
        shift = (options.year_start - 1) / 12 if options.year_start and unit == "year" else 0
        if shift and any(period.unit != "year" for period in periods):
            raise InputError("sums are by calendar year. Leave out --year-start or --period.")
        people = self.roles.population
        year_end = words.YEAR_END.within(people) if people else wording.has(words.YEAR_END)
        series = Series(
            name=name,
            period=unit,
            period_length=LENGTH[unit],
            time=np.array([period.start + shift for period in every]),
            value=numbers[:, VALUE],
            labels=tuple(_financial_year(period) if shift else str(period) for period in every),
            kind=found.kind or "unknown",
            per=found.per,
            lower=_unless_blank(numbers[:, LOWER]),
            upper=_unless_blank(numbers[:, UPPER]),
            population=_unless_blank(numbers[:, POPULATION]),
            estimated=self.publisher.estimated or bool(wording.has(words.ESTIMATE)),
            year_end=self.publisher.year_end or bool(year_end),
            iso3=countries.code_of(self.table, self.roles.countries, records),
            doubt=found.doubt,
        )
        return checked(series, wording, options, self.want, self.account)

    def _sole_name(self) -> str:
        table, roles = self.table, self.roles
        row_names = roles.groupings[:1] if table.measures == ("value",) else ()
        for name in (*roles.countries[:1], *table.named(self.options.where), *row_names):
            if len(cells := set(table.columns[name])) == 1 and "" not in cells:
                return groups.name_of(cells)
        return roles.value


def _financial_year(period: Period) -> str:
    return f"{period}/{(period.year + 1) % 100:02}"


def _scaled(numbers: Floats, scale: float) -> Floats:
    """`numbers` times `scale`, without the rounding error that makes 0.07 × 10,000 a fraction."""
    if scale == 1:
        return numbers
    scaled = numbers * scale
    return np.where(np.isclose(scaled, scaled.round(), rtol=1e-14, atol=0), scaled.round(), scaled)


def _unless_blank(numbers: Floats) -> Floats | None:
    return None if np.isnan(numbers).all() else numbers
