"""Scoring forecasts of yearly counts against years held out, beside two simple rivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from tbjax.analysis.intervals import interval
from tbjax.analysis.statuses import INCOMPLETE, OK

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("model", "naive", "damped_trend")
_LEVEL = 0.9  # of the intervals whose coverage is scored
_QUANTILES = ndtri((np.arange(1000) + 0.5) / 1000)


def log_count(counts: Any) -> np.ndarray:
    return np.log(np.maximum(counts, 0.5))  # a zero counts as half a case


class Scored(NamedTuple):
    """One method's forecast of one year. The interval holds 90%."""

    series: str
    origin: int
    horizon: int
    method: str
    observed: float
    forecast: float
    lower: float
    upper: float
    log_error: float
    covered: bool
    crps: float


def crps(draws: np.ndarray, observed: float) -> float:
    """The continuous ranked probability score: E|X - y| less half of E|X - X'|."""
    ordered = np.sort(draws)
    count = len(draws)
    spread = ordered @ (2 * np.arange(count) + 1 - count) / count**2
    return float(np.mean(np.abs(ordered - observed)) - spread)


def naive(logs: np.ndarray, horizon: int) -> float:
    """The last value. `logs` has an entry a year up to the origin, NaN at gaps."""
    return float(logs[~np.isnan(logs)][-1])


def damped_trend(logs: np.ndarray, horizon: int) -> float:
    """The last value, plus 0.7 times the slope of the last five, shrinking by 0.8 a year."""
    years = np.flatnonzero(~np.isnan(logs))[-5:]
    slope = np.polyfit(years, logs[years], 1)[0] if len(years) > 1 else 0.0
    ahead = np.arange(len(logs) - 1 - years[-1] + horizon)
    return float(logs[years[-1]] + 0.7 * slope * np.sum(0.8**ahead))


def _rival(
    rule: Callable[[np.ndarray, int], float], logs: np.ndarray, horizon: int
) -> tuple[float, np.ndarray]:
    """A rule's forecast, with normal errors as large as it made on this series so far."""
    seen = np.flatnonzero(~np.isnan(logs))
    errors = [
        logs[year] - rule(logs[: year - horizon + 1], horizon)
        for year in seen
        if year - horizon >= seen[0]
    ]
    if len(errors) < 3:
        errors = list(np.diff(logs[seen]) * np.sqrt(horizon))
    centre = rule(logs, horizon)
    return centre, centre + np.sqrt(np.mean(np.square(errors))) * _QUANTILES


def score_origin(
    name: str,
    origin: int,
    past: np.ndarray,
    future: np.ndarray,
    point: np.ndarray,
    draws: np.ndarray,
) -> list[Scored]:
    """`past` are the yearly counts up to the origin and `future` those after it, for which the
    model gave `point` and the (draw, year) `draws`."""
    rows = []
    for index in np.flatnonzero(~np.isnan(future)):
        horizon = int(index) + 1
        truth = float(log_count(future[index]))
        forecasts = [
            (float(log_count(point[index])), log_count(draws[:, index])),
            *(_rival(rule, log_count(past), horizon) for rule in (naive, damped_trend)),
        ]
        for method, (centre, sample) in zip(METHODS, forecasts, strict=True):
            ends = interval(sample, _LEVEL)
            forecast, lower, upper = np.exp([centre, ends["lower"], ends["upper"]]).tolist()
            rows.append(
                Scored(
                    series=name,
                    origin=origin,
                    horizon=horizon,
                    method=method,
                    observed=float(future[index]),
                    forecast=forecast,
                    lower=lower,
                    upper=upper,
                    log_error=abs(centre - truth),
                    covered=bool(ends["lower"] <= truth <= ends["upper"]),
                    crps=crps(sample, truth),
                )
            )
    return rows


def summarise(rows: Sequence[Scored]) -> dict[str, dict[str, float]]:
    def mean(method: str, column: str) -> float:
        return float(np.mean([getattr(row, column) for row in rows if row.method == method]))

    columns = {"log_mae": "log_error", "coverage_90": "covered", "crps": "crps"}
    return {m: {score: mean(m, column) for score, column in columns.items()} for m in METHODS}


@dataclass(frozen=True, repr=False)
class Backtest:
    """`scores[method]` holds the mean absolute log error, the share of 90% intervals that held
    the count, and the CRPS of log counts. Every method is scored on the same forecasts."""

    rows: tuple[Scored, ...]
    warnings: tuple[str, ...]

    @property
    def status(self) -> str:
        return INCOMPLETE if self.warnings else OK

    @property
    def scores(self) -> dict[str, dict[str, float]]:
        return summarise(self.rows)

    def by(self, column: str) -> dict[Any, dict[str, dict[str, float]]]:
        """The scores for each "horizon", "origin" or "series"."""
        groups: dict[Any, list[Scored]] = {}
        for row in self.rows:
            groups.setdefault(getattr(row, column), []).append(row)
        return {key: summarise(rows) for key, rows in groups.items()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "scores": self.scores,
            "by_horizon": self.by("horizon"),
            "count": len(self.rows) // len(METHODS),
            "forecasts": [row._asdict() for row in self.rows],
            "status": self.status,
            "warnings": self.warnings,
        }

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows)

    def __repr__(self) -> str:
        errors = ", ".join(f"{method} {x['log_mae']:.4f}" for method, x in self.scores.items())
        return f"Backtest({len(self.rows) // len(METHODS)} forecasts; log errors: {errors})"
