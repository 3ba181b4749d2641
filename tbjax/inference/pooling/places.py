"""Reading the data sets of a pooled fit: each one's own problem, and what it has in common."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from tbjax.core.labels import named_choices
from tbjax.core.model import Model
from tbjax.core.names import base_name, free_name
from tbjax.core.solver_choice import Solver
from tbjax.errors import InputError, unknown_name
from tbjax.inference.priors.pooled import Pooled, Separate
from tbjax.inference.priors.random_walk import RandomWalk
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.link import Linked
from tbjax.inference.problem.noise import Normal
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.setup import Estimate, Setup, checked_series, prepare
from tbjax.inference.problem.unknowns import Role, Unknown, Unknowns

_LEAST_SIGMA = 1e-6  # as a share of the data: less is the solver's error

Sharing = Pooled | Separate | None  # None is shared


class Place(NamedTuple):
    setup: Setup  # under plain priors: that of the mean, for what is pooled
    sharing: dict[str, Sharing]  # for each of its unknowns


def models_by_place(
    model: Model | Mapping[Any, Model],
    observed: Mapping[Any, Any],
    solver: Solver | None,
    **values: Any,
) -> dict[Any, Model]:
    """Each data set's model. `values` are the other arguments of `Model.replace`."""
    if not observed:
        raise InputError("The dict of data sets is empty.")
    if len(set(map(str, observed))) < len(observed):
        raise InputError("Two data sets have names that read alike. Give each its own.")
    if not isinstance(model, Mapping):
        return dict.fromkeys(observed, model.replace(solver=solver, **values))
    if given := [name for name, value in values.items() if value is not None]:
        raise InputError(
            f"With a model for each data set, `{given[0]}` would override their own. Put it in "
            "each, by model.replace(...)."
        )
    _require_each(model, observed, "model")
    if wrong := [key for key in observed if not isinstance(model[key], Model)]:
        raise InputError(f"The model of {wrong[0]!r} must be a tb.Model, not {model[wrong[0]]!r}.")
    return {key: model[key].replace(solver=solver) for key in observed}


def one_model(model: Model | Mapping[Any, Model]) -> Model:
    if isinstance(model, Mapping):
        raise InputError("A dict of models needs a dict of data sets, under the same names.")
    return model


def _require_each(given: Mapping[Any, Any], places: Mapping[Any, Any], what: str) -> None:
    if extra := [key for key in given if key not in places]:
        raise unknown_name(f"data set for a {what}:", extra[0], map(str, places))
    if missing := [key for key in places if key not in given]:
        raise InputError(f"The data set {missing[0]!r} has no {what}. Give one for each.")


def _unwrapped(prior: Any, key: Any, places: Mapping[Any, Any]) -> tuple[Any, Sharing]:
    """The plain prior for the place `key`, and how it is shared."""
    if isinstance(prior, Pooled):
        return prior.mean, prior
    if not isinstance(prior, Separate):
        return prior, None
    if not isinstance(prior.prior, dict):
        return prior.prior, prior
    if prior.prior.keys() != places.keys():
        _require_each(prior.prior, places, "separate prior")
    return prior.prior[key], prior


def _plain_estimate(
    model: Model, estimate: Estimate, key: Any, places: Mapping[Any, Any]
) -> tuple[dict[str, Any], dict[str, Sharing]]:
    priors, sharing = {}, {}
    for name, prior in named_choices(estimate, "`estimate`").items():
        declared = getattr(model.parameters.get(base_name(name)), "prior", None)
        priors[name], sharing[name] = _unwrapped(declared if prior is None else prior, key, places)
        if isinstance(declared if priors[name] is None else priors[name], RandomWalk):
            raise InputError(
                f"{name!r} is a random walk, which a fit of several data sets cannot take. Pool "
                "the ends of a trend, as in tb.Linear, or fit each data set alone."
            )
    return priors, sharing


