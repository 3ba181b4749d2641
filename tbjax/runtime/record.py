"""Frozen dataclasses that are pytrees.

An Equinox module inspects its fields whenever one is made, and builds another module for each
method called. For the objects that every solve makes many of, that costs as much as a small solve.
"""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

_Class = TypeVar("_Class", bound=type)


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the tree's structure, and so is never traced."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def record(cls: _Class) -> _Class:
    dataclasses.dataclass(cls, frozen=True, eq=False)  # type: ignore[call-overload]
    jax.tree_util.register_dataclass(cls)
    return cls
