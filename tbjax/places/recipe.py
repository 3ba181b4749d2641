"""The interface through which a model says how it is fitted to a place. See docs/recipes.md.

The records are keyword-only, so that each can gain a field without breaking a recipe.
"""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.core.model import Model
from tbjax.decisions.planning.choices import Choices
from tbjax.inference.problem.link import Link
from tbjax.inference.problem.observed import Observed
from tbjax.report.contents import Usual, usual_contents
from tbjax.report.narrowing import Quoted
from tbjax.report.page import Headline, OpeningBlock, Section
from tbjax.tables.series import Estimates, Population

if TYPE_CHECKING:  # declaring a model should not load the sampler
    from tbjax.decisions.forecast import Forecast
    from tbjax.decisions.planning.places import Relative
    from tbjax.decisions.scenario import Scenario
    from tbjax.inference.posterior import Posterior
    from tbjax.places.databook.book import Databook
    from tbjax.report.findings import Findings


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a recipe needs of the data. It is seen to before `Recipe.set_up` is called.

    Args:
        population: it uses the population, and a place without one is refused.
        estimates: it fits WHO's estimates where they are given. A recipe is given neither of
            these unless it asks, and a study that gives them to no purpose is refused.
        databook: it reads a databook, which takes the place of tables, a population and estimates.
            It must then heed the request's `without` and `years`.
        fewest_values: a first series with fewer is refused.
        last_years: only so many are fitted, unless the user chooses the years or the start.
        batch_years: in a batch, series are carried on with gaps to a multiple of so many years.
            A recipe with unknowns for each year then compiles once for series of many lengths.
    """

    population: bool = False
    estimates: bool = False
    databook: bool = False
    fewest_values: int = 5
    last_years: int | None = None
    batch_years: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Place:
    """What is known of a place.

    Args:
        observed: a series for each of the study's tables, cut to the years to fit. It may end in
            gaps, up to the last year that a batch or a backtest needs. With a databook, the one
            series is "cases", its notifications.
        estimates: WHO's estimates of incidence and deaths, for all their years.
        databook: all of it, whatever the years to fit.
    """

    name: str
    observed: tuple[Observed, ...] = ()
    population: Population | None = None
    estimates: Estimates | None = None
    databook: "Databook | None" = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """What the user asked of the fit. The values that they set are in the model already.

    Args:
        method: "nuts", "laplace" or "least-squares".
        priors: what they asked to estimate, each with its prior, or None for the usual one.
            These are laid over the recipe's own afterwards.
        noise_given: the names of the series whose noise they chose, which must keep it.
        without: what in a databook to leave out of the fit: "surveys", "estimates" or both.
        years: the first and the last year to fit, both included. None is no limit.
    """

    method: str = "nuts"
    priors: Mapping[str, Any] = field(default_factory=dict)
    noise_given: frozenset[str] = frozenset()
    without: frozenset[str] = frozenset()
    years: tuple[int | None, int | None] = (None, None)


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaceSetup:
    """All that a fit to one place takes.

    Args:
        model: the model with the place's values. Without a start, it starts in the first year.
        simpler: a model that is quicker to solve, and that gives the same series under the same
            parameters. The fit uses it in place of `model`, and all that follows does not.
        observed: the place's series, in their order, and then any others to fit.
        priors: the unknowns: parameters, initial levels and the link's own. Each has a numpyro
            distribution, or None for the parameter's declared prior.
        link: what turns unknowns of the recipe's own into the model's values.
        warnings: caveats, which the results and the report repeat.
        step, rtol, starts: as in `tb.fit`, whose defaults None stands for.
        atol: an error in a compartment, in one step, that is too small to matter. By default even
            the smallest is followed in proportion.
        draws: the draws in a chain; by default 800. The user's `starts` and `draws` come first.
        most_draws: NUTS goes on past the recipe's `draws` until its chains have mixed, up to these.
        warmup: the steps of NUTS's warm-up in a chain, unless the user gives them; by default 300.
    """

    model: Model
    observed: Sequence[Observed]
    priors: Mapping[str, Any]
    simpler: Model | None = None
    link: Link | None = None
    warnings: Sequence[str] = ()
    step: float | None = None
    rtol: float | None = None
    atol: float | None = None
    starts: int | None = None
    draws: int | None = None
    most_draws: int | None = None
    warmup: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaceFit:
    """A finished fit, from which a recipe writes its part of the report.

    Args:
        draws: the draws behind the forecast, as the model's own values, along the first axis.
        data_end: when the last fitted observation ends.
        level: the probability of the report's intervals.
    """

    place: Place
    request: Request
    posterior: "Posterior"
    draws: Mapping[str, np.ndarray]
    forecast: "Forecast"
    data_end: float
    level: float
    findings: "Findings"


class Fitting(abc.ABC):
    """What is estimated for a place, from which series and under which priors."""

    needs: Needs = Needs()

    @abc.abstractmethod
    def set_up(self, model: Model, place: Place, request: Request) -> PlaceSetup:
        """The fit to make, or an `InputError` that says why there is none.

        A result stores the values of the set-up's model. It cannot store functions, so if this
        gives the model new ones, it is called again on opening and must give the same.
        """

    def batch_group(self, place: Place) -> str:
        """A label shared by places whose set-ups are likely to have one shape. A batch keeps them
        together, to compile less; no number depends on it. `place` has no series yet."""
        return ""


class Reproduction:
    """A model's own way to its reproduction numbers."""

    def reproduction_numbers(
        self,
        model: Model,
        draws: Mapping[str, np.ndarray],
        at: float,
        levels: Mapping[str, np.ndarray] | None = None,
    ) -> Mapping[str, np.ndarray] | None:
        """For each strain, the R0 of each draw at a date; or, given each draw's `levels` then, its
        effective reproduction number. A large model may know a quick way to them.

        With None, a study finds R0 alone, as `tb.r0` does.
        """
        return None


