"""Tables of every shape give the same series. In each table, `|` ends a row."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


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
