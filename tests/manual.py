"""The pages of the manual, and the examples in them."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


MODEL = """\
import tbjax

tb = tbjax.models.dots
"""
RECIPE = "\n\n".join(blocks(ROOT / "docs" / "recipes.md", "python"))


NATIONAL_PLAN = ROOT / "docs" / "national-plan.md"
SCENARIOS = """scenario,intervention,year,coverage
Contacts,household_prevention,2028,45
Contacts,household_prevention,2032,80
"""


def write_examples(folder, **more_countries):
    """The files that the examples name: made-up counts that fall by 3% a year."""
    years = np.arange(2008, 2025)
    trend = 0.97 ** (years - 2008) * np.random.default_rng(0).lognormal(0, 0.03, len(years))

    def table(cases, column="cases", **others):
        return pd.DataFrame({**others, "year": years, column: (cases * trend).astype(int)})

    def write(name, *tables):
        pd.concat(tables).to_csv(folder / name, index=False)

    write("cases.csv", table(42_000))
    table(42_000).to_excel(folder / "cases.xlsx", index=False)
    write("rates.csv", table(80, "rate"))
    write("states.csv", table(1500, State="Texas"), table(200, State="Ohio"))
    provinces = (table(9e5, province=name, population=1.3e9) for name in ("四川", "São Paulo"))
    write("provinces.csv", *provinces)
    sizes = {"North": (24e6, 9e4), "East": (12e6, 1.2e5), "West": (26e6, 1.3e5)}
    write("districts.csv", *(table(x, district=k, population=n) for k, (n, x) in sizes.items()))
    names = {"Viet Nam": "VNM", "India": "IND", **more_countries}
    countries = [{"country": name, "iso3": code} for name, code in names.items()]
    write("notifications.csv", *(table(1e5, "c_newinc", **each) for each in countries))
    burden = {"e_pop_num": 9e7}
    for name, level in (("e_inc_num", 170_000), ("e_mort_num", 17_000)):
        ends = {"": 1, "_lo": 0.7, "_hi": 1.4}
        burden |= {name + end: np.round(level * f * trend) for end, f in ends.items()}
    write("estimates.csv", *(table(190, "e_inc_100k", **each, **burden) for each in countries))
    (folder / "scenarios.csv").write_text(SCENARIOS)
    (folder / "kenya-scenarios.csv").write_text(blocks(NATIONAL_PLAN, "csv")[0])
    (folder / "my_model.py").write_text(MODEL)
    (folder / "sis.py").write_text(RECIPE)


def add_risk_groups(databook):
    """As the page on a national plan tells its reader to."""
    rows = re.findall(r"^\| (prisoners|slums) \|(.*)\|$", NATIONAL_PLAN.read_text("utf-8"), re.M)
    typed = {name: [cell.strip() or None for cell in cells.split("|")] for name, cells in rows}
    book = openpyxl.load_workbook(databook)
    for name, *cells in book["risk groups"].iter_rows(min_row=2):
        for cell, figure in zip(cells, typed.get(name.value, ()), strict=False):
            cell.value = figure
    book.save(databook)


def as_if_downloaded(folder, monkeypatch):
    """The same files, where `tbjax download` would have put WHO's."""
    monkeypatch.setenv("TBJAX_CACHE_DIR", str(folder / ".cache"))
    (cache := folder / ".cache" / "who").mkdir(parents=True, exist_ok=True)
    write_examples(cache, Kenya="KEN")
