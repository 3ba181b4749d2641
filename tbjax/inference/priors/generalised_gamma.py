"""A prior that is vague below a value, and falls steeply but smoothly above it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln


class GeneralisedGamma(dist.Distribution):
    """The density is in proportion to x^(shape - 1) exp(-(x / scale)^power) (Stacy 1962)."""

    support = dist.constraints.positive
    pytree_data_fields = ("scale", "shape_of_rise", "power")

    def __init__(self, scale: float, shape: float, power: float) -> None:
        self.scale, self.shape_of_rise, self.power = scale, shape, power
        super().__init__()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        gamma = jax.random.gamma(key, self.shape_of_rise / self.power, sample_shape)
        return self.scale * gamma ** (1 / self.power)

    def log_prob(self, value: Any) -> Any:
        constant = jnp.log(self.power / self.scale) - gammaln(self.shape_of_rise / self.power)
        scaled = value / self.scale
        return constant + (self.shape_of_rise - 1) * jnp.log(scaled) - scaled**self.power
