"""The files that say where places lie: pairs of neighbours, and boundaries in GeoJSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import dropwhile, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.errors import InputError
from tbjax.files.safe_text import plain_text
from tbjax.report.regions.map import Boundaries
from tbjax.tables.cells.cell import key, shown
from tbjax.tables.options import ReadOptions
from tbjax.tables.phrases import first_few
from tbjax.tables.read_log import ReadLog
from tbjax.tables.sources.sheets import file_bytes, load, source_name

Codes = Mapping[str, Sequence[str]]  # for each place's name, in the panel's order


def _rows_by_key(codes: Codes) -> dict[str, int]:
    """Case, accents and punctuation do not count. A key that two places share names neither."""
    rows: dict[str, set[int]] = {}
    for row, (name, own) in enumerate(codes.items()):
        for each in (name, *own):
            rows.setdefault(key(each), set()).add(row)
    return {each: min(found) for each, found in rows.items() if len(found) == 1}


def read_neighbours(source: Any, codes: Codes) -> tuple[np.ndarray, list[str]]:
    """Pairs of rows, from the two columns that name the most places, and a warning of any names
    there that are of no place."""
    name, rows = source_name(source), _rows_by_key(codes)
    try:
        lines = load(source, ReadOptions(), ReadLog())[0].rows
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    columns = sorted(
        zip_longest(*lines, fillvalue=""), key=lambda x: sum(key(c) in rows for c in x)
    )
    named = zip(*columns[-2:], strict=True) if len(columns) > 1 else iter(())
    cells = list(dropwhile(lambda pair: not any(key(cell) in rows for cell in pair), named))
    pairs = {tuple(sorted(rows.get(key(cell), -1) for cell in pair)) for pair in cells}
    known = sorted((a, b) for a, b in pairs if 0 <= a < b)
    if not known:
        raise InputError(
            f"{name} has no pair of the table's places, such as {first_few(codes, 3)}. Give it two "
            "columns, and a row for each pair."
        )
    unknown = [shown(cell) for pair in cells for cell in pair if cell and key(cell) not in rows]
    warning = (
        f"These neighbours in {name} are not in the table: {first_few(dict.fromkeys(unknown))}."
    )
    return np.array(known), [warning] if unknown else []


def _polygons(geometry: Mapping[str, Any] | None) -> Iterator[list[np.ndarray]]:
    """Each as its outer ring and then its holes."""
    if geometry is None:
        return
    for part in geometry.get("geometries", ()):
        yield from _polygons(part)
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in [coordinates] if geometry["type"] == "Polygon" else coordinates:
            found = [np.array([point[:2] for point in ring], dtype=float) for ring in rings if ring]
            if not all(ring.shape[1] == 2 and np.isfinite(ring).all() for ring in found):
                raise ValueError("a point is not a pair of numbers")
            if found:
                yield found


def read_boundaries(source: str | Path, codes: Codes) -> Boundaries:
    """Shapes are matched by whichever of their properties names the most places."""
    name, rows = source_name(source), _rows_by_key(codes)
    try:
        features = json.loads(file_bytes(source))["features"]
        shapes = [list(_polygons(each["geometry"])) for each in features]
        labels = [{"id": each.get("id"), **(each.get("properties") or {})} for each in features]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not a GeoJSON collection of features: {error!r}.") from None
    if not any(shapes):
        raise InputError(f"{name} has no polygons. Give a file of the places' boundaries.")

    def matches(field: str) -> list[int]:
        return [rows.get(key(str(each.get(field))), -1) for each in labels]

    fields = dict.fromkeys(field for each in labels for field in each)
    field = max(fields, key=lambda each: len(set(matches(each)) - {-1}))
    found = [(row, shape) for row, shape in zip(matches(field), shapes, strict=True) if shape]
    if all(row < 0 for row, _ in found):
        raise InputError(f"No shape in {name} bears a name or code such as {first_few(codes, 3)}.")
    drawn = {row for row, _ in found}
    return Boundaries(
        shapes=found,
        without_shape=tuple(place for row, place in enumerate(codes) if row not in drawn),
        without_place=tuple(
            plain_text(str(each.get(field)))
            for each, row in zip(labels, matches(field), strict=True)
            if row < 0
        ),
    )
