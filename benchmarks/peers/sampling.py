"""The time from starting Python, with empty caches, to 1,000 effective draws of every unknown.

The peers' unknowns are scaled, and they start at the priors' centres. A peer's time for its draws
is scaled to 1,000 effective ones, up or down; tbjax's whole time counts, and is only scaled up.
Every side's expected counts are checked against a tight solve, and its posterior means against
tbjax's.
"""

import statistics
import subprocess
from typing import Any

import jax
import numpy as np
from scipy.special import logit

import tbjax as tb
from tbjax.inference.mcmc.diagnostics import ess, rhat

from . import country
from .posteriors import POSTERIORS
from .timing import Row, Time, in_new_process, loosest, worst

_WANTED = 1000
_ACCURACY = {"dots": 1e-6, "country": 1e-4}  # of the expected counts
_REPEATS, _PATIENCE = 3, 90  # a side is repeated unless that would take more seconds than this


def _as_u(name: str, data: dict[str, Any], values: dict[str, Any]) -> np.ndarray:
    """tbjax's values as the peers' unknowns, along a last axis."""
    values = {key: np.array(value) for key, value in values.items()}
    if name == "dots":
        scaled = values["beta"] / 5e-10, values["gamma2"] / 0.4, values["cases_sigma"]
        return np.log(np.stack(scaled, -1))
    logs, logits = (np.stack([values[n] for n in ns], -1) for ns in (country.LOGS, country.LOGITS))
    rest = [*(values[f"{walk}_steps"] for walk in country.WALKS), values["disruption"]]
    scaled = (np.log(logs) - data["location"]) / data["scale"]
    return np.concatenate([scaled, logit(logits), *rest], axis=-1)


class _Contest:
    def __init__(self, name: str, data: dict[str, Any], warmup: int, draws: int) -> None:
        self.name, self.data, self.reference = name, data, None
        self.expected = jax.jit(POSTERIORS[name](data).expected)
        self.problem = {"name": name, "data": data, "warmup": warmup, "draws": draws, "accept": 0.8}

    def _check(self, side: str, u: np.ndarray, expected: Any) -> None:
        error = worst(expected, self.expected(u, 1e-12))
        print(f"  {side}: its counts are within {error:.1e}")
        if error > _ACCURACY[self.name]:
            raise RuntimeError(f"{side} is not accurate enough.")

    def _once(self, side: str, seed: int, limit: float | None, options: dict[str, Any]) -> float:
        module = f"{side.split()[0].lower()}_draws"
        found = in_new_process(module, self.problem | options | {"seed": seed}, limit=limit)
        if side == "tbjax":
            u = self.reference = _as_u(self.name, self.data, found["draws"])
            self._check(side, _as_u(self.name, self.data, found["mode"]), found["expected"])
        else:
            u = np.array(found["u"])
            if "expected" in found:
                self._check(side, u[0, 0], found["expected"])
        columns = np.moveaxis(u, 2, 0)
        effective, whole = min(map(ess, columns)), found["ended"] - found["began"]
        gap = np.abs((u.mean((0, 1)) - self.reference.mean((0, 1))) / u.std((0, 1))).max()
        print(
            f"  {side}: {whole:.1f} s, {effective:.0f} effective draws, R-hat "
            f"{max(map(rhat, columns)):.3f}, {found['divergences']} divergences; means within "
            f"{gap:.2f} sd of tbjax's",
            flush=True,
        )
        if gap > 5 * np.sqrt(1 / effective + 1 / _WANTED):
            raise RuntimeError(f"{side} and tbjax sample different posteriors.")
        if side == "tbjax":
            return whole * max(_WANTED / effective, 1)
        return whole + (found["ended"] - found["warm"]) * (_WANTED / effective - 1)

    def time(self, side: str, limit: float | None = None, **options: Any) -> Time:
        times = [self._once(side, 0, limit, options)]
        repeats = range(1, _REPEATS if times[0] <= _PATIENCE / (_REPEATS - 1) else 1)
        return Time(
            statistics.median(times + [self._once(side, s, limit, options) for s in repeats])
        )

    def rtol(self) -> float:
        """The loosest at which diffrax is accurate at some of tbjax's draws."""
        points = self.reference[0, ::150]

        def error(rtol: float) -> float:
            return max(worst(self.expected(u, rtol), self.expected(u, 1e-12)) for u in points)

        return loosest("diffrax", error, _ACCURACY[self.name])


def _dots() -> list[Row]:
    cases = tb.china_data().national_cases.loc[2004:2017].to_numpy(float)
    data = {"years": len(cases), "cases": cases, "rtol": 3e-7, "centre": [0.0, 0.0, -2.0]}
    contest, work = _Contest("dots", data, 300, 1000), "1,000 effective draws of `dots`"
    ours, rtol = contest.time("tbjax"), contest.rtol()
    dense = {
        "Stan": contest.time("Stan"),
        "numpyro, dense": contest.time("numpyro dense", rtol=rtol, dense=True),
    }
    stock = contest.time("numpyro", rtol=rtol, dense=False, warmup=500, draws=1500)
    rows = [Row(work, peer, ours, time, 3) for peer, time in dense.items()]
    return [Row(work, "stock numpyro", ours, stock, 10), *rows]


def _country() -> list[Row]:
    contest = _Contest("country", country.numbers() | {"steps": 3}, 500, 1000)
    work = "1,000 effective draws of a country"
    ours = contest.time("tbjax", study=str(country.STUDY))
    rows, limit = [Row(work, "Stan", ours, contest.time("Stan"), 3)], 4 * ours.seconds
    try:
        dense = contest.time("numpyro dense", limit, rtol=contest.rtol(), dense=True)
    except subprocess.TimeoutExpired:
        return [*rows, Row(work, "numpyro, dense, stopped unfinished", ours, Time(limit), 3)]
    return [*rows, Row(work, "numpyro, dense", ours, dense, 3)]


def race() -> list[Row]:
    return _dots() + _country()
