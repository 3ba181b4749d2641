"""`tbjax control`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tbjax.cli.jax_settings import start_jax
from tbjax.cli.options.model import (
    PresetName,
    SolverName,
    is_result_folder,
    open_model,
    parse_settings,
)
from tbjax.cli.options.plan import (
    CUT_FORMS,
    Discount,
    Funded,
    Years,
    amounts,
    listed,
    share_or_name,
)
from tbjax.cli.options.result import Overwrite, Trust
from tbjax.cli.options.study import flag
from tbjax.cli.output import (
    IN_JSON,
    Json,
    print_json,
    print_main_warnings,
    print_set_aside,
    print_warnings,
)
from tbjax.errors import ComputationError, InputError, unknown_name
from tbjax.files.jsonable import without_none
from tbjax.runtime.progress import say

if TYPE_CHECKING:
    from tbjax.study.control.solve import Advice

_METHODS = ("direct", "sweep", "both")

ControlSource = Annotated[
    str,
    typer.Argument(metavar="MODEL|DIR", help="A built-in name, file.py:name or a result folder."),
]
WeightsOrParameters = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a cost, a weight or a parameter."),
]
Method: Any = flag(str, "direct|sweep|both", "By default both, where the sweep applies.")
Start: Any = flag(float, "T", "When control begins; for a result, by default next year.")
End: Any = flag(float, "T", "When control ends.")
Control: Any = flag(list[str], "NAME=LOW:HIGH", "The parameters to control, and their bounds.")
Cost: Any = flag(list[str], "TERM=WEIGHT", "A term of the running cost: I=1000, 'gamma^2=50'.")
Spending: Any = flag(list[str], "TERM=WEIGHT", "A term of the money spent, which budgets limit.")
Yearly: Any = flag(str, "AMOUNT[,...]", "The most to spend in a year; or an amount for each.")
Reallocate = Annotated[
    bool,
    typer.Option(
        "--reallocate", help="Let a plan move today's money. Its budget may be zero or negative."
    ),
]
Floor: Any = flag(
    list[str],
    "[PLACE=]SHARE|AMOUNT",
    "The least for each place: a share of its part by population, or an amount a year.",
)
Least: Any = flag(list[str], "NAME=SHARE", "In a plan, the least coverage of a service.")
AllowFalls = Annotated[
    bool, typer.Option("--allow-falls", help="Let coverage that a plan adds fall again within it.")
]
Cut: Any = flag(str, "AMOUNT|SHARE|FUNDER", f"With or without the plan, lose {CUT_FORMS}")
Total: Any = flag(float, "AMOUNT", "The most to spend in all.")
Budgets: Any = flag(str, "A,B,...", "Budgets for the curve of impact against budget.")
Caps: Any = flag(
    list[str], "NAME=MOST[@FIRST:LAST]", "Keep a level or a rate this low at all times."
)
Growth: Any = flag(list[str], "NAME=RISE", "The most that a control may rise in a year.")
Every: Any = flag(float, "T", "Hold controls level this long; 0 lets them change freely.")
DrawsToOptimiseOn: Any = flag(
    int, "N", "Optimise over this many posterior draws; 0 for the best fit."
)
Tail: Any = flag(float, "SHARE", "Minimise the cost of this worst share of the draws.")
Goal: Any = flag(int, "YEAR", "Also seek the cheapest way to this End TB milestone.")
Fall: Any = flag(float, "SHARE", "In a plan, the goal's fall from 2015, in place of End TB's.")
VaccineFrom: Any = flag(int, "YEAR", "Let a plan use a vaccine, not yet licensed, from this year.")
Indicator: Any = flag(list[str], "incidence|deaths", "The goal's indicators; by default both.")
Probability: Any = flag(float, "P", "The chance of meeting the goal and caps; by default 0.8.")
Out: Any = flag(Path, "DIR", "Write a page, JSON and tables to this folder.")


def control(
    source: ControlSource,
    method: Method = None,
    preset: PresetName = None,
    settings: WeightsOrParameters = None,
    years: Years = None,
    start: Start = None,
    end: End = None,
    control: Control = None,
    cost: Cost = None,
    spending: Spending = None,
    discount: Discount = None,
    yearly_budget: Yearly = None,
    total_budget: Total = None,
    budgets: Budgets = None,
    floor: Floor = None,
    reallocate: Reallocate = False,
    cut: Cut = None,
    funded: Funded = None,
    least: Least = None,
    allow_falls: AllowFalls = False,
    cap: Caps = None,
    max_growth: Growth = None,
    change_every: Every = None,
    draws: DrawsToOptimiseOn = None,
    tail: Tail = None,
    goal: Goal = None,
    fall: Fall = None,
    indicator: Indicator = None,
    probability: Probability = None,
    vaccine_from: VaccineFrom = None,
    solver: SolverName = None,
    out: Out = None,
    overwrite: Overwrite = False,
    trust: Trust = False,
    as_json: Json = False,
) -> None:
    """Plan what to fund in a place, or find any model's schedule of least cost.

    A result of `tbjax country` gives a plan in money and people, and its budgets are changes
    from today's spending. A folder of `tbjax regions` shares the budget among its places.

    A result folder gives its fitted state, its draws and its study's [control] table, which the
    flags change. There, a parameter given by --set changes when control begins.
    """
    if method not in (None, *_METHODS):
        raise unknown_name("method", method, _METHODS)
    flags = without_none(
        method=method,
        years=years,
        start=start,
        end=end,
        discount=discount,
        draws=draws,
        tail=tail,
        yearly_budget=amounts(yearly_budget, "--yearly-budget"),
        total_budget=total_budget,
        budgets=listed(budgets, "--budgets"),
        reallocate=reallocate or None,
        allow_falls=allow_falls or None,
        cut=cut and share_or_name(cut),
        funded=amounts(funded, "--funded"),
        change_every=change_every,
        goal=goal,
        fall=fall,
        vaccine_from=vaccine_from,
        probability=probability,
        controls=_bounds(control),
        indicators=indicator,
        caps=_caps(cap),
    )
    for key, name, terms in (
        ("running_cost", "--cost", cost),
        ("spending", "--spending", spending),
        ("max_growth", "--max-growth", max_growth),
        ("least", "--least", least),
    ):
        if terms:
            flags[key] = parse_settings(terms, name)
    values = parse_settings(settings)

    start_jax()
    from tbjax.study.advice import control_model, control_result

    running: dict[str, Any] = {"solver": solver, "out": out, "overwrite": overwrite}
    if not is_result_folder(source):
        if floor:
            raise InputError("--floor needs a folder of `tbjax regions`.")
        advice, document = control_model(open_model(source, preset, None), flags, values, **running)
    elif preset is not None:
        raise InputError("A result has its own fitted values, so it takes no --preset.")
    else:
        advice, document = control_result(
            source, flags, values, say=say, trust=trust, floor=_floors(floor), **running
        )
    print_set_aside(document, out)
    _show(advice, document, out, as_json)


def _show(advice: "Advice", document: dict[str, Any], out: Path | None, as_json: bool) -> None:
    from tbjax.cli.show_control import show_advice

    if as_json:
        print_warnings(advice.warnings)
        print_json(document)
    else:
        page = out and out / "control.html"
        show_advice(advice, page)
        print_main_warnings(advice.warnings, all_in=page or IN_JSON)
    if advice.failure:
        raise ComputationError(advice.failure)


def _floors(entries: list[str] | None) -> dict[str, float] | None:
    """One without a name is for every place."""
    from tbjax.study.regions.plan import EVERY_PLACE

    named = [entry if "=" in entry else f"{EVERY_PLACE}={entry}" for entry in entries or ()]
    return parse_settings(named, "--floor") or None


def _caps(entries: list[str] | None) -> list[dict[str, Any]] | None:
    caps = []
    for entry in entries or ():
        name, _, limit = entry.rpartition("=")
        most, has_span, span = limit.partition("@")
        try:
            cap = {"name": name.strip(), "at_most": float(most)}
            if has_span:
                dates = zip(("start", "end"), span.split(":"), strict=True)
                cap |= {key: float(date) for key, date in dates if date}
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"Write --cap like I=5000 or I=5000@2026:2030, not {entry!r}.")
        caps.append(cap)
    return caps or None


def _bounds(entries: list[str] | None) -> dict[str, tuple[float, float]] | None:
    bounds = {}
    for entry in entries or ():
        name, _, ends = entry.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"Write --control like gamma=0.5:2, not {entry!r}.") from None
        bounds[name.strip()] = low, high
    return bounds or None
