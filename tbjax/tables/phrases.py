"""Pieces of the reader's sentences."""

from collections.abc import Iterable


def first_few(items: Iterable[object], most: int = 8) -> str:
    """The first few items and how many more there are: `a, b and 3 more`."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
