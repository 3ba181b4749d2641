"""The model's part of a report: its diagram, and every value with its source."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbjax.core.drift import walks_of
from tbjax.core.events import Date, Event
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.core.schedules import PATH
from tbjax.inference.fit import Fit
from tbjax.inference.priors.text import describe_prior
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.unknowns import Role
from tbjax.report.page import Block, Bullets, Plot, Section, Table
from tbjax.report.plots.flow_diagram import diagram_caption, plot_flows
from tbjax.report.words import in_a_list

_NOISES = {"Normal": "normal", "LogNormal": "lognormal", "NegativeBinomial": "negative binomial"}


def _value(value: Any) -> str:
    if callable(value):
        return "varies in time"
    numbers = [f"{x:,.0f}" if abs(x) >= 1e4 else f"{x:.5g}" for x in np.ravel(value)]
    return "; ".join(numbers) if len(numbers) <= 4 else f"{len(numbers)} values"


def description_of(fit: Fit, name: str) -> str:
    """What an unknown or a parameter stands for."""
    link, base = fit.setup.calibration.link, base_name(name)
    if base in fit.model.parameters:
        return fit.model.parameters[base].description
    if base in fit.model.compartments:
        return "people at the start"
    if link and base in link.meanings:
        return link.meanings[base]
    series, _, kind = name.rpartition("_")
    if kind == Role.REPORTING:
        return f"the observed {series} as a multiple of the model's"
    if kind == Role.ERROR:
        return f"the error that persists in the observed {series}, in standard deviations"
    return f"scatter of the observed {series}"


def _event_row(name: str, event: Event) -> list[str]:
    def date(given: Date) -> str:
        return given if isinstance(given, str) else f"{given:.10g}"

    if callable(event.given):
        size = "set by a function"
    else:
        size = event.given if isinstance(event.given, str) else _value(event.given)
    when = ", ".join(map(date, event.dates))
    if event.when is not None:
        when = f"{'the first' if event.once else 'each'} time that its condition becomes true"
    if event.every is not None:
        when += f", then every {event.every:g}"
    if event.until is not None:
        when += f" until {date(event.until)}"
    moves = f"number: {size}" if event.share is None else f"share: {size}"
    return [name, event.source or "outside", event.target or "outside", moves, when]


def model_section(model: Model) -> Section:
    words = [
        f"{model.description}." if model.description else "",
        model.source and f"From {model.source}.",
    ]
    blocks: list[Block] = [" ".join(words).strip(), Plot(plot_flows(model), diagram_caption(model))]
    if model.events:
        rows = [_event_row(name, event) for name, event in model.events.items()]
        header = ["Event", "From", "To", "Moves", "When"]
        blocks.append(Table(header, rows, "People who move all at once."))
    return Section("The model", [*blocks, *([Bullets(model.notes)] if model.notes else [])])


def _noises(fit: Fit, names: Mapping[str, str]) -> str:
    if fit.objective == Objective.LEAST_SQUARES:
        return "Least squares takes every error to be normal and of one size."
    by_kind: dict[str, list[str]] = {}
    for series in fit.observed:
        kind = type(series.noise).__name__
        by_kind.setdefault(_NOISES.get(kind, kind), []).append(names.get(series.name, series.name))
    return " ".join(f"They are {kind} for {in_a_list(each)}." for kind, each in by_kind.items())


def assumptions_section(fit: Fit, names: Mapping[str, str]) -> Section:
    model, declared = fit.model, fit.setup.model.parameters
    priors = {item.name: item.prior for item in fit.setup.unknowns.items}
    sources: dict[str, int] = {}

    def cited(source: str, assumed: bool) -> str:
        marks = ["assumed"] if assumed else []
        if source:
            marks.append(f"[{sources.setdefault(source, len(sources) + 1)}]")
        return " ".join(marks) or "no source given"

    knots = {walk.knots for walk in walks_of(model)}
    rows = []
    for name, parameter in declared.items():
        if name in knots or name.removesuffix(PATH) in declared.keys() - {name}:
            continue  # the knots of a schedule that has its own row
        if fit.setup.calibration.link and name not in priors:
            parameter = model.parameters[name]
        value = (
            f"estimated; prior {describe_prior(priors[name])}"
            if name in priors
            else _value(parameter.value)
        )
        unit = "" if callable(parameter.value) else parameter.unit
        source = cited(parameter.source, parameter.assumed)
        rows.append([name, parameter.description, f"{value} {unit}".strip(), source])
    rows += [
        [name, description_of(fit, name), f"estimated; prior {describe_prior(prior)}", "assumed"]
        for name, prior in priors.items()
        if name not in declared
    ]
    origin = model.initial_source or "as given with the model"
    return Section(
        "Assumptions",
        [
            Table(["Parameter", "Meaning", "Value", "Source"], rows),
            Bullets([f"[{number}] {source}" for source, number in sources.items()]),
            Table(
                ["Compartment", "People"],
                [[name, _value(level)] for name, level in model.initial.items()],
                f"The state in {model.date():g}. Source: {origin}.",
                (1,),
            ),
            f"Errors are independent from one observation to the next. {_noises(fit, names)}",
        ],
    )
