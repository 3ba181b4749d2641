"""Forecasts: plots, tables and words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.decisions.end_tb import BASELINE_YEAR, MILESTONES
from tbjax.decisions.forecast import RATE, Forecast
from tbjax.decisions.scenario import BASELINE
from tbjax.inference.problem.observed import Observed
from tbjax.report.page import Block, Headline, Plot, Section, Table
from tbjax.report.plots import style
from tbjax.report.plots.fit import band
from tbjax.report.words import chance, output_name, percent, with_span

if TYPE_CHECKING:
    from tbjax.report.findings import Findings

_INDICATORS = {"incidence": "Incidence rate", "deaths": "Deaths"}


def _yearly(series: Observed) -> tuple[np.ndarray, np.ndarray]:
    """The totals of the years that a series of counts covers in full."""
    years = np.floor(series.times + series.period / 2)
    found = np.unique(years)
    periods = np.broadcast_to(series.period, years.shape)
    whole = np.array([abs(periods[years == year].sum() - 1) < 0.025 for year in found])
    totals = np.array([series.values[years == year].sum() for year in found])
    keep = whole & ~np.isnan(totals)
    return found[keep], totals[keep]


def _comparable(series: Observed, forecast: Forecast) -> bool:
    plain = series.period is not None and not series.cumulative
    is_whole = isinstance(series.reporting, str) or np.all(series.reporting == 1)
    return bool(plain and is_whole and series.what in forecast.outputs)


def later_data(found: "Findings") -> tuple[int, int]:
    """Of the yearly counts after the fit, how many its predictive band holds, and of how many."""
    forecast, posterior = found.forecast, found.posterior
    inside = total = 0
    for series in found.everything:
        if not forecast or not _comparable(series, forecast) or np.mean(series.period) < 0.9:
            continue
        # The noise of the fitted years, as ratios, carries over to the later ones.
        ratios = (posterior.predictive[series.name] / posterior.expected[series.name])[..., -1]
        years, counts = _yearly(series)
        expected = forecast.values(str(series.what))
        noise = np.random.default_rng(0).choice(ratios.ravel(), len(expected))
        ends = interval(expected * noise[:, None], found.level, 0)
        for year, count in zip(years, counts, strict=True):
            if found.data_end <= year <= forecast.years[-1]:
                at = int(year - forecast.years[0])
                inside, total = (
                    inside + (ends["lower"][at] <= count <= ends["upper"][at]),
                    total + 1,
                )
    return int(inside), total


def plot_forecast(
    forecast: Forecast,
    *,
    observed: Sequence[Observed] = (),
    fitted_until: float = np.inf,
    level: float = LEVEL,
) -> Figure:
    """Cases, incidence and deaths by year, with the data and the End TB milestones."""
    names = _shown(forecast)
    figure, axes = style.panels(len(names), height=2.5 if len(names) > 1 else 3.5, sharex=True)
    years = forecast.years
    for ax, name in zip(axes, names, strict=True):
        baseline = forecast.band(name, level=level)
        band(ax, years, baseline, 0.22, label=f"{level:.0%} interval")
        for index, scenario in enumerate(forecast.draws):
            label = "On the present course" if scenario == BASELINE else style.plain(scenario)
            median = forecast.band(name, scenario)["estimate"]
            ax.plot(
                years, median, label=label.lstrip("_"), zorder=3 - index / 100, **style.line(index)
            )
        for series in observed:
            if series.what == name and _comparable(series, forecast):
                at, counts = _yearly(series)
                for chosen, face, label in (
                    ((at >= years[0]) & (at < fitted_until), style.INK, "Observed"),
                    (at >= fitted_until, "white", "Observed later, not fitted"),
                ):
                    if chosen.any():
                        look = {"color": style.INK, "mfc": face, "ms": 4, "zorder": 4}
                        ax.plot(at[chosen], counts[chosen], "o", label=label, **look)  # type: ignore[arg-type]
        indicator = {RATE: "incidence", "deaths": "deaths"}.get(name)
        if indicator and BASELINE_YEAR in years:
            base = baseline["estimate"][BASELINE_YEAR - years[0]]
            due = [year for year in MILESTONES if year <= years[-1]]
            goals = [base * (1 - getattr(MILESTONES[year], indicator)) for year in due]
            ax.plot(due, goals, "v", color=style.INK, ms=6, label="End TB milestones")
        ax.set_title(style.plain(output_name(name, "a year")), loc="left", fontsize=11)
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * baseline["estimate"].max()) or 1)
    style.years(axes[-1].xaxis)
    axes[-1].set_xlabel("Year")
    style.legend(figure)
    return figure


def forecast_headline(forecast: Forecast, level: float) -> Headline | None:
    rows = [row for row in forecast.end_tb(level=level) if row["indicator"] == "incidence"]
    if not rows:
        return None
    row, fall = rows[-1], rows[-1]["fall"]
    rises = fall["estimate"] < 0
    if rises:
        fall = {"estimate": -fall["estimate"], "lower": -fall["upper"], "upper": -fall["lower"]}
    way, other = ("rise", "fall") if rises else ("fall", "rise")
    size, doubt = with_span(fall, percent), ""
    if fall["lower"] < 0:
        size = f"about {percent(fall['estimate'])}"
        doubt = (
            f"Its {level:.0%} interval runs from a {other} of {percent(-fall['lower'])} to a {way} "
            f"of {percent(fall['upper'])}. "
        )
    return Headline(
        f"On the present course, incidence {way}s by {size} from {BASELINE_YEAR} to {row['year']}.",
        f"{doubt}End TB asks for a fall of {row['target']:.0%}. The chance of reaching it is "
        f"{chance(row['probability'])}.",
    )


def _shown(forecast: Forecast) -> Sequence[str]:
    usual = [name for name in ("cases", RATE, "deaths") if name in forecast.outputs]
    return usual or forecast.outputs[:1]


def yearly_table(forecast: Forecast, level: float) -> Table:
    names = _shown(forecast)
    rows = [
        [str(year), *(with_span(interval(forecast.values(n)[:, i], level)) for n in names)]
        for i, year in enumerate(forecast.years)
        if year % 5 == 0 or year == forecast.years[-1]
    ]
    caption = f"On the present course: medians and {level:.0%} intervals."
    return Table(["Year", *map(output_name, names)], rows[-5:], caption, (1, 2, 3))


def end_tb_table(forecast: Forecast, level: float) -> Table:
    others = [forecast.end_tb(s.name, level=level) for s in forecast.scenarios]
    rows = [
        [
            f"{_INDICATORS[row['indicator']]}, {row['year']}",
            f"{row['target']:.0%}",
            with_span(row["fall"], percent),
            *(chance(each["probability"]) for each in (row, *under)),
        ]
        for row, *under in zip(forecast.end_tb(level=level), *others, strict=True)
    ]
    header = ["Milestone", "Fall asked", "Fall in the model", "Chance met"]
    header += [f"Chance with “{s.name}”" for s in forecast.scenarios]
    caption = f"End TB milestones, as falls from {BASELINE_YEAR}. A negative fall is a rise."
    return Table(header, rows, caption, range(1, len(header)))


def scenario_table(forecast: Forecast, level: float) -> Table:
    usual = [name for name in ("incidence", "deaths") if name in forecast.outputs]
    names = usual or forecast.outputs[:1]
    rows = [
        [
            s.name,
            s.describe(),
            *(with_span(interval(forecast.averted(n, s.name), level)) for n in names),
        ]
        for s in forecast.scenarios
    ]
    titles = [f"{ {'incidence': 'Cases', 'deaths': 'Deaths'}.get(n, n) } averted" for n in names]
    caption = f"What each scenario averts by the end of {forecast.years[-1]}, draw by draw."
    return Table(["Scenario", "Changes", *titles], rows, caption, (2, 3))


def forecast_section(
    forecast: Forecast, observed: Sequence[Observed], fitted_until: float, level: float
) -> Section:
    figure = plot_forecast(forecast, observed=observed, fitted_until=fitted_until, level=level)
    caption = (
        f"Medians, with the {level:.0%} interval of what the model expects on the present course. "
        "Counts as reported scatter more widely than that."
    )
    return Section("Forecast", [Plot(figure, caption), *forecast_tables(forecast, level)])


def forecast_tables(forecast: Forecast, level: float) -> list[Block]:
    blocks: list[Block] = [yearly_table(forecast, level)]
    if forecast.end_tb():
        blocks.append(end_tb_table(forecast, level))
    if forecast.scenarios:
        blocks.append(scenario_table(forecast, level))
    return blocks
