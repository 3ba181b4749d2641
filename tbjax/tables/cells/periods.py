"""A column of labels as periods on the calendar."""

import calendar
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from tbjax.errors import InputError
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, shown
from tbjax.tables.cells.labels import PER_YEAR, Label, full_year, label
from tbjax.tables.options import ReadOptions

LENGTH = {name: 1 / count for name, count in PER_YEAR.items()}
LENGTH |= {"week": 7 / 365.25, "day": 1 / 365.25}
_NAMES = {"year": "{}", "half-year": "{}H{}", "quarter": "{}Q{}", "month": "{}-{:02}"}
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_LAST_SERIAL_DATE = 80_000  # in 2119
_SHORTEST_MONTH = 25  # days between monthly dates, which may be moved off a weekend
_TWO_DECIMALS = 0.0051  # the most by which rounding to two decimals moves a decimal year

# The numbers in each label, by the label's form and then its text.
_ByForm = dict[str, dict[str, tuple[int, ...]]]


class Period(NamedTuple):
    """`number` counts periods since year 0, or is the first day's ordinal for weeks and days."""

    unit: str
    number: int

    @property
    def step(self) -> int:
        return 7 if self.unit == "week" else 1

    @property
    def year(self) -> int:
        if self.unit in PER_YEAR:
            return self.number // PER_YEAR[self.unit]
        return date.fromordinal(self.number + self.step // 2).year

    @property
    def start(self) -> float:
        if self.unit in PER_YEAR:
            year, nth = divmod(self.number, PER_YEAR[self.unit])
            return year + nth / PER_YEAR[self.unit]
        day = date.fromordinal(self.number)
        days_in_year = 366 if calendar.isleap(day.year) else 365
        return day.year + (day.timetuple().tm_yday - 1) / days_in_year

    def __str__(self) -> str:
        if self.unit not in PER_YEAR:
            return date.fromordinal(self.number).isoformat()
        year, nth = divmod(self.number, PER_YEAR[self.unit])
        return _NAMES[self.unit].format(year, nth + 1)


def serial_date(cell: str) -> date | None:
    """The date that a spreadsheet stores as a number of days."""
    days = cell.removesuffix(".0")
    if len(days) == 5 and days.isdecimal() and int(days) < _LAST_SERIAL_DATE:
        return _SPREADSHEET_EPOCH + timedelta(int(days))
    return None


def _containing(day: date, unit: str) -> Period:
    if unit not in PER_YEAR:
        return Period(unit, day.toordinal())
    return Period(unit, (day.year * 12 + day.month - 1) * PER_YEAR[unit] // 12)


def _spacing(days: Collection[date]) -> str | None:
    """The period that the dates' spacing shows."""
    ordered = sorted(set(days))
    steps = [(later - earlier).days for earlier, later in pairwise(ordered)]
    if not steps:
        return None
    months = [_containing(day, "month").number for day in ordered]
    apart = [later - earlier for earlier, later in pairwise(months)]
    if min(steps) >= _SHORTEST_MONTH and min(apart) > 0:
        every = math.gcd(*apart)
        return "year" if every % 12 == 0 else {1: "month", 3: "quarter", 6: "half-year"}.get(every)
    if math.gcd(*steps) == 7:
        return "week"
    return "day" if 2 * len(ordered) > sum(steps) else None


def _week_one(year: int, system: str) -> int:
    """The first day of the week that holds 4 January."""
    fourth = date(year, 1, 4)
    first_weekday = calendar.SUNDAY if system == "mmwr" else calendar.MONDAY
    return fourth.toordinal() - (fourth.weekday() - first_weekday) % 7


@dataclass
class Calendar:
    """Settles a column's labels together. `rows` maps each label to a row where it stands."""

    header: str
    years_apart: bool
    rows: Mapping[str, int]
    options: ReadOptions
    account: Account

    def periods(self) -> dict[str, Period]:
        forms: _ByForm = {}
        short = None
        for cell in self.rows:
            found = self._label(cell)
            forms.setdefault(found.form, {})[cell] = found.numbers
            short = cell if found.short_year else short
        if short:
            self.account.notes.append(
                f"Two-digit years, as in {shown(short)}, are taken as the latest such year."
            )
        if yearless := forms.pop("yearless", None):
            if self.options.date_order != "ymd" and words.time_unit(self.header) != "month":
                raise self._fault(
                    next(iter(yearless)),
                    "has no year, unless its number is one. If it is, give --date-order ymd.",
                )
            forms.setdefault("month", {}).update(yearless)
        self._settle_decimals(forms)
        self._settle_pairs(forms)
        if spans := forms.pop("span", None):
            if self.options.year_start is None:
                raise self._fault(
                    next(iter(spans)),
                    "spans two calendar years. Give the month in which it starts, such as "
                    "--year-start 4 for April.",
                )
            forms.setdefault("year", {}).update(spans)
        self._settle_financial_years(forms)
        days = {cell: date(*numbers) for cell, numbers in forms.pop("date", {}).items()}
        days |= self._ordered(forms.pop("unordered", {}))
        if self._months_mark_longer_periods(forms):
            days |= {cell: date(year, n, 1) for cell, (year, n) in forms.pop("month").items()}
        periods = self._from_dates(days, forms.keys()) | self._weeks(forms.pop("week", {}))
        for unit, cells in forms.items():
            for cell, (year, *nth) in cells.items():
                periods[cell] = Period(unit, year * PER_YEAR[unit] + (nth[0] - 1 if nth else 0))
        return periods

    def _fault(self, cell: str, message: str) -> InputError:
        return InputError(f"row {self.rows[cell]}: {shown(cell)} {message}")

    def _label(self, cell: str) -> Label:
        if found := label(cell):
            return found
        if day := serial_date(cell):
            return Label("date", (day.year, day.month, day.day))
        what = f"{shown(cell)} is not a year or date" if cell else "there is a value but no date"
        row = self.rows[cell]
        raise InputError(f"row {row}: {what}. Correct it, or leave it out with --skip-rows {row}.")

    def _settle_decimals(self, forms: _ByForm) -> None:
        """2019.25 is a decimal year, but 2019.01 to 2019.12 are months."""
        cells = forms.pop("decimal", {})
        if not cells:
            return
        shares = {cell: digits / 10**width for cell, (_, digits, width) in cells.items()}
        like_months = all(
            width <= 2 and 0 < shares[cell] < 0.125 for cell, (*_, width) in cells.items()
        )
        if like_months and "year" not in forms:
            months = {cell: (cells[cell][0], round(share * 100)) for cell, share in shares.items()}
            forms.setdefault("month", {}).update(months)
            return
        if "year" not in forms and set(shares.values()) == {0.5}:
            self.account.notes.append("Times in mid-year stand for their calendar years.")
            forms["year"] = {cell: numbers[:1] for cell, numbers in cells.items()}
            return
        for unit, count in list(PER_YEAR.items())[1:]:
            errors = (abs(share - round(share * count) / count) for share in shares.values())
            if all(error < _TWO_DECIMALS for error in errors):
                whole = {cell: (year, 1) for cell, (year,) in forms.pop("year", {}).items()}
                parts = {c: (cells[c][0], round(share * count) + 1) for c, share in shares.items()}
                forms.setdefault(unit, {}).update(whole | parts)
                return
        raise self._fault(
            next(iter(cells)), "is not the start of a month or quarter. Write it as 2019-03."
        )

    def _settle_pairs(self, forms: _ByForm) -> None:
        """2011-12 is a month, a week, a quarter or a financial year."""
        cells = forms.pop("pair", {})
        if not cells:
            return
        highest = max(nth for _, nth in cells.values())
        years = {year for year, _ in cells.values()}
        unit = words.time_unit(self.header)
        if all(nth == (year + 1) % 100 for year, nth in cells.values()) and (
            len(years) > 1 or highest > 12
        ):
            forms.setdefault("span", {}).update({cell: pair[:1] for cell, pair in cells.items()})
            return
        if unit not in ("month", "quarter", "week", "half-year"):
            unit = self.options.period if self.options.period in ("week", "month") else None
            if self.options.period in ("quarter", "half-year") and highest <= 4:
                unit = self.options.period
        if unit is None and highest <= 4 and len(years) > 1 and "month" not in forms:
            raise self._fault(
                next(iter(cells)), "may be a month or a quarter. Give --period month or quarter."
            )
        many = len({nth for _, nth in cells.values() if nth > 12}) > 2
        unit = unit or ("week" if many else "month")
        for cell, (_, nth) in cells.items():
            if not 1 <= nth <= PER_YEAR.get(unit, 53):
                raise self._fault(cell, f"is not a {unit}. Correct it, or give --period.")
        forms.setdefault(unit, {}).update(cells)

    def _settle_financial_years(self, forms: _ByForm) -> None:
        """Months that run from April to March beside one year belong to two."""
        start = self.options.year_start
        months = forms.get("month", {})
        if start is None:
            years: dict[int, list[str]] = {}
            if self.years_apart:
                for cell, (year, _) in months.items():
                    years.setdefault(year, []).append(cell)
            for cells in years.values():
                steps = [months[b][1] - months[a][1] for a, b in pairwise(cells)]
                if len(steps) > 2 and set(steps) == {1, -11}:
                    raise self._fault(
                        cells[steps.index(-11) + 1],
                        "follows December of the same year. Give the month in which each year "
                        f"starts: --year-start {months[cells[0]][1]}, or 1 for calendar years.",
                    )
            if "fy" in self.header.casefold() or any(c[:2].casefold() == "fy" for c in self.rows):
                self.account.warnings.append(
                    "Financial years are read as calendar years; --year-start changes that."
                )
        elif self.years_apart and months:
            forms["month"] = {
                cell: (year + 1 if month < start else year, month)
                for cell, (year, month) in months.items()
            }
        elif start > 1 and forms.keys() - {"year", "date", "unordered"}:
            raise InputError("--year-start is for years, or months beside a year. Leave it out.")

    def _ordered(self, cells: dict[str, tuple[int, ...]]) -> dict[str, date]:
        """Dates such as 01/02/2019, in the one order that suits them all."""
        if not cells:
            return {}
        orders = [self.options.date_order] if self.options.date_order else ["dmy", "mdy"]
        if not self.options.date_order and all(
            re.match(r"\d\d\D\d\d\D\d\d(?!\d)", cell) for cell in cells
        ):
            orders.append("ymd")
        readings: dict[str, dict[str, date]] = {}
        failed = []
        for order in orders:
            days = {}
            for cell, numbers in cells.items():
                year, month, day = (numbers[order.index(letter)] for letter in "ymd")
                try:
                    days[cell] = date(full_year(year), month, day)
                except ValueError:
                    failed.append((len(days), cell))
                    break
            else:
                if days not in readings.values():
                    readings[order] = days
        if not readings:
            raise self._fault(
                max(failed)[1],
                "is not a date in the order of the others. Check it and --date-order.",
            )
        if len(readings) > 1:
            regular = {o: days for o, days in readings.items() if _spacing(days.values())}
            unit = self.options.period or words.time_unit(self.header)
            named = {o: days for o, days in regular.items() if _spacing(days.values()) == unit}
            regular = named or regular
            if len(regular) != 1:
                first, second = list((regular or readings).values())[:2]
                cell = next(cell for cell in cells if first[cell] != second[cell])
                names = " or ".join(regular or readings)
                raise self._fault(
                    cell,
                    f"is ambiguous: day and month can be read as {first[cell]} or {second[cell]}. "
                    f"Give --date-order {names}.",
                )
            readings = regular
        ((order, days),) = readings.items()
        example = list(cells)[len(cells) // 2]
        self.account.notes.append(f"{shown(example)} is read as {days[example]} ({order}).")
        return days

    def _months_mark_longer_periods(self, forms: _ByForm) -> bool:
        """Whether 2019-01, 2019-04, ... stand for quarters."""
        days = {date(year, month, 1) for year, month in forms.get("month", {}).values()}
        unit = _spacing(days) if len(days) > 2 and len(forms) == 1 else None
        if unit in (None, "month") or self.options.period == "month":
            return False
        if self.options.period is None:
            raise self._fault(
                next(iter(forms["month"])),
                f"names a month, but the rows are a {unit} apart. Give --period {unit} if each "
                f"holds a whole {unit}, or else --period month.",
            )
        return True

    def _from_dates(self, days: dict[str, date], others: Collection[str]) -> dict[str, Period]:
        if not days:
            return {}
        unit = _spacing(days.values())
        stated = self.options.period
        if unit is None and len(days) == 1 and len(others) == 1:
            (unit,) = others
        # Shorter periods are summed later into the stated one, where they nest in it.
        if stated and (unit not in PER_YEAR or LENGTH[stated] < LENGTH[unit]):
            unit = "day" if unit == "day" and stated in PER_YEAR else stated
        if unit is None:
            raise self._fault(
                self._odd_one(days),
                "is not evenly spaced with other dates, so the period is unknown. Give --period "
                "year, quarter, month or week.",
            )
        shift = timedelta(0)
        if unit == "week":
            if len({day.weekday() for day in days.values()}) > 1:
                raise self._fault(self._odd_one(days), "is on another weekday than other weeks.")
            if words.ENDING.within(self.header):
                shift = timedelta(days=6)
            self.account.notes.append(
                f"Each date is its week's {'last' if shift else 'first'} day."
            )
        elif unit == "year" and self.options.year_start:
            start = self.options.year_start
            return {
                cell: Period(unit, day.year - 1 if day.month < start else day.year)
                for cell, day in days.items()
            }
        elif unit != "day":
            self.account.notes.append(f"Each date stands for the calendar {unit} that holds it.")
            first = next(iter(days.values()))
            if unit == "year" and first.month not in (1, 6, 7, 12):
                self.account.warnings.append(
                    f"Dates such as {first} are read as calendar years. If they mark financial "
                    "years, give --year-start and the month in which those start."
                )
        if unit in ("month", "quarter") and not stated:
            self._check_one_period(days, unit)
        return {cell: _containing(day - shift, unit) for cell, day in days.items()}

    def _check_one_period(self, days: dict[str, date], unit: str) -> None:
        """Refuse yearly or quarterly rows among monthly ones, which dates cannot tell from gaps."""
        cells = {_containing(day, "month").number: cell for cell, day in days.items()}
        for month, cell in cells.items():
            for step, run, name in ((12, 2, "year"), (3, 3, "quarter")):
                held = [m - month for m in range(month, month + step * run + 1) if m in cells]
                if name != unit and held == list(range(0, step * run + 1, step)):
                    raise self._fault(
                        cell,
                        f"starts a run of rows a {name} apart, but others are a {unit} apart. "
                        f"Leave them out with --skip-rows, or give --period {unit} if each holds "
                        f"one {unit}.",
                    )

    @staticmethod
    def _odd_one(days: dict[str, date]) -> str:
        by_day = Counter(day.day for day in days.values())
        by_weekday = Counter(day.weekday() for day in days.values())
        if max(by_day.values()) >= max(by_weekday.values()):
            return min(days, key=lambda cell: by_day[days[cell].day])
        return min(days, key=lambda cell: by_weekday[days[cell].weekday()])

    def _weeks(self, cells: dict[str, tuple[int, ...]]) -> dict[str, Period]:
        if not cells:
            return {}
        named = any(word in self.header.casefold() for word in ("mmwr", "epi"))
        systems = ["mmwr", "iso"] if named else ["iso", "mmwr"]
        for system in [self.options.weeks] if self.options.weeks else systems:
            starts = {
                cell: _week_one(year, system) + 7 * (week - 1)
                for cell, (year, week) in cells.items()
            }
            beyond = [
                cell
                for cell, (year, _) in cells.items()
                if starts[cell] >= _week_one(year + 1, system)
            ]
            if not beyond:
                first = "Monday" if system == "iso" else "Sunday"
                self.account.notes.append(
                    f"Weeks are {system.upper()} weeks, from {first}; --weeks changes that."
                )
                return {cell: Period("week", start) for cell, start in starts.items()}
        raise self._fault(
            beyond[0], "is a 53rd week in a year of 52. Check --weeks, or use --skip-rows."
        )
