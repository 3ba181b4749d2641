"""Made-up provinces within the stored fit of South Africa."""

import json
import shutil
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tbjax.files.digest import digest
from tbjax.inference.regions.burden import REST
from tbjax.notices import is_fault
from tbjax.report.page import Section, render
from tbjax.study.regions.geography import read_boundaries, read_neighbours
from tbjax.study.regions.table import read_panel
from tbjax.tables.options import ReadOptions
from tests.browser import opened

COUNTRY = Path(__file__).parents[1] / "formats" / "v3" / "country"
ODD = "=São <b>$1$</b>"
PEOPLE = {"North": 24e6, "East": 8e6, "West": 20e6, ODD: 11e6}
CASES = {"North": 40e3, "East": 70e3, "West": 65e3, ODD: 40e3}
CODES = {name: (str(code),) for code, name in enumerate(PEOPLE, 11)}


def provinces():
    rows = [
        (name, year, people, round(CASES[name] * (1 + 0.02 * np.sin(year * len(name)))))
        for name, people in PEOPLE.items()
        for year in range(2019, 2025)
    ]
    table = pd.DataFrame(rows, columns=["province", "year", "population", "cases"])
    return table.assign(deaths=table.cases // 9, cases_hiv=table.cases // 2, lost=table.cases // 10)


def read(table, span=(None, None), population=None, options=None, **columns):
    options = ReadOptions.from_mapping({"by": "province", **(options or {})})
    return read_panel(table, options, population=population, columns=columns, span=span)


def squares(path, names):
    features = [
        {
            "properties": {"AREA": 1.5, "NAME_1": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1]]],
            },
        }
        for x, name in enumerate(names)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path


