"""`tbjax regions` on real panels, with one setting for all.

    python benchmarks/regions.py JOB DATA PANELS OUT

DATA holds the publishers' files and regions/china-provinces-monthly.csv, and PANELS the tables of
Brazil's states and Pernambuco's municipalities. The national fits are kept in OUT. JOB is one of:

    forecasts   cases one to three years ahead, beside four simple rules
    brazil      its states in 2017, for the published estimates to stand beside
    speed       two fits and a plan, from an empty compile cache
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _measure import timed

import tbjax as tb

AHEAD, TREND_YEARS, DISCOUNT = 3, 5, 0.6
STATES, MUNICIPALITIES = "brazil_states_2009-2018.csv", "pernambuco_municipalities_2001-2019.csv"


class Panel(NamedTuple):
    country: str
    file: Path
    by: str
    origins: tuple[int, ...]


def national(country: str, last: int | None, data: Path, out: Path) -> Path:
    folder = out / (f"{country}-{last}" if last else country)
    if not folder.exists():
        years: dict[str, Any] = {"fit_years": f":{last}"} if last else {}
        tb.fit_country(country, data=data, out=folder, method="laplace", **years)
    return folder


def by_rules(cases: pd.DataFrame, people: pd.DataFrame, origin: int) -> dict[str, np.ndarray]:
    """Each rule's forecasts by place and year. They are told the later populations."""
    past, later = cases.loc[:, :origin], people.loc[:, origin + 1 : origin + AHEAD].to_numpy()
    rates, recent = past / people.loc[:, :origin], past.columns[-TREND_YEARS:]
    common = past.sum() / people.loc[:, :origin].sum()
    slope = np.polyfit(recent, np.log(common[recent]), 1)[0]
    trend = np.exp(slope * np.arange(1, AHEAD + 1))

    weights = DISCOUNT ** (origin - past.columns.to_numpy())
    seen, expected = past @ weights, (people.loc[:, :origin] * common) @ weights
    # The variance of the true ratios, by gamma-Poisson moments.
    spread = np.average((seen / expected - 1) ** 2, weights=expected) - 1 / expected.mean()
    shrunk = (seen + 1 / spread) / (expected + 1 / spread)
    own = past[recent].sum(axis=1) / people[recent].sum(axis=1)
    return {
        "last value": np.repeat(past[[origin]].to_numpy(), AHEAD, axis=1),
        "own 5-year rate": own.to_numpy()[:, None] * later,
        "last rate by trend": rates[[origin]].to_numpy() * later * trend,
        "shrunk ratio by trend": shrunk.to_numpy()[:, None] * common[origin] * later * trend,
    }


def scores(panel: Panel, origin: int, data: Path, out: Path) -> dict[str, float]:
    table = pd.read_csv(panel.file, dtype={panel.by: str}).groupby([panel.by, "year"])
    cases, people = table.cases.sum().unstack(), table.population.mean().unstack()
    within = national(panel.country, origin, data, out)
    found = tb.fit_regions(panel.file, within, by=panel.by, fit_years=f":{origin}").to_pandas()
    found = found[(found.output == "cases") & found.year.between(origin + 1, origin + AHEAD)]
    ours = found.set_index(["place", "year"]).unstack().loc[cases.index]
    counts = cases.loc[:, origin + 1 : origin + AHEAD].to_numpy()
    forecasts = {"tbjax": ours.estimate.to_numpy(), **by_rules(cases, people, origin)}
    is_held = (ours.predictive_lower <= counts) & (counts <= ours.predictive_upper)
    errors = {k: np.abs(np.log((counts + 0.5) / (x + 0.5))).mean() for k, x in forecasts.items()}
    return errors | {"held": is_held.to_numpy().mean()}


def forecasts(data: Path, panels: Path, out: Path) -> None:
    china = data / "regions" / "china-provinces-monthly.csv"
    for name, panel in {
        "Pernambuco": Panel(
            "BRA", panels / MUNICIPALITIES, "code", (2007, 2010, 2012, 2013, 2015, 2016)
        ),
        "Brazil": Panel("BRA", panels / STATES, "state", (2013, 2014, 2015)),
        "China": Panel("CHN", china, "province", (2010, 2012, 2013, 2015, 2016)),
    }.items():
        table = pd.DataFrame({year: scores(panel, year, data, out) for year in panel.origins})
        print(name, table.assign(all=table.mean(axis=1)).round(3), sep="\n", flush=True)


def brazil(data: Path, panels: Path, out: Path) -> None:
    within = national("BRA", None, data, out)
    found = tb.fit_regions(panels / STATES, within, by="state", fit_years=":2017")
    places = found.tables()["places"].set_index("place")
    print(places.filter(regex="^(incidence_per_100k|share_missed)").round(3).to_string())
    ill, missed = (found.country(name)[:, found.column] for name in ("incidence", "missed"))
    for name, draws in (("rate", 1e5 * ill / places.population.sum()), ("missed", missed / ill)):
        print("Brazil's", name, np.quantile(draws, [0.5, 0.025, 0.975]).round(3))


def speed(data: Path, panels: Path, out: Path) -> None:
    within, states = ("--within", national("BRA", None, data, out)), out / "states"
    for name, arguments in {
        "27 states": ("regions", panels / STATES, *within, "--by", "state", "--out", states),
        "185 municipalities": (
            "regions",
            panels / MUNICIPALITIES,
            *within,
            "--by",
            "name",
            "--out",
            out / "municipalities",
        ),
        "a plan across the 27": ("control", states, "--yearly-budget", 2e7, "--out", states),
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            run = timed(*arguments, "--overwrite", cache=Path(cache))
        print(f"{name}: {run.seconds:.0f} s, {run.megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    {"forecasts": forecasts, "brazil": brazil, "speed": speed}[sys.argv[1]](
        *map(Path, sys.argv[2:])
    )
