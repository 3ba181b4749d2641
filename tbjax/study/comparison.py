"""A programme's own scenarios, costed from a stored result."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tbjax.core.labels import without_labels
from tbjax.decisions.planning.choices import Choices
from tbjax.decisions.planning.outlook import Cut, Outlook, coverage_today
from tbjax.decisions.planning.scenarios import plan_of
from tbjax.decisions.planning.search import Plan
from tbjax.errors import InputError, TbjaxError
from tbjax.files.jsonable import without_none
from tbjax.files.safe_text import csv_bytes
from tbjax.notices import Notice
from tbjax.places.scenario_table import ScenarioFile, read_scenarios
from tbjax.places.scenario_template import write_template
from tbjax.report.comparison import words
from tbjax.report.comparison.findings import PRESENT, Costed, ScenarioComparison
from tbjax.report.comparison.page import comparison_page
from tbjax.report.plan.costing import CHANGED
from tbjax.report.words import amount, percent
from tbjax.runtime.progress import saying
from tbjax.study.control.plan import costing_files
from tbjax.study.control.setting import MOST_YEARS, Setting, choices_of, no_choices
from tbjax.study.control.solve import changed_table
from tbjax.study.cuts import cut_of, doubts_of_share
from tbjax.study.dates import this_year, usual_start
from tbjax.study.fitted import FittedModel
from tbjax.study.from_result import destination_for, require_own_folder, tied_to
from tbjax.study.saved_result import open_result
from tbjax.study.schema import ControlTable
from tbjax.study.storage.folder import COMPARE, Document, Output, warn_of_set_aside

_FEWEST_YEARS = 5  # unless the user gives them: the length of most national plans
_KEPT_FROM_STUDY = {"weights", "changes", "discount", "draws", "funded"}
_TABLES = ("comparison", "services", "targets", "funding", "futures", "ledger", "prices")
_AS_READ = "compare-scenarios.csv"
_FILES = ("compare.html", "compare.xlsx", _AS_READ, *(f"compare-{name}.csv" for name in _TABLES))


def _asked(
    fitted: FittedModel, options: Mapping[str, Any], values: Mapping[str, float]
) -> tuple[ControlTable, Choices]:
    """The study's prices and changes hold here as they do in its plan."""
    stored = (fitted.study.control or ControlTable()).model_dump(include=_KEPT_FROM_STUDY)
    table = changed_table(fitted, ControlTable(**stored), options, values)
    if (choices := choices_of(fitted, table)) is None:
        raise no_choices(fitted)
    return table, choices


def _with_years(table: ControlTable, fitted: FittedModel, file: ScenarioFile) -> ControlTable:
    """Unless the user gives them, the years are those of the file."""
    rows = [row for rows in file.scenarios.values() for row in rows]
    for row in rows:
        if row.year < fitted.data_end:
            raise InputError(
                f"In the scenarios, {row.address} is for {row.year}, but the fitted data run "
                f"through {fitted.data_end - 1:g}. A scenario begins after them, from today's "
                "coverage."
            )
    if table.start is not None:
        return table
    given = [row.year for row in rows] or [usual_start(fitted.data_end)]
    for row in rows:
        if row.year >= min(given) + MOST_YEARS:
            raise InputError(
                f"In the scenarios, {row.address} is for {row.year}, but those that begin in "
                f"{min(given)} can last only {MOST_YEARS} years."
            )
    end = max(max(given) + 1, min(given) + _FEWEST_YEARS)
    return table.model_copy(update={"start": min(given), "end": end})


def _of_the_years(file: ScenarioFile, years: np.ndarray) -> list[str]:
    found = []
    if years[0] < this_year():
        found.append(
            f"The scenarios begin in {years[0]}, so they count lives saved in years gone by. Give "
            "--years to begin later."
        )
    outside = {x.year for rows in file.scenarios.values() for x in rows if x.year not in years}
    if outside:
        found.append(
            f"The figures for {', '.join(map(str, sorted(outside)))} lie outside {years[0]} to "
            f"{years[-1]}, and only set the lines that pass through those years."
        )
    return found


def _of_reach(outlook: Outlook, name: str, plan: Plan) -> list[str]:
    """Where a scenario does nothing, or more than a plan would be allowed."""
    if (np.abs(plan.added - outlook.baseline) <= CHANGED).all():
        return [f"“{name}” changes no coverage, so it is the present course."]
    found: list[str] = []
    for each, today, row in zip(
        outlook.choices.interventions, outlook.today, plan.added, strict=True
    ):
        rise = np.diff(row.clip(min=0), prepend=0).max()
        if row.max() > max(each.most - today, 0) + CHANGED:
            beyond = f"reaches {percent(today + row.max())}, where {percent(each.most)} is"
        elif rise > each.growth + CHANGED:
            beyond = (
                f"grows by {100 * rise:.0f} points in a year, where {100 * each.growth:.0f} are"
            )
        else:
            continue
        found.append(Notice.caveat(f"In “{name}”, “{each.label}” {beyond} assumed to be the most."))
    return found


def _cuts(setting: Setting, stated: Sequence[float | str]) -> dict[str, Cut]:
    if stated and not setting.choices.is_whole_ledger:
        raise InputError("This model has no whole ledger to cut. Use `tbjax forecast --cut`.")
    if stated and setting.cut:
        raise InputError("The present course has a cut already, so no scenario can be another.")
    cuts, given = {}, dict[str, float | str]()
    for each in stated:
        cut = cut_of(setting.fitted, each, setting.parameters)[0]
        assert cut is not None
        money = f"{setting.choices.currency} {amount(cut.amount)} a year"
        size = money if cut.amount else percent(cut.share)
        name = f"Without {each} ({size})" if isinstance(each, str) else f"Cut of {size}"
        if name in cuts:
            raise InputError(
                f"The cuts {given[name]} and {each} would both be the scenario {name!r}. Give one "
                "of them, or cuts that lie further apart."
            )
        cuts[name], given[name] = cut, each
    return cuts


