"""How observations scatter about what a model expects.

Each argument is a number, or a prior if it is to be estimated. Left out, it gets a weak prior.
"""

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from tbjax.core.arrays import as_listed
from tbjax.errors import InputError
from tbjax.inference.priors.pooled import Pooled, Separate

__all__ = ["LogNormal", "NegativeBinomial", "Noise", "Normal", "Poisson"]

_SHIFT = 10  # how much further on Stirling's series is taken, where it is exact to roundoff
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


class Noise(abc.ABC):
    """A family of distributions about an expected value `mu`, with at most one `spread`."""

    argument: ClassVar[str | None] = None
    positive: ClassVar[bool] = True  # whether `mu` must be positive

    def __post_init__(self) -> None:
        given = self.given
        if given is not None and not isinstance(given, dist.Distribution | Pooled | Separate):
            value = as_listed(given, f"{type(self).__name__}'s {self.argument}")
            if (value < 0).any() or (self.argument == "sigma" and (value == 0).any()):
                raise InputError(f"{type(self).__name__}'s {self.argument} must be positive.")

    @property
    def given(self) -> Any:
        return getattr(self, self.argument) if self.argument else 0.0

    def spread(self, values: np.ndarray) -> Any:
        """The spread's value or prior, for these observations."""
        return self._weak_prior(values) if self.given is None else self.given

    def _weak_prior(self, values: np.ndarray) -> dist.Distribution:
        raise NotImplementedError

    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        """Which values this noise cannot produce, and why."""
        return np.zeros(values.shape, dtype=bool), ""

    @staticmethod
    @abc.abstractmethod
    def log_density(y: Any, mu: Any, spread: Any) -> jax.Array: ...

    @staticmethod
    @abc.abstractmethod
    def scales(mu: Any, spread: Any) -> tuple[Any, Any]:
        """The standard errors that one observation leaves on `mu` and on `spread`: the inverse
        square roots of its Fisher information."""

    @staticmethod
    @abc.abstractmethod
    def draw(random: np.random.Generator, mu: np.ndarray, spread: np.ndarray) -> np.ndarray: ...

    @classmethod
    def residual(cls, y: Any, mu: Any, spread: Any) -> Any:
        """The misfit in standard deviations."""
        return (y - mu) / cls.scales(mu, spread)[0]


@dataclass(frozen=True)
class Normal(Noise):
    """Errors of one size, `sigma`, in the observations' unit."""

    sigma: Any = None
    argument = "sigma"
    positive = False

    def _weak_prior(self, values: np.ndarray) -> dist.Distribution:
        return dist.HalfNormal(float(np.nanmax(np.abs(values))) or 1.0)

    @staticmethod
    def log_density(y: Any, mu: Any, spread: Any) -> jax.Array:
        return -0.5 * ((y - mu) / spread) ** 2 - jnp.log(spread) - _HALF_LOG_TAU

    @staticmethod
    def scales(mu: Any, spread: Any) -> tuple[Any, Any]:
        return spread, spread / math.sqrt(2)

    @staticmethod
    def draw(random: np.random.Generator, mu: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return random.normal(mu, spread)


@dataclass(frozen=True)
class LogNormal(Noise):
    """Errors in proportion: the model gives the median, and `sigma` = 0.05 is about 5%."""

    sigma: Any = None
    argument = "sigma"

    def _weak_prior(self, values: np.ndarray) -> dist.Distribution:
        return dist.HalfNormal(0.5)

    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        return values <= 0, (
            "lognormal noise needs values above zero; counts with zeros take negative-binomial or "
            "Poisson noise"
        )

    @staticmethod
    def log_density(y: Any, mu: Any, spread: Any) -> jax.Array:
        return Normal.log_density(jnp.log(y), jnp.log(mu), spread) - jnp.log(y)

    @staticmethod
    def scales(mu: Any, spread: Any) -> tuple[Any, Any]:
        return spread * mu, spread / math.sqrt(2)

    @staticmethod
    def draw(random: np.random.Generator, mu: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return random.lognormal(np.log(mu), spread)

    @classmethod
    def residual(cls, y: Any, mu: Any, spread: Any) -> Any:
        return np.log(y / mu) / spread


def _log_rising(size: Any, y: Any) -> jax.Array:
    """log Γ(size + y) - log Γ(size), by Stirling's series a few steps further on. It keeps its
    digits at any size, and compiles seconds sooner than JAX's `betaln` and `gammaln` do."""

    def tail(x: Any) -> Any:
        z = 1 / (x * x)
        return (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z / 1188)))) / x

    size, y = jnp.broadcast_arrays(size, y)
    steps = np.arange(_SHIFT).reshape(-1, *[1] * y.ndim)
    shifted = jnp.sum(jnp.log1p(y / (size[None] + steps)), axis=0)
    large = size + _SHIFT
    series = (large - 0.5) * jnp.log1p(y / large) + y * (jnp.log(large + y) - 1)
    return series + tail(large + y) - tail(large) - shifted


class _Counts(Noise):
    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        fractional = np.abs(values - np.round(values)) > 1e-6
        return (values < 0) | fractional, (
            "this noise needs counts, which are whole and not negative; rates and estimates take "
            "lognormal or normal noise"
        )

    @staticmethod
    def scales(mu: Any, spread: Any) -> tuple[Any, Any]:
        # The second is the normal approximation: the exact one has no closed form.
        return mu**0.5 * (1 + spread * mu) ** 0.5, math.sqrt(2) * (1 / mu + spread)

    @staticmethod
    def draw(random: np.random.Generator, mu: np.ndarray, spread: np.ndarray) -> np.ndarray:
        size = 1 / np.maximum(spread, 1e-30)
        rate = random.gamma(size, mu / size)
        drawable = rate < 1e15  # beyond this, Poisson's own scatter is below roundoff
        return np.where(drawable, random.poisson(np.where(drawable, rate, 0.0)), rate)


@dataclass(frozen=True)
class Poisson(_Counts):
    """Counts whose variance is their mean. Real notifications scatter far more."""

    @staticmethod
    def log_density(y: Any, mu: Any, spread: Any) -> jax.Array:
        return y * jnp.log(mu) - mu - _log_rising(1.0, y)

    @staticmethod
    def draw(random: np.random.Generator, mu: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return _Counts.draw(random, mu, np.zeros(()))


@dataclass(frozen=True)
class NegativeBinomial(_Counts):
    """Counts with variance mu + `overdispersion`·mu². The overdispersion is 1/φ."""

    overdispersion: Any = None
    argument = "overdispersion"

    def _weak_prior(self, values: np.ndarray) -> dist.Distribution:
        return dist.Exponential(5.0)

    @staticmethod
    def log_density(y: Any, mu: Any, spread: Any) -> jax.Array:
        size = 1 / (spread + 1e-30)
        ways = _log_rising(size, y) - _log_rising(1.0, y)
        return ways + y * jnp.log(mu / (mu + size)) - size * jnp.log1p(mu / size)
