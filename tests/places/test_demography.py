import numpy as np

from tbjax.places.demography import headcounts, vital_rates
from tbjax.tables.series import Population


def test_the_population_is_followed_and_its_growth_fades():
    known = Population(np.array([2000.5, 2010.5]), np.array([1e6, 1e6 * np.exp(0.3)]))
    growth = np.diff(np.log(headcounts(known, np.arange(1999, 2080))))
    np.testing.assert_allclose(growth[:11], 0.03, rtol=0.05)
    assert (np.diff(growth[12:]) < 0).all()
    assert 0 < growth[-1] < 0.003

    people = np.array([100.0, 110, 80])
    births, mortality = vital_rates(people)
    steady = births / mortality
    np.testing.assert_allclose(steady + (people[:-1] - steady) * np.exp(-mortality), people[1:])
    assert (births > 0).all()
