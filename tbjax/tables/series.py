"""What the reader gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbjax.core.demography.growth import log_population
from tbjax.errors import InputError, unknown_name
from tbjax.tables.phrases import first_few

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Kind = Literal["count", "rate", "population", "unknown"]

_SERIES_NAMED = 5  # in a description or a message; the rest are counted


def _freeze_arrays(result: Any) -> None:
    for entry in fields(result):
        held = getattr(result, entry.name)
        if isinstance(held, np.ndarray):
            held = np.array(held, dtype=float)
            held.flags.writeable = False
            object.__setattr__(result, entry.name, held)


@dataclass(frozen=True, eq=False, repr=False)
class Population:
    """People alive at instants: `time` is 2019.5 for mid-2019. No times means a constant."""

    time: Floats
    value: Floats
    sentences: tuple[str, ...] = ()
    groups: dict[str, "Population"] = field(default_factory=dict)  # any that a study names
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    def covers(self, times: ArrayLike, *, beyond: float = 0.5) -> NDArray[np.bool_]:
        """Whether each time is no more than `beyond` years outside the known figures."""
        first, last = self.time[[0, -1]] if self.time.size else (-np.inf, np.inf)
        return (np.asarray(times) >= first - beyond) & (np.asarray(times) <= last + beyond)

    def at(self, times: ArrayLike, *, extend: bool = False) -> Floats:
        """The population at `times`, growing steadily between the known figures.

        Beyond them the nearest figure is held: for a year, or for any time with `extend`.
        """
        wanted = np.asarray(times, dtype=float)
        if not self.time.size:
            return np.full(wanted.shape, self.value[0])
        outside = wanted[~self.covers(wanted, beyond=1)]
        if outside.size and not extend:
            raise InputError(
                f"The population is known from {self.time[0]:g} to {self.time[-1]:g}, but is "
                f"needed at {outside[0]:.6g}. Give a --population that covers it, or fewer --years."
            )
        logs = log_population(self.time, self.value, wanted)
        # Scaling the figure before each time gives the known figures back without rounding error.
        below = np.clip(np.searchsorted(self.time, wanted, "right") - 1, 0, None)
        return self.value[below] * np.exp(logs - np.log(self.value)[below])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        time = self.time if self.time.size else [np.nan]
        return pd.DataFrame({"time": time, "population": self.value})

    def __repr__(self) -> str:
        if not self.time.size:
            return f"Population({self.value[0]:,.0f})"
        ends = (f"{self.value[i]:,.0f} at {self.time[i]:g}" for i in (0, -1))
        return f"Population({' to '.join(ends)})"


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One quantity in consecutive periods. Fit `counts()`, never `value`, which may be rates.

    `time` is each period's start as a decimal year and `labels` its name. A gap is NaN.
    `kind` is "unknown" where the values may be rates, and `doubt` then says why.
    `place` is where they were counted, if the table says. `codes` also name it there, by column.
    """

    name: str
    period: str
    period_length: float
    time: Floats
    value: Floats
    labels: tuple[str, ...]
    kind: Kind = "count"
    per: float | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    population: Floats | None = None
    estimated: bool = False
    year_end: bool = False
    iso3: str | None = None
    doubt: str | None = None
    place: str | None = None
    codes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    @property
    def gaps(self) -> tuple[str, ...]:
        """The periods that have no value."""
        return tuple(self.labels[i] for i in np.flatnonzero(np.isnan(self.value)))

    def counts(self, population: Population | ArrayLike | None = None) -> Floats:
        """The values as cases in each period; an `InputError` if they are anything else.

        Rates are converted with `population`, or else with the table's population column.
        """
        if np.isnan(self.value).all():
            raise InputError(f"{self.name!r} has no values. Choose another series.")
        if self.kind == "count":
            return self.value
        if self.kind == "population":
            raise InputError(
                f"{self.name!r} is a population, not cases. Give this file as --population, "
                "or say --kind count if it does hold cases."
            )
        if self.kind == "unknown":
            raise InputError(self.doubt)
        if self.per is None:
            raise InputError(
                f"{self.name!r} holds rates, not counts. Give --per 100000 (or the right "
                "denominator) and a population, or --kind count if they are counts."
            )
        if isinstance(population, Population):
            population = population.at(self.time + self.period_length / 2)
        people = self.population if population is None else np.asarray(population, dtype=float)
        if people is None:
            raise InputError(
                f"{self.name!r} holds rates per {self.per:,.0f}, which need a population to "
                "become counts. Give --population NUMBER|FILE."
            )
        return self.value * people / self.per

    def describe(self) -> str:
        """The quantity, range and gaps in one sentence."""
        what = {"count": "counts", "rate": "rates", "unknown": "values"}.get(self.kind, self.kind)
        if self.estimated:
            what = f"estimated {what}"
        if self.per:
            what += f" per {self.per:,.0f}"
        gaps = f"no value for {first_few(self.gaps)}" if self.gaps else "no gaps"
        unit = self.period if len(self.time) == 1 else f"{self.period}s"
        periods = f"{len(self.time):,} {unit}"
        return f"{self.name}: {what} for {periods}, {self.labels[0]} to {self.labels[-1]}; {gaps}."

    def _columns(self) -> dict[str, Any]:
        names = ("time", "value", "lower", "upper", "population")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def to_dict(self) -> dict[str, Any]:
        names = ("name", "period", "period_length", "kind", "per", "estimated", "iso3", "gaps")
        return {name: getattr(self, name) for name in (*names, "labels")} | self._columns()

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"period": self.labels} | self._columns())

    def __repr__(self) -> str:
        return f"Series({self.describe().removesuffix('.')})"