class Reporting:
    """What a fit's report quotes, begins with and holds, and the words that it uses."""

    def series_names(self) -> Mapping[str, str]:
        """What readers call each fitted series, as it reads in a sentence: "the share of patients
        who have HIV". A report calls any other by its `name`."""
        return {}

    def fit_warnings(self, posterior: "Posterior", usual: Sequence[str]) -> Sequence[str]:
        """The warnings of the fit and its checks, for this recipe's readers.

        The `usual` ones are written for someone who can change the model, its priors and its
        noise. If they hold any faults and this gives none, those faults are kept.
        """
        return usual

    def quoted(self, forecast: "Forecast", data_end: float) -> Sequence[Quoted]:
        """The figures that its report quotes, worked out from a forecast.

        If there are any, it is called again with a forecast from the priors. The report then says
        how much the data narrowed each of them and R0, and not which unknowns are identifiable.
        """
        return ()

    def opening(self, fit: PlaceFit, usual: Mapping[str, Headline]) -> Sequence[OpeningBlock]:
        """What the report and the terminal's answer begin with: headlines, text and tables.

        `usual` holds "r0", "trust" and, where there are any, "departures" and "forecast". A fit
        that did not converge says so first whatever this gives, and the warnings always follow.
        """
        return tuple(usual.values())

    def contents(self, fit: PlaceFit) -> Sequence[Section | Usual]:
        """The full report after its opening, in order: by default, the usual sections with
        `sections` among them."""
        return usual_contents(self.sections(fit))

    def sections(self, fit: PlaceFit) -> Sequence[Section]:
        """Further sections of the full report, which follow the forecast."""
        return ()


class Planning:
    """What money buys in a place, and what losing it costs."""

    cut_parameter: str = "funding_cut"  # the share of the budget that is lost
    passed_on_parameter: str = (
        "funding_passed_on"  # if the model has it: the part that services lose
    )

    place_parameters: Sequence[str] = ()  # those that `in_a_place` scales

    def in_a_place(self, y: Any, p: Any, against: "Relative") -> tuple[dict, dict]:
        """One of a country's places, as if it held all its people: factors on the
        `place_parameters`, and levels in place of the country's `y`. It is pure JAX."""
        raise NotImplementedError

    def choices(self, model: Model, place: Place, prices: Mapping[str, float]) -> Choices | None:
        """The interventions and costs from which `tbjax control` makes a plan in money and people.
        `prices` are those that the user set. With None, it solves the model's control problem."""
        return None

    def funders(self, place: Place) -> Mapping[str, float]:
        """Each funder's share of the budget, for a scenario that cuts one funder's money."""
        return {}

    def cut_assumptions(self, model: Model, scenario: "Scenario") -> Sequence[str]:
        """How the model turns a scenario's cut into lost services, for the forecast to say."""
        return ()


class Recipe(Fitting, Reproduction, Reporting, Planning):
    """How a model is fitted to a place's data: `tb.Model(..., recipe=MyRecipe())`.

    Studies, batches and backtests use it. Of its four jobs only `Fitting.set_up` must be written.
    The records that they take and give are in `tb.recipes`.
    """
