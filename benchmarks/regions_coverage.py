"""How often the 90% intervals of `tbjax regions` hold, on places simulated with known incidence and
detection.

    python -m benchmarks.regions_coverage [SETS]
"""

import sys

import pandas as pd

from tbjax.inference.regions.burden import share_out
from tests.inference.regions.simulated import LAST_YEAR, held, simulated

WORLDS = {
    "usual": {},
    "with deaths": {"deaths": True},
    "one year": {"years": 1},
    "detection is better where there is more TB": {"link": 0.8},
    "detection is worse where there is more TB": {"link": -0.5},
    "detection varies half as much": {"detection_sd": 0.25},
    "detection varies twice as much": {"detection_sd": 1.0},
    "and there are deaths": {"detection_sd": 1.0, "deaths": True},
}


def one(seed: int, world: dict) -> dict[str, float]:
    panel, country, truth = simulated(seed, **world)
    found, now = share_out(panel, country, LAST_YEAR, seed), len(panel.years) - 1
    outputs = ("incidence", "missed", "deaths")
    return {name: held(found.values(name)[..., now], truth[name][:, now]) for name in outputs}


def main(sets: str = "40") -> None:
    rows = {
        name: pd.DataFrame(one(seed, world) for seed in range(int(sets))).mean()
        for name, world in WORLDS.items()
    }
    print(pd.DataFrame(rows).T.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