def _compared(
    setting: Setting, file: ScenarioFile, stated: Sequence[float | str], say: Callable[[str], None]
) -> ScenarioComparison:
    cuts = _cuts(setting, stated)
    for name in file.scenarios.keys() & {PRESENT, *cuts}:
        raise InputError(f"The comparison has its own {name!r}. Give that scenario another name.")
    say("Forecasting the present course")
    outlook = setting.outlook(will_search=False)
    cautions = [*file.warnings, *_of_the_years(file, setting.years)]
    cautions += [text for each in stated for text in doubts_of_share(setting.fitted, each)]
    say("Running the scenarios")
    plans = {}
    for name, rows in file.scenarios.items():
        try:
            plans[name] = plan_of(outlook, rows)
        except TbjaxError as error:
            raise type(error)(f"In the scenario {name!r}: {error}") from None
        cautions += _of_reach(outlook, name, plans[name])
    for name, cut in cuts.items():
        added = outlook.after_cut(cut)
        plans[name] = Plan(added, outlook.projection.run(added))

    def costed(plan: Plan) -> Costed:
        effects = outlook.effects_of(plan.outcomes)
        return Costed(plan, effects, outlook.confirms(plan.added, effects))

    scenarios = {name: costed(plan) for name, plan in plans.items()}
    return ScenarioComparison(scenarios=scenarios, **setting.costing(outlook, cautions))


def _as_read(file: ScenarioFile) -> pd.DataFrame:
    """The scenarios in a form that reads back the same."""
    rows = [
        (name, x.intervention, x.year, "" if x.coverage is None else f"{x.coverage:.8%}", x.people)
        for name, own in file.scenarios.items()
        for x in own
    ]
    return pd.DataFrame(rows, columns=["scenario", "intervention", "year", "coverage", "people"])


def compare_result(
    folder: str | Path,
    source: Any,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    *,
    cuts: Sequence[float | str] = (),
    say: Callable[[str], None],
    encoding: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    trust: bool = False,
) -> tuple[ScenarioComparison, Document]:
    """`options` are as in a study's `[control]` table, and `values` are costs or parameters."""
    destination = destination_for(out, COMPARE, _FILES, overwrite=overwrite)
    saved = open_result(folder, trust=trust)
    require_own_folder(destination, saved)
    fitted = saved.fitted_model(say)
    table, choices = _asked(fitted, options, values)
    file = ScenarioFile({}, ())
    if source is not None:
        labels = {each.name: each.label for each in choices.interventions}
        file = read_scenarios(source, labels, encoding=encoding)
    elif encoding is not None:
        raise InputError("There is no file of scenarios for --encoding to apply to.")
    setting = Setting.of(fitted, _with_years(table, fitted, file), choices)
    found = _compared(setting, file, cuts, say)
    document = tied_to(saved, refitted=bool(saved.outdated)) | found.to_dict()
    if destination:
        said = [*found.warnings, *words.limits(found)]
        files = costing_files("compare", found, words.headlines(found), said, found.tables())
        files |= {"compare.html": comparison_page(found).encode()}
        files |= {_AS_READ: csv_bytes(_as_read(file))} if file.scenarios else {}
        document = destination.write(Output(COMPARE, document, files))
    return found, document


def scenario_template(
    result: str | Path,
    path: str | Path,
    *,
    years: str | Sequence[int] | None = None,
    values: Mapping[str, float] | None = None,
    overwrite: bool = False,
    trust: bool = False,
    progress: bool = False,
) -> None:
    """Write a workbook of scenarios to fill in, with the interventions of the `result` folder and
    today's coverage of each."""
    fitted = open_result(result, trust=trust).fitted_model(saying(progress))
    table, choices = _asked(fitted, without_none(years=years), values or {})
    setting = Setting.of(fitted, _with_years(table, fitted, ScenarioFile({}, ())), choices)
    today = coverage_today(fitted.model, choices, setting.years[0])
    rows = [
        (x.name, x.label, x.who, now) for x, now in zip(choices.interventions, today, strict=True)
    ]
    write_template(Path(path).expanduser(), rows, setting.years.tolist(), overwrite=overwrite)


def compare(
    result: str | Path,
    scenarios: Any = None,
    *,
    out: str | Path | None = None,
    years: str | Sequence[int] | None = None,
    cuts: Sequence[float | str] = (),
    funded: float | Sequence[float] | None = None,
    values: Mapping[str, float] | None = None,
    discount: float | None = None,
    draws: int | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
    trust: bool = False,
    progress: bool = False,
) -> ScenarioComparison:
    """What each of some `scenarios` costs and buys, from the `result` folder of `fit_country`.

    `scenarios` is a workbook, a CSV file or a pandas table with the columns `scenario`,
    `intervention`, `year`, and `coverage` in percent or `people`. The other arguments are the flags
    of `tbjax compare`, with `values` for `--set`, and `years` as `(2027, 2031)`.
    """
    without_labels(funded, "`funded`")
    options = without_none(years=years, funded=funded, discount=discount, draws=draws)
    found, document = compare_result(
        result,
        scenarios,
        options,
        values or {},
        cuts=[cuts] if isinstance(cuts, str | int | float) else cuts,
        say=saying(progress),
        encoding=encoding,
        out=out,
        overwrite=overwrite,
        trust=trust,
    )
    warn_of_set_aside(document, out)
    return found
