"""Zhao, Li and Yuan (2017), doi:10.3390/ijerph14101192: its method, printed beside computed.

The model is a reconstruction from the paper's prose; docs/zhao.md says what follows from that.

    python experiments/zhao.py
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpyro.distributions as dist
from _output import save, show

import tbjax as tb
from tbjax.analysis.intervals import interval
from tbjax.report.plots.fit import plot_fit
from tbjax.report.plots.identifiability import plot_profiles
from tbjax.report.plots.sensitivity import plot_tornado, plot_uncertainty

DATA = tb.china_data()
MORBIDITIES = ["lambda1", "lambda2", "lambda3"]
# The paper's 95% intervals. Its other distributions are not to hand: 1% either way is assumed.
INTERVALS = {"d": (0.00688, 0.00702), "d1": (0.0013, 0.0021), "d2": (0.0023, 0.0024)}
OTHERS = ["A", "m1", "m2", "d3", *MORBIDITIES, "phi", "p", "v", "gamma", "xi", "eta", "mu"]
VARIED: dict[str, Any] = {
    "over": dict.fromkeys(OTHERS)
    | {name: dist.Normal((a + b) / 2, (b - a) / 3.92) for name, (a, b) in INTERVALS.items()},
    "spread": 0.01,
}
ROWS: dict[str, dict[str, str]] = {}


def compare(what: str, printed: str, computed: str) -> None:
    print(f"  {what:42}{printed:28}{computed}")
    if computed != "computed":  # not a heading
        ROWS[what] = {"printed": printed, "computed": computed}


def r_squared(observed: np.ndarray, expected: np.ndarray) -> float:
    return float(1 - np.sum((observed - expected) ** 2) / (len(observed) * np.var(observed)))


def fit_population() -> None:
    people = DATA.population.loc[2005:2015]
    observed = tb.Observed("population", people.index + 0.5, people)
    best = tb.fit(tb.models.age_groups, observed, estimate=["m1", "m2"], objective="least-squares")
    print("1. Ageing, from the population of 2005-2015", best, sep="\n")
    print(*tb.profiles(best).values(), sep="\n")


def fit_cases(model: tb.Model) -> tb.Fit:
    counts = DATA.national_cases.loc[2005:2015]
    observed = tb.Observed("cases", counts.index, counts.cumsum(), period=1, cumulative=True)
    best = tb.fit(model, observed, estimate=MORBIDITIES, objective="least-squares")
    print("\n2. Morbidities, from the cumulative cases of 2005-2015", best, sep="\n")
    curves = tb.profiles(best)
    print(*curves.values(), sep="\n")
    save("zhao_profiles", plot_profiles(curves))
    return best


def check_fit(best: tb.Fit) -> None:
    print("\n3. The fit, its band, and R0")
    compare("", "printed", "computed")
    totals, expected = best.observed[0].values, best.expected["cases"]
    compare("R², cumulative cases", "0.9812", f"{r_squared(totals, expected):.4f}")
    yearly = (np.diff(values, prepend=0) for values in (totals, expected))
    compare("R², yearly cases", "", f"{r_squared(*yearly):.4f}")
    late = DATA.national_cases[2016] - tb.simulate(best.model, [2016, 2017])["cases"][0]
    compare("2016, observed less expected", "235", f"{late:,.0f}")
    limits = tb.profile(best, "r0")
    compare("R0, and its profile", "1.7858", f"{limits.estimate:.4f} ({limits.describe()})")


def spread(model: tb.Model) -> None:
    years = np.arange(2005, 2017)
    counts = DATA.national_cases.loc[years].to_numpy()
    cases = tb.uncertainty(model, "cases", times=years, samples=2000, **VARIED)
    band, figure = cases.interval(), plot_uncertainty(cases)
    figure.axes[0].plot(years, counts, "ko", ms=4)
    save("zhao_band", figure)
    inside = np.sum((band["lower"] <= counts) & (counts <= band["upper"]))
    compare("Years inside the band of 2,000 draws", "", f"{inside} of {len(years)}")

    r0 = tb.uncertainty(model, "r0", samples=3000, **VARIED)
    found = "{estimate:.4f} ({lower:.4f}, {upper:.4f})".format(**r0.interval())
    compare("R0, from 3,000 hypercube draws", "1.7858 (1.7752, 1.7963)", found)
    save("zhao_r0", plot_uncertainty(r0))
    save("zhao_prcc", plot_tornado(r0.prcc()))
    for name, row in r0.prcc().last().items():
        if row["p_value"] < 0.01 or name == "A":
            compare(f"PRCC of {name}", "0.9961" if name == "A" else "", f"{row['prcc']:.4f}")


def scenarios(start: int) -> list[tb.Scenario]:
    def scenario(name: str, morbidity: float, recovery: float) -> tb.Scenario:
        factors = {"lambda3": morbidity, "gamma": recovery, "xi": recovery}
        return tb.Scenario(name, start=start, factors=factors)

    return [
        *(scenario(f"λ3 -{fall}%", 1 - fall / 100, 1) for fall in (10, 30, 50)),
        *(scenario(f"recovery +{rise}%", 1, 1 + rise / 100) for rise in (5, 10, 15)),
        scenario("λ3 -15%, recovery +10%", 0.85, 1.1),
    ]


def end_tb(future: tb.Forecast, printed: Sequence[str], label: str = "") -> None:
    compare("Fall in incidence, 2015-2035; target 90%", "printed" * any(printed), "computed")
    for name, claim in zip(future.draws, printed, strict=True):
        rows = future.end_tb(name)
        row = next(x for x in rows if (x["indicator"], x["year"]) == ("incidence", 2035))
        fall = row["fall"]
        ends = ""
        if fall["lower"] < fall["upper"]:
            ends = f" ({fall['lower']:.0%} to {fall['upper']:.0%})"
        compare(label + name, claim, f"{fall['estimate']:.0%}{ends}")


def project(model: tb.Model) -> None:
    future = tb.forecast(model, scenarios=scenarios(2016))
    print("\n4. Incidence per 100,000, and the End TB scenarios from 2016")
    compare("", "WHO's estimate", "computed")
    rates = dict(zip(future.years, future.band("incidence_per_100k")["estimate"], strict=True))
    for year in (2005, 2010, 2015, 2020, 2024):
        compare(
            f"Incidence in {year}", f"{DATA.who_incidence_per_100k[year]:.0f}", f"{rates[year]:.1f}"
        )
    end_tb(future, ["", "", "", "missed", "", "", "met", "met"])


def by_age() -> None:
    posterior = tb.run_study("china-age").posterior
    checks = posterior.diagnostics
    print("\n5. The morbidities from cases by age, 2013-2024", posterior, sep="\n")
    print(posterior.fit.identifiability)
    save("zhao_by_age", plot_fit(posterior))
    print(
        f"R-hat {checks.max_rhat:.4f}; {checks.divergences} divergences; ESS {checks.min_ess:.0f}"
    )
    for year in (2013, 2019, 2025):
        found = {f"λ{i}": posterior.path(f"lambda{i}", [year]) for i in (1, 2, 3)}
        found |= {"λ3/λ2": found["λ3"] / found["λ2"], "R0": posterior.r0(at=year)}
        for name, draws in found.items():
            span = "{estimate:.3g} ({lower:.3g} to {upper:.3g})".format(**interval(draws))
            print(year, name, span)
    end_tb(tb.forecast(posterior, scenarios=scenarios(2026)), [""] * 8, "By age: ")


def main() -> None:
    # Least squares ends with m1 and two morbidities at zero, so later steps do not build on it.
    # They take the model's own values, which are posterior modes for the same data.
    model = tb.models.age_groups
    maths = tb.symbolic(model)
    show("zhao_r0", {"R0": maths.r0}, maths.latex("disease_free", "r0"))
    fit_population()
    check_fit(fit_cases(model))
    spread(model)
    project(model)
    by_age()
    save("zhao_comparison", ROWS)


if __name__ == "__main__":
    main()
