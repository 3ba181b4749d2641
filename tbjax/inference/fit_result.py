"""The result of a fit, and the parts of it that follow from the best values alone."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.core.solver_choice import solver_name
from tbjax.core.sources import Source
from tbjax.errors import InputError
from tbjax.inference.checks.identifiability import Identifiability
from tbjax.inference.checks.residuals import ResidualCheck
from tbjax.inference.checks.rival_modes import Mode
from tbjax.inference.convergence import Convergence
from tbjax.inference.optimise.minimise import OptimiserResult
from tbjax.inference.problem.calibration import Evaluation, Objective
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.setup import Setup
from tbjax.inference.problem.unknowns import Unknowns
from tbjax.notices import Cause, Notice

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Start:
    """One start of the search. `value` is the objective at its end; infinite if it failed."""

    began: dict[str, Any]
    ended: dict[str, Any]
    value: float
    converged: bool
    steps: int


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The best estimates found.

    Attributes:
        parameters: every estimate, with each series' noise as `<series>_sigma` or the like.
        status: "converged" or "not converged".
        sse: the plain sum of squared differences between observed and expected.
        log_likelihood: for least squares, that of normal errors of one size.
        expected, residuals: by series; residuals are in standard deviations of the noise.
        model: the model with the estimates in place.
        starts: every start, best first; `agreed` of them ended at the best value, in its mode.
        modes: the distinct optima that the starts reached, best first, but for negligible ones.
        identifiability: what the data alone can tell of each unknown.
        residual_checks: by series, whether the residuals are independent and of the right size.
    """

    parameters: dict[str, Any]
    status: str
    objective: str
    sse: float
    log_likelihood: float
    expected: dict[str, np.ndarray]
    residuals: dict[str, np.ndarray]
    model: Model
    observed: tuple[Observed, ...]
    starts: tuple[Start, ...]
    agreed: int
    modes: tuple[Mode, ...]
    identifiability: Identifiability
    residual_checks: dict[str, ResidualCheck]
    warnings: tuple[str, ...]
    concerns: tuple[Notice, ...]  # the warnings with a cause, which a posterior from here shares
    setup: Setup  # the problem that was solved
    optimum: OptimiserResult  # the best start's end, on the unbounded scale

    @property
    def converged(self) -> bool:
        return self.status == Convergence.CONVERGED

    @property
    def solver(self) -> str:
        """The name of the solver that was used."""
        return solver_name(self.setup.calibration.ivp.solver)

    def _criterion(self, cost: float) -> float:
        self.setup.require_alone("AIC or BIC")
        if self.objective == Objective.POSTERIOR:
            raise InputError(
                "AIC and BIC need the maximum of the likelihood, not a posterior mode. Fit with "
                "objective='likelihood', or compare posteriors with tb.compare_models."
            )
        return cost * self.unknown_count - 2 * self.log_likelihood

    @property
    def unknown_count(self) -> int:
        """How many numbers were estimated, the noise's among them."""
        count = len(self.optimum.u)
        # Least squares estimates the size of its errors outside the search.
        return count + 1 if self.objective == Objective.LEAST_SQUARES else count

    @property
    def observation_count(self) -> int:
        return sum(series.count for series in self.observed)

    @property
    def aic(self) -> float:
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        return self._criterion(float(np.log(self.observation_count)))

    def __repr__(self) -> str:
        head = (
            f"Fit of {self.model.name!r} by {self.objective}: {self.status}; {self.agreed} of "
            f"{len(self.starts)} starts agreed; sum of squares {self.sse:.7g}"
        )
        rows = [
            f"  {name} = {value:.7g}"
            for name, value in entries(self.model, self.setup.reported(self.parameters)).items()
        ]
        return "\n".join([head, *rows, *(f"Warning: {text}" for text in self.warnings)])

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each estimate."""
        import pandas as pd

        estimates = entries(self.model, self.setup.reported(self.parameters))
        return pd.DataFrame({"estimate": estimates}).rename_axis("name")


def named_rows(unknowns: Unknowns, rows: np.ndarray) -> list[dict[str, Any]]:
    """The unknowns' values by name, for each row of `u`."""
    table = constrained(unknowns, rows)
    return [
        {x.name: table[x.name][i] if x.shape else float(table[x.name][i]) for x in unknowns.items}
        for i in range(len(rows))
    ]


def mode_not_found(steps: int, optimiser: Any) -> Notice:
    cure = "Estimate fewer parameters, or use objective='posterior'."
    if optimiser is not None:
        cure = "Give the optimiser another learning rate, or leave `optimiser` out."
    return Notice.fault(
        f"The fit did not converge in {steps} steps, so these are not the best values. {cure}",
        Cause.MODE_NOT_FOUND,
    )


def lone_start_warnings(agreed: int, starts: int) -> list[str]:
    if agreed > 1 or starts == 1:
        return []
    return [
        f"Only 1 of {starts} starts reached the best fit, so a better one may exist. "
        "Try more starts."
    ]


def estimated_model(setup: Setup, values: Mapping[str, Any]) -> Model:
    """The model with the `values` in place, and cited as estimates."""
    model = setup.model_at(values)
    names = {base_name(x.name) for x in setup.unknowns.items}
    cited = {
        name: dataclasses.replace(parameter, source=Source.ESTIMATED)
        for name, parameter in model.parameters.items()
        if name in names
    }
    return model.replace(parameters=cited)


class Misfit(NamedTuple):
    sse: float
    log_likelihood: float
    residuals: dict[str, np.ndarray]


def misfit_at(setup: Setup, at: Evaluation, expected: Mapping[str, np.ndarray]) -> Misfit:
    differences = {o.name: o.values - expected[o.name] for o in setup.observed}
    sse = float(sum(np.nansum(each**2) for each in differences.values()))
    if setup.calibration.objective == Objective.LEAST_SQUARES:
        count = sum(o.count for o in setup.observed)
        variance = max(sse / count, 1e-300)
        residuals = {name: each / np.sqrt(variance) for name, each in differences.items()}
        return Misfit(sse, float(-0.5 * count * (np.log(2 * np.pi * variance) + 1)), residuals)
    spreads = setup.by_series(at.prediction.spread)
    residuals = {
        o.name: o.noise.residual(o.values, expected[o.name], spread)
        for o, spread in zip(setup.observed, spreads, strict=True)
    }
    return Misfit(sse, float(at.log_likelihood), residuals)