def test_plain_headers_are_used_unasked_and_the_others_are_named():
    table = provinces().assign(death_coverage=0.9)
    table = table.assign(died_on_treatment=table.cases // 20, hiv_tested=table.cases - 7)
    panel, notes = read(table, (2020, 2023))
    assert notes.columns == {
        "deaths": "deaths",
        "hiv": "cases_hiv",
        "died": "died_on_treatment",
        "lost": "lost",
    }
    assert "hiv_tested" in notes.unused and panel.years.tolist() == [2020, 2021, 2022, 2023]
    assert_allclose(panel.others["deaths"], panel.cases // 9)
    assert list(notes.later["East"]) == [2024]
    assert "deaths" not in read(table, deaths="none")[0].others


def test_months_are_summed_and_a_population_may_have_its_own_file(tmp_path):
    table = provinces()[["province", "year", "cases"]]
    months = pd.concat(table.assign(month=month, cases=month) for month in range(1, 13))
    provinces()[["province", "year", "population"]].to_csv(tmp_path / "people.csv", index=False)
    panel, _ = read(months, population=tmp_path / "people.csv")
    assert (panel.cases == 78).all() and panel.population[1, 0] == 8e6


@pytest.mark.parametrize(
    ("column", "wrong"), [("cases", -5), ("cases", "many"), ("cases", 9e6), ("population", 0)]
)
def test_one_bad_place_does_not_stop_the_rest(column, wrong):
    table = provinces().astype(object)
    table.loc[(table.province == "East") & (table.year == 2021), column] = wrong
    panel, notes = read(table)
    assert list(notes.left_out) == ["East"] and panel.lacks_places and len(panel.names) == 3
    assert "East" in notes.warnings[0]


def test_a_total_a_slip_and_a_part_above_its_whole_are_noticed():
    table = provinces()
    table.loc[0, ["cases", "cases_hiv"]] = 4000, 20_000
    whole = table.groupby("year", as_index=False).sum().assign(province="Mzansi")
    panel, notes = read(pd.concat([table, whole]))
    assert panel.names == tuple(PEOPLE) and np.isnan(panel.others["hiv"][0]).all()
    said = " ".join(notes.warnings)
    assert "'Mzansi' is taken to be the total" in said and "North in 2019 (4,000)" in said
    assert "'cases_hiv' is not used for North" in said


@pytest.mark.parametrize(
    ("change", "asked", "message"),
    [
        (lambda x: x.drop(columns="population"), {}, "give --population FILE"),
        (lambda x: x.assign(population=x.population / 1000), {}, "--population-scale 1000"),
        (lambda x: x[x.province == "East"], {}, "one place"),
        (lambda x: x, {"span": (2030, None)}, "no cases in the years"),
        (lambda x: x, {"population": "5e6"}, "One number"),
        (lambda x: x, {"options": {"period": "month"}}, "year by year"),
        (lambda x: x, {"deaths": "dead"}, "dead"),
        (lambda x: x, {"hiv": "population"}, "cannot be used"),
        (
            lambda x: pd.concat(x[:1].assign(province=f"p{k}") for k in range(1001)),
            {},
            "most is 1,000",
        ),
    ],
)
def test_a_wrong_table_is_refused_with_the_cause(change, asked, message):
    with pytest.raises(tb.InputError, match=message):
        read(change(provinces()), **asked)


def test_a_place_under_two_names_is_a_fault():
    table = provinces()
    table.loc[(table.province == "North") & (table.year < 2022), "province"] = "Northern"
    first, second = read(table)[1].warnings
    assert is_fault(first) and "Northern and North." in first and "split or merged" in second


@pytest.mark.parametrize("header", ["a,b\n", "", "Borders\n\na,b\n"])
def test_neighbours_are_found_by_name_or_code(tmp_path, header):
    (path := tmp_path / "pairs.csv").write_text(
        f"{header}north,EAST\n12,11\n12,13\nWest,Atlantis\n"
    )
    pairs, warnings = read_neighbours(path, CODES)
    assert pairs.tolist() == [[0, 1], [1, 2]] and "Atlantis" in warnings[0]
    with pytest.raises(tb.InputError, match="no pair"):
        read_neighbours(path, {"Up": (), "Down": ()})


def test_shapes_are_matched_by_their_best_property_and_misfits_are_listed(tmp_path):
    found = read_boundaries(squares(tmp_path / "map.json", ["NORTH", "Éast", "Sea"]), CODES)
    assert [row for row, _ in found.shapes] == [0, 1, -1]
    assert (found.without_shape, found.without_place) == (("West", ODD), ("Sea",))
    with pytest.raises(tb.InputError, match="No shape"):
        read_boundaries(squares(tmp_path / "map.json", ["Sea"]), CODES)
    for text in (
        "a,b",
        "[1]",
        '{"features": [{"geometry": {"type": "Polygon", "coordinates": [[[1]]]}}]}',
    ):
        (tmp_path / "map.json").write_text(text)
        with pytest.raises(tb.InputError, match="not a GeoJSON"):
            read_boundaries(tmp_path / "map.json", CODES)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    home = tmp_path_factory.mktemp("regions")
    within = shutil.copytree(COUNTRY, home / "country")
    shapes = squares(home / "map.geojson", ["North", "East", ODD, "Sea"])
    found = tb.fit_regions(provinces(), within, by="province", map=shapes, out=home / "out")
    shutil.rmtree(within)  # the folder stands alone
    return found, home / "out"


@pytest.mark.long
def test_the_tables_add_up_to_the_countrys_forecast(fitted):
    found, out = fitted
    table = pd.read_csv(out / "regions.csv", encoding="utf-8-sig")
    assert list(table)[:7] == ["place", "output", "year", "estimate", "lower", "upper", "level"]
    assert {"cases", "missed", "prevalence_adult_per_100k", "incidence_hiv"} <= set(table.output)
    assert (table.lower <= table.estimate).all() and (table.estimate <= table.upper).all()
    national = pd.read_csv(COUNTRY / "forecast.csv").set_index(["output", "year"]).estimate
    sums = table.groupby(["output", "year"]).estimate.sum()
    for name in ("incidence", "deaths"):
        assert_allclose(sums[name], national[name].loc[2019:], rtol=1e-4)
        assert_allclose(found.values(name).sum(axis=1), found.country(name))
    assert REST not in found.places and "'" + ODD in set(table.place)
    cell = next(
        x for x in openpyxl.load_workbook(out / "regions.xlsx")["places"]["A"] if x.value == ODD
    )
    assert cell.data_type == "s"


@pytest.mark.long
@pytest.mark.parametrize("width", [1100, 380])
def test_the_page_names_the_first_place_lists_misfits_and_sorts(fitted, width):
    found, out = fitted
    with opened(out / "regions.html", width) as page:
        answer = page.locator("#part-1").inner_text()
        assert f"most were missed in {found.ranked[0]}" in answer
        assert "no shape for West" in answer and "match no place: Sea" in answer
        if width > 600:
            page.locator("#part-2 th button", has_text="Incidence").click()
            shown = page.locator("#part-2 td:first-child").all_inner_texts()
            assert shown == ["North", "West", ODD, "East"]


@pytest.mark.long
def test_its_stored_figures_give_the_same_fit_and_nothing_is_overwritten(fitted, cli, tmp_path):
    found, out = fitted
    again = ("regions", out / "regions-data.csv", "--within", out / "country", "--by", "place")
    assert "already holds a fit of places" in cli(*again, "--out", out).err
    assert "holds a result" in cli(*again, "--out", out / "country").err
    assert "its country's result is" in cli("forecast", out).err
    places = cli(*again, "--out", tmp_path, "--json").json["places"]
    assert places["East"]["missed"] == pytest.approx(found.summary["East"]["missed"])


@pytest.mark.long
def test_part_of_a_country_is_said_to_be_and_another_country_is_refused(fitted):
    within, table = fitted[1] / "country", provinces()
    found = tb.fit_regions(table[table.province != "North"], within, by="province")
    assert found.places[-1] == REST and "only part of the country" in " ".join(found.warnings)
    assert_allclose(found.values("incidence").sum(axis=1), found.country("incidence"))
    with pytest.raises(tb.InputError, match="is their country"):
        tb.fit_regions(table.assign(population=3 * table.population), within, by="province")


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "Give the money"),
        (("--yearly-budget", 1e6, "--reallocate"), "no --reallocate"),
        (("--yearly-budget", 1e6, "--floor", 3e5), "floors come to 1,200,000"),
        (("--yearly-budget", 1e6, "--floor", "Est=0.5"), "East"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused_at_once(fitted, cli, flags, message):
    outcome = cli("control", fitted[1], *flags)
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.long
@pytest.mark.optimised
def test_a_budget_is_shared_and_reaches_the_annex(fitted, cli, tmp_path):
    out, asked = shutil.copytree(fitted[1], tmp_path / "out"), {"years": (2027, 2030), "draws": 10}
    plan = tb.plan(out, yearly_budget=2e7, out=out, **asked)
    found = json.loads((out / "control.json").read_text("utf-8"))
    spending = np.array([each["spending"] for each in found["places"].values()])
    assert found["status"] == "converged"
    assert_allclose(spending.sum(axis=0), found["yearly_spending"])
    assert 0.98 * 2e7 < spending.sum(axis=0).max() <= 2e7 * (1 + 1e-9)
    lives = sum(each["averted"]["deaths"]["estimate"] for each in found["places"].values())
    assert lives == pytest.approx(found["averted"]["deaths"]["estimate"])
    per_head = spending.sum(axis=1) / list(PEOPLE.values())
    assert per_head[1] > 2 * per_head[0]
    gains = {name: each["gain_share"]["estimate"] for name, each in found["shared_by"].items()}
    assert gains["population"] > gains["cases"] >= 0

    # Each place's own model has the share of the country's TB that its fit gave it.
    shares, national = plan.places.shares, plan.outlook.present
    for row, place in enumerate(plan.shared.best.places):
        treated = place.present.eligible[:, 1, 0].mean() / national.eligible[:, 1, 0].mean()
        assert treated == pytest.approx(shares.cases[:, row].mean(), rel=0.12)

    floored = tb.plan(out, yearly_budget=2e7, floor={"North": 9e6}, **asked).to_dict()
    assert spending[0].mean() < 8e6 and floored["places"]["North"]["spending"].mean() > 0.995 * 9e6
    assert floored["averted"]["dalys"]["estimate"] < found["averted"]["dalys"]["estimate"]

    with opened(out / "control.html") as page:
        assert "sharing by population" in page.inner_text("main")
    (out / "country" / "report.html").write_text(
        page_of := render("Fit", "", [Section("The answer", ["."])])
    )
    results = json.loads((out / "country" / "results.json").read_text("utf-8"))
    results["sha256"]["report.html"] = digest(page_of.encode())  # the fixture keeps no page
    (out / "country" / "results.json").write_text(json.dumps(results))
    annex = docx.Document(tb.write_report(out))
    named = [x for x in annex.tables if ODD in [cell.text for cell in x.columns[0].cells]]
    headers = {table.rows[0].cells[1].text for table in named}
    assert {"Rank", "A year"} <= headers

    flags = ("--within", fitted[1] / "country", "--by", "place", "--out", out, "--overwrite")
    assert cli("regions", out / "regions-data.csv", *flags).code == 0
    assert (out / "set-aside-1" / "control.json").exists() and not (out / "control.json").exists()
