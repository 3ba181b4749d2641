"""What is to be estimated, and from what: observations, noise and unknowns."""

from tbjax.inference.problem import noise as noise
