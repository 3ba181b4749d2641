"""The characteristic roots of x' = A x + Σ B[d] x(t - τ[d]).

With delays, the equation's generator is discretised at Chebyshev points (Breda, Maset and
Vermiglio, 2005), finely enough for every root that could lie in the right half-plane.
"""

import math

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from tbjax.errors import ComputationError

_LARGEST = 3000  # rows of the discretised generator
_LEAST_DEGREE = 14  # of the Chebyshev polynomial, before one more for each radian of a root


def characteristic_roots(now: np.ndarray, lagged: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The roots, rightmost first: all of them without delays, and the rightmost ones with."""
    fastest = np.abs(np.linalg.eigvals(np.abs(now) + np.abs(lagged).sum(0))).max()
    felt = (delays * fastest > 1e-9) & lagged.any((1, 2))
    now = now + lagged[~felt].sum(0)
    roots = _delayed(now, lagged[felt], delays[felt]) if felt.any() else np.linalg.eigvals(now)
    roots = roots.astype(complex)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _delayed(now: np.ndarray, lagged: np.ndarray, delays: np.ndarray) -> np.ndarray:
    size = len(now)
    longest = delays.max()
    # Decay on the diagonal cannot raise the frequency of an unstable root.
    coupling = np.abs(now - np.diag(np.minimum(np.diag(now), 0))) + np.abs(lagged).sum(0)
    degree = _LEAST_DEGREE + math.ceil(np.abs(np.linalg.eigvals(coupling)).max() * longest)
    read = np.flatnonzero(lagged.any((0, 1)))  # only these entries need a past
    if size + degree * len(read) > _LARGEST:
        raise ComputationError(
            f"The delay {longest:g} is too long beside the model's rates for its characteristic "
            "roots to be found. Check the units of the delay."
        )
    nodes = longest * (np.cos(np.pi * np.arange(degree + 1) / degree) - 1) / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    basis = BarycentricInterpolator(nodes, np.eye(degree + 1), wi=weights)
    slopes, at_delays = basis.derivative(nodes)[1:], basis(-delays)
    top = sum(np.kron(row[1:], b[:, read]) for row, b in zip(at_delays, lagged, strict=True))
    generator = np.block(
        [
            [now + np.tensordot(at_delays[:, 0], lagged, 1), top],
            [np.kron(slopes[:, :1], np.eye(size)[read]), np.kron(slopes[:, 1:], np.eye(len(read)))],
        ]
    )
    candidates = np.linalg.eigvals(generator)
    candidates = candidates[np.argsort(-candidates.real)][: size + 20]

    def is_root(root: complex) -> bool:
        """The discretisation also has eigenvalues of its own, which solve nothing."""
        with np.errstate(all="ignore"):
            matrix = now + np.tensordot(np.exp(-root * delays), lagged, 1)
        if not np.isfinite(matrix).all():
            return False
        return np.abs(np.linalg.eigvals(matrix) - root).min() <= 1e-6 * (abs(root) + 1 / longest)

    # Roots near the origin are resolved for certain, also those too repeated to pass the test.
    return np.array([root for root in candidates if abs(root) * longest < 2 or is_root(root)])
