"""Draws from the posterior of several data sets, with an ordinary `Posterior` for each place."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.analysis.intervals import LEVEL, interval
from tbjax.core.arrays import whole_number
from tbjax.core.lookup import labelled_prior, whole_axes
from tbjax.core.names import base_name, beside, free_name
from tbjax.core.parameter import RATE
from tbjax.core.strata import Strata
from tbjax.errors import InputError, unknown_name
from tbjax.inference.checks.identifiability import Verdict
from tbjax.inference.checks.movement import Movement, movement_warnings, movements
from tbjax.inference.convergence import Checked, Diagnostics
from tbjax.inference.pooling.checks import told_once
from tbjax.inference.pooling.fit import PooledFit
from tbjax.inference.pooling.hierarchy import MEAN, SPREAD, are_equal
from tbjax.inference.pooling.result import Places, PooledResult, printed
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.posterior import Method, Posterior, summary_row, summary_table, thinned
from tbjax.inference.predictive import prior_values
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.unknowns import Role, Unknown, Unknowns
from tbjax.notices import Notice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class PooledPosterior(Checked, PooledResult):
    """Posterior draws for several data sets together.

    Attributes:
        draws: (chain, draw) arrays of what is shared, and of `NAME_mean` and `NAME_spread`; and
            (chain, draw, place) arrays of what is pooled or separate.
        places: a `Posterior` for each data set. Their draws are joint, so they can be added up or
            compared draw by draw.
        movement: how far the shared values and the populations moved from their priors.
        fit: the mode, from which the draws were started.
    """

    draws: dict[str, np.ndarray]
    places: Places[Posterior]
    method: str
    concerns: tuple[Notice, ...]  # the warnings with a cause, which settle the status
    diagnostics: Diagnostics
    movement: dict[str, Movement]
    warnings: tuple[str, ...]
    fit: PooledFit
    seed: int
    sample_stats: dict[str, np.ndarray]
    hyper: np.ndarray  # the draws as `h`: (chain, draw, entry)

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return self.hyper.shape[:2]

    def entries(self) -> dict[str, np.ndarray]:
        """The (chain, draw) values of each single number, under names such as `beta[North]`."""
        return self.fit.search.setup.entries(self.draws, 2)

    def _verdicts(self) -> dict[str, str]:
        found = {
            f"{label}[{key}]": fit.identifiability.verdict(label)
            for key, fit in self.fit.places.items()
            for label in fit.identifiability.owners
        }
        if of_all := self.fit.identifiability:
            found |= {label: of_all.verdict(label) for label in of_all.owners}
        return found

    def summary(self, *, level: float = LEVEL) -> dict[str, dict[str, Any]]:
        """Each unknown's median and central interval, and whether the data of all the places
        identify it without the priors."""
        verdicts = self._verdicts()
        return {
            name: interval(values, level) | {"identified": verdicts[name] == Verdict.IDENTIFIABLE}
            for name, values in self.entries().items()
        }

    def __repr__(self) -> str:
        chains, count = self.sample_shape
        head = (
            f"Posterior of {self.fit.search.setup.model.name!r} for {len(self.places)} data sets "
            f"by {self.method}: {self.status}; {chains} × {count} draws; medians and {LEVEL:.0%} "
            "intervals"
        )
        verdicts = self._verdicts()
        rows = [summary_row(name, row, verdicts[name]) for name, row in self.summary().items()]
        return printed(head, rows, self.warnings)

    def to_pandas(self, *, level: float = LEVEL) -> "pd.DataFrame":
        """A row for each unknown: its median, interval, R-hat and effective draws."""
        return summary_table(self.summary(level=level), self.diagnostics)

    def _new_separate(self, priors: Mapping[str, Any]) -> Unknowns:
        setup = self.fit.search.setup
        own = (Role.PARAMETER, Role.INITIAL)
        names = [x.name for x in setup.hierarchy.unknowns.items if x.role in own]
        names = [name for name in names if name in setup.hierarchy.separate]
        if extra := [name for name in priors if name not in names]:
            raise unknown_name("separate value", extra[0], names)
        items = []
        for name in names:
            first, *others = (
                x for each in setup.setups for x in each.unknowns.items if x.name == name
            )
            if name in priors:
                parameter = setup.model.parameters.get(base_name(name))
                bounds = parameter.bounds if parameter else RATE if setup.model.infected else None
                prior = labelled_prior(setup.model, name, priors[name])
                first = Unknown.declare(name, first.role, first.shape, prior, bounds)
            elif not all(are_equal(first.prior_tree, x.prior_tree) for x in others):
                raise InputError(
                    f"The prior of {name!r} differs by data set, so give the new one's, as in "
                    f"new_place({{{name!r}: prior}})."
                )
            items.append(first)
        return Unknowns(tuple(items))

    def new_place(
        self, priors: Mapping[str, Any] | None = None, *, seed: int = 0
    ) -> dict[str, np.ndarray]:
        """Draws of the model's unknowns for a place without data, chains joined, as `tb.forecast`
        and `simulate_many` take them. What is pooled comes from its population, and what is
        separate from its prior, or from the one in `priors`."""
        seed = whole_number("seed", seed, 0)
        hierarchy, h = self.fit.search.setup.hierarchy, thinned(self.hyper, None)
        widths = np.where(hierarchy.is_pooled, hierarchy.terms(h).precision, np.inf) ** -0.5
        effects = widths * np.random.default_rng([self.seed, 7, seed]).standard_normal(widths.shape)
        values = constrained(hierarchy.unknowns, hierarchy.at(h, effects))
        values |= prior_values(self._new_separate(priors or {}), len(h), seed)
        own = (Role.PARAMETER, Role.INITIAL)
        return {x.name: values[x.name] for x in hierarchy.unknowns.items if x.role in own}

    def _axes(self, drawn: Mapping[str, np.ndarray]) -> dict[str, tuple[Strata, ...]]:
        setup = self.fit.search.setup
        taken = [axis.name for axis in setup.model.strata.axes] if setup.model.strata else []
        places = Strata(free_name("place", taken), setup.keys)
        found = {}
        for item in setup.hierarchy.unknowns.items:
            groups = whole_axes(setup.model, item.name, item.shape)
            if item.name in setup.hierarchy.pooled:
                found[item.name + MEAN] = found[item.name + SPREAD] = groups
            found[item.name] = groups if item.name in setup.hierarchy.shared else (places, *groups)
        for name in drawn.keys() - found.keys():
            found[name] = (places,) if np.shape(drawn[name])[2:] == (len(places),) else ()
        return found

    def to_xarray(self, derived: Mapping[str, np.ndarray] | None = None) -> "xr.DataTree":
        """The groups that ArviZ reads. Values run along `place`, and each series along the
        observations of all places. `derived` adds (chain, draw) or (chain, draw, place) arrays."""
        from tbjax.inference.arviz_bridge import JoinedSeries, as_tree

        members: dict[str, list[tuple[Any, Any]]] = {}
        for key, place in self.places.items():
            for series in place.fit.observed:
                members.setdefault(series.name, []).append((key, series))

        def joined(table: str) -> dict[str, np.ndarray]:
            return {
                name: np.concatenate(
                    [getattr(self.places[key], table)[name] for key, _ in each], -1
                )
                for name, each in members.items()
            }

        drawn = {**self.draws, **beside(derived or {}, self.draws)}
        return as_tree(
            posterior=drawn,
            predictive=joined("predictive"),
            log_likelihood=joined("log_likelihood"),
            sample_stats=self.sample_stats,
            observed=[JoinedSeries.of(dict(each)) for each in members.values()],
            axes=self._axes(drawn),
            sample_shape=self.sample_shape,
            method=self.method,
        )

    def to_arviz(self, derived: Mapping[str, np.ndarray] | None = None) -> Any:
        """`to_xarray` as the installed ArviZ wants it."""
        from tbjax.inference.arviz_bridge import for_arviz

        return for_arviz(self.to_xarray(derived))


def _diagnostics_of(found: Diagnostics, key: Any, labels: Mapping[str, str]) -> Diagnostics:
    """Those of the whole posterior, with one place's entries under their own names."""

    def own(table: Mapping[str, float]) -> dict[str, float]:
        names = {x: x if x in table else f"{x}[{key}]" for x in labels}
        return {label: table[name] for label, name in names.items() if name in table}

    return dataclasses.replace(
        found, rhat=own(found.rhat), ess=own(found.ess), tail_ess=own(found.tail_ess)
    )


