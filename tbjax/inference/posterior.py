"""Draws from a posterior, however they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy.special import stdtrit

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.analysis.reproduction.r0_draws import r0_many
from tbjax.core.model import Model
from tbjax.inference.checks.movement import Movement, movement_warnings, movements
from tbjax.inference.fit import Fit
from tbjax.inference.problem.calibration import Calibration, Prediction
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.noise import Normal
from tbjax.inference.problem.position import position
from tbjax.runtime.chunks import in_chunks
from tbjax.solvers.ensemble import simulate_many
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def thinned(draws: np.ndarray, count: int | None) -> np.ndarray:
    """(chain, draw) values with the chains joined: all of them, or `count` evenly spaced."""
    joined = draws.reshape(-1, *draws.shape[2:])
    total = len(joined)
    return joined[np.linspace(0, total - 1, min(count or total, total)).round().astype(int)]


@dataclass(frozen=True)
class Diagnostics:
    """What is None does not apply: a Laplace approximation has no chains."""

    max_rhat: float | None = None
    min_ess: float | None = None
    divergences: int | None = None
    solver_failures: int = 0  # points rejected because the solve failed, after warm-up
    warmup_solver_failures: int = 0
    execution: str = ""  # how the chains were run
    rhat: dict[str, float] = field(default_factory=dict)
    ess: dict[str, float] = field(default_factory=dict)


def _students(fit: Fit, level: float) -> dict[str, dict[str, Any]]:
    """The usual intervals of least squares, taken on the unbounded scale."""
    unknowns, u, found = fit._setup.calibration.unknowns, fit._best.u, fit.identifiability
    at, spare = position(unknowns, u), max(fit.observation_count - found.rank, 1)
    known = [
        e if found.verdict(n) == "identifiable" else np.nan
        for n, e in found.standard_errors.items()
    ]
    half = (
        stdtrit(spare, (1 + level) / 2) * np.sqrt(fit.observation_count / spare) * np.array(known)
    )
    lower, upper = (position(unknowns, u + way * half / at.slope).value for way in (-1, 1))
    return {
        name: {"estimate": at.value[i], "lower": lower[i], "upper": upper[i], "level": level}
        for i, name in enumerate(found.standard_errors)
    }


@QuickJit
def _predict(calibration: Calibration, rows: Any) -> tuple[Prediction, jax.Array]:
    def one(u: jax.Array) -> tuple[Prediction, jax.Array]:
        prediction = calibration.solve(u)[0]
        return prediction, calibration.pointwise(prediction)

    return jax.vmap(one)(rows)


def predict(calibration: Calibration, rows: np.ndarray) -> tuple[Prediction, np.ndarray]:
    """For each row of `u`, the expected values and each observation's log likelihood."""
    found = in_chunks(lambda chunk: _predict(calibration, chunk), rows, 256, 256)
    ivp, failed = calibration.ivp, np.flatnonzero(~np.isfinite(found[0].mu).all(axis=1))
    if failed.size and ivp.solver == "fixed" and not ivp.dynamics.system.delays:
        # Leaving out the draws for which the step is too long would bias the rest.
        ivp = replace(ivp.using("fast"), rtol=np.asarray(min(ivp.rtol, 1e-6)))
        adaptive = replace(calibration, ivp=ivp)
        again = in_chunks(lambda chunk: _predict(adaptive, chunk), rows[failed], 16, 16)
        for whole, part in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
            whole[failed] = part
    return found


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """Posterior draws: `draws["beta"]` has the shape (chain, draw).

    Attributes:
        method: "nuts", "laplace", or "least-squares" for the usual approximation about one.
        faults: the warnings that make its `status` "not converged".
        fit: the posterior mode, from which the draws were started.
        sample_stats: for NUTS, the sampler's record of each draw.
    """

    draws: dict[str, np.ndarray]
    method: str
    faults: tuple[str, ...]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    fit: Fit
    seed: int
    sample_stats: dict[str, np.ndarray]
    _free: np.ndarray  # the draws as `u`

    def __post_init__(self) -> None:
        more = movement_warnings(self.movement, self.fit.identifiability._owner)
        object.__setattr__(self, "warnings", tuple(dict.fromkeys([*self.warnings, *more])))

    @cached_property
    def movement(self) -> dict[str, Movement]:
        """How far each unknown but the noise moved from its prior. Least squares has no priors."""
        if self.method == "least-squares":
            return {}
        unknowns, owner = self.fit._setup.calibration.unknowns, self.fit.identifiability._owner
        return movements(unknowns, self._free.reshape(-1, len(owner)), owner)

    @property
    def converged(self) -> bool:
        return not self.faults

    @property
    def status(self) -> str:
        return "converged" if self.converged else "not converged"

    @property
    def model(self) -> Model:
        """The model at the posterior mode."""
        return self.fit.model

    def model_draws(self, count: int | None = None) -> dict[str, np.ndarray]:
        """The draws of the model's own unknowns, chains joined, as `simulate_many` takes them.
        With `count`, that many, evenly spaced."""
        joined = {name: thinned(values, count) for name, values in self.draws.items()}
        return self.fit._setup.model_draws(joined, self.seed)

    def simulate(self, times: Any, *, draws: int | None = None, **options: Any) -> Trajectory:
        """A run for each draw, or for `draws` of them. Options are those of `simulate_many`."""
        return simulate_many(self.model, times, self.model_draws(draws), **options)

    def r0(self, *, at: float | None = None) -> np.ndarray:
        """R0 for each (chain, draw)."""
        return r0_many(self.model, self.model_draws(), at=at).reshape(self._free.shape[:2])

    @cached_property
    def _predicted(self) -> dict[str, dict[str, np.ndarray]]:
        calibration, leading = self.fit._setup.calibration, self._free.shape[:2]
        prediction, pointwise = predict(calibration, self._free.reshape(-1, self._free.shape[2]))
        parts = (calibration.by_series(x.reshape(*leading, -1)) for x in (*prediction, pointwise))
        random = np.random.default_rng([self.seed, 1])
        tables: dict[str, dict[str, np.ndarray]] = {"mu": {}, "drawn": {}, "pointwise": {}}
        for observed, mu, spread, density in zip(self.fit.observed, *parts, strict=True):
            tables["mu"][observed.name] = mu
            noise = observed.noise
            if self.method == "least-squares":
                spare = sum(o.count for o in self.fit.observed) - self._free.shape[2]
                noise, spread = Normal(), np.sqrt(self.fit.sse / max(spare, 1)) + 1e-300
                density = np.asarray(noise.log_density(observed.values, mu, spread))
            tables["drawn"][observed.name] = noise.draw(random, mu, spread)
            tables["pointwise"][observed.name] = np.where(
                np.isnan(observed.values), np.nan, density
            )
        return tables

    @property
    def expected(self) -> dict[str, np.ndarray]:
        """By series, what the model expects at each (chain, draw, time)."""
        return self._predicted["mu"]

    @property
    def predictive(self) -> dict[str, np.ndarray]:
        """By series, new observations drawn at each (chain, draw, time)."""
        return self._predicted["drawn"]

    @property
    def log_likelihood(self) -> dict[str, np.ndarray]:
        """By series, each observation's log likelihood; NaN at gaps."""
        return self._predicted["pointwise"]

    def summary(self, *, level: float = LEVEL) -> dict[str, dict[str, Any]]:
        """Each unknown's median and central interval, and whether the data alone identify it.

        If they do not, or it lies against a bound, the interval leans on the prior. Least squares
        has none to lean on, so its ends are then NaN; its estimates are the best fit.
        """
        flat, verdict = entries(self.model, self.draws, 2), self.fit.identifiability.verdict
        rows = {name: interval(values, level) for name, values in flat.items()}
        if self.method == "least-squares":
            rows = _students(self.fit, level)
        return {n: row | {"identified": verdict(n) == "identifiable"} for n, row in rows.items()}

    def __repr__(self) -> str:
        chains, count = self._free.shape[:2]
        head = (
            f"Posterior of {self.model.name!r} by {self.method}: {self.status}; {chains} × {count} "
            f"draws; medians and {LEVEL:.0%} intervals"
        )
        rows = [
            f"  {name} = {x['estimate']:.5g}"
            + ("" if np.isnan(x["lower"]) else f" ({x['lower']:.5g} to {x['upper']:.5g})")
            + ("" if x["identified"] else f", {self.fit.identifiability.verdict(name)}")
            for name, x in self.summary().items()
        ]
        return "\n".join([head, *rows, *(f"Warning: {text}" for text in self.warnings)])

    def to_pandas(self, *, level: float = LEVEL) -> "pd.DataFrame":
        """A row for each unknown: its median, interval, R-hat and effective draws."""
        import pandas as pd

        table = pd.DataFrame.from_dict(self.summary(level=level), orient="index").rename_axis(
            "name"
        )
        checks = {"rhat": self.diagnostics.rhat, "ess": self.diagnostics.ess}
        return table.assign(**{name: pd.Series(v) for name, v in checks.items() if v})

    def to_xarray(self, derived: Mapping[str, np.ndarray] | None = None) -> "xr.DataTree":
        """The groups that ArviZ reads. `derived` adds (chain, draw) quantities, such as R0."""
        from tbjax.inference.arviz_bridge import as_tree

        return as_tree(self, derived or {})

    def to_arviz(self, derived: Mapping[str, np.ndarray] | None = None) -> Any:
        """`to_xarray` as the installed ArviZ wants it: a `DataTree`, or before 1.0 its
        `InferenceData`."""
        from tbjax.inference.arviz_bridge import for_arviz

        return for_arviz(self.to_xarray(derived))
