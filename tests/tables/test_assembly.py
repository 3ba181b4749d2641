"""Gaps, sums, running totals, and rates told from counts. In each table, `|` ends a row."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tbjax.errors import InputError, TbjaxWarning
from tbjax.tables.reader import read_population, read_series

GAP = np.nan


def test_gaps_stay_gaps_and_are_reported(read):
    reading = read("Title|Year,Cases|2015,0|2016,NA|2017,-|2019,|2020,7|Total,7|Source: NTP")
    assert_array_equal(reading.one().value, [0, GAP, GAP, GAP, GAP, 7])
    assert [each.rows for each in reading.left_out] == [(1,), (8,), (9,)]
    said = " ".join(reading.sentences)
    assert "no value for 2016, 2017, 2018, 2019" in said
    assert "row 8: a total" in said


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


def test_an_unnamed_total_is_not_summed_with_its_parts(read):
    table = "Place,2019,2020|North,1,2|South,3,4|Nation,4,6"
    with pytest.raises(InputError, match="row 4 is already the sum"):
        read(table, duplicates="sum")
