"""What the reader refuses and warns of, and its populations. In each table, `|` ends a row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tbjax.errors import InputError
from tbjax.tables.reader import population_of, read_population, read_series

GAP = np.nan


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
