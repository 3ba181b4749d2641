import pickle

import numpy as np
import pytest

import tbjax as tb
from tbjax.places.databook.inputs import INPUTS, InputRole
from tests.manual import ROOT

Rule = tb.FallbackRule


def rules(inputs, name):
    used = (each for each in inputs.fallbacks if each.input == name)
    return {each.rule: each.years for each in used}


def test_given_figures_stay_and_every_other_is_accounted_for(kenya):
    inputs = kenya.complete(last=2030)
    assert inputs.years.tolist() == list(range(1970, 2031))
    for name, known in kenya.entries.items():
        filled = {year for years in rules(inputs, name).values() for year in years}
        for year, value, source in zip(
            inputs.years, inputs.value[name], inputs.source[name], strict=True
        ):
            if year in known:
                assert (value, source) == known[year][:2] and year not in filled
            elif INPUTS[name].role is InputRole.DRIVER:
                assert value >= 0 and year in filled and source.startswith("fallback: ")
            else:
                assert np.isnan(value) and source == ""


def test_no_figure_depends_on_the_years_asked_for(kenya):
    part = kenya.complete(first=1990, last=2005)
    assert part.to_pandas().equals(kenya.complete().to_pandas().loc[1990:2005])
    assert all(1990 <= year <= 2005 for each in part.fallbacks for year in each.years)
    with pytest.raises(tb.InputError, match="in order"):
        kenya.complete(first=2010, last=2000)


def test_hiv_and_art_around_their_figures(kenya):
    table = kenya.complete(last=2022).to_pandas()
    hiv = table.hiv_15_49_percent[[1980, 1990, 2000, 2015, 2022]]
    assert hiv.tolist() == pytest.approx([0, 5 / 4, 5, 4.5, 4])
    # The world's coverage was 9% in 2006 and 24% in 2010.
    art = table.art_percent[[1995, 2006, 2015, 2022]]
    assert art.tolist() == pytest.approx([0, 12 * 9 / 24, 46, 80])


def test_population_grows_steadily_between_censuses(typed):
    inputs = typed("year,population", "2000,1000", "2010,4000").complete(last=2012)
    assert inputs.to_pandas().population[2005] == pytest.approx(2000)
    assert rules(inputs, "population")[Rule.POPULATION_TREND][-2:] == (2011, 2012)


@pytest.mark.parametrize("pair", [("incidence_hiv", "incidence"), ("hiv_positive", "hiv_tested")])
def test_hiv_from_its_share_of_tb(typed, pair):
    inputs = typed(
        f"year,population,art_percent,{','.join(pair)}", "2020,90000,50,100,400"
    ).complete()
    odds = (100 / 300) / (20 * (1 - 0.65 * 0.5))
    assert inputs.value["hiv_15_49_percent"][-1] == pytest.approx(100 * odds / (1 + odds))
    (used,) = (each for each in inputs.fallbacks if each.rule is Rule.HIV_FROM_TB)
    assert used.derived_from == pair


def test_hiv_from_tb_meets_a_lone_figure(typed):
    header = "year,population,art_percent,incidence,incidence_hiv,hiv_15_49_percent"
    table = typed(header, "2010,9e6,0,10000,20,", "2020,9e6,0,10000,10,0.2").complete().to_pandas()
    assert table.hiv_15_49_percent[2010] == pytest.approx(0.4, rel=0.002)


def test_a_few_tests_do_not_tell_hiv(typed):
    header = "year,population,notifications,hiv_tested,hiv_positive"
    inputs = typed(header, "2020,900000,1000,20,15").complete()
    assert list(rules(inputs, "hiv_15_49_percent")) == [Rule.NO_HIV]


def test_a_province_with_little(typed):
    header = "year,population,incidence,treatment_success_percent"
    inputs = typed(header, "2020,90000,300,96").complete()
    last = inputs.to_pandas().loc[2020]
    assert (last.incidence_lower, last.incidence_upper) == (200, 450)
    assert rules(inputs, "incidence") == {Rule.ASSUMED_INTERVAL: (2020,)}
    assert rules(inputs, "deaths") == {Rule.NOT_OBSERVED: ()}
    assert list(rules(inputs, "art_percent")) == [Rule.WORLD_FIGURE]
    # The world's 3.5, 0.5 and 4% have only 4% to share.
    outcomes = last["treatment_success_percent":"treatment_lost_percent"]
    assert outcomes.tolist() == pytest.approx([96, 1.75, 0.25, 2])
    assert Rule.SCALED_TO_FIT in rules(inputs, "treatment_died_percent")


def test_population_has_no_fallback():
    with pytest.raises(tb.InputError, match="no population"):
        tb.blank_databook("Gauteng").complete()


def test_both_can_be_sent_to_a_worker(kenya):
    for each in (kenya, kenya.complete()):
        assert pickle.loads(pickle.dumps(each)).to_pandas().equals(each.to_pandas())


def test_the_manual_has_every_input_and_rule():
    page = (ROOT / "docs" / "databook.md").read_text("utf-8")
    names = [name for name in INPUTS if not name.startswith(("hiv_treatment_", "rr_treatment_"))]
    assert [name for name in (*names, *Rule) if f"`{name}`" not in page] == []
