"""How far a posterior moved from its prior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tbjax.inference.problem.naming import listed, wholes
from tbjax.inference.problem.position import position
from tbjax.inference.problem.unknowns import Unknown, Unknowns

_DRAWS = 512
_FAR = 3.0


@dataclass(frozen=True)
class Movement:
    """Both are on the unbounded scale, by medians and central 68% intervals.

    Attributes:
        width: the posterior's, as a share of the prior's.
        shift: of the median, in the prior's standard deviations.
        conflict: whether the posterior lies where the prior was all but sure that it would not.
    """

    width: float
    shift: float
    conflict: bool

    @property
    def moved(self) -> bool:
        return self.width < 0.8 or abs(self.shift) > 0.5


def _middle(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, median, high = np.nanpercentile(draws, [16, 50, 84], axis=0)
    return median, (high - low) / 2


def _unlikely(item: Unknown, value: np.ndarray, median: np.ndarray) -> bool:
    """A flat prior has a tail only on the unbounded scale, so its density has the last word."""
    now, usual = (np.sum(item.prior.log_prob(x.reshape(item.shape))) for x in (value, median))
    return bool(now < usual - 2)


def movements(
    unknowns: Unknowns, free: np.ndarray, owner: Mapping[str, str]
) -> dict[str, Movement]:
    """For each entry that has a proper prior and is not noise. `free` has a row for each draw."""
    priors, labels = unknowns.prior_draws(_DRAWS, 0), np.array(list(owner))
    median, width = _middle(free)
    at, found = position(unknowns, median), {}
    for item in unknowns.items:
        if item.role == "noise" or item.name not in priors:
            continue
        own = np.array([whole == item.name for whole in owner.values()])
        drawn = item.free(priors[item.name]).reshape(_DRAWS, -1)
        centre, spread = _middle(np.where(np.isfinite(drawn), drawn, np.nan))
        shift = (median[own] - centre) / spread
        far = np.abs(shift) > _FAR
        far &= far.any() and _unlikely(item, at.value[own], at.median[own])
        for label, *row in zip(labels[own], width[own] / spread, shift, far, strict=True):
            found[str(label)] = Movement(*(x.item() for x in row))
    return found


def movement_warnings(found: Mapping[str, Movement], owner: Mapping[str, str]) -> list[str]:
    """One warning at most. An array is unmoved only if all of it is."""
    stirred = {owner[label] for label, movement in found.items() if movement.moved}
    sentences = []
    if still := [label for label in found if owner[label] not in stirred]:
        sentences.append(
            f"The data barely moved the prior of {listed(wholes(still, owner))}: what is reported "
            "there is what was assumed."
        )
    if far := [label for label, movement in found.items() if movement.conflict]:
        sentences.append(
            f"The data pull {listed(wholes(far, owner))} more than {_FAR:g} standard deviations "
            "from the prior, so check the prior and the model."
        )
    return [" ".join(sentences)] if sentences else []
