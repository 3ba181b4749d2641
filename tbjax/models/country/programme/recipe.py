"""What `programme` does for each job of a recipe: fitting, reproduction, reporting and planning."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.core.model import Model, with_values_of
from tbjax.decisions.planning.choices import Choices
from tbjax.models.country.programme.equations import has_these_equations
from tbjax.models.country.programme.fitting.other_surveys import BY_OTHER_SURVEYS
from tbjax.models.country.programme.fitting.selection import FEWEST_COUNTS
from tbjax.models.country.programme.fitting.set_up import set_up
from tbjax.models.country.programme.interventions.choices import choices
from tbjax.models.country.programme.places import PLACE_PARAMETERS, in_a_place
from tbjax.models.country.programme.report.quoted import quoted
from tbjax.models.country.programme.reproduction import reproduction_numbers
from tbjax.places.databook.costs import funders_of
from tbjax.places.recipe import Needs, Place, PlaceFit, PlaceSetup, Recipe, Request
from tbjax.report.contents import Usual
from tbjax.report.narrowing import Quoted
from tbjax.report.page import Headline, OpeningBlock, Section

if TYPE_CHECKING:
    from tbjax.decisions.forecast import Forecast
    from tbjax.decisions.planning.places import Relative
    from tbjax.decisions.scenario import Scenario
    from tbjax.inference.posterior import Posterior


class ProgrammeRecipe(Recipe):
    """A run-in from before HIV, given demography, HIV and outcomes, and random walks in rates."""

    def __init__(self, without_interventions: Callable[[], Model]) -> None:
        self._without_interventions = without_interventions

    def _simpler(self, model: Model) -> Model | None:
        """The model without its interventions, unless a user has changed the equations."""
        return self._without_interventions() if has_these_equations(model) else None

    def _quickest(self, model: Model) -> Model:
        simpler = self._simpler(model)
        return model if simpler is None else with_values_of(model, simpler)

    # Fitting

    needs = Needs(databook=True, fewest_values=FEWEST_COUNTS)

    def set_up(self, model: Model, place: Place, request: Request) -> PlaceSetup:
        found = set_up(model, place, request, self._quickest)
        return dataclasses.replace(found, simpler=self._simpler(model))

    def batch_group(self, place: Place) -> str:
        """The names of the optional kinds of data that the databook has."""
        assert place.databook is not None
        kinds = ("incidence", "incidence_hiv", "rr_new_percent", "prevalence_adult_per_100k")
        return " ".join(name for name in kinds if place.databook.entries[name])

    # Reproduction

    def reproduction_numbers(
        self,
        model: Model,
        draws: Mapping[str, np.ndarray],
        at: float,
        levels: Mapping[str, np.ndarray] | None = None,
    ) -> Mapping[str, np.ndarray] | None:
        if (simpler := self._simpler(model)) is None:
            return None
        return reproduction_numbers(with_values_of(model, simpler), draws, at, levels)

    # Reporting

    def series_names(self) -> Mapping[str, str]:
        # Here and below, so that loading the model loads neither the sampler nor matplotlib.
        from tbjax.models.country.programme.report.series import COMPARED

        names = {each.fitted_as: each.words for each in COMPARED}
        return names | {BY_OTHER_SURVEYS: "the prevalence that other countries' surveys suggest"}

    def fit_warnings(self, posterior: "Posterior", usual: Sequence[str]) -> Sequence[str]:
        from tbjax.models.country.programme.report.cautions import fit_warnings

        return fit_warnings(posterior, usual)

    def quoted(self, forecast: "Forecast", data_end: float) -> Sequence[Quoted]:
        return quoted(forecast, data_end)

    def opening(self, fit: PlaceFit, usual: Mapping[str, Headline]) -> Sequence[OpeningBlock]:
        from tbjax.models.country.programme.report.opening import opening

        return opening(fit, usual)

    def contents(self, fit: PlaceFit) -> Sequence[Section | Usual]:
        from tbjax.models.country.programme.report.sections import contents

        return contents(fit)

    # Planning

    place_parameters = PLACE_PARAMETERS

    def in_a_place(self, y: Any, p: Any, against: "Relative") -> tuple[dict, dict]:
        return in_a_place(y, p, against)

    def choices(self, model: Model, place: Place, prices: Mapping[str, float]) -> Choices:
        assert place.databook is not None
        return choices(model, place.databook, prices)

    def funders(self, place: Place) -> Mapping[str, float]:
        assert place.databook is not None
        return funders_of(place.databook)

    def cut_assumptions(self, model: Model, scenario: "Scenario") -> Sequence[str]:
        name = self.passed_on_parameter
        usual = float(model.parameters[name].value)
        passed_on = scenario.parameters.get(name, usual * scenario.factors.get(name, 1))
        cut = scenario.parameters[self.cut_parameter]
        return (
            f"The place's costs are not known, so the forecast assumes that losing {cut:.0%} of TB "
            f"funding takes {cut * passed_on:.0%} from diagnosis and from each of today's other "
            f"services. Set {name} to lessen that.",
        )
