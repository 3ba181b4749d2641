from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tbjax.inference.regions.burden import PREVALENCE, REST, share_out
from tbjax.inference.regions.hyperparameters import Prior, shared_draws
from tbjax.inference.regions.rates import smoothed_rates
from tests.inference.regions.simulated import LAST_YEAR, held, simulated


def test_shared_values_have_the_conjugate_posterior():
    priors = {"a": Prior(1.0, 2.0, is_positive=False), "b": Prior(3.0, 0.5)}
    draws = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        sets = shared_draws(lambda x: -((x["a"] - 4) ** 2) / 2, priors, 500, random)
        draws += [(x["a"], np.log(x["b"])) for x, rows in sets for _ in rows]
    assert_allclose(np.mean(draws, axis=0), [3.4, np.log(3)], atol=0.08)
    assert_allclose(np.std(draws, axis=0), [np.sqrt(0.8), 0.5], rtol=0.08)


def test_a_rate_has_the_posterior_that_quadrature_gives():
    known = {"departure": 0.5, "step": 1e-6, "trend": 1e-6, "noise": 0.2}
    priors = {name: Prior(value, 1e-6) for name, value in known.items()}
    counts, random = np.array([[40.0, np.nan, 31]]), np.random.default_rng(0)
    found = smoothed_rates(
        counts, np.full((1, 3), 20.0), years=4, count=8000, random=random, priors=priors
    )

    level, noise = np.linspace(-2, 2, 801), np.linspace(-1, 1, 401)
    density = stats.norm.pdf(level, 0, 0.5)
    for count in (40, 31):
        likelihood = stats.poisson.pmf(count, 20 * np.exp(level[:, None] + noise))
        density *= likelihood @ stats.norm.pdf(noise, 0, 0.2)
    mean = np.average(level, weights=density)
    sd = np.sqrt(np.average((level - mean) ** 2, weights=density))
    assert found.level[:, 0, 3].mean() == pytest.approx(mean, abs=0.02)
    assert found.level[:, 0, 3].std() == pytest.approx(sd, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("world", [{}, {"deaths": True}, {"years": 1}], ids=str)
def test_intervals_hold_a_known_truth(world):
    shares = []
    for seed in range(100, 112):
        panel, country, truth = simulated(seed, **world)
        found, now = share_out(panel, country, LAST_YEAR, seed), len(panel.years) - 1
        counts = found.counts(np.random.default_rng(0))[..., now + 1 :]
        shares.append(
            [held(found.values(x)[..., now], truth[x][:, now]) for x in ("incidence", "deaths")]
            + [held(counts, truth["counts"][:, now + 1 :])]
        )
    *fitted, ahead = np.mean(shares, axis=0)
    assert min(fitted) > 0.85 and max(fitted) < 0.95
    # One year cannot show how calm these places are, so its forecast has the priors' width.
    assert ahead > 0.85 and (ahead < 0.96 or world == {"years": 1})


@pytest.mark.parametrize("kept", [30, 6])
def test_places_add_up_in_every_draw(kept):
    panel, country, truth = simulated(1, deaths=True)
    country["incidence"][:20] = 0.9 * country["cases"][:20]
    country["incidence_hiv"] = 0.6 * country["incidence"]
    others = {"deaths": panel.others["deaths"][:kept], "hiv": np.floor(panel.cases[:kept] / 2)}
    others["hiv"][0] = np.floor(0.9 * panel.cases[0])
    part = {"cases": panel.cases[:kept], "population": panel.population[:kept], "others": others}
    found = share_out(replace(panel, names=panel.names[:kept], **part), country, LAST_YEAR, 0)

    assert (found.names[-1] == REST) == (kept < 30)
    for name in ("incidence", "deaths", "incidence_hiv"):
        assert_allclose(found.values(name).sum(axis=1), country[name], rtol=1e-10)
    assert found.values("missed").min() == 0 == found.values("missed")[:20].max()
    with_hiv = found.values("incidence_hiv") / found.values("incidence")
    assert with_hiv.max() < 1 and np.median(with_hiv[:, 0]) > np.median(with_hiv[:, 1]) + 0.2
    assert_allclose(
        np.median(found.values("cases")[:, :kept].sum(1), 0),
        truth["cases"][:kept].sum(0),
        rtol=0.08,
    )


def test_a_table_that_counts_more_changes_its_cases_and_not_the_incidence():
    panel, country, _ = simulated(2)
    usual, more = (
        share_out(replace(panel, cases=x * panel.cases), country, LAST_YEAR, 0) for x in (1, 1.25)
    )
    assert more.notified.cases_covered == pytest.approx(1.25, rel=0.03)
    for name, factor in (("cases", 1.25), ("incidence", 1)):
        ratio = np.median(more.values(name)[..., 7], 0) / np.median(usual.values(name)[..., 7], 0)
        assert np.median(ratio) == pytest.approx(factor, rel=0.02)


def test_a_steady_total_narrows_a_vague_national_forecast_only_for_a_while():
    panel, country, _ = simulated(6)
    ahead = np.arange(-7, 24).clip(min=0)
    errors = 0.15 * np.sqrt(ahead) * np.random.default_rng(0).standard_normal((300, 1))
    country = {name: x[:, np.minimum(np.arange(31), 7)] for name, x in country.items()}
    country["cases"] = country["cases"] * np.exp(errors)
    alone, both = (np.log(share_out(panel, country, x, 0).notified.total) for x in (2040, 2017))
    assert both[:, 8].std() < alone[:, 8].std() / 2
    assert both[:, -1].std() == pytest.approx(alone[:, -1].std(), rel=0.1)


def share_missed(found, place):
    return found.values("missed")[:, place, 7] / found.values("incidence")[:, place, 7]


def test_deaths_and_surveys_show_where_more_are_missed():
    panel, country, truth = simulated(3, deaths=True)
    country[PREVALENCE] = np.full(country["cases"].shape, 200.0)
    largest = np.argmax(truth["cases"][:, 0])
    before = share_missed(share_out(panel, country, LAST_YEAR, 0), largest)

    deaths = panel.others["deaths"].copy()
    deaths[largest] *= 3
    after = share_missed(
        share_out(replace(panel, others={"deaths": deaths}), country, LAST_YEAR, 0), largest
    )
    assert np.median(after) > 1.2 * np.median(before)

    survey = np.full(panel.cases.shape, np.nan)
    rate = truth["missed"][:, 7] / panel.population[:, 7]
    survey[:, 7] = 200 * rate / np.average(rate, weights=panel.population[:, 7])
    errors = []
    for others in ({}, {"survey": survey, "survey_sd": 0.1 + 0 * survey}):
        missed = share_out(replace(panel, others=others), country, LAST_YEAR, 0).values("missed")[
            ..., 7
        ]
        errors.append(np.std(np.log(missed.mean(axis=0) / truth["missed"][:, 7])))
    assert errors[1] < errors[0] / 2


def test_a_small_place_borrows_from_its_neighbours():
    panel, country, _ = simulated(4, places=40, years=1)
    population = np.full((40, 1), panel.population.mean())
    cases = np.round(panel.cases.mean() * np.linspace(0.3, 1.7, 40)[:, None])
    cases[[3, 36]] = np.nan
    panel = replace(panel, cases=cases, population=population)
    in_a_row = np.column_stack([np.arange(39), np.arange(1, 40)])
    ratios = []
    for each in (panel, replace(panel, neighbours=in_a_row)):
        low, high = np.median(
            share_out(each, country, LAST_YEAR, 0).values("cases")[:, [3, 36], 0], axis=0
        )
        ratios.append(high / low)
    assert ratios[0] == pytest.approx(1, abs=0.2) and ratios[1] > 2.5


def test_a_city_that_treats_outsiders_is_not_given_all_their_tb():
    panel, country, _ = simulated(5)
    cases = panel.cases.copy()
    cases[0] = 0.04 * panel.population[0]
    found = share_out(
        replace(panel, cases=np.round(cases * panel.cases.sum() / cases.sum())),
        country,
        LAST_YEAR,
        0,
    )
    assert found.outsiders == ("place 0",)
    ill, notified = (np.median(found.values(x)[:, 0, 7]) for x in ("incidence", "cases"))
    assert ill < notified / 2
