"""A fitted model in two files: its values and figures as JSON, and its draws as arrays.

Only the equations come from elsewhere, so a change to a reader, a fallback or a recipe changes no
stored result.
"""

import contextlib
import dataclasses
import functools
import io
import json
import math
from collections.abc import Container, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.demography.follow import GIVEN_GROWTH, GIVEN_POPULATION
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model, with_initial_source, with_initial_values, with_parameters
from tbjax.core.signatures import takes_parameters
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.files.digest import digest
from tbjax.places.databook.book import no_entries
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.study.case import Case, case_of
from tbjax.study.fitted import Draws, FittedModel, Restored, revised
from tbjax.study.inputs.figures import Figures, Original, StudyInputs
from tbjax.study.inputs.reading import checked_inputs, study_model
from tbjax.study.model_file import ModelSource, split_reference
from tbjax.study.preparation.followed_population import followed
from tbjax.study.schema import Study, validated
from tbjax.study.storage.codec import UnstorableError, decode, encode
from tbjax.xla.quick_jit import nestable_jit

VALUES, DRAWS = "fitted-model.json", "fitted-model.npz"
_ROUNDOFF = 1e-8
_DATES, _YEARS_AHEAD, _PAST_DATES = 256, 30, 5  # of a fingerprint


@nestable_jit
def _total_rates(dynamics: Dynamics, dates: Any) -> dict[str, Any]:
    """Each flow's rates and each event's transfers on the `dates`, weighted and added up. What is
    zero in the state or the parameters is raised, so that no flow is idle."""
    system, initial = dynamics.system, list(dynamics.initial_state(dates[0]))
    some = sum(jnp.abs(level).mean() for level in initial) / 100
    y = system.state(level + (1 + i) * some for i, level in enumerate(initial))

    def on(date: Any) -> dict[str, Any]:
        p = dynamics.parameters(date)
        raised = Values({name: jnp.where(value == 0, 0.1, value) for name, value in p.items()})
        return system.rates_and_transfers(date, y, raised)

    rates = {name: rate.ravel() for name, rate in jax.vmap(on)(dates).items()}
    return {name: jnp.nansum(x * jnp.linspace(1, 2, x.size)) for name, x in rates.items()}


def _fingerprint(fitted: FittedModel) -> dict[str, float]:
    """Numbers that change with the equations. A model file may read data, or import code, that a
    result does not store."""
    model = fitted.model
    dates = np.linspace(model.start, fitted.data_end + _YEARS_AHEAD, _DATES)
    found = {name: float(rate) for name, rate in _total_rates(model.dynamics(), dates).items()}
    for name, event in model.events.items():
        timing: Any = (*event.dates, event.every, event.until)
        found[f"the dates of {name}"] = math.fsum(x for x in timing if isinstance(x, Real))
    if model.system.triggers:
        dynamics = InitialValueProblem.prepare(model, dates).dynamics
        if dynamics.switches:
            gaps = dynamics.gaps(dates[0], dynamics.initial_state(dates[0])).gaps
            found["the conditions of events"] = float(np.sum(gaps))
    if history := model.history:
        p = model.values()
        longest = max((float(p[name]) for name in model.delays), default=0.0)
        for date in model.start - np.linspace(0, longest, _PAST_DATES):
            past = history(date, p) if takes_parameters(history) else history(date)
            found[f"the history at {date:g}"] = float(sum(map(np.sum, past.values())))
    return found


def _functions(model: Model) -> dict[str, Any]:
    """What a model holds that may be unstorable, by name."""
    values = {name: parameter.value for name, parameter in model.parameters.items()}
    priors = {f"prior of {name}": parameter.prior for name, parameter in model.parameters.items()}
    return values | priors | {"the solver": model.solver}


def _values(model: Model, origin: Model) -> Any:
    """All in which `model` may differ from its `origin`."""
    known, dynamics = _functions(origin), model.dynamics()
    parameters = {
        name: each if each.prior is known.get(f"prior of {name}") else _without_prior(each)
        for name, each in model.parameters.items()
    }
    values = {name: getattr(model, name) for name in ("start", "solver", "step", "initial_source")}
    values |= {"initial": dynamics.initial_values, "initial_is_whole": dynamics.initial is None}
    return encode(values | {"parameters": parameters}, known)


def _without_prior(parameter: Any) -> Any:
    return dataclasses.replace(parameter, prior=None)


def _with_values(origin: Model, values: Mapping[str, Any], *, but: Container[str] = ()) -> Model:
    parameters = {name: each for name, each in values["parameters"].items() if name not in but}
    model = with_parameters(origin, parameters)
    model = model.replace(**{name: values[name] for name in ("start", "solver", "step")})
    model = with_initial_values(model, values["initial"], only=values["initial_is_whole"])
    return with_initial_source(model, values["initial_source"])


def _model_entry(fitted: FittedModel, case: Case) -> dict[str, Any]:
    if not case.has_new_equations:
        with contextlib.suppress(UnstorableError):
            return {"values": _values(fitted.model, fitted.inputs.model), "from_recipe": False}
    return {"values": _values(fitted.model, case.model), "from_recipe": True}


def _without_paths(figures: Figures) -> Figures:
    """The subject may be a file's name too, and is in the study's title."""
    book = figures.databook and dataclasses.replace(figures.databook, files=())
    return dataclasses.replace(figures, databook=book, subject="", originals=())


