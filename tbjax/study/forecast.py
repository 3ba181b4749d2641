"""A new forecast from a stored result."""

import contextlib
from pathlib import Path
from typing import Any

from tbjax.core.solver_choice import solver_name
from tbjax.decisions.forecast import Forecast
from tbjax.files.jsonable import to_json
from tbjax.files.safe_text import write_csv
from tbjax.report.page import Headline, opening_section, render
from tbjax.report.published import departures, published_document
from tbjax.report.sections.forecast import forecast_headline, forecast_section, scenario_headlines
from tbjax.report.sections.published import departure_headline, departure_warnings
from tbjax.report.yearly_counts import first_time
from tbjax.study.result_folder import staged
from tbjax.study.saved_result import open_result
from tbjax.study.scenarios import project
from tbjax.study.schema import ForecastTable, validated


def forecast_folder(
    folder: Path,
    *,
    end: int | None,
    scenario: dict[str, Any] | None,
    out: Path | None,
    overwrite: bool,
    solver: str | None = None,
) -> tuple[Forecast, list[Headline], dict[str, Any]]:
    """The forecast, its headlines and its JSON document. `scenario` joins the study's own."""
    stage = (
        staged(out, overwrite=overwrite, beside_result=True) if out else contextlib.nullcontext()
    )
    with stage as files:
        saved = open_result(folder)
        settings, level = saved.study.forecast.model_dump(), saved.study.level
        added = [{"name": "scenario", "start": saved.case.end} | scenario] if scenario else []
        settings |= {
            "end": settings["end"] if end is None else end,
            "scenarios": [*settings["scenarios"], *added],
        }
        model = saved.model.replace(solver=solver)
        found = project(saved.case, model, saved.draws, validated(ForecastTable, settings))
        published = saved.case.published
        departing = departures(published, found)
        cautions = [*saved.faults, *found.warnings, *departure_warnings(departing)]
        cautions = list(dict.fromkeys([*cautions, *saved.warnings]))
        document = {
            "format_version": saved.study.format_version,
            "level": level,
            "solver": solver_name(model.solver),
            **found.to_dict(level=level),
            "published": published_document(published, found),
            "warnings": cautions,
        }
        baseline = [forecast_headline(found, level), departure_headline(departing)]
        headlines = [*scenario_headlines(found, level), *filter(None, baseline)]
        if files:
            fitted = first_time(saved.case.observed), saved.case.end
            sections = [
                opening_section(headlines, cautions),
                forecast_section(found, saved.case.everything, published, fitted, level),
            ]
            page = render(
                saved.results["title"], f"A forecast by the {saved.model.name} model.", sections
            )
            (files / "forecast.html").write_text(page, encoding="utf-8")
            (files / "forecast.json").write_text(to_json(document), encoding="utf-8")
            write_csv(found.to_pandas(level=level).reset_index(), files / "scenarios.csv")
    return found, headlines, document
