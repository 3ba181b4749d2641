"""The eigenvectors of Fisher's information, and the combinations that the data fix, in words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from tbjax.inference.problem.naming import listed

WEAK = 0.5  # a standard error, in yardsticks
FEW = 4  # unknowns whose combination can still be read
_DESCRIBED = 0.9  # the share of a direction that its words cover
_LEAST_EXPONENT = 0.1  # that is written out in a product


@dataclass(frozen=True)
class Direction:
    """One eigenvector of the information: a way of changing the unknowns together."""

    error: float  # the standard error along it, in yardsticks
    weights: dict[str, float]
    words: str

    @property
    def weak(self) -> bool:
        return self.error > WEAK


def _in_words(weights: Mapping[str, float], owner: Mapping[str, str]) -> str:
    """A direction as "a up, b down", naming what makes up nine tenths of it."""
    shares: dict[str, float] = {}
    for label, weight in weights.items():
        shares[owner[label]] = shares.get(owner[label], 0.0) + weight**2
    words = []
    covered = 0.0
    for name in sorted(shares, key=lambda name: -shares[name])[:FEW]:
        if name not in weights:  # an array, whose entries move each their own way
            words.append(f"a pattern in {name}")
        else:
            words.append(f"{name} up" if weights[name] > 0 else f"{name} down")
        covered += shares[name]
        if covered >= _DESCRIBED:
            return ", ".join(words)
    return ", ".join([*words, "and more"])


def spectrum(
    information: np.ndarray, labels: list[str], owner: Mapping[str, str]
) -> tuple[Direction, ...]:
    values, vectors = np.linalg.eigh(information)
    found = []
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        vector = vector * np.sign(vector[np.argmax(np.abs(vector))])
        weights = dict(zip(labels, vector.tolist(), strict=True))
        error = value**-0.5 if value > max(1e-14 * values[-1], 1e-12) else np.inf
        found.append(Direction(float(error), weights, _in_words(weights, owner)))
    return tuple(found)


def _combination(
    names: list[str], covariance: np.ndarray, yardsticks: np.ndarray, to_logarithm: np.ndarray
) -> str:
    """What is best known of some unknowns, or nothing if even that is weak."""
    values, vectors = np.linalg.eigh(covariance)
    if values[0] > WEAK**2:
        return ""
    slopes = vectors[:, 0] / yardsticks
    weights = vectors[:, 0] * to_logarithm
    alike = np.allclose(np.abs(weights), abs(weights[0]), rtol=0.01, atol=0)
    if np.allclose(slopes, slopes[0], rtol=0.01, atol=0):
        return f"a combination of {listed(names)}" if alike else " + ".join(names)
    if np.isnan(weights).any():
        return f"a weighted sum of {listed(names)}"
    # The first of those that are about the largest, so that roundoff does not choose.
    leading = np.argmax(np.abs(weights) > 0.99 * max(abs(weights)))
    weights = np.round(weights / weights[leading], 2)
    if np.abs(weights).min() < _LEAST_EXPONENT:
        return f"a combination of {listed(names)}"
    terms = []
    for weight, name in sorted(zip(weights, names, strict=True), key=lambda pair: -pair[0]):
        operator = "×" if weight > 0 else "/"
        exponent = "" if abs(weight) == 1 else f"^{abs(weight):g}"
        terms.append(f"{operator} {name}{exponent}")
    return " ".join(terms).removeprefix("× ")


def combinations(
    labels: list[str],
    covariance: np.ndarray,
    yardsticks: np.ndarray,
    to_logarithm: np.ndarray,
    linked: np.ndarray,
) -> list[str]:
    """What the data fix of each small group of `linked` unknowns. `to_logarithm` holds the factors
    from yardsticks to logarithms, which are NaN for an unknown that may be zero or negative."""
    count, member = connected_components(linked)
    groups = [np.flatnonzero(member == group) for group in range(count)]
    words = [
        _combination(
            [labels[i] for i in group],
            covariance[np.ix_(group, group)],
            yardsticks[group],
            to_logarithm[group],
        )
        for group in groups
        if 1 < len(group) <= FEW
    ]
    return list(filter(None, words))