def fitted_model_files(fitted: FittedModel, case: Case, study: Study) -> dict[str, bytes]:
    """`study` is as the result stores it."""
    choices = None
    with contextlib.suppress(UnstorableError):  # then a plan asks the recipe for them
        choices = encode(fitted.choices)
    has_usual_start = case.study.control is not None and case.study.control.start is None
    record = {
        "study": study.to_document(),
        "usual_start": study.control.start if study.control and has_usual_start else None,
        "data_start": fitted.data_start,
        "data_end": fitted.data_end,
        "draws": list(fitted.draws),
        "model": _model_entry(fitted, case),
        "fingerprint": encode(_fingerprint(fitted)) if fitted.inputs.source else None,
        "funders": encode(fitted.funders),
        "choices": choices,
        "figures": encode(_without_paths(fitted.inputs.figures)),
    }
    arrays = io.BytesIO()
    np.savez_compressed(arrays, *fitted.draws.values())
    return {VALUES: json.dumps(record, allow_nan=False).encode(), DRAWS: arrays.getvalue()}


def fit_id_of(files: Mapping[str, bytes], inputs: StudyInputs) -> str:
    """Fits have the same name only if all that follows from them is the same."""
    sources = inputs.source.files.values() if inputs.source else ()
    hashes = [digest(content) for content in (files[VALUES], files[DRAWS], *sources)]
    return digest(repr((hashes, inputs.model.revision)).encode())[:16]


class FitInFolder:
    """A `StoredFit` of the present format, whose files have been checked."""

    def __init__(
        self, folder: Path, results: Mapping[str, Any], source: ModelSource | None
    ) -> None:
        self._folder, self._results, self._source = folder, results, source
        self._record = record = json.loads((folder / VALUES).read_bytes())
        self.study: Study = validated(Study, record["study"])
        if source is None and split_reference(self.study.model.name):
            raise InputError(f"{folder} is damaged: it does not list its model file. Restore it.")
        self.fit_id: str = results["fit_id"]
        self.usual_start: float | None = record["usual_start"]
        self._restored = self._restore()
        self.outdated = self._restored.outdated

    def restore(self) -> Restored:
        return self._restored

    def inputs(self, study: Study) -> StudyInputs:
        model, source = study_model(study, self._folder, self._source)
        return checked_inputs(study, model, source, self._figures())

    @functools.cached_property
    def _inputs(self) -> StudyInputs:
        model, source = study_model(self.study, self._folder, self._source)
        return StudyInputs(self.study, model, source, self._figures())

    @functools.cached_property
    def case(self) -> Case:
        return case_of(self._inputs)

    def _figures(self) -> Figures:
        figures: Figures = decode(self._record["figures"])
        if book := figures.databook:  # which may have gained columns since
            book = dataclasses.replace(book, entries=no_entries() | book.entries)
        originals = tuple(Original(**each) for each in self._results["originals"])
        return dataclasses.replace(figures, databook=book, originals=originals)

    def _draws(self) -> Draws:
        with np.load(self._folder / DRAWS, allow_pickle=False) as arrays:
            return {name: arrays[f"arr_{i}"] for i, name in enumerate(self._record["draws"])}

    def _model(self) -> Model:
        inputs, entry = self._inputs, self._record["model"]
        origin = self.case.model if entry["from_recipe"] else inputs.model
        values = decode(entry["values"], _functions(origin))
        if entry["from_recipe"] or not inputs.study.place.follow:
            return _with_values(origin, values)
        model = _with_values(inputs.model, values, but=(GIVEN_POPULATION, GIVEN_GROWTH))
        if model.history:  # which was scaled to the population before the fit
            model = inputs.model.replace(start=model.start)
        return _with_values(followed(model, inputs.figures.population)[0], values)

    def _restore(self) -> Restored:
        record, draws = self._record, self._draws()
        try:
            inputs = self._inputs
            is_revised = inputs.model.revision != self._results["model_revision"]
            model = inputs.model if is_revised else self._model()
        except InputError as error:
            return Restored(draws, None, f"Its model can no longer be built. {error}")
        if is_revised:
            return Restored(draws, None, revised(model, self._results["model_revision"]))
        fitted = FittedModel(
            inputs=inputs,
            model=model,
            draws=draws,
            data_start=record["data_start"],
            data_end=record["data_end"],
            funders=decode(record["funders"]),
            choices=decode(record["choices"]),
        )
        if record["fingerprint"] and not _agree(
            decode(record["fingerprint"]), _fingerprint(fitted)
        ):
            reason = (
                f"The equations of {model.name!r} are no longer those that were fitted: something "
                "that its file reads or imports has changed."
            )
            return Restored(draws, None, reason)
        return Restored(draws, fitted, None)


def _agree(stored: Mapping[str, float], found: Mapping[str, float]) -> bool:
    """Flows that have been added since are the revision's concern."""
    rates = np.array([(rate, found.get(name, np.inf)) for name, rate in stored.items()])
    # A flow that is the difference of others has their roundoff.
    floor = 1e-12 * np.abs(rates[np.isfinite(rates)]).max(initial=0)
    return np.allclose(rates[:, 0], rates[:, 1], rtol=_ROUNDOFF, atol=floor, equal_nan=True)
