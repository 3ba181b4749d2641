"""Which columns and rows make up each series. In each table, `|` ends a row."""

import pytest
from numpy.testing import assert_array_equal

from tbjax.errors import InputError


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


def test_intervals(read):
    for table in (
        "Year,Value|2019,21 000 [9000-34 000]",
        "Year,cases,cases_lo,cases_hi|2019,21000,9000,34000",
    ):
        series = read(table).one()
        assert (series.lower[0], series.value[0], series.upper[0]) == (9000, 21000, 34000)


def test_a_lone_series_is_named_for_its_place(read):
    assert read("State,2019,2020|Bahia,5,7").one().name == "Bahia"
