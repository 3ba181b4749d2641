"""Straightening a posterior that lies along a curved ridge.

Moving far in a direction that the data leave open changes the fitted curve at second order, and
the directions that the data fix must move to undo that. Adding that move as a quadratic function
of the open directions is a shear: it preserves volume, so it changes no posterior, but it leaves
one that is far nearer to normal.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.inference.problem.calibration import Calibration, Evaluation
from tbjax.inference.problem.prediction import predict

_FIXED = 0.9  # the data's share of the curvature, above which a direction counts as fixed by them
_MOST_UNKNOWNS = 120  # the cost grows with the cube
# The data's share of the curvature is about 1 at most. It is far more where two modes are about to
# merge: the peak is then flat on top, and its Hessian says nothing of its width.
_LARGEST_SHARE = 1.5


class Shear(eqx.Module):
    """u = centre + axes·(w + shift(w)), for w that is about standard normal."""

    centre: Any
    axes: Any
    quadratic: Any = None  # (one of the last entries, w, w); it reads only the open directions

    def __call__(self, w: jax.Array) -> jax.Array:
        if self.quadratic is not None:
            shift = (self.quadratic.reshape(-1, len(w)) @ w).reshape(-1, len(w)) @ w
            w = w + jnp.pad(shift, (len(w) - len(shift), 0))
        return self.centre + self.axes @ w

    def _slopes(self, w: np.ndarray) -> np.ndarray:
        """Half the Jacobian of the shift, for each row of `w`."""
        return np.tensordot(w, self.quadratic, (-1, -1))

    def rows(self, w: np.ndarray) -> np.ndarray:
        """`u` for many rows at once, in NumPy."""
        w = np.array(w)
        if self.quadratic is not None:
            w[..., -len(self.quadratic) :] += np.sum(self._slopes(w) * w[..., None, :], axis=-1)
        return self.centre + w @ self.axes.T

    def pull_back(self, w: np.ndarray, gradient: Any) -> np.ndarray:
        """A gradient in `u` as one in `w`."""
        pulled = gradient @ self.axes
        if self.quadratic is None:
            return pulled
        return pulled + 2 * pulled[-len(self.quadratic) :] @ self._slopes(w)


def _most_fixed(calibration: Calibration) -> int:
    """The same for every data set, so that they share compiled code. Small problems get none."""
    size = calibration.unknowns.size
    return size // 3 if calibration.is_large and size <= _MOST_UNKNOWNS else 0


def blank_shear(calibration: Calibration) -> Shear:
    """A shear of the shape that `find_shear` gives."""
    size, fixed = calibration.unknowns.size, _most_fixed(calibration)
    return Shear(np.zeros(size), np.eye(size), np.zeros((fixed, size, size)) if fixed else None)


def _unless_flat_topped(scale: np.ndarray, information: Any) -> np.ndarray:
    """`scale`, or else the whitening by Fisher's information and priors of width one."""
    if np.linalg.eigvalsh(scale.T @ information @ scale)[-1] <= _LARGEST_SHARE:
        return scale
    sizes, directions = np.linalg.eigh(information)
    return directions / np.sqrt(1 + np.maximum(sizes, 0))


def find_shear(calibration: Calibration, centre: Any, at: Evaluation, scale: np.ndarray) -> Shear:
    """`scale` whitens the posterior at its mode, `centre`. Small problems are left straight."""
    if calibration.is_large:
        scale = _unless_flat_topped(scale, at.information)
    shares, rotation = np.linalg.eigh(scale.T @ at.information @ scale)
    axes = scale @ rotation
    size = len(centre)
    most_fixed = _most_fixed(calibration)
    open_count = max(int(np.sum(shares < _FIXED)), size - most_fixed)
    if not most_fixed:
        return Shear(centre, scale)

    # Second differences along each open direction and each pair, one standard deviation out.
    unit = np.eye(size)
    first, second = np.triu_indices(open_count, 1)
    moves = np.vstack([unit, (unit[first] + unit[second]) / np.sqrt(2)])
    offsets = np.vstack([moves, -moves]) @ axes.T
    if calibration.unknowns.conditional is not None:
        offsets[:, calibration.unknowns.is_spread] = 0.0  # the steps follow these by design
    mu = predict(calibration, centre + offsets)[0].mu
    misfit = calibration.departures(at.prediction, mu).reshape(2, len(moves), -1)
    slopes = (misfit[0] - misfit[1])[:size] / 2
    even = (misfit[0] + misfit[1]) / 2
    pulls = np.nan_to_num(-even @ slopes.T)
    pulls[:, :open_count] = 0.0  # only the directions that the data fix are shifted

    quadratic = np.zeros((size, size, size))
    along = np.arange(open_count)
    quadratic[:, along, along] = pulls[:open_count].T
    mixed = (pulls[size:] - (pulls[first] + pulls[second]) / 2).T
    quadratic[:, first, second] = quadratic[:, second, first] = mixed
    return Shear(centre, axes, quadratic[-most_fixed:])
