"""Point estimates of several data sets: a `PooledFit`, with an ordinary `Fit` for each place."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.inference.checks.identifiability import Identifiability
from tbjax.inference.checks.residuals import check_residuals, residual_warnings
from tbjax.inference.checks.rival_modes import Mode, rivals_among, with_rivals
from tbjax.inference.convergence import Convergence, convergence_status
from tbjax.inference.fit_result import (
    Fit,
    Start,
    estimated_model,
    lone_start_warnings,
    misfit_at,
    mode_not_found,
    named_rows,
)
from tbjax.inference.optimise.minimise import OptimiserResult
from tbjax.inference.pooling.checks import check_place, told_once
from tbjax.inference.pooling.hierarchy import SPREAD
from tbjax.inference.pooling.identifiability import (
    information_by_place,
    of_hyperparameters,
    of_place,
)
from tbjax.inference.pooling.marginal import log_evidence
from tbjax.inference.pooling.result import Places, PooledResult, printed
from tbjax.inference.pooling.search import PooledSearch, search_pooled
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.problem.calibration import Evaluation
from tbjax.inference.problem.naming import listed
from tbjax.notices import Notice, is_fault

if TYPE_CHECKING:
    import pandas as pd

_NO_INFORMATION = 1e-4  # on a spread's `u`: it is then as good as zero


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(PooledResult):
    """The best estimates for several data sets together.

    Attributes:
        parameters: what is shared; `NAME_mean` and `NAME_spread` of what is pooled; and for what is
            pooled or separate, an array whose first axis runs over the places.
        places: a `Fit` for each data set, with its own model, residuals and checks.
        log_likelihood: of all the data, with what is pooled integrated out.
        agreed: how many starts ended at the best value, in its mode.
        modes, identifiability: of the shared values and the populations, if there are any.
    """

    parameters: dict[str, Any]
    places: Places[Fit]
    status: str
    objective: str
    sse: float
    log_likelihood: float
    agreed: int
    modes: tuple[Mode, ...]
    identifiability: Identifiability | None
    warnings: tuple[str, ...]
    concerns: tuple[Notice, ...]  # the warnings with a cause, which a posterior from here shares
    search: PooledSearch

    @property
    def converged(self) -> bool:
        return self.status == Convergence.CONVERGED

    def __repr__(self) -> str:
        setup = self.search.setup
        head = (
            f"Fit of {setup.model.name!r} to {len(self.places)} data sets by {self.objective}: "
            f"{self.status}; {self.agreed} of {len(self.search.origins)} starts agreed; sum of "
            f"squares {self.sse:.7g}"
        )
        rows = [f"{name} = {value:.7g}" for name, value in setup.entries(self.parameters).items()]
        return printed(head, rows, self.warnings)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each estimate."""
        import pandas as pd

        estimates = {
            name: float(x) for name, x in self.search.setup.entries(self.parameters).items()
        }
        return pd.DataFrame({"estimate": estimates}).rename_axis("name")


def _hyper_modes(found: PooledSearch) -> tuple[Mode, ...]:
    hyper, ends = found.setup.hierarchy.hyper, found.ends.points
    if not hyper.size:
        return ()
    named = named_rows(hyper, ends.u)
    return tuple(
        Mode(
            named[i],
            float(ends.value[i]),
            float(found.grouping.shares[i]),
            ends.u[i],
            ends.curvature[i],
        )
        for i in np.flatnonzero(found.grouping.leads)
    )


def _place_modes(found: PooledSearch, place: int) -> tuple[Mode, ...]:
    """Those of a place's own values, with the hyperparameters at their best."""
    setup, ends = found.setup, found.place_ends.take(place)
    columns = setup.columns[place]
    u = setup.hierarchy.at(found.best.u, ends.u)[:, columns]
    named = named_rows(setup.setups[place].unknowns, u)
    to_effects = np.eye(setup.hierarchy.unknowns.size)[np.ix_(setup.hierarchy.local, columns)]
    shares = found.place_grouping.shares[place]
    return tuple(
        Mode(
            named[i],
            float(ends.value[i]),
            float(shares[i]),
            u[i],
            to_effects.T @ ends.curvature[i] @ to_effects,
        )
        for i in np.flatnonzero(found.place_grouping.leads[place])
    )


def _place_starts(found: PooledSearch, place: int) -> tuple[Start, ...]:
    unknowns, columns = found.setup.setups[place].unknowns, found.setup.columns[place]
    ends = found.ends
    began, ended = (
        named_rows(unknowns, u[:, place, columns]) for u in (found.origins, ends.details.u)
    )
    numbers = (x.tolist() for x in (ends.points.value, ends.converged, ends.steps))
    return tuple(map(Start, began, ended, *numbers))


