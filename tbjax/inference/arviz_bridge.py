"""Conversion to ArviZ's layout. What differs between ArviZ 0.x and 1.x stays in this module."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tbjax.core.names import free_name
from tbjax.core.strata import Strata
from tbjax.errors import InputError
from tbjax.inference.problem.observed import Observed

_SAMPLE = ("chain", "draw")  # the dimensions that ArviZ looks for


class JoinedSeries(NamedTuple):
    """One series of several data sets, end to end."""

    name: str
    times: np.ndarray
    values: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, by_place: Mapping[Any, Observed]) -> "JoinedSeries":
        each = list(by_place.values())
        return cls(
            name=each[0].name,
            times=np.concatenate([series.times for series in each]),
            values=np.concatenate([series.values for series in each]),
            places=np.repeat(list(map(str, by_place)), [len(series.times) for series in each]),
        )


def import_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def _with_sample_names(tree: xr.DataTree) -> xr.DataTree:
    """ArviZ needs `chain` and `draw` for its dimensions, so a variable of either name, which
    `as_tree` left as it was, changes names with its dimension."""
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    taken = {str(name) for group in groups.values() for name in group.data_vars}
    swaps = {name: free_name(name, taken) for name in _SAMPLE if name in taken}
    swaps |= {moved: name for name, moved in swaps.items()}
    if not swaps:
        return tree

    def swapped(group: xr.Dataset) -> xr.Dataset:
        return group.rename({old: new for old, new in swaps.items() if old in group.variables})

    return xr.DataTree.from_dict({name: swapped(group) for name, group in groups.items()})


def for_arviz(tree: xr.DataTree) -> Any:
    arviz, tree = import_arviz(), _with_sample_names(tree)
    if not arviz.__version__.startswith("0."):
        return tree
    return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})


def leave_one_out(
    unconstrained: np.ndarray,
    log_likelihood: Mapping[str, np.ndarray],
    observed: Sequence[Observed],
) -> tuple[np.ndarray, float, np.ndarray]:
    """PSIS-LOO (Vehtari, Gelman and Gabry 2017) over all the series: each observation's score,
    the effective number of unknowns, and each observation's Pareto k."""
    parts = [log_likelihood[series.name][..., ~np.isnan(series.values)] for series in observed]
    joined = xr.DataArray(np.concatenate(parts, axis=-1), dims=("chain", "draw", "observation"))
    groups = {
        "posterior": xr.Dataset({"u": (("chain", "draw", "entry"), unconstrained)}),
        "log_likelihood": xr.Dataset({"all": joined}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of Pareto k, which the caller reports
        found = import_arviz().loo(for_arviz(xr.DataTree.from_dict(groups)), pointwise=True)
    scores, size = (
        (found.elpd_i, found.p) if hasattr(found, "elpd_i") else (found.loo_i, found.p_loo)
    )
    return np.asarray(scores), float(size), np.asarray(found.pareto_k)


def _variable(name: str) -> str:
    return name.replace("/", "∕")  # a slash would open a group in a netCDF file


def as_tree(
    *,
    posterior: Mapping[str, np.ndarray],
    predictive: Mapping[str, np.ndarray],
    log_likelihood: Mapping[str, np.ndarray],
    sample_stats: Mapping[str, np.ndarray],
    observed: Sequence[Observed | JoinedSeries],
    axes: Mapping[str, Sequence[Strata]],
    sample_shape: tuple[int, ...],
    method: str,
) -> xr.DataTree:
    taken = {*posterior, *(series.name for series in observed)}
    sizes = zip(_SAMPLE, sample_shape, strict=True)
    sample = {free_name(name, taken): np.arange(size) for name, size in sizes}
    taken |= {*_SAMPLE, *sample}

    def drawn(name: str, values: np.ndarray) -> xr.DataArray:
        groups = {free_name(axis.name, taken): list(axis.groups) for axis in axes.get(name, ())}
        unnamed = enumerate(values.shape[2 + len(groups) :])
        extra = {f"{_variable(name)}_dim_{i}": np.arange(n) for i, n in unnamed}
        return xr.DataArray(values, sample | groups | extra)

    def draws(table: Mapping[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset({_variable(name): drawn(name, values) for name, values in table.items()})

    def by_time(table: Mapping[str, np.ndarray], leading: Mapping[str, Any]) -> xr.Dataset:
        arrays = {}
        for series in observed:
            seen = ~np.isnan(series.values)
            name = _variable(series.name)
            values, time = table[series.name][..., seen], free_name(f"{name}_time", taken)
            if isinstance(series, JoinedSeries):  # its times repeat, so they cannot be the index
                row, place = (free_name(f"{name}_{x}", taken) for x in ("observation", "place"))
                labels = {time: (row, series.times[seen]), place: (row, series.places[seen])}
                arrays[name] = xr.DataArray(values, {**leading, **labels}, (*leading, row))
            else:
                arrays[name] = xr.DataArray(values, {**leading, time: series.times[seen]})
        return xr.Dataset(arrays)

    groups = {
        "posterior": draws(posterior).assign_attrs(method=method),
        "posterior_predictive": by_time(predictive, sample),
        "log_likelihood": by_time(log_likelihood, sample),
        "observed_data": by_time({o.name: o.values for o in observed}, {}),
    }
    if sample_stats:
        groups["sample_stats"] = draws(sample_stats)
    return xr.DataTree.from_dict(groups)


def netcdf_bytes(tree: xr.DataTree) -> bytes:
    """The file that `to_netcdf` would write. On a Dask worker, that would ask the scheduler for a
    lock."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, node in _with_sample_names(tree).children.items():
            store = xr.backends.H5NetCDFStore(file, group=name, mode="w", lock=False)
            node.to_dataset().dump_to_store(store)
    return buffer.getvalue()


def read_draws(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """(chain, draw) arrays from a stored posterior."""
    try:
        with xr.open_dataset(path, group="posterior", engine="h5netcdf") as stored:
            moved = {name: free_name(name, names) for name in _SAMPLE}
            return {name: stored[moved.get(name, _variable(name))].to_numpy() for name in names}
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path} is missing, damaged or from another study. Fit again.") from None
