"""Random walks with a drift that persists, written so that each step moves only later years."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

PERSISTENCE = 0.85  # of a drift, from one year to the next


class Walk(eqx.Module):
    """A factor that starts at 1, at knots `spacing` years apart."""

    mean: Any
    loadings: Any  # lower triangular: from standard normal steps to the log of the factor
    spacing: int = eqx.field(static=True)
    fitted: int = eqx.field(static=True)  # how many steps the data can reach

    @classmethod
    def of(
        cls, shocks: np.ndarray, bend: float, drift: float, *, spacing: int, observed_years: int
    ) -> "Walk":
        """Each year the logarithm takes a shock of its own size, plus a slope that is renewed by
        `bend`. The slope's mean is `drift`, which fades after `observed_years`."""
        year = np.arange(len(shocks))
        slopes = bend**2 / (1 - PERSISTENCE**2) * PERSISTENCE ** np.abs(year[:, None] - year)
        covariance = (np.diag(shocks**2) + slopes).cumsum(0).cumsum(1)
        mean = np.cumsum(drift * PERSISTENCE ** np.maximum(year - observed_years, 0))
        knots = year[spacing - 1 :: spacing]
        loadings = np.linalg.cholesky(covariance[np.ix_(knots, knots)])
        return cls(mean[knots], loadings, spacing, -(-observed_years // spacing))

    @property
    def unfitted(self) -> int:
        return len(self.mean) - self.fitted

    def __call__(self, steps: jax.Array, later: jax.Array | None = None) -> jax.Array:
        logs = self.mean + jnp.sum(self.loadings[:, : self.fitted] * steps[None, :], axis=1)
        if later is not None:
            logs += jnp.sum(self.loadings[:, self.fitted :] * later[None, :], axis=1)
        return jnp.concatenate([jnp.ones(1), jnp.exp(logs)])