def _place_fit(
    found: PooledSearch,
    place: int,
    at: Evaluation,
    others: np.ndarray,
    concerns: tuple[Notice, ...],
) -> Fit:
    """A fault anywhere is a fault here, since each place leans on the others."""
    setup, objective = found.setup.setups[place], found.setup.objective
    starts, modes = _place_starts(found, place), _place_modes(found, place)
    names = [series.name for series in setup.observed]
    expected = dict(zip(names, setup.by_series(at.prediction.mu), strict=True))
    sse, log_likelihood, residuals = misfit_at(setup, at, expected)
    checks = {
        o.name: check_residuals(o, expected[o.name], residuals[o.name]) for o in setup.observed
    }
    identifiability = with_rivals(of_place(found, place, others), setup.unknowns, modes, objective)
    is_sound = not any(map(is_fault, concerns))
    warnings = (
        [*identifiability.warnings, *residual_warnings(checks, objective)] if is_sound else []
    )
    u = found.modes.u[place, found.setup.columns[place]]
    optimum: Any = u, at, found.converged, starts[0].steps, False
    return Fit(
        parameters=starts[0].ended,
        status=convergence_status(is_sound),
        objective=objective.value,
        sse=sse,
        log_likelihood=log_likelihood,
        expected=expected,
        residuals=residuals,
        model=estimated_model(setup, starts[0].ended),
        observed=setup.observed,
        starts=starts,
        agreed=_agreed(found, place),
        modes=modes,
        identifiability=identifiability,
        residual_checks=checks,
        warnings=(*concerns, *warnings),
        concerns=concerns,
        setup=setup,
        optimum=OptimiserResult(*optimum),
    )


def _agreed(found: PooledSearch, place: int) -> int:
    return int(min(found.grouping.agrees.sum(), found.place_grouping.agrees[place].sum()))


def _concerns(found: PooledSearch, at: list[Evaluation]) -> tuple[Notice, ...]:
    setup, modes = found.setup, found.modes
    failure = mode_not_found(int(found.ends.steps[0]), None)
    by_place = {}
    for i, key in enumerate(setup.keys):
        by_place[key] = check_place(setup, i, modes.u[i], at[i])
        if found.ends.converged[0] and not modes.converged[i]:
            by_place[key].append(failure)
    return (*told_once(by_place), *([] if found.ends.converged[0] else [failure]))


def _vanished_spreads(found: PooledSearch, information: np.ndarray) -> list[str]:
    hierarchy = found.setup.hierarchy
    spreads = [name + SPREAD for name in hierarchy.pooled]
    labels = hierarchy.hyper_labels(found.setup.model)
    vanished = [
        label
        for (label, whole), known in zip(labels.items(), np.diag(information), strict=True)
        if whole in spreads and known < _NO_INFORMATION
    ]
    if found.setup.has_priors or not vanished:
        return []
    return [
        f"The best value of {listed(vanished)} is at its bound, or the data say nothing of it. At "
        "zero all places get one value, though they may differ by what the noise hides. Use "
        "tb.laplace or tb.sample."
    ]


def _place_warnings(places: Places[Fit], found: PooledSearch) -> list[str]:
    """Those about the places' own values. Residuals are judged together, or some would be flagged
    by chance."""
    shared, objective = found.setup.hierarchy.shared, found.setup.objective
    rivals, loose = {}, {}
    for key, fit in places.items():
        told = fit.identifiability
        texts = list(told.warnings)
        if rivals_among(fit.modes, objective):
            rivals[key] = [Notice(texts.pop(0))]
        named = [
            *told.unidentified,
            *told.at_bounds,
            *(x for pair in told.correlations for x in pair),
        ]
        if texts and any(told.owners[label] not in shared for label in named):
            loose[key] = [Notice(" ".join(texts))]
    checks = {
        f"{name}[{key}]": check
        for key, fit in places.items()
        for name, check in fit.residual_checks.items()
    }
    return [*told_once(rivals), *told_once(loose), *residual_warnings(checks, objective)]


def _log_likelihood(found: PooledSearch, at: list[Evaluation]) -> float:
    hierarchy, modes = found.setup.hierarchy, found.modes
    misfit = np.sum(modes.precision * modes.effects**2, axis=-1) / 2 - [
        x.log_likelihood for x in at
    ]
    each = log_evidence(
        hierarchy, misfit, modes.at.information, modes.precision, hierarchy.is_pooled
    )
    return float(each.sum())


def _summarise(found: PooledSearch) -> PooledFit:
    setup = found.setup
    at = setup.evaluations(found.modes.u)
    concerns = _concerns(found, at)
    by_place = information_by_place(found)
    information = by_place.sum(axis=0)
    places: Places[Fit] = Places(
        (key, _place_fit(found, i, at[i], information - by_place[i], concerns))
        for i, key in enumerate(setup.keys)
    )
    modes = _hyper_modes(found)
    identifiability = of_hyperparameters(found, information)
    if identifiability:
        identifiability = with_rivals(
            identifiability, setup.hierarchy.hyper, modes, setup.objective
        )
    agreed = min(fit.agreed for fit in places.values())
    is_sound = not any(map(is_fault, concerns))
    warnings: list[str] = []
    if is_sound:  # or whatever else looks wrong follows from the fault
        of_all = [
            *lone_start_warnings(agreed, len(found.origins)),
            *(identifiability.warnings if identifiability else ()),
            *_vanished_spreads(found, information),
        ]
        warnings = of_all + _place_warnings(places, found)
        for key, fit in places.items():
            places[key] = dataclasses.replace(
                fit, warnings=tuple(dict.fromkeys([*fit.warnings, *of_all]))
            )
    values = setup.values(found.best.u, found.modes.u)
    return PooledFit(
        parameters={name: x if np.ndim(x) else float(x) for name, x in values.items()},
        places=places,
        status=convergence_status(is_sound),
        objective=setup.objective.value,
        sse=sum(fit.sse for fit in places.values()),
        log_likelihood=_log_likelihood(found, at),
        agreed=agreed,
        modes=modes,
        identifiability=identifiability,
        warnings=(*concerns, *warnings),
        concerns=concerns,
        search=found,
    )


def fit_pooled(setup: PooledSetup, starts: int, seed: int) -> PooledFit:
    return _summarise(search_pooled(setup, starts, seed))
