"""Small tables of every shape. In each, `|` ends a row."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tbjax.errors import InputError, TbjaxWarning
from tbjax.tables import limits
from tbjax.tables.options import ReadOptions
from tbjax.tables.reader import population_of, read_population, read_series, read_with_options

GAP = np.nan


@pytest.fixture
def save(tmp_path):
    def write(table, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(table.replace("|", "\n").encode(encoding))
        return path

    return write


@pytest.fixture
def read(save):
    return lambda table, **options: read_with_options(save(table), ReadOptions(**options))


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.mark.parametrize(
    "table",
    [
        "year,cases|2018,2011|2019,1990|2020,950",
        "2018,2011|2019,1990|2020,950",
        "CASES,YEAR|950,2020|2011,2018|1990,2019",
        ",Year,Cases|0,2018,2011|1,2019,1990|2,2020,950",
        'Year,Cases|2018,"2,011"|2019,"1,990"|2020,950',
        'Year,Cases|"2,018","2,011"|"2,019","1,990"|"2,020",950',
        "Año;Casos;Tasa|2018;2.011;7,5|2019;1.990;7,1|2020;950;3",
        "Année\tNombre de cas|2018\t2\u202f011|2019\t1 990|2020\t950",
        "sep=;|Ano;Notificações|2018;2011,0|2019;1990,0|2020;950,0",
        "年份,发病数,发病率(1/10万)|2018年,2011,5.5|2019年,１９９０,5.4|2020年,950,2.6",
        "Year Cases|2018 2011|2019 1990|2020 950",
        "TB report,,|Period:,2018,2020||Year,Cases,|2018,2011,|,,|2019,1990,|2020,950,",
        "Year,Cases|2018*,2011|2019 (provisional),1990¹|2020†,950*|* revised|Last updated,2021",
        "Year,Cases|Total,4951|2018,2011|2019,1990|Year,Cases|2020,950|Average,1650",
        "Year,Cases|2018,2011|2019,1990|2020,950|,4951",
        "Year,Cases|2018,2011|2019,1990|2020,950|2018-2020,4951",
        "Year,Cases,|,Number,Rate|2018,2011,2.5|2019,1990,2.4|2020,950,1.1",
        "Year,Male,Female,Total|2018,1011,1000,2011|2019,990,1000,1990|2020,500,450,950",
        "Year,Deaths,Cases,Cumulative cases|2018,5,2011,2011|2019,4,1990,4001|2020,3,950,4951",
        "Year,2018,2019,2020|Cases,2011,1990,950",
        "2020,2019,2018,Total|950,1990,2011,4951",
        ",2018,2019,2020|Rate,5.5,5.1,2|Cases,2011,1990,950|Population,9e6,9e6,9e6",
        ",2018,,2019,,2020,|State,Cases,Rate,Cases,Rate,Cases,Rate|A,2011,2.5,1990,2.4,950,1",
        ",Rate,,,Cases,,|State,2018,2019,2020,2018,2019,2020|A,2.5,2.4,1,2011,1990,950",
        "State,Cases 2018,Cases 2019,Cases 2020|A,2011,1990,950",
        "Name,2018 [YR2018],2019 [YR2019],2020 [YR2020]|A,2011,1990,950",
        "Year,Item,Value|2018,Cases,2011|2018,Deaths,9|2019,Cases,1990|2020,Cases,950",
        "Date,Cases|31/12/2018,2011|31/12/2019,1990|31/12/2020,950",
        "Date,Cases|2017-12-31T16:00:00Z,2011|2018-12-31T16:00:00Z,1990|2019-12-31T16:00:00Z,950",
        "TB cases (in thousands)|Year,Value|2018,2.011|2019,1.99|2020,0.95",
        "Year,District,Cases|2018,万州区,2011|2019,万州区,1990|2020,万州区,950",
        "Year,Region,Cases|2018,São Tomé,2011|2019,SÃO\xa0TOMÉ,1990|2020,São Tomé ,950",
    ],
)
def test_every_layout_gives_the_clean_series(read, table):
    series = read(table).one()
    assert (series.period, series.period_length) == ("year", 1)
    assert_array_equal(series.time, [2018, 2019, 2020])
    assert_array_equal(series.counts(), [2011, 1990, 950])


@pytest.mark.parametrize(
    ("period", "labels"),
    [
        ("month", "2019-11 2019-12 2020-01"),
        ("month", "201911 201912 202001"),
        ("month", "2019M11 2019m12 2020/1"),
        ("month", "11/2019 12/2019 1/2020"),
        ("month", "2019.11 2019.12 2020.01"),
        ("month", "2019.833 2019.917 2020"),
        ("month", "Nov_2019 December_2019 2020_Jan"),
        ("month", "Nov-19 Dec-19 Jan-20"),
        ("month", "nov./2019 diciembre_de_2019 janv._2020"),
        ("month", "2019年11月 2019年十二月 2020年1月份"),
        ("month", "2019-11-30 2019-12-31 2020-01-31"),
        ("month", "01/11/2019 01/12/2019 01/01/2020"),
        ("month", "11/1/19 12/1/19 1/1/20"),
        ("month", "1-Nov-2019 1-Dec-19 Jan_1_2020"),
        ("month", "43770 43800 43831"),
        ("quarter", "2019Q3 Q4_2019 2020-Q1"),
        ("quarter", "3T2019 4e_trimestre_2019 2020年第一季度"),
        ("quarter", "Jul-Sep_2019 Oct-Dec_2019 Jan-Mar_2020"),
        ("quarter", "2019.5 2019.75 2020"),
        ("quarter", "2019-07-01 2019-10-01 2020-01-01"),
        ("half-year", "2019H1 2019H2 2020H1"),
    ],
)
def test_spellings_of_periods(read, period, labels):
    rows = (f"{label.replace('_', ' ')},{i}" for i, label in enumerate(labels.split()))
    series = read("Period,Cases|" + "|".join(rows)).one()
    length = {"month": 1 / 12, "quarter": 1 / 4, "half-year": 1 / 2}[period]
    assert (series.period, series.period_length) == (period, length)
    assert_allclose(series.time, 2020 - length * np.array([2, 1, 0]), rtol=0, atol=1e-9)
    assert_array_equal(series.value, [0, 1, 2])


@pytest.mark.parametrize(
    ("table", "first"),
    [
        ("Week,Cases|2020-W52,1|2020-W53,2|2021-W01,3", "2020-12-21"),
        ("Year,Week,Cases|2020,52,1|2020,53,2|2021,1,3", "2020-12-21"),
        ("Year,Week,Cases|2014,52,1|2014,53,2|2015,1,3", "2014-12-21"),  # only MMWR has this 53rd
        ("Week ending,Cases|2020-12-27,1|2021-01-03,2|2021-01-10,3", "2020-12-21"),
    ],
)
def test_weeks(read, table, first):
    series = read(table).one()
    assert (series.period, series.labels[0]) == ("week", first)
    assert_allclose(np.diff(series.time), 7 / 365.25, rtol=0.003)
    assert_array_equal(series.value, [1, 2, 3])


@pytest.mark.parametrize(
    "table",
    [
        "Year,Q1,Q2,Q3,Q4,Total|2020,5,6,,,11|2019,1,2,3,4,10|Total,6,8,3,4,21",
        "Q4,Q3,Q2,Q1,Year|4,3,2,1,2019|,,6,5,2020",
        "Year,1,2,3,4|2019,1,2,3,4|2020,5,6,,",
        "Quarter,2019,2020|1,1,5|2,2,6|3,3,|4,4,|Total,10,11",
        ",2019,,,,2020,|State,Q1,Q2,Q3,Q4,Q1,Q2|A,1,2,3,4,5,6",
        "Year,Quarter,Cases|2019,1,1|,2,2|,3,3|,4,4|,Total,10|2020,1,5|,2,6",
        "Row Labels,Sum of cases|2019,10|Qtr1,1|Qtr2,2|Qtr3,3|Qtr4,4|2020,11|Qtr1,5|Qtr2,6",
        "Period,Cases|2019,10|2019Q1,1|2019Q2,2|2019Q3,3|2019Q4,4|2020Q1,5|2020Q2,6",
    ],
)
def test_years_by_quarters(read, table):
    series = read(table).one()
    assert_array_equal(series.time[:6], 2019 + np.arange(6) / 4)
    assert_array_equal(series.value[:6], [1, 2, 3, 4, 5, 6])
    assert np.isnan(series.value[6:]).all()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "北京"),
        ("utf-16", "北京"),
        ("utf-16-le", "São Tomé"),
        ("utf-16-be", "São Tomé"),
        ("gb18030", "北京"),
        ("gb18030", "São Tomé"),
        ("cp1252", "São Tomé"),
        ("cp1252", "Conceição"),
        ("cp1252", "CONCEIÇÃO"),
    ],
)
def test_encodings(save, encoding, name):
    path = save(f"year,region,cases\r|2019,{name},5\r|2019,Other,6\r|", encoding)
    assert read_with_options(path, ReadOptions())[name].value[0] == 5


def test_gaps_stay_gaps_and_are_reported(read):
    reading = read("Title|Year,Cases|2015,0|2016,NA|2017,-|2019,|2020,7|Total,7|Source: NTP")
    assert_array_equal(reading.one().value, [0, GAP, GAP, GAP, GAP, 7])
    assert [each.rows for each in reading.left_out] == [(1,), (8,), (9,)]
    said = " ".join(reading.sentences)
    assert "no value for 2016, 2017, 2018, 2019" in said
    assert "row 8: a total" in said


@pytest.mark.parametrize(
    ("table", "message", "options", "values"),
    [
        ("Year,Cases,Notified|2019,9,8|2020,7,6", "--value", {"value": "notified"}, [8, 6]),
        ("Year;Cases|2019;1,234|2020;1,456", "row 2.*--decimal", {"decimal": "."}, [1234, 1456]),
        ("Year,Cases|2019,1.234|2020,1.456", "row 2.*--decimal", {"decimal": ","}, [1234, 1456]),
        ("Year;Cases|2019;300|2020;307.705", "row 3.*--decimal", {"decimal": "."}, [300, 307.705]),
        ("Year,Cases|2019,5|2019,6|2020,7", "row 2, 3.*--dupl", {"duplicates": "last"}, [6, 7]),
        ("Year,Cases|2019,5|2019,6|2020,7", "--duplicates", {"duplicates": "sum"}, [11, 7]),
        ("Year,Cases|2019,5|2019,6|2020,7", "--duplicates", {"duplicates": "gap"}, [GAP, 7]),
        ("Year,Cases|2018,5|2018,6|2020,7", "second is 2019", {"duplicates": "next"}, [5, 6, 7]),
        ("Year,Cases|2019,<5|2020,7", "row 2.*--missing", {"missing": "<5"}, [GAP, 7]),
        ("Year,Cases|2019,-99|2020,7", "row 2.*negative", {"missing": -99}, [GAP, 7]),
        ("Year,Cases|2019,nil|2020,7", "row 2", {"zero": "nil"}, [0, 7]),
        ("Year,Cases|2O18,4|2019,5|2020,7", "row 2.*--skip-rows 2", {"skip_rows": 2}, [5, 7]),
        ("Year,Cases|2019,5|,3|2020,7", "row 3.*no date", {"skip_rows": 3}, [5, 7]),
        ("Year,Cases|2019,5|Year,Deaths|2020,1", "second table", {"skip_rows": "3:"}, [5]),
        ("A,2019,2020|x,5,7|A,2021,2022|x,1,2", "second table", {"skip_rows": "3:"}, [5, 7]),
        ("Year,Cases|2018/19,5|2019/20,7", "row 2.*--year-start", {"year_start": 4}, [5, 7]),
        ("Year,Cases YTD|2019,5|2020,12", "--cumulative", {"cumulative": True}, [5, 7]),
        ("Date,n|1/1/2019,5|1/2/2019,7", "row 3.*--date-order", {"date_order": "dmy"}, [5, 7]),
        ("Date,n|2019-03-01,5", "--period", {"period": "month"}, [5]),
        ("When,n|2019-01,5|2019-04,7|2019-07,6", "--period", {"period": "quarter"}, [5, 7, 6]),
        ("When,n|2018,9|2019H1,5|2019H2,7", "row 2.*--period", {"period": "year"}, [9, 12]),
        (
            "Onset year,Report year,n|2018,2019,5|2019,2020,7",
            "--time",
            {"time": "onset year"},
            None,
        ),
        ("Year,MDR cases,All forms|2019,1,9", "--value", {"value": "All forms"}, [9]),
        ("Year,n|2020,9|2021 (Jan-Jun),4", "row 3", {"skip_rows": 3}, [9]),
        ("Year,n,Year,n|2000,5,2002,7", "--time", None, None),
        ("Date,n|2017-01-01,9|2018-01-01,9|2019-01-01,1|2019-02-01,1", "a year apart", None, None),
        ("Year,Cases|2019,12 k|2020,13 k", "row 2", None, None),
        ("Year,Cases|2019,1,234|2020,987", "row 2 has more cells", None, None),
        ("Year,Cases,Notes|2019,1,234|2020,987,", "row 2.*split", None, None),
        ('Year,Cases|2019,"5|2020,7|2021,6', "row 2.*quotation mark", None, None),
        ("Year,Cases,Deaths|2019,,4|2020,,5", "'Cases' has no values", None, None),
        ("Year,Cases|19,5|20,7", "'19' under 'Year'", None, None),
        ("Year,Cases", "no rows", None, None),
        ("", "nothing in it", None, None),
        ("<html><table>", "web page", None, None),
        ("PK\x03\x04 cut short", "not a readable xlsx", None, None),
    ],
)
def test_a_doubtful_table_is_refused_until_an_option_settles_it(
    read, table, message, options, values
):
    with pytest.raises(InputError, match=f"^table.csv: .*{message}") as refusal:
        read(table)
    assert "\n" not in str(refusal.value)
    if values:
        assert_array_equal(read(table, **options).one().value, values)


@pytest.mark.parametrize(
    "table",
    [
        "Year,Value|2019,71.3|2020,65",
        "Year,Rate|2019,71|2020,65",
        "Year,Cases per 100 000|2019,71|2020,65",
        "Year,Incidence|2019,71|2020,65",
        "年份,发病率|2019,71|2020,65",
        "Year,Cases|2019,71%|2020,65%",
        "Year,Value,Unit|2019,71,per 100k|2020,65,per 100k",
        "Notifications per 100000 people|Year,Cases|2019,71|2020,65",
        "Year,TB|2019,71|2020,65|Figures are rates.",
        "Entity,Code,Year,TB|Peru,PER,2019,71|Peru,PER,2020,65",
    ],
)
def test_rates_never_pass_as_counts(save, read, table):
    with pytest.warns(TbjaxWarning, match="rates"):
        series = read_series(save(table)).one()
    with pytest.raises(InputError, match=r"--per|--population"):
        series.counts()
    assert read(table, per=1e5).one().counts(read_population("2,000,000"))[1] == 1300
    assert read(table, kind="count").one().counts()[1] == 65


def test_whole_rates_are_known_by_other_countries_fractions(read):
    table = "Country,Year,Value|Peru,2019,71|Peru,2020,65|Chile,2019,14.5"
    assert read(table, country="PER").one().kind == "unknown"


def test_a_title_about_rates_belongs_to_the_rate_column(read):
    table = "Cases and rates per 100000|Year,Cases,Rate|2019,71,2.5|2020,65,2.3"
    assert read(table).one().kind == "count"


def test_running_totals(read):
    table = "Period,n|2019Q3,30|2019Q4,42|2020Q1,9|2020Q2,20|2020Q4,45"
    assert_array_equal(read(table, cumulative=True).one().value, [GAP, 12, 9, 11, GAP, GAP])
    begun_earlier = read("Year,n|2018,900|2019,910|2020,921", cumulative=True)
    assert_array_equal(begun_earlier.one().value, [GAP, 10, 11])
    with pytest.raises(InputError, match=r"row 3.*falls"):
        read("Year,n|2018,900|2019,800", cumulative=True)
    unmarked = "Year,n|" + "|".join(f"{2010 + i},{100 * (i + 1)}" for i in range(8))
    assert "--cumulative" in read(unmarked).warnings[0]


def test_summing_to_years_leaves_an_incomplete_year_a_gap(read):
    series = read("Year,Q1,Q2,Q3,Q4|2019,1,2,3,4|2020,5,6,,8|2021,1", period="year").one()
    assert_array_equal(series.value, [10, GAP, GAP])


def test_a_financial_year_starts_in_its_month(read):
    series = read("Year,Cases|2010-11,5|2011-12,7", year_start=4).one()
    assert_array_equal(series.time, [2010.25, 2011.25])


def test_groups_totals_and_selection(read):
    table = "Sex,Year,Cases|M,2019,6|,2020,5|F,2019,4|,2020,3|Total,2019,10|,2020,8"
    reading = read(table)
    assert {each.name: each.value.tolist() for each in reading} == {"M": [6, 5], "F": [4, 3]}
    assert list(reading.to_pandas().columns) == ["name", "period", "time", "value"]
    with pytest.raises(InputError, match=r"--where 'Sex=M'.*--where 'Sex=Total'"):
        reading.one()
    assert_array_equal(read(table, where={"sex": "total"}).one().value, [10, 8])
    assert_array_equal(read(table, duplicates="sum").one().value, [10, 8])
    assert_array_equal(read(table, where="Sex=F", years="2020:").one().value, [3])
    with pytest.raises(InputError, match="Did you mean 'Sex'"):
        read(table, by="Sexe")


def test_two_places_are_never_spliced(read):
    assert len(read("Country,Year,Cases|Peru,2018,5|Peru,2019,6|Chile,2020,7").series) == 2


def test_an_unnamed_total_is_not_summed_with_its_parts(read):
    table = "Place,2019,2020|North,1,2|South,3,4|Nation,4,6"
    with pytest.raises(InputError, match="row 4 is already the sum"):
        read(table, duplicates="sum")


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("Year,Q1,Q2,Total|2019,1,2,4", "adds up to 3, but its total says 4"),
        ("Year,Cases|2017,5|2018,6|2091,7", "2091 lies far"),
        ("Year,Sex,n|2018,All,9|2019,All,8|2020,Male,4", "changes from 'All' to 'Male'"),
        ("a,1,2|b,3,4|Year,Cases|2019,5", "above the header"),
        ("Year,Deaths|2019,5", "counts deaths"),
        ("Year,Cases,Population|2019,500,310", "too small"),
    ],
)
def test_warnings(read, table, warning):
    assert warning in read(table).warnings[0]


def test_intervals(read):
    for table in (
        "Year,Value|2019,21 000 [9000-34 000]",
        "Year,cases,cases_lo,cases_hi|2019,21000,9000,34000",
    ):
        series = read(table).one()
        assert (series.lower[0], series.value[0], series.upper[0]) == (9000, 21000, 34000)


def test_population_units_and_dates(save, read):
    series = read("Year,Cases,Population (thousands)|2019,5,1000|2020,6,4000").one()
    assert_allclose(population_of(series).at([2019.5, 2020, 2020.5]), [1e6, 2e6, 4e6])
    yearbook = "时间：最近2年|指标,2020年,2019年|年末总人口(万人),52,51|男性人口(万人),27,26|注：略"
    people = read_population(save(yearbook), country="China")
    assert_array_equal(people.time, [2020, 2021])
    assert_array_equal(people.value, [510_000, 520_000])
    with pytest.raises(InputError, match="needed at 2030"):
        people.at([2030])
    with pytest.raises(InputError, match="--scale 10000"):
        read_population(save("年份,总人口|2019,9051"))
    assert read_population(save("年份,总人口|2019,9051"), scale=1e4).value[0] == 90_510_000
    with pytest.raises(InputError, match="does not look like a population"):
        read_population(save("Year,Cases|2019,9051"))
    for wrong in ("0", -5, "nan"):
        with pytest.raises(InputError, match="cannot be"):
            read_population(wrong)


def test_workbooks(workbook):
    months = [[datetime.datetime(2019, month, 1), month + 10] for month in (1, 2, 3)]
    path = workbook(Notes=[["About this file"]], Data=[["Report"], [], ["Month", "n"], *months])
    assert_array_equal(read_series(path).one().value, [11, 12, 13])
    path = workbook(A=[["Year", "n"], [2019, 1]], B=[["Year", "n"], [2019, 2]])
    with pytest.raises(InputError, match=r"'A', 'B'.*--sheet"):
        read_series(path)
    assert read_series(path, sheet="b").one().value[0] == 2


def test_an_old_workbook_with_dates_and_an_error_cell():
    series = read_series(Path(__file__).parent / "fixtures" / "months.xls").one()
    assert series.labels == ("2019-01", "2019-02", "2019-03")
    assert_array_equal(series.value, [31, GAP, 27])


def test_a_stored_number_is_never_taken_for_thousands(workbook):
    path = workbook(A=[["Year", "Cases"], [2019, 1.234], [2020, 987]])
    assert read_series(path, kind="count").one().value[0] == 1.234


FRAME = pd.DataFrame({"year": [2019, 2019, 2020], "month": [11, 12, 1], "cases": [5, None, 7]})
MONTHS = pd.period_range("2019-11", periods=3, freq="M")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.set_axis([1990, 1991, 1992]),
        FRAME.set_index(["year", "month"]),
        FRAME.cases.set_axis(MONTHS),
        FRAME.cases.set_axis(MONTHS.to_timestamp().tz_localize("Asia/Shanghai")).rename(None),
        FRAME.pivot(index="year", columns="month", values="cases"),
        FRAME.pivot(index="month", columns="year", values="cases"),
    ],
)
def test_pandas_objects(frame):
    table = read_series(frame).one().to_pandas().dropna()
    assert dict(zip(table.period, table.value, strict=True)) == {"2019-11": 5, "2020-01": 7}


def test_parquet_and_a_series_indexed_by_year(tmp_path):
    FRAME.to_parquet(tmp_path / "table.parquet")
    assert_array_equal(read_series(tmp_path / "table.parquet").one().value, [5, GAP, 7])
    series = read_series(pd.Series({2019: 5, 2020: 7})).one()
    assert_array_equal(series.time, [2019, 2020])
    with pytest.raises(ValueError, match="read-only"):
        series.value[0] = 0


def test_size_limits(tmp_path, workbook, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_series(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks"):
        read_series(workbook(A=[["Year", "n"], [2019, 1]]))


def test_bad_options_and_paths(save, tmp_path):
    path = save("Year,Cases|2019,5")
    for options, message in [
        ({"scal": 10}, "Did you mean 'scale'"),
        ({"scale": 0}, "--scale cannot be 0"),
        ({"where": ["Sex"]}, "COLUMN=VALUE"),
        ({"encoding": "klingon"}, "unknown"),
        ({"country": "Peru"}, "no column names countries"),
        ({"years": "1990:1995"}, "runs from 2019"),
        ({"by_age": True}, "WHO's notification file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series(path, **options)
    for source, message in [
        (tmp_path, "folder"),
        (tmp_path / "absent", "cannot open"),
        ([], "list"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series(source)


@pytest.mark.parametrize(
    ("header", "per"),
    [
        ("cases_per_100k", 1e5),
        ("Cases/100 000", 1e5),
        ("Casos por 100 mil hab.", 1e5),
        ("Tasa por 100.000", 1e5),
        ("Cas pour cent mille", 1e5),
        ("Cases per lakh", 1e5),
        ("发病率(1/10万)", 1e5),
        ("每十万人发病数", 1e5),
        ("Cases per million", 1e6),
        ("Cases per 1000", 1e3),
        ("Cases per year", None),
    ],
)
def test_denominators(read, header, per):
    series = read(f"Year,{header}|2019,71|2020,65").one()
    assert (series.kind, series.per) == ("rate" if per else "count", per)


def test_months_of_a_financial_year(read):
    table = "Year,Nov,Dec,Jan,Feb|2019,1,2,3,4"
    with pytest.raises(InputError, match="--year-start 11"):
        read(table)
    assert read(table, year_start=11).one().labels == ("2019-11", "2019-12", "2020-01", "2020-02")
