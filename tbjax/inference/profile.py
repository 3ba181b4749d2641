"""Profile likelihoods (Raue and others 2009): the likelihood-ratio interval of an unknown, or of a
quantity derived from the unknowns. `profile_path.py` follows each curve."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

from tbjax.analysis.intervals import LEVEL, check_level
from tbjax.core.names import base_name
from tbjax.errors import InputError, unknown_name
from tbjax.inference.checks.identifiability import Verdict
from tbjax.inference.checks.rival_modes import Mode
from tbjax.inference.fit import Fit, refit
from tbjax.inference.optimise.minimise import evaluate
from tbjax.inference.pooling.result import refuse_pooled
from tbjax.inference.posterior import Posterior
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.position import position
from tbjax.inference.profile_path import (
    Derived,
    End,
    ProfilePath,
    ProfilePoint,
    Quantity,
    Side,
    derived_quantity,
    unknown_quantity,
)
from tbjax.inference.refinement import nearly_ran_out, stiff_setup

if TYPE_CHECKING:
    import pandas as pd

_BETTER_FIT = 0.05  # a gain in log likelihood that shows that the fit was not the best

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
        pieces: the separate ranges that fit, if rival modes leave several. The interval spans them.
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
    pieces: tuple[tuple[float, float], ...]

    @property
    def status(self) -> str:
        if End.FAILED in self.ends:
            return str(End.FAILED)
        closed = self.ends == (End.FOUND, End.FOUND) and len(self.pieces) == 1
        return str(Verdict.IDENTIFIABLE if closed else Verdict.NOT_IDENTIFIABLE)

    def describe(self) -> str:
        """The interval in words."""
        return ", or ".join(self._in_words(*piece) for piece in self.pieces)

    def _in_words(self, lower: float, upper: float) -> str:
        digits = 6 if upper - lower < 0.02 * abs(self.estimate) else 4
        if np.isnan(lower):
            return "no limit found" if np.isnan(upper) else f"at most {upper:.4g}"
        if np.isnan(upper):
            return f"at least {lower:.4g}"
        return f"{lower:.{digits}g} to {upper:.{digits}g}"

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


def _threshold(fit: Fit, level: float) -> float:
    """Half of chi-squared; or, where the size of the noise is estimated too, the larger loss that
    is exact for a linear model with normal errors."""
    is_noise = position(fit.setup.unknowns, fit.optimum.u).is_noise
    count = fit.observation_count
    degrees_of_freedom = count - fit.identifiability.rank
    estimated = fit.objective == Objective.LEAST_SQUARES or (
        fit.objective == Objective.LIKELIHOOD and any(is_noise)
    )
    if not estimated:
        return float(chdtri(1, 1 - level) / 2)
    if degrees_of_freedom < 1:
        raise InputError("A profile needs more observations than unknowns. Estimate fewer.")
    return float(count / 2 * np.log1p(fdtri(1, degrees_of_freedom, level) / degrees_of_freedom))


def _confined(fit: Fit, point: ProfilePoint, index: int | None) -> list[str]:
    """The other unknowns that an arbitrary bound holds back: one that only a prior sets."""
    if fit.objective == Objective.POSTERIOR:
        return []
    at = position(fit.setup.unknowns, point.u)
    found = []
    close = np.abs(at.value - at.bound) < 1e-2 * np.minimum(
        abs(at.median - at.bound), abs(at.bound)
    )
    for i, (label, whole) in enumerate(fit.identifiability.owners.items()):
        parameter = fit.model.parameters.get(base_name(whole))
        natural = parameter.bounds if parameter and parameter.bounds else ()
        if close[i] and i != index and at.bound[i] not in natural:
            found.append(label)
    return found


def _warnings(found: Profile, confined: Sequence[str]) -> list[str]:
    sides = dict(zip(("lower", "upper"), found.ends, strict=True))
    sentences = []
    if loose := [side for side, end in sides.items() if end in (End.OPEN, End.BOUND)]:
        why = f" but through the bounds of {listed(dict.fromkeys(confined))}" if confined else ""
        limits = f"{' or '.join(loose)} limit"
        sentences.append(f"{found.name} is not identifiable: its profile sets no {limits}{why}.")
    if len(found.pieces) > 1:
        sentences.append(
            f"{found.name} is not identifiable: separate ranges of it fit the data "
            f"({found.describe()}), and the interval spans them all."
        )
    if failed := [side for side, end in sides.items() if end == End.FAILED]:
        sentences.append(
            f"The profile of {found.name} could not be followed to its {' or '.join(failed)} limit."
        )
    if found.drops.min() < -_BETTER_FIT:
        sentences.append(
            f"The profile of {found.name} found a better fit, by {-found.drops.min():.2g} in log "
            f"likelihood, at {found.values[found.drops.argmin()]:.4g}. Fit with more starts."
        )
    return sentences


class _Stretch(NamedTuple):
    """The part of an interval that lies about one mode. Pairs are (lower, upper)."""

    limits: tuple[float, float]  # infinite where the data set none
    ends: tuple[str, str]
    values: np.ndarray
    drops: np.ndarray
    confined: list[str]


def _walk(fit: Fit, path: ProfilePath, start: ProfilePoint, step: float) -> Side:
    """One side, walked again with the stiff solver if the explicit one may have ended it."""
    side = path.walk(start, step)
    if side.end == End.OPEN or not path.calibration.ivp.is_automatic:
        return side
    last = [start, *side.points][-1].u
    at = evaluate(path.calibration, last)
    if nearly_ran_out(path.calibration, at) and (stiff := stiff_setup(fit.setup, last, at)):
        return dataclasses.replace(path, calibration=stiff.calibration).walk(start, step)
    return side


def _stretch(fit: Fit, path: ProfilePath, quantity: Quantity, mode: Mode) -> _Stretch:
    x, slope = quantity.coordinate(mode.u)
    start = ProfilePoint(x, mode.value, mode.u)
    error = np.sqrt(slope @ np.linalg.solve(_definite(mode.curvature), slope))
    step = float(np.clip(error / 2, 1e-9, min(quantity.unit, 1.0) / 2))

    points = [start]
    ends, limits = [], []
    confined: list[str] = []
    for way in (-1, 1):
        side = _walk(fit, path, start, way * step)
        points += side.points
        end, limit = side.end, np.nan
        if side.crossing is not None:
            held = _confined(fit, side.crossing, quantity.entry)
            if held:
                end = End.BOUND
                confined += held
            else:
                limit = quantity.value(side.crossing)
        ends.append(end.value)
        limits.append(limit)
    if quantity.value(max(points, key=lambda p: p.x)) < quantity.value(start):  # it falls with `u`
        ends, limits = ends[::-1], limits[::-1]

    curve = sorted((quantity.value(p), p.value - path.best.value) for p in points)
    values, drops = np.array(curve).T
    lower, upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).tolist()
    return _Stretch((lower, upper), (ends[0], ends[1]), values, drops, confined)


def _pieces(stretches: Sequence[_Stretch]) -> list[tuple[float, float]]:
    """The stretches' limits in order, with those that overlap joined. An open end is NaN."""
    joined: list[list[float]] = []
    for lower, upper in sorted(stretch.limits for stretch in stretches):
        if joined and lower <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], upper)
        else:
            joined.append([lower, upper])
    return [(lower, upper) for lower, upper in np.where(np.isinf(joined), np.nan, joined).tolist()]


