"""Local identifiability, from Fisher's information at the best fit.

Each unknown is measured against a yardstick: its own size if it is positive, and at most half of
the range that its bounds allow. One whose standard error is over half its yardstick, so that its
95% interval would reach zero or fill the range, is not identifiable.
"""

from dataclasses import replace

import numpy as np

from tbjax.inference.checks.directions import WEAK, combinations, spectrum
from tbjax.inference.checks.identifiability import Identifiability
from tbjax.inference.checks.identifiability_warnings import identifiability_warnings
from tbjax.inference.problem.position import Position

_SINGULAR = 1e-11  # an eigenvalue of the normalised information that the solver's error could make
_TIED = 0.99  # a correlation
_LINKED = 0.2  # a correlation by which two weak unknowns are described together
_NOTICEABLE = 0.03  # a standard error under which a correlation does not matter


def _yardsticks(at: Position, against: np.ndarray) -> np.ndarray:
    size = np.where(against, np.maximum(at.value, at.median), at.value)
    # A value of either sign has no size to be measured by, so its prior has to say.
    signed = np.maximum(at.spread, np.minimum(np.abs(at.value), 1.0))
    signed = np.where(np.isfinite(at.lower) | np.isfinite(at.upper), np.inf, signed)
    found = np.minimum(np.where(at.lower >= 0, size, signed), (at.upper - at.lower) / 2)
    return np.where(np.isfinite(found), found, np.abs(at.slope) / at.spread)


def _inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A covariance, and which entries have a part in a direction with no information at all."""
    sizes = np.sqrt(np.diag(information))
    sizes = np.where(sizes > 1e-100, sizes, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    null = values < _SINGULAR
    kept = vectors[:, ~null] / sizes[:, None]
    return (kept / values[~null]) @ kept.T, np.sum(vectors[:, null] ** 2, axis=1) > 1e-6


def _softened(information: np.ndarray) -> np.ndarray:
    """The covariance if nothing could stray by more than about ten yardsticks."""
    return _inverse(information + np.diag(1e-2 + 1e-9 * np.diag(information)))[0]


def _correlation(covariance: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.diag(covariance)) + 1e-150
    return covariance / np.outer(sizes, sizes)


def assess(
    information: np.ndarray, at: Position, owner: dict[str, str], *, with_priors: bool
) -> Identifiability:
    """From the `information` on `u` at a point."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Close to a bound is against it when the data tell that place from the prior's median
        # but not from the bound.
        alone = np.abs(at.slope) / np.sqrt(np.diag(information))
        against = (np.abs(at.value - at.bound) < alone) & (alone < np.abs(at.median - at.bound))
        yardsticks = _yardsticks(at, against)
        on_u = yardsticks / at.slope
        scaled = np.nan_to_num(information * np.outer(on_u, on_u), posinf=0, neginf=0)
        to_logarithm = np.where((at.lower >= 0) & ~against, at.value / yardsticks, np.nan)

    # The noise's information is a block apart, so leaving it out changes nothing for the rest.
    keep = np.flatnonzero(~at.is_noise)
    labels = [list(owner)[i] for i in keep]
    scaled = scaled[np.ix_(keep, keep)]
    covariance, flat = _inverse(scaled)
    errors = np.where(flat, np.inf, np.sqrt(np.diag(covariance)))
    weak = errors > WEAK
    correlation = _correlation(covariance)
    loose = (errors > _NOTICEABLE) & ~flat
    tied = (np.abs(correlation) > _TIED) & np.outer(loose, loose)
    soft = _softened(scaled)
    linked = (np.abs(_correlation(soft)) > _LINKED) & np.outer(weak, weak)
    linked |= tied & (np.outer(weak, weak) | ~weak.any())
    found = Identifiability(
        standard_errors=dict(zip(labels, (errors * yardsticks[keep]).tolist(), strict=True)),
        unidentified=tuple(label for label, is_weak in zip(labels, weak, strict=True) if is_weak),
        at_bounds={x: float(at.bound[i]) for x, i in zip(labels, keep, strict=True) if against[i]},
        spectrum=spectrum(scaled, labels, owner),
        correlations={
            (labels[i], labels[j]): float(correlation[i, j])
            for i, j in np.argwhere(np.triu(tied, 1))
        },
        combinations=tuple(
            combinations(labels, soft, yardsticks[keep], to_logarithm[keep], linked)
        ),
        warnings=(),
        owners=owner,
        yardsticks=np.abs(on_u),
    )
    return replace(found, warnings=identifiability_warnings(found, with_priors=with_priors))