@dataclass(frozen=True)
class LeftOut:
    """Rows of the file, counted from 1, that gave no value, and why."""

    reason: str
    rows: tuple[int, ...]

    def __str__(self) -> str:
        runs: list[list[int]] = []
        for row in self.rows:
            if runs and runs[-1][1] == row - 1:
                runs[-1][1] = row
            else:
                runs.append([row, row])
        spans = (str(first) if first == last else f"{first}-{last}" for first, last in runs)
        noun = "rows" if len(self.rows) > 1 else "row"
        return f"Left out {noun} {first_few(spans)}: {self.reason}."


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """The series in a table, and how it was understood.

    `sentences` says it all in plain words except `warnings`, which deserve more notice.
    """

    source: str
    series: tuple[Series, ...]
    layout: str
    time_columns: tuple[str, ...]
    value_column: str
    population_column: str | None = None
    by: tuple[str, ...] = ()
    publisher: str | None = None
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    how_to_pick: str = field(default="", repr=False)
    unread: dict[str, str] = field(default_factory=dict)  # in a batch: faulty series, and why
    other_columns: tuple[str, ...] = ()  # of numbers, which were not read

    @property
    def sentences(self) -> tuple[str, ...]:
        count = len(self.series)
        each = [series.describe() for series in self.series[:_SERIES_NAMED]]
        if count > 1:
            first = ", of which these are the first" if count > len(each) else ""
            each.insert(0, f"There are {count:,} series, by {first_few(self.by)}{first}.")
        return (*self.notes, *each, *map(str, self.left_out))

    def one(self) -> Series:
        """The only series, or an `InputError` that names the option that picks one."""
        if len(self.series) > 1:
            names = first_few((series.name for series in self.series), _SERIES_NAMED)
            raise InputError(
                f"{self.source} holds {len(self.series):,} series ({names}). "
                f"Pick one with {self.how_to_pick}."
            )
        return self.series[0]

    def __getitem__(self, name: str) -> Series:
        for series in self.series:
            if name in (series.name, series.iso3):
                return series
        coded = [series for series in self.series if name in series.codes.values()]
        if len(coded) == 1:
            return coded[0]
        raise unknown_name("series", name, (series.name for series in self.series))

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def to_dict(self) -> dict[str, Any]:
        return {
            "series": [series.to_dict() for series in self.series],
            "source": self.source,
            "publisher": self.publisher,
            "layout": self.layout,
            "columns": {
                "time": self.time_columns,
                "value": self.value_column,
                "population": self.population_column,
                "by": self.by,
            },
            "left_out": [{"reason": each.reason, "rows": each.rows} for each in self.left_out],
            "sentences": self.sentences,
            "warnings": self.warnings,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A long table: a row for each series and period."""
        import pandas as pd

        frames = {series.name: series.to_pandas() for series in self.series}
        return pd.concat(frames, names=["name"]).reset_index("name").reset_index(drop=True)

    def __repr__(self) -> str:
        lines = (*self.sentences, *(f"Warning: {warning}" for warning in self.warnings))
        return "\n  ".join((f"Reading of {self.source}", *lines))


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """WHO's yearly estimates for a country. `lower` and `upper` bound intervals at `level`."""

    incidence: Series
    mortality: Series | None
    population: Population | None
    sentences: tuple[str, ...] = ()
    level: float = 0.95

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        columns: dict[str, Any] = {"time": self.incidence.time}
        for name, series in (("incidence", self.incidence), ("mortality", self.mortality)):
            if series is not None:
                columns[name] = series.value
                columns |= {f"{name}_lower": series.lower, f"{name}_upper": series.upper}
        return pd.DataFrame(columns | {"population": self.incidence.population})

    def __repr__(self) -> str:
        return "\n  ".join((f"Estimates for {self.incidence.name}", *self.sentences))
