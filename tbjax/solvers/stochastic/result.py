"""The result of stochastic runs, and their times to elimination."""

import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.errors import ComputationError, InputError
from tbjax.solvers.trajectory import Trajectory


@dataclass(frozen=True, repr=False)
class Elimination:
    """When infection first died out in each run. A run that still had it at `end` is censored: its
    time is only known to be later, and is held as infinity. No summary leaves those runs out."""

    times: np.ndarray
    start: float
    end: float

    @property
    def censored(self) -> np.ndarray:
        return np.isinf(self.times)

    def probability(self, by: Any = None) -> Any:
        """The share of runs in which infection had died out `by` a time, by default the end."""
        by = as_finite(self.end if by is None else by, "`by`")
        if np.any(by > self.end):
            raise InputError(f"The runs end at {self.end:g}, and say nothing of later times.")
        return np.searchsorted(np.sort(self.times), by, side="right") / len(self.times)

    def quantile(self, share: float) -> float:
        """The time by which it had died out in that share of all runs; infinite if it had not."""
        if not 0 <= share <= 1:
            raise InputError(f"`share` must be from 0 to 1, not {share}.")
        return float(np.quantile(self.times, share, method="inverted_cdf"))

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    @property
    def restricted_mean(self) -> float:
        """The mean with censored runs counted at the end, which is a lower bound."""
        return float(np.minimum(self.times, self.end).mean())

    @property
    def mean(self) -> float:
        if self.censored.any():
            raise ComputationError(
                f"Infection outlasts {self.censored.sum():,} of {len(self.times):,} runs, so the "
                f"mean time is only known to exceed {self.restricted_mean:.4g}. Run for longer, or "
                "use `median` or `restricted_mean`."
            )
        return self.restricted_mean

    def __repr__(self) -> str:
        runs, share = len(self.times), self.probability()
        error = math.sqrt(share * (1 - share) / runs)
        median = f"after {self.end:g}" if math.isinf(self.median) else f"{self.median:.6g}"
        return (
            f"Infection died out by {self.end:g} in {runs - self.censored.sum():,} of {runs:,} "
            f"runs ({share:.1%}, standard error {error:.1%}); {self.censored.sum():,} are "
            f"censored. The median time is {median}."
        )


class StochasticRuns(Trajectory):
    """A `Trajectory` in whole people, whose arrays have the runs along their first axis."""

    start: jax.Array
    eliminated: jax.Array  # as `elimination_times`
    infected: tuple[str, ...] = eqx.field(static=True)

    @property
    def elimination_times(self) -> jax.Array:
        """When the infected first fell to zero in each run. That is infinite if they had not by the
        last time, and the start if nobody was ever infected."""
        if not self.infected:
            raise InputError(
                "The time to elimination needs the infected compartments. Give `infected` to the "
                "model or to simulate_stochastic."
            )
        return self.eliminated

    def elimination(self) -> Elimination:
        """The distribution of the time to elimination. Under `jit`, use `elimination_times`."""
        times = np.asarray(self.elimination_times)
        if times.ndim != 1 or not np.all(self.ok):
            raise InputError("This needs one set of runs, none of which failed.")
        return Elimination(times, float(self.start[0]), float(self.times[0, -1]))
