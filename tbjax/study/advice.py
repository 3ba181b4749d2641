"""A plan or a schedule, from a stored result or for a model alone."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tbjax.core.labels import without_labels
from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.files.jsonable import without_none
from tbjax.report.plan.findings import PlanResult
from tbjax.runtime.progress import saying
from tbjax.study import dates
from tbjax.study.control.setting import choices_of, no_choices
from tbjax.study.control.solve import (
    CONTROL_FILES,
    NO_SOLVER,
    Advice,
    advise,
    advise_on_model,
    changed_table,
)
from tbjax.study.from_result import destination_for, require_own_folder, store, tied_to
from tbjax.study.regions.plan import Floors, plan_places
from tbjax.study.saved_result import open_result
from tbjax.study.schema import ControlTable
from tbjax.study.storage.folder import (
    CONTROL,
    REGIONS,
    Document,
    Output,
    manifest_in,
    warn_of_set_aside,
)


def control_result(
    folder: str | Path,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    *,
    say: Callable[[str], None],
    solver: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    trust: bool = False,
    plans_only: bool = False,
    floor: Floors = None,
) -> tuple[Advice, Document]:
    """`options` change the study's `[control]` table, and `values` are costs or parameters."""
    destination = destination_for(out, CONTROL, CONTROL_FILES, overwrite=overwrite)
    if manifest_in(Path(folder).expanduser(), REGIONS):
        if solver is not None:
            raise InputError(NO_SOLVER)
        advice, document = plan_places(
            folder, options, values, floor, say=say, trust=trust, destination=destination
        )
        if destination:
            document = destination.write(Output(CONTROL, document, advice.files()))
        return advice, document
    if floor is not None:
        raise InputError("A floor is for each place, so it needs a folder of `tbjax regions`.")
    saved = open_result(folder, trust=trust)
    require_own_folder(destination, saved)
    fitted, table = saved.fitted_model(say), saved.study.control or ControlTable()
    # The year that was stored repeats the study's own question. A new one is asked today.
    start = table.start
    if start is not None and start == saved.stored.usual_start:
        if options or values:
            table = table.model_copy(update={"start": None})
        elif start <= dates.this_year():
            past = f"This repeats the stored study, from {start:g}. Give --start for a later year."
            fitted = dataclasses.replace(fitted, warnings=(past, *fitted.warnings))
    table = changed_table(fitted, table, options, values)
    if plans_only and choices_of(fitted, table) is None:
        raise no_choices(fitted)
    advice = advise(fitted, table, say, solver)
    document = tied_to(saved, refitted=bool(saved.outdated)) | advice.to_dict()
    if destination:
        document = store(
            destination, CONTROL, document, advice.files(), saved, control=advice.table
        )
    return advice, document


def control_model(
    model: Model,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    *,
    solver: str | None,
    out: Path | None,
    overwrite: bool,
) -> tuple[Advice, Document]:
    destination = destination_for(out, CONTROL, CONTROL_FILES, overwrite=overwrite)
    advice = advise_on_model(model, options, values, solver)
    document = tied_to(None) | advice.to_dict()
    if destination:
        document = destination.write(Output(CONTROL, document, advice.files()))
    return advice, document


def plan(
    result: str | Path,
    *,
    out: str | Path | None = None,
    yearly_budget: float | Sequence[float] | None = None,
    total_budget: float | None = None,
    budgets: Sequence[float] | None = None,
    floor: Floors = None,
    reallocate: bool = False,
    least: Mapping[str, float] | None = None,
    allow_falls: bool = False,
    cut: float | str | None = None,
    funded: float | Sequence[float] | None = None,
    years: str | Sequence[int] | None = None,
    start: int | None = None,
    end: int | None = None,
    goal: int | None = None,
    fall: float | None = None,
    indicators: Sequence[str] | None = None,
    probability: float | None = None,
    vaccine_from: int | None = None,
    controls: Mapping[str, tuple[float, float]] | None = None,
    max_growth: Mapping[str, float] | None = None,
    values: Mapping[str, float] | None = None,
    discount: float | None = None,
    draws: int | None = None,
    method: str | None = None,
    overwrite: bool = False,
    trust: bool = False,
    progress: bool = False,
) -> PlanResult:
    """What to fund in a place, from the `result` folder of `fit_country` or `fit_regions`.

    The arguments are the flags of `tbjax control`, with `values` for `--set`. A budget is the
    change from today's spending, and with `reallocate` it may be zero or negative. With no budget,
    goal or `reallocate`, the plan funds all that is worth its cost.
    """
    # The plan's first year is not known yet, and a study's table would drop any labels.
    without_labels(yearly_budget, "`yearly_budget`")
    without_labels(funded, "`funded`")
    options = without_none(
        yearly_budget=yearly_budget,
        total_budget=total_budget,
        budgets=budgets,
        reallocate=reallocate or None,
        least=least,
        allow_falls=allow_falls or None,
        cut=cut,
        funded=funded,
        years=years,
        start=start,
        end=end,
        goal=goal,
        fall=fall,
        indicators=indicators,
        probability=probability,
        vaccine_from=vaccine_from,
        controls=controls,
        max_growth=max_growth,
        discount=discount,
        draws=draws,
        method=method,
    )
    storing: dict[str, Any] = {"out": out, "overwrite": overwrite, "trust": trust}
    advice, document = control_result(
        result, options, values or {}, say=saying(progress), plans_only=True, floor=floor, **storing
    )
    warn_of_set_aside(document, out)
    assert isinstance(advice.found, PlanResult)
    return advice.found
