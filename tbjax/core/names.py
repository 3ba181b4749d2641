"""Keeping a user's names apart from those that tbjax gives to columns and dimensions."""

from collections.abc import Container, Mapping
from typing import Any


def free_name(wanted: str, taken: Container[str]) -> str:
    """`wanted`, with an underscore added for as long as the name is taken."""
    while wanted in taken:
        wanted += "_"
    return wanted


def beside(ours: Mapping[str, Any], theirs: Container[str]) -> dict[str, Any]:
    """Our own columns, named so that they hide none of a user's."""
    return {free_name(name, theirs): column for name, column in ours.items()}