def pooled_posterior(
    mode: PooledFit,
    setup: PooledSetup,
    h: np.ndarray,
    u: np.ndarray,
    *,
    method: Method,
    concerns: tuple[Notice, ...],
    diagnostics: Diagnostics,
    sample_stats: dict[str, np.ndarray],
    seed: int,
) -> PooledPosterior:
    """The result, from (chain, draw) values of `h` and of the places' `u`, which were solved as in
    `setup`."""
    movement: dict[str, Movement] = {}
    of_priors: list[str] = []
    if mode.identifiability:
        labels = mode.identifiability.owners
        movement = movements(setup.hierarchy.hyper, thinned(h, None), labels)
        of_priors = movement_warnings(movement, labels)

    # Each place needs its own seed, or their new observations would share one noise.
    seeds = np.random.SeedSequence([seed, 6]).generate_state(len(setup.keys)).tolist()
    places: Places[Posterior] = Places()
    unmoved = {}
    for i, (key, fit) in enumerate(mode.places.items()):
        own, owners = u[:, :, i, setup.columns[i]], fit.identifiability.owners
        places[key] = Posterior(
            draws=constrained(fit.setup.unknowns, own),
            method=method.value,
            concerns=concerns,
            diagnostics=_diagnostics_of(diagnostics, key, owners),
            warnings=(*(x for x in fit.warnings if x not in fit.concerns), *of_priors, *concerns),
            fit=dataclasses.replace(fit, setup=setup.setups[i]),
            seed=seeds[i],
            sample_stats=sample_stats,
            unconstrained=own,
        )
        unmoved[key] = list(map(Notice, movement_warnings(places[key].movement, owners)))
    of_mode = [text for text in mode.warnings if text not in mode.concerns]
    return PooledPosterior(
        draws=setup.values(h, u),
        places=places,
        method=method.value,
        concerns=concerns,
        diagnostics=diagnostics,
        movement=movement,
        warnings=(*of_mode, *concerns, *of_priors, *told_once(unmoved)),
        fit=mode,
        seed=seed,
        sample_stats=sample_stats,
        hyper=h,
    )
