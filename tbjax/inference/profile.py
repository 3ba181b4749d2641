"""Profile likelihoods, of unknowns and of quantities derived from them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import chdtri, fdtri

from tbjax.analysis.intervals import LEVEL, check_level
from tbjax.analysis.reproduction.next_generation import checked_generations, generations
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.inference.fit import Fit, summarise
from tbjax.inference.optimise.multistart import search
from tbjax.inference.optimise.profile_path import Coordinate, Point, Ridge
from tbjax.inference.optimise.restarts import released
from tbjax.inference.posterior import Posterior
from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.position import position

if TYPE_CHECKING:
    import pandas as pd

Derived = Callable[[Values], Any]
R0 = "r0"


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """How well the data can be fitted at each value of one quantity, with all else free.

    Attributes:
        lower, upper: the interval's ends. One that the data do not set is NaN, never a bound.
        ends: for each, "found"; "open" if the fit never worsens enough; "bound" if it does only
            because another unknown meets a bound of its prior; or "failed".
        values, drops: the curve: the log likelihood lost at each value.
        threshold: the loss at the interval's ends.
        objective: what was profiled; "posterior" if the priors were kept.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    ends: tuple[str, str]
    values: np.ndarray
    drops: np.ndarray
    threshold: float
    objective: str
    warnings: tuple[str, ...]

    @property
    def status(self) -> str:
        if "failed" in self.ends:
            return "failed"
        return "identifiable" if self.ends == ("found", "found") else "not identifiable"

    def describe(self) -> str:
        """The interval in words."""
        digits = 6 if self.upper - self.lower < 0.02 * abs(self.estimate) else 4
        if np.isnan(self.lower):
            return "no limit found" if np.isnan(self.upper) else f"at most {self.upper:.4g}"
        if np.isnan(self.upper):
            return f"at least {self.lower:.4g}"
        return f"{self.lower:.{digits}g} to {self.upper:.{digits}g}"

    def __repr__(self) -> str:
        head = (
            f"Profile of {self.name}: {self.status}; {self.estimate:.5g} "
            f"({self.level:.0%}: {self.describe()})"
        )
        return "\n".join([head, *(f"Warning: {text}" for text in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"status": self.status}

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"drop": self.drops}, pd.Index(self.values, name=self.name))


class _Quantity(NamedTuple):
    coordinate: Coordinate
    value: Callable[[Point], float]
    unit: float  # of the coordinate: a large change
    home: float  # the coordinate of an ordinary value
    entry: int | None = None  # of `u`, if it is an unknown


@eqx.filter_jit
def _derive(
    calibration: Calibration, what: Derived | tuple[str, ...], dates: Any, u: Any
) -> tuple[jax.Array, jax.Array]:
    """A function of the parameters, or R0 given the infected compartments; and its gradient."""

    def quantity(u: jax.Array) -> tuple[jax.Array, jax.Array]:
        dynamics = calibration.dynamics(calibration.unknowns.constrain(u))
        if callable(what):
            value = jnp.asarray(what(dynamics.parameters(dates[1])), dtype=float)
        else:
            value = generations(dynamics, what, *dates).r0
        if value.ndim:
            raise InputError("A function to be profiled must give one number.")
        return value, value

    return jax.jacfwd(quantity, has_aux=True)(u)[::-1]