def _plain_series(
    series: Observed, key: Any, places: Mapping[Any, Any], objective: Objective
) -> tuple[Observed, dict[str, Sharing]]:
    noise = series.noise
    reporting, of_reporting = _unwrapped(series.reporting, key, places)
    if reporting is None:
        raise InputError(f"The reporting of {series.name!r} has no declared prior, so give one.")
    spread, of_noise = _unwrapped(noise.given, key, places)
    if objective == Objective.LEAST_SQUARES:
        if of_noise:
            raise InputError(
                f"Least squares gives all errors one size, so the noise of {series.name!r} cannot "
                "be pooled or separate. Fit by likelihood."
            )
        noise = Normal(1.0)  # until `_with_one_sigma`
    elif of_noise:
        family: Any = type(noise)
        noise = family(spread)
    elif isinstance(noise, Normal) and spread is None:
        of_noise = Separate()  # it is in the data's own unit, and so is its weak prior
    sharing = {
        f"{series.name}_{noise.argument}": of_noise,
        f"{series.name}_reporting": of_reporting,
        series.error_name: Separate(),
    }
    return dataclasses.replace(series, noise=noise, reporting=reporting), sharing


def _with_one_sigma(places: dict[Any, Place]) -> dict[Any, Place]:
    """Least squares, as normal errors whose one size is a shared unknown."""
    values = np.concatenate([o.values for place in places.values() for o in place.setup.observed])
    size = float(np.sqrt(np.nanmean(values**2))) or 1.0
    name = free_name("residual_sigma", {name for x in places.values() for name in x.sharing})
    bounds = _LEAST_SIGMA * size, math.inf
    declared = Unknown.declare(name, Role.NOISE, (), dist.HalfNormal(size), bounds)
    sigma = Unknowns.standardise([declared], {}).items

    def changed(setup: Setup) -> Setup:
        calibration = dataclasses.replace(
            setup.calibration,
            series=tuple(
                dataclasses.replace(x, spread_from=name) for x in setup.calibration.series
            ),
            unknowns=Unknowns(setup.unknowns.items + sigma),
        )
        return dataclasses.replace(setup, calibration=calibration, guess=np.append(setup.guess, 0))

    return {key: Place(changed(x.setup), x.sharing | {name: None}) for key, x in places.items()}


def _with_least_sigmas(places: dict[Any, Place]) -> dict[Any, Place]:
    """Without a floor under the noise, the likelihood of data that have none has no maximum."""
    floors: dict[str, float] = {}
    for series in (series for place in places.values() for series in place.setup.observed):
        size = np.nanmax(np.abs(series.values)) if isinstance(series.noise, Normal) else 1.0
        name = f"{series.name}_sigma"
        floors[name] = min(floors.get(name, math.inf), _LEAST_SIGMA * (size or 1.0))

    def floored(item: Unknown) -> Unknown:
        floor = floors.get(item.name, 0.0) if item.role == Role.NOISE else -math.inf
        lower = np.where(floor < item.upper, np.maximum(item.lower, floor), item.lower)
        return dataclasses.replace(item, lower=lower)

    def changed(setup: Setup) -> Setup:
        unknowns = Unknowns(tuple(map(floored, setup.unknowns.items)))
        calibration = dataclasses.replace(setup.calibration, unknowns=unknowns)
        return dataclasses.replace(setup, calibration=calibration)

    return {key: place._replace(setup=changed(place.setup)) for key, place in places.items()}


def read_places(
    models: Mapping[Any, Model],
    observed: Mapping[Any, Any],
    estimate: Estimate,
    objective: Objective,
    **solving: Any,
) -> dict[Any, Place]:
    """Each data set, checked as for a fit of its own. An error names the one at fault."""
    if isinstance(estimate, Linked):
        raise InputError("A recipe's linked unknowns cannot be pooled. Estimate the model's own.")

    def read(key: Any) -> Place:
        priors, of_model = _plain_estimate(models[key], estimate, key, observed)
        plain = [_plain_series(x, key, observed, objective) for x in checked_series(observed[key])]
        series = [each for each, _ in plain]
        sharing = {name: how for _, each in plain for name, how in each.items()} | of_model
        # The priors are those of the hierarchy, so a place's own objective is its likelihood.
        setup = prepare(
            models[key], series, priors, objective=Objective.LIKELIHOOD, place=str(key), **solving
        )
        return Place(setup, {item.name: sharing[item.name] for item in setup.unknowns.items})

    places = {}
    for key in observed:
        try:
            places[key] = read(key)
        except InputError as error:
            raise type(error)(f"In {key!r}: {error}") from None
    if objective == Objective.LEAST_SQUARES:
        return _with_one_sigma(places)
    return _with_least_sigmas(places) if objective == Objective.LIKELIHOOD else places