def _envelope(stretches: Sequence[_Stretch]) -> tuple[np.ndarray, np.ndarray]:
    """One curve from several: at each value, the least that any of them loses."""
    if len(stretches) == 1:
        return stretches[0].values, stretches[0].drops
    values = np.unique(np.concatenate([stretch.values for stretch in stretches]))
    drops = [np.interp(values, s.values, s.drops, left=np.inf, right=np.inf) for s in stretches]
    return values, np.min(drops, axis=0)


def _trace(fit: Fit, name: str, quantity: Quantity, level: float) -> Profile:
    """The profile is followed outwards from each mode that is good enough to be in the interval."""
    first, *others = fit.modes
    best = ProfilePoint(quantity.coordinate(first.u)[0], first.value, first.u)
    path = ProfilePath(
        calibration=fit.setup.calibration,
        coordinate=quantity.coordinate,
        best=best,
        rise=_threshold(fit, level),
        unit=quantity.unit,
        home=quantity.home,
    )
    inside = [
        mode
        for mode in others
        if mode.value < best.value + path.rise and np.isfinite(quantity.coordinate(mode.u)[0])
    ]
    stretches = [_stretch(fit, path, quantity, mode) for mode in (first, *inside)]
    lowest = min(stretches, key=lambda stretch: stretch.limits[0])
    highest = max(stretches, key=lambda stretch: stretch.limits[1])
    pieces = _pieces(stretches)
    values, drops = _envelope(stretches)
    found = Profile(
        name=name,
        estimate=quantity.value(best),
        lower=pieces[0][0],
        upper=pieces[-1][1],
        level=level,
        ends=(lowest.ends[0], highest.ends[1]),
        values=values,
        drops=drops,
        threshold=path.rise,
        objective=fit.objective,
        warnings=(),
        pieces=tuple(pieces),
    )
    confined = [label for stretch in stretches for label in stretch.confined]
    return dataclasses.replace(found, warnings=tuple(_warnings(found, confined)))


