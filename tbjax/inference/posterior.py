"""Draws from a posterior, however they were made."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.analysis.parameter_paths import path_many
from tbjax.analysis.reproduction.r0 import r0_many
from tbjax.core.lookup import whole_axes
from tbjax.core.model import Model
from tbjax.core.names import beside
from tbjax.inference.checks.identifiability import Verdict
from tbjax.inference.checks.movement import Movement, movement_warnings, movements
from tbjax.inference.convergence import Checked, Diagnostics
from tbjax.inference.fit_result import Fit
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.noise import Normal
from tbjax.inference.problem.position import position
from tbjax.inference.problem.prediction import predict
from tbjax.notices import Notice
from tbjax.solvers.ensemble import simulate_many
from tbjax.solvers.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Method(enum.StrEnum):
    NUTS = "nuts"
    LAPLACE = "laplace"
    LEAST_SQUARES = "least-squares"


class _Predicted(NamedTuple):
    """Each holds a (chain, draw, time) array for each series."""

    expected: dict[str, np.ndarray]
    replicates: dict[str, np.ndarray]
    log_likelihood: dict[str, np.ndarray]


def thinned(draws: np.ndarray, count: int | None) -> np.ndarray:
    """(chain, draw) values with the chains joined: all of them, or `count` evenly spaced."""
    joined = draws.reshape(-1, *draws.shape[2:])
    total = len(joined)
    return joined[np.linspace(0, total - 1, min(count or total, total)).round().astype(int)]


def summary_row(name: str, row: Mapping[str, Any], verdict: str) -> str:
    text = f"{name} = {row['estimate']:.5g}"
    if not np.isnan(row["lower"]):
        text += f" ({row['lower']:.5g} to {row['upper']:.5g})"
    return text if row["identified"] else f"{text}, {verdict}"


def summary_table(summary: dict[str, dict[str, Any]], found: Diagnostics) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame.from_dict(summary, orient="index").rename_axis("name")
    checks = {"rhat": found.rhat, "ess": found.ess}
    return table.assign(**{name: pd.Series(v) for name, v in checks.items() if v})


def _student_intervals(fit: Fit, level: float) -> dict[str, dict[str, Any]]:
    """Student's t intervals, as is usual for least squares, taken on the unbounded scale."""
    unknowns = fit.setup.unknowns
    u = fit.optimum.u
    found = fit.identifiability
    at = position(unknowns, u)
    degrees_of_freedom = max(fit.observation_count - found.rank, 1)
    errors = [
        error if found.verdict(name) == Verdict.IDENTIFIABLE else np.nan
        for name, error in found.standard_errors.items()
    ]
    quantile = stdtrit(degrees_of_freedom, (1 + level) / 2)
    half = quantile * np.sqrt(fit.observation_count / degrees_of_freedom) * np.array(errors)
    lower, upper = (position(unknowns, u + way * half / at.slope).value for way in (-1, 1))
    return {
        name: {"estimate": at.value[i], "lower": lower[i], "upper": upper[i], "level": level}
        for i, name in enumerate(found.standard_errors)
    }


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Checked):
    """Posterior draws: `draws["beta"]` has the shape (chain, draw).

    Attributes:
        method: "nuts", "laplace", or "least-squares" for the usual approximation about one.
        fit: the posterior mode, from which the draws were started.
        sample_stats: for NUTS, the sampler's record of each draw.
    """

    draws: dict[str, np.ndarray]
    method: str
    concerns: tuple[Notice, ...]  # the warnings with a cause, which settle the status
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    fit: Fit
    seed: int
    sample_stats: dict[str, np.ndarray]
    unconstrained: np.ndarray  # the draws as `u`: (chain, draw, entry)

    def __post_init__(self) -> None:
        more = movement_warnings(self.movement, self.fit.identifiability.owners)
        object.__setattr__(self, "warnings", tuple(dict.fromkeys([*self.warnings, *more])))

    @cached_property
    def movement(self) -> dict[str, Movement]:
        """How far each unknown but the noise moved from its prior. Least squares has no priors."""
        if self.method == Method.LEAST_SQUARES:
            return {}
        owners = self.fit.identifiability.owners
        found = movements(self.fit.setup.unknowns, thinned(self.unconstrained, None), owners)
        return {name: x for name, x in found.items() if owners[name] not in self.fit.setup.common}

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """How many chains there are, and how many draws in each."""
        return self.unconstrained.shape[:2]

    @property
    def model(self) -> Model:
        """The model at the posterior mode."""
        return self.fit.model

    def model_draws(self, count: int | None = None) -> dict[str, np.ndarray]:
        """The draws of the model's own unknowns, chains joined, as `simulate_many` takes them.
        With `count`, that many, evenly spaced."""
        if count is None or count >= math.prod(self.sample_shape):
            return {name: values.copy() for name, values in self._all_model_draws.items()}
        return self._model_draws(count)

    def _model_draws(self, count: int | None) -> dict[str, np.ndarray]:
        joined = {name: thinned(values, count) for name, values in self.draws.items()}
        return self.fit.setup.model_draws(joined, self.seed)

    @cached_property
    def _all_model_draws(self) -> dict[str, np.ndarray]:
        """Kept, since a link may run the model for each."""
        return self._model_draws(None)

    def simulate(self, times: Any, *, draws: int | None = None, **options: Any) -> Trajectory:
        """A run for each draw, or for `draws` of them. Options are those of `simulate_many`."""
        return simulate_many(self.model, times, self.model_draws(draws), **options)

    def r0(self, *, at: Any = None, period: float | None = None) -> np.ndarray:
        """R0 for each (chain, draw) or, if `at` is a list of dates, each (chain, draw, date).
        `period` is that of `tb.r0`."""
        draws = self.model_draws()
        dates = at if np.ndim(at) else [at]
        each = [r0_many(self.model, draws, at=date, period=period) for date in dates]
        return np.stack(each, axis=-1).reshape(self.sample_shape + np.shape(at))

    def path(self, name: str, times: Any) -> np.ndarray:
        """A parameter, or one group of it, for each (chain, draw, time). Beyond the data, the
        steps of a random walk are drawn."""
        paths = path_many(self.model, name, times, self.model_draws())
        return paths.reshape(self.sample_shape + paths.shape[1:])

    @cached_property
    def _predicted(self) -> _Predicted:
        calibration = self.fit.setup.calibration
        prediction, pointwise = predict(calibration, thinned(self.unconstrained, None))
        parts = [
            self.fit.setup.by_series(flat.reshape(*self.sample_shape, -1))
            for flat in (prediction.mu, prediction.spread, pointwise)
        ]
        random = np.random.default_rng([self.seed, 1])
        found = _Predicted(expected={}, replicates={}, log_likelihood={})
        for observed, mu, spread, density in zip(self.fit.observed, *parts, strict=True):
            noise = observed.noise
            if self.method == Method.LEAST_SQUARES:
                degrees_of_freedom = self.fit.observation_count - calibration.unknowns.size
                noise = Normal()
                spread = np.sqrt(self.fit.sse / max(degrees_of_freedom, 1)) + 1e-300
                density = np.asarray(noise.log_density(observed.values, mu, spread))
            gaps = np.isnan(observed.values)
            found.expected[observed.name] = mu
            found.replicates[observed.name] = noise.draw(random, mu, spread)
            found.log_likelihood[observed.name] = np.where(gaps, np.nan, density)
        return found

    @property
    def expected(self) -> dict[str, np.ndarray]:
        """By series, what the model expects at each (chain, draw, time)."""
        return self._predicted.expected

    @property
    def predictive(self) -> dict[str, np.ndarray]:
        """By series, new observations drawn at each (chain, draw, time)."""
        return self._predicted.replicates

    @property
    def log_likelihood(self) -> dict[str, np.ndarray]:
        """By series, each observation's log likelihood; NaN at gaps."""
        return self._predicted.log_likelihood

    def summary(self, *, level: float = LEVEL) -> dict[str, dict[str, Any]]:
        """Each unknown's median and central interval, and whether the data alone identify it.

        If they do not, or it lies against a bound, the interval leans on the prior. Least squares
        has none to lean on, so its ends are then NaN; its estimates are the best fit.
        """
        flat = entries(self.model, self.fit.setup.reported(self.draws), 2)
        verdict = self.fit.identifiability.verdict
        rows = {name: interval(values, level) for name, values in flat.items()}
        if self.method == Method.LEAST_SQUARES:
            rows = _student_intervals(self.fit, level)
        return {
            n: row | {"identified": verdict(n) == Verdict.IDENTIFIABLE} for n, row in rows.items()
        }

    def __repr__(self) -> str:
        chains, count = self.sample_shape
        head = (
            f"Posterior of {self.model.name!r} by {self.method}: {self.status}; {chains} × {count} "
            f"draws; medians and {LEVEL:.0%} intervals"
        )
        verdict = self.fit.identifiability.verdict
        rows = [f"  {summary_row(name, x, verdict(name))}" for name, x in self.summary().items()]
        return "\n".join([head, *rows, *(f"Warning: {text}" for text in self.warnings)])

    def to_pandas(self, *, level: float = LEVEL) -> "pd.DataFrame":
        """A row for each unknown: its median, interval, R-hat and effective draws."""
        return summary_table(self.summary(level=level), self.diagnostics)

    def to_xarray(self, derived: Mapping[str, np.ndarray] | None = None) -> "xr.DataTree":
        """The groups that ArviZ reads. `derived` adds (chain, draw) quantities, such as R0."""
        from tbjax.inference.arviz_bridge import as_tree

        drawn = {**self.draws, **beside(derived or {}, self.draws)}
        return as_tree(
            posterior=drawn,
            predictive=self.predictive,
            log_likelihood=self.log_likelihood,
            sample_stats=self.sample_stats,
            observed=self.fit.observed,
            axes={n: whole_axes(self.model, n, np.shape(v)[2:]) for n, v in drawn.items()},
            sample_shape=self.sample_shape,
            method=self.method,
        )

    def to_arviz(self, derived: Mapping[str, np.ndarray] | None = None) -> Any:
        """`to_xarray` as the installed ArviZ wants it: a `DataTree`, or before 1.0 its
        `InferenceData`."""
        from tbjax.inference.arviz_bridge import for_arviz

        return for_arviz(self.to_xarray(derived))
