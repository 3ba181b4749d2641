"""A few figures for the whole world, which stand in where a place has none."""

import numpy as np

from tbjax.places.databook.inputs import outcome_names
from tbjax.tables.series import Floats

_YEARS = (1960, 1970, 1980, 1990, 2000, 2010, 2019, 2023)
_DEMOGRAPHY = {
    "percent_0_14": (37.4, 37.7, 35.5, 33.0, 30.4, 27.3, 26.0, 25.0),
    "percent_65_plus": (5.0, 5.3, 5.8, 6.1, 6.8, 7.6, 9.1, 10.0),
    "births_per_1000": (32.0, 32.6, 27.8, 26.3, 22.1, 20.2, 17.8, 16.3),
    "deaths_per_1000": (17.2, 12.1, 10.4, 9.3, 8.5, 7.8, 7.5, 7.6),
    "life_expectancy": (50.9, 57.9, 62.2, 65.1, 67.7, 70.7, 72.9, 73.3),
}
# The World Bank's World Development Indicators for WLD (CC BY 4.0), rounded.
INDICATORS: dict[str, dict[int, float]] = {
    **{name: dict(zip(_YEARS, values, strict=True)) for name, values in _DEMOGRAPHY.items()},
    "population": {1990: 5.30e9, 2000: 6.16e9, 2010: 7.00e9},
    "hiv_15_49_percent": {1990: 0.3, 2000: 0.7, 2010: 0.7},
    # The series starts in 2000. Combination therapy dates from 1996.
    "art_percent": {1995: 0, 2000: 2, 2003: 3, 2006: 9, 2010: 24, 2015: 48, 2019: 66, 2022: 76},
}
# Success, death, failure and loss over all countries, computed from WHO's outcomes file of 2025.
_COHORTS = {
    "treatment": (2023, (88.4, 3.5, 0.5, 4.0)),
    "hiv_treatment": (2023, (79.0, 8.7, 1.0, 6.0)),
    "rr_treatment": (2022, (71.4, 12.1, 2.9, 10.9)),
}
_OUTCOMES = {
    name: {year: share}
    for cohort, (year, shares) in _COHORTS.items()
    for name, share in zip(outcome_names(cohort), shares, strict=True)
}
_HOUSEHOLDS = {"household_size": {2024: 3.9}}


def world_figures(name: str, years: Floats) -> Floats:
    known = (INDICATORS | _OUTCOMES | _HOUSEHOLDS)[name]
    return np.interp(years, list(known), list(known.values()))


def world_source(name: str) -> str:
    if name in _OUTCOMES:
        return f"WHO, all countries' cohorts of {next(iter(_OUTCOMES[name]))}"
    return "WHO, the median country" if name in _HOUSEHOLDS else "World Bank"
