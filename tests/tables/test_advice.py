"""Known series, written in random layouts among distracting columns, and read by a user who does
as each message says. That must end in the right numbers or a refusal, and never in others."""

import csv
import datetime
import random
import re
from dataclasses import dataclass, field

import numpy as np
import pytest

from tbjax.errors import InputError
from tbjax.tables.options import ReadOptions
from tbjax.tables.reader import read_with_options

# The last of each is in no language that the reader knows.
HEADERS = {
    "place": ["District", "Municipio", "nama_kabupaten", "Alue"],
    "year": ["Year", "Año", "tahun", "Vuosi"],
    "month": ["Month", "Month of report", "Bulan", "Kuukausi"],
    "week": ["MMWR Week", "Report week", "KW", "Viikko"],
    "date": ["Date", "notification_date", "Fecha", "Pvm"],
    "cases": ["Cases", "New TB cases", "jumlah_kasus", "Tapaukset"],
    "code": ["District code", "kode_kabupaten", "district_number", "Tunnus"],
    "serial": ["Sl. No.", "No", "#", "Rivi"],
    "record": ["Patient ID", "Case no", "record", "Potilas"],
    "age": ["Age", "patient_age", "umur", "Ikä"],
}
PLACES = ["Upland", "Tarnwick", "Ossery", "Belmora"]
ADVICE = re.compile(r"--([a-z-]+)(?: ('[^']+'|[a-z-]+))?")
CHOICES = {
    "duplicates": {"sum", "first", "last", "gap", "next"},
    "period": {"year", "half-year", "quarter", "month", "week", "day"},
    "absent": {"gap", "zero"},
    "calendar": {"buddhist", "minguo"},
}


@dataclass
class Example:
    rows: list[list]
    truth: dict[str, dict[str, int]]  # by place, then period
    known: dict = field(default_factory=dict)  # what the user answers when given no suggestion
    given: dict = field(default_factory=dict)


def draw_counts(rng, periods):
    low, high = rng.choice([(1, 9), (15, 70), (1900, 2100), (20_000, 60_000)])
    places = PLACES[: rng.choice([1, 2, 4])]
    counts = {place: {each: rng.randint(low, high) for each in periods} for place in places}
    if len(places) == 4 and rng.random() < 0.5:  # a region among its own districts
        counts["Upland"] = {p: counts["Tarnwick"][p] + counts["Ossery"][p] for p in periods}
    return counts


def distractions(rng, names):
    """Columns, each as a function of a row's position and its place's."""
    first_code = rng.choice([1, 11, 2001, 3201])
    every = {
        names["code"]: lambda row, place: first_code + place,
        names["serial"]: lambda row, place: row + 1,
        "Province": lambda row, place: 32,
        "Link": lambda row, place: "https://example.org/share/rates.html",
        "Programme": lambda row, place: "Vaccine coverage",
        "Previous 52 weeks Max": lambda row, place: rng.randint(20, 40),
        "Months reported": lambda row, place: rng.choice([12, 12, 11]),
        "Rate per 100000": lambda row, place: round(rng.uniform(5, 90), 1),
    }
    return {name: every[name] for name in rng.sample(list(every), rng.randint(0, 4))}


def with_distractions(rng, names, records, places):
    """Rows under a header, from records that are dictionaries of cells."""
    extra = distractions(rng, names)
    for row, record in enumerate(records):
        place = places.index(record[names["place"]])
        record |= {name: cell(row, place) for name, cell in extra.items()}
    header = list(records[0])
    rng.shuffle(header)
    return [header, *([record[name] for name in header] for record in records)]


def periods_of(rng):
    unit = rng.choice(["year", "year", "month", "week"])
    first = rng.randint(2008, 2016)
    if unit == "year":
        return unit, {str(year): (year, None) for year in range(first, first + rng.randint(3, 6))}
    if unit == "month":
        months = [divmod(12 * first + n, 12) for n in range(rng.randint(12, 30))]
        return unit, {f"{year}-{n + 1:02}": (year, n + 1) for year, n in months}
    start = datetime.date.fromisocalendar(first, 1, 1)
    mondays = [start + datetime.timedelta(7 * n) for n in range(rng.randint(54, 60))]
    return unit, {str(day): day.isocalendar()[:2] for day in mondays}


def long_table(rng, names):
    unit, periods = periods_of(rng)
    truth = draw_counts(rng, periods)
    offset = rng.choice([0, 0, 0, 543, -1911])
    pairs = [(place, period) for place in truth for period in periods]
    if by_period := rng.random() < 0.5:
        pairs.sort(key=lambda pair: pair[1])
    records = []
    for place, period in pairs:
        year, nth = periods[period]
        cells = {"place": place, "year": year + offset, "cases": truth[place][period]}
        records.append({names[k]: v for k, v in (cells | ({unit: nth} if nth else {})).items()})
    if rng.random() < 0.3:  # a late report, in a row of its own
        record = rng.choice(records)
        record[names["cases"]] -= 1
        records.append(record | {names["cases"]: 1})
        if record[names["cases"]] == 1:  # which would pass for a copy
            record[names["cases"]], records[-1][names["cases"]] = 2, 0
    elif by_period and unit == "year" and rng.random() < 0.5:  # a merged cell
        for record in records:
            if record[names["place"]] != PLACES[0]:
                record[names["year"]] = ""
    known = {"value": names["cases"], "time": names[unit]}
    given = {"weeks": "iso"} if unit == "week" else {}
    return Example(with_distractions(rng, names, records, PLACES), truth, known, given)