def _derived(fit: Fit, what: Derived | None, at: float | None) -> _Quantity:
    model, calibration = fit.model, fit._setup.calibration
    if what is None:
        checked_generations(model, at)
    dates = np.array([model.date(), model.date(at)])

    def plain(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = jax.device_get(_derive(calibration, what or model.infected, dates, u))
        return float(value), slope

    def logarithm(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = plain(u)
        return (np.log(value), slope / value) if value > 0 else (np.nan, slope)

    value, slope = plain(np.asarray(fit._best.u))
    if not np.isfinite(value) or not slope.any():
        raise InputError("The quantity to be profiled must be finite and depend on an unknown.")
    if what is None and value > 0:
        return _Quantity(logarithm, lambda p: float(np.exp(p.x)), 1.0, float(np.log(value)))
    # A user's quantity may cross zero, so it is followed on a scale that is linear about there.
    size = float(np.linalg.norm(slope))

    def compressed(u: np.ndarray) -> tuple[float, np.ndarray]:
        now, slope = plain(u)
        return float(np.arcsinh((now - value) / size)), slope / np.hypot(size, now - value)

    return _Quantity(compressed, lambda p: value + size * float(np.sinh(p.x)), 1.0, 0.0)


def _unknown(fit: Fit, index: int) -> _Quantity:
    unknowns, axis = fit._setup.calibration.unknowns, np.eye(len(fit._best.u))[index]
    at = position(unknowns, fit._best.u)
    if np.isfinite([at.lower[index], at.upper[index]]).any():
        unit = 1 / at.spread[index]
    else:
        unit = 10 * fit.identifiability._yardsticks[index]
    return _Quantity(
        lambda u: (float(u[index]), axis),
        lambda point: float(position(unknowns, point.u).value[index]),
        float(unit),
        0.0,
        index,
    )


def _threshold(fit: Fit, level: float) -> float:
    """Half of chi-squared; or, where the size of the noise is estimated too, the larger loss that
    is exact for a linear model with normal errors."""
    is_noise = position(fit._setup.calibration.unknowns, fit._best.u).is_noise
    count = fit.observation_count
    spare = count - fit.identifiability.rank
    estimated = fit.objective == "least-squares" or (
        fit.objective == "likelihood" and any(is_noise)
    )
    if not estimated:
        return float(chdtri(1, 1 - level) / 2)
    if spare < 1:
        raise InputError("A profile needs more observations than unknowns. Estimate fewer.")
    return float(count / 2 * np.log1p(fdtri(1, spare, level) / spare))


def _confined(fit: Fit, point: Point, index: int | None) -> list[str]:
    """The other unknowns that an arbitrary bound holds back: one that only a prior sets."""
    if fit.objective == "posterior":
        return []
    at, found = position(fit._setup.calibration.unknowns, point.u), []
    close = np.abs(at.value - at.bound) < 1e-2 * np.minimum(
        abs(at.median - at.bound), abs(at.bound)
    )
    for i, (label, whole) in enumerate(fit.identifiability._owner.items()):
        parameter = fit.model.parameters.get(whole.partition("[")[0])
        natural = (parameter.bounds or ()) if parameter else ()
        if close[i] and i != index and at.bound[i] not in natural:
            found.append(label)
    return found


def _warnings(found: Profile, confined: Sequence[str]) -> list[str]:
    sides = dict(zip(("lower", "upper"), found.ends, strict=True))
    sentences = []
    if loose := [side for side, end in sides.items() if end in ("open", "bound")]:
        why = f" but through the bounds of {listed(dict.fromkeys(confined))}" if confined else ""
        limits = f"{' or '.join(loose)} limit"
        sentences.append(f"{found.name} is not identifiable: its profile sets no {limits}{why}.")
    if failed := [side for side, end in sides.items() if end == "failed"]:
        sentences.append(
            f"The profile of {found.name} could not be followed to its {' or '.join(failed)} limit."
        )
    if found.drops.min() < -0.05:
        sentences.append(
            f"The profile of {found.name} found a better fit, by {-found.drops.min():.2g} in log "
            f"likelihood, at {found.values[found.drops.argmin()]:.4g}. Fit with more starts."
        )
    return sentences


def _profile(fit: Fit, name: str, quantity: _Quantity, level: float) -> Profile:
    u, local = np.asarray(fit._best.u), fit._best.at
    x, slope = quantity.coordinate(u)
    best = Point(x, float(local.value), u)
    rise, scales = _threshold(fit, level), (quantity.unit, quantity.home)
    ridge = Ridge(fit._setup.calibration, quantity.coordinate, best, rise, *scales)
    error = np.sqrt(slope @ np.linalg.solve(_definite(local.curvature), slope))
    step = float(np.clip(error / 2, 1e-9, min(quantity.unit, 1.0) / 2))

    points, ends, limits = [best], [], []
    confined: list[str] = []
    for way in (-1, 1):
        walked, end = ridge.walk(way * step)
        points += walked
        if isinstance(end, Point) and (held := _confined(fit, end, quantity.entry)):
            end, confined = "bound", confined + held
        ends.append(end if isinstance(end, str) else "found")
        limits.append(np.nan if isinstance(end, str) else quantity.value(end))
    if quantity.value(max(points, key=lambda p: p.x)) < quantity.value(best):  # it falls with `u`
        ends, limits = ends[::-1], limits[::-1]

    values, drops = np.array(sorted((quantity.value(p), p.value - best.value) for p in points)).T
    found = Profile(
        *(name, quantity.value(best), limits[0], limits[1], level, (ends[0], ends[1])),
        *(values, drops, ridge.rise, fit.objective, ()),
    )
    return dataclasses.replace(found, warnings=tuple(_warnings(found, confined)))


def _definite(curvature: Any) -> np.ndarray:
    return curvature + (1e-6 + 1e-13 * np.trace(curvature)) * np.eye(len(curvature))


def refit(fit: Fit, objective: str) -> Fit:
    """The same problem under another objective, searched from this fit's values and afresh."""
    if objective == fit.objective:
        return fit
    calibration = dataclasses.replace(fit._setup.calibration, objective=objective)
    setup = dataclasses.replace(fit._setup, calibration=calibration, guess=np.asarray(fit._best.u))
    return summarise(released(search(setup, len(fit.starts), 0)))


def _basis(fit: Fit, priors: bool | None) -> Fit:
    if priors is None:
        # A link's priors, such as those of a random walk's steps, are part of the model.
        needed = fit._setup.calibration.link or fit.observation_count <= fit.unknown_count
        priors = fit.objective == "posterior" and bool(needed)
    if fit.objective != "least-squares":
        return refit(fit, "posterior" if priors else "likelihood")
    if priors:
        raise InputError("Least squares has no priors to keep. Fit with objective='posterior'.")
    return fit


def check_names(fit: Fit, wanted: Sequence[str | Derived]) -> None:
    labels = fit.identifiability._owner
    for each in wanted:
        if not callable(each) and each not in labels and str(each).lower() != R0:
            raise unknown_name("unknown to profile:", each, [*labels, R0])


def profiles(
    fit: Fit | Posterior,
    what: Sequence[str | Derived] | None = None,
    *,
    level: float = LEVEL,
    at: float | None = None,
    priors: bool | None = None,
) -> dict[str, Profile]:
    """`profile` for several quantities; by default, every unknown but the noise."""
    fit = fit.fit if isinstance(fit, Posterior) else fit
    check_level(level)
    labels = list(fit.identifiability._owner)
    every = list(fit.identifiability.standard_errors)
    wanted = every if what is None else [what] if isinstance(what, str) else what
    check_names(fit, wanted)
    if not wanted:
        return {}
    basis = _basis(fit, priors)
    found: dict[str, Profile] = {}
    for each in wanted:
        if callable(each):
            name = getattr(each, "__name__", "<lambda>").replace("<lambda>", "derived")
            name += f" {len(found) + 1}" * (name in found)
            quantity = _derived(basis, each, at)
        elif each in labels:
            name, quantity = each, _unknown(basis, labels.index(each))
        else:
            name, quantity = R0, _derived(basis, None, at)
        found[name] = _profile(basis, name, quantity, level)
    return found


def profile(
    fit: Fit | Posterior,
    what: str | Derived,
    *,
    level: float = LEVEL,
    at: float | None = None,
    priors: bool | None = None,
) -> Profile:
    """The profile likelihood of one quantity, and the interval that the data alone give it.

    Args:
        what: an unknown's name, "r0", or a function `f(p)` of the parameters, in JAX.
        at: the date at which a derived quantity takes the parameters that vary.
        priors: whether to keep the priors as penalties. By default they are dropped, unless the
            fit has no more observations than unknowns or its priors shape a trend.
    """
    return next(iter(profiles(fit, [what], level=level, at=at, priors=priors).values()))
