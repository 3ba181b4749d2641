"""How much a place's notifications move from year to year, which sets the scale of its priors.

Estimating these scales with everything else gives a funnel that neither the mode nor NUTS handles
well, so they are read off the series beforehand. The constants were chosen on half of the
backtest's countries; docs/forecasting.md has the method.
"""

from typing import NamedTuple

import numpy as np

DISRUPTED = (2020, 2021, 2022)

FLOOR = 0.03
CEILING = 0.4
MEMORY = 0.8  # the weight of a year's movement, against the next year's
NOISE = 0.33
JUMP = 0.4
LAST = 0.6


class Roughness(NamedTuple):
    typical: float  # the standard deviation of a year's change in the log rate
    steps: np.ndarray  # the same for each year, larger where the series jumps
    noise: np.ndarray  # of each year's count, larger where it stands alone


def roughness(years: np.ndarray, counts: np.ndarray, people: np.ndarray) -> Roughness:
    """`counts` has one entry for each of `years`, NaN at gaps."""
    seen = np.flatnonzero(~np.isnan(counts))
    jumps, spikes = np.zeros(len(years)), np.zeros(len(years))
    if len(seen) < 3:
        return Roughness(0.08, jumps + 0.08, spikes + NOISE * 0.08)
    logs, apart = np.log((counts[seen] + 0.5) / people[seen]), np.diff(seen)
    changes = np.diff(logs)
    moves = np.abs(changes - np.median(changes / apart) * apart) / np.sqrt(apart)
    usual = ~np.isin(years[seen[1:]], (*DISRUPTED, DISRUPTED[-1] + 1))
    weights = MEMORY ** (seen[-1] - seen[1:]) * np.where(usual, 1.0, 0.02)

    # Small counts move by chance, which the noise allows for already.
    chance = np.sqrt(1 / (counts[seen[1:]] + 0.5) + 1 / (counts[seen[:-1]] + 0.5))
    size = 1.25 * np.average(np.minimum(moves, 5 * np.median(moves)), weights=weights)
    variance = max(size**2 - np.average(chance, weights=weights) ** 2, 0.0)
    typical = min(float(np.sqrt(variance + FLOOR**2)), CEILING)

    expected = np.hypot(typical, chance)
    jumps[seen[1:]] = JUMP * np.maximum(moves - 2 * expected, 0) * usual
    middle = np.median([logs[:-2], logs[1:-1], logs[2:]], axis=0)
    spikes[seen[1:-1]] = np.maximum(np.abs(logs[1:-1] - middle) - expected[1:], 0)
    spikes[seen[-1]] = LAST * max(moves[-1] - 1.5 * expected[-1], 0)
    spikes[np.isin(years, DISRUPTED)] = 0
    return Roughness(typical, np.hypot(typical, jumps), np.hypot(NOISE * typical, spikes))