def wide_table(rng, names):
    unit, periods = periods_of(rng)
    truth = draw_counts(rng, periods)
    spelling = rng.choice(
        {
            "year": ["{0}", "{0} (January to December)", "{1}", "{2}年"],
            "month": ["{0}-{3:02}", "{0}M{3:02}", "{0} kk{3}"],
            "week": ["{0}-W{3:02}", "{0}-KW{3:02}", "{0}-S{3:02}", "{0} vko {3}"],
        }[unit]
    )
    header = [spelling.format(y, y + 543, y - 1911, nth) for y, nth in periods.values()]
    left = with_distractions(rng, names, [{names["place"]: place} for place in truth], PLACES)
    kept = [j for j, name in enumerate(left[0]) if name in names.values() or name == "Link"]
    values = [header, *(list(counts.values()) for counts in truth.values())]
    rows = [[row[j] for j in kept] + rest for row, rest in zip(left, values, strict=True)]
    return Example(rows, truth)


def dated_rows(rng, names):
    """A row for each patient, or for each day that had any."""
    places = PLACES[: rng.choice([1, 3])]
    start = datetime.date(rng.randint(2010, 2020), 1, 1)
    days = [start + datetime.timedelta(n) for n in range(181)]
    days = [day for day in days if day.month <= 6]
    chosen = [days[0], days[-1], *rng.choices(days, k=rng.choice([20, 150, 400]))]
    patients = [(day, rng.choice(places)) for day in chosen]
    truth = {place: {f"{day:%Y-%m}": 0 for day in days} for _, place in patients}
    for day, place in patients:
        truth[place][f"{day:%Y-%m}"] += 1
    form = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"])
    records = []
    if is_list := rng.random() < 0.6:
        extra = rng.sample(["record", "age"], rng.randint(0, 2))
        for day, place in patients:
            cells = {"record": rng.randrange(10**6, 10**7), "age": rng.randint(1, 90)}
            records.append({names[name]: cells[name] for name in extra})
            records[-1] |= {names["date"]: day.strftime(form), names["place"]: place}
    else:
        for day, place in sorted(set(patients)):
            cells = {"date": day.strftime(form), "place": place}
            cells["cases"] = patients.count((day, place))
            records.append({names[name]: cell for name, cell in cells.items()})
    known = {"time": names["date"]} | ({} if is_list else {"value": names["cases"]})
    given = {"period": "month", "by": names["place"]}
    if rng.random() < 0.3:
        given["duplicates"] = "sum"
    return Example(with_distractions(rng, names, records, PLACES), truth, known, given)


def advised(message, known):
    """The flags of a message's first suggestion, or else the user's answer to its question."""
    for clause in re.split(r"[.;] |, or ", message):
        flags = {}
        for name, word in ADVICE.findall(clause):
            if name == "count-rows":
                flags["count_rows"] = True
            elif word.startswith("'") or word in CHOICES.get(name, ()):
                flags[name] = word.strip("'")
            elif name in known:
                flags[name] = known[name]
        if flags:
            return flags
    return {}


def follow(path, example):
    options = dict(example.given)
    while True:
        try:
            return read_with_options(path, ReadOptions.from_mapping(options))
        except InputError as error:
            flags = advised(str(error), example.known)
        if flags.keys() <= options.keys():
            return None
        options |= flags


def is_read(seed, folder):
    rng = random.Random(seed)
    names = {role: rng.choice(headers) for role, headers in HEADERS.items()}
    example = rng.choice([long_table, long_table, wide_table, dated_rows])(rng, names)
    with (folder / "table.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(example.rows)
    reading = follow(folder / "table.csv", example)
    if reading is None:
        return False
    assert len(reading.series) == len(example.truth), seed
    for place, counts in example.truth.items():
        series = reading[place] if len(example.truth) > 1 else reading.one()
        assert series.kind == "count", seed
        found = dict(zip(series.labels, series.value, strict=True))
        assert found.keys() <= counts.keys(), seed
        if example.given.get("period"):  # days without a row may be left as gaps
            found = {period: count for period, count in found.items() if not np.isnan(count)}
            counts = {period: counts[period] for period in found}
        assert found == counts, seed
    return True


@pytest.mark.parametrize("first", range(0, 200, 50))
@pytest.mark.slow
def test_following_the_advice_never_gives_other_numbers(first, tmp_path):
    read = sum(is_read(seed, tmp_path) for seed in range(first, first + 50))
    assert read >= 44  # refusing everything would be safe too
