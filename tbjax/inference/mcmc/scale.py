"""The sampler's mass matrix, as the linear change of variables w = scale·z."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

_SHRINKAGE = 5  # draws' worth of weight that pulls a covariance towards the identity


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, directions = np.linalg.eigh(matrix)
    return directions * sizes**exponent @ directions.T


def _covariance(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred + _SHRINKAGE * np.eye(rows.shape[1])) / (len(rows) + _SHRINKAGE)


def _variances(rows: np.ndarray) -> np.ndarray:
    return (len(rows) * rows.var(axis=0) + _SHRINKAGE) / (len(rows) + _SHRINKAGE)


class Scale(eqx.Module):
    """Dense for the first entries, and diagonal for the rest: those of the places in a pooled fit,
    which are too many for a matrix. The NumPy methods take one row or many."""

    dense: Any
    diagonal: Any

    @classmethod
    def unit(cls, dense: int, diagonal: int = 0) -> "Scale":
        return cls(np.eye(dense), np.ones(diagonal))

    @property
    def size(self) -> int:
        return len(self.dense) + len(self.diagonal)

    def _split(self, rows: Any) -> tuple[Any, Any]:
        return rows[..., : len(self.dense)], rows[..., len(self.dense) :]

    def __call__(self, z: jax.Array) -> jax.Array:
        first, rest = self._split(z)
        if not rest.size:
            return self.dense @ z
        return jnp.concatenate([self.dense @ first, self.diagonal * rest])

    def _solve(self, dense: np.ndarray, rows: np.ndarray) -> np.ndarray:
        first, rest = self._split(rows)
        solved = np.linalg.solve(dense, first.T).T
        return np.concatenate([solved, rest / self.diagonal], axis=-1) if rest.size else solved

    def inverse(self, w: np.ndarray) -> np.ndarray:
        return self._solve(self.dense, w)

    def gradient_in_w(self, in_z: np.ndarray) -> np.ndarray:
        return self._solve(self.dense.T, in_z)

    def gradient_in_z(self, in_w: np.ndarray) -> np.ndarray:
        first, rest = self._split(in_w)
        return np.concatenate([first @ self.dense, rest * self.diagonal], axis=-1)

    def tuned(self, w: np.ndarray, gradient_in_z: np.ndarray) -> "Scale":
        """The scale at which the draws and their gradients have the same covariance. For a normal
        posterior that is exact from few draws, since their sampling errors cancel."""
        z, z_rest = self._split(self.inverse(w))
        gradient, gradient_rest = self._split(gradient_in_z)
        of_draws, of_gradients = _covariance(z), _covariance(gradient)
        root, inverse = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
        return Scale(
            self.dense @ _power(inverse @ _power(root @ of_draws @ root, 0.5) @ inverse, 0.5),
            self.diagonal * (_variances(z_rest) / _variances(gradient_rest)) ** 0.25,
        )
