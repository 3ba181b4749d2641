"""What unknowns are called: one entry at a time in tables, and as wholes in sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tbjax.core.lookup import entry_names
from tbjax.core.model import Model
from tbjax.inference.problem.unknowns import Unknowns

_LONGEST_LIST = 6


def entries(model: Model, values: Mapping[str, Any], leading: int = 0) -> dict[str, Any]:
    """Arrays taken apart into `name[group]` or `name[index]`, keeping `leading` axes whole."""
    flat = {}
    for name, value in values.items():
        shape = np.shape(value)[leading:]
        for key, index in zip(entry_names(model, name, shape), np.ndindex(shape), strict=True):
            flat[key] = np.asarray(value)[(slice(None),) * leading + index]
    return flat


def owners(model: Model, unknowns: Unknowns) -> dict[str, str]:
    """For each entry of `u`, its name and that of the unknown that it is part of."""
    return {
        label: item.name
        for item in unknowns.items
        for label in entries(model, {item.name: np.zeros(item.shape)})
    }


def wholes(labels: Iterable[str], owner: Mapping[str, str]) -> list[str]:
    """Names for some entries, in which several of one array are named once, as the array."""
    chosen: dict[str, list[str]] = {}
    for label in labels:
        chosen.setdefault(owner[label], []).append(label)
    names = []
    for name, parts in chosen.items():
        size = sum(whole == name for whole in owner.values())
        share = "all" if len(parts) == size else f"{len(parts)} of"
        names.append(parts[0] if len(parts) == 1 else f"{name} ({share} {size} values)")
    return names


def listed(names: Iterable[str]) -> str:
    """Names as "a, b and c", cut short if they are many."""
    *first, last = names
    if len(first) > _LONGEST_LIST:
        first, last = first[:_LONGEST_LIST], f"{len(first) + 1 - _LONGEST_LIST} more"
    return f"{', '.join(first)} and {last}" if first else last