def _definite(curvature: Any) -> np.ndarray:
    return curvature + (1e-6 + 1e-13 * np.trace(curvature)) * np.eye(len(curvature))


def _basis(fit: Fit, priors: bool | None) -> Fit:
    if priors is None:
        # A link's priors, such as those of a random walk's steps, are part of the model.
        needed = fit.setup.calibration.link or fit.observation_count <= fit.unknown_count
        priors = fit.objective == Objective.POSTERIOR and bool(needed)
    if fit.objective != Objective.LEAST_SQUARES:
        return refit(fit, Objective.POSTERIOR if priors else Objective.LIKELIHOOD)
    if priors:
        raise InputError("Least squares has no priors to keep. Fit with objective='posterior'.")
    return fit


def check_profiled(fit: Fit, wanted: Sequence[str | Derived]) -> None:
    labels = fit.identifiability.owners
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
    period: float | None = None,
) -> dict[str, Profile]:
    """`profile` for several quantities; by default, every unknown but the noise."""
    fit = fit.fit if isinstance(fit, Posterior) else fit
    refuse_pooled(fit, "A profile")
    check_level(level)
    labels = list(fit.identifiability.owners)
    wanted: Sequence[str | Derived]
    if what is None:
        wanted = list(fit.identifiability.standard_errors)
    else:
        wanted = [what] if isinstance(what, str) else what
    check_profiled(fit, wanted)
    if period is not None and all(callable(each) or each in labels for each in wanted):
        raise InputError("`period` is for the profile of 'r0'. Leave it out.")
    if not wanted:
        return {}
    basis = _basis(fit, priors)
    found: dict[str, Profile] = {}
    for each in wanted:
        if callable(each):
            name = getattr(each, "__name__", "<lambda>").replace("<lambda>", "derived")
            if name in found:
                name += f" {len(found) + 1}"
            quantity = derived_quantity(basis, each, at)
        elif each in labels:
            name = each
            quantity = unknown_quantity(basis, labels.index(each))
        else:
            name = R0
            quantity = derived_quantity(basis, None, at, period)
        found[name] = _trace(basis, name, quantity, level)
    return found


def profile(
    fit: Fit | Posterior,
    what: str | Derived,
    *,
    level: float = LEVEL,
    at: float | None = None,
    priors: bool | None = None,
    period: float | None = None,
) -> Profile:
    """The profile likelihood of one quantity, and the interval that the data alone give it.

    Args:
        what: an unknown's name, "r0", or a function `f(p)` of the parameters, in JAX.
        at: the date at which a derived quantity takes the parameters that vary.
        priors: whether to keep the priors as penalties. By default they are dropped, unless the
            fit has no more observations than unknowns or its priors shape a trend.
        period: that of seasonal rates, for R0 as in `tb.r0`.
    """
    return next(
        iter(profiles(fit, [what], level=level, at=at, priors=priors, period=period).values())
    )
