"""The recipe of a model that brings none: its declared priors, fitted to the series as they are."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.places.recipe import Needs, Place, PlaceSetup, Recipe, Request
from tbjax.study.preparation.chosen_model import parts_of
from tbjax.study.schema import ModelTable

_SPARE_VALUES = 2  # beyond one for each unknown
_DRAWS = 1000  # in a chain, as in tb.sample


def _declared_unknowns(model: Model, choice: ModelTable) -> list[str]:
    with_priors = [name for name, p in model.parameters.items() if p.prior is not None]
    unset = [name for name in model.estimate or with_priors if name not in choice.parameters]
    unknowns = [part for name in unset for part in parts_of(name, choice)]
    if not unknowns:
        raise InputError(
            f"Nothing in {model.name!r} is left to estimate. Name a parameter and its prior, as in "
            "--estimate 'beta=LogNormal(0, 1)', or declare priors with tb.Parameter."
        )
    return unknowns


class DefaultRecipe(Recipe):
    """Estimates what the user `asked` for, or else what the model declares."""

    def __init__(self, model: Model, choice: ModelTable, asked: Mapping[str, Any]) -> None:
        self._priors = dict.fromkeys(asked or _declared_unknowns(model, choice))
        self._start_given = choice.start is not None
        enough = len(self._priors) + _SPARE_VALUES
        self.needs = Needs(fewest_values=min(Needs().fewest_values, enough))

    def set_up(self, model: Model, place: Place, request: Request) -> PlaceSetup:
        """The initial state is dated in the data's first year, unless the user dated it."""
        first = min(float(o.times[~np.isnan(o.values)].min()) for o in place.observed)
        first_year = math.floor(first)
        start = first_year if model.start is None else model.start
        warnings = []
        if not self._start_given and not start <= first < start + 1:
            warnings.append(
                f"The initial state of {model.name!r} is that of {start:g}, but the data begin in "
                f"{first:.6g}; it is used for {first_year:g}. Give --start to date it otherwise."
            )
            start = first_year
        return PlaceSetup(
            model=model.replace(start=start),
            observed=[series.between(first) for series in place.observed],
            priors=self._priors,
            warnings=warnings,
            draws=_DRAWS,
        )
