"""Profile likelihoods, of unknowns and of quantities derived from them."""

from collections.abc import Sequence

from tbjax.analysis.intervals import LEVEL, check_level
from tbjax.errors import InputError, unknown_name
from tbjax.inference.fit import refit
from tbjax.inference.fitting.result import Fit
from tbjax.inference.posterior import Posterior
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.profiling.likelihood_ratio import trace_profile
from tbjax.inference.profiling.quantities import Derived, derived_quantity, unknown_quantity
from tbjax.inference.profiling.result import Profile

R0 = "r0"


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
        found[name] = trace_profile(basis, name, quantity, level)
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
