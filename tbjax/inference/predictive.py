"""Predictive checks: could the priors, or the posterior, have produced the data?"""

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver
from tbjax.errors import ComputationError, InputError
from tbjax.inference.posterior import Posterior, thinned
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.prediction import predict
from tbjax.inference.problem.setup import Estimate, prepare
from tbjax.inference.problem.unknowns import Unknowns
from tbjax.notices import Cause, Notice

if TYPE_CHECKING:
    import pandas as pd

_SURPRISING = 0.005  # in either tail
_MOST_ROUNDS = 200  # of drawing from the priors, to replace draws that lie outside the bounds


class _Kind(enum.StrEnum):
    PRIOR = "prior"
    POSTERIOR = "posterior"


def _slope(times: np.ndarray, y: np.ndarray) -> np.ndarray:
    return y @ (times - times.mean())


# Each is of rows of values in the order of time.
_STATISTICS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "mean": lambda _, y: y.mean(axis=-1),
    "trend": _slope,
    "peak": lambda _, y: y.max(axis=-1),
    "roughness": lambda _, y: np.abs(np.diff(y, 2)).sum(axis=-1),
}


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck:
    """Replicated data beside the real. `draws["cases"]` has the shape (draw, time).

    Attributes:
        kind: "prior" or "posterior".
        coverage: by series, the share of observations inside the central `level` band.
        p_values: by series, the share of replicates whose mean, trend, peak or roughness is above
            the data's. One near 0 or 1 is a feature that the model does not reproduce.
        status: "consistent" or "inconsistent".
    """

    kind: str
    observed: tuple[Observed, ...]
    draws: dict[str, np.ndarray]
    level: float
    coverage: dict[str, float]
    p_values: dict[str, dict[str, float]]
    status: str
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        rows = [
            f"  {name}: {share:.0%} inside the {self.level:.0%} band; p-values "
            + ", ".join(f"{key} {p:.3f}" for key, p in self.p_values[name].items())
            for name, share in self.coverage.items()
        ]
        head = f"{self.kind.capitalize()} predictive check: {self.status}"
        return "\n".join([head, *rows, *(f"Warning: {text}" for text in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        keys = ("kind", "status", "level", "coverage", "p_values")
        return {key: getattr(self, key) for key in keys}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each series: its coverage and p-values."""
        import pandas as pd

        table = pd.DataFrame(self.p_values).T.assign(coverage=pd.Series(self.coverage))
        return table.rename_axis("series")


def unreproduced(p_values: Mapping[str, float]) -> list[str]:
    """The features of one series that replicates almost never have."""
    return [key for key, p in p_values.items() if min(p, 1 - p) < _SURPRISING]


def _check(
    kind: _Kind,
    observed: tuple[Observed, ...],
    draws: dict[str, np.ndarray],
    level: float,
    notes: Sequence[str] = (),
) -> PredictiveCheck:
    coverage, p_values, odd = {}, {}, []
    for series in observed:
        order = np.argsort(series.times)
        order = order[~np.isnan(series.values[order])]
        times = series.times[order]
        y = series.values[order]
        drawn = draws[series.name][:, order]
        band = interval(drawn, level, 0)
        coverage[series.name] = float(np.mean((band["lower"] <= y) & (y <= band["upper"])))
        gaps = {key: f(times, drawn) - f(times, y) for key, f in _STATISTICS.items()}
        # A tie counts as half.
        shares = {key: float(np.mean(1 + np.sign(gap)) / 2) for key, gap in gaps.items()}
        if series.estimated:
            del shares["roughness"], shares["peak"]  # noise raises both, and these have none
        p_values[series.name] = shares
        if features := unreproduced(shares):
            odd.append(f"the {listed(features)} of {series.name}")
    cure = (
        "Check the priors and the units."
        if kind == _Kind.PRIOR
        else "Check those data; if they are right, doubt what rests on them, or change the model."
    )
    text = f"The {kind} almost never reproduces {'; or '.join(odd)}. {cure}"
    surprise = [Notice.warning(text, Cause.NOT_REPRODUCED)] if odd else []
    status = "inconsistent" if odd else "consistent"
    return PredictiveCheck(
        kind=kind.value,
        observed=observed,
        draws=draws,
        level=level,
        coverage=coverage,
        p_values=p_values,
        status=status,
        warnings=(*surprise, *notes),
    )


def posterior_predictive(posterior: Posterior, *, level: float = LEVEL) -> PredictiveCheck:
    """The data beside replicates from a posterior."""
    if not isinstance(posterior, Posterior):
        raise InputError(
            "A posterior predictive check needs the result of tb.sample or tb.laplace: of one data "
            "set, or one of its `places`."
        )
    draws = {name: thinned(values, None) for name, values in posterior.predictive.items()}
    return _check(_Kind.POSTERIOR, posterior.fit.observed, draws, level)


def prior_values(unknowns: Unknowns, count: int, seed: int) -> dict[str, np.ndarray]:
    """Draws from the priors, each cut to its bounds."""
    kept: dict[str, np.ndarray] = {}
    for seeds in np.random.SeedSequence([seed, 4]).generate_state(_MOST_ROUNDS):
        drawn = unknowns.prior_draws(count, int(seeds))
        for item in unknowns.items:
            if item.name not in drawn:
                raise InputError(f"The prior of {item.name!r} is improper, so it has no draws.")
            inside = np.isfinite(item.free(drawn[item.name])).reshape(count, -1).all(axis=1)
            earlier = kept.get(item.name, drawn[item.name][:0])
            kept[item.name] = np.concatenate([earlier, drawn[item.name][inside]])[:count]
        short = [name for name, values in kept.items() if len(values) < count]
        if not short:
            return kept
    raise InputError(f"The prior of {short[0]!r} lies almost wholly outside its bounds.")


def prior_predictive(
    model: Model,
    observed: Observed | Sequence[Observed],
    *,
    estimate: Estimate,
    draws: int = 1000,
    level: float = LEVEL,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    start: float | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    step: float | None = None,
    rtol: float | None = None,
) -> PredictiveCheck:
    """The data beside replicates from the priors, before any fit. Arguments are those of `fit`."""
    draws = whole_number("draws", draws, 2)
    seed = whole_number("seed", seed, 0)
    model = model.replace(
        preset=preset, parameters=parameters, initial=initial, start=start, solver=solver
    )
    setup = prepare(model, observed, estimate, objective=Objective.POSTERIOR, step=step, rtol=rtol)
    calibration = setup.calibration
    unknowns = calibration.unknowns
    prediction = predict(calibration, unknowns.free(prior_values(unknowns, draws, seed)))[0]
    solved = np.isfinite(prediction.mu).all(axis=1)
    if solved.mean() < 0.5:
        raise ComputationError(
            "The model cannot be solved at most draws of the priors. Tighten them, or give a "
            "shorter `step` or another `solver`."
        )
    random = np.random.default_rng([seed, 5])
    parts = (calibration.by_series(x[solved]) for x in prediction)
    replicates = {
        series.name: series.noise.draw(random, mu, spread)
        for series, mu, spread in zip(setup.observed, *parts, strict=True)
    }
    lost = [f"{np.sum(~solved)} of {draws} draws could not be solved and are left out."]
    return _check(_Kind.PRIOR, setup.observed, replicates, level, [] if solved.all() else lost)
