"""Random walks with a damped slope, written so that each step moves only later years."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

# The share of a slope that is left a year later. Chosen on half of the backtest's countries.
PERSISTENCE = 0.85


class RandomWalk(eqx.Module):
    """A factor that starts at 1, at knots `spacing` years apart."""

    mean: Any
    loadings: Any  # lower triangular: from standard normal steps to the log of the factor
    spacing: int = eqx.field(static=True)
    fitted: int = eqx.field(static=True)  # how many steps the data can reach

    @classmethod
    def of(
        cls,
        *,
        level_sd: np.ndarray,
        slope_sd: float,
        drift: float,
        spacing: int,
        observed_years: int,
        fitted_years: int,
    ) -> "RandomWalk":
        """Each year the logarithm takes a shock of that year's `level_sd`, plus a slope that is
        autoregressive with shocks of `slope_sd`. The slope's mean is `drift`, which fades after
        `observed_years`. The steps of the first `fitted_years` are unknowns of the fit."""
        year = np.arange(len(level_sd))
        apart = np.abs(year[:, None] - year)
        slopes = slope_sd**2 / (1 - PERSISTENCE**2) * PERSISTENCE**apart
        covariance = (np.diag(level_sd**2) + slopes).cumsum(0).cumsum(1)
        mean = np.cumsum(drift * PERSISTENCE ** np.maximum(year - observed_years, 0))
        knots = year[spacing - 1 :: spacing]
        return cls(
            mean=mean[knots],
            loadings=np.linalg.cholesky(covariance[np.ix_(knots, knots)]),
            spacing=spacing,
            fitted=math.ceil(fitted_years / spacing),
        )

    @property
    def unfitted(self) -> int:
        return len(self.mean) - self.fitted

    def __call__(self, steps: jax.Array, later: jax.Array | None = None) -> jax.Array:
        logs = self.mean + jnp.sum(self.loadings[:, : self.fitted] * steps[None, :], axis=1)
        if later is not None:
            logs += jnp.sum(self.loadings[:, self.fitted :] * later[None, :], axis=1)
        return jnp.concatenate([jnp.ones(1), jnp.exp(logs)])
