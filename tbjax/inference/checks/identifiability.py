"""What the data alone can and cannot tell, from Fisher's information at the best fit.

Each unknown is measured against a yardstick: its own size if it is positive, and at most half of
the range that its bounds allow. One whose standard error is over half its yardstick, so that its
95% interval would reach zero or fill the range, is not identifiable.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from tbjax.inference.problem.naming import listed, wholes
from tbjax.inference.problem.position import Position

if TYPE_CHECKING:
    import pandas as pd

WEAK = 0.5  # a standard error, in yardsticks
_SINGULAR = 1e-11  # an eigenvalue of the normalised information that the solver's error could make
_TIED = 0.99  # a correlation
_NOTICEABLE = 0.03  # a standard error under which a correlation does not matter
_FEW = 4  # unknowns whose combination can still be read


@dataclass(frozen=True)
class Direction:
    """One eigenvector of the information: a way of changing the unknowns together."""

    error: float  # the standard error along it, in yardsticks
    weights: dict[str, float]
    words: str

    @property
    def weak(self) -> bool:
        return self.error > WEAK


@dataclass(frozen=True, repr=False, eq=False)
class Identifiability:
    """What the data alone say of each unknown but the noise. It is local: `profile` looks further.

    Attributes:
        standard_errors: with all the others free; infinite where the data say nothing.
        unidentified: the unknowns that are not identifiable.
        at_bounds: the unknowns that lie against a bound, with that bound.
        spectrum: the information's directions, the best determined first.
        correlations: of the pairs that trade off almost exactly.
        combinations: in words, what the data do fix of unknowns that they cannot separate.
    """

    standard_errors: dict[str, float]
    unidentified: tuple[str, ...]
    at_bounds: dict[str, float]
    spectrum: tuple[Direction, ...]
    correlations: dict[tuple[str, str], float]
    combinations: tuple[str, ...]
    warnings: tuple[str, ...]
    _owner: dict[str, str]
    _yardsticks: np.ndarray  # on `u`, the noise's too

    @property
    def status(self) -> str:
        return "not identifiable" if self.unidentified else "identifiable"

    @property
    def determined(self) -> int:
        """How many independent combinations of the unknowns the data fix."""
        return sum(not direction.weak for direction in self.spectrum)

    @property
    def rank(self) -> int:
        """How many combinations have any bearing on the data."""
        return sum(bool(np.isfinite(direction.error)) for direction in self.spectrum)

    def verdict(self, name: str) -> str:
        if name in self.unidentified:
            return "not identifiable"
        return "at a bound" if name in self.at_bounds else "identifiable"

    def __repr__(self) -> str:
        head = (
            f"Identifiability: {self.status}; the data fix {self.determined} of "
            f"{len(self.spectrum)} combinations"
        )
        return "\n".join([head, *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        verdicts = {name: self.verdict(name) for name in self.standard_errors}
        columns = {"standard_error": self.standard_errors, "verdict": verdicts}
        return pd.DataFrame(columns).rename_axis("name")

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "unidentified": self.unidentified,
            "at_bounds": self.at_bounds,
            "standard_errors": self.standard_errors,
            "combinations": self.combinations,
            "correlations": [{"between": k, "value": v} for k, v in self.correlations.items()],
            "spectrum": [{"error": d.error, "words": d.words} for d in self.spectrum],
        }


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


def _movement(weights: Mapping[str, float], owner: Mapping[str, str]) -> str:
    """A direction as "a up, b down", naming what makes up nine tenths of it."""
    shares: dict[str, float] = {}
    for label, weight in weights.items():
        shares[owner[label]] = shares.get(owner[label], 0.0) + weight**2
    words, covered = [], 0.0
    for name in sorted(shares, key=lambda name: -shares[name])[:_FEW]:
        if covered < 0.9:
            way = "pattern" if name not in weights else "up" if weights[name] > 0 else "down"
            words.append(f"a pattern in {name}" if way == "pattern" else f"{name} {way}")
            covered += shares[name]
    return ", ".join(words) + (", and more" if covered < 0.9 else "")


def _spectrum(
    information: np.ndarray, labels: list[str], owner: Mapping[str, str]
) -> tuple[Direction, ...]:
    values, vectors = np.linalg.eigh(information)
    found = []
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        vector = vector * np.sign(vector[np.argmax(np.abs(vector))])
        weights = dict(zip(labels, vector.tolist(), strict=True))
        error = value**-0.5 if value > max(1e-14 * values[-1], 1e-12) else np.inf
        found.append(Direction(float(error), weights, _movement(weights, owner)))
    return tuple(found)


def _combination(names: list[str], covariance: np.ndarray, scales: np.ndarray) -> str:
    """What is best known of some unknowns. `scales` has a row of yardsticks, and one of factors
    from them to logarithms, which are NaN for an unknown that may be zero or negative."""
    values, vectors = np.linalg.eigh(covariance)
    if values[0] > WEAK**2:
        return ""
    slopes, weights = vectors[:, 0] / scales[0], vectors[:, 0] * scales[1]
    alike = np.allclose(np.abs(weights), abs(weights[0]), rtol=0.01, atol=0)
    if np.allclose(slopes, slopes[0], rtol=0.01, atol=0):
        return f"a combination of {listed(names)}" if alike else " + ".join(names)
    if np.isnan(weights).any():
        return f"a weighted sum of {listed(names)}"
    weights = np.round(weights / weights[np.argmax(np.abs(weights) > 0.99 * max(abs(weights)))], 2)
    if np.abs(weights).min() < 0.1:
        return f"a combination of {listed(names)}"
    terms = [
        f"{'×' if weight > 0 else '/'} {name}{'' if abs(weight) == 1 else f'^{abs(weight):g}'}"
        for weight, name in sorted(zip(weights, names, strict=True), key=lambda pair: -pair[0])
    ]
    return " ".join(terms).removeprefix("× ")


def _combinations(
    labels: list[str], covariance: np.ndarray, scales: np.ndarray, linked: np.ndarray
) -> list[str]:
    count, member = connected_components(linked)
    groups = [np.flatnonzero(member == group) for group in range(count)]
    words = [
        _combination([labels[i] for i in group], covariance[np.ix_(group, group)], scales[:, group])
        for group in groups
        if 1 < len(group) <= _FEW
    ]
    return list(filter(None, words))


def _warnings(found: Identifiability, with_priors: bool) -> list[str]:
    sentences = []
    size = len(found.spectrum)
    if with_priors and len(found.unidentified) == size > 5 * _FEW:
        sentences.append(
            f"Each of the {size} unknowns is not identifiable by itself: the data fix "
            f"{found.determined} combinations of them, and the priors the rest."
        )
    elif found.unidentified:
        names = wholes(found.unidentified, found._owner)
        one = len(names) == 1
        text = f"{listed(names)} {'is' if one else 'are'} not identifiable from these data"
        if with_priors:
            text += (
                f" alone, so {'its estimate leans' if one else 'their estimates lean'} on priors."
            )
        else:
            text += ": very different values fit as well, so those found mean little."
        if found.combinations:
            text += f" The data fix {listed(found.combinations)}."
        elif len(found.spectrum) > _FEW:
            text += (
                f" The data fix {found.determined} combinations of the {len(found.spectrum)} "
                "unknowns."
            )
        cure = "" if with_priors else " Fix some, add another kind of series, or use priors."
        sentences.append(text + cure)
    elif found.correlations:
        (first, second), value = max(found.correlations.items(), key=lambda item: abs(item[1]))
        pair = listed(wholes([first, second], found._owner))
        fixed = listed(found.combinations) if found.combinations else "a combination"
        sentences.append(
            f"The data barely separate {pair} (correlation {value:.3f}): they fix {fixed} far "
            "better than either value."
        )
    if found.at_bounds:
        names = wholes(found.at_bounds, found._owner)
        places = [f"{n} ({found.at_bounds[n]:g})" if n in found.at_bounds else n for n in names]
        sentences.append(
            f"The fit lies against the bound of {listed(places)}, so the bound and not the data "
            "sets the estimate. The bound may be too tight, or the model wrong."
        )
    return sentences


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
        powers = np.where((at.lower >= 0) & ~against, at.value / yardsticks, np.nan)

    # The noise's information is a block apart, so leaving it out changes nothing for the rest.
    keep = np.flatnonzero(~at.is_noise)
    labels, scaled = [list(owner)[i] for i in keep], scaled[np.ix_(keep, keep)]
    covariance, flat = _inverse(scaled)
    errors = np.where(flat, np.inf, np.sqrt(np.diag(covariance)))
    weak, correlation = errors > WEAK, _correlation(covariance)
    loose = (errors > _NOTICEABLE) & ~flat
    tied = (np.abs(correlation) > _TIED) & np.outer(loose, loose)
    soft = _softened(scaled)
    linked = (np.abs(_correlation(soft)) > 0.2) & np.outer(weak, weak)
    linked |= tied & (np.outer(weak, weak) | ~weak.any())
    found = Identifiability(
        dict(zip(labels, (errors * yardsticks[keep]).tolist(), strict=True)),
        tuple(label for label, is_weak in zip(labels, weak, strict=True) if is_weak),
        {x: float(at.bound[i]) for x, i in zip(labels, keep, strict=True) if against[i]},
        _spectrum(scaled, labels, owner),
        {
            (labels[i], labels[j]): float(correlation[i, j])
            for i, j in np.argwhere(np.triu(tied, 1))
        },
        tuple(_combinations(labels, soft, np.stack([yardsticks, powers])[:, keep], linked)),
        (),
        owner,
        np.abs(on_u),
    )
    return replace(found, warnings=tuple(_warnings(found, with_priors)))
